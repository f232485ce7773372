"""Scenarios and comparisons that the solver's tests share."""

from pathlib import Path

import pytest

from tandemq_core.scenario.files import load
from tandemq_core.scenario.model import Scenario

REFERENCE = Path(__file__).parents[1] / "reference"
PARCELS = load(REFERENCE / "parcels.toml")
SMALL = PARCELS.replace({"stage2.servers": 2, "stage2.buffer": 8, "stage2.max_group": 6})


def exponential(rate):
    return {"kind": "exponential", "rate": rate}


def poisson(rate):
    return {"kind": "poisson", "rate": rate}


def mmpp(rates, away, back):
    return {"kind": "mmpp", "rates": rates, "generator": [[-away, away], [back, -back]]}


def first_stage(arrivals, servers, service, patience=0, **more):
    """Everyone leaves after stage 1."""
    stage1 = {"service": exponential(service), "patience": exponential(patience)} | more
    return Scenario(
        arrivals=arrivals,
        stage1={"servers": servers, "leave_probability": 1} | stage1,
        stage2={"servers": 1, "buffer": 1, "service": exponential(1)},
    )


def second_stage(rate, **stage2):
    """A patient stage 1 passes a Poisson stream on unchanged (Burke)."""
    stage1 = {"servers": 1, "service": exponential(20 * rate)}
    return Scenario(arrivals=poisson(rate), stage1=stage1, stage2={"servers": 1} | stage2)


def assert_agrees(solution, expected, rel=1e-8, abs=1e-12):
    for name, value in expected.items():
        found = solution.measures[name]
        wanted = None if value is None else pytest.approx(float(value), rel=rel, abs=abs)
        assert found == wanted, f"{name} is {found}, not {value}"
        assert found is None or found >= 0 or name == "profit"
