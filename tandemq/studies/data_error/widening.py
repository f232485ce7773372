"""Resampling the inputs of an answered point, and the account that a result gives of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sim import CONFIDENCE, Resample, Window
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Point
from tandemq.evaluate.requests import Request, Sampling
from tandemq.results.data_error import InputUncertainty
from tandemq.studies.data_error.inputs import RESAMPLES, Inputs
from tandemq.studies.data_error.intervals import Resampled
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

E = TypeVar("E", bound=Estimate)

EFFORT = 5  # plain runs, for all the resamples together
FEWER = RESAMPLES // 2  # resamples, where each is solved, and in a search
FEWEST = 40
LAWS_KEPT = (
    "For the solver, each law keeps its shape, and only its mean is resampled. A simulation"
    " resamples its variability too."
)


def request_like(point: Point, scenario: Scenario) -> Request:
    """A request for the point's measures, by the method and in the window that it had."""
    window = Window(point.run["warmup"], point.run["horizon"]) if point.run else None
    return Request(scenario, {}, point.names, point.method, Sampling(window=window))


def usual_size(point: Point) -> tuple[int, float]:
    """How many resamples a point gets, and how many of its replications each is worth."""
    if not point.run:
        return FEWER, 0.0
    return RESAMPLES, EFFORT * point.run["replications"] / RESAMPLES


def resampled_alike(
    evaluator: Evaluator,
    inputs: Inputs,
    sides: Mapping[str, Scenario],
    points: Mapping[str, Point],
    count: int,
    effort: float,
) -> dict[str, list[Resample]]:
    """The same resamples of each labelled point: as many as all had the time for."""
    keep_laws = not all(point.run for point in points.values())
    resamples = {}
    for done, (label, point) in enumerate(points.items()):
        variants = inputs.resampled(label, keep_laws)[:count]
        request = request_like(point, sides[label])
        resamples[label] = enough(
            evaluator.resample(request, variants, effort, (done, len(points)))
        )
    count = min(map(len, resamples.values()))
    return {label: finished[:count] for label, finished in resamples.items()}


def enough(resamples: list[Resample]) -> list[Resample]:
    """The resamples, unless the time limit left too few."""
    if len(resamples) < FEWEST:
        raise NoAnswerError(
            f"Only {len(resamples)} resamples ended within the time limit, and {FEWEST} are needed."
            f" Raise {option('time_limit')}, or leave out {option('data_error', True)}."
        )
    return resamples


def widened(
    plain: Mapping[str, E], resamples: Sequence[Resample], confidence: float | None, view: int = 0
) -> dict[str, E]:
    """The estimates, with the data's error in their intervals. A `view` from 1 is a bin."""
    return {
        name: Resampled.of(resamples, name, view).widened(estimate, confidence or CONFIDENCE)
        for name, estimate in plain.items()
    }


def widened_point(
    point: Point, resamples: Sequence[Resample], confidence: float | None, view: int = 0
) -> Point:
    """The same for all the measures of a point."""
    wider = widened(point.measures, resamples, confidence, view).values()
    return replace(point, numbers=np.array([estimate[:3] for estimate in wider], float))


def account(
    inputs: Inputs,
    measures: Mapping[str, Resampled],
    resamples: Iterable[Sequence[Resample]],
    wanted: int,
    asked: Iterable[str],
    notes: Iterable[str] = (),
) -> InputUncertainty:
    """What a result says of the resampling.

    The inputs' shares are told for the `measures`, of which the user `asked` for some. The
    `resamples` are by scenario, and `wanted` is how many each should have.
    """
    shares = {
        name: dict(zip(inputs.names, parts.round(3).tolist(), strict=True))
        for name, values in measures.items()
        if (parts := values.shares(inputs.scores)) is not None
    }
    rows = list(zip(*resamples, strict=True))
    notes = [*inputs.notes(), *notes]
    if len(rows) < wanted:
        notes.append(f"The time limit cut the resamples to {len(rows)}.")
    return InputUncertainty(
        inputs=tuple(inputs.names),
        resamples=len(rows),
        unstable=sum(any(resample.growing for resample in row) for row in rows),
        shares=shares,
        asked=tuple(asked),
        remarks=tuple(notes),
        doubts=tuple(inputs.doubts()),
    )
