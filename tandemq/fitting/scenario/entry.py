"""What each step of the fit gives."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tandemq_core.scenario.edits import fits_after
from tandemq_core.scenario.fits import record_of


class Entry(NamedTuple):
    """A value of the scenario, and where it came from. A value of None removes the key."""

    key: str
    value: Any
    origin: str
    error: Mapping[str, float] | None = None  # its sampling error, for the scenario's `fits`


def with_fits(entries: Sequence[Entry], tables: Mapping[str, Any]) -> list[Entry]:
    """The entries, and one for their sampling errors. The file's others are kept."""
    fits = fits_after(tables, "fits")
    for key, value, _, error in entries:
        fits = fits_after({"fits": fits}, key, error and record_of(key, value, error))
    return [*entries, Entry("fits", fits, "the sampling error of each fit")]


def stated(tables: Mapping[str, Any], key: str) -> Any:
    """What the user's file has at a dotted key, or None."""
    value: Any = tables
    for step in key.split("."):
        value = value.get(step) if isinstance(value, Mapping) else None
    return value
