"""What a profile leaves unexplained: swings from day to day, and bursts within a day.

On the clock that counts the arrivals expected so far, a Poisson process that follows the profile
has a rate of 1 (the time-rescaling theorem). Whatever else shows on that clock is a burst.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from tandemq.fitting import sampling_error
from tandemq.fitting.arrivals.markovian import Process
from tandemq.fitting.arrivals.processes import Sampled
from tandemq.fitting.arrivals.profile import Profile
from tandemq_core.markov import count_dispersions
from tandemq_core.support.arrays import Floats, Indices

_CHANCE = 0.003  # that a log without them gets a swing, or bursts
_LEAST_CV = 0.02  # of a swing that is worth a key
_LEAST_EXCESS = 0.1  # of the counts' dispersion over Poisson's, likewise


@dataclass(frozen=True)
class Days:
    """The arrivals that came, and that the profile expects, on each day of a log."""

    length: float
    in_period: int
    came: Floats
    due: Floats

    def swing_variance(self, bursts: Process | None = None) -> float:
        """The variance of a day's factor: that of came / due, less what chance and bursts give.

        Each day is held against those at its own place in the period. It is 0 unless Pearson's
        test finds the swing.
        """
        seen = np.flatnonzero(self.due >= 1)  # the sliver of a last day always holds an arrival
        came, due = self.came[seen], self.due[seen]
        if len(seen) < 3:
            return 0.0
        place = np.unique(seen % self.in_period, return_inverse=True)[1]
        freedom = len(seen) - place.max() - 1
        if freedom < 2:
            return 0.0
        totals = np.bincount(place, due)[place]
        pearson = ((came - due * np.bincount(place, came)[place] / totals) ** 2 / due).sum()
        usual = np.array([due @ due / due.sum()])
        noise = count_dispersions(bursts.D0, bursts.D1, usual)[0] if bursts else 1.0
        variance = (pearson - noise * freedom) / (due @ (1 - due / totals))
        is_clear = stats.chi2.sf(pearson / noise, freedom) < _CHANCE
        return float(variance) if is_clear and variance > _LEAST_CV**2 else 0.0

    def factors(self) -> Floats:
        """Each day's own factor: its posterior mean under a gamma law."""
        variance = self.swing_variance()
        return (1 + variance * self.came) / (1 + variance * self.due)


@dataclass(frozen=True)
class Variation:
    """A profile's `bursts`, a MAP of rate 1, and its `swing`."""

    bursts: Process | None
    swing_variance: float
    days: Days

    @property
    def day(self) -> float:
        return self.days.length

    def error(self, profile: Profile) -> sampling_error.SamplingError:
        """That of the profile with this variation."""
        in_steps = np.diff(profile.clock.expected_by(np.append(profile.starts, profile.period)))
        usual = np.array([in_steps @ in_steps / in_steps.sum()])
        bursts = count_dispersions(self.bursts.D0, self.bursts.D1, usual)[0] if self.bursts else 1
        days = self.days
        return sampling_error.of_profile(
            days.came, days.due, days.in_period, bursts, self.swing_variance
        )

    def keys(self, period: float) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        if self.swing_variance:
            every = {} if np.isclose(self.day, period) else {"every": self.day}
            keys["swing"] = {"cv": self.swing_variance**0.5, **every}
        if self.bursts:
            keys["bursts"] = self.bursts.law
        return keys

    @property
    def words(self) -> str:
        parts = ["swings"] * bool(self.swing_variance) + ["bursts"] * bool(self.bursts)
        return f", with {' and '.join(parts)}" if parts else ""

    def dispersion(self, due: Floats) -> float:
        """About the mean, over intervals in which so many are due, of variance over mean."""
        typical = np.quantile(due, np.linspace(0.025, 0.975, 20))
        bursts = count_dispersions(self.bursts.D0, self.bursts.D1, typical) if self.bursts else 1
        return float(np.mean(bursts) + self.swing_variance * due.mean())

    def model(self, profile: Profile, seed: int) -> Sampled:
        count = int(np.clip(30 * profile.counts.sum(), 200_000, 1_000_000))
        gaps = self._sample(profile, count, np.random.default_rng(seed))
        return Sampled(gaps, profile.mean_rate, profile)

    def _sample(self, profile: Profile, count: int, rng: np.random.Generator) -> Floats:
        """The gaps of whole periods that hold about so many. The swings are stratified."""
        periods = np.ceil(count / profile.clock.expected_by(np.array(profile.period)))
        days = int(periods * round(profile.period / self.day))
        edges = profile.clock.expected_by(np.linspace(0, days * self.day, days + 1))
        factors = np.ones(days)
        if variance := self.swing_variance:
            levels = (rng.permutation(days) + 0.5) / days
            factors = stats.gamma.ppf(levels, 1 / variance, scale=variance)
        swung = np.append(0, np.cumsum(np.diff(edges) * factors))
        size = int(swung[-1]) + 3
        gaps = self.bursts.sample(size, rng) if self.bursts else rng.exponential(size=size)
        points = gaps.cumsum()
        points *= swung[-1] / points[-1]
        return np.diff(profile.clock.when_due(np.interp(points[:-1], swung, edges)))


def rescaled(profile: Profile, clock: Floats, length: float) -> tuple[Days, Floats]:
    """The log's days, and its gaps on the clock of the profile and of each day's own factor."""
    clock = np.sort(clock - clock.min() // profile.period * profile.period)
    day = (clock / length).astype(np.int64)
    edges = profile.clock.expected_by(np.clip(np.arange(day[-1] + 2) * length, clock[0], clock[-1]))
    came = np.bincount(day).astype(float)
    days = Days(length, round(profile.period / length), came, np.diff(edges))
    swung = np.append(0, np.cumsum(days.due * days.factors()))
    gaps = np.diff(np.interp(profile.clock.expected_by(clock), edges, swung))
    return days, np.maximum(gaps, 1e-9)


def bursts_in_counts(
    day: Indices, came: Floats, due: Floats, days: Days, freedom: int
) -> Process | None:
    """Bursts, as an MMPP of two phases with the counts' variance and covariance at lag 1.

    If the rate has variance b and autocorrelation exp(-x·lag), then in units of due², the counts'
    variance exceeds Poisson's by 2b·(x - 1 + e⁻ˣ)/x², and their covariance is b·((1 - e⁻ˣ)/x)².
    """
    if days.swing_variance():
        freedom -= int(np.count_nonzero(days.due)) - 1
    due = due * days.factors()[day]
    residual, seen = came - due, due > 0
    if freedom < 5:
        return None
    # Not (came - due)² / due alone: where few are due, one arrival would pass for a burst.
    excess = (residual @ residual * seen.sum() / freedom - came.sum()) / (due @ due)
    usual = due @ due / due.sum()
    error = np.sqrt(2 * seen.sum() / freedom / (due @ due))
    if excess * usual < _LEAST_EXCESS or stats.norm.sf(excess / error) > _CHANCE:
        return None
    covariance = residual[1:] @ residual[:-1] / max(float(due[1:] @ due[:-1]), 1e-300)

    def within(x: float) -> float:
        return float(2 * (x + np.expm1(-x)) / x**2)

    def miss(x: float) -> float:
        return float(((np.expm1(-x) / x) ** 2 / within(x) - covariance / excess) ** 2)

    # Counts cannot show bursts much shorter than their interval.
    decay = optimize.minimize_scalar(miss, bounds=(0.02, 3), method="bounded").x
    return _two_phases(excess / within(decay), decay / usual)


def _two_phases(variance: float, decay: float) -> Process:
    """The MMPP whose rate has mean 1, this variance, and a gamma law's skewness."""
    root = np.sqrt(variance * (1 + variance))
    rates = 1 + variance + np.array([root, -root])
    busy = (1 - rates[1]) / (rates[0] - rates[1])
    generator = decay * np.array([[busy - 1, 1 - busy], [busy, -busy]])
    return Process(generator - np.diag(rates), np.diag(rates))
