"""The twin of sim.engines.simpy.servers."""

import math

from sim import instants
from sim.engines.compiled.structures import append, clear_timer, first_in, set_timer, unlink
from sim.engines.compiled.system import NONE, Record, System
from tandemq_core.support.jit import inlined

later = inlined(instants.later)


@inlined
def schedule(s: System, owner: int, time: float, turn: int, who: int) -> None:
    set_timer(s.run[0], s.timers, s.nodes, owner, time, (turn << instants.TURN_SHIFT) + who)


@inlined
def offered(s: System, pool: Record, down: bool) -> int:
    """The pool's server who is offered work among the sound, or among those in repair; or NONE."""
    has_sound = s.nodes[pool.free].next != pool.free
    return first_in(s.nodes, pool.free) if pool.openings and has_sound != down else NONE


@inlined
def next_free(s: System, stage: Record) -> int:
    """The server who is offered work first. There must be an opening."""
    if stage.pools_end - stage.first_pool == 1:
        return first_in(s.nodes, s.pools[stage.first_pool].free)
    for down in (False, True):
        for index in range(stage.first_pool, stage.pools_end):
            server = offered(s, s.pools[index], down)
            if server != NONE:
                return server
    return NONE


@inlined
def recount(stage: Record, pool: Record) -> None:
    allowed = pool.on_shift - pool.held if stage.is_interchangeable else pool.idle
    openings = max(min(pool.idle, allowed), 0)
    stage.openings += openings - pool.openings
    pool.openings = openings


@inlined
def start(s: System, stage: Record, node: int, who: int, work: float) -> None:
    hold(s, stage, node)
    assign(s, stage, node, who, work)


@inlined
def hold(s: System, stage: Record, node: int) -> None:
    server = s.servers[node]
    unlink(s.nodes, node)
    server.line = NONE
    server.held = True
    pool = s.pools[server.pool]
    pool.idle -= 1
    pool.held += 1
    pool.openings -= 1
    stage.held += 1
    stage.openings -= 1


@inlined
def assign(s: System, stage: Record, node: int, who: int, work: float) -> None:
    server = s.servers[node]
    server.who = who
    server.work = work
    server.since = s.run[0].now
    _work(s, stage, node)


@inlined
def extend(s: System, stage: Record, node: int, work: float) -> None:
    s.servers[node].work += work
    _work(s, stage, node)


@inlined
def release(s: System, stage: Record, node: int) -> None:
    s.servers[node].held = False
    s.pools[s.servers[node].pool].held -= 1
    stage.held -= 1
    _stand(s, stage, node)


@inlined
def refresh(s: System, stage: Record, node: int) -> None:
    server, now = s.servers[node], s.run[0].now
    before = server.speed
    server.speed = (
        stage.speed * s.pools[server.pool].speed * (stage.repair_speed if server.down else 1.0)
    )
    if server.speed != before:
        server.since = now
        if before:
            server.work = (server.ends - now) * before
        if server.ends > now:
            if before:
                clear_timer(s.run[0], s.timers, s.nodes, node)
            _work(s, stage, node)
    _stand(s, stage, node)


@inlined
def _work(s: System, stage: Record, node: int) -> None:
    server = s.servers[node]
    server.ends = math.inf
    if server.speed:
        server.ends = later(server.since, server.work / server.speed)
        schedule(s, node, server.ends, stage.end_turn, server.who)


@inlined
def _stand(s: System, stage: Record, node: int) -> None:
    server = s.servers[node]
    pool = s.pools[server.pool]
    free = server.speed > 0 and not server.held and server.place < pool.on_shift
    own_line = pool.free + (1 if server.down else 0)
    line = own_line if free else NONE
    if line != server.line:
        if server.line != NONE:
            unlink(s.nodes, node)
            pool.idle -= 1
        if line != NONE:
            append(s.nodes, line, node)
            pool.idle += 1
        server.line = line
    recount(stage, pool)
