"""Checks of what a user passes to a function. None always passes: it leaves the choice to us."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from tandemq_core.support.errors import InputError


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
