"""A quantile of a time, with its interval, from independent histograms of that time."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sim.recording.durations import Cells
from sim.statistics.intervals import Limits, share
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate

FEWEST_CLUSTERS = 25  # independent ones beyond a quantile, for its interval to be trusted


class Quantile(NamedTuple):
    """`pseudo_values` has one for each histogram. Their mean is the estimate."""

    estimate: Estimate
    pseudo_values: Floats


class Sample:
    """The pooled distribution of a time, and each group of replications' part in it.

    `limits` are those of a share of the customers. `noise` is the most by which the clock's
    rounding moves a duration.
    """

    def __init__(self, groups: list[Cells], limits: Limits, noise: float) -> None:
        self._cells = cells = Cells.merged(groups)
        self._limits = limits
        self._noise = noise
        # By group and edge: the count below it. Cell k lies between edges k and k + 1.
        counts = np.zeros((len(groups), len(cells.keys) + 1))
        for row, group in zip(counts, groups, strict=True):
            row[1 + cells.keys.searchsorted(group.keys)] = group.counts
        self._below = counts.cumsum(axis=1)
        self._sizes = self._below[:, -1]
        self.size = float(self._sizes.sum())
        self._shares = self._below.sum(axis=0) / max(self.size, 1)

    def quantile(self, level: float, confidence: float) -> Quantile:
        """The least t with F(t) ≥ `level`, where F(t) is the share of durations up to t.

        Its interval holds each t whose interval for F(t) allows `level`. That needs no density,
        so it holds at atoms and gaps too.
        """
        at = max(int(self._shares.searchsorted(level * (1 - 1e-14))) - 1, 0)
        value = self._inside(at, self._fraction(level, *self._shares[at : at + 2]))
        if np.count_nonzero(self._sizes) < 2:
            return Quantile(Estimate(value, basis="rare"), np.full(len(self._sizes), value))

        @cache
        def bounds(edge: int) -> tuple[float, float]:
            found = share(self._below[:, edge], self._sizes, self._limits, confidence)
            return found.low or 0.0, 1.0 if found.high is None else found.high

        # The last edge that is surely below the quantile, and the first that is surely above.
        last = len(self._shares) - 1
        under = _first(range(at, -1, -1), lambda edge: bounds(edge)[1] < level)
        over = _first(range(at + 1, last + 1), lambda edge: bounds(edge)[0] >= level * (1 - 1e-14))
        spread = self._shares[last if over is None else over] - self._shares[under or 0]
        low = 0.0
        if under is not None:
            fraction = self._fraction(level, bounds(under)[1], bounds(under + 1)[1])
            low = min(self._end(under, fraction, spread, 0), value)
        high = None
        if over is not None:
            fraction = self._fraction(level, bounds(over - 1)[0], bounds(over)[0])
            high = max(self._end(over - 1, fraction, spread, 1), value)

        if high is not None and high - low <= 2 * self._noise:
            atom = Estimate(value, low, high, "constant")
            return Quantile(atom, np.full(len(self._sizes), value))
        residuals = self._residuals(at, level)
        # A quantile that is surely in one cell rests on no customers beyond it.
        sure = under == at and over == at + 1
        often = high is not None and (sure or self._clusters(residuals, level) >= FEWEST_CLUSTERS)
        unseen = not self._cells.most[-1]
        found = Estimate(value, low, high, "often" if often else "rare", unseen)
        reach = (self._cells.most[-1] if high is None else high) - low
        return Quantile(found, value + reach * _standardised(residuals, confidence))

    def _residuals(self, cell: int, level: float) -> Floats:
        """By group: how many more lie above the quantile than its share of them."""
        fraction = self._fraction(level, *self._shares[cell : cell + 2])
        below = self._below[:, cell : cell + 2] @ [1 - fraction, fraction]
        return np.asarray(level * self._sizes - below)

    def _clusters(self, residuals: Floats, level: float) -> float:
        """How many independent events would vary as much as the count beyond the quantile does."""
        beyond = min(level, 1 - level) * self.size
        variance = len(residuals) * float(residuals.var(ddof=1))
        return min(beyond, beyond**2 / variance) if variance else beyond

    @staticmethod
    def _fraction(level: float, start: float, end: float) -> float:
        return min(max((level - start) / (end - start), 0), 1) if end > start else 0.5

    def _end(self, cell: int, fraction: float, spread: float, outward: int) -> float:
        """An end of an interval that spans this share of all durations.

        A cell that holds much of that share may hide an atom, so all of it is taken in.
        """
        coarse = self._cells.counts[cell] > spread * self.size / 3
        return self._inside(cell, outward if coarse else fraction)

    def _inside(self, cell: int, fraction: float) -> float:
        """The duration that this fraction of a cell does not exceed.

        They are taken to be even from the least to the most, but for an atom at one of those two
        that gives the cell its mean. A timer or a fixed service puts one there.
        """
        _, count, total, least, most = (float(column[cell]) for column in self._cells)
        if most > least and 0 < fraction < 1:
            atom = 2 * (total / count - least) / (most - least) - 1  # negative: at the least
            fraction = (fraction + min(atom, 0)) / max(1 - abs(atom), 1e-9)
        value = least + (most - least) * min(max(fraction, 0), 1)
        rounded = float(f"{value:.6g}")
        return rounded if abs(rounded - value) <= self._noise else value


def _first(edges: range, holds: Callable[[int], bool]) -> int | None:
    """The first edge at which it holds, by doubling steps: far out, it may fail again."""
    start = 0
    while start < len(edges):
        probe = min(2 * start, len(edges) - 1)
        if holds(edges[probe]):
            return edges[bisect_left(edges, True, start, probe, key=holds)]
        start = probe + 1
    return None


def _standardised(residuals: Floats, confidence: float) -> Floats:
    """Scaled so that Student's interval for their mean has a width of 1.

    Times the width of the quantile's interval, they are divided by the density: Woodruff's method.
    """
    count = len(residuals)
    width = -2 * stdtrit(count - 1, (1 - confidence) / 2) * residuals.std(ddof=1) / math.sqrt(count)
    return np.asarray((residuals - residuals.mean()) / (width or math.inf))
