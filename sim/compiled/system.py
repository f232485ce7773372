"""The compiled engine's state, as arrays of named records.

List heads, servers and customers share one range of numbers, their nodes, so that any of them
can stand in a list or own a timer.
"""

from typing import Any, NamedTuple

import numpy as np

from scenario.matrices import Floats
from scenario.support import limits
from sim.events import Records

Record = Any  # one element of such an array; compiled code reads its fields as attributes

NONE = -1
UNUSED, BLOCKED, FIRST_STAGE_LIST = range(3)  # heads of lists; the stages' own follow
RETRY_STREAM, FIRST_RETURN_STREAM = range(2)  # a return stream for each class; then group times


def _record(whole: str, real: str = "", **tables: tuple[str, int]) -> np.dtype[Any]:
    fields = [(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()]
    arrays = [(name, kind, (length,)) for name, (kind, length) in tables.items()]
    return np.dtype([*fields, *arrays], align=True)


RUN = _record(
    "state timers events arrivals changes customers groups wanted"
    " blocking sized first_group_stream events_at_a_time",
    "now",
)
STAGE = _record(
    # Its lists are `ranks` waiting lines from `lines`, then sound and limping servers from `free`.
    "number lines ranks free first_server servers places min_group max_group"
    " waiting idle held shift on_shift end_turn patience_turn last_call_turn",
    "speed repair_speed max_wait",
    rank=("i8", limits.CLASSES),
)
STATE = _record("", "loss", servers=("i8", 2), speed=("f8", 2), leave=("f8", limits.CLASSES))
SERVER = _record("number down held line first who", "speed work ends")
CUSTOMER = _record(
    "number kind heading last group server server_number",
    "arrived since service patience1 patience2 route",
)
NODE = _record("previous next timer")
TIMER = _record("order owner", "time")
STREAM = _record("first next end")


class System(NamedTuple):
    run: Records  # just one
    stages: Records
    states: Records
    nodes: Records
    servers: Records
    customers: Records
    timers: Records  # a binary heap
    streams: Records  # where each spare stream stands in `draws`
    draws: Floats
    arrivals: Records
    changes: Records
    events: Records
