"""Durations as a likelihood sees them: exact, rounded or censored, and merged where equal."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from tandemq_core.support.arrays import Flags, Floats, Indices

_FEW = 2_000  # distinct values that need no thinning
_SAME = 1e-5  # of the least duration


class Curve(Protocol):
    """A fitted law, for groups of each size. A plain duration is a group of 1."""

    def log_density(self, times: Floats, sizes: Indices) -> Floats: ...

    def survival(self, times: Floats, sizes: Indices) -> Floats: ...


@dataclass(frozen=True)
class Observations:
    """Logged durations, ready for a likelihood: weighted, perhaps censored and rounded."""

    values: Floats
    censored: Flags
    sizes: Indices
    weights: Floats
    tick: float = 0.0  # the step to which values were rounded
    gridded: bool = False  # they were rounded. If not, the step is their least, and matters at 0.
    coarse: bool = False  # the step is so large beside their spread that the likelihood minds it

    @staticmethod
    def of(values: Floats, censored: Flags, sizes: Indices) -> "Observations":
        telling = ~censored | (values > 0)  # to last longer than no time says nothing
        merged = Observations(values, censored, sizes, np.ones(len(values)))
        merged = merged.only(telling).merged(values[telling])
        distinct = np.unique(merged.values[~merged.censored])
        least = distinct[distinct > 0].min(initial=np.inf)
        # Equal durations differ in their last digits if they are differences of long times.
        distinct = distinct[np.diff(distinct, prepend=-np.inf) >= _SAME * least]
        tick = float(np.diff(distinct).min(initial=least))
        steps = distinct / tick
        if len(distinct) > 0.5 * merged.events or np.abs(steps - steps.round()).max() > 0.01:
            return replace(merged, tick=float(values[values > 0].min()))
        coarse = bool(tick > 0.1 * values[~censored].std())
        return replace(merged, tick=tick, gridded=True, coarse=coarse)

    @property
    def events(self) -> int:
        return round(float(self.weights[~self.censored].sum()))

    @property
    def rounded(self) -> Flags:
        return np.asarray(~self.censored & ((self.values == 0) | self.coarse))

    def only(self, rows: Flags | Indices) -> "Observations":
        values, censored, sizes = self.values[rows], self.censored[rows], self.sizes[rows]
        return replace(
            self, values=values, censored=censored, sizes=sizes, weights=self.weights[rows]
        )

    def merged(self, keys: Floats) -> "Observations":
        """One row for each size, state and key, at the mean of its values."""
        order = np.lexsort((keys, self.censored, self.sizes))
        changes = [np.diff(each[order]) != 0 for each in (keys, self.censored, self.sizes)]
        firsts = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
        values, weights = self.values[order], self.weights[order]
        above = values - np.repeat(values[firsts], np.diff(firsts, append=len(values)))
        totals = np.add.reduceat(weights, firsts)
        means = values[firsts] + np.add.reduceat(above * weights, firsts) / totals
        kept = order[firsts]
        return replace(
            self, values=means, censored=self.censored[kept], sizes=self.sizes[kept], weights=totals
        )

    def thinned(self) -> "Observations":
        """Near neighbours merged, so that a search costs the same on a log of any length."""
        if len(self.values) <= _FEW:
            return self
        logs = np.log(np.maximum(self.values, self.tick / 100))
        centres = np.bincount(self.sizes, logs) / np.maximum(np.bincount(self.sizes), 1)
        fineness = max(100 / len(np.unique(self.sizes)), 8)
        keys = np.round(logs * fineness / max(float((logs - centres[self.sizes]).std()), 1e-12))
        # The extremes stay as they are, since they bound some laws. The rows are in order.
        edges = np.flatnonzero((np.diff(self.sizes) != 0) | np.diff(self.censored))
        keys[np.r_[0, edges + 1]] -= 0.25
        keys[np.r_[edges, -1]] += 0.25
        return self.merged(keys.astype(float))

    def spread(self) -> "Observations":
        """Each rounded value as five exact ones across its step."""
        rounded, exact = self.only(self.rounded), self.only(~self.rounded)
        low, high = rounded.bounds()
        points = low[:, None] + (high - low)[:, None] * (np.arange(5) + 0.5) / 5
        each = rounded.only(np.arange(len(low)).repeat(5))
        return exact.joined(replace(each, values=points.ravel(), weights=each.weights / 5))

    def joined(self, other: "Observations") -> "Observations":
        return Observations(
            np.append(self.values, other.values),
            np.append(self.censored, other.censored),
            np.append(self.sizes, other.sizes),
            np.append(self.weights, other.weights),
        )

    def bounds(self) -> tuple[Floats, Floats]:
        return np.maximum(self.values - self.tick / 2, 0), self.values + self.tick / 2

    @cached_property
    def _parts(self) -> list["Observations"]:
        exact = ~self.rounded & ~self.censored
        return [self.only(rows) for rows in (exact, self.censored, self.rounded)]

    def log_likelihood(self, curve: Curve) -> float:
        """A rounded value counts by the mean density over its step."""
        total, (exact, cut, rounded) = 0.0, self._parts
        with np.errstate(all="ignore"):
            if exact.values.size:
                total += float(exact.weights @ curve.log_density(exact.values, exact.sizes))
            if cut.values.size:
                total += float(cut.weights @ np.log(curve.survival(cut.values, cut.sizes)))
            if rounded.values.size:
                low, high = rounded.bounds()
                mass = curve.survival(low, rounded.sizes) - curve.survival(high, rounded.sizes)
                middle = curve.log_density((low + high) / 2, rounded.sizes)
                middle += np.log((high - low) / self.tick)
                logs = np.where(mass > 1e-9, np.log(mass / self.tick), middle)
                total += float(rounded.weights @ logs)
        return total if math.isfinite(total) else -math.inf
