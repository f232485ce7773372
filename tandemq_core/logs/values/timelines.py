"""Several times in each row, of which any may be empty, put on one clock."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import shown
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.values import undated
from tandemq_core.logs.values.amounts import lengths
from tandemq_core.logs.values.epochs import ask_about_epochs
from tandemq_core.logs.values.instants import MONDAY, on_calendar, read_moment
from tandemq_core.logs.values.moments import Moment
from tandemq_core.logs.values.placeholders import real_moment
from tandemq_core.logs.values.readings import HOUR, Readings
from tandemq_core.logs.values.zones import placed
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, conversion


class Timelines(NamedTuple):
    """Each row's first time is by the site's clock, and the others lie truly so long after it."""

    times: dict[str, Floats]  # nan where it did not happen
    unit: str | None
    columns: list[Column]
    origin: float | None = None  # the midnight that is time 0, in seconds; None for plain numbers
    on_calendar: bool = False


def timelines(table: Table, columns: Mapping[str, Column]) -> Timelines:
    """`columns` are in the order of their events."""
    moments, filled = {}, {}
    for name, column in columns.items():
        rows = np.fromiter((cell != "" for cell in table.cells(column)), bool)
        if not rows.any():
            continue
        moment, placeholders = real_moment(table, column, list(columns.values()), shared=True)
        if placeholders.any():
            cell = column[int(table.rows[placeholders.argmax()])]
            _note_code(table, column, shown(cell), placeholders)
        if (rows := rows & ~placeholders).any():
            moments[name], filled[name] = moment, rows
    ask_about_epochs(table, [moment.column for moment in moments.values()])
    if not moments:
        raise InputError(f"{table.place}: {table.listing(list(columns.values()))} hold no times.")
    if any(moment.has_date for moment in moments.values()) or _are_of_day(
        table, [*moments.values()]
    ):
        found = _by_the_clock(table, moments, filled)
    else:
        found = _plain(table, moments, filled)
    never = np.full(len(table.rows), np.nan)
    return found._replace(
        times={name: found.times.get(name, never.copy()) for name in columns},
        columns=[*found.columns, *columns.values()],
    )


def first_of(times: list[Floats]) -> Floats:
    """In each row, the first of these that happened."""
    first = times[0]
    for later in times[1:]:
        first = np.where(np.isnan(first), later, first)
    return first


def _are_of_day(table: Table, moments: list[Moment]) -> bool:
    """Whether they are times of day, and not a stopwatch's readings such as 31:05:00."""
    clocks = [moment.column for moment in moments if moment.kind == "clock"]
    hours = (str(cell).partition(":")[0] for column in clocks for cell in column.sample)
    runs_on = sum(hour.isdecimal() and int(hour) >= 24 for hour in hours) > 2
    return bool(clocks) and not runs_on and table.options.clock != "m:ss"


def _plain(table: Table, moments: Mapping[str, Moment], filled: Mapping[str, Flags]) -> Timelines:
    rows, times, units = table.rows, {}, {}
    for name, moment in moments.items():
        table.keep(filled[name])
        times[name] = np.full(len(rows), np.nan)
        times[name][filled[name]], units[name] = lengths(table, moment.column, "h:mm")
        table.rows = rows
    unit = next(filter(None, units.values()), None)
    if None in units.values() and len(set(units.values())) > 2:
        raise InputError(
            f"{table.place}: the columns of times have different units, and some have none. End "
            'each name with its unit, as in "arrived_min".'
        )
    times = {name: times[name] * conversion(units[name], unit) for name in times}
    first = first_of(list(times.values()))
    for name, values in times.items():
        for code in (0, -1):
            marked = values == code * conversion(units[name], unit)
            # One such cell is likelier to be a mistake, and is reported as out of order.
            if (marked & (values < first)).sum() > max(marked.sum() / 2, 1):
                values[marked & (values < first)] = np.nan
                _note_code(table, moments[name].column, str(code), marked)
    return Timelines(times, unit, [])


def _note_code(table: Table, column: Column, code: str, rows: Flags) -> None:
    table.notes.append(
        f"In {column.label}, {code} was taken to mean that it did not happen ({rows.sum():,} rows)."
    )


def _by_the_clock(
    table: Table, moments: Mapping[str, Moment], filled: Mapping[str, Flags]
) -> Timelines:
    lead = next(iter(moments.values()))
    reads = {name: _checked(table, moment, lead, filled[name]) for name, moment in moments.items()}
    # A time of day without a date of its own follows the time before it.
    followers = [
        name
        for name, moment in moments.items()
        if not moment.has_date or (moment.date and lead.date and moment.date.at == lead.date.at)
    ]
    _drop_midnights(table, moments, reads, followers)
    if not lead.has_date:
        _count_days(table, lead.column, reads)
    before = np.full(len(table.rows), np.nan)
    for name, read in reads.items():
        if name in followers:
            _follow(table, moments[name].column, read, before)
        before = first_of([read.wall + read.fraction, before])
    calendar = any(map(on_calendar, moments.values()))
    walls = utcs = [read.wall for read in reads.values()]
    if calendar or any(read.zoned.any() for read in reads.values()):
        instants = placed(table, [(moments[name].column, read) for name, read in reads.items()])
        walls, utcs = [instant.wall for instant in instants], [instant.utc for instant in instants]
    wall = first_of(walls)
    earliest = np.nanmin(wall, initial=np.inf) if np.isfinite(wall).any() else 0.0
    origin = earliest - (earliest - MONDAY * DAY) % (7 * DAY) if lead.has_date else 0.0
    shift = wall - first_of(utcs) - origin
    times = {
        name: utc + shift + read.fraction
        for (name, read), utc in zip(reads.items(), utcs, strict=True)
    }
    columns = [column for moment in moments.values() for column in moment.columns]
    return Timelines(times, "s", columns, float(origin), calendar)


def _checked(table: Table, moment: Moment, lead: Moment, filled: Flags) -> Readings:
    """With a fault for each filled cell that does not tell its part."""
    if (moment.kind == "number" and not moment.has_date) or (moment.has_date > lead.has_date):
        other = lead if moment is not lead else None
        raise InputError(
            f"{table.place}: {moment.column.label} tells time in another way than "
            f"{other.column.label if other else 'the other columns'}. Each must hold instants, "
            f"not durations, and a time of day needs its date: see {option('date_column')}."
        )
    read = read_moment(table, moment)
    if moment.date or not moment.has_date:
        table.refuse(filled & np.isnan(read.second), moment.column, "is not a time of day")
    if moment.has_date:
        what = "a date" if moment.date else "a date and time"
        table.refuse(filled & np.isnan(read.day), moment.date or moment.column, f"is not {what}")
    bare_date = np.isfinite(read.day) & np.isnan(read.second)
    second = np.where(bare_date, 0, read.second)
    return replace(
        read, day=np.where(filled, read.day, np.nan), second=np.where(filled, second, np.nan)
    )


def _drop_midnights(
    table: Table, moments: Mapping[str, Moment], reads: Mapping[str, Readings], followers: list[str]
) -> None:
    """Some systems write 0:00:00 for what did not happen. Then it is far from the row's others."""
    zeros = {name: (read.second == 0) & (read.fraction == 0) for name, read in reads.items()}
    told = {name: np.where(zeros[name], np.nan, read.second) for name, read in reads.items()}
    for name, read in reads.items():
        others = [told[other] for other in reads if other != name]
        if not others or not zeros[name].any():
            continue
        other = first_of(others)
        apart = np.abs(told[name] - other)
        usual = np.nanmax(np.minimum(apart, DAY - apart), initial=0)
        odd = zeros[name] & (np.minimum(other, DAY - other) > min(max(2 * usual, HOUR), 6 * HOUR))
        if name not in followers:  # with its own date, midnight is odd only before the arrival
            odd &= read.wall <= next(iter(reads.values())).wall
        is_lead = name == next(iter(reads))
        enough = max((zeros[name] & np.isfinite(other)).sum() / 2, 2 * is_lead)
        if odd.sum() > enough:
            read.day[zeros[name]] = read.second[zeros[name]] = np.nan
            _note_code(table, moments[name].column, "0:00:00", zeros[name])


def _count_days(table: Table, column: Column, reads: Mapping[str, Readings]) -> None:
    """Without any date, only the order of the rows tells the days."""
    seconds = first_of([read.second for read in reads.values()])
    known = np.isfinite(seconds)
    days = np.full(len(known), np.nan)
    if known.any():
        days[known] = (undated.over_midnight(table, column, seconds[known]) - seconds[known]) // DAY
    for read in reads.values():
        read.day[:] = np.where(np.isnan(read.second), np.nan, days)


def _follow(table: Table, column: Column, read: Readings, before: Floats) -> None:
    """Put a time of day on the day of the time `before` it, or on the next where that is likely."""
    follows = np.isfinite(before) & np.isfinite(read.second)
    read.day[follows] = before[follows] // DAY
    elapsed = read.wall + read.fraction - before
    longest = max(2 * np.max(elapsed[elapsed >= 0], initial=0), 0.75 * DAY)
    later = (elapsed < -2 * HOUR) & (elapsed + DAY <= longest)
    read.day[later] += 1
    read.day[elapsed > DAY - 60] -= 1  # a moment before, across midnight
    if later.any():
        table.notes.append(
            f"Times in {column.label} that pass midnight were put on the next day: "
            f"{table.where(later)}."
        )
    if (long := later & (elapsed + DAY > 4 * HOUR + 2 * np.nanmax(elapsed, initial=0))).any():
        table.doubts.append(
            f"In {table.where(long)}, a time in {column.label} was taken as on the next day, "
            "which makes a far longer stay than the others. Is that time a mistake?"
        )
