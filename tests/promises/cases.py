"""What the first release, commit 642ddf2, was asked. Its answers are in fixtures/format1.

The tests ask today's code the same, in a copy of that folder. Only public names are used here.
The answers are never written again: a change that fails on them breaks a promise to users.
"""

import hashlib
import tomllib
import warnings
from pathlib import Path

import typer

import tandemq as tq
from tandemq.cli.app import app

EXAMPLES = ("parcels", "food_delivery", "gpu_batching", "lab")
SCENARIOS = (*EXAMPLES, "scenario", "logged")
HORIZONS = {"gpu_batching": 20_000.0, "logged": 100.0}
SHORT = {"horizon": 400, "replications": 5}
SIZES = {"stage2.min_group": [1, 2, 4]}
TIMERS = {"stage2.max_wait": [1, 3, 9]}


def scenario(name):
    """With its logs named from the working folder, so that its identity is the same anywhere."""
    return tq.Scenario(**tomllib.loads(Path(f"{name}.toml").read_text("utf-8")))


def desk():
    return tq.Scenario(
        time_unit="min",
        arrivals={"kind": "poisson", "rate": 1},
        stage1={"servers": 2, "service": {"kind": "exponential", "mean": 1}},
        stage2={"servers": 1, "buffer": 4, "service": {"kind": "exponential", "mean": 2}},
        profit={"stage2_revenue": 1, "stage2_loss_cost": 1},
    )


def _sweep(name, vary, **options):
    return lambda **more: tq.sweep(scenario(name) if name else desk(), vary, **options, **more)


def _optimize(vary, **options):
    goal = {"maximize": "profit", "subject_to": ["p_loss<=0.9"]}
    return lambda **more: tq.optimize(desk(), vary, **goal, **options, **more)


STUDIES = {
    "sweep_exact": _sweep(None, SIZES),
    "sweep_simulated": _sweep(None, TIMERS, **SHORT),
    "sweep_logged": _sweep("logged", TIMERS, warmup=0, horizon=100, replications=3, seed=7),
    "sweep_extended": _sweep("lab", {"stage2.min_group": [1, 2]}, warmup=0, **SHORT),
    "sweep_bursty": _sweep("parcels", {"stage2.min_group": [3, 4]}),
    "optimize_exact": _optimize(SIZES),
    "optimize_simulated": _optimize(TIMERS, margin=0.05, **SHORT),
}
LOG = {"date_order": "dmy", "time_unit": "min"}
RESULTS = {
    "solve": lambda: tq.solve(desk(), distributions=True),
    "simulate": lambda: tq.simulate(desk(), warmup=0, bins=400, distributions=True, **SHORT),
    "validate": lambda: tq.validate(desk(), horizon=5000, distributions=True),
    "describe": lambda: tq.describe(scenario("lab")),
    "compare": lambda: tq.compare(desk(), desk().replace({"stage2.max_wait": 2}), **SHORT),
    "markov": lambda: tq.compare(desk().replace({"stage2.max_wait": 2}), markov=True, **SHORT),
    "fit_arrivals": lambda: tq.fit_arrivals("orders.csv", column="ordered", phases=1, **LOG),
    "fit_duration": lambda: tq.fit_duration(
        "orders.csv", column="left", since="ordered", law="exponential", **LOG
    ),
    "fit_group_time": lambda: tq.fit_group_time(
        "orders.csv", column="left", since="ordered", size_column="items", **LOG
    ),
    **STUDIES,
}


def quietly(ask, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tq.DoubtWarning)
        return ask(**keywords)


def keys(value, path=""):
    if isinstance(value, list):
        return set().union(*(keys(entry, path) for entry in value))
    if isinstance(value, dict):
        return {path}.union(*(keys(entry, f"{path}.{key}") for key, entry in value.items()))
    return {path}


def parts(result):
    """The result and what hangs off it, by the expression that reaches each."""
    paths = (
        "r", "r['p_loss']", "r.run", "r.solver", "r.simulation", "r.scenario", "r.points[0]",
        "r.points[0]['p_loss']", "r.best",
    )  # fmt: skip
    found = {}
    for path in paths:
        try:
            found[path] = eval(path, {"r": result})
        except (AttributeError, LookupError, TypeError):
            continue
    return found


def flags(command=None, name="tandemq"):
    command = command or typer.main.get_command(app)
    found = {name: sorted(flag for one in command.params for flag in one.opts if flag[0] == "-")}
    for word, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{name} {word}")
    return found


def runs(one, name):
    """A run from empty with its events, and one in steady state, both with seed 3."""
    options = {"seed": 3, "replications": 4, "horizon": HORIZONS.get(name, 1440.0)}
    transient = quietly(tq.simulate, scenario=one, warmup=0, **options)
    events = transient.events(1)
    order = events[["event", "customer", "group", "stage", "server"]].to_csv(lineterminator="\n")
    numbers = {"sum of times": float(events["time"].sum())}
    results = {"transient": transient}
    if name in EXAMPLES:
        results["steady"] = quietly(tq.simulate, scenario=one, **options)
    for kind, result in results.items():
        numbers[f"{kind} warmup"] = result.run.warmup
        numbers[f"{kind} low"] = result["time_in_system"].low
        numbers[f"{kind} high"] = result["time_in_system"].high
        numbers |= {f"{kind} {key}": value.value for key, value in result.measures.items()}
    numbers = {key: value for key, value in numbers.items() if value is not None}
    return {"events": hashlib.sha256(order.encode()).hexdigest()[:16], "numbers": numbers}
