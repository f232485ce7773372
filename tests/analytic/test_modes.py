"""Modes in the solver, against formulas and the plain walk through the states."""

from contextlib import suppress

import numpy as np
import pytest

import analytic
from tandemq_core.support.errors import InputError, UnstableError, UnsupportedError
from tests.analytic.plain import Plain
from tests.analytic.plain_chains import with_a_row_of_ones
from tests.analytic.plain_journey import PlainJourney
from tests.analytic.plain_modes import Circle
from tests.analytic.test_extensions import ERLANG, EXTENSIONS, MIXTURE, scenario_with
from tests.systems import (
    PARCELS,
    SET_UP,
    assert_agrees,
    exponential,
    fixed,
    one_server,
    random_modes,
    with_random_timer,
)


def mode(name, *switches, **settings):
    keys = "to", "when", "after"
    return {
        "name": name,
        "next": [dict(zip(keys, way, strict=False)) for way in switches],
        **settings,
    }


RULES = {
    "both stages": [
        mode("front", ("back", "stage2_waiting >= 2 and stage1_busy <= 1"), stage2_servers=0),
        mode("back", ("front", "stage2_waiting == 0 and stage1_waiting > 0"), stage1_servers=1),
    ],
    "clocks that race": [
        mode(
            "open",
            ("shut", "stage1_free == 0 and stage2_free == 0", ERLANG),
            ("open", None, MIXTURE),
        ),
        mode("shut", ("open", "stage1_customers != 3", ERLANG), admit=0.4, entry_cost=2),
    ],
    "faster vans": [
        mode("slow", ("fast", "stage2_waiting >= 1 and stage1_customers >= 2"), stage2_speed=0.5),
        mode("fast", ("slow", None, exponential(1)), stage2_speed=2, stage2_servers=2, cost=1),
    ],
    "a server on demand": [
        mode("asleep", ("awake", "stage1_waiting >= 1"), stage1_servers=0),
        mode("awake", ("asleep", "stage1_customers == 0", MIXTURE)),
    ],
}


def check(scenario, cut=24):
    expected = Plain(scenario, cut).solve(with_a_row_of_ones).measures()
    for method in "auto", "direct":
        solution = analytic.solve(scenario, method)
        names = solution.measures.keys() - {name for name in solution.measures if "to_done" in name}
        for name in [name for name in names if expected[name] is None]:  # nobody is counted
            value, error = solution.measures[name], solution.estimates[name].error
            assert value is None or error > abs(value)
            names.remove(name)
        assert_agrees(solution, {name: expected[name] for name in names}, abs=1e-11)


def test_an_n_policy_with_a_set_up_time_has_its_known_means():
    """Fuhrmann and Cooper's decomposition: M/M/1's 1, plus the 2.6 who wait while it is not on."""
    expected = {"stage1_customers": 3.6, "p_mode[off]": 0.3, "p_mode[on]": 0.5, "profit": -0.25}
    assert_agrees(analytic.solve(one_server(0.5, SET_UP)), expected)


def test_a_random_timer_on_parcels_has_the_values_of_a_separate_solver():
    solution = analytic.solve(with_random_timer(PARCELS))
    assert_agrees(solution, {"profit": 0.3092286003, "group_size": 7.247136988}, rel=2e-9)


def test_multiple_vacations_add_their_mean_residual_time_to_the_wait():
    away = {"kind": "erlang", "phases": 3, "mean": 6}
    modes = [
        mode("on", ("away", "stage1_customers == 0")),
        mode("away", ("on", None, away), stage1_servers=0),
    ]
    solution = analytic.solve(one_server(0.6, modes))
    assert_agrees(solution, {"stage1_wait": 0.6 / 0.4 + 6 * (1 + 1 / 3) / 2, "p_start_at_once": 0})


@pytest.mark.parametrize(
    "names",
    [
        ("both stages", "blocking"),
        ("both stages", "priorities", "one place"),
        ("clocks that race", "cross traffic"),
        ("clocks that race", "pace"),
        ("faster vans", "turnaround"),
        ("faster vans", "own route", "single"),
        ("a server on demand", "batches", "failures 1"),
        ("a server on demand", "patient queue 1"),
    ],
    ids=" + ".join,
)
def test_rules_with_extensions_match_the_plain_chain(names):
    rule, *extensions = names
    scenario = scenario_with(*extensions)
    modes = RULES[rule]
    if "one place" in extensions:
        modes = [mode("front", ("back", "stage2_waiting == 1 and stage1_busy <= 1")), modes[1]]
    check(scenario.replace({"modes": modes}))


def drawn(seed):
    """Random modes and an extension, drawn again until the plain chain is quick to walk."""
    rng = np.random.default_rng(seed)
    while True:
        with suppress(InputError):
            scenario = scenario_with(rng.choice(list(EXTENSIONS)))
            scenario = scenario.replace({"modes": random_modes(scenario, rng)})
            if analytic.size(scenario).states < (60 if scenario.classes else 200):
                return scenario


@pytest.mark.parametrize(
    "seed",
    [*range(10), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(10, 150))],
)
def test_random_modes_match_the_plain_chain(seed):
    scenario = drawn(seed)
    try:
        check(scenario)
    except Circle:
        with pytest.raises(InputError, match="no time passing"):
            analytic.solve(scenario)
    except (InputError, UnsupportedError) as refusal:
        assert "strand" in str(refusal) or "no one steady state" in str(refusal)


@pytest.mark.parametrize("names", [("faster vans", "turnaround"), ("both stages", "blocking")])
def test_times_under_modes_match_a_customer_followed_through_the_plain_chain(names):
    rule, extension = names
    levels = {"stage1_wait": 0.7, "stage2_wait": 0.7, "time_in_system": 3}
    small = {"stage1.servers": 1, "service_levels": levels}
    modes = [RULES[rule][0], RULES[rule][1] | {"admit": 0.8}]
    scenario = scenario_with(extension).replace(small | {"modes": modes})
    plain = Plain(scenario).solve(with_a_row_of_ones)
    journey = PlainJourney(plain, 0)
    expected = {
        "p_served_1_within": plain.started_within(0, 0, 0.7),
        "p_picked_within": plain.started_within(1, 0, 0.7),
        "p_done_within": journey.ended_by(3)[0],
        "time_to_done": journey.done()[1],
    }
    solution = analytic.solve(scenario, measures=["time_to_done", "time_in_system_p90"])
    assert_agrees(solution, expected)
    assert sum(journey.ended_by(solution.measures["time_in_system_p90"])) == pytest.approx(0.9)


def test_stability_is_judged_in_the_modes_of_a_long_queue():
    def scaled(servers):
        high = mode("high", ("low", "stage1_waiting == 0"), stage1_servers=servers)
        return one_server(2.5, [mode("low", ("high", "stage1_waiting >= 200")), high])

    assert analytic.stability(scaled(3)).load == pytest.approx(2.5 / 3)
    with pytest.raises(UnstableError, match="clear 2 in the mode 'high'"):
        analytic.solve(scaled(2))


def test_a_backlog_that_can_settle_in_a_slow_mode_is_unstable():
    modes = [
        mode("usual", ("tired", "stage1_waiting == 2", exponential(1))),
        mode("tired", ("usual", "stage1_customers == 0"), stage1_speed=0.4),
    ]
    with pytest.raises(UnstableError, match="'tired'"):
        analytic.solve(one_server(0.5, modes))


def test_admission_control_makes_an_overloaded_queue_a_finite_one():
    modes = [
        mode("open", ("shut", "stage1_customers >= 4")),
        mode("shut", ("open", "stage1_customers < 4"), admit=0),
    ]
    assert_agrees(analytic.solve(one_server(2, modes)), {"p_turned_away": 16 / 31})  # M/M/1/4


def test_modes_that_end_up_apart_by_chance_are_refused():
    modes = [
        mode("a", ("b", None, exponential(1)), ("c", None, exponential(1))),
        mode("b"),
        mode("c"),
    ]
    with pytest.raises(UnsupportedError, match=r"for good in '[bc]', or else in '[bc]'"):
        analytic.solve(one_server(0.5, modes))


def test_a_clock_without_phases_and_a_day_are_refused_by_their_keys():
    scenario = one_server(0.5, SET_UP)
    for after in 4, fixed(4):
        with pytest.raises(UnsupportedError, match=r"modes\[2\].next\[1\].after"):
            analytic.solve(scenario.replace({"modes.warming.next.1.after": after}))
    with pytest.raises(UnsupportedError, match="modes"):
        analytic.solve(scenario, horizon=10)
