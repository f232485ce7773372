"""The twin of sim.engines.simpy.tandem: a function for each thing that a customer does."""

import math

from sim import events, instants
from sim.engines.compiled import routing
from sim.engines.compiled.modes import look, switch_mode
from sim.engines.compiled.servers import later, refresh, release, schedule
from sim.engines.compiled.stage2 import end_work, next_pickup, pick_up
from sim.engines.compiled.stages import (
    draw,
    has_room,
    is_dry,
    join,
    leave,
    note,
    note_gauge,
    note_other,
    puts_off,
    serve,
    set_patience_timers,
    start_service,
    step_out,
)
from sim.engines.compiled.structures import append, clear_timer, unlink
from sim.engines.compiled.system import (
    ADMISSION_STREAM,
    BLOCKED,
    FIRST_RETURN_STREAM,
    FIRST_TIMER,
    NONE,
    RETRY_STREAM,
    UNUSED,
    BasicSystem,
    Record,
    System,
)
from sim.streams import conditions
from tandemq_core.support.jit import inlined, inlined_unless, kernel

# Why the loop hands back to Python.
REACHED, JOURNAL_FULL, NEEDS_ARRIVALS, NEEDS_CHANGES, NEEDS_DRAWS, NEEDS_NODES = range(6)


@kernel
def advance(s: System, until: float) -> tuple[int, float]:
    """Handle the events before `until`. Give the reason for stopping, and the next event's time."""
    return _loop(s, until)


@inlined
def _loop(s: System, until: float) -> tuple[int, float]:
    run = s.run[0]
    while True:
        need = _update_queues(s, s.stages[1]) if run.routing else 0
        if need:
            return need, run.now
        time, turn = _next_event(s)
        if min(s.stages[0].alarm, s.stages[1].alarm) < time:
            due = 1 if s.stages[1].alarm < time else 0
            set_patience_timers(s, s.stages[due])
            continue
        if run.must_look and time > run.now:
            if not look(s):
                return NEEDS_DRAWS, run.now
            run.must_look = False
            continue
        if time >= until:
            return REACHED, time
        if run.events >= run.events_at_a_time:
            return JOURNAL_FULL, time
        run.now = time
        run.must_look = run.has_modes
        need = _handle(s, turn)
        if need:
            return need, time


@inlined_unless(BasicSystem, otherwise=0)
def _update_queues(s: System, stage: Record) -> int:
    """Review the servers that the last event touched, and route again whoever must be."""
    run = s.run[0]
    while True:
        for number in range(run.first_stale, run.stale_end):
            routing.review(s, stage, number)
        run.stale_end = 0
        if routing.lacks_draw(s):  # so that the next event, too, has one
            return NEEDS_DRAWS
        is_staffed = min(s.changes[run.changes].time, run.next_switch) > run.now
        node = routing.next_stray(s, stage) if run.must_reroute and is_staffed else NONE
        if node == NONE:
            return 0
        if run.events >= run.events_at_a_time:
            return JOURNAL_FULL
        routing.reroute(s, stage, node)
        routing.touch(run, s.customers[node].queue)


@inlined
def _next_event(s: System) -> tuple[float, int]:
    """Only customers' and servers' timers go through the heap; the rest is cheaper to look at."""
    run, stage1 = s.run[0], s.stages[0]
    best = s.timers[FIRST_TIMER].time, s.timers[FIRST_TIMER].order >> instants.TURN_SHIFT
    best = _sooner(best, (s.arrivals[run.arrivals].time, instants.ARRIVALS))
    if run.has_modes and run.next_switch <= best[0]:
        best = run.next_switch, instants.MODE_SWITCHES
    if s.changes[run.changes].time <= best[0]:
        best = s.changes[run.changes].time, instants.CONDITIONS_CHANGE
    if stage1.waiting and stage1.openings > 0:
        best = _sooner(best, (run.now, instants.SERVICES_START))
    pickup = next_pickup(s, s.stages[1])
    return best if pickup[0] == math.inf else _sooner(best, pickup)


@inlined
def _sooner(one: tuple[float, int], other: tuple[float, int]) -> tuple[float, int]:
    (time, turn), (other_time, other_turn) = one, other
    if time == other_time:  # rare, and so well foreseen by the processor
        return time, min(turn, other_turn)
    return one if time < other_time else other


@inlined
def _handle(s: System, turn: int) -> int:
    """Handle one event, or say what is needed first. Say too if that used up a block."""
    run, stage1, stage2 = s.run[0], s.stages[0], s.stages[1]
    if turn == instants.SERVICES_START:
        start_service(s, stage1)
    elif turn == instants.ARRIVALS:
        if s.nodes[UNUSED].next == UNUSED:
            return NEEDS_NODES
        if run.turns_away and is_dry(s, ADMISSION_STREAM):
            return NEEDS_DRAWS
        node = _arrive(s)
        if run.turns_away and draw(s, ADMISSION_STREAM) >= s.modes[run.mode].admit:
            leave(s, events.TURN_AWAY_1 + s.customers[node].heading - 1, node)
        elif _starts_next(s, s.customers[node]):
            note(run, s.events, events.JOIN_1, s.customers[node])
            serve(s, stage1, node)
        else:
            _seek_room(s, node, True)
        return NEEDS_ARRIVALS if run.arrivals == len(s.arrivals) else 0
    elif turn == instants.CONDITIONS_CHANGE:
        _change_conditions(s)
        return NEEDS_CHANGES if run.changes == len(s.changes) else 0
    elif turn == instants.MODE_SWITCHES:
        _enter_mode(s)
    elif turn in (instants.PICKUPS, instants.FULL_BUFFER_PICKUP, instants.NEXT_STEPS):
        if not pick_up(s, stage2, turn):
            return NEEDS_DRAWS
    elif not _ring(s, turn, s.timers[FIRST_TIMER].owner):
        return NEEDS_DRAWS
    while run.blocking and s.nodes[BLOCKED].next != BLOCKED and has_room(stage2):
        _unblock(s, s.nodes[BLOCKED].next)
    return 0


@inlined
def _ring(s: System, turn: int, node: int) -> bool:
    """Handle the first timer, unless the stream that it may draw from is dry."""
    if turn == instants.LAST_CALL_1 and is_dry(s, RETRY_STREAM):
        return False
    if turn == instants.LAST_CALL_2 and is_dry(s, FIRST_RETURN_STREAM + s.customers[node].kind):
        return False
    clear_timer(s.run[0], s.timers, s.nodes, node)
    if turn == instants.SERVICES_END:
        _finish(s, node)
    elif turn == instants.GROUPS_END:
        end_work(s, s.stages[1], node)
        routing.touch(s.run[0], s.servers[node].number)
    elif turn == instants.PATIENCE_ENDS_1 or turn == instants.PATIENCE_ENDS_2:
        first = turn == instants.PATIENCE_ENDS_1
        step_out(s, s.stages[0 if first else 1], node)
        routing.touch(s.run[0], s.customers[node].queue)
        leave(s, events.ABANDON_1 if first else events.ABANDON_2, node)
    elif turn == instants.RETRIES or _finds_room(s, s.customers[node]):
        _seek_room(s, node, False)
    else:
        _refuse(s, node)
    return True


@inlined
def _arrive(s: System) -> int:
    run = s.run[0]
    node = int(s.nodes[UNUSED].previous)
    unlink(s.nodes, node)
    drawn, customer = s.arrivals[run.arrivals], s.customers[node]
    customer.number, customer.arrived, customer.kind = run.customers, drawn.time, drawn.kind
    customer.service, customer.route = drawn.service, drawn.route
    customer.patience1, customer.patience2 = drawn.patience1, drawn.patience2
    customer.size, customer.balk_draw = drawn.size, drawn.balk_draw
    if run.continuous:
        customer.output = drawn.output
        customer.held = customer.made = customer.evictions = 0
    customer.heading = drawn.stage
    customer.last = events.NOTHING
    customer.since = 0.0
    customer.queue = 0
    customer.group = customer.server_number = events.NOBODY
    run.arrivals += 1
    run.customers += 1
    note(run, s.events, events.ARRIVE_1 if drawn.stage == 1 else events.ARRIVE_2, customer)
    return node


@inlined
def _starts_next(s: System, customer: Record) -> bool:
    """Whether a newcomer's start is surely the next event, so that it need not stand in line."""
    run, stage = s.run[0], s.stages[0]
    if customer.heading != 1 or stage.waiting or stage.openings <= 0:
        return False
    return bool(run.arrivals < len(s.arrivals) and s.arrivals[run.arrivals].time > run.now)


@inlined
def _finds_room(s: System, customer: Record) -> bool:
    stage = s.stages[customer.heading - 1]
    if s.run[0].routing and customer.heading == 2:
        return bool(s.queues[customer.queue].waiting < stage.places)
    return has_room(stage)


@inlined
def _seek_room(s: System, node: int, is_first_try: bool) -> None:
    """Join the stage that the customer is heading for, or wait for this instant's last call."""
    customer = s.customers[node]
    stage = s.stages[customer.heading - 1]
    if s.run[0].routing and customer.heading == 2 and is_first_try:
        routing.route(s, stage, customer)
    if not _finds_room(s, customer):
        schedule(s, node, s.run[0].now, stage.last_call_turn, customer.number)
    elif customer.heading == 2:
        _join(s, stage, node, events.JOIN_2)
        if s.run[0].routing:
            routing.note_route(s, stage, customer)
            routing.touch(s.run[0], customer.queue)
    elif puts_off(s, stage, customer) and customer.last != events.REFUSE:
        leave(s, events.BALK, node)
    else:
        _join(s, stage, node, events.REJOIN if customer.last == events.REFUSE else events.JOIN_1)


@inlined
def _join(s: System, stage: Record, node: int, what: int) -> None:
    customer = s.customers[node]
    note(s.run[0], s.events, what, customer)
    join(s, stage, node, customer.patience2 if what == events.JOIN_2 else customer.patience1)


@inlined
def _finish(s: System, server: int) -> None:
    run, node = s.run[0], s.servers[server].first
    customer = s.customers[node]
    note(run, s.events, events.FINISH, customer)
    customer.heading = 2
    leaves = customer.route < s.states[run.state].leave[customer.kind]
    if run.blocking and not leaves and not has_room(s.stages[1]):
        note(run, s.events, events.BLOCK, customer)
        append(s.nodes, BLOCKED, node)
        run.blocked += 1
        return
    release(s, s.stages[0], server)
    if leaves:
        leave(s, events.LEAVE, node)
    else:
        _seek_room(s, node, True)


@inlined
def _unblock(s: System, node: int) -> None:
    unlink(s.nodes, node)
    s.run[0].blocked -= 1
    release(s, s.stages[0], s.customers[node].server)
    _join(s, s.stages[1], node, events.JOIN_2)


@inlined
def _refuse(s: System, node: int) -> None:
    """At stage 1 the customer tries again later; at stage 2 it returns. Or else it is lost."""
    run, customer = s.run[0], s.customers[node]
    state = s.states[run.state]
    if customer.heading == 1:
        delay = draw(s, RETRY_STREAM)
        if delay < math.inf:
            note(run, s.events, events.REFUSE, customer)
            schedule(s, node, later(run.now, delay), instants.RETRIES, customer.number)
            return
    elif (
        customer.last == events.FINISH
        and 1 - customer.route > (1 - state.leave[customer.kind]) * state.loss
    ):
        fresh = FIRST_RETURN_STREAM + customer.kind
        customer.service = draw(s, fresh)
        customer.patience1 = draw(s, fresh)
        customer.route = draw(s, fresh)
        _join(s, s.stages[0], node, events.RETURN)
        return
    leave(s, events.LOSE_1 if customer.heading == 1 else events.LOSE_2, node)


@inlined
def _change_conditions(s: System) -> None:
    run = s.run[0]
    change = s.changes[run.changes]
    run.changes += 1
    if change.what == conditions.DEPARTURE:
        run.last_departure = run.now
        note_other(run, s.events, events.DEPARTURE, events.NOTHING, events.NOBODY)
        routing.touch(run, 0, s.stages[1].servers)
    elif change.what == conditions.NEW_FACTOR:
        s.stages[0].factor = s.service_factors[change.value]
    elif change.what == conditions.FAILURE or change.what == conditions.REPAIR:
        _set_down(s, s.stages[change.stage - 1], change.value, change.what == conditions.FAILURE)
    else:
        if change.what == conditions.NEW_STATE:
            run.environment = change.value
            run.state = s.modes[run.mode].first_state + run.environment
        else:
            pool = s.pools[s.stages[change.stage - 1].first_pool + change.pool]
            pool.shift = change.value
            if pool.gauge != NONE:
                note_gauge(run, s.events, events.STAFF_POOL, pool.gauge, change.value)
        for index in range(2):
            if change.what == conditions.NEW_STATE or change.stage == index + 1:
                _restaff(s, s.stages[index])


@inlined
def _set_down(s: System, stage: Record, number: int, down: bool) -> None:
    run = s.run[0]
    fail, repair = events.FAIL_1 + stage.number - 1, events.REPAIR_1 + stage.number - 1
    s.servers[stage.first_server + number].down = down
    note_other(run, s.events, fail if down else repair, repair if down else fail, number)
    refresh(s, stage, stage.first_server + number)
    if stage.number == 2:
        routing.touch(run, number)


@inlined_unless(BasicSystem)
def _enter_mode(s: System) -> None:
    run = s.run[0]
    switch_mode(s)
    run.state = s.modes[run.mode].first_state + run.environment
    routing.touch(run, 0, s.stages[1].servers)
    for index in range(2):
        stage, state = s.stages[index], s.states[run.state]
        wanted = state.servers[index]
        if wanted == NONE:
            wanted = 0
            for pool in range(stage.first_pool, stage.pools_end):
                wanted += s.pools[pool].shift
        if stage.on_shift != wanted or stage.speed != state.speed[index]:
            _restaff(s, stage)


@inlined
def _restaff(s: System, stage: Record) -> None:
    """Follow the shift plan, unless the environment or a mode sets the number of servers."""
    run, staffed = s.run[0], events.STAFF_1 + stage.number - 1
    state = s.states[run.state]
    ordered, stage.speed = state.servers[stage.number - 1], state.speed[stage.number - 1]
    stage.on_shift = 0
    for index in range(stage.first_pool, stage.pools_end):
        pool = s.pools[index]
        pool.on_shift = pool.shift if ordered == NONE else ordered
        stage.on_shift += pool.on_shift
    note_other(run, s.events, staffed, staffed, stage.on_shift)
    for node in range(stage.first_server, stage.first_server + stage.servers):
        refresh(s, stage, node)
    if stage.number == 2:
        routing.touch(run, 0, stage.servers)
        run.must_reroute = 1
