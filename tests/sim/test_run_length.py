"""A run that sees too few of a busy queue's long excursions is doubted."""

import re

import pytest

import tandemq as tq
from sim import RunOptions, simulate
from sim.statistics.run_length import excursion_time
from tandemq_core.scenario.workload import Workload
from tests.systems import exponential, fixed, stage1_alone, stage2_alone


def longest_time(scenario):
    workload = Workload.of(scenario)
    return max(excursion_time(scenario, workload, load) for load in workload.loads)


def doubts(scenario, **options):
    return simulate(scenario, RunOptions(workers=1, **options)).doubts


@pytest.mark.parametrize(
    "scenario",
    [
        stage1_alone(0.9),
        stage1_alone(0.9, buffer=500),
        stage1_alone(0.9, patience=exponential(10_000)),
        stage2_alone(0.9, max_group=1),
    ],
)
def test_the_time_is_that_of_an_mm1_queue_wherever_no_bound_is_near(scenario):
    """The number's asymptotic variance, 2ρ(1 + ρ) / (1 - ρ)⁴, over twice its own, ρ / (1 - ρ)²."""
    assert longest_time(scenario) == pytest.approx(1.9 / 0.1**2)


def test_batches_count_by_the_variance_of_the_arrivals():
    pairs = {"kind": "poisson", "rate": 0.45, "batch": [0, 1]}
    assert longest_time(stage1_alone(pairs)) == pytest.approx((0.45 * 2**2 + 1) / 0.1**2)


@pytest.mark.parametrize(
    "scenario",
    [
        stage1_alone(0.9, buffer=5),
        stage1_alone(0.9, patience=exponential(5)),
        stage1_alone(1.5, buffer=500),
        stage1_alone({"kind": "renewal", "gaps": fixed(1.1)}, service=fixed(1)),
    ],
)
def test_a_queue_without_long_excursions_needs_no_long_run(scenario):
    assert longest_time(scenario) == 0


@pytest.mark.parametrize(
    ("load", "options"),
    [
        (0.95, {"replications": 32, "horizon": 10_000, "warmup": 6000}),
        (0.9, {"replications": 8, "horizon": 2500}),
    ],
)
def test_a_short_run_is_doubted_and_the_horizon_that_it_advises_is_not(load, options):
    (doubt,) = doubts(stage1_alone(load), **options)
    advised = float(re.search(r"horizon of (\d+)", doubt)[1])
    assert not doubts(stage1_alone(load), **options | {"horizon": advised})


def test_a_sweep_and_a_comparison_doubt_a_short_run_of_a_busy_stage_too():
    busy = tq.Scenario(
        arrivals={"kind": "poisson", "rate": 0.9},
        stage1={"servers": 1, "service": {"kind": "exponential", "mean": 1}},
    )
    short = {"by": "simulation", "horizon": 6000, "replications": 4}
    with pytest.warns(tq.DoubtWarning):
        swept = tq.sweep(busy, {"stage1.service.mean": [0.99, 1]}, **short)
        compared = tq.compare(busy, variant="stage1.service.mean=0.99", **short)
    for point in (*swept.points, *compared.points.values()):
        assert "too short for so busy a stage 1" in " ".join(point.doubts)
