"""Unlike servers and groups of one class in the solver, against formulas and the plain walk."""

from contextlib import suppress

import numpy as np
import pytest

import analytic
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError, UnstableError, UnsupportedError
from tests.analytic.plain import Plain
from tests.analytic.plain_chains import with_a_row_of_ones
from tests.analytic.plain_journey import PlainJourney
from tests.analytic.test_extensions import ERLANG, EXTENSIONS, scenario_with
from tests.analytic.test_modes import RULES, check
from tests.systems import assert_agrees, at_rate, poisson, two_unlike_servers

BY_SIZE = {"kind": "scaled", "first": 1, "per_extra": 0.5, "shape": at_rate(1)}
SMALL, LARGE = {"name": "small", "servers": 1}, {"name": "large", "servers": 1}


def zones(north, south=None, **stage2):
    classes = [
        {"name": "north", "share": 0.4, "stage2": north},
        {"name": "south", "share": 0.6, "stage2": south or {}},
    ]
    changes = {"group_by": "class", "buffer": 3} | stage2
    return {"classes": classes} | {f"stage2.{key}": value for key, value in changes.items()}


FLEETS = {
    "fleet 1": {
        "stage1.servers": None,
        "stage1.fleet": [
            {"name": "new", "servers": 1, "speed": 0.5, "cost": 3},
            {"name": "old", "servers": 1},
        ],
    },
    "fleet 2": {
        "stage2.servers": None,
        "stage2.fleet": [SMALL | {"max_group": 1, "speed": 2}, LARGE | {"cost": 0.2}],
        "profit.group_cost": 0.3,
    },
    "a full small van": {
        "stage2.servers": None,
        "stage2.fleet": [LARGE, SMALL | {"max_group": 2, "speed": 0.7}],
        "stage2.buffer": 3,
        "stage2.min_group": 3,
    },
    "zones": zones({}, min_group=2),
    "own limits": zones({"min_group": 2}, {"max_group": 1, "service": ERLANG}),
    "urgent zone": zones({"priority": 1, "service": BY_SIZE}, {"min_group": 2}),
}
NO_STAGE_1 = {"stage1": None, "stage2.loss_probability": None, "profit.stage1_revenue": None}
NO_STAGE_1 |= {"profit.stage1_loss_cost": None, "profit.server1_cost": None}


def with_rules(*names):
    scenario = scenario_with(*(name for name in names if name in EXTENSIONS))
    for name in names:
        modes = {"modes": RULES[name]} if name in RULES else {}
        scenario = scenario.replace(NO_STAGE_1 if name == "no stage 1" else FLEETS.get(name, modes))
    return scenario


@pytest.mark.parametrize("stage", [1, 2])
def test_two_unlike_exponential_servers_have_their_closed_form(stage):
    scenario, expected = two_unlike_servers(stage)
    assert_agrees(analytic.solve(scenario), expected)


@pytest.mark.parametrize(
    "names",
    [
        ("fleet 1", "blocking"),
        ("fleet 1", "slow repair 1", "one place"),
        ("fleet 2", "turnaround", "no stage 1"),
        ("failures 2", "fleet 2", "no stage 1"),
        ("a full small van", "standstill"),
        ("zones", "batches", "no stage 1"),
        ("own limits", "fleet 2", "no stage 1"),
        ("urgent zone", "table", "no stage 1"),
    ],
    ids=" + ".join,
)
def test_each_rule_matches_the_plain_chain(names):
    check(with_rules(*names))


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(4, 100))]
)
def test_random_combinations_match_the_plain_chain(seed):
    rng = np.random.default_rng(seed)
    while True:
        names = [*rng.choice(list(FLEETS), 2), rng.choice([*EXTENSIONS, *RULES])]
        with suppress(InputError):
            scenario = with_rules(*names, *["no stage 1"][: rng.integers(2)])
            if analytic.size(scenario).states < (
                120 if scenario.classes and scenario.stage1 else 250
            ):
                break
    check(scenario)


def test_times_match_a_customer_followed_through_the_plain_chain():
    levels = {"service_levels": {"stage2_wait": 0.7, "time_in_system": 2}}
    scenario = with_rules("own limits", "fleet 2", "no stage 1").replace(levels)
    plain = Plain(scenario).solve(with_a_row_of_ones)
    expected = {"p_picked_within[south]": plain.started_within(1, 1, 0.7)}
    expected["p_picked_within[north]"] = plain.started_within(1, 0, 0.7)
    assert_agrees(analytic.solve(scenario), expected)
    scenario = with_rules("fleet 1", "fleet 2", "one place").replace(levels)
    journey = PlainJourney(Plain(scenario).solve(with_a_row_of_ones), 0)
    expected = {"p_done_within": journey.ended_by(2)[0], "time_to_done": journey.done()[1]}
    assert_agrees(analytic.solve(scenario, measures=list(expected)), expected)


def test_a_fleet_clears_the_sum_of_what_its_servers_do():
    fleet = [SMALL | {"max_group": 2, "speed": 2}, LARGE | {"max_group": 5}]
    scenario = Scenario(arrivals=poisson(8), stage2={"fleet": fleet, "service": at_rate(1)})
    assert analytic.stability(scenario).capacity == pytest.approx(2 * 2 + 5)
    with pytest.raises(UnstableError):
        analytic.solve(scenario.replace({"arrivals.rate": 9.1}))


@pytest.mark.parametrize(
    "change", [{"stage2.routing": "least"}, {"stage2.departures": {"every": 2}}]
)
def test_routing_and_departures_are_refused_by_their_keys(change):
    with pytest.raises(UnsupportedError, match=next(iter(change))):
        analytic.solve(with_rules().replace(change))
