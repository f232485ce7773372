"""An option as a message names it, in the spelling of whoever will read the message."""

import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Literal, TypeVar

Spelling = Literal["keyword", "flag", "key"]  # in Python, on the command line, in a scenario

T = TypeVar("T")

_FLAGS = {"measures": "--measure", "executor": "--scheduler"}
_spelling: ContextVar[Spelling] = ContextVar("spelling", default="keyword")


def option(name: str, value: object = None) -> str:
    """`date_order="dmy"`, `--date-order dmy` or `date_order = "dmy"`; or the name alone."""
    spelling = _spelling.get()
    if spelling == "flag":
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        return flag if value is None or value is True else f"{flag} {shlex.quote(str(value))}"
    if value is None:
        return name
    written = json.dumps(value, ensure_ascii=False)
    if spelling == "key":
        return f"{name} = {written}"
    return f"{name}={written if isinstance(value, str) else value}"


@contextmanager
def spelt_as(spelling: Spelling) -> Iterator[None]:
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


def keeping_spelling(function: Callable[..., T]) -> Callable[..., T]:
    """The function with the present spelling, which another thread or process would not have."""
    return partial(_call, _spelling.get(), function)


def _call(spelling: Spelling, function: Callable[..., T], *arguments: Any) -> T:
    with spelt_as(spelling):
        return function(*arguments)
