"""A column held against a value: as numbers, as lengths of time, as dates or as text."""

import math
import re
from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import (
    MONTHS,
    Cell,
    amount,
    is_null,
    number,
    shown,
    stamp,
    tidy,
    written,
)
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.codes import PACKED_DATE
from tandemq_core.logs.values.amounts import as_written, decimal_mark
from tandemq_core.logs.values.instants import read_moment
from tandemq_core.logs.values.moments import Moment, moment_of
from tandemq_core.logs.values.readings import parsed
from tandemq_core.logs.values.zones import own_offsets, placed
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, SECONDS, WEEKDAYS

_NUMERAL = re.compile(r"(?:(?<!\w)-)?\d(?:[\d.,]*\d)?")
_LONG_ID = re.compile(r"-?\d{16,}")  # more digits than a float keeps
_WEEKDAYS = {name[:length]: day for day, name in enumerate(WEEKDAYS) for length in (3, None)}


class Comparison(NamedTuple):
    column: Column
    sign: str
    value: str

    def __str__(self) -> str:
        return f"{self.column.label} {'is' if self.sign == '=' else self.sign} {shown(self.value)}"


def equal(table: Table, one: Comparison) -> Flags:
    """The cells that are written as the value is, or that mean the same."""
    wanted = meanings(one.value) | meanings(_unquoted(one.value))
    verdicts: dict[Cell, bool] = {}
    alike = np.zeros(len(table.rows), dtype=bool)
    for row, cell in enumerate(table.cells(one.column)):
        if (verdict := verdicts.get(cell)) is None:
            verdict = not wanted.isdisjoint(meanings(cell))
            if len(verdicts) < 10_000:
                verdicts[cell] = verdict
        alike[row] = verdict
    long_id = _LONG_ID.fullmatch(one.value)
    if one.column.kind in ("text", "empty") or long_id or not any(map(str.isdigit, one.value)):
        return alike
    try:
        return np.asarray(alike | (excess(table, one) == 0))
    except InputError:
        if alike.any():
            return alike
        raise


def meanings(cell: Cell) -> set[Cell]:
    """What a cell is equal by: 512 equals 512.0, and letter case does not count."""
    if not isinstance(cell, str):
        return {cell}
    text = tidy(cell.strip("\0"))
    if not _LONG_ID.fullmatch(text):
        for mark in ".,":
            if not math.isnan(value := number(text, mark)):
                return {value}
    return {text.casefold().rstrip(".")}


def excess(table: Table, one: Comparison) -> Floats:
    """By how much each cell is above the value, or only the sign of that; nan if it cannot tell."""
    column, value = one.column, _unquoted(tidy(one.value))
    if column.code and column.code.pattern and column.code.sure:
        value = column.code.respelt(value)
    if column.holds("date", "stamp") and column.kind != "number":
        value = PACKED_DATE.respelt(value)
    of_day = column.holds("clock") and not column.says("length")
    timely = of_day or column.holds("date", "stamp", surely=False)
    if timely and stamp(value) and (":" in value or not _is_amount(value)):
        return _later(table, one._replace(value=value))
    if _is_amount(value) and any(map(_is_amount, column.sample)):
        return _larger(table, one._replace(value=value))
    if column.kind in ("text", "empty"):
        return _after(table, one._replace(value=value))
    what = "dates or times, such as 2024-03-04 09:30" if timely else "numbers"
    raise InputError(f"{table.place}: {column.label} holds {what}, and {shown(value)} is none.")


def _after(table: Table, one: Comparison) -> Floats:
    """Text in the order that it has: $5 before $20, Monday before Friday, or else by alphabet."""
    texts = [written(cell).casefold() for cell in table.cells(one.column)]
    sample = {written(cell).casefold() for cell in one.column.sample if not is_null(cell)}
    limit = one.value.casefold()
    for ranks in (_WEEKDAYS, MONTHS):
        if limit in ranks and sample <= ranks.keys():
            return np.array([ranks.get(text, np.nan) - ranks[limit] for text in texts])
    labels = {_NUMERAL.sub("#", text).replace(" ", "") for text in sample}
    own_label = _NUMERAL.sub("#", limit).replace(" ", "")
    if own_label != "#" and not (own_label.count("#") == 1 and labels == {own_label}):
        if own_label.count("#") == 1 and not limit[0].isalpha():
            raise _unlike(table, one)
        return np.array([(text > limit) - (text < limit) if text else np.nan for text in texts])
    if len(labels) != 1 or labels.pop().count("#") != 1:
        raise _unlike(table, one)
    numerals = [found[0] if (found := _NUMERAL.search(text)) else "" for text in (limit, *texts)]
    mark = decimal_mark(table, one.column, "\n".join(numerals))
    values = np.array([number(numeral, mark) for numeral in numerals])
    return np.asarray(values[1:] - values[0])


def _unlike(table: Table, one: Comparison) -> InputError:
    return InputError(
        f"{table.place}: {one.column.label} holds text that is not all written as "
        f"{shown(one.value)} is, so the two have no order. Name its values with = or !=."
    )


def _unquoted(value: str) -> str:
    return re.sub(r"""^(["'])(.*)\1$""", r"\2", value)


def _is_amount(cell: Cell) -> bool:
    return any(not math.isnan(amount(cell, mark, "h:mm")[0]) for mark in ".,")


def _larger(table: Table, one: Comparison) -> Floats:
    column, clock = one.column, table.options.clock
    values, scales = as_written(table, column)
    if re.fullmatch(r"\d+:\d\d", one.value) and not clock:
        raise InputError(
            f"{shown(one.value)} could be hours and minutes, or minutes and seconds. Write the "
            "condition with all three, as in 0:03:25."
        )
    found = {amount(one.value, mark, clock) for mark in ".,"}
    found = {each for each in found if not math.isnan(each[0])}
    if len(found) > 1:  # 1,234 is read as the file would mean it
        found = {amount(one.value, decimal_mark(table, column, one.value), clock)}
    limit, limit_unit = found.pop()
    if not limit_unit and not scales.any():
        return values - limit
    # The seconds in a plain number, whether that is the value or a cell.
    used, unit = np.unique(scales[scales > 0]), column.unit or table.options.unit
    plain = SECONDS[unit] if unit else used[0] if len(used) == 1 and column.kind != "clock" else 0
    if not plain and (not scales.any() or not (limit_unit or limit == 0)):
        raise InputError(
            f"{table.place}: to compare {column.label} with {shown(one.value)}, both need a unit. "
            f"Write one in the condition, as in 5 min, or set {option('unit')} for plain numbers."
        )
    seconds = values * np.where((scales > 0) | (values == 0), scales, plain or np.nan)
    return np.asarray(
        np.round(seconds - limit * (SECONDS[limit_unit] if limit_unit else plain), 10)
    )


def _later(table: Table, one: Comparison) -> Floats:
    """A date alone stands for its whole day, and a time alone for that time of every day."""
    limit, written_as = parsed(table, one.column, [one.value]), stamp(one.value)
    assert written_as
    has_day, has_time = bool(written_as.date.parts), written_as.second is not None
    if has_day and np.isnan(limit.day[0]):
        raise InputError(
            f"{table.place}: there is no date {shown(one.value)}. Write it as 2024-03-04."
        )
    moment = Moment(one.column, one.column.code)
    if has_time if moment.kind == "date" else has_day and moment.kind == "clock":
        moment = moment_of(table, one.column)
    if has_day and not moment.has_date:
        raise InputError(
            f"{table.place}: {one.column.label} has no dates, to compare with {shown(one.value)}."
        )
    read = read_moment(table, moment)
    finer = read.fraction - limit.fraction[0]
    if has_day and has_time and limit.zoned[0]:
        (instants,), zoned = placed(table, [(moment.column, read)]), read.zoned.any()
        if not (zoned or table.options.time_zone):
            raise InputError(
                f"{table.place}: {shown(one.value)} has a time zone, and {one.column.label} has "
                f"none. Name it with {option('time_zone')}."
            )
        return np.asarray(instants.utc - limit.wall[0] + own_offsets(limit, None)[0] + finer)
    wall = read.wall if moment.has_date else read.second
    if table.options.time_zone and read.zoned.any() and moment.has_date:
        wall = placed(table, [(moment.column, read)])[0].wall
    if not has_time:
        return np.asarray(wall // DAY - limit.day[0])
    return np.asarray((wall - limit.wall[0] if has_day else wall % DAY - limit.second[0]) + finer)
