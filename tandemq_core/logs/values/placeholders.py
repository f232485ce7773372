"""Dates that systems write where there is no time: 1970-01-01, 9999-12-31, an epoch time of 0."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import compress
from statistics import mode
from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import Cell, stamp, written
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.codes import Code
from tandemq_core.logs.values.coding import settled_code
from tandemq_core.logs.values.moments import Moment, moment_of
from tandemq_core.logs.values.parts import whole
from tandemq_core.logs.values.readings import EPOCH, full_year
from tandemq_core.support.arrays import Flags
from tandemq_core.support.units import DAY, SECONDS

_TURNS_OF_YEAR = {(1, 1), (12, 31), (12, 30), (1, 0), (0, 0)}  # or a date of zeros
_LIMITS = {  # of 32-bit seconds, 64-bit nanoseconds, SQL's smalldatetime and GPS time
    (1901, 12, 13), (2038, 1, 19), (2106, 2, 7), (1677, 9, 21), (2262, 4, 11), (2079, 6, 6),
    (1980, 1, 6),
}  # fmt: skip
_FAR = 5  # years from all of the log's other dates
_MOST = 4  # different ones in a column. More are real times of day, on a dummy date.


class _Date(NamedTuple):
    year: int
    month: int
    day: int

    @property
    def is_round(self) -> bool:
        return (self.month, self.day) in _TURNS_OF_YEAR or self in _LIMITS or self.year == 9999


def real_moment(
    table: Table,
    column: Column,
    beside: Sequence[Column] = (),
    *,
    end: bool = False,
    shared: bool = False,
) -> tuple[Moment, Flags]:
    """`moment_of` the column as if its placeholders were empty, and the rows that have one.

    The log's other times are `beside` it.
    """
    column = whole(table, column)
    rows = np.zeros(len(table.rows), dtype=bool)
    if found := _placeholders(table, column, beside):
        rows |= [cell in found for cell in table.cells(column)]
        # What a column holds is decided from its cells, and these would mislead.
        column = table.joined([column], ("" if cell in found else cell for cell in column))
    moment = moment_of(table, column, end=end, shared=shared)
    if moment.date and (found := _placeholders(table, moment.date, beside)):
        rows |= [cell in found for cell in table.cells(moment.date)]
    return moment, rows


def required_moment(
    table: Table,
    column: Column,
    beside: Sequence[Column] = (),
    *,
    end: bool = False,
    shared: bool = False,
) -> Moment:
    """The same for a time that every row needs: a placeholder is a fault."""
    moment, rows = real_moment(table, column, beside, end=end, shared=shared)
    table.refuse(rows, column, "stands for no time")
    return moment


def _placeholders(table: Table, column: Column, beside: Sequence[Column]) -> set[Cell]:
    """The cells with a round date far from the log's others, or with 0 or less among dates."""
    dated = [one for one in (*beside, column) if _is_dated(table, one)]
    if not dated or (column.kind == "number" and column.holds("clock", surely=False)):
        return set()
    years = _years(table, dated)
    if not years:
        return set()
    code = column.code or dated[0].code
    # Only a few cells can be such, and reading all of them would take long.
    if column.kind == "number" and code and code.unit:
        cells = _extremes(column)
    else:
        true_year = re.compile("|".join(map(str, years)))
        cells = {cell for cell in column if not true_year.search(str(cell))}
    found = {cell for cell in cells if _is_placeholder(table, cell, code, years)}
    if column.kind in ("date", "stamp"):  # a workbook shows a date of 0 as a time of day
        found |= cells & {"0:00:00", "0:00"}
    return found if len(found) <= _MOST else set()


def _is_dated(table: Table, column: Column) -> bool:
    if column.code and column.code.unit:  # the options may say that these are plain numbers
        return settled_code(table, column) is not None
    return column.holds("date", "stamp")


def _extremes(column: Column) -> set[Cell]:
    """The cells with the lowest and the highest few numbers."""
    values = np.fromiter(map(_value, column), float)
    distinct = np.unique(values[np.isfinite(values)])
    return set(compress(column, np.isin(values, [*distinct[: _MOST + 1], *distinct[-_MOST:]])))


def _value(cell: Cell) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _years(table: Table, columns: Sequence[Column]) -> set[int]:
    """The years in which the log truly lies."""
    meanings = [_dates(table, cell, column.code) for column in columns for cell in column.sample]
    ordinary = [dates for dates in meanings if not any(date.is_round for date in dates)]
    if years := {date.year for dates in ordinary for date in dates}:
        return years
    # The whole log is of a New Year's Day, or the like.
    first = [dates[0].year for dates in meanings[: len(columns[0].sample)] if dates]
    return {mode(first)} if first else set()


def _is_placeholder(table: Table, cell: Cell, code: Code | None, years: set[int]) -> bool:
    if _value(cell) <= 0 or _value(cell) == np.inf:  # PostgreSQL writes "infinity"
        return True
    return any(
        date.is_round and all(abs(date.year - year) > _FAR for year in years)
        for date in _dates(table, cell, code)
    )


def _dates(table: Table, cell: Cell, code: Code | None) -> list[_Date]:
    """The dates that a cell could mean, whether they exist or not."""
    text = written(cell)
    if code and code.unit and np.isfinite(count := _value(cell)):
        days = count * SECONDS[code.unit] / DAY
        days -= table.sheet.serial_of_1970 if code.unit == "day" else 0
        try:
            moment = EPOCH + dt.timedelta(days=days // 1)
        except OverflowError:
            moment = dt.datetime.max
        return [_Date(moment.year, moment.month, moment.day)]
    if code and code.pattern and code.kind != "clock":
        text = code.respelt(cell)
    if not (found := stamp(text)):
        return []
    parts = (dict(zip(order, found.date.parts, strict=True)) for order in found.date.orders)
    return [_Date(full_year(part["y"]), part["m"], part["d"]) for part in parts]
