"""Distributions of queue lengths, group sizes and waits, in constant memory."""

import math

import numpy as np

from sim import events
from sim.events import PLACE_AFTER, Records
from sim.statistics.intervals import Estimate, Limits, estimate
from sim.statistics.sums import Replication, Sums, padded_sum
from tandemq_core.support.arrays import Floats

LEVELS = {
    "stage1_waiting": events.QUEUE_1,
    "stage2_waiting": events.BUFFER_2,
    "stage1_busy": events.SERVICE_1,
    "stage2_busy": events.BUSY_2,
}
DURATIONS = {
    "stage1_wait": (events.QUEUE_1, "since"),
    "stage2_wait": (events.BUFFER_2, "since"),
    "time_in_system": (events.OUTSIDE, "arrived"),
}
PERCENTILES = (50, 90, 95, 99)

# A duration goes in a cell 0.14% wide. Cell 0 is for no time at all; cell 1 starts far below
# the system's own scale of time.
CELLS_AN_OCTAVE, OCTAVES_BELOW, OCTAVES = 512, 32, 56


class Histograms:
    def __init__(self, start: float, end: float, scale: float) -> None:
        self.start, self.end, self.scale = start, end, scale
        self.time, self.level = start, dict.fromkeys(LEVELS, 0)
        names = [*LEVELS, "group_size", *DURATIONS, *(f"{name} total" for name in DURATIONS)]
        self.counts = {name: np.zeros(0) for name in names}

    def count(self, block: Records, until: float = -math.inf) -> None:
        times = np.concatenate([[self.time], block["time"], [until]])
        times = np.maximum.accumulate(times.clip(self.start, self.end))
        self.time, spans = times[-1], np.diff(times)
        left, entered = PLACE_AFTER[block["before"]], PLACE_AFTER[block["what"]]
        for name, place in LEVELS.items():
            steps = (entered == place).astype(np.int64) - (left == place)
            levels = np.append(self.level[name], steps).cumsum()
            self.level[name] = levels[-1]
            self._add(name, levels[spans > 0], spans[spans > 0])
        starts = (block["what"] == events.GROUP_START) & self._observed(block["time"])
        self._add("group_size", block["number"][starts])
        followed = (block["customer"] != events.NOBODY) & self._observed(block["arrived"])
        for name, (place, since) in DURATIONS.items():
            ended = followed & ((entered if place == events.OUTSIDE else left) == place)
            durations = block["time"][ended] - block[since][ended]
            cells = _cells(durations / self.scale)
            self._add(name, cells)
            self._add(f"{name} total", cells, durations)

    def _observed(self, times: Floats) -> Records:
        return (times >= self.start) & (times < self.end)

    def _add(self, name: str, values: Records, weights: Floats | None = None) -> None:
        self.counts[name] = padded_sum(
            self.counts[name], np.bincount(values, weights).astype(float)
        )


def _cells(durations: Floats) -> Records:
    octaves = (np.log2(np.maximum(durations, 1e-300)) + OCTAVES_BELOW).clip(0, OCTAVES)
    return np.where(durations > 0, 1 + (octaves * CELLS_AN_OCTAVE).astype(np.int64), 0)


def _edge(cell: int, scale: float) -> float:
    """Where a cell starts."""
    return scale * 2 ** ((cell - 1) / CELLS_AN_OCTAVE - OCTAVES_BELOW) if cell > 1 else 0.0


def _stacked(replications: list[Replication], name: str) -> Floats:
    rows = [one.histograms[name] for one in replications]
    length = max(map(len, rows))
    return np.array([np.pad(row, (0, length - len(row))) for row in rows])


def _share(part: Floats, whole: Floats, burst: float, confidence: float) -> Estimate:
    sums = Sums(*np.array([part, whole, np.ones_like(whole), whole > 0, part > 0, part < whole]))
    return estimate(sums, Limits(0, 1, burst, 0), confidence)


def distributions(
    replications: list[Replication], confidence: float, burst: float, memory: float
) -> dict[str, list[Estimate]]:
    """The share of time at each level, and of groups of each size."""
    shares = {}
    for name in [*LEVELS, "group_size"]:
        counts, most = _stacked(replications, name), memory if name in LEVELS else burst
        whole = counts.sum(axis=1)
        shares[name] = [_share(part, whole, most, confidence) for part in counts.T]
    return shares


def percentiles(
    replications: list[Replication], confidence: float, burst: float, scale: float
) -> dict[str, dict[int, Estimate]]:
    return {
        name: _percentiles(replications, name, confidence, burst, scale)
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
    whole, means = below[:, -1], totals.sum(axis=0)[used] / counts.sum(axis=0)[used]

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
        high = _edge(int(used[last]) + 1, scale) if last < len(used) else None
        found[percent] = Estimate(float(means[at]), _edge(int(used[first]), scale), high)
    return found
