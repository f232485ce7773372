"""A search: the best point of a grid, under constraints."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Unpack

from tandemq.api import RunKeywords
from tandemq.display.files import Location
from tandemq.results.grid import require_kind
from tandemq.results.optimum import Choice, Optimum
from tandemq.studies.goals import Goal
from tandemq.studies.paired import unpaired_difference
from tandemq.studies.points import Point
from tandemq.studies.study import Study, study_options
from tandemq.studies.work.workshop import Workshop
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError


def optimize(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any] | str],
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    subject_to: Iterable[str] | str = (),
    margin: float | None = None,
    by: str = "auto",
    checkpoint: Location | None = None,
    plot_kind: str = "auto",
    **options: Unpack[RunKeywords],
) -> Optimum:
    """The point of the grid where one measure is best, subject to bounds such as "p_loss<=0.1".

    Where points are simulated, the choice is within `margin` of the best, at the `confidence`.
    """
    goal = Goal.parse(maximize, minimize, subject_to)
    if options.get("precision") or options.get("measures"):
        raise InputError("A search takes a --margin, and not a --precision or a --measure.")
    if margin is not None and not (isinstance(margin, Real) and 0 < margin < limits.LARGEST):
        raise InputError(f"margin is {shown(margin)}, and must be a number above 0.")
    study = Study.begin(scenario, vary, by, study_options(options), goal.measures)
    require_kind(plot_kind, study.grid)
    bounds = [f"{one} +- {one.tolerance}" for one in goal.constraints]
    asked = {"goal": [goal.superlative, goal.measure], "constraints": bounds, "margin": margin}
    verdict = None
    with Workshop(study, checkpoint, command="optimize", **asked) as shop:
        outcomes = shop.solve()
        if None in outcomes:
            from tandemq.studies.racing import Contest

            verdict = Contest(shop, goal, outcomes).run(margin and float(margin))
    points, skipped = study.finished(outcomes)
    if verdict:
        indices = (index for index, one in enumerate(outcomes) if isinstance(one, Point))
        at = dict(zip(indices, points, strict=True))
        choice = Choice(
            None if verdict.winner is None else at[verdict.winner],
            tuple(at[index] for index in verdict.contenders),
            {at[index]: gap for index, gap in verdict.behind.items()},
            verdict.facts,
            tuple(verdict.doubts),
        )
    else:
        choice = _exact_choice(points, goal, margin or 0.0)
    grid, checked = study.grid, study.options
    return Optimum(scenario, grid, checked, points, skipped, plot_kind, goal, choice).warned()


def _exact_choice(points: Iterable[Point], goal: Goal, margin: float) -> Choice:
    """Contenders are within the margin of the best, or within the solver's own error."""
    feasible = (point for point in points if goal.applies_to(point) and not goal.miss(point))
    if not (ranked := sorted(feasible, key=lambda point: -goal.sign * point.value(goal.measure))):
        return Choice(None, (), {}, {})
    best, behind = ranked[0], {}
    for point in ranked:
        better, worse = (best[goal.measure], point[goal.measure])[:: goal.sign]
        behind[point] = unpaired_difference(better, worse)
    contenders = tuple(point for point in ranked[1:] if (behind[point].value or 0) <= margin)
    return Choice(best, contenders, behind, {})
