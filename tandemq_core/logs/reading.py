"""What was read from a log, so that a person can see a misread at a glance."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from tandemq_core.logs.options import LogOptions
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.values.readings import EPOCH
from tandemq_core.logs.values.zones import named_zone
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY


@dataclass(frozen=True)
class Reading:
    """What was read from a log.

    Attributes:
        file: The path as it was given, with the sheet of a workbook; "the data" for a frame.
        rows_used: The rows that the result rests on.
        rows_in_file: All rows below the header, but for empty ones and comments.
        columns: The names of the columns that were read; a column without one has its place.
        unit: The log's own unit of time, or None if nothing tells it.
        first: The earliest time, as text if it is by a clock. None for durations without times.
        last: The latest time, likewise.
        shortest: The shortest duration or gap, in `unit`. None for a log of times.
        longest: The longest, likewise.
    """

    file: str
    rows_used: int
    rows_in_file: int
    columns: tuple[str, ...]
    unit: str | None
    first: str | float | None = None
    last: str | float | None = None
    shortest: float | None = None
    longest: float | None = None
    path: str = field(default="", compare=False, repr=False)  # `file` without a sheet

    @staticmethod
    def of(
        table: Table, used: int, columns: Iterable[Column], unit: str | None, **ends: Any
    ) -> "Reading":
        names = dict.fromkeys(column.name or str(column.at + 1) for column in columns)
        rows = int(used), len(table.lines)
        return Reading(table.place, *rows, tuple(names), unit, path=table.file, **ends)

    def to_dict(self) -> dict[str, Any]:
        stored = asdict(self) | {"columns": list(self.columns)}
        del stored["path"]
        return stored

    def __str__(self) -> str:
        names = ", ".join(map(repr, self.columns))
        parts = [
            f"Read {self.rows_used:,} of {self.rows_in_file:,} rows of {self.file}: "
            f"column{'s' * (len(self.columns) > 1)} {names}",
            f"in {self.unit}" if self.unit else "in no stated unit",
        ]
        if self.first is not None:
            ends = (
                end if isinstance(end, str) else f"{end:.10g}" for end in (self.first, self.last)
            )
            parts.append("from {} to {}".format(*ends))
        if self.shortest is not None:
            parts.append(f"with values from {self.shortest:.6g} to {self.longest:.6g}")
        return ", ".join(parts) + "."


def by_the_clock(seconds: float, first: float | None = None) -> str:
    """Seconds since 1970 as a date and time. Without a calendar, days count from the `first`."""
    moment = EPOCH + dt.timedelta(seconds=round(float(seconds), 3))
    text = moment.isoformat(" ", "milliseconds").removesuffix(".000")
    if first is None:
        return text
    days = int(seconds // DAY - first // DAY)
    return text.partition(" ")[2] + (f" on day {days + 1}" if days else "")


_NEEDS = {  # what each option cannot apply without
    "sheet": "this is no workbook",
    "encoding": "this is no text file",
    "delimiter": "this is no text in columns",
    "unit": "the times that were read are no plain numbers",
    "date_order": "this log has no dates",
    "time_zone": "this log has no dates",
    "utc": "this log has no dates",
    "date_column": "no time of day was read that lacks a date",
}


def account_for_options(table: Table, lenient: bool) -> None:
    """Refuse an option that could not apply, and note one that changed nothing.

    A stored scenario must still open, so for its older keys `lenient` gives a note instead.
    """
    options = table.options
    if options.time_zone is not None and not lenient:
        named_zone(options.time_zone, table.place)
    dated = any(column.holds("date", "stamp", surely=False) for column in table.columns)
    harmless = {"clock", "decimal", *(("date_order", "time_zone", "utc") if dated else ())}
    harmless |= {
        name
        for name, idle in (("unit", "s"), ("date_column", "none"), ("utc", False))
        if getattr(options, name) == idle
    }
    for name in LogOptions.model_fields:
        if getattr(options, name) is None or name in table.consulted:
            continue
        if name in harmless or (lenient and name in _NEEDS and name != "date_column"):
            table.notes.append(f"{option(name)} changed nothing in this log.")
        elif name in _NEEDS:
            hint = f" {option('time_unit')} sets the unit of the answer." * (name == "unit")
            raise InputError(
                f"{table.place}: {option(name)} cannot apply, as {_NEEDS[name]}. Leave it "
                f"out.{hint}"
            )
