"""Whether the services of stage 1 are longer at some hours than at others."""

import numpy as np
from scipy import stats

from tandemq.fitting.arrivals.steps import partition
from tandemq.fitting.scenario.entry import Entry
from tandemq_core.support.arrays import Floats

KEY = "stage1.service_factor"
_SLOTS = 24
_FEWEST = 500  # services
_CHANCE = 0.003  # that a log without a factor gets one
_PENALTY = 2.5  # of a step, in log-likelihood
_NOTABLE = 0.03  # the standard deviation of a factor that is worth a key


def service_factor(started: Floats, lengths: Floats, period: float | None) -> tuple[Entry, Floats]:
    """The entry, and each service's factor. Those have a mean of 1. A length may be nan.

    The likelihood of exponential times in steps is that of Poisson counts, with the lengths as
    the exposure. So the steps are found as a profile's are.
    """
    steady = Entry(KEY, None, "services are as long at any hour"), np.ones(len(started))
    known = np.isfinite(lengths)
    if not period or known.sum() < _FEWEST or np.ptp(started) < 1.9 * period:
        return steady
    cells = np.floor(started / period * _SLOTS + 1e-9).astype(np.int64)
    slots, ratios = cells % _SLOTS, lengths[known] / lengths[known].mean()
    counts, work = (np.bincount(slots[known], x, _SLOTS).astype(float) for x in (None, ratios))
    residuals = ratios - (work / np.maximum(counts, 1))[slots[known]]
    # Services of one hour of one day may be alike, as one slow server makes them.
    by_cell = np.bincount(np.unique(cells[known], return_inverse=True)[1], residuals)
    cycles = len(by_cell) / np.count_nonzero(counts)
    alike = by_cell @ by_cell * cycles / max(cycles - 1, 1)
    dispersion = float(max(alike, residuals @ residuals)) / len(ratios)
    pearson = ((work - counts) ** 2 / np.maximum(counts, 1)).sum() / max(dispersion, 1e-12)
    if not stats.chi2.sf(pearson, np.count_nonzero(counts) - 1) < _CHANCE:
        return steady
    firsts = partition(counts, work, _PENALTY * max(dispersion, 1e-6))
    came, took = (np.add.reduceat(x, firsts) for x in (counts, work))
    levels = np.where(took > 0, took / np.maximum(came, 1), 1.0).round(3).clip(0.001)
    factors = levels[firsts.searchsorted(slots, "right") - 1]
    if factors.std() < _NOTABLE:
        return steady
    steps = np.column_stack([firsts * period / _SLOTS, levels]).tolist()
    origin = "the mean of the services that started in each step, over that of all"
    return Entry(KEY, {"period": period, "steps": steps}, origin), factors
