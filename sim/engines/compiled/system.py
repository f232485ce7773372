"""The compiled engine's state, as arrays of named records.

List heads, servers and customers share one range of numbers, their nodes, so that any of them
can stand in a list or own a timer.
"""

from typing import Any, NamedTuple

import numpy as np

from sim.events import Records
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices

Record = Any  # one element of such an array; compiled code reads its fields as attributes

NONE = -1
NO_TIMER, FIRST_TIMER = 0, 1  # the heap starts at 1, and n's children are 2n and 2n + 1
UNUSED, BLOCKED, FIRST_STAGE_LIST = range(3)  # heads of lists; the stages' own follow
# There is a return stream for each class. Then come those of the modes' clocks, and of group times.
RETRY_STREAM, TURNAROUND_STREAM, ADMISSION_STREAM, FIRST_RETURN_STREAM = range(4)


def _record(whole: str = "", real: str = "", index: str = "", **tables: Any) -> np.dtype[Any]:
    """An index is unsigned, which spares each use the test for counting from the end."""
    groups = {"i8": whole, "f8": real, "u4": index}
    fields = [(name, kind) for kind, names in groups.items() for name in names.split()]
    return np.dtype([*fields, *((name, *table) for name, table in tables.items())], align=True)


RUN = _record(
    "customers groups wanted first_clock_stream first_group_stream events_at_a_time"
    " blocking blocked sized linear in_turn turns_round has_modes turns_away must_look",
    "now next_switch base per_member per_size per_largest per_padded",  # a linear law's terms
    # `state` is that of the `environment` in the present `mode`. `switch` is due at `next_switch`.
    index="state environment mode switch timers events arrivals changes",
)
STAGE = _record(
    "number first_server servers places max_group"
    " waiting idle held shift on_shift end_turn patience_turn last_call_turn",
    "speed repair_speed max_wait size_budget per_size alarm",
    # Its lists: `ranks` waiting lines from `lines`; then, from `free`, the free servers that are
    # intact and those under repair.
    index="lines ranks free",
    rank=("u4", limits.CLASSES),
)
STATE = _record(real="loss", servers=("i8", 2), speed=("f8", 2), leave=("f8", limits.CLASSES))
# Each range, from its first to its end, is of rows of another array.
MODE = _record(real="admit", index="first_state first_switch switches_end first_size sizes")
SWITCH = _record("stream", "ends", index="to first_comparison comparisons_end")
COMPARISON = _record("counted low high inside")
SERVER = _record(
    "number down held line who leg legs", "speed work since ends trip turnaround", index="first"
)
CUSTOMER = _record(
    "number heading last group server_number timed",
    "arrived since service patience1 patience2 route size balk_draw",
    index="kind server",
)
NODE = _record(index="previous next timer")
TIMER = _record("order", "time", index="owner")
STREAM = _record(index="first next end")


class System(NamedTuple):
    run: Records  # just one
    stages: Records
    states: Records
    modes: Records
    switches: Records
    comparisons: Records
    min_groups: Indices  # for each mode, by the number of free servers
    balking: Floats
    nodes: Records
    servers: Records
    customers: Records
    timers: Records  # a binary heap
    streams: Records  # where each spare stream stands in `draws`
    draws: Floats
    arrivals: Records
    changes: Records
    events: Records
