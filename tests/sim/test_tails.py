"""Tails that a run cannot see, against integrals by SciPy."""

import numpy as np
import pytest
from scipy import stats

from sim.statistics import tails
from tandemq_core.scenario.workload import Workload
from tests.systems import exponential, stage1_alone, stage2_alone


def law(kind, **keys):
    return {"kind": kind, "mean": 1, **keys}


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(
    ("table", "frozen"),
    [
        (law("pareto", shape=3.5), stats.pareto(3.5)),
        (law("lognormal", cv=2), stats.lognorm(np.log(5) ** 0.5)),
        (law("gamma", cv=3), stats.gamma(1 / 9)),
        (law("weibull", cv=5**0.5), stats.weibull_min(0.5)),
    ],
)
def test_the_share_of_a_moment_in_the_tail(table, frozen, power):
    expected = frozen.expect(lambda x: x**power, lb=frozen.isf(1e-3)) / frozen.moment(power)
    service = stage1_alone(0.5, service=table).stage1.service
    assert service.tail_share(power, 1e-3) == pytest.approx(expected, rel=1e-4)
    from_scipy = stage1_alone(0.5, service=frozen).stage1.service
    assert from_scipy.tail_share(power, 1e-3) == pytest.approx(expected, rel=0.02)


def test_a_rare_slow_phase_carries_its_own_share():
    mixture = {"kind": "hyperexponential", "probabilities": [1 - 1e-7, 1e-7], "means": [1, 1e7]}
    service = stage1_alone(0.1, service=mixture).stage1.service
    assert service.tail_share(1, 1e-5) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("service", "patience", "doubted"),
    [
        (law("pareto", shape=2.5), None, True),
        (law("lognormal", cv=5), None, True),
        (law("lognormal", cv=5), exponential(9), False),
        (law("gamma", cv=1000), exponential(9), True),
        (law("lognormal", cv=1), None, False),
        (exponential(1), None, False),
        (stats.lognorm(1.8, scale=0.2), None, True),
        (stats.gamma(2, scale=0.5), None, False),
        (stats.poisson(1), None, False),
    ],
)
def test_a_default_run_is_doubted_if_it_cannot_see_the_tail(service, patience, doubted):
    scenario = stage1_alone(0.5, service=service, patience=patience)
    assert bool([*tails.doubts(scenario, Workload.of(scenario), 3.2e6, 6.4e6)]) == doubted


def test_blocking_passes_an_infinite_variance_on_to_the_wait():
    scenario = stage2_alone(0.1, buffer=1, service=law("pareto", shape=1.8))
    assert not [*tails.doubts(scenario, Workload.of(scenario), 3.2e6, 3.2e7)]
    blocking = scenario.replace({"stage2.when_full": "block"})
    assert "may be infinite" in next(tails.doubts(blocking, Workload.of(blocking), 3.2e6, 3.2e7))
