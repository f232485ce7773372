"""The files that a command is about to write: each writable, and none of them an input."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from tandemq_core.support.errors import InputError
from tandemq_core.support.files import require_apart, require_writable, same_file
from tandemq_core.support.paths import Location, located


class Written(NamedTuple):
    """Marks an option as a file that will be replaced.

    `save(result, path)` writes it after the result is out, so that a failure cannot cost that.
    """

    save: Callable[[Any, Path], object] | None = None


WRITTEN = Written()

_outputs: ContextVar[tuple[Path, ...]] = ContextVar("outputs", default=())


@contextmanager
def writing(outputs: list[Path], inputs: list[Path]) -> Iterator[None]:
    """Check the outputs before the work, and keep them in mind for `protect`."""
    for path in outputs:
        require_writable(path)
    for first, other in combinations(outputs, 2):
        if same_file(first, other):
            raise InputError(f"{first} is named for two outputs. Give each its own file.")
    for first, other in combinations(inputs, 2):  # a checkpoint and --into are also written
        require_apart(first, [other])
    token = _outputs.set(tuple(outputs))
    try:
        for path in inputs:
            protect_with_logs(path)
        yield
    finally:
        _outputs.reset(token)


def protect(sources: Iterable[Location]) -> None:
    """Refuse to go on if an output would replace one of these inputs."""
    sources = set(sources)
    for path in _outputs.get():
        require_apart(path, sources)


def protect_with_logs(source: Location) -> None:
    """An input; and if it holds a scenario, even an unfinished one, the logs that this names."""
    from tandemq_core.scenario.files import logs_named, read_tables

    protect([path := located(source)])
    logs = []
    if os.path.isfile(path) and any(
        map(os.path.exists, _outputs.get())
    ):  # a pipe is read only once
        with suppress(InputError, RecursionError):
            logs = list(logs_named(read_tables(path), path.parent))
    protect(logs)
