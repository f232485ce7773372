"""Counts what happens, from either engine's events, in constant memory.

Rates and time averages go to the row of the time at which they happen. A customer's fate and
waits go to the row in which it arrived. One last row takes whatever is outside the observed time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sim import events
from sim.events import PLACE_AFTER, PLACES, TYPES, Records
from sim.plan import Plan, Slots, pieces
from tandemq_core.scenario.model import ServiceLevels
from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import inlined, kernel

CELL = np.dtype(
    [
        ("time", "f8"),
        ("area", "f8", (PLACES,)),  # under the number in each place
        ("happened", "f8", (len(TYPES),)),
        ("fates", "f8", (len(TYPES),)),
        ("waited", "f8", (len(TYPES),)),  # since the event before
        ("timely", "f8", (len(TYPES),)),  # met its service level
        ("at_once", "f8"),
        ("sojourn", "f8"),
        ("to_done", "f8"),  # the sojourns of those who left satisfied
    ]
)
_BOOKS = np.dtype(
    [
        *((name, "f8") for name in ("start", "end", "width", "opened", "closes")),
        *((name, "i8") for name in ("slots", "cycles", "bins", "segments", "slot", "row")),
        *((name, "i8") for name in ("arrivals", "inside", "peak", "followed")),
        ("limit", "f8", (len(TYPES),)),
    ]
)


class Sheets(NamedTuple):
    books: Records  # just one
    cells: Records  # by row and class
    levels: Floats  # the number now in each place, by class


class Tally:
    def __init__(self, plan: Plan, end: float, slots: Slots | None = None) -> None:
        scenario, slots = plan.scenario, slots or plan.slots
        books = np.zeros(1, _BOOKS)
        classes = max(1, len(scenario.classes))
        count = pieces(plan.horizon, slots.width)
        settings = {
            "start": plan.warmup,
            "end": end,
            "width": slots.width,
            "closes": plan.warmup,
            "slots": count,
            "cycles": pieces(count, slots.bins),
            "bins": slots.bins,
            "segments": slots.segments,
            "slot": -1,
            "row": slots.bins * slots.segments,
            "limit": _limits(scenario.service_levels or ServiceLevels()),
        }
        for name, value in settings.items():
            books[name] = value
        levels = np.zeros((classes, PLACES))
        for place, stage in enumerate((scenario.stage(1), scenario.stage(2)), events.ON_SHIFT_1):
            levels[0, place] = 0 if stage.shifts else stage.mean_servers
        cells = np.zeros((slots.bins * slots.segments + 1, classes), CELL)
        self.sheets = Sheets(books, cells, levels)
        self.books = books[0]
        self.events = 0

    def count(self, block: Records, until: float = -math.inf) -> None:
        """Count a block of events, and close the slots that end by `until`."""
        self.events += len(block)
        _count(self.sheets, block, until)

    @property
    def observed_arrivals(self) -> int:
        return int(self.sheets.cells["fates"][:-1, :, [events.ARRIVE_1, events.ARRIVE_2]].sum())

    @property
    def cells(self) -> Floats:
        """The observed rows as plain numbers, by row, class and entry of CELL."""
        cells = self.sheets.cells[:-1]
        return cells.view(np.float64).reshape(*cells.shape, -1)


def _limits(levels: ServiceLevels) -> Floats:
    limits = np.zeros(len(TYPES))
    limits[events.START] = levels.stage1_wait or 0
    limits[events.PICKUP] = levels.stage2_wait or 0
    limits[[events.LEAVE, events.DONE]] = levels.time_in_system or 0
    return limits


@kernel
def _count(sheets: Sheets, block: Records, until: float) -> None:
    _count_all(sheets, block, until)


@inlined
def _count_all(sheets: Sheets, block: Records, until: float) -> None:
    books, cells, levels = sheets.books[0], sheets.cells, sheets.levels
    for index in range(len(block)):
        event = block[index]
        while event.time >= books.closes:
            _close_slot(books, cells, levels)
        cell, level = cells[books.row, event.kind], levels[event.kind]
        # A place's area is its last level times the slot, less what came late, plus what left.
        late = event.time - books.opened
        left, entered = PLACE_AFTER[event.before], PLACE_AFTER[event.what]
        cell.happened[event.what] += 1
        if entered >= events.ON_SHIFT_1:
            cell.area[entered] -= (event.number - level[entered]) * late
            level[entered] = event.number
            continue
        level[left] -= 1
        cell.area[left] += late
        level[entered] += 1
        cell.area[entered] -= late
        if event.customer != events.NOBODY:
            _count_fate(books, cells, event, entered == events.OUTSIDE)
    while until >= books.closes:
        _close_slot(books, cells, levels)


@inlined
def _count_fate(books: Any, cells: Records, event: Any, exits: bool) -> None:
    row = books.row if event.arrived >= books.opened else row_at(books, event.arrived)
    cell = cells[row, event.kind]
    waited = event.time - event.since
    sojourn = event.time - event.arrived
    cell.fates[event.what] += 1
    cell.waited[event.what] += waited
    rounding = 1e-14 * event.time  # each step of a stay may be moved a little, onto the grid
    elapsed = sojourn if exits else waited
    cell.timely[event.what] += 1 if elapsed <= books.limit[event.what] + rounding else 0
    # & spares the processor a branch that it cannot foresee.
    at_once = (event.what == events.START) & (event.before == events.JOIN_1) & (waited == 0)
    cell.at_once += 1 if at_once else 0
    cell.sojourn += sojourn if exits else 0.0
    satisfied = (event.what == events.LEAVE) | (event.what == events.DONE)
    cell.to_done += sojourn if satisfied else 0.0
    comes = 1 if event.before == events.NOTHING else 0
    change = comes - (1 if exits else 0)
    books.arrivals += comes
    books.inside += change
    books.peak = max(books.peak, books.inside)
    observed = row < len(cells) - 1
    books.followed += change if observed else 0


@inlined
def _edge(books: Any, slot: int) -> float:
    return float(books.end if slot >= books.slots else books.start + slot * books.width)


@inlined
def _row_of(books: Any, slot: int) -> int:
    segment = slot // books.bins * books.segments // books.cycles
    return int(segment * books.bins + slot % books.bins)


@inlined
def row_at(books: Any, time: float) -> int:
    if time < books.start or time >= books.end:
        return int(books.bins * books.segments)
    slot = min(int((time - books.start) / books.width), books.slots - 1)
    # The division may round across an edge.
    if time >= _edge(books, slot + 1):
        slot += 1
    elif time < _edge(books, slot):
        slot -= 1
    return _row_of(books, slot)


@inlined
def _close_slot(books: Any, cells: Records, levels: Floats) -> None:
    length = books.closes - books.opened
    for kind in range(len(levels)):
        cell = cells[books.row, kind]
        cell.time += length
        for place in range(PLACES):
            cell.area[place] += levels[kind, place] * length
    books.slot += 1
    books.opened = books.closes
    if books.opened < books.end:
        books.row = _row_of(books, books.slot)
        books.closes = min(_edge(books, books.slot + 1), books.end)
    else:
        books.row = len(cells) - 1
        books.closes = math.inf
