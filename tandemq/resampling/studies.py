"""The data's error in a comparison, and in the choice of a search."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from sim import Experiment, Outcome, Window
from tandemq.resampling.inputs import RESAMPLES, Inputs, fits_in
from tandemq.resampling.intervals import Resampled
from tandemq.resampling.runs import EFFORT, Resampling, require_enough
from tandemq.results.data_error import InputUncertainty
from tandemq.results.measures import declared
from tandemq.results.optimum import Optimum
from tandemq.studies.exactness import solved
from tandemq.studies.goals import ROUNDING, Goal
from tandemq.studies.points import Point, Value, described
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Flags
from tandemq_core.support.errors import NoAnswerError, TooLargeError, UnstableError
from tandemq_core.support.progress import report
from tandemq_core.support.workers import in_order

Differences = dict[str, dict[str, Value]]
Best = TypeVar("Best", bound=Optimum)

_FEWER = RESAMPLES // 2  # where each is solved, and in a search
_RIVALS = 2  # of each kind
_SAFER = (0.04, 0.12, 0.3)  # distances from a key's limit, as shares of it
_RANGES = {"probability": (0.0, 1.0), "money": (-math.inf, math.inf)}
_LAWS_KEPT = (
    "For the solver, each law keeps its shape, and only its mean is resampled. A simulation"
    " resamples its variability too."
)


def compared(
    resampling: Resampling,
    sides: Mapping[str, Scenario],
    points: Mapping[str, Point],
    differences: Differences,
) -> tuple[dict[str, Point], Differences, InputUncertainty]:
    """A fit that two scenarios share is resampled alike in both."""
    inputs = Inputs(sides, resampling.options.seed)
    base, second = list(sides)[:2]
    run = points[base].run
    count = RESAMPLES if run else _FEWER
    effort = EFFORT * run["replications"] / count if run else 0
    outcomes = _outcomes(resampling, inputs, sides, points, count, effort)

    def gap(label: str, name: str) -> Resampled:
        return Resampled.of(outcomes[label], name) - Resampled.of(outcomes[base], name)

    wider = {
        label: {name: gap(label, name).widened(x, resampling.confidence) for name, x in own.items()}
        for label, own in differences.items()
    }
    gaps = {name: gap(second, name) for name in differences[second]}
    account = resampling.account(
        inputs, gaps, outcomes.values(), count, [] if run else [_LAWS_KEPT]
    )
    return {at: _widened(resampling, x, outcomes[at]) for at, x in points.items()}, wider, account


def tested(resampling: Resampling, result: Best, margin: float | None) -> Best:
    """The result, with how its choice fares beside its nearest rivals under each resample."""
    goal, best, choice = result.goal, result.best, result.choice
    if not best:
        return _with_notes(result, "No point was chosen, so no inputs were resampled.")
    on_a_scale = goal.is_key and not result.space.axes[goal.measure].step
    others = _safer(result, best) if on_a_scale else _rivals(result, best)
    points = {described(point.set): point for point in (best, *others)}
    sides = {label: result.scenario.replace(point.set) for label, point in points.items()}
    if not any(map(fits_in, sides.values())):
        return _with_notes(result, "The varied keys replace every fit, so nothing was resampled.")
    inputs = Inputs(sides, resampling.options.seed)
    outcomes = _outcomes(resampling, inputs, sides, points, _FEWER, effort=2)
    own = dict(zip(points.values(), outcomes.values(), strict=True))
    feasible = {point: _feasible(goal, point, own[point]) for point in own}
    margin = margin or choice.selection.get("margin") or ROUNDING * abs(goal.score(best))
    unbeaten = feasible[best].copy()
    for rival in others:
        lead = np.array(goal.score(rival) - goal.score(best))
        if not goal.is_key:
            theirs, ours = (Resampled.of(own[one], goal.measure) for one in (rival, best))
            if paired := choice.behind.get(rival):
                lead = np.array(-(paired.value or 0))
            lead = (theirs - ours if goal.sign > 0 else ours - theirs).around(float(lead))
        unbeaten &= ~(feasible[rival] & (lead > (0 if goal.is_key else margin)))
    notes = [] if best.run else [_LAWS_KEPT]
    if on_a_scale and others:
        shares = (f"{feasible[one].mean():.0%} at {described(one.set)}" for one in others)
        notes.append(f"Further from the limit, the share that is feasible is {', '.join(shares)}.")
    measures = {name: Resampled.of(own[best], name) for name in best}
    account = replace(
        resampling.account(inputs, measures, [own[best]], _FEWER, notes),
        asked=tuple(goal.measures),
        stays_best=None if on_a_scale else float(unbeaten.mean()),
        stays_feasible=float(feasible[best].mean()),
        rivals=len(others),
    )
    wider = _widened(resampling, best, own[best])
    behind = {wider if point is best else point: gap for point, gap in choice.behind.items()}
    return replace(
        result,
        points=tuple(wider if point is best else point for point in result.points),
        choice=replace(choice, best=wider, behind=behind),
        data_error=account,
    )


def _with_notes(result: Best, *notes: str) -> Best:
    return replace(result, choice=replace(result.choice, notes=(*result.choice.notes, *notes)))


def _others(result: Optimum, best: Point) -> list[Point]:
    """The best score first. A search may have run one point twice."""
    usable = filter(result.goal.applies_to, result.points)
    distinct = {described(point.set): point for point in usable if point.set != best.set}
    return sorted(distinct.values(), key=result.goal.score, reverse=True)


def _rivals(result: Optimum, best: Point) -> list[Point]:
    """The better points that miss the constraints by least, and the next best that meet them."""
    goal, others = result.goal, _others(result, best)
    better = [one for one in others if goal.miss(one) and goal.score(one) > goal.score(best)]
    nearest = sorted(better, key=goal.miss)[:_RIVALS]
    next_best = [] if goal.is_key else [one for one in others if not goal.miss(one)]
    return nearest + next_best[: 2 * _RIVALS - len(nearest)]


def _safer(result: Optimum, best: Point) -> list[Point]:
    """Some feasible points that were tried, on the safe side of a key's limit."""
    goal, limit = result.goal, result.goal.score(best)
    inside = [
        one for one in _others(result, best) if not goal.miss(one) and goal.score(one) < limit
    ]
    targets = [limit - share * abs(limit) for share in _SAFER] if inside else []
    nearest = (min(inside, key=lambda one: abs(goal.score(one) - x)) for x in targets)
    return list(dict.fromkeys(nearest))


def _feasible(goal: Goal, point: Point, outcomes: Sequence[Outcome]) -> Flags:
    feasible = np.array([bool(one.values) and not one.growing for one in outcomes])
    for bound in goal.constraints:
        values = Resampled.of(outcomes, bound.measure).around(point.value(bound.measure))
        feasible &= bound.sign * (values - bound.edge) >= 0
    return feasible


def _widened(resampling: Resampling, point: Point, outcomes: Sequence[Outcome]) -> Point:
    wider = resampling.widened(point.measures, outcomes).values()
    return replace(point, numbers=np.array([one[:3] for one in wider], float))


def _outcomes(
    resampling: Resampling,
    inputs: Inputs,
    sides: Mapping[str, Scenario],
    points: Mapping[str, Point],
    count: int,
    effort: float,
) -> dict[str, list[Outcome]]:
    """Each point's resamples, answered as the point was; as many as all had the time for."""
    keep_laws = not all(point.run for point in points.values())
    found = {}
    for done, (label, point) in enumerate(points.items()):
        variants = inputs.resampled(label, keep_laws)[:count]
        part = (done, len(points))
        if run := point.run:
            options = replace(resampling.options, horizon=run["horizon"])
            window = Window(run["warmup"], run["horizon"])
            plan = Experiment(sides[label], options, window=window).plan
            found[label] = resampling.simulated(plan, variants, effort, part)
        else:
            found[label] = _solved(resampling, variants, point.names, part)
    count = min(map(len, found.values()))
    return {label: outcomes[:count] for label, outcomes in found.items()}


def _solved(
    resampling: Resampling,
    variants: Sequence[Scenario],
    names: Sequence[str],
    part: tuple[int, int],
) -> list[Outcome]:
    options, deadline = resampling.options, resampling.deadline_of(part)
    found: list[Outcome] = []
    solve = partial(_solution, names)
    for one in in_order(solve, variants, workers=options.workers, executor=options.executor):
        found.append(one)
        report("Resampling the inputs", part[0] + len(found) / len(variants), part[1])
        if time.time() > deadline:
            break
    require_enough(len(found))
    return found


def _solution(names: Sequence[str], scenario: Scenario) -> Outcome:
    """A chain that outgrows the solver is on the edge of stability, and counts as beyond it."""
    try:
        point = solved(scenario, "exact", names, only=True)
    except (UnstableError, TooLargeError, NoAnswerError):
        return Outcome({}, {}, (1, 2))
    values = {name: np.full((2, 1), point.value(name)) for name in names}
    ranges = {name: _RANGES.get(declared(name).unit, (0.0, math.inf)) for name in names}
    return Outcome(values, ranges, ())
