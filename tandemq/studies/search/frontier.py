"""Two goals: the points that nothing beats on both."""

import math
from collections.abc import Iterable, Sequence

from tandemq.studies.goals import Goal
from tandemq.studies.points import Point
from tandemq.studies.search.anchors import Anchors
from tandemq.studies.search.climbing import FIRST_STRIDE, neighbours, sample
from tandemq.studies.search.space import Place
from tandemq.studies.search.trials import Trials, room

SAMPLE = 12  # for each axis
FINEST_STRIDE = 1 / 32  # along a real axis
WIDENED = 12  # points of the frontier whose neighbours one wave tries
EXACT_POINTS = 1000
SIMULATED_POINTS = 200
ANCHORS_SHARE = 0.8  # of those, at most
TIE = 1e-9  # values that differ by less than this share are equal


def unbeaten(points: Iterable[Point], goals: Sequence[Goal]) -> list[Point]:
    """Of the feasible points with no doubt, from the best in the first goal to that in the second.

    A difference within the solver's own error beats nothing.
    """
    first, second = goals
    sound = [
        one for one in points if _is_eligible(one, goals) and room(one, first.constraints) >= 0
    ]
    sound.sort(key=lambda one: (first.score(one), second.score(one)), reverse=True)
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
    sure = [one for one in front if _verdicts(one, goals) <= {True}]
    return [
        point
        for point in points
        if point not in on_it and _is_eligible(point, goals)
        if False not in _verdicts(point, goals)
        if not any(_surely_beats(one, point, goals) for one in sure)
    ]


def is_sure(point: Point, rivals: Iterable[Point], goals: Sequence[Goal]) -> bool:
    """Whether the point is feasible and unbeaten, wherever the truth lies in the intervals."""
    noisy = (
        one for one in rivals if one is not point and "simulation" in (one.method, point.method)
    )
    return _verdicts(point, goals) <= {True} and all(
        any(goal.scores(point)[0] > goal.scores(one)[1] for goal in goals) for one in noisy
    )


def explore(trials: Trials, goals: Sequence[Goal], guess: Place) -> None:
    """Try an even sample, the anchors, and the frontier's neighbours at ever shorter strides."""
    axes = list(trials.space.axes.values())
    free = [index for index, axis in enumerate(axes) if axis.size > 1]
    finest = min(0.5 / axes[i].size if axes[i].step else FINEST_STRIDE for i in free)
    trials.look([guess, *sample(axes, SAMPLE * len(free))])
    most = SIMULATED_POINTS if trials.simulates else EXACT_POINTS
    Anchors(trials, goals, int(ANCHORS_SHARE * most)).run(guess)
    stride = FIRST_STRIDE
    while len(trials.outcomes) < most:
        around = (
            [one for one in neighbours(axes, place, free, stride) if one not in trials.outcomes]
            for place in _promising(trials, goals)
        )
        fresh = [places for places in around if places]
        spaced = fresh[:: math.ceil(len(fresh) / WIDENED) or 1]
        trials.look([place for places in spaced for place in places])
        if stride > finest:
            stride /= 2
        elif not fresh or _is_dense(trials, goals):
            return


def _promising(trials: Trials, goals: Sequence[Goal]) -> list[Place]:
    """The frontier so far; or the nearest miss, while nothing is feasible."""
    places = trials.points()
    if front := unbeaten(places, goals):
        return [places[point] for point in front]
    nearest = sorted(places, key=lambda point: room(point, goals[0].constraints))[-1:]
    return [places[point] for point in nearest]


def _is_dense(trials: Trials, goals: Sequence[Goal]) -> bool:
    """A frontier along a real key has no last point."""
    axes = trials.space.axes.values()
    enough = sum(axis.size > 1 for axis in axes) / FINEST_STRIDE
    return math.isinf(trials.space.size) and len(_promising(trials, goals)) > enough


def _is_eligible(point: Point, goals: Sequence[Goal]) -> bool:
    return all(goal.applies_to(point) for goal in goals)


def _verdicts(point: Point, goals: Sequence[Goal]) -> set[bool | None]:
    return {one.verdict(point[one.measure]) for one in goals[0].constraints}


def _beats(one: Point, other: Point, goals: Sequence[Goal]) -> bool:
    leads = []
    for goal in goals:
        lead = goal.score(one) - goal.score(other)
        errors = sum(goal.estimate(point).error or 0 for point in (one, other))
        leads.append(lead if abs(lead) > errors + TIE * abs(goal.score(one)) else 0)
    return min(leads) >= 0 and max(leads) > 0


def _surely_beats(one: Point, other: Point, goals: Sequence[Goal]) -> bool:
    if one.method == other.method == "exact":
        return _beats(one, other, goals)
    return all(goal.scores(one)[0] >= goal.scores(other)[1] for goal in goals)
