"""From one measure's values under the resamples to a wider interval, and to each input's share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from scipy import special, stats

from sim import Resample
from tandemq_core.scenario.measures import declared
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.estimate import Estimate

E = TypeVar("E", bound=Estimate)

_SHORTER = 32  # a resample's run is at most so many times shorter than the plain one
_LEAST_EXPLAINED = 0.3  # of a measure's variance, for the inputs' shares to mean something


@dataclass(frozen=True)
class Resampled:
    """A measure, or the difference of two, under each resample.

    The resamples share their random numbers, so their noise is mostly one common error. It drops
    out, since only their distances from their own median are used.
    """

    halves: Floats  # (resamples, 2): from two independent runs of each
    unbounded_below: Flags
    unbounded_above: Flags  # where a queue that this measure feels grows without bound
    range: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def of(cls, resamples: Sequence[Resample], name: str, view: int = 0) -> Self:
        """A measure's values in the whole run, or with a `view` from 1 in that bin."""
        unknown = np.full((2, view + 1), np.nan)
        halves = np.array([resample.values.get(name, unknown)[:, view] for resample in resamples])
        ranges = np.array(
            [resample.ranges[name] for resample in resamples if name in resample.ranges]
            or [(0, math.inf)]
        )
        low, high = ranges[:, 0].min(), ranges[:, 1].max()
        measure = declared(name)
        can_grow = high == math.inf and measure.unit in ("customers", "time")
        stages = {measure.stage} if measure.stage else {1, 2}
        above = np.array(
            [can_grow and bool(stages.intersection(resample.growing)) for resample in resamples]
        )
        known = halves[np.isfinite(halves)]
        moves = len(np.unique(known)) > 1
        unanswered = np.array([moves and not resample.values for resample in resamples])
        return cls(halves, unanswered & ~above, above | unanswered, (float(low), float(high)))

    def __sub__(self, other: Self) -> Self:
        return type(self)(
            self.halves - other.halves,
            self.unbounded_below | other.unbounded_above,
            self.unbounded_above | other.unbounded_below,
        )

    @cached_property
    def _filled(self) -> Floats:
        """A resample in which the measure is undefined is taken to leave it as it is."""
        known = np.isfinite(self.halves)
        return np.where(known, self.halves, np.median(self.halves[known]) if known.any() else 0)

    @cached_property
    def values(self) -> Floats:
        return np.asarray(self._filled.mean(axis=1))

    @cached_property
    def signal(self) -> float:
        """The share of the values' variance that is the inputs' doing, and not noise.

        It is 2r / (1 + r), for the correlation r of the two halves' normal scores. Noise can
        hide an r below its standard error, so none is taken to be less.
        """
        first, second = map(_normal_scores, self._filled.T)
        if not (first.any() or second.any()):
            return 0.0
        sizes = np.linalg.norm(first) * np.linalg.norm(second)
        correlation = max(float(first @ second / sizes), len(first) ** -0.5) if sizes else 1.0
        return 2 * correlation / (1 + correlation)

    def around(self, centre: float) -> Floats:
        """The values without their noise, about a better estimate of their median."""
        scores = _normal_scores(self.values) * math.sqrt(self.signal)
        moved = self._recentred(np.interp(scores, self._grid, np.sort(self.values)), centre)
        return np.select([self.unbounded_above, self.unbounded_below], [np.inf, -np.inf], moved)

    def widened(self, plain: E, confidence: float) -> E:
        """The percentile interval, with the plain run's own error added in quadrature."""
        value = plain.value
        if value is None:
            return plain
        plain_ends = (plain.low, plain.high)
        if plain.error is not None:
            plain_ends = (value - plain.error, value + plain.error)
        score = float(special.ndtri((1 + confidence) / 2))
        ends = []
        for side, plain_end, bound in zip((-1, 1), plain_ends, self.range, strict=True):
            distance = self._distance(side, score, value)
            if side > 0 and plain_end and value > 0 == self.range[0] and not self.values.any():
                distance = max(distance, _SHORTER * plain_end)  # so rare that no resample saw it
            if not distance:
                ends.append(plain_end)
                continue
            end = value + side * math.hypot(
                distance, math.inf if plain_end is None else plain_end - value
            )
            end = side * min(side * end, max(side * bound, side * value))
            ends.append(end if math.isfinite(end) else None)
        return type(plain)(value, ends[0], ends[1], plain.basis, plain.unseen)

    def _distance(self, side: int, score: float, centre: float) -> float:
        """How far the percentile on this side lies from the centre."""
        unbounded = self.unbounded_above if side > 0 else self.unbounded_below
        if unbounded.any() and score > self._grid[-min(unbounded.sum() + 1, len(unbounded))]:
            return math.inf
        ordered = np.sort(np.where(unbounded, side * np.max(side * self.values), self.values))
        end = np.interp(side * score * math.sqrt(self.signal), self._grid, ordered)
        if side < 0 and self.range[0] == 0 == np.median(self.values) and self.signal:
            return centre
        return max(side * (float(self._recentred(np.asarray(end), centre)) - centre), 0.0)

    def _recentred(self, values: Floats, centre: float) -> Floats:
        median = float(np.median(self.values))
        if self.range[0] >= 0 and median > 0 and centre > 0:
            return values * (centre / median)
        return values + (centre - median)

    @cached_property
    def _grid(self) -> Floats:
        return _normal_scores(np.arange(len(self.halves), dtype=float))

    def shares(self, scores: Floats) -> Floats | None:
        """Each input's share of the variance, by regression on (resamples, 3, inputs) scores."""
        scores = scores[: len(self.values)]
        design = scores.reshape(len(scores), -1)
        observed = _normal_scores(self.values)
        slopes = np.linalg.lstsq(design - design.mean(axis=0), observed)[0]
        parts = (slopes**2).reshape(scores.shape[1:]).sum(axis=0)
        by_chance = design.shape[1] / len(design)
        if not parts.sum() > (_LEAST_EXPLAINED + by_chance) * observed.var():
            return None
        return np.asarray(parts / parts.sum())


def _normal_scores(values: Floats) -> Floats:
    scores = special.ndtri((stats.rankdata(values) - 0.5) / len(values))
    return np.asarray(scores - scores.mean())
