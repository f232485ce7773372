"""Counts what happens, from either engine's events, in constant memory.

Rates and time averages go to the row of the time at which they happen. A customer's fate and
waits go to the row in which it arrived. One last row takes whatever is outside the observed time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sim import events
from sim.events import PLACE_AFTER, PLACES, TYPES, Gauges, Records
from sim.plan import Plan, Slots, pieces
from tandemq_core.scenario.model import Scenario, ServiceLevels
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
        # Of continuous batching: sums over the requests that are done, and then over time.
        *((name, "f8") for name in ("ttft", "tpot", "with_tpot", "evicted", "good")),
        *((name, "f8") for name in ("outputs", "held")),
    ]
)
_BOOKS = np.dtype(
    [
        *((name, "f8") for name in ("start", "end", "width", "opened", "closes")),
        *((name, "i8") for name in ("slots", "cycles", "bins", "segments", "slot", "row")),
        *((name, "i8") for name in ("arrivals", "exits", "inside", "peak", "followed")),
        ("limit", "f8", (len(TYPES),)),
    ]
)
_LEVELS = np.dtype([("level", "i8", (PLACES,))])  # the number now in each place
_GAUGE_CELL = np.dtype([("area", "f8"), ("rises", "f8")])
_SERVER = np.dtype([("gauge", "i8"), ("busy", "i8")])
# Factors by event, and by the event before, in place of branches that no processor can foresee.
_SATISFIED = np.isin(range(len(TYPES)), [events.LEAVE, events.DONE]).astype(float)
_FIRST_START = np.zeros((len(TYPES), len(TYPES)))
_FIRST_START[events.START, events.JOIN_1] = 1
# By event: whether it leaves its server busy, or NOBODY if it does not tell.
_MAKES_BUSY = np.full(len(TYPES), events.NOBODY)
_MAKES_BUSY[[events.START, events.PICKUP, events.RESUME]] = 1
_MAKES_BUSY[[events.FINISH, events.GROUP_END]] = 0
_STAGES = np.array([kind.stage for kind in TYPES])


class Sheets(NamedTuple):
    books: Records  # just one
    cells: Records  # by row and class
    levels: Records  # by class
    gauges: Records  # by row and gauge
    gauge_levels: Floats
    servers: Records  # by stage and number; none without a fleet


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
        levels = np.zeros(classes, _LEVELS)
        for place, stage in enumerate((scenario.stage(1), scenario.stage(2)), events.ON_SHIFT_1):
            levels["level"][0, place] = stage.constant_servers
        cells = np.zeros((slots.bins * slots.segments + 1, classes), CELL)
        gauge_levels, servers = _gauges_at_start(scenario)
        gauges = np.zeros((len(cells), len(gauge_levels)), _GAUGE_CELL)
        self.sheets = Sheets(books, cells, levels, gauges, gauge_levels, servers)
        self.books = books[0]
        self.events = 0

    def count(self, block: Records, until: float = -math.inf) -> None:
        """Count a block of events, and close the slots that end by `until`."""
        self.events += len(block)
        _count(self.sheets, block, until)

    @property
    def moves(self) -> int:
        """The events, without the steps of continuous batching: a request may take any number."""
        return self.events - int(self.sheets.cells["happened"][..., events.STEPS].sum())

    @property
    def observed_arrivals(self) -> int:
        return int(self.sheets.cells["fates"][:-1, :, [events.ARRIVE_1, events.ARRIVE_2]].sum())

    @property
    def cells(self) -> Floats:
        """The observed rows as plain numbers, by row, class and entry of CELL.

        The entries of the gauges follow, and count for the first class.
        """
        cells, gauges = self.sheets.cells[:-1], self.sheets.gauges[:-1]
        entries = cells.view(np.float64).reshape(*cells.shape, -1)
        if not gauges.size:
            return entries
        further = np.zeros((*cells.shape, 2 * gauges.shape[1]))
        further[:, 0] = gauges.view(np.float64)
        return np.concatenate([entries, further], axis=2)

    def inside(self, *places: int) -> int:
        """The number that is now in these places."""
        return int(self.sheets.levels["level"][:, places].sum())


def _gauges_at_start(scenario: Scenario) -> tuple[Floats, Records]:
    """Their levels; and for each server of a fleet, the gauge in which it counts while busy."""
    gauges = Gauges(scenario)
    levels = np.zeros(gauges.count)
    levels[: bool(scenario.modes)] = 1
    most = max(map(scenario.most_servers, (1, 2))) if scenario.fleet else 0
    servers = np.zeros((2, most), _SERVER)
    servers["gauge"] = events.NOBODY
    for row, number in zip(servers, (1, 2), strict=True):
        fleet = scenario.stage(number).fleet
        own = [gauges.busy[pool.name] for pool in fleet for _ in range(pool.most)]
        row["gauge"][: len(own)] = own
        levels[[gauges.on_shift[pool.name] for pool in fleet]] = [pool.constant for pool in fleet]
    return levels, servers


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
    books = sheets.books[0]
    counted = 0
    while True:
        time = block[counted].time if counted < len(block) else until
        while time >= books.closes:
            _close_slot(books, sheets)
        if counted == len(block):
            return
        first = counted
        counted += _count_in_slot(books, sheets.cells, sheets.levels, block[first:])
        if len(sheets.gauge_levels):
            _count_gauges(books, sheets, block[first:counted])


@inlined
def _count_in_slot(books: Any, cells: Records, levels: Records, block: Records) -> int:
    """Count events until the open slot closes, and say how many.

    What the loop reads or adds up is held in local names, which the compiler keeps in registers.
    """
    opened, closes, row = books.opened, books.closes, cells[books.row]
    inside, peak = books.inside, books.peak
    earlier = 0  # exits of those who arrived before this slot
    counted = len(block)
    for index in range(len(block)):
        event = block[index]
        time, what, before, kind = event.time, event.what, event.before, event.kind
        if time >= closes:
            counted = index
            break
        cell, level = row[kind], levels[kind].level
        # A place's area is its last level times the slot, less what came late, plus what left.
        late = time - opened
        left, entered = PLACE_AFTER[before], PLACE_AFTER[what]
        cell.happened[what] += 1
        if entered >= events.ON_SHIFT_1:
            cell.area[entered] -= (event.number - level[entered]) * late
            level[entered] = event.number
            continue
        level[left] -= 1
        cell.area[left] += late
        level[entered] += 1
        cell.area[entered] -= late
        if event.customer == events.NOBODY:
            continue
        exits = entered == events.OUTSIDE
        if event.arrived < opened:
            own_row = row_at(books, event.arrived)
            cell = cells[own_row, kind]
            earlier += exits
            books.followed -= exits and own_row < len(cells) - 1
        waited, sojourn = time - event.since, time - event.arrived
        # Each step of a stay may be moved a little, onto the grid.
        limit = books.limit[what] + 1e-14 * time
        cell.fates[what] += 1
        cell.waited[what] += waited
        if exits:
            inside -= 1
            books.exits += 1
            cell.timely[what] += 1.0 if sojourn <= limit else 0.0
            cell.sojourn += sojourn
            cell.to_done += sojourn * _SATISFIED[what]
        else:
            inside += before == events.NOTHING
            peak = max(peak, inside)
            cell.timely[what] += 1.0 if waited <= limit else 0.0
            cell.at_once += _FIRST_START[what, before] * (1.0 if waited <= 0 else 0.0)
    if books.row < len(cells) - 1:
        books.followed += inside - books.inside + earlier
    books.inside, books.peak, books.arrivals = inside, peak, inside + books.exits
    return counted


@inlined
def _count_gauges(books: Any, sheets: Sheets, block: Records) -> None:
    """The events must all be in the open slot."""
    for index in range(len(block)):
        event = block[index]
        what = event.what
        if PLACE_AFTER[what] == events.GAUGE:
            _move_gauge(
                books, sheets, event, event.group, event.number - sheets.gauge_levels[event.group]
            )
        elif sheets.servers.shape[1] and _MAKES_BUSY[what] != events.NOBODY:
            server = sheets.servers[_STAGES[what] - 1, event.number]
            if server.gauge != events.NOBODY:
                _move_gauge(books, sheets, event, server.gauge, _MAKES_BUSY[what] - server.busy)
                server.busy = _MAKES_BUSY[what]


@inlined
def _move_gauge(books: Any, sheets: Sheets, event: Any, gauge: int, step: float) -> None:
    cell = sheets.gauges[books.row, gauge]
    cell.area -= step * (event.time - books.opened)
    cell.rises += step > 0
    sheets.gauge_levels[gauge] += step


@inlined
def edge(books: Any, slot: int) -> float:
    return float(books.end if slot >= books.slots else books.start + slot * books.width)


@inlined
def row_of(books: Any, slot: int) -> int:
    segment = slot // books.bins * books.segments // books.cycles
    return int(segment * books.bins + slot % books.bins)


@inlined
def row_at(books: Any, time: float) -> int:
    if time < books.start or time >= books.end:
        return int(books.bins * books.segments)
    return row_of(books, slot_at(books, time))


@inlined
def slot_at(books: Any, time: float) -> int:
    """The time must be an observed one."""
    slot = min(int((time - books.start) / books.width), books.slots - 1)
    # The division may round across an edge.
    if time >= edge(books, slot + 1):
        slot += 1
    elif time < edge(books, slot):
        slot -= 1
    return int(slot)


@inlined
def _close_slot(books: Any, sheets: Sheets) -> None:
    cells, levels = sheets.cells, sheets.levels
    length = books.closes - books.opened
    for gauge in range(len(sheets.gauge_levels)):
        sheets.gauges[books.row, gauge].area += sheets.gauge_levels[gauge] * length
    for kind in range(len(levels)):
        cell = cells[books.row, kind]
        cell.time += length
        for place in range(PLACES):
            cell.area[place] += levels[kind].level[place] * length
    books.slot += 1
    books.opened = books.closes
    if books.opened < books.end:
        books.row = row_of(books, books.slot)
        books.closes = min(edge(books, books.slot + 1), books.end)
    else:
        books.row = len(cells) - 1
        books.closes = math.inf
