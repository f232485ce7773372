"""Sums the control variates of one replication, from its events and its streams' centred draws.

Time is cut into *ticks* of a few arrivals. A control is Σ weight · draw over the ticks, for one
input and one weight, where the weight is a function of the state at the start of the tick. Its
mean is zero whatever the rules of the model are: Henderson and Glynn (2002).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sim import events
from sim.events import PLACE_AFTER, PLACES, TYPES, Records
from sim.plan import Plan
from sim.streams.centred_draws import (
    DISCOUNTED_TRIPS,
    DISCOUNTS,
    LEVELS,
    TRIPS,
    CentredDraws,
    has_phases,
    hazard,
)
from tandemq_core.scenario.departures import DepartureTimes
from tandemq_core.support.arrays import Floats, unsigned
from tandemq_core.support.jit import inlined, kernel

ARRIVALS_IN_A_TICK = 4
TICKS_AT_A_TIME = 4000  # at a power of two, all the rows would compete for the same cache lines
OUTLOOKS = (0.3, 1.0, 2.5, 6.0)  # in usual trips: how many groups will still be out after so long
_CALENDAR = 4096  # ticks ahead for which the ends of trips are kept

# The rows that events fill in for each tick: the state at its start, and then its centred draws.
_OUT = PLACES
_FROM_EVENTS = ("stage1.patience", "stage2.patience", TRIPS, *DISCOUNTED_TRIPS)
_GIVING_UP = _OUT + len(OUTLOOKS)
_TRIP = _GIVING_UP + 2
_ROWS = _GIVING_UP + len(_FROM_EVENTS)

_CLOCK = np.dtype(
    [
        *((name, "f8") for name in ("origin", "tick", "per_tick", "opened", "trip")),
        *((name, "i8") for name in ("now", "first")),  # the open tick, and the first in `ticks`
        ("outlooks", "f8", (len(OUTLOOKS),)),  # in ticks
        ("out", "f8", (len(OUTLOOKS),)),
    ]
)
_CLASS = np.dtype(
    [
        ("level", "i8", (PLACES,)),
        ("late", "f8", (PLACES,)),  # what the level times the tick overstates of its area
        ("happened", "i8", (len(TYPES),)),
        ("hazard", "f8", (2,)),
    ]
)


class Sheets(NamedTuple):
    clock: Records  # just one
    classes: Records
    calendar: Floats  # by tick and outlook: the trips that cease to count
    trips: Floats  # see Design
    ticks: Floats


class Controls:
    """`edges` bound the batches, from the end of the warm-up to the end of the observed time."""

    def __init__(self, plan: Plan, edges: Floats) -> None:
        assert plan.design
        self.plan, self.design = plan, plan.design
        self.centred = CentredDraws([*self.design.inputs, *LEVELS])
        tick = ARRIVALS_IN_A_TICK / plan.workload.arrival_rate
        clock = np.zeros(1, _CLOCK)
        clock["origin"] = clock["opened"] = plan.warmup - tick * math.ceil(plan.warmup / tick + 1)
        clock["tick"], clock["per_tick"], clock["trip"] = tick, 1 / tick, self.design.usual_trip
        clock["outlooks"] = np.multiply(OUTLOOKS, self.design.usual_trip / tick)
        classes = np.zeros(len(plan.scenario.kinds), _CLASS)
        classes["hazard"] = [
            [hazard(k.patience1), hazard(k.patience2)] for k in plan.scenario.kinds
        ]
        for place, number in enumerate((1, 2), events.ON_SHIFT_1):
            stage = plan.scenario.stage(number)
            classes["level"][0, place] = stage.constant_servers
        calendar = np.zeros((_CALENDAR, len(OUTLOOKS)))
        ticks = np.zeros((_ROWS, TICKS_AT_A_TIME + 1))
        self.sheets = Sheets(clock, classes, calendar, self.design.trips, ticks)
        self.clock = clock[0]
        # Only whole ticks count, so the last batch ends at the last one that is observed.
        self.edges = np.floor((edges - self.clock["origin"]) / tick + 1e-9).astype(np.int64)
        self.levels = np.zeros((len(LEVELS), 1))
        count = len(self._weights(ticks[:, :1], self.levels, 0))
        self.sums = np.zeros((len(edges) - 1, len(self.design.inputs), count))
        self.states = np.zeros((len(edges), count))  # the weights at each edge

    def count(self, block: Records) -> None:
        while self.clock["first"] <= self.edges[-1]:
            block = block[_follow(self.sheets, block, self.edges[-1]) :]
            if self.clock["now"] < min(self.clock["first"] + TICKS_AT_A_TIME, self.edges[-1]):
                return
            self._weigh()

    def close(self) -> None:
        """Count the ticks between the last event and the end."""
        last = np.zeros(1, events.EVENT)
        last["time"] = self.clock["origin"] + (self.edges[-1] + 2) * self.clock["tick"]
        self.count(last)

    def _weigh(self) -> None:
        """Add the closed ticks to their batches, and make room for more."""
        first, now = int(self.clock["first"]), int(self.clock["now"])
        ticks = self.sheets.ticks[:, : now - first + 1]
        drawn = self._drawn(first, now - first)
        deviations, steps = np.split(drawn, [len(self.design.inputs)])
        for row, name in zip(deviations, self.design.inputs, strict=True):
            if name in _FROM_EVENTS:
                row += ticks[_GIVING_UP + _FROM_EVENTS.index(name), :-1]
        levels = np.hstack([self.levels, steps]).cumsum(axis=1)
        weights = self._weights(ticks, levels, first)
        edges = self.edges - first
        inside = (edges >= 0) & (edges <= now - first)
        self.states[inside] = weights[:, edges[inside]].T
        edges = edges.clip(0, now - first)
        for batch in np.flatnonzero(np.diff(edges)):
            span = slice(edges[batch], edges[batch + 1])
            self.sums[batch] += deviations[:, span] @ weights[:, span].T
        self.levels = levels[:, -1:]
        ticks[:, 0] = ticks[:, -1]
        ticks[_GIVING_UP:, 1:] = 0
        self.clock["first"] = now + (now == self.edges[-1])

    def _drawn(self, first: int, count: int) -> Floats:
        """What the streams have drawn for these ticks, by input and tick."""
        rows = np.zeros((len(self.centred.entries), count))
        origin, per_tick = self.clock["origin"], self.clock["per_tick"]
        for row, entries in zip(rows, self.centred.entries.values(), strict=True):
            for _ in range(len(entries)):
                times, values = entries.popleft()
                if (used := _spread(row, times, values, origin, per_tick, first)) < len(times):
                    entries.append((times[used:], values[used:]))
        return rows

    def _weights(self, ticks: Floats, levels: Floats, first: int) -> Floats:
        """By weight and tick. None is negative, and the first is 1."""
        scenario = self.plan.scenario
        phase, weather, long_repairs, near_failures = levels
        weights = [np.ones(ticks.shape[1])]
        crowding = weights[0]
        if scenario.stage1:
            crowding = (ticks[events.SERVICE_1] + ticks[events.BLOCKED]) / _on_shift(ticks, 1)
            queue = ticks[events.QUEUE_1] + ticks[events.ORBIT]
            weights += [queue, crowding, crowding * crowding * crowding]
            weights += [] if scenario.stage2 else [np.sqrt(queue)]
        if scenario.stage2:
            servers = _on_shift(ticks, 2)
            buffer = ticks[events.BUFFER_2] + ticks[events.BLOCKED]
            out = ticks[_OUT:_GIVING_UP] / servers
            crowding = out[0]
            weights += [buffer, buffer * buffer, ticks[events.BUSY_2] / servers, *out]
            weights += [crowding * crowding * crowding, out[2] * out[2], buffer * crowding]
        if any(map(has_phases, scenario.sources.values())):
            weights += [phase, phase * crowding]
        if scenario.environment:
            weights += [weather, weather * crowding]
        down = [ticks[events.DOWN_1 + at] for at in (0, 1) if scenario.stage(at + 1).failures]
        if down:
            weights += [*down, long_repairs, long_repairs * long_repairs, near_failures]
        for timetable in scenario.timetables:
            if isinstance(timetable, DepartureTimes):  # whose level never changes
                continue
            times = self.clock["origin"] + (first + np.arange(ticks.shape[1])) * self.clock["tick"]
            steps = timetable.edges.searchsorted(times % timetable.period, "right") - 1
            weights.append(timetable.levels.take(steps, mode="clip"))
        return np.array(weights)


def _on_shift(ticks: Floats, stage: int) -> Floats:
    return np.asarray(np.maximum(ticks[events.ON_SHIFT_1 + stage - 1], 1))


@kernel
def _spread(
    row: Floats, times: Floats, values: Floats, origin: float, per_tick: float, first: int
) -> int:
    """Add values to their ticks, and say how many fell within the row."""
    start, end = float(first), float(first + len(row))
    for at in range(len(times)):
        tick = (times[at] - origin) * per_tick
        if tick >= end:
            return at
        row[unsigned(int(max(tick - start, 0.0)))] += values[at]
    return len(times)


@kernel
def _follow(sheets: Sheets, block: Records, last: int) -> int:
    """Count events until the ticks are full or tick `last` opens, and say how many."""
    return _follow_all(sheets, block, last)


@inlined
def _follow_all(sheets: Sheets, block: Records, last: int) -> int:
    clock = sheets.clock[0]
    stop = min(clock.first + TICKS_AT_A_TIME, last)
    index = 0
    while True:
        index = _follow_in_tick(sheets.classes, clock, block, index)
        if index == len(block):
            return index
        event = block[unsigned(index)]
        if (event.time - clock.origin) * clock.per_tick >= clock.now + 1:
            _close_tick(sheets, clock)
            if clock.now >= stop:
                return index
            continue
        place, level = PLACE_AFTER[event.what], sheets.classes[event.kind].level
        if place >= events.ON_SHIFT_1:
            level[place] = event.number
        else:
            level[place] += 1
        if place == events.BUSY_2:
            _count_trip(sheets, clock, event)
        index += 1


@inlined
def _follow_in_tick(classes: Records, clock: Any, block: Records, first: int) -> int:
    """Count events from `first`, up to one that closes the tick or takes up a server."""
    origin, per_tick, opened, closes = clock.origin, clock.per_tick, clock.opened, clock.now + 1.0
    for index in range(first, len(block)):
        event = block[unsigned(index)]
        time, what, own = event.time, event.what, classes[event.kind]
        left, entered = PLACE_AFTER[event.before], PLACE_AFTER[what]
        if (time - origin) * per_tick >= closes or entered >= events.BUSY_2:
            return index
        late = time - opened
        own.happened[what] += 1
        own.level[left] -= 1
        own.late[left] -= late
        own.level[entered] += 1
        own.late[entered] += late
    return len(block)


@inlined
def _count_trip(sheets: Sheets, clock: Any, event: Any) -> None:
    work, size, column = event.since, event.number, clock.now - clock.first
    if size < len(sheets.trips):
        sheets.ticks[_TRIP, column] += (work - sheets.trips[size, 0] - event.arrived) / clock.trip
        for at in range(len(DISCOUNTS)):
            discounted = math.exp(-work / (DISCOUNTS[at] * clock.trip))
            sheets.ticks[_TRIP + 1 + at, column] += discounted - sheets.trips[size, 1 + at]
    ends = (event.time - clock.opened + work) * clock.per_tick
    for at in range(len(OUTLOOKS)):
        if ends > clock.outlooks[at]:
            ahead = 1 + int(min(ends - clock.outlooks[at], _CALENDAR - 2))
            clock.out[at] += 1
            sheets.calendar[(clock.now + ahead) % _CALENDAR, at] += 1


@inlined
def _close_tick(sheets: Sheets, clock: Any) -> None:
    """Those who gave up, less the hazard times the time at risk; and the next tick's state."""
    ticks, column = sheets.ticks, unsigned(clock.now - clock.first)
    following = unsigned(clock.now - clock.first + 1)
    for kind in range(len(sheets.classes)):
        own = sheets.classes[kind]
        ticks[_GIVING_UP, column] += _gave_up(own, clock, 0, events.QUEUE_1, events.ABANDON_1)
        ticks[_GIVING_UP + 1, column] += _gave_up(own, clock, 1, events.BUFFER_2, events.ABANDON_2)
    for place in range(events.QUEUE_1, PLACES):
        ticks[place, following] = sheets.classes[0].level[place]
    for kind in range(1, len(sheets.classes)):
        for place in range(events.QUEUE_1, PLACES):
            ticks[place, following] += sheets.classes[kind].level[place]
    clock.now += 1
    clock.opened = clock.origin + clock.now * clock.tick
    ceasing = sheets.calendar[clock.now % _CALENDAR]
    for at in range(len(OUTLOOKS)):
        ticks[_OUT + at, following] = clock.out[at] = clock.out[at] - ceasing[at]
        ceasing[at] = 0


@inlined
def _gave_up(own: Any, clock: Any, stage: int, place: int, what: int) -> float:
    at_risk = own.level[place] * clock.tick - own.late[place]
    deviation = own.happened[what] - own.hazard[stage] * at_risk if own.hazard[stage] else 0.0
    own.late[place] = own.happened[what] = 0
    return float(deviation)
