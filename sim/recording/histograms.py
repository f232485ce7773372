"""Histograms of queue lengths, group sizes and waits, in constant memory."""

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
DURATIONS = {
    "stage1_wait": (events.QUEUE_1, "since"),
    "stage2_wait": (events.BUFFER_2, "since"),
    "time_in_system": (events.OUTSIDE, "arrived"),
}

# A duration goes in a cell 0.14% wide. Cell 0 is for no time at all; cell 1 starts far below
# the system's own scale of time.
CELLS_AN_OCTAVE, OCTAVES_BELOW, OCTAVES = 512, 32, 56


class Histograms:
    def __init__(self, start: float, end: float, scale: float) -> None:
        self.start, self.end, self.scale = start, end, scale
        self.time = start
        self.level = dict.fromkeys(LEVELS, 0)
        names = [*LEVELS, "group_size", *DURATIONS, *(f"{name} total" for name in DURATIONS)]
        self.counts = {name: np.zeros(0) for name in names}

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


def cell_start(cell: int, scale: float) -> float:
    return scale * 2 ** ((cell - 1) / CELLS_AN_OCTAVE - OCTAVES_BELOW) if cell > 1 else 0.0


def padded_sum(one: Floats, other: Floats) -> Floats:
    short, long = sorted((one, other), key=len)
    return np.concatenate([long[: len(short)] + short, long[len(short) :]])
