"""Histograms of queue lengths, busy servers and group sizes, in constant memory."""

import math

import numpy as np

from sim import events
from sim.events import PLACE_AFTER, Records
from tandemq_core.support.arrays import Floats

LEVELS = {
    "stage1_waiting": events.QUEUE_1,
    "stage2_waiting": events.BUFFER_2,
    "stage1_busy": events.SERVICE_1,
    "stage2_busy": events.BUSY_2,
}


class Histograms:
    def __init__(self, start: float, end: float) -> None:
        self.start = start
        self.end = end
        self.time = start
        self.level = dict.fromkeys(LEVELS, 0)
        self.counts = {name: np.zeros(0) for name in (*LEVELS, "group_size")}

    def count(self, block: Records, until: float = -math.inf) -> None:
        times = np.concatenate([[self.time], block["time"], [until]])
        times = np.maximum.accumulate(times.clip(self.start, self.end))
        self.time = times[-1]
        spans = np.diff(times)
        left, entered = PLACE_AFTER[block["before"]], PLACE_AFTER[block["what"]]
        for name, place in LEVELS.items():
            steps = (entered == place).astype(np.int64) - (left == place)
            levels = np.append(self.level[name], steps).cumsum()
            self.level[name] = levels[-1]
            self._add(name, levels[spans > 0], spans[spans > 0])
        starts = (entered == events.BUSY_2) & self._observed(block["time"])
        self._add("group_size", block["number"][starts])

    def _observed(self, times: Floats) -> Records:
        return (times >= self.start) & (times < self.end)

    def _add(self, name: str, values: Records, weights: Floats | None = None) -> None:
        self.counts[name] = padded_sum(
            self.counts[name], np.bincount(values, weights).astype(float)
        )


def padded_sum(one: Floats, other: Floats) -> Floats:
    short, long = sorted((one, other), key=len)
    return np.concatenate([long[: len(short)] + short, long[len(short) :]])
