"""The watched numbers over time: where their transient ends, and how long they are correlated.

A series is (replications, segments, watched numbers), and holds means over equal segments.
"""

import numpy as np

from sim.plan import Settling
from sim.statistics.formulas import WATCHED
from tandemq_core.support.arrays import Floats


def mser(curve: Floats) -> int:
    """The d that minimises Σ (y_i - ȳ)² / (n - d)², over the points from d on: MSER, White (1997).

    `curve` is (n,). Only d ≤ n / 2 is tried, and n / 2 means that the curve has not settled.
    """
    rest = len(curve) - np.arange(len(curve) // 2 + 1)
    level = (curve - curve[-1])[::-1]
    sums = level.cumsum()[rest - 1]
    squares = (level**2).cumsum()[rest - 1]
    noise = (1e-9 * np.abs(curve).max()) ** 2
    return int(np.argmin(np.maximum((squares - sums**2 / rest) / rest**2, noise)))


def correlations(series: Floats, lag: int) -> Floats:
    """The autocorrelation of each watched number, over replications and segments.

    It is taken about the mean of all replications, so one that stays apart counts as correlated.
    """
    apart = series - series.mean(axis=(0, 1))
    variance = (apart**2).mean(axis=(0, 1))
    moves = variance > (1e-6 * series.mean(axis=(0, 1))) ** 2
    covariance = (apart[:, lag:] * apart[:, :-lag]).mean(axis=(0, 1))
    return np.where(moves, covariance / np.maximum(variance, 1e-300), 0.0)


def autocorrelation_time(series: Floats) -> float:
    """The largest τ = 1/2 + Σ ρ(k) of the watched numbers, in segments.

    The sum over lags k ≥ 1 stops at the first autocorrelation ρ(k) of 0.05 or less.
    """
    tau = np.full(series.shape[2], 0.5)
    summing = np.ones(series.shape[2], bool)
    for lag in range(1, series.shape[1] // 2 + 1):
        rho = correlations(series, lag)
        summing &= rho > 0.05
        if not summing.any():
            break
        tau += np.where(summing, rho, 0)
    return float(tau.max())


def settling(series: Floats, start: float, width: float, warmup: float) -> Settling:
    times = start + width * (np.arange(series.shape[1]) + 0.5)
    curves = dict(zip(WATCHED, series.mean(axis=0).T.tolist(), strict=True))
    return Settling(times.tolist(), curves, warmup)
