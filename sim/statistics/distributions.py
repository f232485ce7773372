"""Distributions with their intervals, from the replications' histograms."""

import numpy as np

from sim.recording.histograms import LEVELS
from sim.statistics.intervals import Limits, share
from sim.statistics.sums import Replication
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate


def _stacked(replications: list[Replication], name: str) -> Floats:
    rows = [replication.histograms[name] for replication in replications]
    length = max(map(len, rows))
    return np.array([np.pad(row, (0, length - len(row))) for row in rows])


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
        limits = Limits(0, 1, duration if name in LEVELS else burst, 0)
        whole = counts.sum(axis=1)
        shares[name] = [share(part, whole, limits, confidence) for part in counts.T]
    return shares
