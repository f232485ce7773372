"""The rules, on short runs worked out by hand. Each runs on both engines."""

import numpy as np
import pytest

from sim import RunOptions, simulate
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError, TooLargeError, UnsupportedError
from tests.systems import fixed, log_of, parcels, poisson, stage1_alone, stage2_alone


def groups(rows):
    return [group for _, group in rows("pickup", column="group")]


def test_a_lone_customer_is_taken_when_max_wait_ends(story, at):
    rows = story(stage2_alone(at(2), min_group=3, max_wait=5))
    assert rows("pickup") == [(7, 1)]


def test_min_group_and_max_wait_reached_together_give_one_group(story, at):
    rows = story(stage2_alone(at(1, 2, 6), min_group=3, max_wait=5, servers=2))
    assert rows("pickup") == [(6, 1), (6, 2), (6, 3)]
    assert groups(rows) == [1, 1, 1]


def test_the_next_customer_gets_a_fresh_clock_after_an_abandonment(story, at):
    rows = story(stage2_alone(at(1, 5, 8), min_group=3, max_wait=5, patience=fixed(3)))
    assert rows("abandon") == [(4, 1), (8, 2), (11, 3)]
    assert rows("pickup") == []


def test_patience_that_ends_as_service_can_start_is_served(story, at):
    rows = story(stage1_alone(at(0, 1), service=fixed(3), patience=fixed(2)))
    assert (rows("start"), rows("abandon")) == ([(0, 1), (3, 2)], [])
    rows = story(stage2_alone(at(0, 1), service=fixed(3), patience=fixed(2)))
    assert (rows("pickup"), rows("abandon")) == ([(0, 1), (3, 2)], [])


def test_the_oldest_go_when_more_than_max_group_wait(story, at):
    rows = story(stage2_alone(at(0, 1, 2, 3), service=fixed(10), max_group=2))
    assert rows("pickup") == [(0, 1), (10, 2), (10, 3), (20, 4)]


def test_customers_of_one_instant_go_together_as_far_as_they_fit(story, at):
    rows = story(stage2_alone(at(*[1] * 7), servers=3, buffer=5, max_group=4))
    assert groups(rows) == [1, 1, 1, 1, 2, 2, 2]


def test_a_server_freed_as_a_customer_comes_is_free_for_it(story, at):
    rows = story(stage1_alone(at(0, 2, 3, 4), service=fixed(2), buffer=0))
    assert (rows("start"), rows("lost")) == ([(0, 1), (2, 2), (4, 4)], [(3, 3)])


def test_a_place_freed_by_an_abandonment_is_free_at_that_instant(story, at):
    rows = story(stage2_alone(at(0, 1, 4), service=fixed(20), buffer=1, patience=fixed(3)))
    assert (rows("lost"), rows("abandon")) == ([], [(4, 2), (7, 3)])


@pytest.mark.parametrize("gap", [0.1, 1 / 60, 0.007])
def test_rounding_does_not_break_a_tie(story, gap):
    arrivals = {"kind": "renewal", "gaps": fixed(gap)}
    scenario = stage1_alone(arrivals, servers=3, service=fixed(round(3 * gap, 3)), buffer=0)
    rows = story(scenario, horizon=3000.5 * gap)
    assert (len(rows("start")), rows("lost")) == (3000, [])


def test_an_earlier_patience_never_fires_after_a_return(story, at):
    # The third waits from 0 to 4, returns at 6 behind the fourth, and waits past its first limit.
    scenario = Scenario(
        arrivals=at(0, 0, 0, 5),
        stage1={"servers": 1, "service": fixed(2), "patience": fixed(7)},
        stage2={"servers": 1, "buffer": 1, "service": fixed(7), "loss_probability": 0},
    )
    rows = story(scenario)
    assert rows("return")[0] == (6, 3)
    assert (8, 3) in rows("start")
    assert rows("abandon") == []


def test_a_blocked_customer_keeps_its_server_and_the_oldest_goes_first(story, at):
    scenario = Scenario(
        arrivals=at(0, 1, 2, 3, 4),
        stage1={"servers": 2, "service": fixed(1)},
        stage2={"servers": 1, "buffer": 1, "service": fixed(10), "when_full": "block"},
    )
    rows = story(scenario)
    assert rows("block") == [(3, 3), (4, 4), (12, 5)]
    assert rows("start")[-1] == (11, 5)
    assert rows("join", 2)[2:] == [(11, 3), (21, 4), (31, 5)]


def test_work_pauses_or_slows_under_repair(story, at):
    failures = {"uptime": fixed(4), "repair": fixed(2)}
    rows = story(stage1_alone(at(1, 10.5), service=fixed(5), failures=failures))
    assert rows("finish") == [(8, 1), (19, 2)]
    assert rows("start")[1] == (12, 2)
    rows = story(stage1_alone(at(1), service=fixed(5), failures=failures | {"speed": 0.5}))
    assert rows("finish") == [(7, 1)]


def test_work_that_ends_as_its_server_fails_is_done(story, at):
    failures = {"uptime": fixed(4), "repair": fixed(2)}
    assert story(stage1_alone(at(1), service=fixed(3), failures=failures))("finish") == [(4, 1)]


def test_a_server_finishes_its_work_after_its_shift(story, at):
    shifts = {"period": 20, "steps": [[0, 1], [5, 0]]}
    rows = story(stage1_alone(at(3, 4), service=fixed(4), servers=shifts))
    assert rows("finish") == [(7, 1), (24, 2)]


def test_a_refused_customer_retries_until_it_gets_in(story, at):
    rows = story(stage1_alone(at(0, 1), service=fixed(6), buffer=0, retrial={"delay": fixed(2)}))
    assert (rows("orbit"), rows("start")[1]) == ([(1, 2), (3, 2), (5, 2)], (7, 2))


def test_cross_traffic_is_lost_at_a_full_buffer_and_never_returns(story, at):
    scenario = stage2_alone(at(50), buffer=1, service=fixed(9), loss_probability=0)
    rows = story(scenario.replace({"stage2.arrivals": at(1, 2, 3, 60)}))
    assert (rows("lost", 2), rows("return")) == ([(3, 3)], [])


def test_those_still_inside_at_the_end_are_logged(story, at):
    rows = story(stage1_alone(at(1, 2, 30), service=fixed(8)), horizon=10)
    assert (rows("leave"), rows("inside")) == ([(9, 1)], [(10, 2)])


def test_only_the_later_part_of_a_service_over_the_warm_up_counts(engine, at):
    options = RunOptions(engine=engine, warmup=5, horizon=10, replications=2, workers=1)
    found = simulate(stage1_alone(at(2, 100), service=fixed(7)), options).estimates
    assert found["stage1_busy"].value == pytest.approx(0.4)
    assert found["time_in_system"].value is None


def test_an_outcome_belongs_to_the_bin_of_arrival_and_is_followed_to_its_exit(engine, at):
    options = RunOptions(engine=engine, warmup=0, horizon=20, bins=10, replications=2, workers=1)
    first, second = simulate(stage1_alone(at(9, 11, 99), service=fixed(30)), options).bins
    assert [one.estimates["time_in_system"].value for one in (first, second)] == [30, 58]
    assert [one.estimates["stage1_busy"].value for one in (first, second)] == pytest.approx(
        [0.1, 1]
    )


def test_a_replay_that_runs_out_ends_the_run_and_says_so(engine, at):
    options = RunOptions(engine=engine, horizon=1000, replications=2, workers=1)
    result = simulate(stage1_alone(at(*range(1, 11)), service=fixed(0.5)), options)
    assert (result.run.horizon, result.run.customers, result.doubts) == (10, 20, ())
    assert result.estimates["arrival_rate"].value == pytest.approx(1)
    assert "ran out at 10" in result.notes[-1]


def test_a_step_of_rate_zero_has_no_arrivals(story):
    profile = {"kind": "profile", "period": 10, "steps": [[0, 0], [2, 5], [4, 0], [6, 1], [8, 0]]}
    times = np.array(story(stage1_alone(profile, servers=9), horizon=3000)("arrive"))[:, 0]
    counts = np.bincount((times % 10 // 2).astype(int), minlength=5)
    assert counts == pytest.approx([0, 3000, 0, 600, 0], rel=0.15)


def test_variants_of_a_scenario_see_the_same_customers():
    def customers(changes):
        log = log_of(parcels(changes), horizon=3000)
        first = log.drop_duplicates(["customer", "event"]).set_index("customer")
        service = first[first.event == "finish"].time - first[first.event == "start"].time
        return log[log.event == "arrive"].time.tolist(), service.dropna()

    (times, service), (other_times, other) = (
        customers({"stage2.min_group": size, "stage1.servers": size}) for size in (10, 5)
    )
    assert times == other_times
    assert (service - other).dropna().abs().max() < 1e-9


def test_an_extension_that_never_acts_changes_no_event():
    idle = {
        "stage1.buffer": 10_000,
        "stage2.max_wait": 1e9,
        "stage2.failures": {"uptime": fixed(1e9), "repair": fixed(1)},
        "environment": {"generator": [[-1, 1], [1, -1]], "states": [{}, {}]},
    }
    assert log_of(parcels(idle), horizon=2000).equals(log_of(parcels(), horizon=2000))


def test_a_pickup_rule_decides_and_is_asked_again_when_max_wait_ends(at):
    def pairs_or_the_overdue(now, waiting, free):
        return 2 if len(waiting) >= 2 else int(now - waiting[0].joined >= 5)

    scenario = stage2_alone(at(1, 2, 3), servers=2, max_wait=5)
    log = log_of(scenario, pickup_rule=pairs_or_the_overdue)
    assert log[log.event == "pickup"].time.tolist() == [2, 2, 8]
    with pytest.raises(InputError, match="returned 7"):
        log_of(scenario, pickup_rule=lambda *_: 7)
    with pytest.raises(UnsupportedError):
        log_of(scenario, pickup_rule=pairs_or_the_overdue, engine="compiled")


def test_an_observer_sees_each_event_of_each_replication(at):
    seen = []
    options = RunOptions(replications=2, observers=[seen.append])
    assert simulate(stage1_alone(at(1), service=fixed(2)), options).run.engine == "simpy"
    assert [(one.replication, one.time) for one in seen if one.event == "leave"] == [(0, 3), (1, 3)]


def test_instant_service_with_certain_return_is_refused_not_run_for_ever():
    scenario = stage2_alone(poisson(1), buffer=1, service=fixed(50), loss_probability=0)
    with pytest.raises(TooLargeError, match="no headway"):
        simulate(scenario, RunOptions(warmup=0, horizon=100, workers=1))
