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

from tandemq.studies.search.space import Axis, Place, diagonal, everywhere, size_of

FIRST_STRIDE = 0.25  # of each axis
ROUGH_STRIDE = 1 / 128  # to which each start is climbed, before the best of them goes on
MOST_PAIRS = 120  # of the moves along two axes, in one poll
MOST_NAMES = 12  # of a list with no order, whose values are then all neighbours
SLANTS = 6  # random directions that are polled for each real axis

Merit = Callable[[Sequence[Place]], Sequence[Any]]  # higher is better


class Effort(NamedTuple):
    listed: int  # a space of so many points is tried whole
    sample: int  # for each axis
    starts: int
    finest: float  # stride along a real axis
    points: int  # in all, past which no poll begins


class Climb:
    def __init__(self, axes: Sequence[Axis], merit: Merit, effort: Effort) -> None:
        self.axes = axes
        self.merit = merit
        self.effort = effort
        self.merits: dict[Place, Any] = {}
        self.moving = [index for index, axis in enumerate(axes) if axis.size > 1]
        self.real = [index for index in self.moving if not axes[index].step]
        self._random = np.random.default_rng(0)

    def run(self, guesses: Sequence[Place] = ()) -> Place:
        if size_of(self.axes) <= self.effort.listed:
            return self._best(everywhere(self.axes))
        first = [*guesses, *sample(self.axes, self.effort.sample * len(self.moving))]
        self._best(first)
        starts = sorted(dict.fromkeys(first), key=self.merits.__getitem__, reverse=True)
        rough = max(ROUGH_STRIDE, self.effort.finest)
        tops = [self._climb(start, self.moving, rough) for start in starts[: self.effort.starts]]
        top = self._across(self._best(tops), rough)
        return self._climb(top, self.moving, self.effort.finest, rough)

    @property
    def exhausted(self) -> bool:
        return len(self.merits) >= self.effort.points

    def _best(self, places: Sequence[Place]) -> Place:
        """The first of equals."""
        new = [place for place in dict.fromkeys(places) if place not in self.merits]
        self.merits |= zip(new, self.merit(new), strict=True)
        return max(places, key=self.merits.__getitem__)

    def _climb(
        self, place: Place, free: list[int], finest: float, stride: float = FIRST_STRIDE
    ) -> Place:
        ends = [finest if i in self.real else 0.5 / self.axes[i].size for i in free]
        while not self.exhausted:
            last = stride <= min(ends, default=1)
            better = self._best([place, *neighbours(self.axes, place, free, stride)])
            if better == place:
                better = self._best([place, *self._slanted(place, free, stride, last)])
            if better != place:
                place = self._onward(place, better)
            elif last:
                break
            else:
                stride /= 2
        return place

    def _onward(self, start: Place, place: Place) -> Place:
        """Go on in a direction that paid, twice as far each time."""
        while self.real and not self.exhausted:
            moves = zip(self.axes, start, place, strict=True)
            further = tuple(axis.at(2 * axis.share(b) - axis.share(a)) for axis, a, b in moves)
            if self._best([place, further]) == place:
                break
            place = further
        return place

    def _slanted(self, place: Place, free: list[int], stride: float, last: bool) -> Iterator[Place]:
        """Moves along several axes at once, which a ridge or a constraint may call for."""
        real = [index for index in free if index in self.real]
        for _ in range(SLANTS * len(real) if len(real) > 1 else 0):
            moved = list(place)
            for index, way in zip(real, self._random.uniform(-1, 1, len(real)), strict=True):
                axis = self.axes[index]
                moved[index] = axis.at(axis.share(place[index]) + stride * float(way))
            yield tuple(moved)
        if last and self.effort.starts > 1:
            whole = [index for index in free if index not in real]
            pairs = (
                twice
                for one, other in itertools.combinations(whole, 2)
                for once in neighbours(self.axes, place, [one], 0)
                for twice in neighbours(self.axes, once, [other], 0)
            )
            yield from itertools.islice(pairs, MOST_PAIRS)

    def _across(self, place: Place, finest: float) -> Place:
        """One server more may pay only once the real keys have been tuned to it."""
        whole = [index for index in self.moving if index not in self.real]
        while self.real and not self.exhausted:
            beside = [*neighbours(self.axes, place, whole, 0)]
            better = self._best([place, *(self._climb(one, self.real, finest) for one in beside)])
            if better == place:
                break
            place = better
        return place


def neighbours(
    axes: Sequence[Axis], place: Place, free: Sequence[int], stride: float
) -> Iterator[Place]:
    """A stride away along each free axis, and at least one step where it has steps."""
    for index in free:
        axis, here = axes[index], place[index]
        if axis.size <= MOST_NAMES and not axis.numeric:
            others = axis.spread(math.inf)
        else:
            others = [axis.at(axis.share(here) + way * stride) for way in (-1, 1)]
            others = [
                axis.nearest(here + way * (axis.step or 0)) if other == here else other
                for way, other in zip((-1, 1), others, strict=True)
            ]
        yield from ((*place[:index], one, *place[index + 1 :]) for one in others if one != here)


def sample(axes: Sequence[Axis], count: int) -> list[Place]:
    """The middle, two corners, and a Halton sequence."""
    from scipy.stats import qmc

    shares = qmc.Halton(len(axes), seed=0).random(count).tolist()
    spread = [tuple(axis.at(one) for axis, one in zip(axes, row, strict=True)) for row in shares]
    return [*diagonal(axes), *spread]
