"""How one staffing plan fares in its periodic steady state, interval by interval."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sim import CONFIDENCE, REPLICATIONS, Experiment, RunOptions, Window
from tandemq.studies.exactness import solved
from tandemq.studies.points import Point
from tandemq.studies.staffing.rota import Rota, Staffing
from tandemq.studies.study import OUT_OF_TIME, Outcome
from tandemq.studies.work.runner import unless_declined
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import NoAnswerError
from validation import require_steady

WARMUP_SHARE = 0.05  # of the horizon
WARMUP_JOBS = 20  # and at least this many service times


class Evaluation(NamedTuple):
    """The measures of the whole period, and those of each interval."""

    whole: Point
    intervals: tuple[Point, ...]

    def stored(self) -> list[dict[str, Any]]:
        return [point.to_dict() for point in (self.whole, *self.intervals)]

    @classmethod
    def restored(cls, stored: list[dict[str, Any]]) -> Self:
        whole, *intervals = map(Point.restored, stored)
        return cls(whole, tuple(intervals))


class Effort(NamedTuple):
    """How a plan is to be evaluated. `measures` are those to keep for each interval."""

    by: str
    options: RunOptions
    customers: float
    measures: tuple[str, ...]
    deadline: float


def evaluate(
    bare: Scenario, rota: Rota, staffing: Staffing, effort: Effort
) -> Evaluation | Outcome:
    """Exactly where the solver can, which is without a period. Otherwise by simulation."""
    scenario = bare.replace({rota.key: rota.setting(staffing)})
    solvable = effort.by != "simulation" and not rota.period
    if solvable and (
        exact := unless_declined(
            lambda: solved(scenario, effort.by, effort.measures, 1), effort.by, effort.deadline
        )
    ):
        return Evaluation(exact, (exact,)) if isinstance(exact, Point) else exact
    return _simulated(scenario, rota, effort)


def _simulated(scenario: Scenario, rota: Rota, effort: Effort) -> Evaluation:
    """All plans with one seed and one effort see the same customers."""
    options = effort.options
    require_steady(scenario, options)
    count = options.replications or REPLICATIONS
    horizon = effort.customers / count / rota.workload.arrival_rate
    horizon = min(horizon, options.horizon or math.inf)
    warmup = options.warmup
    if warmup == "auto":
        warmup = max(WARMUP_SHARE * horizon, WARMUP_JOBS * rota.job_time(rota.least_group))
    if rota.period:
        warmup, horizon = (rota.period * math.ceil(at / rota.period) for at in (warmup, horizon))
    bins = rota.width if rota.period else None
    options = replace(options, bins=bins, warmup=warmup, horizon=horizon, time_limit=None)
    experiment = Experiment(scenario, options, window=Window(warmup, horizon))
    if len(list(experiment.run(range(count), effort.deadline))) < count:
        raise NoAnswerError(OUT_OF_TIME.reason)
    result = experiment.summary(options.confidence or CONFIDENCE)
    whole = Point.simulated(result)
    names = effort.measures
    rows = ([one.estimates[name][:3] for name in names] for one in result.bins)
    intervals = tuple(Point("simulation", names, np.array(row, float)) for row in rows)
    return Evaluation(whole, intervals or (whole,))
