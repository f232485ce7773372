"""What each step of the fit gives."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """A value of the scenario, and where it came from. A value of None removes the key."""

    key: str
    value: Any
    origin: str
    error: Mapping[str, float] | None = None  # its sampling error, for the scenario's `fits`


def stated(tables: Mapping[str, Any], key: str) -> Any:
    """What the user's file has at a dotted key, or None."""
    value: Any = tables
    for step in key.split("."):
        value = value.get(step) if isinstance(value, Mapping) else None
    return value
