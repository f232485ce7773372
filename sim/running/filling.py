"""Why customers wait in buffer 2: for a departure, for a group to fill, or else for a server."""

from typing import Any

import numpy as np

from sim import events
from sim.engines import start_engine
from sim.events import PLACE_AFTER, Gauges, Records
from sim.plan import Plan
from sim.running.replication import observed_until
from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import inlined, kernel
from tandemq_core.support.workers import stop_if_abandoned

_STATE = np.dtype(
    [
        *((name, "f8") for name in ("time", "waited", "to_depart", "to_fill", "last_departure")),
        *((name, "i8") for name in ("waiting", "fresh", "counted_class")),
        *((name, "?") for name in ("repair_stops", "timetabled", "free")),
    ]
)
_POOL = np.dtype([(name, "i8") for name in ("first", "on_shift", "held", "gauge")])
_SERVER = np.dtype([("pool", "i8"), ("held", "?"), ("down", "?")])
EVERYONE = -1


def waits_by_cause(plan: Plan, replication: int, kind: int | None = None) -> Floats:
    """The time that customers, or those of one class, waited: for a departure, to fill, and in all.

    One waits for a departure until the first after it joined. From then on it waits for its group
    to fill while a server is free, or under a timetable, if the last departure left one free.
    A server that the environment has stopped counts as free.
    """
    scenario, stage = plan.scenario, plan.scenario.stage(2)
    state = np.zeros(1, _STATE)
    state["time"], state["last_departure"] = plan.warmup, -np.inf
    state["free"], state["timetabled"] = stage.constant_servers > 0, bool(stage.departures)
    state["counted_class"] = EVERYONE if kind is None else kind
    state["repair_stops"] = bool(stage.failures and not stage.failures.speed)
    sizes = np.array(scenario.pool_sizes(2))
    pools = np.zeros(len(sizes), _POOL)
    pools["first"], pools["on_shift"] = sizes.cumsum() - sizes, [p.constant for p in stage.pools]
    pools["gauge"] = [Gauges(scenario).on_shift.get(p.name, events.NOBODY) for p in stage.pools]
    servers = np.zeros(sizes.sum(), _SERVER)
    servers["pool"] = np.repeat(np.arange(len(sizes)), sizes)
    for block in start_engine(plan, replication).run(observed_until(plan, replication)):
        stop_if_abandoned()
        _follow(state, pools, servers, block)
    return np.array(state[["to_depart", "to_fill", "waited"]][0].tolist())


@kernel
def _follow(states: Records, pools: Records, servers: Records, block: Records) -> None:
    state = states[0]
    for event in block:
        if event.time > state.time:
            passed = event.time - state.time
            state.waited += state.waiting * passed
            state.to_depart += state.fresh * passed
            state.to_fill += (state.waiting - state.fresh) * passed if state.free else 0.0
            state.time = event.time
        if state.counted_class in (EVERYONE, np.int64(event.kind)):
            if PLACE_AFTER[event.what] == events.BUFFER_2:
                state.waiting += 1
                state.fresh += state.timetabled and event.time > state.last_departure
            elif PLACE_AFTER[event.before] == events.BUFFER_2:
                state.waiting -= 1
                state.fresh -= state.timetabled and event.since > state.last_departure
        if event.what == events.DEPARTURE:
            state.fresh, state.last_departure = 0, event.time
        elif not _changes_servers(state, pools, servers, event):
            continue
        if event.time == state.last_departure or not state.timetabled:
            state.free = _is_any_free(pools, servers)


@inlined
def _changes_servers(state: Any, pools: Records, servers: Records, event: Any) -> bool:
    if event.what == events.PICKUP or event.what == events.GROUP_END:
        server, held = servers[event.number], event.what == events.PICKUP
        if server.held == held:
            return False
        server.held = held
        pools[server.pool].held += 1 if held else -1
    elif event.what == events.FAIL_2 or event.what == events.REPAIR_2:
        servers[event.number].down = state.repair_stops and event.what == events.FAIL_2
    elif event.what == events.STAFF_2 or event.what == events.STAFF_POOL:
        gauge = events.NOBODY if event.what == events.STAFF_2 else event.group
        for index in range(len(pools)):
            if pools[index].gauge == gauge:
                pools[index].on_shift = event.number
    else:
        return False
    return True


@inlined
def _is_any_free(pools: Records, servers: Records) -> bool:
    for index in range(len(pools)):
        pool = pools[index]
        for number in range(pool.first, pool.first + pool.on_shift * (pool.held < pool.on_shift)):
            if not (servers[number].held or servers[number].down):
                return True
    return False
