"""Events as users see them: in words, with customers, groups and servers numbered from 1."""

import numpy as np

from sim import events
from sim.events import TYPES, Records
from sim.options import Event
from sim.plan import Plan

_NAMES = np.array([one.name for one in TYPES], dtype=object)
_STAGES = np.array([one.stage for one in TYPES])
_LOGGED = np.array([one.name is not None for one in TYPES])
_AT_A_SERVER = np.isin(
    _NAMES, ["start", "finish", "block", "pickup", "done", "fail", "repair", "route"]
) | np.isin(_NAMES, ["first_output", "evict", "resume"])


def columns(plan: Plan, block: Records) -> dict[str, Records]:
    """The log's columns for a block of events. A number that does not apply is 0."""
    block = block[_LOGGED[block["what"]]]
    routed = block["what"] == events.ROUTE
    block["customer"][routed], block["group"][routed] = block["group"][routed], events.NOBODY
    classes = np.array([*(kind.name or None for kind in plan.scenario.kinds), None], dtype=object)
    is_switch = block["what"] == events.ENTER_MODE
    modes = np.array([*(mode.name for mode in plan.scenario.modes), None], dtype=object)
    table = {
        "time": block["time"],
        "event": _NAMES[block["what"]],
        "customer": block["customer"] + 1,
        "class": classes[
            np.where(block["customer"] == events.NOBODY, -1, block["kind"] + np.int64(0))
        ],
        "group": np.where(is_switch, 0, block["group"] + 1),
        "stage": _STAGES[block["what"]],
        "server": np.where(_AT_A_SERVER[block["what"]], block["number"] + 1, 0),
    }
    if plan.scenario.modes:
        table["mode"] = modes[np.where(is_switch, block["group"], -1)]
    return table


def tell_observers(plan: Plan, replication: int, block: Records) -> None:
    if not plan.observers:
        return
    rows = zip(*(column.tolist() for column in columns(plan, block).values()), strict=True)
    for time, name, customer, kind, group, stage, server, *mode in rows:
        event = Event(
            replication,
            time,
            name,
            customer or None,
            kind,
            group or None,
            stage,
            server or None,
        )
        if mode:
            event.mode = mode[0]
        for observer in plan.observers:
            observer(event)
