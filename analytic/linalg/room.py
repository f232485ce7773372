"""Whether work fits the limits and the memory, checked before anything is allocated."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from tandemq_core.support import limits

ALWAYS_FITS = 2e8  # bytes
BYTES_PER_TRANSITION = 160  # of a chain that is listed, sorted and aggregated

QUICK_SHARE = 0.08  # of the limit on states: a few seconds of work
QUICK_SIDE = 150_000  # states of one side that are listed in a second or two
_share = ContextVar("share of the limits", default=1.0)
_most_work = ContextVar("most work", default=math.inf)
_only_counting = ContextVar("only counting", default=False)


class NoRoom(Exception):
    """A chain, or a part of one, is too large. Whoever knows the scenario says why."""

    def __init__(self, states: int, reason: str) -> None:
        self.states = states
        self.reason = reason


class Unlisted(Exception):
    """Under `only_counting`: a chain of so many states or more may fit, but is long to list."""

    def __init__(self, states: int) -> None:
        self.states = states


@contextmanager
def only_counting() -> Iterator[None]:
    token = _only_counting.set(True)
    try:
        yield
    finally:
        _only_counting.reset(token)


def stop_if_only_counting(states: int) -> None:
    if _only_counting.get():
        raise Unlisted(states)


@contextmanager
def only_quick_work(quick: bool) -> Iterator[None]:
    token = _share.set(QUICK_SHARE if quick else 1.0)
    try:
        yield
    finally:
        _share.reset(token)


@contextmanager
def limited_work(most: float) -> Iterator[None]:
    """Within this, a solve is refused once it is seen to need more multiplications."""
    token = _most_work.set(most)
    try:
        yield
    finally:
        _most_work.reset(token)


def most_work() -> float:
    """In multiplications at the pace of a matrix product."""
    return min(limits.SOLVER_WORK * _share.get() ** 2, _most_work.get())


def free_memory() -> float:
    """Bytes that this process can still take, under any cap on it or on its container."""
    import psutil

    free = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        cap = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free.append(cap - psutil.Process().memory_info().rss)
    if sys.platform != "win32":
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free.append(cap - psutil.Process().memory_info().vms)
    return float(max(0, min(free)))


def fits(memory: float) -> bool:
    return memory < ALWAYS_FITS or memory < 0.8 * free_memory()


def require_fit(states: int, bytes_each: float) -> None:
    if states > (most := int(limits.STATES * _share.get())):
        raise NoRoom(states, f"the limit is {most:,}")
    if not fits(memory := states * bytes_each):
        free = free_memory() / 1e9
        raise NoRoom(
            states, f"it needs {memory / 1e9:,.1f} GB of memory, and {free:,.1f} GB is free"
        )


def require_side(states: int, most: int = limits.SIDE_STATES) -> None:
    """The states of one side are listed one by one, with all their moves."""
    if states > (most := int(most * _share.get())):
        raise NoRoom(states, f"one stage alone may have {most:,}")
    require_fit(states, 8 * BYTES_PER_TRANSITION)
