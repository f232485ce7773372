"""The twin of sim.engines.simpy.stage2: the three questions that the loop asks a discipline.

Compiled code has no objects, so a second discipline is a branch in each of these functions.
"""

import math

from sim import instants
from sim.engines.compiled.disciplines import batches
from sim.engines.compiled.routing import touch
from sim.engines.compiled.servers import offered
from sim.engines.compiled.structures import first_in
from sim.engines.compiled.system import FIRST_TIMER, NONE, Record, System
from tandemq_core.support.arrays import signed
from tandemq_core.support.jit import inlined


@inlined
def next_pickup(s: System, stage: Record) -> tuple[float, int]:
    """When, and in which turn, some lines of a shared buffer will be ready for a free server."""
    run = s.run[0]
    soonest = math.inf
    if not (stage.openings and stage.waiting) or run.routing:
        return soonest, instants.PICKUPS
    if run.timetabled and run.last_departure < run.now:
        return soonest, instants.PICKUPS
    if stage.pools_end == stage.first_pool + 1:
        pool = s.pools[stage.first_pool]
        soonest, run.sort = batches.ready_at(s, stage, pool, 0)
        run.pool = stage.first_pool
    else:
        soonest = _offer_in_turn(s, stage)
    if run.timetabled and soonest > run.now:
        return math.inf, instants.PICKUPS
    return (
        soonest,
        instants.PICKUPS if stage.waiting < stage.places else instants.FULL_BUFFER_PICKUP,
    )


@inlined
def _offer_in_turn(s: System, stage: Record) -> float:
    """To the sound servers of each pool, and then to those in repair."""
    run, soonest = s.run[0], math.inf
    for in_repair in range(2):
        for index in range(stage.first_pool, stage.pools_end):
            if soonest > run.now and offered(s, s.pools[index], in_repair == 1) != NONE:
                time, sort = batches.ready_at(s, stage, s.pools[index], 0)
                if time < soonest:
                    soonest, run.pool, run.sort = time, index, sort
    return soonest


@inlined
def pick_up(s: System, stage: Record) -> bool:
    """The pickup that is due. False if a stream must be refilled first."""
    run = s.run[0]
    if run.routing:
        node = signed(s.timers[FIRST_TIMER].owner)
        queue, sort = s.servers[node].number, s.servers[node].sort
        touch(run, queue)
    else:
        node, queue, sort = first_in(s.nodes, s.pools[run.pool].free), 0, run.sort
    lines = batches.lines_of(s, stage, queue, sort)
    return batches.start_trip(s, stage, node, lines)


@inlined
def end_work(s: System, stage: Record, server: int) -> None:
    """The work that this server was last given is done."""
    batches.end_leg(s, stage, server)
