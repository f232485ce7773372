"""A short stretch of one replication, event by event, for a page to play."""

from typing import NamedTuple

import numpy as np

from sim import events as e
from sim.engines import start_engine
from sim.events import EVENT, NOBODY, OUTSIDE, PLACE_AFTER, Records
from sim.plan import Plan
from sim.running.replication import observed_until

MOST_LULLS = 1_000
_PLACES = {
    e.QUEUE_1: "queue1",
    e.SERVICE_1: "service",
    e.BLOCKED: "blocked",
    e.ORBIT: "orbit",
    e.BUFFER_2: "queue2",
    e.IN_GROUP: "group",
}
# What each event does to its customer, or else to a server. Events that only pass are left out.
_EFFECTS = {
    **{code: _PLACES[one.place] for code, one in enumerate(e.TYPES) if one.place in _PLACES},
    **dict.fromkeys([e.LOSE_1, e.BALK, e.ABANDON_1, e.TURN_AWAY_1], "lost1"),
    **dict.fromkeys([e.LOSE_2, e.ABANDON_2, e.TURN_AWAY_2], "lost2"),
    e.LEAVE: "served1",
    e.DONE: "served2",
    e.GROUP_END: "free",
    e.FAIL_1: "fail1",
    e.FAIL_2: "fail2",
    e.REPAIR_1: "repair1",
    e.REPAIR_2: "repair2",
    e.STAFF_1: "staff1",
    e.STAFF_2: "staff2",
    e.ENTER_MODE: "mode",
    e.STAFF_POOL: "pool",
    e.DEPARTURE: "departure",
    e.ROUTE: "route",
}
# Each of these sets holds the events of which a server's last tells its state.
_OF_A_SERVER = ([e.PICKUP, e.RESUME, e.GROUP_END], [e.FAIL_1, e.REPAIR_1], [e.FAIL_2, e.REPAIR_2])


class Move(NamedTuple):
    """`number` is a server's or a mode's, from 0; or else the number on shift.

    For "pool", `kind` is the entry's place among those of both fleets.
    """

    time: float
    effect: str
    customer: int  # -1 for none
    kind: int
    number: int


class Stretch(NamedTuple):
    """`before` are earlier moves: just those that give the state at `start`."""

    start: float
    end: float
    before: list[Move]
    moves: list[Move]


def stretch(plan: Plan, start: float, length: float, most: int) -> Stretch:
    """The first replication from `start`, for `length` or about `most` moves if that is less.

    A lull, in which no customer moves, is passed over.
    """
    last = observed_until(plan, 0)
    start = start if start < last else plan.warmup
    engine = start_engine(plan, 0)
    before = np.empty(0, EVENT)
    for block in engine.run(start):
        before = _standing(np.concatenate([before, block]))
    for lulls in range(MOST_LULLS + 1):
        end = min(start + length, last)
        seen = np.empty(0, EVENT)
        for block in engine.run(end):
            seen = np.concatenate([seen, block[np.isin(block["what"], list(_EFFECTS))]])
            if len(seen) > most:  # an instant is shown whole, or not at all
                end = float(seen[most]["time"])
                return Stretch(
                    start, end, _moves(plan, before), _moves(plan, seen[seen["time"] < end])
                )
        if (seen["customer"] != NOBODY).any() or end == last or lulls == MOST_LULLS:
            break
        start, before = end, _standing(np.concatenate([before, seen]))
    return Stretch(start, end, _moves(plan, before), _moves(plan, seen))


def _standing(block: Records) -> Records:
    """The events that still hold: the last of each customer inside, each server, staff and mode."""
    kept = []
    for codes in _OF_A_SERVER:
        own = block[np.isin(block["what"], codes)]
        kept.append(own[_last(own["number"])])
        kept[-1]["customer"] = NOBODY  # the server stays held while it turns round
    staff = block[np.isin(block["what"], [e.STAFF_1, e.STAFF_2, e.ENTER_MODE])]
    customers = block[block["customer"] != NOBODY]
    customers = customers[_last(customers["customer"])]
    inside = customers[PLACE_AFTER[customers["what"]] != OUTSIDE]
    pools, routes = (block[block["what"] == what] for what in (e.STAFF_POOL, e.ROUTE))
    routes = routes[np.isin(routes["group"], inside["customer"])]
    kept += [pools[_last(pools["group"])], routes[_last(routes["group"])]]
    return np.concatenate([inside, *kept, staff[_last(staff["what"])]])


def _last(labels: Records) -> Records:
    """Where each label stands for the last time, in order."""
    return np.sort(len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1])


def _moves(plan: Plan, block: Records) -> list[Move]:
    block = block.copy()
    switches = block["what"] == e.ENTER_MODE
    block["number"][switches] = block["group"][switches]
    routes, pools = block["what"] == e.ROUTE, block["what"] == e.STAFF_POOL
    block["customer"][routes] = block["group"][routes]
    block["kind"][pools] = block["group"][pools] - len(plan.scenario.modes)
    rows = block[["time", "what", "customer", "kind", "number"]].tolist()
    return [Move(time, _EFFECTS[what], *rest) for time, what, *rest in rows if what in _EFFECTS]
