"""How much of the waiting in buffer 2 is done beside a free server: for a group to fill."""

import numpy as np

from sim import events
from sim.engines import start_engine
from sim.events import PLACE_AFTER, Records
from sim.plan import Plan
from sim.running.replication import observed_until
from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import kernel
from tandemq_core.support.workers import stop_if_abandoned

_STATE = np.dtype(
    [
        *((name, "f8") for name in ("time", "waited", "beside_free")),
        *((name, "i8") for name in ("waiting", "on_shift", "held", "counted_class")),
        *((name, "?") for name in ("repair_stops", "free")),
    ]
)
_SERVER = np.dtype([("held", "?"), ("down", "?")])
EVERYONE = -1


def waits_to_fill(plan: Plan, replication: int, kind: int | None = None) -> Floats:
    """The time that customers, or those of one class, waited beside a free server; and in all.

    A server that the environment has stopped counts as free.
    """
    stage = plan.scenario.stage(2)
    state = np.zeros(1, _STATE)
    state["time"] = plan.warmup
    state["on_shift"] = 0 if stage.shifts else stage.mean_servers
    state["free"] = not stage.shifts
    state["counted_class"] = EVERYONE if kind is None else kind
    state["repair_stops"] = bool(stage.failures and not stage.failures.speed)
    servers = np.zeros(plan.scenario.most_servers(2), _SERVER)
    for block in start_engine(plan, replication).run(observed_until(plan, replication)):
        stop_if_abandoned()
        _follow(state, servers, block)
    return np.array([state[0]["beside_free"], state[0]["waited"]])


@kernel
def _follow(states: Records, servers: Records, block: Records) -> None:
    state = states[0]
    for event in block:
        if event.time > state.time:
            waited = state.waiting * (event.time - state.time)
            state.waited += waited
            state.beside_free += waited if state.free else 0.0
            state.time = event.time
        if state.counted_class in (EVERYONE, np.int64(event.kind)):
            state.waiting += 1 if PLACE_AFTER[event.what] == events.BUFFER_2 else 0
            state.waiting -= 1 if PLACE_AFTER[event.before] == events.BUFFER_2 else 0
        if event.what == events.PICKUP and not servers[event.number].held:
            servers[event.number].held = True
            state.held += 1
        elif event.what == events.GROUP_END:
            servers[event.number].held = False
            state.held -= 1
        elif event.what == events.FAIL_2 or event.what == events.REPAIR_2:
            servers[event.number].down = state.repair_stops and event.what == events.FAIL_2
        elif event.what == events.STAFF_2:
            state.on_shift = event.number
        else:
            continue
        state.free = False
        for server in servers[: state.on_shift if state.held < state.on_shift else 0]:
            if not (server.held or server.down):
                state.free = True
                break
