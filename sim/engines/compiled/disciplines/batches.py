"""The twin of sim.engines.simpy.disciplines.batches."""

import math
from typing import NamedTuple

from sim import events
from sim.engines.compiled.servers import extend, later, release, start
from sim.engines.compiled.stages import draw, is_dry, leave, note, note_group, note_other, step_out
from sim.engines.compiled.structures import first_in
from sim.engines.compiled.system import TURNAROUND_STREAM, UNUSED, Record, System
from tandemq_core.support.arrays import signed, unsigned
from tandemq_core.support.jit import inlined


class Lines(NamedTuple):
    """Those from which a server may take a group: all of a queue's, or that of the class `kind`."""

    first: int
    end: int
    waiting: int
    kind: int


@inlined
def lines_of(s: System, stage: Record, queue: int, kind: int) -> Lines:
    first = signed(stage.lines + queue * stage.ranks)
    if s.run[0].by_class:
        head = first + kind
        return Lines(head, head + 1, signed(s.nodes[head].length), signed(kind))
    waiting = s.queues[queue].waiting if stage.is_divided else stage.waiting
    return Lines(first, first + stage.ranks, waiting, signed(0))


@inlined
def ready_at(s: System, stage: Record, pool: Record, queue: int) -> tuple[float, int]:
    """When a queue will be ready for a free server of this pool, and with which class."""
    if not s.run[0].by_class:
        return _when_ready(s, stage, pool, lines_of(s, stage, queue, 0)), 0
    best, chosen = (math.inf, 0, 0.0, 0), 0
    for kind in range(len(s.sorts)):
        lines = lines_of(s, stage, queue, kind)
        if lines.waiting:
            first = s.customers[s.nodes[lines.first].next]
            time = _when_ready(s, stage, pool, lines)
            precedence = time, s.sorts[kind].rank, first.since, first.number
            if precedence < best:
                best, chosen = precedence, kind
    return best[0], chosen


@inlined
def _when_ready(s: System, stage: Record, pool: Record, lines: Lines) -> float:
    if (
        lines.waiting >= _min_group(s, stage, pool, lines)
        or _fitting(s, pool, lines) < lines.waiting
    ):
        return float(s.run[0].now)
    if stage.max_wait == math.inf:
        return math.inf
    oldest = math.inf
    for head in range(lines.first, lines.end):
        node = s.nodes[head].next
        while node != head:
            oldest = min(oldest, s.customers[node].since)
            # The first is the oldest, unless another was routed again.
            node = s.nodes[node].next if s.run[0].routing else head
    return float(max(s.run[0].now, later(oldest, stage.max_wait)))


@inlined
def _min_group(s: System, stage: Record, pool: Record, lines: Lines) -> int:
    mode, kind = s.modes[s.run[0].mode], unsigned(lines.kind)
    entry = mode.first_size[kind] + min(stage.openings, mode.sizes[kind]) - 1
    return int(min(s.min_groups[unsigned(entry)], pool.max_group, s.sorts[kind].max_group))


@inlined
def _fitting(s: System, pool: Record, lines: Lines) -> int:
    most = int(min(lines.waiting, pool.max_group, s.sorts[unsigned(lines.kind)].max_group))
    return most if pool.size_budget == math.inf else _weigh(s, pool, lines, most)[0]


@inlined
def _weigh(s: System, pool: Record, lines: Lines, most: int) -> tuple[int, float, float]:
    """Of the first `most` who wait: how many fit, their total size, and the largest."""
    taken, total, largest = 0, 0.0, 0.0
    for head in range(lines.first, lines.end):
        node = s.nodes[head].next
        while node != head:
            size = s.customers[node].size
            if taken == most or (taken and total + size > pool.size_budget):
                return taken, total, largest
            taken += 1
            total += size
            largest = max(largest, size)
            node = s.nodes[node].next
    return taken, total, largest


@inlined
def start_trip(s: System, stage: Record, node: int, lines: Lines) -> bool:
    """The server at this node takes a group, unless a stream that it draws from is dry."""
    run, server, sort = s.run[0], s.servers[node], s.sorts[lines.kind]
    pool = s.pools[server.pool]
    size = _fitting(s, pool, lines)
    stream = run.first_group_stream + (size - 1 if sort.sized else 0) * len(s.sorts) + lines.kind
    if is_dry(s, stream) or (run.turns_round and is_dry(s, TURNAROUND_STREAM)):
        return False
    time = draw(s, stream)
    mean = 0.0
    if sort.by_contents:
        _, total, largest = _weigh(s, pool, lines, size)
        if sort.points_end:
            mean = _tabulated_time(s, sort, total if sort.by_total else float(size))
        else:
            mean = _linear_time(sort, size, total, largest)
        time *= mean
    is_short = size < _min_group(s, stage, pool, lines)
    first_leg = time * (1 / size) if run.in_turn else time
    if run.routing:
        s.queues[server.number].in_service = size
    start(s, stage, node, run.groups, first_leg)
    server.trip = time
    server.leg = 1
    server.legs = size if run.in_turn else 1
    server.turnaround = draw(s, TURNAROUND_STREAM) if run.turns_round else 0.0
    started = events.SHORT_GROUP_START if is_short else events.GROUP_START
    note_group(run, s.events, started, size, time + server.turnaround, mean)
    _take_members(s, stage, server, lines, size)
    run.groups += 1
    return True


@inlined
def _linear_time(law: Record, size: int, total: float, largest: float) -> float:
    unpadded = law.base + law.per_member * size + law.per_size * total + law.per_largest * largest
    return float(unpadded + law.per_padded * size * largest)


@inlined
def _tabulated_time(s: System, law: Record, x: float) -> float:
    below, above = law.first_point, law.points_end
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if s.points[middle].x <= x else (below, middle)
    point = s.points[below]
    return float(point.time + point.slope * max(x - point.x, 0.0))


@inlined
def _take_members(s: System, stage: Record, server: Record, lines: Lines, size: int) -> None:
    """The members hang in a chain from the server, until they are done."""
    run = s.run[0]
    previous = first_in(s.nodes, lines.first)
    server.first = previous
    for _ in range(size):
        node = first_in(s.nodes, lines.first)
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
        if s.run[0].routing:
            s.queues[server.number].in_service -= 1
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
