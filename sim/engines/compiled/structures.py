"""Linked lists and a heap of timers. Any member of either can be removed at once."""

import math

from sim.engines.compiled.system import FIRST_TIMER, NO_TIMER, Record
from sim.events import Records
from tandemq_core.support.arrays import signed, unsigned
from tandemq_core.support.jit import inlined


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
def _put(timers: Records, nodes: Records, at: int, time: float, order: int, owner: int) -> None:
    timers[at].time, timers[at].order, timers[at].owner = time, order, owner
    nodes[owner].timer = at


@inlined
def _rise(timers: Records, nodes: Records, at: int, time: float, order: int, owner: int) -> None:
    while at > FIRST_TIMER:
        parent = timers[at >> 1]
        if time > parent.time or (time == parent.time and order > parent.order):
            break
        _put(timers, nodes, at, parent.time, parent.order, parent.owner)
        at >>= 1
    _put(timers, nodes, at, time, order, owner)


@inlined
def set_timer(
    run: Record, timers: Records, nodes: Records, owner: int, time: float, order: int
) -> None:
    run.timers += 1
    _rise(timers, nodes, signed(run.timers), time, order, owner)


@inlined
def clear_timer(run: Record, timers: Records, nodes: Records, owner: int) -> None:
    """Unused slots hold infinity, so the hole can sink to a leaf with one comparison a level."""
    at, count = signed(nodes[owner].timer), signed(run.timers)
    nodes[owner].timer = NO_TIMER
    run.timers -= 1
    last = timers[count]
    time, order, moved = last.time, last.order, last.owner
    last.time = math.inf
    if at == count:
        return
    while 2 * at < count:
        left, right = timers[unsigned(2 * at)], timers[unsigned(2 * at + 1)]
        child = 2 * at + (right.time < left.time)
        if right.time == left.time and right.order < left.order:
            child = 2 * at + 1
        sooner = timers[unsigned(child)]
        _put(timers, nodes, unsigned(at), sooner.time, sooner.order, sooner.owner)
        at = child
    _rise(timers, nodes, at, time, order, moved)
