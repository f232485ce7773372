"""A moment's columns, read together."""

import re
from dataclasses import replace

import numpy as np

from tandemq_core.logs.cells import shown, written
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.names import key
from tandemq_core.logs.values.amounts import as_written
from tandemq_core.logs.values.moments import Moment
from tandemq_core.logs.values.parts import MONTH
from tandemq_core.logs.values.readings import HOUR, Readings, readings
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, SECONDS

MONDAY = 4  # the first one of 1970, in days
_WEEKDAYS = {
    name: number
    for names in (
        "mon tue wed thu fri sat sun",
        "mo tu we th fr sa su",
        "mon die mit don fre sam son",
        "mo di mi do fr sa so",
    )
    for number, name in enumerate(names.split())
}


def read_moment(table: Table, moment: Moment) -> Readings:
    """What calendar and clock showed. A row that lacks either has a day of nan."""
    read = _day_and_time(table, moment)
    if not table.options.utc or moment.kind == "date":
        return read
    if on_calendar(moment):
        table.consulted.add("utc")
    return replace(read, offset=np.where(read.zoned, read.offset, 0.0))


def _day_and_time(table: Table, moment: Moment) -> Readings:
    if moment.date is None:
        return readings(table, moment.column, moment.code)
    time = _time_of_day(table, moment)
    days = (
        readings(table, moment.date).day
        if on_calendar(moment)
        else _days_by_name(table, moment.date)
    )
    return replace(time, day=np.where(np.isnan(time.second), np.nan, days))


def checked_moment(table: Table, moment: Moment) -> Readings:
    """The same, with a fault for each cell that does not tell its part."""
    read = read_moment(table, moment)
    if moment.date or not moment.has_date:
        table.refuse(np.isnan(read.second), moment.column, "is not a time of day")
    if moment.has_date:
        what = "a date" if moment.date else "a date and time"
        table.refuse(np.isnan(read.day), moment.date or moment.column, f"is not {what}")
    _doubt_midnights(table, moment.column, read)
    _doubt_half_days(table, moment.column, read)
    return read


def _doubt_midnights(table: Table, column: Column, read: Readings) -> None:
    """Many systems write 0:00:00 for what never happened."""
    seconds = read.second[np.isfinite(read.second)]
    midnights, *others = np.bincount(seconds.astype(np.int64), minlength=2).tolist()
    if 0 < 3 * max(others) < midnights:
        condition = f"{column.name or column.at + 1}!=0:00:00"
        table.doubts.append(
            f"{midnights:,} times in {column.label} are exactly midnight, far more than any other "
            f"time. If that stands for no time, leave them out with {option('where', condition)}."
        )


def _doubt_half_days(table: Table, column: Column, read: Readings) -> None:
    hours = read.second // HOUR
    if ((hours < 1) | (hours > 12)).any():
        return
    same_day = np.diff(np.nan_to_num(read.day)) == 0
    if (same_day & (hours[:-1] == 12) & (hours[1:] <= 2)).any():
        table.doubts.append(
            f"The hours in {column.label} never pass 12, and step back from there. If the "
            "afternoon has lost its PM, the times are wrong: export them on a 24-hour clock."
        )


def on_calendar(moment: Moment) -> bool:
    """Whether its days are dates, and not only weekdays or days counted from a start."""
    if moment.date is None:
        return moment.has_date
    return moment.date.holds("date", "stamp", surely=False)


def _time_of_day(table: Table, moment: Moment) -> Readings:
    column = moment.column
    if moment.kind != "number":
        return readings(table, column, moment.code)
    values, unit = as_written(table, column).values, table.options.unit or column.unit
    if unit is None and not (values > 1).any():
        unit = "day"  # a spreadsheet's time, without its format
    if unit is None:
        raise InputError(
            f"{table.place}: {column.label} stands beside a date, and holds plain numbers such as "
            f"{shown(column.sample[0])}. If they are hours and minutes, set "
            f"{option('clock', 'h:mm')}; if they count from midnight, set {option('unit')}; and if "
            f"they run on from day to day, set {option('date_column', 'none')}."
        )
    table.consulted.add("unit")
    table.notes.append(
        f"The numbers in {column.label} were read as the time since midnight, in {unit}."
    )
    seconds = (
        np.where((values >= 0) & (values <= DAY / SECONDS[unit]), values, np.nan) * SECONDS[unit]
    )
    read = Readings.of_seconds(seconds, 3 if unit == "day" else 6)
    return replace(read, second=read.wall)


def _days_by_name(table: Table, column: Column) -> Floats:
    """Weekdays or numbered days. Only the order of the rows tells one week from the next."""
    if column.kind == "number":
        days = as_written(table, column).values
        days[~(days % 1 == 0) | (days < 0) | (days > 36_000)] = np.nan
        days -= np.nanmin(days, initial=np.inf)
    else:
        texts = (written(cell).lower().rstrip(".") for cell in table.cells(column))
        days = np.array([_WEEKDAYS.get(text[:3], np.nan) for text in texts])
    if any(
        re.fullmatch(MONTH, key(column.name)) and len(set(column.sample)) > 1
        for column in table.columns
    ):
        days[:] = np.nan  # without the year, nothing tells how long a February is
    known = np.isfinite(days)
    steps = np.diff(days[known])
    one_way = (steps >= 0).all() or (column.kind == "number" and (steps <= 0).all())
    if known.mean() > 0.5 and (
        one_way or (table.options.count_column is not None and (steps != 0).mean() > 0.5)
    ):
        return days + MONDAY
    if known.mean() > 0.5 and column.kind != "number" and (steps % 7 <= 3).all():
        days[known] += 7 * np.append(0, np.cumsum(steps < 0))
        return days + MONDAY
    raise InputError(
        f"{table.place}: {column.label} seems to tell the day, but cells such as "
        f"{shown(column.sample[0])} are no whole dates, or days in order. Write them as "
        f"2024-03-04, or leave them out with {option('date_column', 'none')}."
    )
