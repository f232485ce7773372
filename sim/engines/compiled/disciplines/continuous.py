"""The twin of sim.engines.simpy.disciplines.continuous.

A server that is held stands in no list, so its node heads the list of its members.
"""

import math

import numpy as np

from sim import events, instants
from sim.engines.compiled.servers import assign, hold, later, release, schedule
from sim.engines.compiled.stages import draw, is_dry, leave, note, note_other, put_back, step_out
from sim.engines.compiled.structures import append, clear_timer, first_in, unlink
from sim.engines.compiled.system import BasicSystem, Record, System
from tandemq_core.support.arrays import signed
from tandemq_core.support.jit import inlined, inlined_unless


@inlined
def ready_at(s: System, stage: Record, node: int) -> float:
    """When the first who waits may join this server, which is at work."""
    server = s.servers[node]
    batch, pool = s.batches[server.number], s.pools[server.pool]
    if batch.steps == 1 or not _admits(server, pool):
        return math.inf
    if batch.members >= min(pool.max_group, _budget(pool)):
        return math.inf
    done = _steps_done(s, server, batch)
    need = _need(s.customers[_first_waiting(s, stage, server)])
    if batch.held + batch.members * max(done, 1) + need > pool.memory or done == batch.steps > 0:
        return math.inf
    return _end_of(server, batch, done) if done else float(s.run[0].now)


@inlined_unless(BasicSystem, otherwise=True)
def start(s: System, stage: Record, node: int) -> bool:
    """The server starts a step, or a run of them, unless the stream of shapes is dry."""
    run, server, law = s.run[0], s.servers[node], s.sorts[0]
    batch, pool = s.batches[server.number], s.pools[server.pool]
    if law.has_shape and is_dry(s, run.first_group_stream):
        return False
    if server.held:
        clear_timer(run, s.timers, s.nodes, node)
        if batch.steps:
            _make_outputs(s, node, _steps_done(s, server, batch))
    else:
        hold(s, stage, node)
        s.nodes[node].next = s.nodes[node].previous = node
        note_other(run, s.events, events.GROUP_START, events.NOTHING, 1)
    computed, context, repeats = _fill_step(s, stage, node)
    batch.first = law.base + law.per_token * computed + law.per_context * context
    if law.has_shape:
        batch.first *= draw(s, run.first_group_stream)
    batch.growth = law.per_context * batch.members
    to_full_memory = 1 + max(pool.memory - batch.held, 0.0) / batch.members
    batch.started, batch.steps = run.now, int(min(repeats, to_full_memory, run.longest_run))
    assign(s, stage, node, server.number, _work_of(batch, batch.steps))
    return True


@inlined
def _fill_step(s: System, stage: Record, node: int) -> tuple[float, float, float]:
    """Members compute, the oldest first, and then those who join.

    Gives the tokens computed, those held by who computed, and how often the step can be repeated.
    """
    server = s.servers[node]
    batch, pool = s.batches[server.number], s.pools[server.pool]
    budget, computed, context, repeats = _budget(pool), 0.0, 0.0, math.inf
    may_join = _admits(server, pool)
    at = node
    while True:
        if s.nodes[at].next == node and not (
            may_join and computed < budget and _take_first(s, stage, node)
        ):
            return computed, context, repeats
        member = s.customers[s.nodes[at].next]
        need = _need(member)
        tokens = min(need, budget - computed)
        if batch.held + tokens > pool.memory and batch.members > 1:
            _evict_newest(s, stage, node)
            may_join, repeats = False, 1.0
            continue
        member.held += tokens
        batch.held += tokens
        computed += tokens
        context += member.held if tokens else 0.0
        is_routine = tokens == need == 1 and member.made > 0
        repeats = min(repeats, member.output - member.made if is_routine else 1.0)
        at = signed(s.nodes[at].next)


@inlined
def _take_first(s: System, stage: Record, node: int) -> bool:
    """The first who waits joins the server, if it has a seat and fits."""
    run, server = s.run[0], s.servers[node]
    batch, pool = s.batches[server.number], s.pools[server.pool]
    waiting = s.queues[server.number].waiting if run.routing else stage.waiting
    if not waiting or batch.members >= pool.max_group:
        return False
    first = _first_waiting(s, stage, server)
    member = s.customers[first]
    if batch.members and batch.held + _need(member) > pool.memory:
        return False
    step_out(s, stage, first)
    append(s.nodes, node, first)
    _count_members(s, server, 1)
    member.server_number = server.number
    note(run, s.events, events.RESUME if member.evictions else events.PICKUP, member)
    return True


@inlined
def _evict_newest(s: System, stage: Record, node: int) -> None:
    run, server, newest = s.run[0], s.servers[node], signed(s.nodes[node].previous)
    member = s.customers[newest]
    unlink(s.nodes, newest)
    _count_members(s, server, -1)
    s.batches[server.number].held -= member.held
    member.held = 0.0
    member.evictions += 1
    note(run, s.events, events.EVICT, member)
    put_back(s, stage, newest)
    if run.routing and server.place >= s.pools[server.pool].on_shift:
        run.must_reroute = 1


@inlined_unless(BasicSystem)
def end_run(s: System, stage: Record, node: int) -> None:
    run, server = s.run[0], s.servers[node]
    batch = s.batches[server.number]
    leaving = _make_outputs(s, node, batch.steps)
    at = node
    for _ in range(leaving):
        at = _next_finished(s, at)
        member = s.customers[at]
        times = member.first_output, member.arrived
        _note_tokens(s, events.LAST_OUTPUT, member.kind, member.made, member.evictions, times)
        batch.held -= member.held
    _count_members(s, server, -leaving)
    if not batch.members:
        note_other(run, s.events, events.GROUP_END, events.GROUP_START, server.number)
    at = node
    for _ in range(leaving):
        finished = _next_finished(s, at)
        at = signed(s.nodes[finished].previous)
        unlink(s.nodes, finished)
        leave(s, events.DONE, finished)
    if batch.members:
        schedule(s, node, run.now, instants.NEXT_STEPS, server.number)
    else:
        release(s, stage, node)


@inlined
def _next_finished(s: System, after: int) -> int:
    at = signed(s.nodes[after].next)
    while s.customers[at].made < s.customers[at].output:
        at = signed(s.nodes[at].next)
    return int(at)


@inlined
def _make_outputs(s: System, node: int, steps: int) -> int:
    """So many steps of the run are done. Gives the number who have made their last output."""
    run, batch = s.run[0], s.batches[s.servers[node].number]
    finished, at = 0, s.nodes[node].next
    while at != node:
        member = s.customers[at]
        s.shares[member.kind].held += member.held
        if not _need(member):
            if not member.made:
                member.first_output = run.now
                note(run, s.events, events.FIRST_OUTPUT, member)
            s.shares[member.kind].outputs += 1
            member.made += steps
            member.held += steps - 1
            finished += member.made == member.output
        at = s.nodes[at].next
    batch.held += (steps - 1) * batch.members
    mean_step = _mean_step(batch, steps)
    for kind in range(len(s.shares)):
        share = s.shares[kind]
        if share.held or share.outputs:
            mean = share.held + share.outputs * mean_step
            _note_tokens(s, events.STEPS, kind, steps, share.outputs, (batch.started, mean))
            share.held = share.outputs = 0.0
    batch.steps = 0
    return int(finished)


@inlined
def _note_tokens(
    s: System, what: int, kind: int, number: float, group: float, times: tuple[float, float]
) -> None:
    run = s.run[0]
    note_other(run, s.events, what, events.NOTHING, int(number))
    event = s.events[run.events - 1]
    event.kind, event.group = kind, int(group)
    event.since, event.arrived = times


@inlined
def _count_members(s: System, server: Record, change: int) -> None:
    s.batches[server.number].members += change
    if s.run[0].routing:
        s.queues[server.number].in_service += change


@inlined
def _first_waiting(s: System, stage: Record, server: Record) -> int:
    queue = server.number if s.run[0].routing else 0
    return first_in(s.nodes, stage.lines + queue * stage.ranks)


@inlined
def _need(member: Record) -> float:
    return float(member.size + member.made - member.held)


@inlined
def _budget(pool: Record) -> float:
    """max_size, without its allowance for rounding."""
    return float(np.floor(pool.size_budget))


@inlined
def _admits(server: Record, pool: Record) -> bool:
    return bool(server.place < pool.on_shift and server.speed > 0)


@inlined
def _work_of(batch: Record, steps: int) -> float:
    return float(steps * batch.first + batch.growth * (steps * (steps - 1) // 2))


@inlined
def _mean_step(batch: Record, steps: int) -> float:
    if steps == 1:
        return 0.0
    pairs = steps * (steps - 1) // 2
    weighted = pairs * (batch.first + batch.growth * (2 * steps - 1) / 3)
    return float(weighted / _work_of(batch, steps))


@inlined
def _end_of(server: Record, batch: Record, steps: int) -> float:
    return later(batch.started, _work_of(batch, steps) / server.speed)


@inlined
def _steps_done(s: System, server: Record, batch: Record) -> int:
    low, high = min(1, batch.steps), batch.steps
    while low < high:
        middle = (low + high) // 2
        if _end_of(server, batch, middle) < s.run[0].now:
            low = middle + 1
        else:
            high = middle
    return int(low)
