"""Markovian arrival processes (MAPs)."""

import numpy as np

from tandemq_core.markov.chains import stationary
from tandemq_core.support.arrays import Floats


def gap_statistics(D0: Floats, D1: Floats, lags: int = 1) -> tuple[float, float, list[float]]:
    """A MAP's rate, the squared coefficient of variation of its gaps, and their correlations."""
    flow = stationary(D0 + D1) @ D1
    rate = float(flow.sum())
    gap, start = np.linalg.inv(-D0 / rate), flow / rate  # in units of the mean gap
    mean_from, step = gap.sum(axis=1), gap @ D1 / rate
    ahead = start @ gap
    scv = float(2 * ahead @ mean_from - 1)
    correlations = []
    for _ in range(lags):
        ahead = ahead @ step
        correlations.append(float(ahead @ mean_from - 1) / scv)
    return rate, scv, correlations
