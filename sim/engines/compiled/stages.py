"""The twin of sim.engines.simpy.stages, and of the journal."""

import math

from sim import events, instants
from sim.engines.compiled.servers import later, openings, schedule, start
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
def draw(s: System, stream: int) -> float:
    s.streams[stream].next += 1
    return float(s.draws[s.streams[stream].next - 1])


@inlined
def has_room(stage: Record) -> bool:
    about_to_start = max(openings(stage), 0) if stage.number == 1 else 0
    return bool(stage.waiting < stage.places + about_to_start)


@inlined
def join(s: System, stage: Record, node: int, patience: float) -> None:
    customer = s.customers[node]
    append(s.nodes, stage.lines + stage.rank[customer.kind], node)
    stage.waiting += 1
    customer.timed = False
    stage.alarm = min(stage.alarm, (s.run[0].now + patience) * (1 - 1e-14) - 1e-300)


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
    stage.alarm = stage.alarm if stage.waiting else math.inf
    if s.nodes[node].timer != NO_TIMER:
        clear_timer(s.run[0], s.timers, s.nodes, node)


@inlined
def next_pickup(s: System, stage: Record) -> tuple[float, int]:
    """When, and in which turn, a free stage 2 server will next take a group."""
    turn = instants.PICKUPS if has_room(stage) else instants.FULL_BUFFER_PICKUP
    if openings(stage) <= 0 or not stage.waiting:
        return math.inf, turn
    if stage.waiting >= stage.min_group:
        return s.run[0].now, turn
    if stage.max_wait == math.inf:
        return math.inf, turn
    oldest = math.inf
    for head in range(stage.lines, stage.lines + stage.ranks):
        if s.nodes[head].next != head:
            oldest = min(oldest, s.customers[s.nodes[head].next].since)
    return max(s.run[0].now, later(oldest, stage.max_wait)), turn


@inlined
def start_service(s: System, stage: Record) -> None:
    node = first_in(s.nodes, stage.lines)
    customer = s.customers[node]
    step_out(s, stage, node)
    customer.server = start(s, stage, customer.number, customer.service)
    server = s.servers[customer.server]
    server.first, customer.server_number = node, server.number
    note(s.run[0], s.events, events.START, customer)


@inlined
def group_stream(run: Record, stage: Record) -> int:
    size = min(stage.waiting, stage.max_group) if run.sized else 1
    return int(run.first_group_stream + size - 1)


@inlined
def pick_up(s: System, stage: Record) -> None:
    """The members hang in a chain from the server, until the group ends."""
    run = s.run[0]
    size = min(stage.waiting, stage.max_group)
    work = draw(s, group_stream(run, stage))
    taken = start(s, stage, run.groups, work)
    server = s.servers[taken]
    note_other(
        run,
        s.events,
        events.SHORT_GROUP_START if size < stage.min_group else events.GROUP_START,
        events.NOTHING,
        size,
    )
    previous = first_in(s.nodes, stage.lines)
    server.first = previous
    for _ in range(size):
        node = first_in(s.nodes, stage.lines)
        step_out(s, stage, node)
        s.nodes[previous].next = node
        s.nodes[node].next, previous = UNUSED, node
        customer = s.customers[node]
        customer.server_number, customer.group = server.number, run.groups
        note(run, s.events, events.PICKUP, customer)
    run.groups += 1
