import numpy as np
import pytest

import tandemq as tq


@pytest.fixture(scope="session")
def desk():
    stage = {"servers": 1, "service": {"kind": "exponential", "mean": 1}}
    return tq.Scenario(arrivals={"kind": "poisson", "rate": 0.7}, stage1=stage)


@pytest.fixture(scope="session")
def logged(desk):
    """The desk, fitted to logs whose own load is exactly the one asked for."""

    def fitted(load, arrivals=300, services=300):
        rng = np.random.default_rng(1)
        gaps, work = rng.exponential(size=arrivals), rng.exponential(size=services)
        return desk.replace(
            {
                "arrivals": tq.fit_arrivals(gaps / gaps.mean() / load, holds="gaps", phases=1),
                "stage1.service": tq.fit_duration(work / work.mean(), law="exponential"),
            }
        )

    return fitted


@pytest.fixture(scope="session")
def fitted(logged):
    return logged(0.7)
