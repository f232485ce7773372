"""Checks of what a user passes to a function. None always passes: it leaves the choice to us."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

from tandemq_core.support.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


def checked_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Answer a misspelt keyword with an InputError that offers the nearest one."""
    known = inspect.signature(function).parameters.keys()

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        for name in sorted(keywords.keys() - known):
            hint = suggestion(name, known)
            raise InputError(f"{name} is not a keyword of {function.__name__}. {hint}")
        return function(*arguments, **keywords)

    return checked


def require_whole(name: str, value: Any, least: int, most: int) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and least <= value <= most):
        raise InputError(
            f"{name} is {value!r}, and must be a whole number from {least} to {most:,.10g}."
        )


def require_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if value not in (None, *choices):
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")


def above_one(value: float) -> str:
    """What to say of a probability that is."""
    hint = f" If it is a percentage, write {value / 100:g}." if value <= 100 else ""
    return f"a probability is at most 1.{hint}"


def nearest(word: object, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word)[:80].lower(), by_lower, n=1)
    return by_lower[close[0]] if close else None


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    meant = nearest(word, known)
    return f"Did you mean {meant}?" if meant else f"Choose from {', '.join(known)}."
