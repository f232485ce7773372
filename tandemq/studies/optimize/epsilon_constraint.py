"""The main points of a frontier: the best in each goal, and at each value of a key.

A step along a frontier often moves two keys at once, as one more server and the load that it lets
in. So one goal is held, and the other keys are tuned for the other: the epsilon-constraint method.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from tandemq.problem.goals import Goal
from tandemq.problem.space import Axis, Position
from tandemq.studies.optimize.pattern_search import Budget, PatternSearch
from tandemq.studies.optimize.trials import Trials

FIRST_LEVELS = 9  # of a key that is a goal
CLOSEST_LEVELS = 1 / 12  # of a real range: a narrower gap is not halved
SOLVING = Budget(listed=24, sample=3, starts=1, finest=1e-4, points=150)
SIMULATING = Budget(listed=8, sample=2, starts=1, finest=1 / 64, points=30)


class EpsilonConstraint:
    """Tries those points. No tuning begins once `most` have been tried."""

    def __init__(self, trials: Trials, goals: Sequence[Goal], most: int) -> None:
        self.trials = trials
        self.goals = goals
        self.most = most
        self.axes = trials.space.axes

    def run(self, guess: Position) -> None:
        """Tune for each goal alone, and then along a key that is a goal."""
        for goal in self.goals:
            self._tuned(self.axes, goal, guess)
        keys = [goal for goal in self.goals if goal.is_key]
        if keys:
            held = min(keys, key=lambda goal: self.axes[goal.measure].size)
            other = next(goal for goal in self.goals if goal is not held)
            self._along(held.measure, other, guess)

    def _along(self, key: str, goal: Goal, guess: Position) -> None:
        """Tune at a few values of the key, and then between the two that differ most."""
        axis, column = self.axes[key], list(self.axes).index(key)
        best: dict[float, Position] = {}
        scores: dict[float, float] = {}  # of the levels that are feasible
        waiting = axis.spread(FIRST_LEVELS)
        while waiting and len(self.trials.outcomes) < self.most:
            level = waiting.pop()
            near = best[min(best, key=lambda tried: abs(tried - level))] if best else guess
            start = (*near[:column], level, *near[column + 1 :])
            best[level] = self._tuned(self.axes | {key: axis.within(level, level)}, goal, start)
            ((slack, score),) = self._merits([best[level]], goal)
            if slack == 0:
                scores[level] = score
            waiting = waiting or _next_levels(axis, sorted(best), scores)

    def _tuned(self, axes: dict[str, Axis], goal: Goal, guess: Position) -> Position:
        budget = SIMULATING if self.trials.simulates else SOLVING
        return PatternSearch([*axes.values()], lambda many: self._merits(many, goal), budget).run(
            [guess]
        )

    def _merits(self, positions: Sequence[Position], goal: Goal) -> list[tuple[float, float]]:
        """By how much each misses the constraints, and then its score."""
        merits = []
        for point in self.trials.evaluate(positions):
            if goal.applies_to(point):
                merits.append((min(goal.slack(point), 0), goal.score(point)))
            else:
                merits.append((-math.inf, -math.inf))
        return merits


def _next_levels(axis: Axis, levels: list[float], scores: dict[float, float]) -> list[float]:
    """The one that halves the largest jump in the score, or the edge of what is feasible."""
    jumps = {
        middle: abs(scores.get(low, math.inf) - scores.get(high, math.inf))
        for low, high in pairwise(levels)
        if low in scores or high in scores
        if (middle := _between(axis, low, high)) not in (low, high)
    }
    return sorted(filter(jumps.__getitem__, jumps), key=jumps.__getitem__)[-1:]


def _between(axis: Axis, low: float, high: float) -> float:
    """One of the two, if they are as close as they need be."""
    if axis.step:
        return axis.nearest((low + high) / 2)
    shares = axis.share(low), axis.share(high)
    return axis.at(sum(shares) / 2) if shares[1] - shares[0] > CLOSEST_LEVELS else low
