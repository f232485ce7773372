"""Sparse histograms of the customers' times, from which every percentile is read.

There is one for each time, view (the whole run, then each bin) and group of customers (all, then
each class). A duration's cell is its float, rounded to a few bits of mantissa. So cells are
equally wide on a log scale, and their number depends on the spread of the times, not on how many
there were.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sim import events
from sim.events import PLACE_AFTER, Records
from sim.plan import Plan
from sim.recording.tally import Tally, row_at
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import inlined, kernel

FINEST, COARSEST = 10, 3  # bits of mantissa: the finest cells are under 0.1% wide
CELL_BITS = 14 + FINEST  # of a key; the rest is its histogram's number
CLOCK_NOISE = 1e-14  # of the time at which a duration ends
PENDING = 100_000  # durations that wait to be sorted into cells together

_BEFORE, _WHAT = np.indices((len(events.TYPES),) * 2)
# Whether an event ends each time, by the customer's event before and this one.
_ENDS = {
    "stage1_wait": PLACE_AFTER[_BEFORE] == events.QUEUE_1,
    "stage2_wait": _BEFORE == events.JOIN_2,
    "time_in_system": PLACE_AFTER[_WHAT] == events.OUTSIDE,
    "time_to_done": np.isin(_WHAT, [events.LEAVE, events.DONE]),
    "ttft": _WHAT == events.LAST_OUTPUT,
    "tpot": _WHAT == events.LAST_OUTPUT,
}
_WAIT_1, _WAIT_2, _, _, _TTFT, _TPOT = range(len(TIMES))


class Cells(NamedTuple):
    """The cells that are not empty, by rising key, with the durations' sum and extremes in each."""

    keys: Records
    counts: Floats
    totals: Floats
    least: Floats
    most: Floats

    @staticmethod
    def merged(parts: Sequence["Cells"]) -> "Cells":
        keys, counts, totals, least, most = map(np.concatenate, zip(*parts, strict=True))
        order = keys.argsort()
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        return Cells(
            keys[order[starts]],
            np.add.reduceat(counts[order], starts),
            np.add.reduceat(totals[order], starts),
            np.minimum.reduceat(least[order], starts),
            np.maximum.reduceat(most[order], starts),
        )

    def of(self, histogram: int) -> "Cells":
        first, last = self.keys.searchsorted([histogram << CELL_BITS, (histogram + 1) << CELL_BITS])
        return Cells(*(column[first:last] for column in self))


NO_CELLS = Cells(np.empty(0, np.int64), *np.empty((4, 0)))


def histogram_numbers(plan: Plan) -> Records:
    """Each histogram's number, by time, view and group of customers."""
    views = 1 + (plan.slots.bins if plan.binned else 0)
    shape = (len(TIMES), views, 1 + len(plan.scenario.classes))
    return np.arange(math.prod(shape)).reshape(shape)


def clock_noise(plan: Plan) -> float:
    """The most by which the clock's rounding moves a duration."""
    return CLOCK_NOISE * (plan.warmup + plan.horizon)


class Durations:
    """Follows the customers whom the tally follows. Bins and classes are kept where asked for."""

    def __init__(self, plan: Plan, tally: Tally) -> None:
        asked = {percentile.time for percentile in plan.percentiles}
        self._books = tally.sheets.books
        self._numbers = histogram_numbers(plan)
        self._in_detail = np.array([time in asked for time in TIMES])
        self._ends = np.stack(
            [_ENDS[time] & (time in asked or plan.distributions) for time in TIMES], axis=-1
        )
        self._shifts = 52 - _mantissa_bits(self._numbers.shape).ravel()
        self._noise = clock_noise(plan)
        self._parts = [NO_CELLS]
        self._pending = 0

    def count(self, block: Records) -> None:
        numbers, durations = _ended(block, self._books, self._ends, self._in_detail, self._numbers)
        keys = (numbers << CELL_BITS) + _cells(durations, self._shifts[numbers], self._noise)
        self._parts.append(Cells(keys, np.ones(len(keys)), durations, durations, durations))
        self._pending += len(keys)
        if self._pending > max(PENDING, len(self._parts[0].keys)):
            self._parts = [self.cells()]
            self._pending = 0

    def cells(self) -> Cells:
        return Cells.merged(self._parts)


def _cells(durations: Floats, shifts: Records, noise: float) -> Records:
    """Each duration's cell, in the order of the durations. `shifts` are the bits to round off.

    Timers and fixed times put atoms at round decimals, so the one in a cell splits it in three:
    below it, at it, and above it.
    """
    rounded = (durations.view(np.int64) + (1 << (shifts - 1))) >> shifts
    centres = (rounded << shifts).view(np.float64)
    widths = ((rounded + 1) << shifts).view(np.float64) - centres
    steps = 10 ** np.ceil(np.log10(np.maximum(widths, 1e-300)))
    beyond = durations - np.rint(centres / steps) * steps
    return np.asarray(3 * rounded + (beyond >= -noise) + (beyond > noise))


def _mantissa_bits(shape: tuple[int, ...]) -> Records:
    """One of n bins or classes has an interval √n times as wide, so its cells may be too."""
    _, views, groups = shape
    siblings = np.ones(shape)
    siblings[:, 1:] *= views - 1
    siblings[:, :, 1:] *= groups - 1
    return np.maximum(FINEST - np.log2(siblings).astype(np.int64) // 2, COARSEST)


@inlined
def _duration(event: Any, time: int) -> float:
    if time == _TTFT:
        return float(event.since - event.arrived)
    if time == _TPOT:
        return float((event.time - event.since) / (event.number - 1))
    return float(event.time - (event.since if time in (_WAIT_1, _WAIT_2) else event.arrived))


@kernel
def _ended(
    block: Records,
    all_books: Records,
    ends: Records,
    in_detail: Records,
    numbers: Records,
) -> tuple[Records, Floats]:
    """The durations that end in this block, each once for every histogram that it belongs to."""
    books = all_books[0]
    times, views, groups = numbers.shape
    most = 8 * len(block)  # an event ends two times at most
    found = np.empty(most, np.int64)
    durations = np.empty(most)
    count = 0
    for event in block:
        is_customers = event.customer != events.NOBODY or event.what == events.LAST_OUTPUT
        if not (is_customers and books.start <= event.arrived < books.end):
            continue
        for time in range(times):
            if not ends[event.before, event.what, time] or (time == _TPOT and event.number == 1):
                continue
            by_bin = in_detail[time] and views > 1
            by_class = in_detail[time] and groups > 1
            view = 1 + row_at(books, event.arrived) % books.bins if by_bin else 0
            duration = _duration(event, time)
            for in_bin in range(1 + by_bin):
                for in_class in range(1 + by_class):
                    found[count] = numbers[time, in_bin * view, in_class * (1 + event.kind)]
                    durations[count] = duration
                    count += 1
    return found[:count].copy(), durations[:count].copy()
