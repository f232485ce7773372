"""Modes in both engines: short traces worked out step by step, known means, and refusals."""

import pytest

import analytic
from sim import RunOptions, simulate
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import InputError, UnstableError
from tests.analytic.test_modes import mode
from tests.systems import (
    SET_UP,
    SMALL,
    assert_simulates,
    exponential,
    fixed,
    one_server,
    with_random_timer,
)


def desk(arrivals, modes, **stage1):
    return Scenario(
        arrivals=arrivals, stage1={"servers": 1, "service": fixed(2)} | stage1, modes=modes
    )


def test_a_set_up_starts_at_the_third_customer_and_the_server_stops_when_all_have_left(story, at):
    modes = [SET_UP[0], mode("warming", ("on", None, 4), stage1_servers=0), SET_UP[2]]
    rows = story(desk(at(0, 1, 2, 13, 14, 15), modes))
    assert rows("start") == [(6, 1), (8, 2), (10, 3), (19, 4), (21, 5), (23, 6)]
    assert rows("switch", column="mode")[:4] == [
        (2, "warming"),
        (6, "on"),
        (12, "off"),
        (15, "warming"),
    ]


def test_a_clock_is_dropped_when_its_condition_fails_and_starts_afresh(story, at):
    modes = [mode("on", ("asleep", "stage1_customers == 0", 3)), mode("asleep", stage1_speed=0.5)]
    rows = story(desk(at(2, 6, 12), modes))
    assert rows("switch", column="mode") == [(11, "asleep")]  # idle from 0, from 4, and from 8
    assert rows("finish") == [(4, 1), (8, 2), (16, 3)]


def test_a_clock_runs_out_before_an_arrival_of_the_same_instant(story, at):
    modes = [mode("open", ("shut", None, 5)), mode("shut", ("open", None, 2), admit=0)]
    rows = story(desk(at(4, 5, 6, 7), modes))
    assert (rows("turned_away"), rows("start")) == ([(5, 2), (6, 3)], [(4, 1), (7, 4)])


def test_conditions_see_the_counts_after_the_starts_and_the_first_listed_wins(story, at):
    ways = ("b", "stage1_waiting >= 1"), ("c", "stage1_customers >= 2")
    modes = [mode("a", *ways), mode("b", ("a", "stage1_waiting == 0"), stage1_servers=2), mode("c")]
    rows = story(desk(at(0, 1), modes))
    assert rows("switch", column="mode") == [(1, "b"), (1, "a"), (1, "c")]
    assert rows("finish") == [(2, 1), (3, 2)]  # the server that was taken away finished first


def test_a_mode_overrides_shifts_and_its_speed_multiplies_the_environments(story, at):
    shifts = {"period": 100, "steps": [[0, 0], [50, 1]]}
    scenario = desk(at(1), [mode("on", stage1_servers=1, stage1_speed=2)], servers=shifts)
    weather = {"generator": [[0]], "states": [{"stage1_speed": 4, "stage1_servers": 1}]}
    assert story(scenario.replace({"environment": weather}))("finish") == [(1.25, 1)]


def test_cross_traffic_that_is_turned_away_is_lost_at_stage_2():
    cross = {"kind": "poisson", "rate": 0.2}
    scenario = with_random_timer(SMALL, 4).replace({"stage2.arrivals": cross, "modes.1.admit": 0.7})
    names = "p_turned_away", "p_loss_1", "p_loss_2", "profit", "mode_rate[leaving]"
    exact = analytic.solve(scenario).measures
    assert exact["p_turned_away"] == pytest.approx(0.3)
    assert_simulates(scenario, {name: exact[name] for name in names}, within=0.1)


def test_an_n_policy_with_a_set_up_time_has_its_known_means():
    expected = {"stage1_customers": 3.6, "p_mode[off]": 0.3, "mode_rate[on]": 0.05, "profit": -0.25}
    assert_simulates(one_server(0.5, SET_UP), expected)


def test_vacations_of_a_fixed_length_add_half_of_it_to_the_wait():
    modes = [
        mode("on", ("away", "stage1_customers == 0")),
        mode("away", ("on", None, 6), stage1_servers=0),
    ]
    assert_simulates(one_server(0.5, modes), {"stage1_wait": 1 + 3})


CIRCLE = [mode("a", ("b", "stage1_waiting >= 2")), mode("b", ("a", "stage1_waiting <= 3"))]
BACKWARDS = [
    mode("on", ("off", "stage1_waiting >= 2")),
    mode("off", ("on", "stage1_waiting <= 1"), stage1_servers=0),
]
SHUT = [mode("on", ("shut", "stage1_waiting >= 2")), mode("shut", stage1_speed=0, admit=0)]


@pytest.mark.parametrize(
    ("modes", "words"),
    [
        (CIRCLE, "modes 'a' and 'b' switch in a circle"),
        (BACKWARDS, "'off'"),
        (SHUT, "mode 'shut' strands customers at stage 1"),
    ],
)
def test_modes_that_circle_or_strand_customers_only_in_some_states_are_named(modes, words, engine):
    scenario = one_server(0.5, modes)
    with pytest.raises(InputError, match=words):
        simulate(scenario, RunOptions(engine=engine, warmup=0, horizon=500, workers=1))
    with pytest.raises(InputError, match=words):
        analytic.solve(scenario)


def test_the_loads_judge_stability_by_the_modes_of_a_long_queue_or_say_that_they_cannot():
    def scaled(servers, *back):
        high = mode("high", back or ("low", "stage1_waiting == 0"), stage1_servers=servers)
        return one_server(
            2.5, [mode("low", ("high", "stage1_waiting >= 5", 3)), high], service=fixed(1)
        )

    assert Workload.of(scaled(3)).stability.stable is True
    assert "cannot tell" in Workload.of(scaled(3, "low", None, exponential(9))).stability.reason
    with pytest.raises(UnstableError, match="clear 2 in the mode 'high'"):
        simulate(scaled(2))
