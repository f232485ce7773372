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
RETRY_STREAM, TURNAROUND_STREAM, ADMISSION_STREAM, ROUTING_STREAM, FIRST_RETURN_STREAM = range(5)
SHARED, RANDOM, ROUND_ROBIN, LEAST = range(4)
ROUTINGS = {"shared": SHARED, "random": RANDOM, "round_robin": ROUND_ROBIN, "least": LEAST}


def _record(whole: str = "", real: str = "", index: str = "", **tables: Any) -> np.dtype[Any]:
    """An index is unsigned, which spares each use the test for counting from the end."""
    groups = {"i8": whole, "f8": real, "u4": index}
    fields = [(name, kind) for kind, names in groups.items() for name in names.split()]
    return np.dtype([*fields, *((name, *table) for name, table in tables.items())], align=True)


RUN = _record(
    "customers groups wanted first_clock_stream first_group_stream events_at_a_time"
    " blocking blocked in_turn turns_round has_modes turns_away must_look"
    " by_class timetabled routing last_routed must_reroute first_stale stale_end"
    " continuous longest_run",
    "now next_switch last_departure",
    # Under routing, the servers from `first_stale` to `stale_end` are to be reviewed.
    # `state` is that of the `environment` in the present `mode`. `switch` is due at `next_switch`.
    # The next pickup from a shared buffer is of a group of that `sort`, by a server of that `pool`;
    # or under continuous batching, by the server at the node `taker`.
    index="state environment mode switch pool sort taker timers events arrivals changes",
)
STAGE = _record(
    "number first_server servers places waiting openings held on_shift is_divided"
    " is_interchangeable end_turn patience_turn last_call_turn",
    "speed repair_speed max_wait per_size factor alarm",
    # Each queue has `ranks` waiting lines, and the first queue's start at `lines`.
    index="lines ranks first_pool pools_end",
    rank=("u4", limits.CLASSES),
)
# From `free` come two lists of its free servers: those intact, and those under repair.
POOL = _record(
    "first_server servers shift on_shift idle held openings gauge max_group",
    "speed size_budget memory",
    index="free",
)
# The groups of a class under group_by, and else all. The terms are those of a linear or a
# continuous law, and the points those of a table.
SORT = _record(
    "rank max_group sized by_contents by_total has_shape first_point points_end",
    "base per_member per_size per_largest per_padded per_token per_context",
)
POINT = _record(real="x time slope")
# A server's own; the last is for those who come while nobody is on shift.
QUEUE = _record("waiting in_service")
STATE = _record(real="loss", servers=("i8", 2), speed=("f8", 2), leave=("f8", limits.CLASSES))
# Each range, from its first to its end, is of rows of another array.
MODE = _record(
    real="admit",
    index="first_state first_switch switches_end",
    first_size=("u4", limits.CLASSES),
    sizes=("u4", limits.CLASSES),
)
SWITCH = _record("stream", "ends", index="to first_comparison comparisons_end")
COMPARISON = _record("counted low high inside")
SERVER = _record(
    "number place down held line who leg legs",
    "speed work since ends trip turnaround",
    index="first pool sort",
)
# Under continuous batching: a server's members and its run of steps, and a class's part in those.
BATCH = _record("members steps", "held started first growth")
SHARE = _record(real="outputs held")
CUSTOMER = _record(
    "number heading last group server_number timed evictions",
    "arrived since service patience1 patience2 route balk_draw first_output size output held made",
    index="kind server queue",
)
NODE = _record(index="previous next timer length")  # a `length` is kept only if a stage is divided
TIMER = _record("order", "time", index="owner")
STREAM = _record(index="first next end")


class System(NamedTuple):
    run: Records  # just one
    stages: Records
    pools: Records
    sorts: Records
    points: Records
    queues: Records
    least: Indices  # a tournament tree over the queues, for routing to the least
    states: Records
    modes: Records
    switches: Records
    comparisons: Records
    min_groups: Indices  # for each mode and sort of group, by the number of free servers
    balking: Floats
    service_factors: Floats  # by step
    nodes: Records
    servers: Records
    batches: Records  # by a server's number
    shares: Records  # by class
    customers: Records
    timers: Records  # a binary heap
    streams: Records  # where each spare stream stands in `draws`
    draws: Floats
    arrivals: Records
    changes: Records
    events: Records


class BasicSystem(System):
    """A system with no modes, routing or continuous batching, whose loop compiles sooner."""
