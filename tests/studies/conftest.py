from pathlib import Path

import pytest

from tandemq_core.scenario.files import load
from tandemq_core.scenario.model import Scenario


@pytest.fixture(scope="session")
def parcels():
    return load(Path(__file__).parents[1] / "reference" / "parcels.toml")


@pytest.fixture(scope="session")
def small():
    """Quick to solve and to simulate. Stage 1 is an M/M/2 queue at load 1/2."""
    return Scenario(
        name="Small",
        time_unit="min",
        arrivals={"kind": "poisson", "rate": 1.0},
        stage1={"servers": 2, "service": {"kind": "exponential", "mean": 1.0}},
        stage2={
            "servers": 1,
            "buffer": 6,
            "service": {"kind": "exponential", "mean": 2.0},
            "patience": {"kind": "exponential", "mean": 10.0},
        },
        profit={"stage2_revenue": 1.0, "stage2_loss_cost": 1.0, "place_cost": 0.05},
    )
