"""What both engines report: an event moves a customer, a group or a server to a place."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tandemq_core.scenario.model import Scenario

Records = NDArray[Any]

# Places. A customer is MOVING for no time, between one place and the next.
OUTSIDE, MOVING, QUEUE_1, SERVICE_1, BLOCKED, ORBIT, BUFFER_2, IN_GROUP = range(8)
BUSY_2, DOWN_1, DOWN_2, ON_SHIFT_1, ON_SHIFT_2, GAUGE, PLACES = range(8, 15)


class EventType(NamedTuple):
    name: str | None  # in the event log; None is only tallied
    stage: int
    place: int


TYPES: list[EventType] = []


def _event(name: str | None, stage: int, place: int) -> int:
    TYPES.append(EventType(name, stage, place))
    return len(TYPES) - 1


NOTHING = _event(None, 0, OUTSIDE)
ARRIVE_1 = _event("arrive", 1, MOVING)
ARRIVE_2 = _event("arrive", 2, MOVING)
JOIN_1 = _event("join", 1, QUEUE_1)
REJOIN = _event("rejoin", 1, QUEUE_1)
RETURN = _event("return", 1, QUEUE_1)
REFUSE = _event("orbit", 1, ORBIT)
LOSE_1 = _event("lost", 1, OUTSIDE)
BALK = _event("balk", 1, OUTSIDE)
ABANDON_1 = _event("abandon", 1, OUTSIDE)
START = _event("start", 1, SERVICE_1)
FINISH = _event("finish", 1, MOVING)
LEAVE = _event("leave", 1, OUTSIDE)
BLOCK = _event("block", 1, BLOCKED)
JOIN_2 = _event("join", 2, BUFFER_2)
LOSE_2 = _event("lost", 2, OUTSIDE)
ABANDON_2 = _event("abandon", 2, OUTSIDE)
PICKUP = _event("pickup", 2, IN_GROUP)
DONE = _event("done", 2, OUTSIDE)
GROUP_START = _event(None, 2, BUSY_2)
SHORT_GROUP_START = _event(None, 2, BUSY_2)  # in its place, for a group below min_group
GROUP_END = _event(None, 2, OUTSIDE)  # after the turnaround, if there is one
# Stage 2's code follows stage 1's in each of these pairs.
FAIL_1 = _event("fail", 1, DOWN_1)
FAIL_2 = _event("fail", 2, DOWN_2)
REPAIR_1 = _event("repair", 1, OUTSIDE)
REPAIR_2 = _event("repair", 2, OUTSIDE)
STAFF_1 = _event(None, 1, ON_SHIFT_1)
STAFF_2 = _event(None, 2, ON_SHIFT_2)
TURN_AWAY_1 = _event("turned_away", 1, OUTSIDE)
TURN_AWAY_2 = _event("turned_away", 2, OUTSIDE)
# A gauge is a number of which only some scenarios have any: see `Gauges`.
ENTER_MODE = _event("switch", 0, GAUGE)
LEAVE_MODE = _event(None, 0, GAUGE)
STAFF_POOL = _event(None, 0, GAUGE)  # the servers on shift in an entry of a fleet
DEPARTURE = _event(None, 2, OUTSIDE)  # an instant of the timetable
ROUTE = _event("route", 2, OUTSIDE)  # to a server's queue; it leaves the customer where it is
# Of continuous batching.
FIRST_OUTPUT = _event("first_output", 2, IN_GROUP)
EVICT = _event("evict", 2, BUFFER_2)
RESUME = _event("resume", 2, IN_GROUP)
# These two move nobody. A request has made `number` outputs, the first at `since`, and was evicted
# `group` times.
LAST_OUTPUT = _event(None, 2, OUTSIDE)
# A server has done `number` steps from `since`. In each, a class made `group` outputs, and
# `arrived` is the mean of the tokens that it held.
STEPS = _event(None, 2, OUTSIDE)
MOST_STEPS = 2**20  # in one such event


class Gauges:
    """The numbers of a scenario's gauges. Gauge m is 1 while mode m lasts.

    Attributes:
        on_shift, busy: By name, those of each entry of a fleet.
    """

    def __init__(self, scenario: Scenario) -> None:
        names, modes = [pool.name for pool in scenario.fleet], len(scenario.modes)
        self.on_shift = {name: modes + place for place, name in enumerate(names)}
        self.busy = {name: gauge + len(names) for name, gauge in self.on_shift.items()}
        self.count = modes + 2 * len(names)


PLACE_AFTER = np.array([one.place for one in TYPES], dtype=np.uint8)
NOBODY = -1

EVENT = np.dtype(
    [
        ("time", "f8"),
        ("what", "u1"),
        ("before", "u1"),  # the last event of the same customer, group or server
        ("kind", "u2"),  # the customer's class
        ("number", "i4"),  # the server; a group's size; the servers on shift; or a gauge's level
        ("customer", "i8"),
        ("group", "i8"),  # or the gauge; or the customer who is routed
        ("since", "f8"),  # the time of the event before; or a group's work, with the turnaround
        ("arrived", "f8"),  # for a group under a linear law, its mean time
    ],
    align=True,
)
pack = struct.Struct("=dBBHiqqdd").pack  # the bytes of one EVENT, from its fields
EVENTS_AT_A_TIME = 24_000
