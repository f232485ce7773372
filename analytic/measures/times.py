"""The distribution of a customer's time, read from the fates of a tagged customer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analytic.linalg.absorption import Absorption
from tandemq_core.support.arrays import Floats

MAGNIFIED = 1e3  # a rare outcome is taken to have this many times the relative error of π


class Reading(NamedTuple):
    value: float
    error: float
    unfinished: float = 0.0  # the relative error that more steps would remove


class TailCurve(NamedTuple):
    """The chance that a customer's time exceeds each of `times`, with its estimated error."""

    times: Floats
    chances: Floats
    errors: Floats


@dataclass
class Distribution:
    """Of the time until one of some fates.

    Attributes:
        weights: For each fate, the chance that its customer is one of those who count.
        expected: Their mass, according to the flows under π.
        relative: The estimated relative error of π.
        absolute: The estimated mass that the truncation of the states has misled.
    """

    absorption: Absorption
    weights: Floats
    expected: float
    relative: float
    absolute: float

    def __post_init__(self) -> None:
        remaining = self.absorption.remaining
        absorbed = float(self.absorption.absorbed @ self.weights)
        self.relative += self.absorption.rounding
        self.absolute += self.absorption.dropped
        # Of the mass that is still on its way, so much will count, give or take `doubt`.
        self.later, self.doubt = remaining, 0.0
        if (self.weights != 1).any():
            self.later = min(max(self.expected - absorbed, 0), remaining)
            self.doubt = min(remaining, self.relative * self.expected + self.absolute)
        self.mass = absorbed + self.later

    def within(self, limit: float) -> Reading:
        """The mass that ends by this time."""
        by, _, unknown = self.absorption.at(limit)
        open_mass = unknown * (self.later + self.doubt)
        mass = float(by @ self.weights) + open_mass / 2
        error = open_mass / 2 + self.relative * mass + self.absolute
        return Reading(mass, error, open_mass / (mass + 1e-50))

    def mean(self, of_all: float) -> Reading:
        """`of_all` is the mass times the mean time of every fate together, by Little's law."""
        absorption = self.absorption
        total = float(absorption.times @ self.weights) + self.later * absorption.horizon
        unseen = abs(of_all - float(absorption.times.sum()))
        unseen += (self.absolute + self.doubt) * absorption.horizon
        mean = total / self.mass if self.mass else math.nan
        error = unseen / self.mass + 2 * self.relative * mean if self.mass else 0.0
        return Reading(mean, error, MAGNIFIED * absorption.remaining / self.expected)

    def percentile(self, percent: float) -> Reading:
        """The least time that at least so many in 100 do not exceed."""
        if not self.mass:
            return Reading(math.nan, 0.0, float(self.absorption.remaining > 0))
        rarer = min(percent, 100 - percent) / 100

        def surplus(time: float) -> float:
            """Of the share that has ended, taken from the side that has the more digits."""
            below, above, _ = self._shares(time)
            return below - rarer if percent < 50 else rarer - above

        time = self._first(surplus, 0)
        if time == math.inf:
            return Reading(time, time, time)
        unfinished = self._shares(time)[2]
        margin = unfinished + self._error(rarer)
        early, late = self._first(surplus, -margin), self._first(surplus, margin)
        if not early:  # the share that takes no time may be just enough
            time = 0.0
        error = max(late - time, time - early) + 1e-13 * time
        return Reading(time, error, unfinished / rarer if late else 0.0)

    def curve(self, last: float, points: int) -> TailCurve:
        times = np.linspace(0, last, points if last else 1)
        _, chances, unfinished = np.array([self._shares(time) for time in times]).T
        return TailCurve(times, chances, unfinished + [self._error(chance) for chance in chances])

    def _shares(self, time: float) -> tuple[float, float, float]:
        """Those up to this time and beyond it, and what the series leaves open of either."""
        by, after, unknown = self.absorption.at(time)
        open_mass = unknown * self.later / 2
        below = float(by @ self.weights) + open_mass
        above = float(after @ self.weights) + self.later - open_mass
        return below / self.mass, above / self.mass, (open_mass + self.doubt) / self.mass

    def _error(self, share: float) -> float:
        return self.relative * min(1, MAGNIFIED * share) + self.absolute / self.mass

    def _first(self, rising: Callable[[float], float], level: float) -> float:
        """The first time at which a function reaches this level."""
        from scipy.optimize import brentq

        if rising(0) >= level:
            return 0.0
        last = 2 * self.absorption.horizon
        if rising(last) < level:
            return math.inf
        while rising(last / 8) >= level:
            last /= 8
        return float(brentq(lambda t: rising(t) - level, last / 8, last, xtol=1e-14 * last))
