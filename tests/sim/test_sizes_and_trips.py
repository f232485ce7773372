"""Sizes, trips, absent stages and decisions, on short runs worked out by hand, on both engines."""

import pytest

import tandemq as tq
from tests.systems import fixed, log_of, poisson


def groups_alone(arrivals, tables=None, /, **stage2):
    stage2 = {"servers": 1, "service": fixed(10)} | stage2
    return tq.Scenario(arrivals=arrivals, stage2=stage2, **(tables or {}))


def queue_alone(arrivals, **stage1):
    return tq.Scenario(arrivals=arrivals, stage1={"servers": 1, "service": fixed(10)} | stage1)


def linear(**terms):
    return {"kind": "linear", **terms}


def times(rows):
    return [time for time, _ in rows]


def test_with_no_stage_1_arrivals_go_to_buffer_2_and_are_lost_if_it_is_full(story, at):
    rows = story(groups_alone(at(0, 1, 2, 3), buffer=2))
    assert rows("arrive", 2) == [(0, 1), (1, 2), (2, 3), (3, 4)]
    assert (rows("lost", 2), rows("done")) == ([(3, 4)], [(10, 1), (20, 2), (20, 3)])


def test_with_no_stage_2_all_leave_after_their_service(story, at):
    assert story(queue_alone(at(0, 1, 2), servers=2))("leave") == [(10, 1), (11, 2), (20, 3)]


@pytest.mark.parametrize(
    "law",
    [
        linear(base=1, per_member=1),
        {"kind": "setup_plus_each", "setup": fixed(1), "each": fixed(1)},
    ],
)
def test_with_no_bound_a_group_takes_all_who_wait_however_many(engine, law):
    crowds = {"kind": "renewal", "gaps": fixed(1), "batch": [0] * 999 + [1]}
    log = log_of(groups_alone(crowds, service=law, min_group=30_000), engine=engine, horizon=30.5)
    assert log[log.event == "pickup"].groupby("group").size().tolist() == [30_000]


def test_a_group_stops_at_the_first_who_does_not_fit_and_one_too_large_goes_alone(story, at):
    parcels = at(0, 1, 1.5, 2, 2.5, 3, sizes=[4, 6, 3, 2, 12, 1])
    rows = story(groups_alone(parcels, max_size=10, service=linear(base=2, per_size=0.5)))
    # At 4, sizes 6 and 3 go. The 2 does not fit, so the 1 behind it stays too.
    assert rows("pickup") == [(0, 1), (4, 2), (4, 3), (10.5, 4), (13.5, 5), (21.5, 6)]
    assert times(rows("done")) == [4, 10.5, 10.5, 13.5, 21.5, 24]


def test_a_group_that_cannot_take_the_next_is_ready_below_min_group(story, at):
    scenario = groups_alone(at(1, 2, 5, sizes=[4, 6, 1]), max_size=10, min_group=4, servers=2)
    assert story(scenario)("pickup") == [(5, 1), (5, 2)]


def test_sizes_add_up_as_they_do_on_paper(story, at):
    rows = story(groups_alone(at(1, 1, sizes=[0.1, 0.2]), max_size=0.3))
    assert rows("pickup") == [(1, 1), (1, 2)]


def test_a_linear_time_has_five_terms(story, at):
    law = linear(base=1, per_member=10, per_size=100, per_largest=1_000, per_padded=10_000)
    rows = story(groups_alone(at(0, 0, 0, sizes=[1, 4, 2]), service=law | {"shape": fixed(7)}))
    assert times(rows("done")) == [1 + 10 * 3 + 100 * 7 + 1_000 * 4 + 10_000 * 3 * 4] * 3


def test_a_customer_who_returns_keeps_its_size_and_pays_for_it_again(story, at):
    scenario = tq.Scenario(
        arrivals=at(0, 0, 0, sizes=[2, 4, 6]),
        stage1={"servers": 3, "service": fixed(1), "per_size": 0.5},
        stage2={"servers": 1, "buffer": 1, "service": fixed(7), "loss_probability": 0},
    )
    assert story(scenario)("finish") == [(2, 1), (3, 2), (4, 3), (8, 3), (12, 3)]


def test_a_class_and_cross_traffic_have_sizes_of_their_own(story, at):
    law = linear(per_size=1)
    cross = at(10, 20) | {"size": fixed(3)}
    scenario = groups_alone(at(0, 25, sizes=[5, 1]), service=law, arrivals=cross)
    assert story(scenario, horizon=30)("done")[:3] == [(5, 1), (13, 2), (23, 3)]
    classed = scenario.replace({"classes": [{"name": "a", "share": 1, "size": fixed(2)}]})
    assert story(classed, horizon=30)("done")[:3] == [(2, 1), (12, 2), (22, 3)]


def test_a_batch_from_a_log_shares_the_size_of_its_row(story, at):
    arrivals = at(0, 20, sizes=[2, 5]) | {"batch": [0, 1]}
    assert times(story(groups_alone(arrivals, service=linear(per_size=1)))("done")) == [
        4,
        4,
        30,
        30,
    ]


def test_a_blocked_customer_is_not_weighed_until_it_has_a_place(story, at):
    scenario = tq.Scenario(
        arrivals=at(0, 1, 2, 3, sizes=[1, 3, 3, 1]),
        stage1={"servers": 1, "service": fixed(0)},
        stage2={
            "servers": 1,
            "buffer": 2,
            "max_size": 4,
            "when_full": "block",
            "service": fixed(10),
        },
    )
    rows = story(scenario)
    assert rows("block") == [(3, 4)]
    assert rows("pickup") == [(0, 1), (10, 2), (20, 3), (20, 4)]


def test_a_pickup_rule_sees_sizes_and_cannot_exceed_max_size(at):
    seen = []

    def all_three(now, waiting, free):
        seen.append([one.size for one in waiting])
        return len(waiting) if now >= 2 else 0

    log = log_of(groups_alone(at(0, 1, 2, sizes=[3, 4, 5]), max_size=8), pickup_rule=all_three)
    assert [3, 4, 5] in seen
    assert log[log.event == "pickup"].group.tolist() == [1, 1, 2]


def test_members_are_done_in_turn_and_the_server_then_turns_round(story, at):
    van = groups_alone(at(0, 0, 0, 1), service=fixed(12), delivery="in_turn", turnaround=fixed(5))
    rows = story(van)
    assert rows("done") == [(4, 1), (8, 2), (12, 3), (29, 4)]
    assert rows("pickup")[-1] == (17, 4)


def test_the_last_of_many_is_done_exactly_when_the_groups_time_ends(story, at):
    assert story(groups_alone(at(*[0] * 97), delivery="in_turn"))("done")[-1] == (10, 97)


@pytest.mark.parametrize(
    ("uptime", "speed", "done", "back"),
    [
        (6, 0, [4, 10, 14], 21),  # it stands still from 6 to 8, and from 14 to 16
        (11, 0.5, [4, 8, 13], 18),  # the last unit of the third leg takes two
        (4, 0, [4, 10, 16], 25),  # each failure comes just as a member is done
    ],
)
def test_a_failure_slows_the_legs_and_the_turnaround(story, at, uptime, speed, done, back):
    failures = {"uptime": fixed(uptime), "repair": fixed(2), "speed": speed}
    van = groups_alone(
        at(0, 0, 0, 1),
        service=fixed(12),
        delivery="in_turn",
        turnaround=fixed(5),
        failures=failures,
    )
    rows = story(van)
    assert times(rows("done"))[:3] == done
    assert rows("pickup")[-1] == (back, 4)


def test_a_server_that_turns_round_is_busy_and_its_members_are_gone(engine):
    every_20 = {"kind": "renewal", "gaps": fixed(20), "batch": [0, 1]}
    van = groups_alone(every_20, delivery="in_turn", turnaround=fixed(4))
    found = tq.simulate(van, engine=engine, warmup=20, horizon=320, replications=2, workers=1)
    assert found["stage2_busy"].value == pytest.approx(14 / 20)
    assert found["stage2_customers"].value == pytest.approx((5 + 10) / 20)
    assert found["group_rate"].value == pytest.approx(1 / 20)


def test_min_group_follows_the_number_of_free_servers(story, at):
    vans = groups_alone(at(1, 2, 3, 4, 5, 6, 7), servers=4, min_group=[3, 2, 1], service=fixed(50))
    # Four and three free: 1 is enough. Two free: 2. The last van waits for 3.
    assert times(story(vans)("pickup")) == [1, 2, 4, 4, 7, 7, 7]


def test_a_server_that_comes_back_or_on_shift_changes_the_entry(story, at):
    vans = groups_alone(at(0, 1), servers=2, min_group=[2, 1], turnaround=fixed(3))
    assert times(story(vans)("pickup")) == [0, 13]
    shifts = {"period": 100, "steps": [[0, 1], [8, 2]]}
    assert story(groups_alone(at(1), servers=shifts, min_group=[2, 1]))("pickup") == [(8, 1)]


def test_a_group_is_short_against_the_entry_that_held(engine, at):
    vans = groups_alone(at(0, 1, 30), servers=2, min_group=[2, 1], max_wait=3)
    found = tq.simulate(vans, engine=engine, replications=1, horizon=20)
    assert found["p_short_group"].value == 1 / 2


def test_an_arrival_balks_by_the_number_who_wait_and_never_at_a_free_server(story, at):
    assert story(queue_alone(at(0, 1, 2, 3, 10), balking=[0, 0, 1]))("balk") == [(3, 4)]
    assert story(queue_alone(at(0, 0, 0, 10), servers=2, balking=[1]))("balk") == [(0, 3)]


def test_a_full_queue_refuses_before_anyone_balks_and_a_retry_never_balks(story, at):
    retrial = {"delay": fixed(19)}
    rows = story(queue_alone(at(0, 1, 2, 3, 20.5), buffer=1, balking=[0, 1], retrial=retrial))
    assert (rows("orbit")[:2], rows("balk")) == ([(2, 3), (3, 4)], [])
    patient = queue_alone(poisson(1), buffer=2, balking=[0, 0.9], retrial={"delay": fixed(1)})
    rows = story(patient.replace({"stage1.service": fixed(3)}), horizon=300)
    balked, retried = ({who for _, who in rows(event)} for event in ("balk", "orbit"))
    assert balked and retried and balked.isdisjoint(retried)
