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
def openings(stage: Record) -> int:
    return int(min(stage.idle, stage.on_shift - stage.held))


@inlined
def next_free(s: System, stage: Record) -> int:
    return first_in(s.nodes, stage.free)


@inlined
def start(s: System, stage: Record, node: int, who: int, work: float) -> None:
    server = s.servers[node]
    unlink(s.nodes, node)
    server.line = NONE
    server.held = True
    server.who = who
    server.work = work
    server.since = s.run[0].now
    stage.idle -= 1
    stage.held += 1
    _work(s, stage, node)


@inlined
def extend(s: System, stage: Record, node: int, work: float) -> None:
    s.servers[node].work += work
    _work(s, stage, node)


@inlined
def release(s: System, stage: Record, node: int) -> None:
    s.servers[node].held = False
    stage.held -= 1
    _stand(s, stage, node)


@inlined
def refresh(s: System, stage: Record, node: int) -> None:
    server, now = s.servers[node], s.run[0].now
    before = server.speed
    server.speed = stage.speed * (stage.repair_speed if server.down else 1.0)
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
    free = server.speed > 0 and not server.held and server.number < stage.on_shift
    own_line = stage.free + (1 if server.down else 0)
    line = own_line if free else NONE
    if line != server.line:
        if server.line != NONE:
            unlink(s.nodes, node)
            stage.idle -= 1
        if line != NONE:
            append(s.nodes, line, node)
            stage.idle += 1
        server.line = line
