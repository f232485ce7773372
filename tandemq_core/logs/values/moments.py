"""Which columns tell an instant: a time of day goes with its date, or there is a reason to ask."""

import re
from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import MONTHS, shown, stamp, written
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.codes import PACKED_TIMES, Code, fits
from tandemq_core.logs.table.names import key, stem
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS, WEEKDAYS

MONTH = r"month|mon|mnth|monat|mois|mes"
_DATE_PARTS = (r"year|yr|jahr|année|año", MONTH, r"day|tag|jour|día")
_TIME_PARTS = (r"hour|hr|stunde|heure|hora", r"minute|min|minuto", r"second|sec|sekunde|segundo")
_SUFFIX = re.compile(
    r"(?i)[ap]\.? ?m\.?|z|utc|gmt|[a-z]{1,3}[sde]t|[a-z]+(/[a-z_-]+){1,2}|(utc|gmt)?[+-]\d\d:?\d\d"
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
    column = _whole(table, column)
    own = Moment(column, settled_code(table, column))
    if own.kind == "date" and (time := _time_for(table, column)):
        time = _whole(table, time)
        return Moment(time, settled_code(table, time), column)
    if own.has_date or (own.kind != "clock" and not _restarts_daily(table, column)):
        return own
    return own._replace(date=_date_for(table, column, end, shared))


def times_of_day(table: Table) -> list[Column]:
    return [
        one
        for one in table.columns
        if one.holds("clock") and (one.only_of_day or not (one.says("length") or one.says("gap")))
    ]


def dates(table: Table) -> list[Column]:
    """The columns that hold dates without times, or might."""
    found = [one for one in table.columns if one.holds("date", surely=False)]
    if parts := _parts(table, _DATE_PARTS, 3):
        found.append(_whole(table, parts[0]))
    if any(one.holds("date") for one in found):
        return found
    return found + [one for one in table.columns if one not in found and _names_days(one)]


def _names_days(column: Column) -> bool:
    """Whether it tells the day, by its name or its cells, though it holds no whole date."""
    if column.kind == "text" and all(
        _is_part_of_date(written(cell).lower()) for cell in column.sample
    ):
        return len(set(column.sample)) > 1 or not column.name
    plainly = stem(column.name) in ("", "week", "number", "no") or "dat" in key(column.name)
    varies = len(set(column.sample)) > 1
    unread = column.kind in ("text", "number") and not column.holds("stamp")
    return column.says("date") and not column.says("time") and plainly and varies and unread


def _is_part_of_date(text: str) -> bool:
    """As "Mar 4", "04/03" and "Monday" are."""
    words = re.findall(r"[^\W\d]+", text)
    known = (
        word in MONTHS or any(day.startswith(word.ljust(3)) for day in WEEKDAYS) for word in words
    )
    return all(known) if words else bool(re.fullmatch(r"\d\d?[./-]\d\d?\.?", text))


def settled_code(table: Table, column: Column) -> Code | None:
    """A column's code, where its name and the options bear it out."""
    code, unit = column.code, table.options.unit
    if column.kind != "number":
        return code
    if all(re.fullmatch(r"[12][.,]\d{1,5}E\+(09|1[1-3])", str(cell)) for cell in column.sample):
        raise InputError(
            f"{table.place}: times such as {shown(column.sample[0])} in {column.label} have lost "
            "their last digits, as a spreadsheet cuts long numbers. Export them again, as text."
        )
    if table.options.clock == "h:mm" and not (unit or column.holds("date", "stamp", surely=False)):
        for packed in PACKED_TIMES:
            if fits(packed, column.sample):
                table.consulted.add("clock")
                return packed
    if code is None or code.unit is None:
        return code if code and code.sure and not (unit and code.kind == "clock") else None
    if unit == code.unit or (unit is None and (code.sure or code.unit != "day")):
        table.consulted.add("unit")
        return code
    example = f"{table.place}: numbers such as {shown(column.sample[0])} in {column.label}"
    if code.unit != "day":
        if SECONDS[str(unit)] < SECONDS[code.unit]:
            return None
        raise InputError(
            f"{example} are epoch times in {code.unit}, and would be thousands of years in {unit}. "
            f"Leave out {option('unit')}; {option('time_unit')} sets the unit of the answer."
        )
    if (
        unit is None
        or code.sure
        or (code.kind == "stamp" and (unit != "s" or _to_the_second(column)))
    ):
        otherwise = f'end the column\'s name with "_{unit}"' if unit else "give their unit there"
        raise InputError(
            f"{example} could be a spreadsheet's dates. If so, set {option('unit', 'day')}; "
            f"if not, {otherwise}."
        )
    return None


def _sampled(column: Column) -> Floats:
    texts = (written(cell).replace(",", ".") for cell in column.sample)
    return np.array([float(text) for text in texts if re.fullmatch(r"\d+\.?\d*", text)])


def _to_the_second(column: Column) -> bool:
    seconds = _sampled(column) * SECONDS["day"]
    return bool((np.abs(seconds - seconds.round()) < 0.05).all())


def _restarts_daily(table: Table, column: Column) -> bool:
    """Whether plain numbers beside a date are times of day, as hours from 0 to 23 are."""
    if column.kind != "number":
        return False
    if _given_date(table, end=False):
        return True
    days = max((len(set(one.sample)) for one in dates(table) if one is not column), default=0)
    values, unit = _sampled(column), table.options.unit or column.unit
    if days and not unit and column.holds("clock", surely=False):
        return True
    if days < 2 or not values.size or not (column.says("time") or column.says("instant")):
        return False
    steps = np.diff(values)
    runs_on = min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 50
    if unit:
        return values.max() * SECONDS[unit] <= SECONDS["day"] and not (runs_on and days == 2)
    return not runs_on or values.max() <= 1


def _given_date(table: Table, end: bool) -> Column | None:
    given = table.options.date_column
    names = given if isinstance(given, tuple) else (given,)
    if len(names) > 1 + (table.options.since is not None):
        raise InputError(
            f"{option('date_column')} is given {len(names)} times. Name one column, or with "
            f"{option('since')} two: the start's and then the end's."
        )
    found = table.optional(names[-1 if end else 0]) if names else None
    return found and _whole(table, found)


def _date_for(table: Table, time: Column, end: bool, shared: bool) -> Column | None:
    candidates = [one for one in dates(table) if one.at != time.at]
    others = {stem(one.name) for one in times_of_day(table) if one.at != time.at} - {
        stem(time.name)
    }
    own = [one for one in candidates if stem(one.name) == stem(time.name) and one.name]
    if table.options.date_column is not None:
        table.consulted.add("date_column")
        given = _given_date(table, end)
        # One date was named for two times, and this time has its own.
        both = isinstance(table.options.date_column, tuple) and len(table.options.date_column) > 1
        if given and shared and not both and len(own) == 1 and stem(time.name):
            return own[0]
        return given
    if len(own) == 1:
        return own[0]
    sure = [one for one in candidates if one.holds("date")]
    candidates = sure or candidates
    free = [one for one in candidates if stem(one.name) not in others]
    if shared and (not free or len(candidates) == 1):
        return next(iter(free), None) if sure else None
    candidates = free or candidates
    if len(candidates) == 1 and (sure or _names_days(candidates[0])):
        (date,) = candidates
        if not date.says("other event") or time.says("other event"):
            return date
    candidates = candidates or [one for one in table.columns if one.holds("stamp")]
    if not candidates:
        return None
    raise InputError(
        f"{table.place}: {time.label} holds times of day. Which date goes with them? Name one with "
        f"{option('date_column')}: {table.listing(candidates)}. If none does, set "
        f"{option('date_column', 'none')}."
    )


def _time_for(table: Table, date: Column) -> Column | None:
    numbers = [one for one in table.columns if one.says("time") and not one.says("length")]
    times = times_of_day(table) or [one for one in numbers if _restarts_daily(table, one)]
    times = [one for one in times if one.at != date.at]
    taken = {stem(one.name) for one in dates(table) if one.at != date.at} - {stem(date.name)}
    own = [one for one in times if stem(one.name) == stem(date.name)]
    free = own or [one for one in times if stem(one.name) not in taken]
    unread = [
        one
        for one in numbers
        if one.kind in ("text", "number")
        and stem(one.name) == stem(date.name)
        and one.at != date.at
    ]
    if len(free) == 1:
        return free[0]
    if free:
        raise InputError(
            f"{table.place}: {date.label} holds dates alone. Which time of day goes with them? "
            f"Name it with {option('column')}: {table.listing(free)}."
        )
    return unread[0] if unread and len(set(unread[0].sample)) > 1 else None


def _parts(table: Table, patterns: tuple[str, ...], least: int) -> list[Column]:
    found = []
    for pattern in patterns:
        named = [one for one in table.columns if re.fullmatch(pattern, key(one.name))]
        if len(named) != 1 or named[0].kind not in ("number", "text"):
            break
        found += named
    return found if len(found) >= least else []


def _whole(table: Table, column: Column) -> Column:
    """With the columns that belong to it: a day's year and month, an hour's minute, or "PM"."""
    if column in (parts := _parts(table, _DATE_PARTS, 3)):
        rows = zip(*parts, strict=True)
        return table.joined(parts, ("-".join(map(written, row)) for row in rows))
    if column in (parts := _parts(table, _TIME_PARTS, 2)):
        rows = zip(*parts, strict=True)
        return table.joined(
            parts, (":".join(written(x).zfill(2) if x != "" else "?" for x in row) for row in rows)
        )
    parts = [column]
    for beside in table.columns[column.at + 1 : column.at + 3]:
        texts = {written(cell) for cell in beside.sample}
        if column.kind not in ("clock", "stamp") or not texts or column not in table.columns:
            break
        if not all(_is_suffix(text) for text in texts):
            _ask_about_suffix(table, column, beside, texts)
            break
        parts.append(beside)
    if len(parts) == 1:
        return column
    return table.joined(parts, (" ".join(map(written, row)) for row in zip(*parts, strict=True)))


def _is_suffix(text: str) -> bool:
    return bool(_SUFFIX.fullmatch(text) and stamp(f"1:00 {text}"))


def _ask_about_suffix(table: Table, column: Column, beside: Column, texts: set[str]) -> None:
    """Blanks may have split "du." or "NPT" from its time."""
    split = table.sheet.delimiter == " " and not table.options.delimiter and not beside.name
    last = beside is table.columns[-1]
    if split and last and beside.kind == "text" and len(texts) == 2 and max(map(len, texts)) <= 5:
        raise InputError(
            f"{table.place}: the times in {column.label} are followed by "
            f"{' or '.join(map(shown, sorted(texts)))}, which may be a part of them. If so, write "
            f"them with AM and PM or an offset; if not, set {option('delimiter', 'space')}."
        )
