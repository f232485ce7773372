"""How far a varied key can go before the constraints break, with the other keys tuned.

A *level* is a coordinate of that key, with its sign turned so that higher is better. Levels are
scanned from the best down, so the constraints need not be monotone. From the first that can be
met, bisection and tuning take turns. A simulated answer is then only an estimate, which
`confirmation.py` tests.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tandemq.evaluate.points import Point
from tandemq.problem.goals import Goal
from tandemq.problem.space import DIGITS, Axis, Position
from tandemq.studies.optimize.pattern_search import Budget, PatternSearch
from tandemq.studies.optimize.trials import Trials

SCANNED = 17  # levels of a range
SCANNED_WHOLE = 64  # a range with no more values than this is scanned value by value
PEAKS = 3  # of the levels that nearly met the constraints, so many are searched around
TUNINGS = 20
EXACT_MARGIN = 1e-6  # of the key's value
SIMULATED_MARGIN = 0.02
WORTH_TUNING = 1e-5  # a smaller gain, as a share of the value, ends the tuning of real keys

QUICK = Budget(listed=24, sample=3, starts=1, finest=1 / 16, points=60)
THOROUGH = Budget(listed=500, sample=6, starts=2, finest=1 / 1024, points=300)


@dataclass(frozen=True)
class SearchAxis:
    """The levels of the goal's key. `margin` is the user's, in the key's own unit."""

    axis: Axis
    column: int
    sign: int
    margin: float | None

    @property
    def top(self) -> float:
        return max(self.sign * self.axis.low, self.sign * self.axis.high)

    def level(self, position: Position) -> float:
        return self.sign * position[self.column]

    def value(self, level: float) -> float:
        return self.axis.value(self.sign * level)  # type: ignore[no-any-return]

    def moved(self, position: Position, level: float) -> Position:
        """The same values of the other keys, at this level."""
        return (*position[: self.column], self.sign * level, *position[self.column + 1 :])

    def other_keys(self, position: Position) -> Position:
        """The position without its level, so that those which differ only in that are equal."""
        return self.moved(position, 0)

    def inside(self, target: float, low: float, high: float, width: float = 0) -> float | None:
        """The level nearest the target that is strictly between two others, if there is one.

        It has no more digits than a `width` calls for.
        """
        step = self.axis.step or 0
        target = min(max(target, low + step), high - step)
        digits = DIGITS
        if width and target:
            digits = min(DIGITS, max(1, math.ceil(math.log10(30 * abs(target) / width)) + 1))
        level = self.sign * self.axis.nearest(self.sign * target, digits)
        return level if low < level < high else None

    def margin_at(self, level: float, simulated: bool) -> float:
        """The margin: how close to the boundary an answer near this level is to come."""
        ends = self.axis.value(self.axis.low), self.axis.value(self.axis.high)
        size = max(abs(self.value(level)), 0 if ends[0] > 0 else 1e-3 * (ends[1] - ends[0]))
        if simulated:
            return self.margin or SIMULATED_MARGIN * size
        return 0 if self.axis.step else min(EXACT_MARGIN * size, self.margin or math.inf)

    def is_close(self, low: float, high: float, simulated: bool) -> bool:
        if self.inside((low + high) / 2, low, high) is None:
            return True
        return abs(self.value(high) - self.value(low)) <= self.margin_at(low, simulated)


class Boundary:
    """Searches for the best feasible level.

    `best` is the best position that looked feasible, and `beyond` the same a little further.
    """

    def __init__(self, trials: Trials, goal: Goal, margin: float | None) -> None:
        self.trials = trials
        self.goal = goal
        self.axes = list(trials.space.axes.values())
        column = list(trials.space.axes).index(goal.measure)
        self.search_axis = SearchAxis(self.axes[column], column, goal.sign, margin)
        self.best: Position | None = None
        self.beyond: Position | None = None
        self._levels: list[float] = []

    def slacks(self, positions: Sequence[Position]) -> list[float]:
        return [self.goal.slack(outcome) for outcome in self.trials.evaluate(positions)]

    def run(self, guess: Position) -> None:
        """Scan the levels, and then refine the best. The other keys start at the `guess`."""
        search_axis = self.search_axis
        by_value = self.trials.space.is_grid or search_axis.axis.size <= SCANNED_WHOLE
        coordinates = search_axis.axis.spread(math.inf if by_value else SCANNED)
        self._levels = sorted(
            (search_axis.sign * coordinate for coordinate in coordinates), reverse=True
        )
        missed = []
        for level in self._levels:
            guess = self._tuned(level, guess, QUICK)
            if self._take(guess):
                break
            missed.append(guess)
        for peak in self._peaks(missed):
            if self._take(self._around(peak)):
                break
        for _ in range(TUNINGS):
            if not (self.best and self._improve(self.best)):
                break

    def nearest(self) -> Position | None:
        """The miss that came nearest, if noise alone may have made it one."""
        position = max(self.trials.outcomes, key=lambda tried: self.slacks([tried])[0])
        point = self.trials.outcomes[position]
        if not isinstance(point, Point):
            return None
        verdicts = [
            constraint.verdict(point.get(constraint.measure))
            for constraint in self.goal.constraints
        ]
        return None if False in verdicts else position

    def _take(self, position: Position) -> bool:
        feasible = self.slacks([position])[0] >= 0
        if feasible:
            self.best = position
            self.beyond = None
        return feasible

    def _tuned(self, level: float, guess: Position, budget: Budget) -> Position:
        """The other keys' values that leave most slack at this level."""
        return self._searched(level, level, self.search_axis.moved(guess, level), budget)

    def _searched(self, low: float, high: float, guess: Position, budget: Budget) -> Position:
        search_axis, axes = self.search_axis, list(self.axes)
        axes[search_axis.column] = search_axis.axis.within(
            search_axis.sign * low, search_axis.sign * high
        )
        if self.trials.simulates:
            budget = budget._replace(finest=max(budget.finest, 1 / 32), points=budget.points // 2)
        return PatternSearch(axes, self.slacks, budget).run([guess])

    def _peaks(self, missed: list[Position]) -> Iterator[Position]:
        """The scanned misses that came nearer than those beside them, the best level first."""
        slacks = [-math.inf, *self.slacks(missed), math.inf if self.best else -math.inf]
        peaks = [i for i in range(len(missed)) if slacks[i] < slacks[i + 1] >= slacks[i + 2]]
        nearest = sorted(peaks, key=lambda i: -slacks[i + 1])[:PEAKS]
        return (missed[i] for i in sorted(nearest))

    def _around(self, peak: Position) -> Position:
        """A narrow feasible stretch may lie between two scanned levels."""
        rank = self._levels.index(self.search_axis.level(peak))
        beside = self._levels[max(rank - 1, 0) : rank + 2]
        return self._searched(beside[-1], beside[0], peak, THOROUGH)

    def _improve(self, start: Position) -> bool:
        """Go as far as these settings allow. Then, whether others go further."""
        search_axis = self.search_axis
        best = self._push(start)
        if not (beyond := self.beyond):
            return False
        low, high = search_axis.level(best), search_axis.level(beyond)
        if not (search_axis.axis.step or self.trials.is_simulated(beyond)):
            high = search_axis.inside(high + WORTH_TUNING * abs(high), low, math.inf) or high
        return any(self._take(self._tuned(high, best, budget)) for budget in (QUICK, THOROUGH))

    def _push(self, best: Position) -> Position:
        """Bisect between this position and the next scanned level at which it fails."""
        search_axis, trials = self.search_axis, self.trials
        for level in reversed([level for level in self._levels if level > search_axis.level(best)]):
            if not self._take(beyond := search_axis.moved(best, level)):
                break
            best = beyond
        else:
            return best
        while True:
            self.beyond = beyond
            low, high = search_axis.level(best), search_axis.level(beyond)
            simulated = trials.is_simulated(best) or trials.is_simulated(beyond)
            width = (high - low) * simulated
            half = search_axis.inside((low + high) / 2, low, high, width)
            if half is None or search_axis.is_close(low, high, simulated):
                return best
            if self._take(middle := search_axis.moved(best, half)):
                best = middle
            else:
                beyond = middle
