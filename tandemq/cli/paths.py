"""The files that a command is about to write: each writable, and none of them an input."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from tandemq.display.files import Location, require_writable, same_file
from tandemq_core.support.errors import InputError


class Written(NamedTuple):
    """In an option's annotation: this file will be replaced.

    `save(result, path)` writes it after the result is out, so that a failure cannot cost that.
    """

    save: Callable[[Any, Path], object] | None = None


WRITTEN = Written()

_outputs: ContextVar[tuple[Path, ...]] = ContextVar("outputs", default=())


@contextmanager
def writing(outputs: list[Path]) -> Iterator[None]:
    """Check the outputs before the work, and keep them in mind for `protect`."""
    for path in outputs:
        require_writable(path)
    for one, other in combinations(outputs, 2):
        if same_file(one, other):
            raise InputError(f"{one} is named for two outputs. Give each its own file.")
    token = _outputs.set(tuple(outputs))
    try:
        yield
    finally:
        _outputs.reset(token)


def protect(source: Location) -> None:
    """Refuse to go on if an output would replace this input."""
    for path in _outputs.get():
        if same_file(path, source):
            raise InputError(f"{path} is an input, and would be overwritten. Choose another path.")
