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
    pools = stage.pools_end - stage.first_pool
    for offer in range(2 * pools if pools > 1 else 1):  # the sound, and then those in repair
        pool = s.pools[stage.first_pool + (offer if offer < pools else offer - pools)]
        server = offered(s, pool, offer >= pools) if pools > 1 else first_in(s.nodes, pool.free)
        if server != NONE:
            time, sort = batches.ready_at(s, stage, pool, 0)
            if time < soonest:
                soonest, run.server, s.servers[server].sort = time, server, sort
            if time == run.now:
                break
    if run.timetabled and soonest > run.now:
        return math.inf, instants.PICKUPS
    return (
        soonest,
        instants.PICKUPS if stage.waiting < stage.places else instants.FULL_BUFFER_PICKUP,
    )


@inlined
def pick_up(s: System, stage: Record) -> bool:
    """The pickup that is due. False if a stream must be refilled first."""
    run = s.run[0]
    node = s.timers[FIRST_TIMER].owner if run.routing else run.server
    server = s.servers[node]
    lines = batches.lines_of(s, stage, server.number if run.routing else 0, server.sort)
    touch(run, server.number)
    return batches.start_trip(s, stage, node, lines)


@inlined
def end_work(s: System, stage: Record, server: int) -> None:
    """The work that this server was last given is done."""
    batches.end_leg(s, stage, server)
