"""The data's error in the choice of a search: how often it stays feasible, and the best."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sim import Resample
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Point
from tandemq.problem.goals import ROUNDING, Goal
from tandemq.results.optimum import Optimum
from tandemq.studies.data_error.inputs import Inputs, fits_in
from tandemq.studies.data_error.intervals import Resampled
from tandemq.studies.data_error.widening import (
    FEWER,
    LAWS_KEPT,
    account,
    resampled_alike,
    widened_point,
)
from tandemq.text.values import described
from tandemq_core.support.arrays import Flags

Best = TypeVar("Best", bound=Optimum)

_RIVALS = 2  # of each kind
_SAFER = (0.04, 0.12, 0.3)  # distances from a key's limit, as shares of it


def tested(evaluator: Evaluator, result: Best, margin: float | None) -> Best:
    """The result, with how its choice fares beside its nearest rivals under each resample."""
    goal, best, choice = result.goal, result.best, result.choice
    if not best:
        return result.with_notes("No point was chosen, so no inputs were resampled.")
    is_real_key = goal.is_key and not result.space.axes[goal.measure].step
    others = _safer(result, best) if is_real_key else _rivals(result, best)
    points = {described(point.set): point for point in (best, *others)}
    sides = {label: result.at(point) for label, point in points.items()}
    if not any(map(fits_in, sides.values())):
        return result.with_notes("The varied keys replace every fit, so nothing was resampled.")
    inputs = Inputs(sides, evaluator.options.seed)
    by_label = resampled_alike(evaluator, inputs, sides, points, FEWER, effort=2)
    resamples = dict(zip(points.values(), by_label.values(), strict=True))
    feasible = {point: _feasible(goal, point, resamples[point]) for point in resamples}
    margin = margin or choice.selection.get("margin") or ROUNDING * abs(goal.score(best))
    stays_best = feasible[best].copy()
    for rival in others:
        lead = np.array(goal.score(rival) - goal.score(best))
        if not goal.is_key:
            theirs, ours = (Resampled.of(resamples[point], goal.measure) for point in (rival, best))
            if paired := choice.behind.get(rival):
                lead = np.array(-(paired.value or 0))
            lead = (theirs - ours if goal.sign > 0 else ours - theirs).around(float(lead))
        stays_best &= ~(feasible[rival] & (lead > (0 if goal.is_key else margin)))
    notes = [] if best.run else [LAWS_KEPT]
    if is_real_key and others:
        shares = (f"{feasible[point].mean():.0%} at {described(point.set)}" for point in others)
        notes.append(f"Further from the limit, the share that is feasible is {', '.join(shares)}.")
    measures = {name: Resampled.of(resamples[best], name) for name in best}
    data_error = replace(
        account(inputs, measures, [resamples[best]], FEWER, goal.measures, notes),
        stays_best=None if is_real_key else float(stays_best.mean()),
        stays_feasible=float(feasible[best].mean()),
        rivals=len(others),
    )
    wider = widened_point(best, resamples[best], result.confidence)
    behind = {wider if point is best else point: gap for point, gap in choice.behind.items()}
    return replace(
        result,
        points=tuple(wider if point is best else point for point in result.points),
        choice=replace(choice, best=wider, behind=behind),
        data_error=data_error,
    )


def _others(result: Optimum, best: Point) -> list[Point]:
    """The best score first. A search may have run one point twice."""
    usable = filter(result.goal.applies_to, result.points)
    distinct = {described(point.set): point for point in usable if point.set != best.set}
    return sorted(distinct.values(), key=result.goal.score, reverse=True)


def _rivals(result: Optimum, best: Point) -> list[Point]:
    """The better points that miss the constraints by least, and the next best that meet them."""
    goal, others = result.goal, _others(result, best)
    better = [
        other for other in others if goal.miss(other) and goal.score(other) > goal.score(best)
    ]
    nearest = sorted(better, key=goal.miss)[:_RIVALS]
    next_best = [] if goal.is_key else [other for other in others if not goal.miss(other)]
    return nearest + next_best[: 2 * _RIVALS - len(nearest)]


def _safer(result: Optimum, best: Point) -> list[Point]:
    """Some feasible points that were tried, on the safe side of a key's limit."""
    goal, limit = result.goal, result.goal.score(best)
    inside = [
        other
        for other in _others(result, best)
        if not goal.miss(other) and goal.score(other) < limit
    ]
    targets = [limit - share * abs(limit) for share in _SAFER] if inside else []
    nearest = (min(inside, key=lambda candidate: abs(goal.score(candidate) - x)) for x in targets)
    return list(dict.fromkeys(nearest))


def _feasible(goal: Goal, point: Point, resamples: Sequence[Resample]) -> Flags:
    feasible = np.array([bool(resample.values) and not resample.growing for resample in resamples])
    for bound in goal.constraints:
        values = Resampled.of(resamples, bound.measure).around(point.value(bound.measure))
        feasible &= bound.sign * (values - bound.edge) >= 0
    return feasible
