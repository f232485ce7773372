"""A Poisson rate that follows the clock, in as few steps as the log supports."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from tandemq.fitting.arrivals.steps import FOLDS, stepped_rates
from tandemq_core.markov import PeriodicRate
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.units import conversion

_DAYS = (24, 1440, 86400)  # in the units that people count in


@dataclass(frozen=True)
class Profile:
    """A log folded on a period: its counts and observed time in each slot, and the fitted steps."""

    period: float
    counts: Floats  # in equal slots of the period, over the whole log
    exposure: Floats  # the time for which each slot was watched
    firsts: Indices  # the slots at which steps start
    pooled: Floats | None = None  # in place of `counts`, where like days share their shape

    @staticmethod
    def of(clock: Floats, period: float, slots: int, *, merge: bool, days: int = 1) -> "Profile":
        """With `merge` the log chooses the steps, and the period's `days` may share them."""
        counts, exposure = _tally(clock, period, slots)
        if not merge:
            return Profile(period, counts, exposure, np.arange(slots))
        width = period / slots
        dispersion = _dispersion(_cells(clock, width), counts, exposure / width)
        folds = np.reshape(_tally(clock, FOLDS * period, FOLDS * slots), (2, FOLDS, days, -1))
        rates = stepped_rates(folds[0], folds[1], dispersion).ravel() * (exposure > 0)
        firsts = np.flatnonzero(np.diff(rates, prepend=-1))
        return Profile(period, counts, exposure, firsts, rates * exposure)

    @property
    def starts(self) -> Floats:
        return self.firsts * self.period / len(self.counts)

    @property
    def rates(self) -> Floats:
        counts = self.counts if self.pooled is None else self.pooled
        counts, exposure = (np.add.reduceat(x, self.firsts) for x in (counts, self.exposure))
        return np.asarray(counts / np.maximum(exposure, 1e-300))

    @property
    def unseen(self) -> float:
        """The length of the steps that the log never covers. Their rate is 0."""
        watched = np.add.reduceat(self.exposure, self.firsts)
        return float(np.diff(self.starts, append=self.period)[watched == 0].sum())

    @property
    def mean_rate(self) -> float:
        return float(self.rates @ np.diff(self.starts, append=self.period) / self.period)

    @property
    def log_likelihood(self) -> float:
        counts = np.add.reduceat(self.counts, self.firsts)
        return float((xlogy(counts, self.rates) - counts).sum())

    @property
    def peak_rate(self) -> float:
        """The rate in the busiest 24th of the period, so that one odd step does not set it."""
        width = self.period / 24
        starts = np.append(self.starts, self.starts - width)
        return float(
            (self.clock.expected_by(starts + width) - self.clock.expected_by(starts)).max() / width
        )

    @property
    def clock(self) -> PeriodicRate:
        """The fitted steps, as a change of clock."""
        return PeriodicRate(np.append(self.starts, self.period), self.rates)


def days_in(period: float, unit: str | None) -> int:
    """1 for a day, 7 for a week, and 0 for any other period. Plain numbers may be h, min or s."""
    lengths = [conversion("day", unit)] if unit else _DAYS
    return next((days for days in (1, 7) for day in lengths if np.isclose(period, days * day)), 0)


def _cells(clock: Floats, width: float) -> Indices:
    return np.floor(clock / width + 1e-9).astype(np.int64)


def _tally(clock: Floats, period: float, slots: int) -> tuple[Floats, Floats]:
    """The arrivals in each slot of the period, and the time for which it was watched."""
    width = period / slots
    counts = np.bincount(_cells(clock, width) % slots, minlength=slots).astype(float)
    first, last = (
        end // period * width + np.clip(end % period - np.arange(slots) * width, 0, width)
        for end in (clock.min(), clock.max())
    )
    # The log ends with an arrival, and its slot must not seem to have been watched for no time.
    return counts, np.maximum(last - first, np.minimum(counts * np.ptp(clock) / len(clock), width))


def _dispersion(cells: Indices, counts: Floats, cycles: Floats) -> float:
    """Pearson's estimate of how much more than Poisson's the counts vary from cycle to cycle."""
    freedom = np.maximum(cycles - 1, 0)[counts > 0].sum()
    if freedom < 20:
        return 1.0
    seen, numbers = np.unique(cells, return_counts=True)
    slots = seen % len(counts)
    due = counts[slots] / np.maximum(cycles[slots], 1)
    return max(float(((numbers**2 / due).sum() - counts.sum()) / freedom), 1.0)
