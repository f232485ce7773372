"""A column as what a calendar and a clock showed, however it is written or coded."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from tandemq_core.logs.cells import NO_DATE, Cell, Date, shown, stamp
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.codes import SHORT_DATE, Code
from tandemq_core.logs.values.amounts import as_written
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, SECONDS

HOUR = 3600
EPOCH = dt.datetime(1970, 1, 1)
_BLOCK = 50_000
_ISO_LINES = re.compile(r"(?a)(?:(?:19|20)\d\d-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,9})?\n)++")
_ORDERS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}


@dataclass(frozen=True)
class Readings:
    """Each is nan where a cell does not tell it."""

    day: Floats  # since 1970
    second: Floats  # of the day, whole
    fraction: Floats
    offset: Floats  # seconds east of Greenwich, where they are written as a number
    zones: dict[str, Flags] = field(default_factory=dict)  # the rows with each abbreviation

    @property
    def wall(self) -> Floats:
        """Whole seconds since 1970, by that clock. A bare date is its midnight."""
        return np.asarray(self.day * DAY + np.nan_to_num(self.second))

    @property
    def zoned(self) -> Flags:
        return np.asarray(np.any([np.isfinite(self.offset), *self.zones.values()], axis=0))

    @staticmethod
    def of_seconds(seconds: Floats, digits: int, offset: float = np.nan) -> "Readings":
        """From seconds since 1970, of which these decimal digits are sound."""
        seconds = np.where((seconds >= 0) & (seconds < 4.2e9), seconds, np.nan)
        whole = np.floor(seconds + 0.5 * 10.0**-digits)
        fraction = np.abs(np.round(seconds - whole, digits))
        return Readings(whole // DAY, whole % DAY, fraction, np.full(len(whole), offset))


def readings(table: Table, column: Column, code: Code | None = None) -> Readings:
    code = code or column.code
    if code and code.unit:
        return _counted(table, column, code.unit)
    cells = table.cells(column)
    return parsed(table, column, map(code.respelt, cells) if code else cells)


def _counted(table: Table, column: Column, unit: str) -> Readings:
    values = as_written(table, column).values
    values[np.abs(values) > 1e20] = np.nan
    if unit == "day":
        table.notes.append(f"The numbers in {column.label} were read as a spreadsheet's dates.")
        return Readings.of_seconds((values - table.sheet.serial_of_1970) * DAY, 3)
    note = f"The numbers in {column.label} were read as epoch times, in {unit}."
    if not (table.options.unit or column.unit or unit == "ns"):
        note += f" If they count from a machine's start, give their unit with {option('unit')}."
    table.notes.append(note)
    seconds = values * SECONDS[unit]
    return Readings.of_seconds(np.where(seconds < 3e8, np.nan, seconds), 6, offset=0.0)


def parsed(table: Table, column: Column, cells: Iterable[Cell]) -> Readings:
    """Written dates and times. Each different date is worked out only once."""
    dates = {NO_DATE: 0}
    cells = iter(cells)
    blocks = iter(lambda: list(islice(cells, _BLOCK)), [])
    parts = [_all_iso(block, dates) or _one_by_one(block, dates) for block in blocks]
    which, second, fraction, offsets = map(np.concatenate, zip(*parts, strict=True))
    index = which.astype(np.int64)
    zones = {
        zone: np.array([date.zone == zone for date in dates])[index] & np.isnan(offsets)
        for zone in {date.zone for date in dates} - {""}
    }
    return Readings(
        _days(table, column, list(dates))[index],
        second,
        fraction,
        offsets,
        {zone: rows for zone, rows in zones.items() if rows.any()},
    )


def _one_by_one(cells: list[Cell], dates: dict[Date, int]) -> tuple[Floats, ...]:
    """The place of each cell's date in `dates`, and its second, fraction and offset."""
    distinct: dict[Cell, int] = {}
    places = [distinct.setdefault(cell, len(distinct)) for cell in cells]
    found = (stamp(cell) or (NO_DATE, None, 0.0, None) for cell in distinct)
    rows = [(dates.setdefault(one[0], len(dates)), *one[1:]) for one in found]
    return tuple(np.array(rows, dtype=float)[places].T)


def _all_iso(cells: list[Cell], dates: dict[Date, int]) -> tuple[Floats, ...] | None:
    """The same at one go, if every cell is like 2024-03-04 09:30:00.5."""
    try:
        if not _ISO_LINES.fullmatch("\n".join(cells) + "\n"):  # type: ignore[arg-type]
            return None
        nanoseconds = np.array(cells, dtype="datetime64[ns]").astype(np.int64)
    except (TypeError, ValueError):  # a number, or a day or an hour that does not exist
        return None
    seconds, parts = np.divmod(nanoseconds, 10**9)
    _, firsts, which = np.unique(seconds // DAY, return_index=True, return_inverse=True)
    places = _one_by_one([cells[row] for row in firsts], dates)[0]
    return places[which], (seconds % DAY).astype(float), parts / 1e9, np.full(len(cells), np.nan)


def _days(table: Table, column: Column, dates: Sequence[Date]) -> Floats:
    """Each date in days since 1970, read in the one order that fits the column, or the table."""
    if any(len(date.orders) > 1 for date in dates):
        table.consulted.add("date_order")
    if table.options.date_order:
        return _in_order(dates, table.options.date_order)
    short = bool(column.code and column.code.pattern == SHORT_DATE.pattern)
    orders, known = list(_ORDERS), list(dates)
    for other in (
        None,
        column,
        *(column for column in table.columns if column.holds("date", "stamp")),
    ):
        known += _dates_in(other) if other else []
        orders = _likeliest(known, orders, short)
        first, *others = (_in_order(dates, order) for order in orders)
        if all(np.array_equal(first, days, equal_nan=True) for days in others):
            return first
    row, cell = next((row, cell) for row, cell in enumerate(table.cells(column)) if cell != "")
    if orders == ["dmy", "mdy"] and re.match(r"\D*\d\d?\.", str(cell)):
        table.notes.append(f"Dates with dots, such as {shown(cell)}, were read with the day first.")
        return first
    if short and sum(bool(date.parts) for date in dates) == 1:  # any order gives the same gaps
        table.notes.append(f"The date {shown(cell)} was read with {_ORDERS[orders[-1]]} first.")
        return others[-1]
    raise InputError(
        f"{table.place}: {table.at(row)}: the date {shown(cell)} could have "
        f"{' or '.join(_ORDERS[order] for order in orders)} first, and no other row settles it. "
        f"Set {option('date_order', orders[0])} or {option('date_order', orders[-1])}."
    )


def _dates_in(column: Column) -> list[Date]:
    respelt = column.code and column.code.pattern
    cells = map(column.code.respelt, column.sample) if column.code and respelt else column.sample
    return list({found.date for found in map(stamp, cells) if found})


def _likeliest(dates: Sequence[Date], orders: Sequence[str], short: bool) -> list[str]:
    """The orders in which the most dates exist. `short` dates are six digits, as in 240304."""
    days = {order: _in_order(dates, order) for order in orders}
    counts = {order: int(np.isfinite(days[order]).sum()) for order in orders}
    best = [order for order in orders if counts[order] == max(counts.values())]
    if not counts[best[0]]:
        return best[:1]
    spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in best}
    if short:  # a log does not hold one day of each year
        return [order for order in best if spans[order] < max(364, 10 * min(spans.values()))]
    if best[-1] == "ymd" and spans["ymd"] >= spans[best[0]]:
        return best[:-1] or best  # a short year comes last, unless that scatters the dates
    return best


def _in_order(dates: Sequence[Date], order: str) -> Floats:
    return np.array([_day(date, order) for date in dates], dtype=float)


def full_year(year: int) -> int:
    """A year of two digits lies from 1970 to 2069."""
    if year > 99:
        return year
    return year + (2000 if year < 70 else 1900)


def _day(date: Date, order: str) -> float:
    if not date.parts:
        return np.nan
    order = order if len(date.orders) > 1 else date.orders[0]
    year, month, day = (date.parts[order.index(part)] for part in "ymd")
    year = full_year(year)
    try:
        usable = order in date.orders and 1800 < year < 2300
        return (dt.datetime(year, month, day) - EPOCH).days if usable else np.nan
    except ValueError:
        return np.nan
