"""The work of a simulated search: some replications of one point, as a checkpoint keeps them."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sim import CONFIDENCE, Experiment, RunOptions, Window
from tandemq.results.result import strict
from tandemq.studies.points import Point, Value
from tandemq.studies.screening import GLANCES
from tandemq.studies.selection import CUSTOMERS, first_stage
from tandemq.studies.study import OUT_OF_TIME
from tandemq.studies.work.runner import Codec
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError
from validation import require_steady

Slopes = dict[str, Floats]


class Batch(NamedTuple):
    """Some replications of one point. Only a batch that starts at the first is summed up.

    A glance is summed up too, and has two rows: a lower and an upper bound for each measure.
    """

    values: Floats  # a row a replication, and a column for each measure of the goal
    customers: int
    point: Point | None = None
    window: Window | None = None
    rare: tuple[str, ...] = ()
    plain: Floats | None = None  # the objective without control variates, if they changed it
    slopes: Slopes | None = None  # of the first batch's control variates, for the later ones

    @property
    def is_glance(self) -> bool:
        return len(self.values) == 2

    def stored(self) -> dict[str, Any]:
        return dict(strict(self._asdict()))

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> "Batch":
        point, window, plain = stored["point"], stored["window"], stored.get("plain")
        return Batch(
            np.array(stored["values"], float),
            stored["customers"],
            point and Point.restored(point),
            window and Window(*window),
            tuple(stored["rare"]),
            plain and np.array(plain, float),
            {name: np.array(one, float) for name, one in (stored.get("slopes") or {}).items()},
        )


BATCHES = Codec(Batch.stored, Batch.restored)


def batch_of(
    scenario: Scenario,
    options: RunOptions,
    window: Window | None,
    span: range,
    slopes: Slopes | None,
    measures: list[str],
    deadline: float,
) -> Batch:
    """Later batches borrow the first one's `slopes`, so that all have about one variance."""
    if span.start == 0:
        require_steady(scenario, options)
    size = first_stage(options)
    planned = partial(Experiment, scenario, options, CUSTOMERS, apart=size)
    batch = _observed(planned(window), span, options, measures, deadline, slopes)
    if window and batch.point and batch.point.doubts and len(span) == size:
        own = planned()  # it may need a longer window
        if own.window != window or not own.settled:
            return _observed(own, span, options, measures, deadline)
    return batch


def _observed(
    experiment: Experiment,
    span: range,
    options: RunOptions,
    measures: list[str],
    deadline: float,
    slopes: Slopes | None = None,
) -> Batch:
    _run(experiment, span, deadline)
    found, size = experiment.pseudo_values(slopes), first_stage(options)
    if slopes is None:
        slopes = {name: one for name, one in experiment.slopes.items() if name in measures}
    # A longer span only sums a point up, and has its replications in groups.
    missing = np.full(len(span), math.nan)
    values = np.column_stack([found.get(name, missing)[:size] for name in measures])
    plain = experiment.pseudo_values({})[measures[0]][:size] if measures[0] in slopes else None
    if span.start:
        return Batch(values, experiment.customers, plain=plain)
    result = experiment.summary(options.confidence or CONFIDENCE)
    rare = tuple(name for name, estimate in result.estimates.items() if estimate.basis == "rare")
    point = Point.simulated(result)
    return Batch(values, experiment.customers, point, experiment.window, rare, plain, slopes)


def glance_at(
    scenario: Scenario,
    options: RunOptions,
    window: Window | None,
    number: int,
    risk: float,
    measures: list[str],
    deadline: float,
) -> Batch:
    """A doubted glance bounds nothing. A point that does not settle gets its first batch."""
    require_steady(scenario, options)
    experiment = Experiment(scenario, options, CUSTOMERS, window, apart=first_stage(options))
    if not experiment.settled:
        return _observed(experiment, range(first_stage(options)), options, measures, deadline)
    replications, share = GLANCES[number]
    window = experiment.window
    experiment.shorten(share)
    # Past the race's own random numbers, and those of earlier glances.
    start = limits.SELECTION_REPLICATIONS + sum(count for count, _ in GLANCES[:number])
    _run(experiment, range(start, start + replications), deadline)
    point = Point.simulated(experiment.summary(options.confidence or CONFIDENCE))
    found = {} if point.doubts else experiment.estimates(1 - 2 * risk)
    bounds = [found.get(name, Value(None)) for name in measures]
    values = np.array([(one.low, one.high) for one in bounds], float).T
    return Batch(values, experiment.customers, point, window)


def _run(experiment: Experiment, span: range, deadline: float) -> None:
    if len(list(experiment.run(span, deadline))) < len(span):
        raise NoAnswerError(OUT_OF_TIME.reason)
