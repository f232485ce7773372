"""The twin of sim.engines.simpy.stages, and of the journal."""

import math

from sim import events
from sim.engines.compiled.servers import later, next_free, schedule, start
from sim.engines.compiled.structures import append, clear_timer, first_in, unlink
from sim.engines.compiled.system import NO_TIMER, UNUSED, Record, System
from sim.events import Records
from tandemq_core.support.jit import inlined


@inlined
def note(run: Record, journal: Records, what: int, customer: Record) -> None:
    event = journal[run.events]
    run.events += 1
    event.time, event.what, event.before = run.now, what, customer.last
    event.kind, event.number = customer.kind, customer.server_number
    event.customer, event.group = customer.number, customer.group
    event.since, event.arrived = customer.since, customer.arrived
    customer.last, customer.since = what, run.now


@inlined
def note_other(run: Record, journal: Records, what: int, before: int, number: int) -> None:
    event = journal[run.events]
    run.events += 1
    event.time, event.what, event.before, event.number = run.now, what, before, number
    event.customer = event.group = events.NOBODY
    event.kind = event.since = event.arrived = 0


@inlined
def note_group(
    run: Record, journal: Records, what: int, size: int, work: float, mean: float
) -> None:
    """A group's start. Control variates read its work and that work's mean, as events.py says."""
    note_other(run, journal, what, events.NOTHING, size)
    event = journal[run.events - 1]
    event.since, event.arrived = work, mean


@inlined
def note_gauge(run: Record, journal: Records, what: int, gauge: int, level: int) -> None:
    note_other(run, journal, what, what, level)
    journal[run.events - 1].group = gauge


@inlined
def is_dry(s: System, stream: int) -> bool:
    s.run[0].wanted = stream
    return bool(s.streams[stream].next == s.streams[stream].end)


@inlined
def draw(s: System, stream: int) -> float:
    s.streams[stream].next += 1
    return float(s.draws[s.streams[stream].next - 1])


@inlined
def has_room(stage: Record) -> bool:
    about_to_start = stage.openings if stage.number == 1 else 0
    return bool(stage.waiting < stage.places + about_to_start)


@inlined
def join(s: System, stage: Record, node: int, patience: float) -> None:
    customer = s.customers[node]
    stage.waiting += 1
    if stage.is_divided:
        join_own_line(s, stage, node)
        customer.timed = True  # there may be too many lines to search at an alarm
        if patience < math.inf:
            schedule(s, node, later(s.run[0].now, patience), stage.patience_turn, customer.number)
        return
    append(s.nodes, stage.lines + stage.rank[customer.kind], node)
    customer.timed = False
    stage.alarm = min(stage.alarm, (s.run[0].now + patience) * (1 - 1e-14) - 1e-300)


@inlined
def join_own_line(s: System, stage: Record, node: int) -> None:
    """At a stage that is divided: by class, or into a queue for each server."""
    append(s.nodes, _line_of(stage, s.customers[node]), node)
    count_in_line(s, stage, s.customers[node], 1)


@inlined
def put_back(s: System, stage: Record, node: int) -> None:
    customer = s.customers[node]
    append(s.nodes, s.nodes[_line_of(stage, customer)].next, node)  # before the first
    customer.timed = True  # it gives up no more
    stage.waiting += 1
    if stage.is_divided:
        count_in_line(s, stage, customer, 1)


@inlined
def count_in_line(s: System, stage: Record, customer: Record, change: int) -> None:
    s.nodes[_line_of(stage, customer)].length += change
    s.queues[customer.queue].waiting += change


@inlined
def _line_of(stage: Record, customer: Record) -> int:
    return int(stage.lines + customer.queue * stage.ranks + stage.rank[customer.kind])


@inlined
def set_patience_timers(s: System, stage: Record) -> None:
    """Most leave the line first, so timers are set only at the alarm, just before one is due."""
    stage.alarm = math.inf
    for head in range(stage.lines, stage.lines + stage.ranks):
        node = s.nodes[head].previous
        while node != head and not s.customers[node].timed:
            customer = s.customers[node]
            customer.timed = True
            patience = customer.patience1 if stage.number == 1 else customer.patience2
            if patience < math.inf:
                ends = later(customer.since, patience)
                schedule(s, node, ends, stage.patience_turn, customer.number)
            node = s.nodes[node].previous


@inlined
def step_out(s: System, stage: Record, node: int) -> None:
    unlink(s.nodes, node)
    stage.waiting -= 1
    if stage.is_divided:
        count_in_line(s, stage, s.customers[node], -1)
    stage.alarm = stage.alarm if stage.waiting else math.inf
    if s.nodes[node].timer != NO_TIMER:
        clear_timer(s.run[0], s.timers, s.nodes, node)


@inlined
def puts_off(s: System, stage: Record, customer: Record) -> bool:
    if not len(s.balking):
        return False
    seen = stage.waiting - stage.openings
    return bool(seen >= 0 and customer.balk_draw < s.balking[min(seen, len(s.balking) - 1)])


@inlined
def start_service(s: System, stage: Record) -> None:
    node = first_in(s.nodes, stage.lines)
    step_out(s, stage, node)
    serve(s, stage, node)


@inlined
def serve(s: System, stage: Record, node: int) -> None:
    customer = s.customers[node]
    work = (customer.service + stage.per_size * customer.size) * stage.factor
    customer.server = free = next_free(s, stage)
    start(s, stage, free, customer.number, work)
    server = s.servers[customer.server]
    server.first, customer.server_number = node, server.number
    note(s.run[0], s.events, events.START, customer)


@inlined
def leave(s: System, what: int, node: int) -> None:
    note(s.run[0], s.events, what, s.customers[node])
    append(s.nodes, UNUSED, node)
