"""The twin of sim.engines.simpy.stage2: the three questions that the loop asks a discipline.

Compiled code has no objects, so a second discipline is a branch in each of these functions.
"""

import math

from sim import instants
from sim.engines.compiled.disciplines import batches
from sim.engines.compiled.servers import next_free, openings
from sim.engines.compiled.system import Record, System
from tandemq_core.support.jit import inlined


@inlined
def next_pickup(s: System, stage: Record) -> tuple[float, int]:
    """When, and in which turn, some lines will be ready for a free server."""
    if openings(stage) <= 0 or not stage.waiting:
        return math.inf, instants.PICKUPS
    turn = instants.PICKUPS if stage.waiting < stage.places else instants.FULL_BUFFER_PICKUP
    return batches.ready_at(s, stage), turn


@inlined
def pick_up(s: System, stage: Record) -> bool:
    """Choose the server, and let it take its members. False if a stream must be refilled first."""
    return batches.start_trip(s, stage, next_free(s, stage))


@inlined
def end_work(s: System, stage: Record, server: int) -> None:
    """The work that this server was last given is done."""
    batches.end_leg(s, stage, server)
