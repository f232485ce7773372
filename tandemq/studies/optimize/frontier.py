"""Two goals: the points that nothing beats on both."""

import math
from collections.abc import Iterable, Sequence

from tandemq.evaluate.points import Point
from tandemq.problem.goals import Goal
from tandemq.problem.space import Position
from tandemq.studies.optimize.epsilon_constraint import EpsilonConstraint
from tandemq.studies.optimize.pattern_search import FIRST_STRIDE, neighbours, sample
from tandemq.studies.optimize.trials import Trials

SAMPLE = 12  # for each axis
FINEST_STRIDE = 1 / 32  # along a real axis
WIDENED = 12  # points of the frontier whose neighbours one wave tries
EXACT_POINTS = 1000
SIMULATED_POINTS = 200
EPSILON_SHARE = 0.8  # of those, at most
TIE = 1e-9  # values that differ by less than this share are equal


def pareto_set(points: Iterable[Point], goals: Sequence[Goal]) -> list[Point]:
    """The undominated ones of the feasible, undoubted points, from the best in the first goal.

    A difference within the solver's own error beats nothing.
    """
    first, second = goals
    sound = [point for point in points if _is_eligible(point, goals) and goals[0].slack(point) >= 0]
    sound.sort(
        key=lambda candidate: (first.score(candidate), second.score(candidate)), reverse=True
    )
    front: list[Point] = []
    for point in sound:
        if front and _beats(front[-1], point, goals):
            continue
        while front and _beats(point, front[-1], goals):
            front.pop()
        front.append(point)
    return front


def not_ruled_out(
    points: Iterable[Point], front: Sequence[Point], goals: Sequence[Goal]
) -> list[Point]:
    """The points off the frontier that may belong to it, as far as their intervals tell."""
    on_it = set(front)
    sure = [member for member in front if _verdicts(member, goals) <= {True}]
    return [
        point
        for point in points
        if point not in on_it and _is_eligible(point, goals)
        if False not in _verdicts(point, goals)
        if not any(_surely_beats(member, point, goals) for member in sure)
    ]


def is_sure(point: Point, rivals: Iterable[Point], goals: Sequence[Goal]) -> bool:
    """Whether the point is feasible and undominated, wherever the truth lies in the intervals."""
    noisy = (
        rival
        for rival in rivals
        if rival is not point and "simulation" in (rival.method, point.method)
    )
    return _verdicts(point, goals) <= {True} and all(
        any(goal.scores(point)[0] > goal.scores(other)[1] for goal in goals) for other in noisy
    )


def explore(trials: Trials, goals: Sequence[Goal]) -> None:
    """Try an even sample, each goal's best, and the frontier's neighbours at shorter strides."""
    axes = list(trials.space.axes.values())
    free = [index for index, axis in enumerate(axes) if axis.size > 1]
    finest = min(0.5 / axes[i].size if axes[i].step else FINEST_STRIDE for i in free)
    trials.evaluate([trials.start, *sample(axes, SAMPLE * len(free))])
    most = SIMULATED_POINTS if trials.simulates else EXACT_POINTS
    EpsilonConstraint(trials, goals, int(EPSILON_SHARE * most)).run(trials.start)
    stride = FIRST_STRIDE
    while len(trials.outcomes) < most:
        around = (
            [
                neighbour
                for neighbour in neighbours(axes, position, free, stride)
                if neighbour not in trials.outcomes
            ]
            for position in _promising(trials, goals)
        )
        fresh = [positions for positions in around if positions]
        spaced = fresh[:: math.ceil(len(fresh) / WIDENED) or 1]
        trials.evaluate([position for positions in spaced for position in positions])
        if stride > finest:
            stride /= 2
        elif not fresh or _is_dense(trials, goals):
            return


def _promising(trials: Trials, goals: Sequence[Goal]) -> list[Position]:
    """The frontier so far; or the nearest miss, while nothing is feasible."""
    positions = trials.points()
    if front := pareto_set(positions, goals):
        return [positions[point] for point in front]
    nearest = sorted(positions, key=lambda point: goals[0].slack(point))[-1:]
    return [positions[point] for point in nearest]


def _is_dense(trials: Trials, goals: Sequence[Goal]) -> bool:
    """A frontier along a real key has no last point."""
    axes = trials.space.axes.values()
    enough = sum(axis.size > 1 for axis in axes) / FINEST_STRIDE
    return math.isinf(trials.space.size) and len(_promising(trials, goals)) > enough


def _is_eligible(point: Point, goals: Sequence[Goal]) -> bool:
    return all(goal.applies_to(point) for goal in goals)


def _verdicts(point: Point, goals: Sequence[Goal]) -> set[bool | None]:
    return {constraint.verdict(point[constraint.measure]) for constraint in goals[0].constraints}


def _beats(winner: Point, other: Point, goals: Sequence[Goal]) -> bool:
    leads = []
    for goal in goals:
        lead = goal.score(winner) - goal.score(other)
        errors = sum(goal.estimate(point).error or 0 for point in (winner, other))
        leads.append(lead if abs(lead) > errors + TIE * abs(goal.score(winner)) else 0)
    return min(leads) >= 0 and max(leads) > 0


def _surely_beats(point: Point, other: Point, goals: Sequence[Goal]) -> bool:
    if point.method == other.method == "exact":
        return _beats(point, other, goals)
    return all(goal.scores(point)[0] >= goal.scores(other)[1] for goal in goals)
