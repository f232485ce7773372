"""Short runs of many variants of a scenario, in its plan and on its random numbers."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sim.options import CONFIDENCE, RunOptions
from sim.plan import Plan, pieces
from sim.planning.planner import with_horizon
from sim.running.replication import replicate
from sim.running.watchdog import OutOfTime
from sim.statistics.diagnosis import series_of
from sim.statistics.formulas import formulas
from sim.statistics.percentiles import Percentiles
from sim.statistics.sums import Accumulator, Replication, Sums
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import TooLargeError
from tandemq_core.support.workers import in_order

_FEWEST_STEPS, _RISING = 12, 0.85  # a queue grows if this share of so many steps go up


class Resample(NamedTuple):
    """What one variant gave. A variant that outgrew the simulator's limits has no values."""

    values: dict[str, Floats]  # each is (2, views): two independent halves; the whole, then bins
    ranges: dict[str, tuple[float, float]]  # what each mean can be at least and at most
    growing: tuple[int, ...]  # the stages whose queues have no steady state


def run_variants(
    plan: Plan,
    variants: Iterable[Scenario],
    effort: float,
    options: RunOptions,
    deadline: float = math.inf,
    further: Sequence[str] = (),
) -> Iterator[Resample]:
    """Each gets about `effort` replications of the plan. An unstable one is run like any other.

    `further` percentiles are recorded too.
    """
    each = max(1, math.floor(effort / 2))
    plan = replace(
        _shortened(plan, effort / 2 / each),
        distributions=False,
        observers=(),
        design=None,  # too short to learn coefficients from
        measures=tuple(dict.fromkeys([*plan.measures, *further])),
    )
    with suppress(OutOfTime):
        yield from in_order(
            partial(_resample, plan, each, deadline),
            variants,
            workers=options.workers,
            executor=options.executor,
            processes=plan.engine == "simpy",
        )


def _shortened(plan: Plan, share: float) -> Plan:
    """Only a steady state can be watched for less time, and for no less than its warm-up."""
    if not plan.steady or (plan.binned and not plan.period):
        return plan
    horizon = max(share * (plan.warmup + plan.horizon) - plan.warmup, plan.warmup, plan.horizon / 8)
    if plan.period:
        horizon = plan.period * pieces(horizon, plan.period)
    bins = plan.slots.width if plan.binned else None
    return with_horizon(plan, min(horizon, plan.horizon), bins)


def _resample(plan: Plan, each: int, deadline: float, scenario: Scenario) -> Resample:
    plan = replace(plan, scenario=scenario, workload=Workload.roughly(scenario))
    rules = formulas(scenario, bool(plan.pickup_rule))
    ends = zip(rules.low.tolist(), rules.high.tolist(), strict=True)
    ranges = dict(zip(rules.names, ends, strict=True))
    halves = [Accumulator(1 if plan.percentiles else 0) for _ in range(2)]
    try:
        for index in range(2 * each):
            halves[index % 2].add(replicate(plan, index, deadline))
    except TooLargeError:
        return Resample({}, ranges, (1, 2))
    first, second = (_values(plan, half) for half in halves)
    values = {name: np.array([first[name], second[name]], float) for name in first}
    runs = [group for half in halves for group in half.groups]
    return Resample(values, ranges, _growing(plan, runs) if plan.steady else ())


def _values(plan: Plan, done: Accumulator) -> dict[str, Sequence[float | None]]:
    sums = Sums(*np.sum([group.sums for group in done.groups], axis=0))
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.where(sums.bottom > 0, sums.top / sums.bottom, np.nan)
    values = dict(zip(formulas(plan.scenario, bool(plan.pickup_rule)).names, means.T, strict=True))
    if plan.percentiles:
        percentiles = Percentiles(plan, done)
        views = [percentiles.estimates(CONFIDENCE, view) for view in range(len(means))]
        values |= {name: [view[name].value for view in views] for name in views[0]}
    return values


def _growing(plan: Plan, runs: list[Replication]) -> tuple[int, ...]:
    """By the loads; and where those cannot tell, by a queue that rises step after step."""
    workload = plan.workload
    blocks = plan.scenario.stage(2).buffer is not None  # so a backlog there stands at stage 1
    stages = {1 if blocks else load.stage for load in workload.loads if load.overloaded}
    steps = np.concatenate(np.diff(series_of(runs), axis=1))
    if workload.stability.stable is None and len(steps) >= _FEWEST_STEPS:
        rising = (steps > 0).mean(axis=0) >= _RISING
        stages |= {2 if column else 1 for column in np.flatnonzero(rising)}
    return tuple(stages)
