"""Long work says how far it has got, and whoever listens shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float | None], None]

COMPILING = "Compiling (first run only)"

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, done: float = 0, total: float | None = None) -> None:
    """Say that `task` has reached `done` of `total`; no total means an unknown length."""
    if listener := _listener.get():
        listener(task, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send this thread's reports to `listener`, or silence them with None."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
