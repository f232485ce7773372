"""The solver through time, against formulas and against the steady state, and its refusals."""

import math

import numpy as np
import pytest

import analytic
from analytic.transient.solution import size_in_time, solve_in_time
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError, TooLargeError, UnstableError, UnsupportedError
from tests.systems import PARCELS, at_rate, poisson, random_extended


def profile(period, *steps, **more):
    return {"kind": "profile", "period": period, "steps": steps, **more}


def desk(arrivals, servers, service=1.0, **more):
    levels = more.pop("service_levels", None)
    stage = {"servers": servers, "service": at_rate(service), **more}
    return Scenario(arrivals=arrivals, stage1=stage, service_levels=levels)


@pytest.mark.parametrize("periodic", [False, True])
def test_infinitely_many_servers_follow_their_differential_equation(periodic):
    """m' = λ(t) - μm. Eick, Massey and Whitt (1993)."""
    rates, service = [30, 0, 8], 0.25
    scenario = desk(profile(6, *zip([0, 2, 4], rates, strict=True)), 100_000, service)
    solution = solve_in_time(scenario, None if periodic else 6, 2, ["time_to_done_p90"])
    busy, means = 0.0, []
    for rate in rates * (60 if periodic else 1):
        end = rate / service + (busy - rate / service) * math.exp(-2 * service)
        means.append((2 * rate - (end - busy)) / service / 2)
        busy = end
    for found, mean in zip(solution.bins, means[-3:], strict=True):
        assert (
            abs(found.measures["stage1_busy"] - mean) <= found.estimates["stage1_busy"].error < 1e-6
        )
    assert solution.bins[0].measures["time_in_system"] == pytest.approx(4, abs=1e-8)
    assert solution.bins[2].measures["time_to_done_p90"] == pytest.approx(4 * math.log(10))
    assert solution.bins[1].measures["p_wait"] is None
    assert solution.bins[1].measures["time_to_done_p90"] is None


def test_those_who_come_before_the_doors_open_wait_until_then():
    """Arrivals are uniform over (0, 2), and all start at 3, past the horizon."""
    shifts = {"period": 10, "steps": [[0, 0], [3, 200]]}
    scenario = desk(poisson(2), shifts, service_levels={"stage1_wait": 1.5})
    solution = solve_in_time(scenario, 2, 1, ["stage1_wait_p90"])
    for name, expected in {
        "stage1_wait": [2, 2.5, 1.5],
        "p_served_1_within": [0.25, 0, 0.5],
        "stage1_wait_p90": [2.8, 2.9, 1.9],
        "stage1_waiting": [2, 1, 3],
    }.items():
        for found, value in zip([solution, *solution.bins], expected, strict=True):
            assert abs(found.measures[name] - value) <= found.estimates[name].error < 1e-6


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_a_clock_that_changes_nothing_gives_the_steady_state(seed):
    scenario = random_extended(seed)
    stage = scenario.stages[-1]
    same = {"period": 8, "steps": [[0, scenario.stage(stage).servers]]}
    found = analytic.solve(scenario).measures
    steady = {name: value for name, value in found.items() if value is not None}
    clocked = scenario.replace({f"stage{stage}.servers": same})
    solution = solve_in_time(clocked, bins=8, measures=list(steady), only=True)
    assert solution.bins[0].measures == pytest.approx(steady, rel=1e-6, abs=1e-7)


def test_a_slow_queue_under_a_short_period_reaches_its_periodic_state():
    """M/M/1 at a load of 0.9 takes hundreds of periods to forget its start."""
    scenario = desk(profile(1, [0, 0.9]), 1, service_levels={"stage1_wait": 5})
    solution = solve_in_time(scenario, measures=["stage1_wait_p95"])
    for name, value in {
        "stage1_waiting": 8.1,
        "p_served_1_within": 1 - 0.9 * math.exp(-0.5),
        "stage1_wait_p95": 10 * math.log(18),
    }.items():
        assert abs(solution.measures[name] - value) <= solution.estimates[name].error < 1e-3
        assert solution.measures[name] == pytest.approx(value, rel=1e-6)


def test_work_past_the_end_of_a_shift_counts_towards_stability():
    """On for 1 and off for 1, a server of rate 1 clears 1 + (1 - 1/e) in a period."""
    shifts = {"period": 2, "steps": [[0, 1], [1, 0]]}
    capacity = (2 - math.exp(-1)) / 2
    solution = solve_in_time(
        desk(poisson(0.6), shifts), None, None, ["stage1_throughput"], only=True
    )
    assert solution.measures == {"stage1_throughput": pytest.approx(0.6)}
    with pytest.raises(UnstableError, match=f"can clear {capacity:.6g}"):
        solve_in_time(desk(poisson(capacity * 1.001), shifts))


def test_an_overload_has_an_answer_from_an_empty_start():
    """Once it never empties, the queue grows by λ - μ in each unit of time."""
    solution = solve_in_time(desk(poisson(20), 1), 12, 4, ["stage1_waiting"], only=True)
    waiting = [one.measures["stage1_waiting"] for one in solution.bins]
    assert waiting[2] - waiting[1] == pytest.approx(4 * 19)


def test_servers_start_new_and_fail_on_their_own_clocks():
    """With an uptime that ends at once in half of the cases, half are soon under repair."""
    uptime = {"kind": "hyperexponential", "probabilities": [0.5, 0.5], "means": [0.01, 1e9]}
    failures = {"uptime": uptime, "repair": at_rate(1e-9)}
    shifts = {"period": 4, "steps": [[0, 1], [1, 2]]}
    scenario = desk(poisson(1), shifts, failures=failures, buffer=2)
    solution = solve_in_time(scenario, 2, 1, ["stage1_down"], only=True)
    assert [one.measures["stage1_down"] for one in solution.bins] == pytest.approx([0.99, 1])


def test_periods_that_never_meet_have_only_a_horizon():
    shifts = {"period": math.pi, "steps": [[0, 1], [1, 2]]}
    scenario = desk(profile(2, [0, 1], [1, 3]), shifts, patience=at_rate(1))
    # With patience as fast as service, the number inside is that of infinitely many servers.
    solution = solve_in_time(scenario, 1, None, ["stage1_customers"], only=True)
    assert solution.measures["stage1_customers"] == pytest.approx(math.exp(-1))
    with pytest.raises(UnsupportedError, match="hardly repeat together"):
        solve_in_time(scenario)


@pytest.mark.parametrize(
    ("changes", "options", "error", "words"),
    [
        ({"stage2.max_wait": 5}, {"horizon": 9}, UnsupportedError, "stage2.max_wait"),
        ({"arrivals": profile(9, [0, 1], swing={"cv": 0.2})}, {}, UnsupportedError, "swing"),
        ({"stage1.service": at_rate(1e6)}, {"horizon": 1440}, TooLargeError, "steps.*simulate"),
        ({"stage2.servers": 5000}, {"horizon": 1440}, TooLargeError, "states.*simulate"),
        ({}, {"horizon": 1e5, "bins": 1}, TooLargeError, "bins"),
        ({}, {"horizon": -1}, InputError, "above 0"),
        ({}, {"horizon": 1, "bins": np.nan}, InputError, "above 0"),
        ({}, {}, InputError, "horizon"),
        ({"arrivals": profile(9, [0, 1])}, {"bins": 2}, InputError, "divide"),
    ],
)
def test_a_refusal_names_its_cause(changes, options, error, words):
    with pytest.raises(error, match=words):
        solve_in_time(PARCELS.replace(changes), **options)


def test_a_measure_that_is_too_much_work_is_left_out_unless_it_is_named():
    scenario = PARCELS.replace({"arrivals": poisson(1), "service_levels.time_in_system": 1e5})
    options = {"horizon": 1, "quick": True}
    with pytest.raises(TooLargeError, match=r"p_done_within.*simulate"):
        solve_in_time(scenario, measures=["p_done_within"], only=True, **options)
    solution = solve_in_time(scenario, **options)
    assert "p_done_within" not in solution.estimates
    assert "p_done_within" in solution.notes[0]
    assert "p_done_within" not in solution.measures
    assert size_in_time(scenario, 1).refusal is None
    assert "simulate" in size_in_time(scenario, 1e9).refusal
