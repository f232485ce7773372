"""Distributions and percentiles with their intervals, from the replications' histograms."""

import numpy as np

from sim.recording.histograms import DURATIONS, LEVELS, cell_start
from sim.statistics.intervals import Limits, estimate
from sim.statistics.sums import Replication, Sums
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate

PERCENTILES = (50, 90, 95, 99)


def _stacked(replications: list[Replication], name: str) -> Floats:
    rows = [one.histograms[name] for one in replications]
    length = max(map(len, rows))
    return np.array([np.pad(row, (0, length - len(row))) for row in rows])


def _share(part: Floats, whole: Floats, burst: float, confidence: float) -> Estimate:
    sums = Sums(*np.array([part, whole, np.ones_like(whole), whole > 0, part > 0, part < whole]))
    return estimate(sums, Limits(0, 1, burst, 0), confidence)


def distributions(
    replications: list[Replication],
    confidence: float,
    burst: float,
    duration: float,
    names: list[str],
) -> dict[str, list[Estimate]]:
    """The share of time at each level, and of groups of each size.

    A burst of rare events is taken to hit at most `burst` customers, and to last `duration`.
    """
    shares = {}
    for name in names:
        counts = _stacked(replications, name)
        most = duration if name in LEVELS else burst
        whole = counts.sum(axis=1)
        shares[name] = [_share(part, whole, most, confidence) for part in counts.T]
    return shares


def percentiles(
    replications: list[Replication], confidence: float, burst: float, scale: float, zero: set[str]
) -> dict[str, dict[int, Estimate]]:
    """Those of each duration that was seen. The ones in `zero` cannot be other than 0."""
    always_zero = dict.fromkeys(PERCENTILES, Estimate(0.0, 0.0, 0.0, "constant"))
    return {
        name: always_zero
        if name in zero
        else _percentiles(replications, name, confidence, burst, scale)
        for name in DURATIONS
        if any(one.histograms[name].any() for one in replications)
    }


def _percentiles(
    replications: list[Replication], name: str, confidence: float, burst: float, scale: float
) -> dict[int, Estimate]:
    """A percentile's interval holds every duration whose share below it might be that percent."""
    counts, totals = _stacked(replications, name), _stacked(replications, f"{name} total")
    used = np.flatnonzero(counts.any(axis=0))
    below = counts[:, used].cumsum(axis=1)
    whole = below[:, -1]
    means = totals.sum(axis=0)[used] / counts.sum(axis=0)[used]

    def reach(at: int, step: int, share: float) -> int:
        """The last cell in this direction whose interval, with all on the way, allows `share`."""
        while 0 <= at + min(step, 0) < len(used):
            bounds = _share(below[:, at + min(step, 0)], whole, burst, confidence)
            bound = bounds.low if step > 0 else bounds.high
            if bound is not None and (bound - share) * step >= 0:
                break
            at += step
        return at

    found = {}
    for percent in PERCENTILES:
        at = int(np.searchsorted(below.sum(axis=0), whole.sum() * percent / 100))
        first, last = reach(at, -1, percent / 100), reach(at, 1, percent / 100)
        high = cell_start(int(used[last]) + 1, scale) if last < len(used) else None
        low = cell_start(int(used[first]), scale)
        found[percent] = Estimate(float(means[at]), low, high, unseen=not used.any())
    return found
