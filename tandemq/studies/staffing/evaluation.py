"""How one staffing plan fares in its periodic steady state, interval by interval."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

import analytic
from sim import CONFIDENCE, REPLICATIONS, Experiment, RunOptions, Window
from tandemq.studies.exactness import DECLINED, solved
from tandemq.studies.points import Point, Skipped
from tandemq.studies.staffing.rota import Rota, Staffing
from tandemq.studies.study import OUT_OF_TIME
from tandemq.studies.work.runner import unless_declined
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import percentile_named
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
    """How a plan is to be simulated. `measures` are those to keep for each interval."""

    options: RunOptions
    customers: float
    measures: tuple[str, ...]
    deadline: float


class Question(NamedTuple):
    """What the solver is asked of a plan. `measures` are those to keep for each interval.

    A percentile in `beyond` gets a stand-in, which is cheap and lies on the same side of that
    bound. With `complete`, the whole period has every other measure too.
    """

    by: str
    measures: tuple[str, ...]
    deadline: float
    beyond: Mapping[str, float]
    complete: bool = False
    threads: int = 1


def solution(
    bare: Scenario, rota: Rota, staffing: Staffing, question: Question
) -> Evaluation | Skipped:
    scenario = bare.replace({rota.key: rota.setting(staffing)})
    solve = partial(_periodic, rota.width) if rota.period else _steady
    found = unless_declined(partial(solve, scenario, question), "exact", question.deadline)
    assert found
    return found


def _steady(scenario: Scenario, question: Question) -> Evaluation:
    by, measures, *_, complete, threads = question
    point = solved(scenario, by, measures, threads, only=not complete)
    return Evaluation(point, (point,))


def _periodic(width: float, scenario: Scenario, question: Question) -> Evaluation:
    by, measures, _, beyond, complete, threads = question
    solve = partial(analytic.solve_in_time, scenario, threads=threads)
    found = solve(None, width, measures, only=True, quick=by == "auto", beyond=beyond)
    whole, *intervals = (_point(one, beyond) for one in (found, *found.bins))
    notes = found.notes
    if complete:
        with suppress(*DECLINED):  # the plan does not rest on these
            others = solve(quick=True)
            rows = {
                name: row
                for point in (Point.solved(others), whole)
                for name, row in zip(point.names, point.numbers, strict=True)
            }
            whole = Point("exact", tuple(rows), np.array(list(rows.values())))
    return Evaluation(replace(whole, notes=notes), tuple(intervals))


def _point(found: analytic.Bin, beyond: Mapping[str, float]) -> Point:
    """A stand-in is the bound, times the share beyond it over the share that may be."""
    rows = np.array([(one.value, one.error) for one in found.estimates.values()], float)
    for name, row in zip(found.measures, rows, strict=True):
        if name in beyond and (percentile := percentile_named(name)):
            row *= beyond[name] / (1 - percentile.percent / 100)
    return Point("exact", tuple(found.measures), rows)


def simulation(bare: Scenario, rota: Rota, staffing: Staffing, effort: Effort) -> Evaluation:
    """All plans with one seed and one effort see the same customers."""
    scenario = bare.replace({rota.key: rota.setting(staffing)})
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
