"""A column as instants: the order of day and month, time zones and clock changes."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from tandemq_core.logs.cells import Date, shown, stamp
from tandemq_core.logs.options import SECONDS, option
from tandemq_core.logs.table import Table
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError

HOUR, DAY = 3600, 86400
EPOCH = dt.datetime(1970, 1, 1)
_SERIAL_EPOCH = 25569  # 1970 in a spreadsheet's count of days
_QUARTER = 900  # clocks change only on a quarter of an hour


@dataclass(frozen=True)
class Instants:
    """Whole seconds since 1970 are kept apart from fractions, which they would blur."""

    utc: Floats
    wall: Floats  # what the site's clock showed
    fraction: Floats


def written_instants(table: Table, column: int, time_column: int | None = None) -> Instants:
    """Read dates with times; the times may stand in a column of their own."""
    cells = table.cells[column]
    if time_column is not None:
        pairs = zip(cells, table.cells[time_column], strict=True)
        cells = [
            f"{str(day).removesuffix(' 00:00:00')} {time}" if time else "" for day, time in pairs
        ]
    dates: dict[Date, int] = {}
    which = np.full(len(cells), -1)
    second, fraction = np.zeros(len(cells)), np.zeros(len(cells))
    offset = np.full(len(cells), np.nan)
    for row, found in enumerate(map(stamp, cells)):
        if found and found.date:
            which[row] = dates.setdefault(found.date, len(dates))
            second[row], fraction[row] = found.second or 0, found.fraction
            if found.offset is not None:
                offset[row] = found.offset
    days = np.append(_days(table, column, list(dates), int(np.argmax(which >= 0))), np.nan)
    wall = days[which] * DAY + second
    if time_column is not None:
        timeless = [
            not (found := stamp(time)) or found.second is None for time in table.cells[time_column]
        ]
        table.refuse(np.array(timeless), time_column, "is not a time of day")
    table.refuse(np.isnan(wall), column, "is not a date and time")
    return _placed(table, column, wall, fraction, offset)


def counted_instants(
    table: Table, column: int, values: Floats, unit: str | None
) -> Instants | None:
    """Read numbers as epoch times or a spreadsheet's days, if their size says that they are."""
    known = values[np.isfinite(values)]
    low, usual = np.quantile(known, [0.1, 0.5]) if known.size else (0, 0)
    label = table.layout.label(column)
    for name in ("s", "ms", "us", "ns"):
        if unit in (None, name) and 6e8 <= low * SECONDS[name] <= usual * SECONDS[name] < 4.2e9:
            table.notes.append(f"The numbers in {label} were read as epoch times, in {name}.")
            seconds = values * SECONDS[name]
            table.refuse((seconds < 3e8) | (seconds > 4.2e9), column, "is not an epoch time")
            return _placed(table, column, *_split(seconds, 6), np.zeros(len(values)))
    if unit in (None, "day") and 36526 <= low <= usual < 55000 and np.ptp(known) < 4000:
        if not unit and not re.search(r"(?i)dat|stamp|created|[ _]at$", table.layout.names[column]):
            raise InputError(
                f"{table.place}: numbers such as {usual:.10g} in {label} could be a spreadsheet's "
                f"dates. If so, set {option('unit', 'day')}; if not, give their unit there."
            )
        table.notes.append(f"The numbers in {label} were read as a spreadsheet's dates.")
        seconds = (values - _SERIAL_EPOCH) * DAY
        return _placed(table, column, *_split(seconds, 3), np.full(len(values), np.nan))
    return None


def _split(seconds: Floats, digits: int) -> tuple[Floats, Floats]:
    seconds = np.where((seconds > 0) & (seconds < 4.2e9), seconds, np.nan)
    whole = np.floor(seconds + 0.5 * 10.0**-digits)
    return whole, np.abs(np.round(seconds - whole, digits))


def _days(table: Table, column: int, dates: list[Date], first_row: int) -> Floats:
    """Each date in days since 1970, read in the one order that fits the whole column."""
    if not dates:
        return np.empty(0)
    readings = {
        order: np.array([_day(date, order) for date in dates]) for order in ("dmy", "mdy", "ymd")
    }
    if table.options.date_order:
        return readings[table.options.date_order]
    counts = {order: int(np.isfinite(days).sum()) for order, days in readings.items()}
    best = [order for order, count in counts.items() if count == max(counts.values())]
    if not counts[best[0]]:
        return readings[best[0]]
    spans = {order: np.nanmax(readings[order]) - np.nanmin(readings[order]) for order in best}
    if best[-1] == "ymd" and spans["ymd"] >= spans[best[0]]:
        best = best[:-1] or best  # a short year comes last, unless that scatters the dates
    if all(np.array_equal(readings[order], readings[best[0]], equal_nan=True) for order in best):
        return readings[best[0]]
    cell = str(table.cells[column][first_row])
    if best == ["dmy", "mdy"] and "." in cell[:3]:
        table.notes.append(f"Dates with dots, such as {shown(cell)}, were read with the day first.")
        return readings["dmy"]
    words = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}
    raise InputError(
        f"{table.place}: {table.at(first_row)}: the date {shown(cell)} could have "
        f"{' or '.join(words[order] for order in best)} first, and no other row settles it. "
        f"Set {option('date_order', best[0])} or --date-order {best[-1]}."
    )


def _day(date: Date, order: str) -> float:
    order = order if len(date.orders) > 1 else date.orders[0]
    year, month, day = (date.parts[order.index(part)] for part in "ymd")
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        usable = order in date.orders and 1800 < year < 2300
        return (dt.datetime(year, month, day) - EPOCH).days if usable else np.nan
    except ValueError:
        return np.nan


def _placed(table: Table, column: int, wall: Floats, fraction: Floats, offset: Floats) -> Instants:
    """Put clock readings on the line of real time. `offset` is nan where a cell gives none."""
    bare = np.isnan(offset) & np.isfinite(wall)
    if table.options.time_zone is None:
        if bare.any() and np.isfinite(offset).any():
            raise InputError(
                f"{table.place}: {table.at(int(bare.argmax()))} has no time zone, and other rows "
                f"have. Name its zone with {option('time_zone', 'Europe/Berlin')}."
            )
        if bare.any():
            _ask_about_clock_changes(table, wall)
        return Instants(wall - np.nan_to_num(offset), wall, fraction)
    zone = _zone(table.options.time_zone, table.place)
    before, after = (_offsets(np.where(bare, wall, np.nan), zone, fold) for fold in (0, 1))
    table.refuse(before < after, column, f"never came in {zone}: the clocks skipped it")
    later = _second_pass(table, wall + fraction, before > after)
    utc = wall - np.where(bare, np.where(later, after, before), offset)
    return Instants(utc, utc + _offsets(utc, zone, None), fraction)


def _zone(name: str, place: str) -> dt.tzinfo:
    try:
        return dt.UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{place}: {name!r} is not a time zone. Give {option('time_zone')} a name such as "
            "Europe/Berlin, America/New_York or UTC."
        ) from None


def _offsets(seconds: Floats, zone: dt.tzinfo, fold: int | None) -> Floats:
    """The zone's offsets at these clock readings, or at these UTC times if `fold` is None."""

    @cache
    def offset(quarter: float) -> float:
        moment = EPOCH + dt.timedelta(seconds=quarter * _QUARTER)
        if fold is None:
            moment = moment.replace(tzinfo=dt.UTC).astimezone(zone)
        else:
            moment = moment.replace(tzinfo=zone, fold=fold)
        return (moment.utcoffset() or dt.timedelta()).total_seconds()

    quarters, which = np.unique(seconds // _QUARTER, return_inverse=True)
    return np.array([offset(each) if each == each else np.nan for each in quarters])[which]


def _second_pass(table: Table, wall: Floats, repeated: np.ndarray) -> np.ndarray:
    """Of the rows in an hour that came twice, those after the clock stepped back."""
    later = np.zeros(len(wall), dtype=bool)
    direction = -1 if _newest_first(wall) else 1
    for day in np.unique(wall[repeated] // DAY):
        rows = np.flatnonzero(repeated & (wall // DAY == day))[::direction]
        steps_back = np.flatnonzero(np.diff(wall[rows]) < 0)
        if len(steps_back) == 1:
            later[rows[steps_back[0] + 1 :]] = True
        else:
            table.notes.append(
                f"The hour of {table.at(rows[0])} came twice, and the order of its {len(rows)} "
                "rows does not tell in which each lies. They were put in the first."
            )
    return later


def _newest_first(wall: Floats) -> bool:
    steps = np.diff(wall)
    return bool((steps < 0).sum() > (steps > 0).sum())


def _ask_about_clock_changes(table: Table, wall: Floats) -> None:
    """Stop at an hour that repeats or is missing, early on a Sunday in spring or autumn."""
    rows = np.flatnonzero(np.isfinite(wall))[:: -1 if _newest_first(wall) else 1]
    in_order = np.sort(wall[rows])
    steps, gaps = np.diff(wall[rows]), np.diff(in_order)
    back = np.flatnonzero((steps < -60) & (steps >= -HOUR))
    suspects = list(wall[rows][back]) if (steps < 0).sum() <= 2 + len(steps) / 1000 else []
    for at in np.flatnonzero((gaps >= HOUR) & (gaps < 1.5 * HOUR)):
        around = in_order[max(at - 5, 0) : at + 7]
        if len(around) == 12 and np.ptp(around) - gaps[at] < HOUR:
            suspects.append(in_order[at])
    for second in suspects:
        moment = EPOCH + dt.timedelta(seconds=second)
        if moment.weekday() == 6 and moment.hour < 4 and moment.month in (3, 4, 9, 10, 11):
            line = table.at(int(np.argmax(wall == second)))
            raise InputError(
                f"{table.place}: the clocks seem to change after {line} "
                f"({moment}), and the times have no zone. Name it with "
                f"{option('time_zone', 'Europe/Berlin')}, or give UTC to take them as they stand."
            )
