"""The points of a sweep or a search: checking them before the work, and gathering them after."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import OUT_OF_TIME, Point, Skipped
from tandemq.evaluate.requests import Answer, Request, Sampling
from tandemq.problem.space import Space
from tandemq.text.values import described
from tandemq_core.scenario.measures import declaration, measures_of, require_measure
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError, TandemqError, WrongKeyError
from tandemq_core.support.spelling import option

Tried = Point | Skipped


def point_requests(
    scenario: Scenario,
    settings: Iterable[Mapping[str, Any]],
    measures: Sequence[str],
    sampling: Sampling,
    first: int = 0,
) -> list[Request]:
    """A request for each setting, named by its number."""
    return [
        Request(scenario, changes, tuple(measures), sampling=sampling, name=str(number))
        for number, changes in enumerate(settings, first)
    ]


def point_of(outcome: Answer | Skipped) -> Tried:
    """What a result keeps of an outcome."""
    return outcome.point if isinstance(outcome, Answer) else outcome


def require_sound(requests: Sequence[Request], space: Space, evaluator: Evaluator) -> None:
    """Refuse at once a misspelt key or measure, which would spoil every point."""
    changes_shape = any(
        key.endswith("kind") or any(isinstance(value, dict | list) for value in axis.values)
        for key, axis in space.axes.items()
    )
    try:
        requests[0].scenario.replace(requests[0].changes)
    except WrongKeyError as error:
        if not changes_shape:
            raise InputError(f"{option('vary')} {error}") from None
    except TandemqError:
        pass  # a fault of this point alone
    _require_measures(requests, evaluator)


def _require_measures(requests: Sequence[Request], evaluator: Evaluator) -> None:
    """Some exist only at some points, as p_short_group does where there is a timer."""
    missing = set(requests[0].measures)
    known: dict[str, None] = {}
    for request in requests:
        if not missing or evaluator.out_of_time:
            return
        if isinstance(scenario := request.changed_scenario(), Scenario):
            known |= dict.fromkeys(measure.name for measure in measures_of(scenario, missing))
            missing -= known.keys()
            if any(declaration(name) is None for name in missing):
                break
    for name in sorted(missing) if known else ():
        require_measure(name, known)


def unreached(request: Request) -> Skipped:
    """The record of a point for which no time was left."""
    return replace(OUT_OF_TIME, set=request.changes)


def gathered(
    tried: Iterable[Tried], evaluator: Evaluator, *, unstable_answers: bool = False
) -> tuple[tuple[Point, ...], tuple[Skipped, ...]]:
    """The points with an answer, and those without. A study with no answer at all is an error.

    Unless `unstable_answers`: to a search, that all is unstable means that nothing is feasible.
    """
    tried = list(tried)
    points = tuple(point for point in tried if isinstance(point, Point))
    skipped = tuple(point for point in tried if isinstance(point, Skipped))
    kinds = {point.kind for point in skipped} - {"impossible"}
    if points or (unstable_answers and kinds == {"unstable"}):
        return points, skipped
    cause = next((point for point in skipped if point.kind != "impossible"), skipped[0])
    if cause.kind == OUT_OF_TIME.kind and evaluator.out_of_time:
        raise cause.error(
            f"The time limit passed before any of the {len(tried):,} points was done."
            f" Raise {option('time_limit')}, or vary fewer values."
        )
    raise cause.error(
        f"No point of the grid has an answer. At {described(cause.set)}: {cause.reason}"
    )
