"""How far a varied key can go before the constraints break, with the other keys tuned.

A *level* is a coordinate of that key, with its sign turned so that higher is better. Levels are
scanned from the best down, so the constraints need not be monotone. From the first that can be
met, bisection and tuning take turns. All that rests on first looks: `confirming` has the last word
on a simulated answer.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tandemq.studies.goals import Goal
from tandemq.studies.points import Point
from tandemq.studies.search.climbing import Climb, Effort
from tandemq.studies.search.space import DIGITS, Axis, Place
from tandemq.studies.search.trials import Trials, room

SCANNED = 17  # levels of a range
SCANNED_WHOLE = 64  # a range with no more values than this is scanned value by value
PEAKS = 3  # of the levels that nearly met the constraints, so many are searched around
TUNINGS = 20
EXACT_MARGIN = 1e-6  # of the key's value
SIMULATED_MARGIN = 0.02
WORTH_TUNING = 1e-5  # a smaller gain, as a share of the value, ends the tuning of real keys

QUICK = Effort(listed=24, sample=3, starts=1, finest=1 / 16, points=60)
THOROUGH = Effort(listed=500, sample=6, starts=2, finest=1 / 1024, points=300)


@dataclass(frozen=True)
class Ladder:
    """The levels of the goal's key. `margin` is the user's, in the key's own unit."""

    axis: Axis
    column: int
    sign: int
    margin: float | None

    @property
    def top(self) -> float:
        return max(self.sign * self.axis.low, self.sign * self.axis.high)

    def level(self, place: Place) -> float:
        return self.sign * place[self.column]

    def value(self, level: float) -> float:
        return self.axis.value(self.sign * level)  # type: ignore[no-any-return]

    def moved(self, place: Place, level: float) -> Place:
        return (*place[: self.column], self.sign * level, *place[self.column + 1 :])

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

    def wanted(self, level: float, simulated: bool) -> float:
        """The margin: how close to the boundary an answer near this level is to come."""
        ends = self.axis.value(self.axis.low), self.axis.value(self.axis.high)
        size = max(abs(self.value(level)), 0 if ends[0] > 0 else 1e-3 * (ends[1] - ends[0]))
        if simulated:
            return self.margin or SIMULATED_MARGIN * size
        return 0 if self.axis.step else min(EXACT_MARGIN * size, self.margin or math.inf)

    def is_close(self, low: float, high: float, simulated: bool) -> bool:
        if self.inside((low + high) / 2, low, high) is None:
            return True
        return abs(self.value(high) - self.value(low)) <= self.wanted(low, simulated)


class Boundary:
    """`best` is the best place that looked feasible, and `beyond` the same a little further."""

    def __init__(self, trials: Trials, goal: Goal, margin: float | None) -> None:
        self.trials = trials
        self.bounds = goal.constraints
        self.axes = list(trials.space.axes.values())
        column = list(trials.space.axes).index(goal.measure)
        self.ladder = Ladder(self.axes[column], column, goal.sign, margin)
        self.best: Place | None = None
        self.beyond: Place | None = None
        self._levels: list[float] = []

    def rooms(self, places: Sequence[Place]) -> list[float]:
        return [room(outcome, self.bounds) for outcome in self.trials.look(places)]

    def run(self, guess: Place) -> None:
        ladder = self.ladder
        by_value = self.trials.space.is_grid or ladder.axis.size <= SCANNED_WHOLE
        coordinates = ladder.axis.spread(math.inf if by_value else SCANNED)
        self._levels = sorted((ladder.sign * one for one in coordinates), reverse=True)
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

    def nearest(self) -> Place | None:
        """The miss that came nearest, if noise alone may have made it one."""
        place = max(self.trials.outcomes, key=lambda one: self.rooms([one])[0])
        point = self.trials.outcomes[place]
        if not isinstance(point, Point):
            return None
        verdicts = [one.verdict(point.get(one.measure)) for one in self.bounds]
        return None if False in verdicts else place

    def _take(self, place: Place) -> bool:
        feasible = self.rooms([place])[0] >= 0
        if feasible:
            self.best = place
            self.beyond = None
        return feasible

    def _tuned(self, level: float, guess: Place, effort: Effort) -> Place:
        """The other keys' values that leave most room at this level."""
        return self._climbed(level, level, self.ladder.moved(guess, level), effort)

    def _climbed(self, low: float, high: float, guess: Place, effort: Effort) -> Place:
        ladder, axes = self.ladder, list(self.axes)
        axes[ladder.column] = ladder.axis.within(ladder.sign * low, ladder.sign * high)
        if self.trials.simulates:
            effort = effort._replace(finest=max(effort.finest, 1 / 32), points=effort.points // 2)
        return Climb(axes, self.rooms, effort).run([guess])

    def _peaks(self, missed: list[Place]) -> Iterator[Place]:
        """The scanned misses that came nearer than those beside them, the best level first."""
        rooms = [-math.inf, *self.rooms(missed), math.inf if self.best else -math.inf]
        peaks = [i for i in range(len(missed)) if rooms[i] < rooms[i + 1] >= rooms[i + 2]]
        nearest = sorted(peaks, key=lambda i: -rooms[i + 1])[:PEAKS]
        return (missed[i] for i in sorted(nearest))

    def _around(self, peak: Place) -> Place:
        """A narrow feasible stretch may lie between two scanned levels."""
        rank = self._levels.index(self.ladder.level(peak))
        beside = self._levels[max(rank - 1, 0) : rank + 2]
        return self._climbed(beside[-1], beside[0], peak, THOROUGH)

    def _improve(self, start: Place) -> bool:
        """Go as far as these settings allow. Then, whether others go further."""
        ladder = self.ladder
        best = self._push(start)
        if not (beyond := self.beyond):
            return False
        low, high = ladder.level(best), ladder.level(beyond)
        if not (ladder.axis.step or self.trials.is_simulated(beyond)):
            high = ladder.inside(high + WORTH_TUNING * abs(high), low, math.inf) or high
        return any(self._take(self._tuned(high, best, effort)) for effort in (QUICK, THOROUGH))

    def _push(self, best: Place) -> Place:
        """Bisect between this place and the next scanned level at which it fails."""
        ladder, trials = self.ladder, self.trials
        for level in reversed([one for one in self._levels if one > ladder.level(best)]):
            if not self._take(beyond := ladder.moved(best, level)):
                break
            best = beyond
        else:
            return best
        while True:
            self.beyond = beyond
            low, high = ladder.level(best), ladder.level(beyond)
            simulated = trials.is_simulated(best) or trials.is_simulated(beyond)
            width = (high - low) * simulated
            half = ladder.inside((low + high) / 2, low, high, width)
            if half is None or ladder.is_close(low, high, simulated):
                return best
            if self._take(middle := ladder.moved(best, half)):
                best = middle
            else:
                beyond = middle
