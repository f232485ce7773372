"""Answering a request by the solver."""

from collections.abc import Mapping
from contextlib import suppress

import analytic
from tandemq.evaluate import breakdown
from tandemq.evaluate.points import Point
from tandemq.evaluate.requests import Answer, Request
from tandemq_core.scenario.measures import measures_of, needs_tagging, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.errors import NoAnswerError, TooLargeError, UnsupportedError
from tandemq_core.support.estimate import Estimate

LITTLE_WORK = 1e10  # multiplications, for a measure that nobody named
DECLINED = TooLargeError, NoAnswerError, UnsupportedError  # a simulation may still answer


def has_chain(scenario: Scenario) -> bool:
    """Whether the scenario has a Markov chain, of whatever size."""
    return not analytic.obstacles(scenario)


def solved(request: Request, scenario: Scenario, insist: bool, threads: int) -> Answer:
    """The steady state of the request's changed scenario, periodic or not.

    Unless told to `insist`, it raises one of DECLINED where a simulation is far quicker. The means
    of the paper's model are always solved.
    """
    if request.bins:
        return _by_bin(request, scenario, insist, threads)
    is_hard = any(map(needs_tagging, request.measures)) or not scenario.is_paper_model
    solution = analytic.solve(
        scenario,
        measures=_required(request, scenario, insist),
        only=request.only,
        extras=False,
        threads=threads,
        quick=is_hard and not insist,
    )
    point = Point.of("exact", solution.estimates, notes=solution.notes)
    answer = Answer(point)
    return breakdown.of_chain(answer, scenario, request) if request.breakdown else answer


def _required(request: Request, scenario: Scenario, insist: bool) -> list[str]:
    """The measures that the solver must give, or else refuse."""
    known = {measure.name for measure in measures_of(scenario, request.measures)}
    required = list(request.measures)
    if not (insist or request.only or scenario.is_paper_model):
        # A simulation would give these unasked, and a program may be reading them.
        required += sorted(name for name in known if split_class(name).whole != "time_to_done")
    elif "p_done_within" in known - {*required} and not (request.only or scenario.timetables):
        is_cheap = analytic.effort(scenario, ["p_done_within"]).work < LITTLE_WORK
        required += ["p_done_within"] if is_cheap else []
    return [name for name in dict.fromkeys(required) if name in known]


def _by_bin(request: Request, scenario: Scenario, insist: bool, threads: int) -> Answer:
    """The request's measures in each bin; and for the whole period, any others that are cheap."""
    bounds = request.tail_bounds or {}
    solution = analytic.solve(
        scenario,
        bins=request.bins,
        measures=request.measures,
        only=True,
        quick=not insist,
        beyond=bounds,
        threads=threads,
    )
    whole = _with_surrogates(solution.estimates, bounds)
    if not request.only:
        with suppress(*DECLINED):
            whole = analytic.solve(scenario, quick=True, threads=threads).estimates | whole
    bins = [_with_surrogates(part.estimates, bounds) for part in solution.bins]
    return Answer(
        Point.of("exact", whole, notes=solution.notes),
        tuple(Point.of("exact", estimates) for estimates in bins),
    )


def _with_surrogates(
    estimates: Mapping[str, Estimate], bounds: Mapping[str, float]
) -> dict[str, Estimate]:
    """For a bounded percentile, the solver gives the share beyond the bound.

    Its surrogate is the bound, times that share over the share that may lie beyond it.
    """
    surrogates = dict(estimates)
    for name, share in estimates.items():
        if name in bounds and (percentile := percentile_named(name)) and share.value is not None:
            scale = bounds[name] / (1 - percentile.percent / 100)
            surrogates[name] = Estimate(share.value * scale, error=share.half_width * scale)
    return surrogates
