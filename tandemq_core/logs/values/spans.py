"""The time from one column to another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tandemq_core.logs.reading import by_the_clock
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.values.amounts import lengths
from tandemq_core.logs.values.instants import checked_moment, on_calendar
from tandemq_core.logs.values.moments import Moment, dates
from tandemq_core.logs.values.placeholders import required_moment
from tandemq_core.logs.values.readings import HOUR, Readings
from tandemq_core.logs.values.zones import placed, repeated_for, site_zone
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, conversion


class Spans(NamedTuple):
    starts: Floats
    lengths: Floats
    unit: str | None
    columns: list[Column]
    clocks: tuple[Floats, Floats] | None = None  # at the starts and the ends, in seconds
    on_calendar: bool = False

    def ends(self, rows: Flags) -> dict[str, Any]:
        """The first start and the last end."""
        starts, ends = self.clocks or (self.starts, self.starts + self.lengths)
        first, last = float(starts[rows].min()), float(ends[rows].max())
        if self.clocks is None:
            return {"first": first, "last": last}
        origin = None if self.on_calendar else first
        return {"first": by_the_clock(first, origin), "last": by_the_clock(last, origin)}


def spans(table: Table, since: Column, until: Column) -> Spans:
    start = required_moment(table, since, [since, until], shared=True)
    end = required_moment(table, until, [since, until], end=True, shared=True)
    by_clock = any(one.has_date or one.code or one.column.only_of_day for one in (start, end))
    found = _by_the_clock(table, start, end) if by_clock else _plain(table, since, until)
    table.refuse(~(found.lengths >= 0), end.column, "is before its start")
    return found


def _plain(table: Table, since: Column, until: Column) -> Spans:
    (starts, unit), (ends, end_unit) = (lengths(table, one, "h:mm") for one in (since, until))
    if unit != end_unit:
        if not (unit and end_unit):
            raise _unlike(table, since, until)
        ends = ends * conversion(end_unit, unit)
    factor = conversion(unit, "s")
    clocks = since.kind == until.kind == "clock" and table.options.clock != "m:ss"
    if not clocks or (np.fmax(starts, ends) * factor > DAY).any():
        return Spans(starts, ends - starts, unit, [since, until])
    ends = ends + DAY / factor * _next_day(table, until, (ends - starts) * factor, dated=False)
    return Spans(starts, ends - starts, unit, [since, until], (starts * factor, ends * factor))


def _unlike(table: Table, since: Column, until: Column) -> InputError:
    return InputError(
        f"{table.place}: {since.label} and {until.label} tell time in different ways. "
        f"Write them alike, or set {option('unit')}."
    )


def _by_the_clock(table: Table, start: Moment, end: Moment) -> Spans:
    if any(one.kind == "number" and not one.has_date for one in (start, end)):
        if not (start.date or end.date):
            raise _unlike(table, start.column, end.column)
        start = start._replace(date=start.date or end.date)
        end = end._replace(date=end.date or start.date)
    one_date = bool(start.date and end.date and start.date.at == end.date.at)
    if one_date and not on_calendar(start) and start.kind == end.kind == "clock":
        start, end = start._replace(date=None), end._replace(date=None)
    try:
        began, ended = checked_moment(table, start), checked_moment(table, end)
    except InputError:
        if not one_date or table.options.time_zone or "number" in (start.kind, end.kind):
            raise
        # Whichever date the two share, the time between them is the same.
        start, end = start._replace(date=None), end._replace(date=None)
        began, ended = checked_moment(table, start), checked_moment(table, end)
    calendar = on_calendar(start) or on_calendar(end)
    if one_date or not (start.has_date and end.has_date):
        began, ended = _on_one_date(table, began, ended, start, end)
    if calendar or began.zoned.any() or ended.zoned.any():
        first, last = placed(table, [(start.column, began), (end.column, ended)])
        whole, walls = last.utc - first.utc, (first.wall, last.wall)
        starts = first.utc
    else:
        whole, walls, starts = ended.wall - began.wall, (began.wall, ended.wall), began.wall
    return Spans(
        starts + began.fraction,
        whole + np.round(ended.fraction - began.fraction, 9),
        "s",
        [*start.columns, *end.columns],
        (walls[0] + began.fraction, walls[1] + ended.fraction),
        calendar,
    )


def _on_one_date(
    table: Table, began: Readings, ended: Readings, start: Moment, end: Moment
) -> tuple[Readings, Readings]:
    """Both times on the one date that there is, and an end before its start on the next day."""
    elapsed = ended.second - np.nan_to_num(began.second) + (ended.fraction - began.fraction)
    elapsed -= np.nan_to_num(ended.offset - began.offset)
    if on_calendar(start) or on_calendar(end):  # an end may seem early as the clocks went back
        same_day = _on(ended, began.day if start.has_date else ended.day)
        elapsed += repeated_for(same_day, site_zone(table))
    later = _next_day(
        table, end.column, elapsed, dated=bool(dates(table)) or start.has_date or end.has_date
    )
    if start.has_date:
        return began, _on(ended, began.day + later)
    if end.has_date:
        return _on(began, ended.day - later), ended
    return _on(began, np.zeros(len(later))), _on(ended, later.astype(float))


def _on(time: Readings, days: Floats) -> Readings:
    return replace(time, day=np.where(np.isnan(time.second), np.nan, days))


def _next_day(table: Table, end: Column, elapsed: Floats, *, dated: bool) -> Flags:
    """The rows whose end, before its start by the clock, is on the next day."""
    later = elapsed < 0
    nearly_a_day = later & (elapsed > -2 * HOUR)
    if nearly_a_day.sum() > len(elapsed) / 2:
        raise InputError(
            f"{table.place}: most times in {end.label} are shortly before their starts. Are "
            f"{option('since')} and {option('column')} the wrong way round?"
        )
    longest = max(2 * np.max(elapsed[elapsed >= 0], initial=0), DAY / 2)
    odd = later & (elapsed + DAY > longest) & (nearly_a_day | (later.mean() < 0.5))
    if not dated:
        later = later & ~odd
    elif odd.any():
        table.doubts.append(
            f"In {table.where(odd)}, an end before its start was taken as on the next day, which "
            "makes a far longer duration than the others. Is that time a mistake?"
        )
    if later.any():
        table.notes.append(
            f"An end before its start was taken as on the next day: {table.where(later)}."
        )
    return np.asarray(later)
