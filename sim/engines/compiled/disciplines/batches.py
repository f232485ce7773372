"""The twin of sim.engines.simpy.disciplines.batches."""

import math

from sim import events
from sim.engines.compiled.servers import extend, later, openings, release, start
from sim.engines.compiled.stages import draw, is_dry, leave, note, note_group, note_other, step_out
from sim.engines.compiled.structures import first_in
from sim.engines.compiled.system import TURNAROUND_STREAM, UNUSED, Record, System
from tandemq_core.support.arrays import unsigned
from tandemq_core.support.jit import inlined


@inlined
def ready_at(s: System, stage: Record) -> float:
    """When the lines will be ready for the next free server."""
    if stage.waiting >= _min_group(s, stage) or _fitting(s, stage) < stage.waiting:
        return float(s.run[0].now)
    if stage.max_wait == math.inf:
        return math.inf
    oldest = math.inf
    for head in range(stage.lines, stage.lines + stage.ranks):
        if s.nodes[head].next != head:
            oldest = min(oldest, s.customers[s.nodes[head].next].since)
    return float(max(s.run[0].now, later(oldest, stage.max_wait)))


@inlined
def _min_group(s: System, stage: Record) -> int:
    mode = s.modes[s.run[0].mode]
    return int(s.min_groups[unsigned(mode.first_size + min(openings(stage), mode.sizes) - 1)])


@inlined
def _fitting(s: System, stage: Record) -> int:
    most = int(min(stage.waiting, stage.max_group))
    return most if stage.size_budget == math.inf else _weigh(s, stage, most)[0]


@inlined
def _weigh(s: System, stage: Record, most: int) -> tuple[int, float, float]:
    """Of the first `most` who wait: how many fit, their total size, and the largest."""
    taken, total, largest = 0, 0.0, 0.0
    for head in range(stage.lines, stage.lines + stage.ranks):
        node = s.nodes[head].next
        while node != head:
            size = s.customers[node].size
            if taken == most or (taken and total + size > stage.size_budget):
                return taken, total, largest
            taken += 1
            total += size
            largest = max(largest, size)
            node = s.nodes[node].next
    return taken, total, largest


@inlined
def start_trip(s: System, stage: Record, node: int) -> bool:
    """The server at this node takes a group, unless a stream that it draws from is dry."""
    run = s.run[0]
    size = _fitting(s, stage)
    stream = run.first_group_stream + (size - 1 if run.sized else 0)
    if is_dry(s, stream) or (run.turns_round and is_dry(s, TURNAROUND_STREAM)):
        return False
    time = draw(s, stream)
    mean = 0.0
    if run.linear:
        _, total, largest = _weigh(s, stage, size)
        mean = _linear_time(run, size, total, largest)
        time *= mean
    started = events.SHORT_GROUP_START if size < _min_group(s, stage) else events.GROUP_START
    first_leg = time * (1 / size) if run.in_turn else time
    start(s, stage, node, run.groups, first_leg)
    server = s.servers[node]
    server.trip = time
    server.leg = 1
    server.legs = size if run.in_turn else 1
    server.turnaround = draw(s, TURNAROUND_STREAM) if run.turns_round else 0.0
    note_group(run, s.events, started, size, time + server.turnaround, mean)
    _take_members(s, stage, server, size)
    run.groups += 1
    return True


@inlined
def _linear_time(run: Record, size: int, total: float, largest: float) -> float:
    unpadded = run.base + run.per_member * size + run.per_size * total + run.per_largest * largest
    return float(unpadded + run.per_padded * size * largest)


@inlined
def _take_members(s: System, stage: Record, server: Record, size: int) -> None:
    """The members hang in a chain from the server, until they are done."""
    run = s.run[0]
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


@inlined
def end_leg(s: System, stage: Record, node: int) -> None:
    """A leg ends, or the turnaround does: by then the chain of members is empty."""
    server = s.servers[node]
    goes_on = server.leg < server.legs
    ends = not goes_on and not server.turnaround
    if ends:
        note_other(s.run[0], s.events, events.GROUP_END, events.GROUP_START, server.number)
    while server.first != UNUSED:
        member = server.first
        server.first = s.nodes[member].next
        leave(s, events.DONE, member)
        if goes_on:
            break
    if ends:
        release(s, stage, node)
    else:
        extend(s, stage, node, _next_leg(server))


@inlined
def _next_leg(server: Record) -> float:
    """Move on to the next member, or to the turnaround, and give its work."""
    if server.leg == server.legs:
        work, server.turnaround = server.turnaround, 0.0
        return float(work)
    before = server.trip * (server.leg / server.legs)
    server.leg += 1
    return float(server.trip * (server.leg / server.legs) - before)
