"""The twin of sim.engines.simpy.stage2: the three questions that the loop asks a discipline.

Compiled code has no objects, so each discipline is a branch in each of these functions.
"""

import math

from sim import instants
from sim.engines.compiled.disciplines import batches, continuous
from sim.engines.compiled.routing import touch
from sim.engines.compiled.servers import next_free, offered
from sim.engines.compiled.structures import first_in
from sim.engines.compiled.system import FIRST_TIMER, NONE, BasicSystem, Record, System
from tandemq_core.support.arrays import signed
from tandemq_core.support.jit import inlined, inlined_unless


@inlined
def next_pickup(s: System, stage: Record) -> tuple[float, int]:
    """When, and in which turn, some lines of a shared buffer will be ready for a free server."""
    run = s.run[0]
    soonest = math.inf
    if not ((stage.openings or run.continuous) and stage.waiting) or run.routing:
        return soonest, instants.PICKUPS
    if run.timetabled and run.last_departure < run.now:
        return soonest, instants.PICKUPS
    if run.continuous:
        soonest = _offer_to_all(s, stage)
    elif stage.pools_end == stage.first_pool + 1:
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


@inlined_unless(BasicSystem, otherwise=math.inf)
def _offer_to_all(s: System, stage: Record) -> float:
    """To the servers at work by their numbers, and then to those who are free."""
    run, soonest = s.run[0], math.inf
    for node in range(stage.first_server, stage.first_server + stage.servers):
        time = continuous.ready_at(s, stage, node) if s.servers[node].held else math.inf
        if time < soonest:
            soonest, run.taker = time, node
    if stage.openings and soonest > run.now:
        soonest, run.taker = run.now, next_free(s, stage)
    return soonest


@inlined
def pick_up(s: System, stage: Record, turn: int) -> bool:
    """The pickup or the step that is due. False if a stream must be refilled first."""
    run = s.run[0]
    if run.routing or turn == instants.NEXT_STEPS:
        number = s.timers[FIRST_TIMER].order % (1 << instants.TURN_SHIFT)
        node = stage.first_server + number
        touch(run, number)  # which also drops the timer of a pickup
    else:
        node = signed(run.taker) if run.continuous else first_in(s.nodes, s.pools[run.pool].free)
    if run.continuous:
        return continuous.start(s, stage, node)
    queue, sort = (s.servers[node].number, s.servers[node].sort) if run.routing else (0, run.sort)
    lines = batches.lines_of(s, stage, queue, sort)
    return batches.start_trip(s, stage, node, lines)


@inlined
def end_work(s: System, stage: Record, server: int) -> None:
    """The work that this server was last given is done."""
    if s.run[0].continuous:
        continuous.end_run(s, stage, server)
    else:
        batches.end_leg(s, stage, server)
