"""The twin of sim.engines.simpy.routing.

A server's next pickup is a timer on its first line, and the least of the queues is the root of a
tournament tree. So no event but a change of shift or a departure looks at every server.
"""

import math

from sim import events, instants
from sim.engines.compiled.disciplines import batches, continuous
from sim.engines.compiled.servers import schedule
from sim.engines.compiled.stages import count_in_line, draw, is_dry, join_own_line, note_other
from sim.engines.compiled.structures import clear_timer, unlink
from sim.engines.compiled.system import (
    LEAST,
    NO_TIMER,
    NONE,
    RANDOM,
    ROUTING_STREAM,
    BasicSystem,
    Record,
    System,
)
from tandemq_core.support.arrays import signed
from tandemq_core.support.jit import inlined, inlined_unless

NUMBER_BITS = 20  # a leaf of the tree is (its count << NUMBER_BITS) + its server
OFF_SHIFT = 2**62


@inlined
def lacks_draw(s: System) -> bool:
    return bool(s.run[0].routing == RANDOM and is_dry(s, ROUTING_STREAM))


@inlined_unless(BasicSystem)
def route(s: System, stage: Record, customer: Record) -> None:
    run = s.run[0]
    if not stage.on_shift:
        customer.queue = stage.servers
        return
    if run.routing == RANDOM:
        run.last_routed = _on_shift(s, stage, int(draw(s, ROUTING_STREAM) * stage.on_shift))
    elif run.routing == LEAST:
        run.last_routed = s.least[1] & ((1 << NUMBER_BITS) - 1)
    else:
        run.last_routed = _following(s, stage, run.last_routed)
    customer.queue = run.last_routed


@inlined
def _on_shift(s: System, stage: Record, place: int) -> int:
    """The server at this place among those on shift."""
    for index in range(stage.first_pool, stage.pools_end):
        pool = s.pools[index]
        if place < pool.on_shift:
            return int(pool.first_server - stage.first_server + place)
        place -= pool.on_shift
    return NONE


@inlined
def _following(s: System, stage: Record, last: int) -> int:
    """The next server on shift, by number and round again."""
    for index in range(stage.first_pool, stage.pools_end):
        pool = s.pools[index]
        first = pool.first_server - stage.first_server
        if pool.on_shift and last + 1 < first + pool.on_shift:
            return int(max(first, last + 1))
    return _on_shift(s, stage, 0)


@inlined_unless(BasicSystem)
def note_route(s: System, stage: Record, customer: Record) -> None:
    run = s.run[0]
    server = events.NOBODY if customer.queue == stage.servers else int(customer.queue)
    note_other(run, s.events, events.ROUTE, events.NOTHING, server)
    event = s.events[run.events - 1]
    event.kind, event.group = customer.kind, customer.number


@inlined
def touch(run: Record, first: int, count: int = 1) -> None:
    """Under routing, have these servers of stage 2 reviewed before the next event."""
    run.first_stale, run.stale_end = first, first + count


@inlined
def review(s: System, stage: Record, number: int) -> None:
    """Plan this server's next pickup afresh: it, or its queue, has changed."""
    if number == stage.servers:
        return
    run, node, queue = s.run[0], stage.first_server + number, s.queues[number]
    server = s.servers[node]
    pool = s.pools[server.pool]
    if run.routing == LEAST:
        count = ((queue.waiting + queue.in_service) << NUMBER_BITS) + number
        _replay_tournament(s, number, count if server.place < pool.on_shift else OFF_SHIFT)
    owner = signed(stage.lines + number * stage.ranks)
    if s.nodes[owner].timer != NO_TIMER:
        clear_timer(run, s.timers, s.nodes, owner)
    if not queue.waiting or (run.timetabled and run.last_departure < run.now):
        return
    if run.continuous and server.held:
        time = continuous.ready_at(s, stage, node)
    elif server.line == NONE:
        return
    elif run.continuous:
        time = run.now
    else:
        time, server.sort = batches.ready_at(s, stage, pool, number)
    if time < math.inf and (time == run.now or not run.timetabled):
        turn = instants.PICKUPS if queue.waiting < stage.places else instants.FULL_BUFFER_PICKUP
        schedule(s, owner, time, turn, number)


@inlined
def _replay_tournament(s: System, number: int, leaf: int) -> None:
    at = len(s.least) // 2 + number
    s.least[at] = leaf
    while at > 1:
        at >>= 1
        s.least[at] = min(s.least[2 * at], s.least[2 * at + 1])


@inlined
def next_stray(s: System, stage: Record) -> int:
    """The node of the next who must be routed again, or NONE.

    `must_reroute` counts the queues from 1 as they are searched, with the last of them first.
    """
    run = s.run[0]
    while run.must_reroute <= stage.servers + 1:
        queue = stage.servers if run.must_reroute == 1 else run.must_reroute - 2
        if s.queues[queue].waiting and not _is_served(s, stage, queue):
            head = stage.lines + queue * stage.ranks
            while s.nodes[head].next == head:
                head += 1
            return int(s.nodes[head].next)
        run.must_reroute += 1
    run.must_reroute = 0
    return NONE


@inlined
def _is_served(s: System, stage: Record, queue: int) -> bool:
    """Whether those in this queue stay there."""
    if queue == stage.servers:
        return not stage.on_shift
    server = s.servers[stage.first_server + queue]
    return bool(server.place < s.pools[server.pool].on_shift)


@inlined
def reroute(s: System, stage: Record, node: int) -> None:
    customer = s.customers[node]
    unlink(s.nodes, node)
    count_in_line(s, stage, customer, -1)
    route(s, stage, customer)
    note_route(s, stage, customer)
    join_own_line(s, stage, node)
