"""The keys that can be moved, and what moving each does to a measure."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tandemq.evaluate.differences import estimated
from tandemq.evaluate.points import Value
from tandemq.evaluate.requests import Answer
from tandemq.studies.explain.departures import more_departures
from tandemq.studies.explain.steps import Step
from tandemq_core.scenario.arrivals import ArrivalProcess, Trace
from tandemq_core.scenario.contents import Tabulated
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.modes import Switch
from tandemq_core.scenario.tables import Table
from tandemq_core.scenario.workload import Workload

# ln(factor), in steps, at which a key is tried; and the weights of two central differences.
STENCIL = (-2, -1, 1, 2)
_NEAR = np.array([0, -1 / 2, 1 / 2, 0])
_FAR = np.array([-1 / 4, 0, 0, 1 / 4])
STEP = {"exact": 0.001, "simulation": 0.08}
HEADROOM_STEPS = 8  # at least this many steps lie between the load and 1

# Keys that are a rate or a mean by themselves, and those that only together scale a law.
_SINGLE = (
    "rate", "mean", "value", "first", "per_extra", "base", "per_member", "per_size",
    "per_largest", "per_padded", "per_token", "per_context", "max_wait",
)  # fmt: skip
_TOGETHER = {"low": 1, "mode": 1, "high": 1, "means": 1, "values": 1, "S": -1}


class Scale(NamedTuple):
    """A rate or a mean. `changes(factor)` multiplies it."""

    key: str
    changes: Callable[[float], dict[str, Any]]


def steps_of(scenario: Scenario) -> Iterator[Step]:
    """The steps to try. Some may be impossible, as a min_group above max_group is."""
    for number in scenario.stages:
        stage, key = scenario.stage(number), f"stage{number}"
        for place, pool in enumerate(stage.pools, 1):
            own = _by_name(scenario, f"{key}.fleet[{place}]") if stage.fleet else key
            who = f"server in the fleet [{pool.name}]" if stage.fleet else "server"
            if pool.shifts:
                steps = [[start, level + bool(level)] for start, level in pool.shifts.steps]
                shifts = {"period": pool.shifts.period, "steps": steps}
                yield Step(
                    f"{own}.servers", shifts, f"one more {who} in each shift of stage {number}"
                )
            else:
                yield Step(f"{own}.servers", pool.most + 1, f"one more {who} at stage {number}")
        if (places := getattr(stage, "buffer", None)) is not None:
            yield Step(f"{key}.buffer", places + 1, f"one more place at stage {number}")
    yield from _steps_of_modes(scenario)
    if not (second := scenario.stage2):
        return
    for change, word in ((-1, "lower"), (1, "higher")):
        table = [max(size + change, 1) for size in second.thresholds]
        if tuple(table) != second.thresholds and not second.is_continuous:
            least = table if isinstance(second.min_group, tuple) else table[0]
            yield Step("stage2.min_group", least, f"min_group one {word}")
        if second.max_group:
            yield Step("stage2.max_group", second.max_group + change, f"max_group one {word}")
    for name in ("max_size", "memory") if second.is_continuous else ():
        if limit := getattr(second, name):
            yield Step(f"stage2.{name}", 2 * limit, f"twice the {name}")
    if second.max_wait:
        yield Step("stage2.max_wait", second.max_wait / 2, "a timer half as long")
    yield from more_departures(scenario)


def _steps_of_modes(scenario: Scenario) -> Iterator[Step]:
    for place, mode in enumerate(scenario.modes, 1):
        for number in scenario.stages:
            if servers := dict(mode)[f"stage{number}_servers"]:
                key = _by_name(scenario, f"modes[{place}].stage{number}_servers")
                yield Step(key, servers + 1, f"one more server at stage {number} in that mode")
    for name, value in scenario.thresholds or ():
        for change, word in ((-1, "lower"), (1, "higher")):
            yield Step(f"thresholds.{name}", value + change, f"that threshold one {word}")


def scales_of(scenario: Scenario) -> tuple[list[Scale], list[str]]:
    """Each rate and mean; and the keys of the laws and logs that have none to move."""
    scales, fixed = [], []
    for path, table in scenario.tables():
        key = _by_name(scenario, path)
        if (
            not key
            or key.startswith("fits")
            or "shape" in path.split(".")
            or path.endswith((".size", ".output"))
        ):
            continue  # a shape is scaled to its law's mean, and a size is no time
        if in_table := list(_scales(key, table)):
            scales += in_table
        elif isinstance(table, Trace) or (isinstance(table, Duration) and _takes_time(table)):
            fixed.append(key)
    return scales, fixed


def step_size(scenario: Scenario, method: str) -> float:
    """The step of the finite differences: short enough that the measure bends little over them.

    It bends sharply near the capacity of a queue, and within 1 / √c of that of c servers.
    """
    loads = [load.ratio for load in Workload.of(scenario).loads if load.unbounded]
    headroom = max(1 - max(loads, default=0), 1e-6)
    servers = max(map(scenario.most_servers, scenario.stages))
    return min(STEP[method], headroom / HEADROOM_STEPS, 0.25 / math.sqrt(servers))


def elasticity(
    base: Answer, around: Sequence[Answer], name: str, step: float, confidence: float
) -> Value:
    """d ln|measure| / d ln(key), from the measure at the four points of the STENCIL.

    Richardson's extrapolation of two central differences leaves an error of order step⁴. The
    correction that it makes is taken to bound that, and is added to the uncertainty.
    """
    values = np.array([answer.sample(name) for answer in around])
    means = values.mean(axis=1, keepdims=True)
    unmoved = base.sample(name)
    now = unmoved.mean()
    if not now or not np.isfinite([now, *means.ravel()]).all():
        return Value(None)
    weights = (4 * _NEAR - _FAR) / 3 / step
    # Pseudo-values of ln(measure / now), by the delta method; or of the ratio, if it passes 0.
    if (means / now > 0).all():
        changes = np.log(means / now) + values / means - 1
    else:
        changes = (values - means * (unmoved / now - 1)) / now
    noise = float(np.abs(weights) @ [answer.error(name) for answer in around] / abs(now))
    bend = estimated((_NEAR - _FAR) @ changes / 3 / step, 0.0, confidence)
    bias = max(abs(bend.value or 0) - bend.half_width, 0)
    estimate = estimated(weights @ changes, noise + bias, confidence)
    if estimate.error is not None or estimate.low is None or estimate.high is None:
        return estimate
    return Value(estimate.value, estimate.low - bias, estimate.high + bias)


def _scales(key: str, table: Table) -> Iterator[Scale]:
    if isinstance(table, ArrivalProcess) and not isinstance(table, Trace):
        yield Scale(f"{key}.rate", partial(_scaled, {f"{key}.rate": (table.batch_rate, 1)}))
    elif isinstance(table, Tabulated):
        yield Scale(key, lambda factor: {f"{key}.points": table.stretched(factor)["points"]})
    elif isinstance(table, Switch):
        if isinstance(table.after, float) and table.after:
            yield Scale(f"{key}.after", partial(_scaled, {f"{key}.after": (table.after, 1)}))
    else:
        for name in _SINGLE:
            if value := getattr(table, name, None):
                yield Scale(f"{key}.{name}", partial(_scaled, {f"{key}.{name}": (value, 1)}))
        given = {name: getattr(table, name, None) for name in _TOGETHER}
        parts = {
            f"{key}.{name}": (measure, _TOGETHER[name])
            for name, measure in given.items()
            if measure
        }
        if parts:
            yield Scale(key, partial(_scaled, parts))


def _scaled(parts: dict[str, tuple[Any, int]], factor: float) -> dict[str, Any]:
    return {
        key: np.multiply(rates, factor**power).tolist() for key, (rates, power) in parts.items()
    }


def _takes_time(law: Duration) -> bool:
    return 0 < law.expectation < np.inf


def _by_name(scenario: Scenario, path: str) -> str:
    """classes.gold for classes[1], wherever the name can stand in a key."""
    for key, entry in scenario.tables():
        name = dict(entry).get("name") if key.endswith("]") else None
        if name and name.isidentifier() and not key.startswith("environment"):
            path = path.replace(key, f"{key.rpartition('[')[0]}.{name}")
    return path
