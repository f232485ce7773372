"""A confidence interval for a ratio of sums over independent replications."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from sim.statistics.sums import Sums
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Basis, Estimate

OFTEN = 25  # stretches that must see an event before the t interval is trusted


UNDEFINED = Estimate(None, None, None, "undefined")


class Limits(NamedTuple):
    """What is known of a measure before the run."""

    low: float
    high: float
    burst: float  # the most that one burst of events is taken to add to the numerator
    edge: float  # how much of a numerator the ends of the observed time can cut off


def estimate(sums: Sums, limits: Limits, confidence: float) -> Estimate:
    """The ratio r = Σ y / Σ x of `sums.top` to `sums.bottom`, which are (n,) for n replications.

    Its standard error is √(n / (n - 1) · Σ (y - r x)²) / Σ x, by the delta method, and the interval
    is Student's. A measure that seldom left an end of its range gets a rare-event bound instead.
    """
    total = float(sums.bottom.sum())
    n = int(np.count_nonzero(sums.bottom))
    if not n:
        return UNDEFINED
    if limits.low == limits.high:
        counted = float(sums.top.sum()) / total
        value = limits.low if math.isclose(counted, limits.low, abs_tol=1e-9) else counted
        return Estimate(value, value, value, "constant")
    value = min(max(float(sums.top.sum()) / total, limits.low), limits.high)
    residuals = sums.top - value * sums.bottom
    tail = (1 - confidence) / 2
    defined = sums.defined.sum()
    for end, seen in ((limits.low, sums.above_low.sum()), (limits.high, sums.below_high.sum())):
        if math.isfinite(end) and seen < min(OFTEN, defined / 2):
            excess = np.abs(sums.top - end * sums.bottom)
            side = 1 if end == limits.low else -1
            bounds = [end + side * x / total for x in _rare(excess, int(seen), limits.burst, tail)]
            value = value if seen else end
            return _within(limits, value, min(bounds), max(bounds), "rare", not seen)
    scarce = defined < min(OFTEN, sums.stretches.sum() / 2)
    if scarce and n < 5:
        return _within(limits, value, -math.inf, math.inf, "rare")
    if n < 2:
        return Estimate(value, None, None)
    error = math.sqrt(residuals @ residuals * n / (n - 1)) / total
    if error <= 1e-12 * abs(value):  # nothing random moves it
        edge = limits.edge * n / total + 1e-12 * abs(value)
        return _within(limits, value, value - edge, value + edge, "constant")
    reach = float(-stdtrit(n - 1, tail)) * error
    return _within(limits, value, *_bent(value, reach, limits), "rare" if scarce else "often")


def share(part: Floats, whole: Floats, limits: Limits, confidence: float) -> Estimate:
    """Σ part / Σ whole, where each replication is one stretch."""
    sums = Sums(*np.array([part, whole, np.ones_like(whole), whole > 0, part > 0, part < whole]))
    return estimate(sums, limits, confidence)


def _bent(value: float, reach: float, limits: Limits) -> tuple[float, float]:
    """value ± reach, taken on the log or logit scale of the range.

    A run that happens to see few bursts has both a low mean and a low variance. For bursts of
    geometric size, the log scale removes that skew to first order.
    """
    under = value - limits.low
    over = limits.high - value
    if math.isinf(under) or not under or not over:
        return value - reach, value + reach
    factor = math.exp(min(reach / under + reach / over, 200))
    if math.isinf(over):
        return limits.low + under / factor, limits.low + under * factor
    low, high = (under * f / (under * f + over) for f in (1 / factor, factor))
    return limits.low + (under + over) * low, limits.low + (under + over) * high


def _rare(excess: Floats, seen: int, burst: float, tail: float) -> tuple[float, float]:
    """Bounds on the mean of a sum of few bursts: Fay and Feuer's (1997) gamma interval.

    The upper bound allows for one more burst, as large as any seen or as `burst`. The latter
    counts for less with each burst that was seen.
    """
    total = float(excess.sum()) if seen else 0.0
    variance = total**2 / max(seen, 1)
    if seen <= len(excess):
        variance = max(variance, float(excess @ excess))
    extra = max(burst / (1 + seen), 2 * variance / total if total else 0)
    low = _gamma_quantile(total, variance, tail) if total else 0.0
    return low, _gamma_quantile(total + extra, variance + extra**2, 1 - tail)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return float(gammaincinv(mean**2 / variance, level)) * variance / mean


def _within(
    limits: Limits,
    value: float,
    low: float,
    high: float,
    basis: Basis,
    unseen: bool = False,
) -> Estimate:
    low = max(min(low, value), limits.low)
    high = min(max(high, value), limits.high)
    return Estimate(value, _finite(low), _finite(high), basis, unseen)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
