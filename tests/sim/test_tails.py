"""Tails that a run cannot see, against integrals by SciPy."""

import numpy as np
import pytest
from scipy import stats

from sim import RunOptions, simulate
from sim.statistics import tails
from tandemq_core.scenario.workload import Workload
from tests.systems import exponential, fixed, stage1_alone, stage2_alone

RARELY_SLOW = {"kind": "hyperexponential", "probabilities": [1 - 1e-5, 1e-5], "means": [1, 150]}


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
        (law("pareto", shape=3), None, True),
        (law("pareto", shape=4), None, False),
        (law("pareto", shape=2.5), exponential(9), False),
        (law("pareto", shape=2.5), exponential(1e9), True),
        (RARELY_SLOW, None, True),
        ({"kind": "empirical", "values": [0.5, 1, 1.5, 40]}, None, False),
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
    assert is_doubted(stage1_alone(0.5, service=service, patience=patience)) == doubted


def is_doubted(scenario, customers=3.2e6):
    workload = Workload.of(scenario)
    return any(tails.doubts(scenario, workload, customers, customers / workload.arrival_rate))


@pytest.mark.parametrize("customers", [100, 1e4, 1e9])
@pytest.mark.parametrize("arrivals", [0.05, 0.9, {"kind": "renewal", "gaps": fixed(3)}])
def test_a_light_tail_is_never_doubted(arrivals, customers):
    for service in (law("gamma", cv=1), law("weibull", cv=0.3), law("lognormal", cv=0.4)):
        assert not is_doubted(stage1_alone(arrivals, service=service), customers)


def test_the_same_tail_matters_less_with_spare_servers_and_more_in_a_rare_class():
    service = law("lognormal", cv=1.5)
    assert is_doubted(stage1_alone(0.5, service=service), 1e5)
    assert not is_doubted(stage1_alone(5, servers=10, service=service), 1e5)
    assert not is_doubted(stage1_alone(0.5, service=service))
    rare = {"name": "rare", "share": 0.01, "stage1": {"service": service}}
    assert is_doubted(stage1_alone(0.5, {"classes": [{"name": "usual", "share": 0.99}, rare]}))


def test_a_load_near_one_does_not_excuse_a_tail():
    assert is_doubted(stage1_alone(0.95, service=law("pareto", shape=3)))


def test_regular_arrivals_leave_the_wait_to_the_tail():
    service = law("pareto", shape=5)
    assert not is_doubted(stage1_alone(0.5, service=service), 16_000)
    assert is_doubted(stage1_alone({"kind": "renewal", "gaps": fixed(2)}, service=service), 16_000)


def test_the_leverage_is_the_largest_term_in_standard_errors():
    frozen, draws = stats.lognorm(np.log(5) ** 0.5, scale=5**-0.5), 100_000
    edge = frozen.isf(1 / draws)
    largest = frozen.expect(lambda x: x**2, lb=edge, conditional=True)
    variance = frozen.expect(lambda x: (x**2 - 5) ** 2, ub=edge)
    service = stage1_alone(0.5, service=law("lognormal", cv=2)).stage1.service
    found = tails.leverage(service, draws, tails.Effect(exponent=1))
    assert found == pytest.approx(largest / (draws * variance) ** 0.5, rel=0.1)


def test_recorded_values_have_the_tail_of_their_largest():
    service = stage1_alone(
        0.01, service={"kind": "empirical", "values": [1, 10, 2, 7]}
    ).stage1.service
    assert service.tail_share(1, 0.375) == pytest.approx((10 + 7 / 2) / 20)
    assert service.tail_share(2, 0.025) == pytest.approx(10 / 154)


@pytest.mark.parametrize(("shape", "doubted"), [(2.5, True), (4, False)])
def test_runs_cover_the_pollaczek_khinchine_wait_unless_they_are_doubted(shape, doubted):
    """Of 24 intervals, under 20 hold with a chance of 0.6% at 95%, and of 98% at 60%."""
    scenario = stage1_alone(0.5, service=law("pareto", shape=shape))
    exact = (shape - 1) ** 2 / (shape * (shape - 2)) / 2
    options = {"warmup": 200, "horizon": 8000, "replications": 10, "workers": 1, "plain": True}
    runs = [simulate(scenario, RunOptions(seed=seed, **options)) for seed in range(24)]
    waits = [run.estimates["stage1_wait"] for run in runs]
    assert {bool(run.doubts) for run in runs} == {doubted}
    assert (sum(wait.low < exact < wait.high for wait in waits) < 20) == doubted


def test_a_transient_run_is_told_of_a_tail_that_would_be_doubted():
    scenario = stage1_alone(0.5, service=law("lognormal", cv=5))
    result = simulate(scenario, RunOptions(warmup=0, horizon=200, workers=1))
    assert any("a heavy tail" in note for note in result.notes)


def test_blocking_passes_an_infinite_variance_on_to_the_wait():
    scenario = stage2_alone(0.1, buffer=1, service=law("pareto", shape=1.8))
    assert "too heavy" in next(tails.doubts(scenario, Workload.of(scenario), 3.2e6, 3.2e7))
    blocking = scenario.replace({"stage2.when_full": "block"})
    assert "may be infinite" in next(tails.doubts(blocking, Workload.of(blocking), 3.2e6, 3.2e7))
