"""The best point of a space, by a pattern search from the best few of an even sample.

A pattern search polls a point's neighbours at some distance, moves to a better one, and halves the
distance when there is none. It needs only an order of the points, so it takes whole numbers,
lists, constraints and unstable regions alike. Each poll is one wave of work for the workers.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tandemq.problem.space import Axis, Position, all_positions, diagonal, size_of

FIRST_STRIDE = 0.25  # of each axis
ROUGH_STRIDE = 1 / 128  # to which each start is refined, before the best of them goes on
MOST_PAIRS = 120  # of the moves along two axes, in one poll
MOST_NAMES = 12  # of a list with no order, whose values are then all neighbours
DIRECTIONS = 6  # random directions that are polled for each real axis

Merit = Callable[[Sequence[Position]], Sequence[Any]]  # higher is better


class Budget(NamedTuple):
    """How much a search may try."""

    listed: int  # a space of so many points is tried whole
    sample: int  # for each axis
    starts: int
    finest: float  # stride along a real axis
    points: int  # in all, past which no poll begins


class PatternSearch:
    """Maximises `merit`, which is given many positions at once, over the axes."""

    def __init__(self, axes: Sequence[Axis], merit: Merit, budget: Budget) -> None:
        self.axes = axes
        self.merit = merit
        self.budget = budget
        self.merits: dict[Position, Any] = {}
        self.moving = [index for index, axis in enumerate(axes) if axis.size > 1]
        self.real = [index for index in self.moving if not axes[index].step]
        self._random = np.random.default_rng(0)

    def run(self, guesses: Sequence[Position] = ()) -> Position:
        """The best position found. The `guesses` join the first sample."""
        if size_of(self.axes) <= self.budget.listed:
            return self._best(all_positions(self.axes))
        first = [*guesses, *sample(self.axes, self.budget.sample * len(self.moving))]
        self._best(first)
        starts = sorted(dict.fromkeys(first), key=self.merits.__getitem__, reverse=True)
        rough = max(ROUGH_STRIDE, self.budget.finest)
        refined = [
            self._refined(start, self.moving, rough) for start in starts[: self.budget.starts]
        ]
        best = self._with_other_counts(self._best(refined), rough)
        return self._refined(best, self.moving, self.budget.finest, rough)

    @property
    def exhausted(self) -> bool:
        return len(self.merits) >= self.budget.points

    def _best(self, positions: Sequence[Position]) -> Position:
        """The best of these, or the first of equals."""
        new = [position for position in dict.fromkeys(positions) if position not in self.merits]
        self.merits |= zip(new, self.merit(new), strict=True)
        return max(positions, key=self.merits.__getitem__)

    def _refined(
        self, position: Position, free: list[int], finest: float, stride: float = FIRST_STRIDE
    ) -> Position:
        ends = [finest if i in self.real else 0.5 / self.axes[i].size for i in free]
        while not self.exhausted:
            last = stride <= min(ends, default=1)
            better = self._best([position, *neighbours(self.axes, position, free, stride)])
            if better == position:
                better = self._best([position, *self._diagonal_moves(position, free, stride, last)])
            if better != position:
                position = self._extrapolated(position, better)
            elif last:
                break
            else:
                stride /= 2
        return position

    def _extrapolated(self, start: Position, position: Position) -> Position:
        """Go on in a direction that paid, twice as far each time."""
        while self.real and not self.exhausted:
            moves = zip(self.axes, start, position, strict=True)
            further = tuple(axis.at(2 * axis.share(b) - axis.share(a)) for axis, a, b in moves)
            if self._best([position, further]) == position:
                break
            position = further
        return position

    def _diagonal_moves(
        self, position: Position, free: list[int], stride: float, last: bool
    ) -> Iterator[Position]:
        """Moves along several axes at once, which a ridge or a constraint may call for."""
        real = [index for index in free if index in self.real]
        for _ in range(DIRECTIONS * len(real) if len(real) > 1 else 0):
            moved = list(position)
            for index, direction in zip(real, self._random.uniform(-1, 1, len(real)), strict=True):
                axis = self.axes[index]
                moved[index] = axis.at(axis.share(position[index]) + stride * float(direction))
            yield tuple(moved)
        if last and self.budget.starts > 1:
            whole = [index for index in free if index not in real]
            pairs = (
                twice
                for first, second in itertools.combinations(whole, 2)
                for once in neighbours(self.axes, position, [first], 0)
                for twice in neighbours(self.axes, once, [second], 0)
            )
            yield from itertools.islice(pairs, MOST_PAIRS)

    def _with_other_counts(self, position: Position, finest: float) -> Position:
        """One server more may pay only once the real keys have been tuned to it."""
        whole = [index for index in self.moving if index not in self.real]
        while self.real and not self.exhausted:
            beside = [*neighbours(self.axes, position, whole, 0)]
            better = self._best(
                [position, *(self._refined(neighbour, self.real, finest) for neighbour in beside)]
            )
            if better == position:
                break
            position = better
        return position


def neighbours(
    axes: Sequence[Axis], position: Position, free: Sequence[int], stride: float
) -> Iterator[Position]:
    """The positions a stride away along each free axis, or at least one of its steps."""
    for index in free:
        axis, here = axes[index], position[index]
        if axis.size <= MOST_NAMES and not axis.numeric:
            others = axis.spread(math.inf)
        else:
            others = [axis.at(axis.share(here) + direction * stride) for direction in (-1, 1)]
            others = [
                axis.nearest(here + direction * (axis.step or 0)) if other == here else other
                for direction, other in zip((-1, 1), others, strict=True)
            ]
        yield from (
            (*position[:index], other, *position[index + 1 :]) for other in others if other != here
        )


def sample(axes: Sequence[Axis], count: int) -> list[Position]:
    """An even sample of positions: the middle, two corners, and a Halton sequence."""
    from scipy.stats import qmc

    shares = qmc.Halton(len(axes), seed=0).random(count).tolist()
    spread = [
        tuple(axis.at(share) for axis, share in zip(axes, row, strict=True)) for row in shares
    ]
    return [*diagonal(axes), *spread]
