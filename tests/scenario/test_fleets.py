"""Reading classes' groups, fleets, timetables and routing, and what is refused before any run."""

import json

import pytest

import tandemq as tq
from tandemq_core.support.errors import InputError
from tests.systems import exponential, fixed, poisson

VANS = [{"name": "van", "servers": 2}, {"name": "bike", "servers": 1, "max_group": 2}]
ZONES = [{"name": "north", "share": 0.5}, {"name": "south", "share": 0.5}]
PACKING = {"servers": 1, "service": fixed(0.1)}


def depot(stage2, **tables):
    usual = {"service": exponential(5)} | ({} if "fleet" in stage2 else {"servers": 2})
    usual_tables = {"time_unit": "min", "arrivals": poisson(0.5), "stage2": usual | stage2}
    return tq.Scenario(**usual_tables | tables)


def south(**own):
    return [ZONES[0], ZONES[1] | {"stage2": own}]


@pytest.mark.parametrize(
    ("stage2", "tables", "words"),
    [
        ({"fleet": VANS, "servers": 3}, {}, r"stage2.*servers.*fleet|stage2.*fleet.*servers"),
        ({"fleet": [VANS[0], VANS[0]]}, {}, r"stage2.fleet.*'van'"),
        (
            {"fleet": VANS},
            {"stage1": {"fleet": VANS[:1], "service": fixed(1)}},
            r"stage1.fleet and stage2.fleet.*'van'",
        ),
        ({}, {"classes": south(service=fixed(1))}, r"classes\[2\].stage2.service needs.*group_by"),
        ({}, {"classes": south(max_group=3)}, r"classes\[2\].stage2.max_group needs.*group_by"),
        (
            {"group_by": "class"},
            {"classes": south(min_group=4, max_group=3)},
            r"classes\[2\].stage2.min_group is 4, above",
        ),
        ({}, {"classes": [{"name": "north"}]}, r"classes\[1\].share is missing"),
        (
            {"fleet": VANS},
            {"modes": [{"name": "night", "stage2_servers": 1}]},
            r"modes\[1\].stage2_servers cannot be combined with stage2.fleet",
        ),
        (
            {"routing": "least", "buffer": 3, "when_full": "block"},
            {"stage1": PACKING},
            r"stage2.when_full.*stage2.routing",
        ),
        ({"routing": "least", "min_group": [3, 1]}, {}, r"stage2.min_group.*stage2.routing"),
        ({"routing": "shortest"}, {}, r"stage2.routing.*least"),
        ({"departures": []}, {}, r"stage2.departures"),
        ({"departures": ["10:00", "noon"]}, {}, r"stage2.departures\[2\].*time of day"),
        ({"departures": ["10:00"]}, {"time_unit": None}, r"stage2.departures\[1\].*time_unit"),
        ({"departures": {"every": 0}}, {}, r"stage2.departures.every"),
        (
            {"departures": {"every": 60, "from": "Mon 08:00", "to": "Tue 09:00"}},
            {},
            r"stage2.departures has other days",
        ),
    ],
)
def test_a_mistake_is_refused_by_its_key(stage2, tables, words):
    with pytest.raises(InputError, match=words):
        depot(stage2, **tables)


@pytest.fixture
def orders(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text("t,zone\n0,north\n1,south\n2,south\n4,south\n")
    return {"kind": "trace", "file": path, "holds": "times", "column": "t", "class_column": "zone"}


def test_a_class_in_the_trace_that_the_scenario_lacks_is_named(orders):
    with pytest.raises(InputError, match=r"arrivals.class_column holds the class .south."):
        depot({}, arrivals=orders, classes=[{"name": "north"}])


@pytest.mark.parametrize("classes", [ZONES, [{"name": "north"}, {"name": "south"}]])
def test_a_trace_says_who_is_of_which_class_whatever_the_shares(orders, classes):
    shares = depot({}, arrivals=orders, classes=classes).class_shares(1)
    assert shares == pytest.approx([0.25, 0.75])


def test_a_range_of_weekdays_is_a_step_on_each_of_them():
    def with_steps(*steps):
        return depot({"servers": {"period": "7 d", "steps": [["Mon 00:00", 1], *steps]}})

    days = "Mon", "Tue", "Wed", "Thu", "Fri"
    each = [step for day in days for step in ([f"{day} 07:00", 3], [f"{day} 18:00", 1])]
    assert with_steps(["Mon-Fri 07:00", 3], ["Mon-Fri 18:00", 1]) == with_steps(*each)


@pytest.mark.parametrize(
    "departures", [["Mon-Fri 07:00", "14:30"], {"every": "30 min", "from": "08:00", "to": "17:00"}]
)
def test_the_new_keys_come_back_from_a_stored_scenario(departures, tmp_path):
    scenario = depot(
        {"fleet": VANS, "group_by": "class", "routing": "least", "departures": departures},
        classes=south(service=fixed(1), max_group=3),
        profit={"group_cost": 4},
    )
    (tmp_path / "stored.json").write_text(json.dumps(scenario.to_dict()))
    assert tq.load(tmp_path / "stored.json") == scenario
