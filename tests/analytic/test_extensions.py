"""Each extension, alone and in random company, against a plain walk through the states."""

from contextlib import suppress

import numpy as np
import pytest

import analytic
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tests.analytic.plain import Plain
from tests.systems import assert_agrees, at_rate, mmpp, poisson

ERLANG = {"kind": "erlang", "phases": 2, "mean": 0.8}
MIXTURE = {"kind": "hyperexponential", "probabilities": [0.7, 0.3], "means": [0.5, 3]}
SWITCHING = [[-0.4, 0.4], [0.7, -0.7]]
BASE = {
    "arrivals": poisson(1.3),
    "stage1": {
        "servers": 2,
        "buffer": 1,
        "service": at_rate(1.1),
        "patience": at_rate(0.3),
        "leave_probability": 0.2,
    },
    "stage2": {
        "servers": 1,
        "buffer": 2,
        "service": at_rate(0.6),
        "patience": at_rate(0.2),
        "loss_probability": 0.5,
    },
    "profit": {"stage1_revenue": 1, "stage2_revenue": 3, "stage1_loss_cost": 2, "server1_cost": 1},
}


def failures(uptime=None, repair=None, speed=0):
    return {
        "uptime": uptime or at_rate(0.3),
        "repair": repair or at_rate(0.9),
        "speed": speed,
    }


def weather(**bad):
    return {"environment": {"generator": SWITCHING, "states": [{}, bad]}}


def classes(**gold):
    return {"classes": [{"name": "gold", "share": 0.3, **gold}, {"name": "rest", "share": 0.7}]}


EXTENSIONS = {
    "blocking": {"stage2.when_full": "block"},
    "retrials": {"stage1.retrial": {"delay": at_rate(4), "persistence": 0.3}},
    "balking": {"stage1.buffer": 2, "stage1.balking": [0.2, 0.6]},
    "failures 1": {"stage1.failures": failures()},
    "slow repair 1": {"stage1.failures": failures(speed=0.4)},
    "phase-type uptime 1": {"stage1.failures": failures(uptime=ERLANG)},
    "failures 2": {"stage2.failures": failures(), "stage2.servers": 2},
    "phase-type repair 2": {"stage2.failures": failures(repair=MIXTURE, speed=0.5)},
    "pace": weather(arrival_factor=2, stage1_speed=0.5, stage2_speed=1.5),
    "standstill": weather(arrival_factor=0, stage1_speed=0, stage2_speed=0),
    "staff": weather(stage1_servers=1, stage2_servers=2),
    "routing": weather(leave_probability=0.6, loss_probability=0),
    "batches": {"arrivals.batch": [0.5, 0, 0.5]},
    "cross traffic": {"stage2.arrivals": mmpp([0.1, 0.9], 0.5, 0.3) | {"batch": [0.6, 0.4]}},
    "phase-type service": {"stage1.service": ERLANG},
    "own service": classes(stage1={"service": at_rate(3)}),
    "own patience": classes(stage1={"patience": at_rate(2)}, stage2={"patience": at_rate(0)}),
    "own route": classes(stage1={"leave_probability": 0.7}),
    "priorities": classes(stage1={"priority": -1}, stage2={"priority": 1}),
    "table": {"stage2.servers": 2, "stage2.min_group": [2, 1]},
    "pairs": {"stage2.min_group": 2},
    "single": {"stage2.max_group": 1, "stage2.loss_probability": 1},
    "one place": {"stage2.buffer": 1, "stage2.min_group": 1, "stage2.max_group": 1},
    "turnaround": {"stage2.turnaround": ERLANG},
}
ENDLESS = {
    "queue 1": {"stage1.buffer": None, "stage1.patience": at_rate(2)},
    "patient queue 1": {"stage1.buffer": None, "stage1.patience": None, "arrivals.rate": 0.3},
    "buffer 2": {"stage2.buffer": None, "stage2.max_group": 2, "stage2.patience": at_rate(2)},
    "patient buffer 2": {"stage2.buffer": None, "stage2.max_group": 3, "stage2.patience": None}
    | {"stage2.service": at_rate(4)},
    "all who wait": {
        "stage2.buffer": None,
        "stage2.patience": None,
        "stage2.service": at_rate(4),
    },
    "no stage 1": {"stage1": None, "profit": None, "stage2.loss_probability": None},
    "no stage 2": {"stage2": None, "profit": None, "stage1.leave_probability": None},
}
ENDLESS["both"] = ENDLESS["queue 1"] | ENDLESS["buffer 2"]
HARD = [
    ("blocking", "phase-type uptime 1", "one place"),
    ("blocking", "staff", "failures 1", "one place"),
    ("blocking", "priorities"),
    ("staff", "phase-type uptime 1", "no stage 2"),
    ("standstill", "phase-type uptime 1", "no stage 2"),
    ("staff", "slow repair 1", "phase-type service", "no stage 2"),
    ("priorities", "batches", "balking", "no stage 2"),
    ("own route", "routing", "cross traffic", "one place"),
    ("own service", "single"),
    ("table", "staff", "cross traffic"),
    ("turnaround", "phase-type repair 2", "pace"),
]


def scenario_with(*names):
    scenario = Scenario.from_dict(BASE)
    changes = {key: x for name in names for key, x in (EXTENSIONS | ENDLESS)[name].items()}
    if "no stage 2" in names:  # nothing may then speak of it
        if "environment" in changes:
            bad = changes["environment"]["states"][1]
            changes |= weather(**{key: x for key, x in bad.items() if "stage2" not in key})
        if "classes" in changes:
            changes |= classes(stage1=changes["classes"][0]["stage1"])
    return scenario.replace(changes)


def drawn(seed):
    """Three extensions, drawn again until the plain chain is quick to walk."""
    rng = np.random.default_rng(seed)
    while True:
        names = rng.choice(list(EXTENSIONS), 3, replace=False).tolist()
        with suppress(InputError):  # they contradict each other
            scenario = scenario_with(*names)
            if analytic.size(scenario).states < (40 if scenario.classes else 150):
                return scenario


def check(scenario, methods=("auto", "direct")):
    cut = 11 if scenario.stage(1).retrial else 24
    expected = Plain(scenario, cut).solve().measures()
    if expected["p_loss"] == 0:
        times = [name for name in expected if name.startswith("time_in_system")]
        expected |= {name.replace("in_system", "to_done"): expected[name] for name in times}
    for method in methods:
        solution = analytic.solve(scenario, method)
        assert expected.keys() >= solution.measures.keys()
        assert_agrees(solution, {name: expected[name] for name in solution.measures}, abs=1e-11)
        for name, value in solution.measures.items():
            if value is not None:  # the reference has rounding and a cut of its own
                assert abs(value - expected[name]) <= solution.estimates[name].error + 1e-10


@pytest.mark.parametrize("name", EXTENSIONS | ENDLESS)
def test_each_extension_alone_matches_the_plain_chain(name):
    check(scenario_with(name), analytic.METHODS)


@pytest.mark.parametrize("names", HARD, ids=" + ".join)
def test_extensions_together_match_the_plain_chain(names):
    check(scenario_with(*names))


@pytest.mark.parametrize("seed", range(10))
def test_random_combinations_match_the_plain_chain(seed):
    check(drawn(seed))


@pytest.mark.parametrize(
    "names",
    [
        ("blocking",),
        ("blocking", "pairs"),
        ("priorities",),
        ("own patience",),
        ("batches", "balking"),
        ("staff", "table"),
        ("failures 1", "cross traffic"),
        ("routing", "phase-type service"),
        ("patient buffer 2",),
    ],
    ids=" + ".join,
)
def test_service_levels_match_a_customer_followed_through_the_plain_chain(names):
    scenario = scenario_with(*names)
    plain = Plain(scenario, 20).solve()
    suffixes = [f"[{one.name}]" for one in scenario.classes] or [""]
    expected = {
        name + suffix: plain.started_within(stage, kind, 0.7)
        for stage, name in enumerate(["p_served_1_within", "p_picked_within"])
        for kind, suffix in enumerate(suffixes)
    }
    limits = {"service_levels": {"stage1_wait": 0.7, "stage2_wait": 0.7}}
    assert_agrees(analytic.solve(scenario.replace(limits)), expected)
