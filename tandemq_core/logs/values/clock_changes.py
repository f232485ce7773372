"""Changes of the clocks: noticing one in a log, and placing times in the hour that came twice."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tandemq_core.logs.table import Table
from tandemq_core.logs.values.readings import EPOCH, HOUR
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY

_QUARTER = 900  # clocks change only on a quarter of an hour
_JITTER = 60  # seconds by which times may be out of order without a change of the clocks


class Passes(NamedTuple):
    """The UTC times at which the clocks showed a column's times. They differ in a repeated hour."""

    first: Floats
    second: Floats

    @property
    def repeated(self) -> Flags:
        return self.first < self.second


def offsets(seconds: Floats, zone: dt.tzinfo, fold: int | None) -> Floats:
    """The zone's offsets at these clock readings, or at these UTC times if `fold` is None."""
    quarters, which = np.unique(seconds // _QUARTER * _QUARTER, return_inverse=True)
    found = [np.nan if np.isnan(quarter) else _offset(quarter, zone, fold) for quarter in quarters]
    return np.array(found, dtype=float)[which]


def _offset(second: float, zone: dt.tzinfo, fold: int | None) -> float:
    moment = EPOCH + dt.timedelta(seconds=second)
    if fold is None:
        moment = moment.replace(tzinfo=dt.UTC).astimezone(zone)
    else:
        moment = moment.replace(tzinfo=zone, fold=fold)
    return (moment.utcoffset() or dt.timedelta()).total_seconds()


def settle_repeated_hour(table: Table, columns: Sequence[Passes]) -> list[Floats]:
    """The UTC times of columns that are in the order of their events.

    The column by which the log is sorted steps back where the second pass begins. A row's other
    times then lie as near to its known ones as their order allows.
    """
    if not any(column.repeated.any() for column in columns):
        return [column.first for column in columns]
    times = np.array([np.where(column.repeated, np.nan, column.first) for column in columns])
    sorted_by = int(np.argmax([_steps_in_order(column.first) for column in columns]))
    _settle_by_order(times[sorted_by], columns[sorted_by])
    inferred = np.isnan(times) & [column.repeated for column in columns]
    _settle_forwards(times, columns, guess=False)
    _settle_backwards(times, columns)
    guessed = (np.isnan(times) & inferred).any(axis=0)
    _settle_forwards(times, columns, guess=True)
    _report(table, guessed, "The order of the rows tells no pass, so the first was taken.")
    stays = np.fmax.reduce(times) - np.fmin.reduce(times)
    if (stays[~inferred.any(axis=0)] > HOUR).sum() > len(stays) / 100:
        outcome = "Each was put in the pass nearest to its row's other times, which may be wrong."
        _report(table, inferred.any(axis=0) & ~guessed, outcome)
    return list(times)


def _report(table: Table, rows: Flags, outcome: str) -> None:
    """A note on the rows that may be an hour off, or a doubt if they are many."""
    if rows.any():
        remarks = table.doubts if rows.mean() > 0.01 else table.notes
        remarks.append(f"The hour of {table.where(rows)} came twice. {outcome}")


def _direction(times: Floats) -> int:
    """-1 if the newest is first, and else 1."""
    steps = np.diff(times)
    return -1 if (steps < 0).sum() > (steps > 0).sum() else 1


def _steps_in_order(times: Floats) -> int:
    return int((np.diff(times[:: _direction(times)]) >= 0).sum())


def _settle_by_order(times: Floats, column: Passes) -> None:
    """Fill in each repeated hour whose rows step back once, apart from jitter."""
    direction = _direction(column.first)
    all_steps = np.diff(column.first[::direction])
    if (all_steps < -_JITTER).sum() > 1 + len(all_steps) / 4:
        return
    hours = np.sort(column.first[column.repeated])
    for start in hours[np.diff(hours, prepend=-np.inf) > DAY]:
        rows = np.flatnonzero(column.repeated & (np.abs(column.first - start) < DAY))[::direction]
        steps = np.diff(column.first[rows])
        if (steps < 0).sum() == 1 or (steps < -HOUR / 3).sum() == 1:
            before, after = np.split(rows, [steps.argmin() + 1])
            times[before], times[after] = column.first[before], column.second[after]


def _settle_forwards(times: Floats, columns: Sequence[Passes], *, guess: bool) -> None:
    """Give each open time the first pass that follows the row's time before it.

    With `guess`, one that has no time before it gets the first pass too.
    """
    before = np.full(times.shape[1], np.nan)
    for known, column in zip(times, columns, strict=True):
        rows = np.isnan(known) & (np.isfinite(before) | guess)
        known[rows] = np.where(column.first < before - _JITTER, column.second, column.first)[rows]
        before = np.where(np.isnan(known), before, known)


def _settle_backwards(times: Floats, columns: Sequence[Passes]) -> None:
    """Give each open time the last pass that precedes the row's time after it."""
    after = np.full(times.shape[1], np.nan)
    for known, column in zip(times[::-1], columns[::-1], strict=True):
        rows = np.isnan(known) & np.isfinite(after)
        known[rows] = np.where(column.second > after + _JITTER, column.first, column.second)[rows]
        after = np.where(np.isnan(known), after, known)


def ask_about_clock_changes(table: Table, walls: Sequence[Floats]) -> None:
    """Stop where times without a zone jump just as the clocks of some time zone did."""
    for row, before, after in _jumps(walls):
        if _is_clock_change(before, after):
            raise InputError(
                f"{table.place}: the clocks seem to change after {table.at(row)} "
                f"({EPOCH + dt.timedelta(seconds=before)}), and the times have no zone. Name the "
                f"site's, as in {option('time_zone', 'Europe/Berlin')}, or give UTC to take them "
                "as they stand."
            )


def _jumps(walls: Sequence[Floats]) -> Iterator[tuple[int, float, float]]:
    """Steps back in a sorted column or within a row, and holes in a busy spell.

    Each is a row, its time, and the time that follows.
    """
    for wall in walls:
        rows = np.flatnonzero(np.isfinite(wall))[:: _direction(wall)]
        back = np.flatnonzero(np.diff(wall[rows]) < -_JITTER)
        if len(back) <= 2 + len(rows) / 1000:
            yield from ((rows[at], wall[rows[at]], wall[rows[at + 1]]) for at in back)
        rows = rows[np.argsort(wall[rows], kind="stable")]
        gaps = np.diff(wall[rows])
        for at in np.flatnonzero((gaps >= HOUR / 2) & (gaps < 1.5 * HOUR)):
            around = gaps[max(at - 5, 0) : at + 6]
            if len(around) == 11 and around.sum() - gaps[at] < min(gaps[at], HOUR):
                yield rows[at], wall[rows[at]], wall[rows[at + 1]]
    for earlier, later in combinations(walls, 2):
        back = np.flatnonzero((later < earlier - _JITTER) & (later > earlier - HOUR))
        if len(back) <= len(earlier) / 4 + 1:  # more are columns in the wrong order
            yield from ((int(row), earlier[row], later[row]) for row in back)


def _is_clock_change(before: float, after: float) -> bool:
    """Whether some zone repeated both clock readings, or skipped most of the time between them."""
    for zone in _zones_changing(before // DAY):
        if after < before:
            both = np.array([after, before])
            if before - after <= HOUR and (offsets(both, zone, 0) > offsets(both, zone, 1)).all():
                return True
            continue
        quarters = np.arange(before // _QUARTER + 1, after // _QUARTER) * _QUARTER
        skipped = offsets(quarters, zone, 1) - offsets(quarters, zone, 0)
        if 0 < skipped.max(initial=0) == (skipped > 0).sum() * _QUARTER:
            return True
    return False


@cache
def _zones_changing(day: float) -> list[ZoneInfo]:
    """The zones whose clocks change on this day since 1970, or within a day of it."""
    start, end = (EPOCH + dt.timedelta(days=day + shift) for shift in (-1, 2))
    return [zone for zone in _all_zones() if zone.utcoffset(start) != zone.utcoffset(end)]


@cache
def _all_zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]
