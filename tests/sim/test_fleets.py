"""Groups by class, unlike servers, timetables and routing: short traces, and known means."""

import pytest

from sim import RunOptions, simulate
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import UnstableError
from tests.systems import assert_simulates, exponential, fixed, poisson, two_unlike_servers


def depot(arrivals, tables=None, **stage2):
    usual = {"service": fixed(10)} | ({} if "fleet" in stage2 else {"servers": 1})
    return Scenario(time_unit="min", arrivals=arrivals, stage2=usual | stage2, **(tables or {}))


def zones(a=None, b=None, c=None):
    return {
        "classes": [
            {"name": name, "stage2": own or {}} for name, own in zip("abc", (a, b, c), strict=True)
        ]
    }


def pickups(rows):
    """(time, customer, server), in the order taken."""
    servers = rows("pickup", column="server")
    return [(*taken, server) for taken, (_, server) in zip(rows("pickup"), servers, strict=True)]


def test_each_class_has_its_own_min_group_and_timer(story, at):
    scenario = depot(
        at(0, 1, 2, classes="aba"), zones(), group_by="class", min_group=2, max_wait=5, servers=2
    )
    assert story(scenario)("pickup") == [(2, 1), (2, 3), (6, 2)]


def test_of_the_ready_classes_priority_goes_first_and_then_the_longest_wait(story, at):
    scenario = depot(
        at(0, 1, 2, 3, 4, classes="abacb"), zones(c={"priority": -1}), group_by="class"
    )
    assert story(scenario)("pickup") == [(0, 1), (10, 4), (20, 2), (20, 5), (30, 3)]


def test_a_class_has_its_own_law_and_the_smaller_limit_holds(story, at):
    own = zones(a={"service": fixed(3), "max_group": 1}, b={"max_group": 5})
    scenario = depot(at(0, 0, 1, 1, 1, classes="aabbb"), own, group_by="class", max_group=2)
    assert story(scenario)("done") == [(3, 1), (6, 2), (16, 3), (16, 4), (26, 5)]


def test_the_classes_share_the_buffer(story, at):
    scenario = depot(at(0, 1, 2, 3, classes="aabc"), zones(), group_by="class", buffer=2)
    assert story(scenario)("lost") == [(3, 4)]


SMALL = {"name": "small", "servers": 1, "max_group": 2, "speed": 2}
LARGE = {"name": "large", "servers": 1}


def test_the_server_is_chosen_in_the_order_listed_and_its_group_is_what_fits_it(story, at):
    rows = story(depot(at(0, 0, 0, 11), fleet=[SMALL, LARGE]))
    assert pickups(rows) == [(0, 1, 1), (0, 2, 1), (0, 3, 2), (11, 4, 1)]
    assert rows("done") == [(5, 1), (5, 2), (10, 3), (16, 4)]


def test_a_small_server_leaves_full_while_a_large_one_waits_for_min_group(story, at):
    rows = story(depot(at(0, 1, 2, 3, 4), fleet=[LARGE, SMALL], min_group=3))
    assert pickups(rows) == [(1, 1, 2), (1, 2, 2), (4, 3, 1), (4, 4, 1), (4, 5, 1)]


def test_an_entry_has_its_own_max_size_and_shifts(story, at):
    late = LARGE | {"servers": {"period": 100, "steps": [[0, 0], [3, 1]]}}
    rows = story(
        depot(
            at(0, 0, 0, sizes=[2, 2, 2]),
            fleet=[late, {"name": "bike", "servers": 1, "max_size": 3}],
        )
    )
    assert pickups(rows) == [(0, 1, 2), (3, 2, 1), (3, 3, 1)]


def test_stage_1_offers_work_in_the_order_listed_and_each_entry_has_its_cost(at, engine):
    fleet = [{"name": "slow", "servers": 1, "cost": 1}, {"name": "fast", "servers": 2, "speed": 4}]
    scenario = Scenario(
        arrivals=at(0, 1, 10),
        stage1={"fleet": fleet, "service": fixed(4)},
        profit={"server1_cost": 3},
    )
    found = simulate(scenario, RunOptions(engine=engine, horizon=10, replications=1)).estimates
    names = "fleet_busy[slow]", "fleet_busy[fast]", "profit"
    assert [found[name].value for name in names] == pytest.approx([0.4, 0.1, -7])


def test_groups_start_only_at_a_departure_and_only_if_they_are_ready(story, at):
    times = 0, 10, 31, 95, 100, 120
    scenario = depot(
        at(*times), departures={"every": "30 min"}, min_group=2, max_wait=40, servers=2
    )
    assert story(scenario)("pickup") == [(30, 1), (30, 2), (90, 3), (120, 4), (120, 5), (120, 6)]


def test_a_full_buffer_waits_for_the_departure_at_which_every_free_server_takes_a_group(story, at):
    scenario = depot(
        at(1, 2, 3, 4), departures=["00:20", "14:00"], buffer=3, max_group=1, servers=2
    )
    rows = story(scenario)
    assert (rows("pickup"), rows("lost")) == ([(20, 1), (20, 2), (840, 3)], [(4, 4)])


@pytest.mark.parametrize(
    ("departures", "times"),
    [
        ({"every": "2 h", "from": "07:10", "to": "09:10"}, [430, 550, 1870, 7630]),
        (["Mon-Fri 08:00", "09:30"], [480, 570, 1920, 7770]),
        ({"every": "1 h", "from": "Mon-Tue 08:00", "to": "09:00"}, [480, 540, 1920, 10560]),
    ],
)
def test_departures_keep_to_their_days_and_hours(story, at, departures, times):
    rows = story(depot(at(0, 500, 600, 7200), departures=departures))
    assert [time for time, _ in rows("pickup")] == times


def test_a_timetable_keeps_a_trace_on_the_clock(story, at):
    trace = at("2026-03-04 09:40:00", "2026-03-04 11:00:00")
    assert story(depot(trace, departures=["10:00", "14:00"]))("pickup") == [(600, 1), (840, 2)]


def test_round_robin_keeps_a_customer_in_its_queue_beside_a_free_server(story, at):
    fleet = [{"name": "slow", "servers": 1}, {"name": "fast", "servers": 1, "speed": 10}]
    rows = story(depot(at(0, 1, 3, 4), fleet=fleet, routing="round_robin"))
    assert pickups(rows) == [(0, 1, 1), (1, 2, 2), (4, 4, 2), (10, 3, 1)]


def test_least_counts_those_in_service_and_a_tie_goes_to_the_first(story, at):
    rows = story(depot(at(0, 1, 2, 3, 4, 10.5), servers=2, routing="least", buffer=1))
    assert rows("route", column="server") == [(0, 1), (1, 2), (2, 1), (3, 2), (10.5, 1)]
    assert rows("lost") == [(4, 5)]


def test_those_who_wait_are_routed_again_when_all_of_an_instants_shifts_have_changed(story, at):
    early = {"name": "early", "servers": {"period": 100, "steps": [[0, 1], [5, 0]]}}
    late = {"name": "late", "servers": {"period": 100, "steps": [[0, 0], [5, 1], [6, 0], [50, 1]]}}
    rows = story(depot(at(0, 1, 7), fleet=[early, late], routing="least"))
    assert pickups(rows) == [(0, 1, 1), (5, 2, 2), (50, 3, 2)]
    assert rows("route") == [(0, 1), (1, 2), (5, 2), (7, 3), (50, 3)]


def test_min_group_and_max_wait_hold_for_each_queue(story, at):
    scenario = depot(at(0, 1, 2), servers=2, routing="round_robin", min_group=2, max_wait=6)
    assert pickups(story(scenario)) == [(2, 1, 1), (2, 3, 1), (7, 2, 2)]


@pytest.mark.parametrize("stage", [1, 2])
def test_two_unlike_exponential_servers_have_their_closed_form(stage):
    assert_simulates(*two_unlike_servers(stage))


def test_random_routing_makes_each_server_a_queue_at_its_share_of_the_rate():
    scenario = depot(poisson(2.4), servers=4, routing="random", max_group=1, service=exponential(1))
    assert_simulates(scenario, {"time_in_system": 1 / (1 - 0.6), "stage2_busy": 2.4})


def test_a_timetable_with_ample_room_has_a_mean_wait_of_half_its_interval():
    tables = {"profit": {"group_cost": 6}}
    scenario = depot(poisson(2), tables, departures={"every": "30 min"})
    assert_simulates(scenario, {"stage2_wait": 15, "profit": -6 / 30}, within=0.01)


HALF_A_DAY = {"period": "day", "steps": [["00:00", 0], ["12:00", 2]]}


@pytest.mark.parametrize(
    ("stage2", "capacity"),
    [
        ({"fleet": [SMALL, LARGE]}, 2 / 5 + 4 / 10),
        ({"fleet": [SMALL, LARGE | {"speed": 0.5}], "routing": "round_robin"}, 2 * 4 / 20),
        ({"fleet": [SMALL, LARGE | {"speed": 0.5}], "routing": "least"}, 2 / 5 + 4 / 20),
        ({"departures": ["10:00", "14:00"], "servers": 3}, 2 * 3 * 4 / 1440),
        ({"departures": ["10:00", "14:00"], "servers": HALF_A_DAY}, 2 * 4 / 1440),
        ({"departures": {"every": 4}}, 4 / 12),
        ({"group_by": "class"}, 1 / (0.5 * 3 / 1 + 0.5 * 10 / 4)),
    ],
)
def test_the_loads_know_each_rule_and_an_overload_is_refused(stage2, capacity):
    own = {"service": fixed(3), "max_group": 1}
    classes = [{"name": "a", "share": 0.5, "stage2": own}, {"name": "b", "share": 0.5}]
    tables = {"classes": classes} if "group_by" in stage2 else {}
    scenario = depot(poisson(1.05 * capacity), tables, max_group=4, **stage2)
    assert Workload.of(scenario).loads[0].capacity == pytest.approx(capacity, rel=2e-3)
    with pytest.raises(UnstableError):
        simulate(scenario)
    assert (
        Workload.of(scenario.replace({"arrivals.rate": 0.9 * capacity})).stability.stable
        is not False
    )
