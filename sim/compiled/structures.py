"""Linked lists and a heap of timers. Any member of either can be removed at once."""

import math

from scenario.support.jit import inlined
from sim.compiled.system import NONE, Record
from sim.events import Records


@inlined
def append(nodes: Records, head: int, node: int) -> None:
    last = nodes[head].previous
    nodes[node].previous, nodes[node].next = last, head
    nodes[last].next = nodes[head].previous = node


@inlined
def unlink(nodes: Records, node: int) -> None:
    previous, following = nodes[node].previous, nodes[node].next
    nodes[previous].next, nodes[following].previous = following, previous


@inlined
def first_in(nodes: Records, head: int) -> int:
    """The first node of the first list, from `head` on, that has any. There must be one."""
    while nodes[head].next == head:
        head += 1
    return int(nodes[head].next)


@inlined
def _before(time: float, order: int, other_time: float, other_order: int) -> bool:
    return (time < other_time) | ((time == other_time) & (order < other_order))


@inlined
def _put(timers: Records, nodes: Records, at: int, time: float, order: int, owner: int) -> None:
    timers[at].time, timers[at].order, timers[at].owner = time, order, owner
    nodes[owner].timer = at


@inlined
def _rise(timers: Records, nodes: Records, at: int, time: float, order: int, owner: int) -> None:
    while at:
        parent = timers[(at - 1) >> 1]
        if not _before(time, order, parent.time, parent.order):
            break
        _put(timers, nodes, at, parent.time, parent.order, parent.owner)
        at = (at - 1) >> 1
    _put(timers, nodes, at, time, order, owner)


@inlined
def set_timer(
    run: Record, timers: Records, nodes: Records, owner: int, time: float, order: int
) -> None:
    _rise(timers, nodes, run.timers, time, order, owner)
    run.timers += 1


@inlined
def clear_timer(run: Record, timers: Records, nodes: Records, owner: int) -> None:
    """Unused slots hold infinity, so the hole can sink to a leaf with one comparison a level."""
    at = int(nodes[owner].timer)
    if at == NONE:
        return
    nodes[owner].timer = NONE
    run.timers -= 1
    last = timers[run.timers]
    time, order, moved = last.time, last.order, last.owner
    last.time = math.inf
    if at == run.timers:
        return
    while 2 * at + 1 < run.timers:
        left, right = timers[2 * at + 1], timers[2 * at + 2]
        child = 2 * at + 1 + _before(right.time, right.order, left.time, left.order)
        _put(timers, nodes, at, timers[child].time, timers[child].order, timers[child].owner)
        at = child
    _rise(timers, nodes, at, time, order, moved)
