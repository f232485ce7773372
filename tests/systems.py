"""Laws, scenarios and comparisons that the tests and the calibration share."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sim import RunOptions, simulate
from sim.planning.planner import make_plan
from sim.running.event_log import event_frames
from tandemq_core.scenario.files import load
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError

REFERENCE = Path(__file__).parent / "reference"
PARCELS = load(REFERENCE / "parcels.toml")
SMALL = PARCELS.replace({"stage2.servers": 2, "stage2.buffer": 8, "stage2.max_group": 6})


def parcels(changes=None):
    return load(REFERENCE / "parcels.toml", changes)


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


def at_rate(rate):
    return {"kind": "exponential", "rate": rate}


def fixed(value):
    return {"kind": "deterministic", "value": value}


def poisson(rate):
    return {"kind": "poisson", "rate": rate}


def mmpp(rates, away, back):
    return {"kind": "mmpp", "rates": rates, "generator": [[-away, away], [back, -back]]}


def first_stage(arrivals, servers, service, patience=0, **more):
    """Everyone leaves after stage 1."""
    stage1 = {"service": at_rate(service), "patience": at_rate(patience)} | more
    return Scenario(
        arrivals=arrivals,
        stage1={"servers": servers, "leave_probability": 1} | stage1,
        stage2={"servers": 1, "buffer": 1, "service": at_rate(1)},
    )


def second_stage(rate, **stage2):
    """A patient stage 1 passes a Poisson stream on unchanged (Burke)."""
    stage1 = {"servers": 1, "service": at_rate(20 * rate)}
    return Scenario(arrivals=poisson(rate), stage1=stage1, stage2={"servers": 1} | stage2)


def assert_agrees(solution, expected, rel=1e-8, abs=1e-12):
    for name, value in expected.items():
        found = solution.measures[name]
        wanted = None if value is None else pytest.approx(float(value), rel=rel, abs=abs)
        assert found == wanted, f"{name} is {found}, not {value}"
        assert found is None or found >= 0 or name == "profit"


def erlang_c(servers, load):
    """The chance of waiting in M/M/c, by the recursion for Erlang B."""
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return servers * blocking / (servers - load * (1 - blocking))


def stage1_alone(arrivals, tables=None, **stage1):
    """Everyone leaves after stage 1. One server of mean 1, unless told otherwise."""
    return Scenario(
        arrivals=arrivals if isinstance(arrivals, dict) else poisson(arrivals),
        stage1={"servers": 1, "service": exponential(1), "leave_probability": 1} | stage1,
        stage2={"servers": 1, "buffer": 1, "service": exponential(1)},
        **(tables or {}),
    )


def stage2_alone(arrivals, tables=None, /, **stage2):
    """Stage 1 takes no time."""
    return Scenario(
        arrivals=arrivals if isinstance(arrivals, dict) else poisson(arrivals),
        stage1={"servers": 1, "service": fixed(0)},
        stage2={"servers": 1, "buffer": 1000, "service": exponential(1)} | stage2,
        **(tables or {}),
    )


def log_of(scenario, **options):
    """The event log of a run from an empty start."""
    plan = make_plan(scenario, RunOptions(**{"warmup": 0} | options))
    return pd.concat(event_frames(plan), ignore_index=True)


def assert_simulates(scenario, expected, within=0.05, customers=640_000, **options):
    """Each value lies in a 99.9% interval, itself narrow enough for that to mean something."""
    options = RunOptions(confidence=0.999, workers=1, **options)
    result = simulate(scenario, options, customers=customers)
    assert not result.doubts, result.doubts
    for name, value in expected.items():
        found = result.estimates[name]
        assert found.low - 1e-9 <= value <= found.high + 1e-9, (name, value, found)
        assert found.half_width <= within * abs(value) + 1e-9, (name, found)
    return result


def random_markovian(seed):
    """A small scenario that the solver accepts, with its edges often at 0 or 1."""
    rng = np.random.default_rng(seed)
    phases, stages = rng.integers(1, 4, 2)

    def edge():
        return rng.choice([0, 1, rng.random(), rng.random(), rng.random()])

    def sparse(size):
        return rng.exponential(size=(size, size)) * (rng.random((size, size)) < 0.6)

    D0 = (sparse(phases) + np.roll(np.eye(phases), 1, axis=1)) * 10 ** rng.uniform(-2, 0)
    D1 = sparse(phases) * 0.2 + np.diag(rng.exponential(size=phases) + 0.01)
    D0 -= np.diag(D0.sum(axis=1) + D1.sum(axis=1))
    S = sparse(stages)
    S -= np.diag(S.sum(axis=1) + 0.2 + rng.exponential(size=stages))
    buffer, servers1, servers2 = rng.integers(1, 9), rng.integers(1, 5), rng.integers(1, 4)
    low, high = np.sort(rng.integers(1, buffer + 1, 2))
    alpha, gamma = rng.exponential(0.3, 2) * (rng.random(2) < 0.7)
    load = rng.uniform(0.2, 1.5 if alpha > 0.02 else 0.85)
    pace = rng.uniform(0.5, 3) / (servers2 * high)
    return Scenario(
        arrivals={"kind": "map", "D0": D0, "D1": D1, "rate": 1},
        stage1={
            "servers": servers1,
            "service": exponential(load * servers1),
            "patience": {"kind": "exponential", "rate": alpha},
            "leave_probability": rng.choice([0, edge(), rng.random() / 2]),
        },
        stage2={
            "servers": servers2,
            "buffer": buffer,
            "min_group": low,
            "max_group": high,
            "service": {
                "kind": "phase_type",
                "S": S * pace,
                "beta_by_size": rng.dirichlet(np.full(stages, 0.5), high),
            },
            "patience": {"kind": "exponential", "rate": gamma},
            "loss_probability": edge(),
        },
        profit={"stage1_revenue": 0.5, "stage2_revenue": 2, "stage2_loss_cost": 1},
    )


def random_extended(seed):
    """`random_markovian` with up to three of the solver's extensions, each drawn as often."""
    scenario = random_markovian(seed)
    rng = np.random.default_rng([seed, 1])
    second = scenario.stage2

    def law(mean):
        mixture = {"probabilities": [0.75, 0.25], "means": [mean / 2, 2.5 * mean]}
        laws = {"kind": "erlang", "phases": 2, "mean": mean}, {"kind": "hyperexponential"} | mixture
        return [exponential(mean), *laws][rng.integers(3)]

    def failures():
        return {"uptime": law(20), "repair": law(2), "speed": rng.choice([0, 0.5])}

    def some(options):
        return {key: value for key, value in options.items() if rng.random() < 0.5}

    service = scenario.stage1.service.expectation
    retrial = {"delay": exponential(2), "persistence": rng.choice([1, 0.7])}
    speeds = {"arrival_factor": 1.5, "stage1_speed": rng.choice([0, 2]), "stage2_speed": 0.5}
    staff = {"stage1_servers": rng.integers(1, 4), "stage2_servers": rng.integers(3)}
    state = some(speeds | staff | {"leave_probability": 0.5, "loss_probability": 0.3})
    own = {"service": law(service / 2), "patience": exponential(1), "leave_probability": 0.4}
    gold = {
        "stage1": some(own | {"priority": -1}),
        "stage2": some({"patience": exponential(3), "priority": 1}),
    }
    cross = {"kind": "renewal", "gaps": law(4), "batch": [0.7, 0.3]}
    extensions = [
        {"stage2.when_full": "block"},
        {"stage1.buffer": rng.integers(4)},
        {"stage1.buffer": rng.integers(3), "stage1.retrial": retrial},
        {"stage1.balking": np.sort(rng.random(3))},
        {"stage1.failures": failures()},
        {"stage2.failures": failures()},
        {"environment": {"generator": [[-0.1, 0.1], [0.4, -0.4]], "states": [{}, state]}},
        {"arrivals.batch": [0.5, 0.3, 0.2], "arrivals.rate": 1 / 1.7},
        {"stage2.arrivals": cross},
        {"stage1.service": law(service)},
        {
            "classes": [{"name": "gold", "share": 0.3} | gold, {"name": "rest", "share": 0.7}],
            "stage1.buffer": rng.integers(4),
        },
        {"stage2.min_group": rng.integers(1, second.max_group + 1, 3)},
        {"stage2.turnaround": law(0.5)},
        {"stage2.buffer": None},
        {"stage1": None, "profit": None, "stage2.loss_probability": None},
        {"stage2": None, "profit": None, "stage1.leave_probability": None},
    ]
    for index in np.sort(rng.choice(len(extensions), rng.integers(4), replace=False)):
        with suppress(InputError):  # it speaks of a stage that is left out
            scenario = scenario.replace(extensions[index])
    return scenario


SET_UP = [
    {
        "name": "off",
        "stage1_servers": 0,
        "next": [{"to": "warming", "when": "stage1_waiting >= 3"}],
    },
    {"name": "warming", "stage1_servers": 0, "entry_cost": 5}
    | {"next": [{"to": "on", "after": exponential(4)}]},
    {"name": "on", "next": [{"to": "off", "when": "stage1_customers == 0"}]},
]


def one_server(rate, modes, thresholds=None, **stage1):
    """Poisson arrivals at a server of rate 1, with no stage 2."""
    first = {"servers": 1, "service": exponential(1)} | stage1
    return Scenario(arrivals=poisson(rate), stage1=first, modes=modes, thresholds=thresholds)


def two_unlike_servers(stage, rate=2.0, fast=2.5, slow=0.5):
    """M/M/2 with the first server preferred, and its means from the balance equations.

    With only the first busy, only the second, and both, the chances are x, y and z times that of
    an empty system. Beyond both, they fall by the load.
    """
    balance = [[fast, slow, 0], [-(rate + fast), 0, slow], [0, -(rate + slow), fast]]
    x, y, z = np.linalg.solve(balance, [rate, -rate, 0])
    load = rate / (fast + slow)
    full = z / (1 - load)
    total = 1 + x + y + full
    expected = {
        "fleet_busy[fast]": (x + full) / total,
        "fleet_busy[slow]": (y + full) / total,
        f"stage{stage}_waiting": full * load / (1 - load) / total,
    }
    fleet = [
        {"name": "fast", "servers": 1, "speed": fast},
        {"name": "slow", "servers": 1, "speed": slow},
    ]
    table = {"fleet": fleet, "service": exponential(1)} | ({"max_group": 1} if stage == 2 else {})
    return Scenario(arrivals=poisson(rate), **{f"stage{stage}": table}), expected


def with_random_timer(scenario, least=8, mean=10):
    """A short group leaves after an exponential time, while a van is free and anyone waits."""
    ready = "stage2_free >= 1 and stage2_waiting >= 1"
    modes = [
        {"name": "filling", "next": [{"to": "leaving", "when": ready, "after": exponential(mean)}]},
        {"name": "leaving", "min_group": 1, "next": [{"to": "filling"}]},
    ]
    return scenario.replace({"stage2.min_group": least, "modes": modes})


def random_modes(scenario, rng):
    """Two or three modes for this scenario, which may well circle or strand customers."""
    names = ["a", "b", "c"][: rng.integers(2, 4)]
    counts = [f"stage{n}_{what}" for n in scenario.stages for what in ("waiting", "busy", "free")]
    counts += ["stage1_customers"] if scenario.stage1 else []
    mixture = {"kind": "hyperexponential", "probabilities": [0.7, 0.3], "means": [0.5, 3]}
    clocks = [None, None, exponential(2), {"kind": "erlang", "phases": 2, "mean": 1.5}, mixture]

    def pick(options):
        return options[rng.integers(len(options))]

    def switch(source):
        operators = ["<", "<=", "==", "!=", ">=", ">"]
        parts = [f"{pick(counts)} {pick(operators)} {pick([0, 1, 1, 2])}" for _ in range(2)]
        after = pick(clocks)
        when = " and ".join(parts[: rng.integers(0 if after else 1, 3)]) or None
        to = pick(names if after else [name for name in names if name != source])
        return {"to": to, "when": when, "after": after}

    def mode(name):
        settings = {"admit": pick([0, 0.6]), "cost": 0.3, "entry_cost": 0.7}
        for n in scenario.stages:
            settings |= {f"stage{n}_servers": pick([0, 1, 2]), f"stage{n}_speed": pick([0, 0.5, 2])}
        if scenario.stage2:
            settings["min_group"] = pick([1, min(2, scenario.stage2.largest_group)])
        if scenario.stage1 and scenario.stage2:
            settings |= {"leave_probability": 0.5, "loss_probability": 0.2}
        chosen = {key: value for key, value in settings.items() if rng.random() < 0.25}
        return {"name": name, "next": [switch(name) for _ in range(rng.integers(1, 3))], **chosen}

    return [mode(name) for name in names]


def _small(arrivals, stage1, stage2):
    first = {"servers": 2, "service": exponential(1), "patience": exponential(2)}
    second = {"servers": 2, "buffer": 5, "min_group": 2, "max_group": 4, "loss_probability": 0.7}
    return Scenario(
        arrivals=arrivals,
        stage1=first | {"leave_probability": 0.2} | stage1,
        stage2=second | {"service": exponential(3), "patience": exponential(8)} | stage2,
        profit={"stage2_revenue": 2, "stage1_loss_cost": 1, "stage2_loss_cost": 1},
    )


_SLOW = {"kind": "mmpp", "rates": [0.4, 2.4], "generator": [[-0.005, 0.005], [0.01, -0.01]]}

# Five unlike systems, on which the intervals' coverage is measured.
UNLIKE = {
    "the example": parcels,
    "heavy load": lambda: _small(poisson(1.7), {"patience": None}, {"loss_probability": 0.9}),
    "slow phases": lambda: _small(_SLOW, {}, {}),
    "rare loss": lambda: _small(poisson(1), {}, {"buffer": 17, "loss_probability": 0.9}),
    "no patience": lambda: _small(
        {"kind": "renewal", "gaps": {"kind": "erlang", "phases": 2, "mean": 0.8}},
        {"patience": None},
        {"patience": None},
    ),
}
