"""Which columns tell an instant: a time of day goes with its date, or there is a reason to ask."""

import re
from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import MONTHS, written
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.codes import Code
from tandemq_core.logs.table.names import key, stem
from tandemq_core.logs.values.coding import sampled_numbers, settled_code
from tandemq_core.logs.values.parts import filled_down, joined_date, whole
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS, WEEKDAYS

_UNREAD_DATE = re.compile(
    r"([^\W\d]+\.?,? )?(\d\d?\.? [^\W\d]+\.?,? |\d\d?[./-]\d\d?[./-])(19|20)\d\d\D{0,3}"
    r"|(19|20)\d\d-?w\d\d-?[1-7]|(day|tag|jour|día) ?\d+"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
    r"|lunes|martes|miércoles|jueves|viernes|sábado|domingo"
)


class Moment(NamedTuple):
    """`column` holds dates with times, dates alone, times of day or plain numbers."""

    column: Column
    code: Code | None = None
    date: Column | None = None  # of a time of day

    @property
    def columns(self) -> list[Column]:
        return [self.date, self.column] if self.date else [self.column]

    @property
    def kind(self) -> str:
        return self.code.kind if self.code else self.column.kind

    @property
    def has_date(self) -> bool:
        return bool(self.date) or self.kind in ("date", "stamp")


def moment_of(table: Table, column: Column, *, end: bool = False, shared: bool = False) -> Moment:
    """The column with its date or its time of day.

    An `end` is the second of two times. For two that may be `shared`, one date is enough.
    """
    column = whole(table, column)
    own = Moment(column, settled_code(table, column))
    if own.kind == "date" and (time := _time_for(table, column)):
        time = whole(table, time)
        return Moment(time, settled_code(table, time), filled_down(table, column))
    if own.has_date or (own.kind != "clock" and not _restarts_daily(table, column)):
        return own
    date = _date_for(table, column, end, shared)
    return own._replace(date=date and filled_down(table, date))


def times_of_day(table: Table) -> list[Column]:
    return [
        column
        for column in table.columns
        if column.holds("clock")
        and (column.only_of_day or not (column.says("length") or column.says("gap")))
    ]


def dates(table: Table) -> list[Column]:
    """The columns that hold dates without times, or might."""
    found = [column for column in table.columns if column.holds("date", surely=False)]
    if joined := joined_date(table):
        found.append(joined)
    if any(one.holds("date") for one in found):
        return found
    return found + [
        column for column in table.columns if column not in found and _names_days(column)
    ]


def _names_days(column: Column) -> bool:
    """Whether it tells the day, by its name or its cells, though it holds no whole date."""
    texts = {written(cell).lower() for cell in column.sample}
    varies = len(texts) > 1
    if column.kind == "text" and all(map(_is_part_of_date, texts)):
        return varies or not column.name
    plainly = stem(column.name) in ("", "week", "number", "no") or "dat" in key(column.name)
    unread = column.kind in ("text", "number") and not column.holds("stamp")
    return column.says("date") and not column.says("time") and plainly and varies and unread


def _is_part_of_date(text: str) -> bool:
    """As "Mar 4", "04/03" and "Monday" are, and a date in a spelling that is not read."""
    if _UNREAD_DATE.fullmatch(text):
        return True
    words = re.findall(r"[^\W\d]+", text)
    known = (
        word in MONTHS or any(day.startswith(word.ljust(3)) for day in WEEKDAYS) for word in words
    )
    return all(known) if words else bool(re.fullmatch(r"\d\d?[./-]\d\d?\.?", text))


def _restarts_daily(table: Table, column: Column) -> bool:
    """Whether plain numbers beside a date are times of day, as hours from 0 to 23 are."""
    if column.kind != "number":
        return False
    if any(_given_dates(table)):
        return True
    days = max((len(set(date.sample)) for date in dates(table) if date is not column), default=0)
    values, unit = sampled_numbers(column), table.options.unit or column.unit
    if days and not unit and column.holds("clock", surely=False):
        return True
    if days < 2 or not values.size or not (column.says("time") or column.says("instant")):
        return False
    steps = np.diff(values)
    runs_on = min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 50
    if unit:
        numbered = not any(date.holds("date", surely=False) for date in dates(table))
        continuous = runs_on and (days == 2 or (numbered and len(values) >= 20))
        return values.max() * SECONDS[unit] <= SECONDS["day"] and not continuous
    return not runs_on or values.max() <= 1


def _given_dates(table: Table) -> list[Column | None]:
    given = table.options.date_column
    names = given if isinstance(given, tuple) else () if given is None else (given,)
    most = 1 if table.options.since is None else 2
    if len(names) > most:
        raise InputError(
            f"{option('date_column')} is given {len(names)} times. Name one column, or with "
            f"{option('since')} two: the start's and then the end's."
        )
    return [found and whole(table, found) for found in map(table.optional, names)]


def _partners(
    column: Column, candidates: list[Column], rivals: list[Column]
) -> tuple[list[Column], list[Column]]:
    """The candidates that have the column's name, and all those that have no rival's."""
    own = stem(column.name)
    taken = {stem(rival.name) for rival in rivals if rival.at != column.at} - {own}
    free = [
        candidate
        for candidate in candidates
        if candidate.at != column.at and stem(candidate.name) not in taken
    ]
    return [one for one in free if one.name and stem(one.name) == own], free


def _date_for(table: Table, time: Column, end: bool, shared: bool) -> Column | None:
    found = [date for date in dates(table) if date.at != time.at]
    unread = [
        column
        for column in table.columns
        if column not in found and stem(column.name) and _names_days(column)
    ]
    namesakes, _ = _partners(time, found + unread, [])
    if given := _given_dates(table):
        table.consulted.add("date_column")
        # One date was named for two times, and this time has its own.
        has_own = shared and len(given) == 1 and len(namesakes) == 1 and stem(time.name)
        return namesakes[0] if given[0] and has_own else given[-1 if end else 0]
    if len(namesakes) == 1:
        return namesakes[0]
    sure = [one for one in found if one.holds("date")]
    candidates = sure or found
    _, free = _partners(time, candidates, times_of_day(table))
    if shared and (not free or len(candidates) == 1):
        return free[0] if free and sure else None
    candidates = free or candidates
    if len(candidates) == 1 and (sure or _names_days(candidates[0])):
        (date,) = candidates
        if time.says("other event") or not date.says("other event"):
            return date
    if not (
        candidates := candidates or [column for column in table.columns if column.holds("stamp")]
    ):
        return None
    raise InputError(
        f"{table.place}: {time.label} holds times of day. Which date goes with them? Name one with "
        f"{option('date_column')}: {table.listing(candidates)}. If none does, set "
        f"{option('date_column', 'none')}."
    )


def _time_for(table: Table, date: Column) -> Column | None:
    named = [
        column for column in table.columns if column.says("time") and not column.says("length")
    ]
    times = times_of_day(table) or [one for one in named if _restarts_daily(table, one)]
    namesakes, free = _partners(date, times, dates(table))
    if len(namesakes or free) > 1:
        raise InputError(
            f"{table.place}: {date.label} holds dates alone. Which time of day goes with them? "
            f"Name it with {option('column')}: {table.listing(namesakes or free)}."
        )
    # One that only has the name is read too, so that its cells are asked about.
    unread = [one for one in named if one.kind in ("text", "number") and len(set(one.sample)) > 1]
    return next(iter(namesakes or free or _partners(date, unread, [])[0]), None)
