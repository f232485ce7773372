"""Markovian arrival processes (MAPs).

D0 holds the rates of the transitions without an arrival, and D1 of those with one. Both are
(n, n), and θ is stationary for Q = D0 + D1. Neuts (1979); Lucantoni (1991).
"""

import numpy as np

from tandemq_core.markov.chains import stationary
from tandemq_core.support.arrays import Floats


def phase_after_arrival(D0: Floats, D1: Floats) -> Floats:
    """φ = θ·D1 / λ, (n,): the stationary phase just after an arrival."""
    flow = stationary(D0 + D1) @ D1
    return flow / float(flow.sum())


def gap_statistics(D0: Floats, D1: Floats, lags: int = 1) -> tuple[float, float, list[float]]:
    """The rate λ = θ·D1·1, and the gaps' squared coefficient of variation and correlations.

    With N = λ·(-D0)⁻¹ and P = (-D0)⁻¹·D1, the scv is 2·φ·N²·1 - 1, and the correlation at lag k
    is (φ·N·P^k·N·1 - 1) / scv.
    """
    flow = stationary(D0 + D1) @ D1
    rate = float(flow.sum())
    N = np.linalg.inv(-D0 / rate)
    P = N @ D1 / rate
    mean_gap_from = N.sum(axis=1)
    ahead = (flow / rate) @ N
    scv = float(2 * ahead @ mean_gap_from - 1)
    correlations = []
    for _ in range(lags):
        ahead = ahead @ P
        correlations.append(float(ahead @ mean_gap_from - 1) / scv)
    return rate, scv, correlations


def count_dispersions(D0: Floats, D1: Floats, windows: Floats) -> Floats:
    """The index of dispersion, variance over mean, of the count in a window of each length t.

    With time scaled so that λ = 1, the variance is (2·θ·D1·d - 1)·t - 2·c·(I - exp(Q·t))·d,
    where c = θ·D1·(1θ - Q)⁻¹ and d = (1θ - Q)⁻¹·D1·1.
    """
    from scipy.linalg import expm

    rate = float((stationary(D0 + D1) @ D1).sum())
    Q = (D0 + D1) / rate
    arrivals = D1 / rate
    theta = stationary(Q)
    fundamental = np.linalg.inv(theta - Q)
    c = theta @ arrivals @ fundamental
    d = fundamental @ arrivals.sum(axis=1)
    limit = 2 * theta @ arrivals @ d - 1
    return np.array([limit - 2 * c @ (d - expm(Q * t) @ d) / t for t in windows * rate])
