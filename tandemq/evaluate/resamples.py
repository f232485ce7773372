"""Answering for many variants of one request: its scenario under each resample of its inputs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import sim
from sim import Experiment, Plan, Resample, RunOptions
from tandemq.evaluate import exact
from tandemq.evaluate.requests import Request
from tandemq.evaluate.simulation import options_for
from tandemq.text.values import strict
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.errors import NoAnswerError, TooLargeError, UnstableError
from tandemq_core.support.workers import in_order
from validation import require_steady


def planned(request: Request, scenario: Scenario, options: RunOptions) -> Plan:
    """The plan of a simulation in the request's window."""
    window = request.sampling.window
    assert window
    options = replace(options_for(request, options), horizon=window.horizon)
    return Experiment(scenario, options, window=window).plan


def simulated(
    request: Request,
    plan: Plan,
    variants: Sequence[Scenario],
    effort: float,
    options: RunOptions,
    deadline: float,
) -> Iterator[Resample]:
    """Each variant on about `effort` replications of the plan, until the deadline."""
    percentiles = [name for name in request.measures if percentile_named(name)]
    runs = sim.run_variants(plan, variants, effort, options, deadline, percentiles)
    for resample, variant in zip(runs, variants, strict=False):
        if plan.steady and not resample.growing and _is_unstable(variant, options):
            resample = resample._replace(growing=(1,))
        yield resample


def solved(
    request: Request, variants: Sequence[Scenario], options: RunOptions
) -> Iterator[Resample]:
    """Each variant's exact values of the request's measures."""
    solve = partial(_solution, replace(request, only=not request.bins))
    return in_order(solve, variants, workers=options.workers, executor=options.executor)


def stored(resamples: Sequence[Resample]) -> list[dict[str, Any]]:
    """The resamples as a checkpoint holds them."""
    return [strict(resample._asdict()) for resample in resamples]


def restored(records: Sequence[Mapping[str, Any]]) -> list[Resample]:
    """The resamples that `stored` gave."""
    return [
        Resample(
            {name: np.array(values, float) for name, values in record["values"].items()},
            {name: _range(*ends) for name, ends in record["ranges"].items()},
            tuple(record["growing"]),
        )
        for record in records
    ]


def _range(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _is_unstable(scenario: Scenario, options: RunOptions) -> bool:
    with suppress(UnstableError):
        require_steady(scenario, options)
        return False
    return True


def _solution(request: Request, scenario: Scenario) -> Resample:
    """A chain that outgrows the solver is on the edge of stability, and counts as beyond it."""
    try:
        answer = exact.solved(request, scenario, insist=True, threads=1)
    except (UnstableError, TooLargeError, NoAnswerError):
        return Resample({}, {}, (1, 2))
    views = (answer.point, *answer.bins)
    values = {name: np.array([[view.value(name) for view in views]] * 2) for name in answer.point}
    ranges = {name: declared(name).range for name in values}
    return Resample(values, ranges, ())
