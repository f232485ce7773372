"""From what a clock showed to real time: zones, their abbreviations, and changes of the clocks."""

import datetime as dt
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tandemq_core.logs.cells import ZONES
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.values.readings import EPOCH, HOUR, Readings
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY

_QUARTER = 900  # clocks change only on a quarter of an hour
_AMERICAN = {"est", "edt", "cst", "cdt", "mst", "mdt", "pst", "pdt", "akst", "akdt", "hst"}
# Several zones share each of these. Beside the listed others, or alone, ZONES has the right one.
_SHARED = {"ist": {"ist"}, "cst": _AMERICAN, "bst": {"bst", "gmt", "utc", "z", "cet", "cest"}}


class Instants(NamedTuple):
    """Whole seconds since 1970 are kept apart from fractions, which they would blur."""

    utc: Floats
    wall: Floats  # what the site's clock showed
    fraction: Floats


def placed(table: Table, columns: Sequence[tuple[Column, Readings]]) -> list[Instants]:
    """Columns that are used together either all tell their zones, or share one."""
    table.consulted.add("time_zone")
    if table.options.time_zone is not None:
        zone = named_zone(table.options.time_zone, table.place)
        return [_in_zone(table, column, read, zone) for column, read in columns]
    _require_clear_zones(table, columns)
    found = []
    for _, read in columns:
        wall, offset = read.wall, own_offsets(read, None)
        if np.isnan(offset).all():
            _ask_about_clock_changes(table, wall)
        found.append(Instants(wall - np.nan_to_num(offset), wall, read.fraction))
    return found


def _require_clear_zones(table: Table, columns: Sequence[tuple[Column, Readings]]) -> None:
    remedy = f"with {option('time_zone', 'Europe/Berlin')}"
    if any(read.zoned.any() for _, read in columns):
        for column, read in columns:
            if (bare := ~read.zoned & np.isfinite(read.wall)).any():
                raise InputError(
                    f"{table.place}: {table.at(int(bare.argmax()))} has no time zone in "
                    f"{column.label}, and other times have. Name its zone {remedy}."
                )
    used = {zone for _, read in columns for zone in read.zones}
    for zone in sorted(used):
        known = _SHARED.get(zone, used if zone in ZONES or "/" in zone else {zone})
        if not used <= known:
            raise InputError(
                f"{table.place}: it is unclear which time zone is called {zone.upper()}, and the "
                f"log has other zones too. Name the site's {remedy}."
            )


def own_offsets(read: Readings, site: dt.tzinfo | None) -> Floats:
    """The offsets that the cells give. The site's zone decides what its own abbreviations mean."""
    offset = read.offset.copy()
    for name, rows in read.zones.items():
        if "/" in name:
            offset[rows] = _offsets(read.wall[rows], _called(name), 0)
            continue
        meanings = {name: ZONES.get(name, np.nan if site else 0) * HOUR}
        days = np.unique(read.day[rows & np.isfinite(read.day)])
        for day in [*days[:: len(days) // 50 + 1], *days[:1] + 180] if site else ():
            moment = (EPOCH + dt.timedelta(days=day)).replace(tzinfo=site)
            east = moment.utcoffset() or dt.timedelta()
            meanings[str(moment.tzname()).lower()] = east.total_seconds()
        offset[rows] = meanings[name]
    return offset


@cache
def _called(name: str) -> dt.tzinfo:
    """A zone that a cell names, in lower case."""
    known = {zone.lower(): zone for zone in available_timezones()}
    if name not in known:
        raise InputError(f"A time in the log ends with {name!r}, which is no time zone.")
    return ZoneInfo(known[name])


def _in_zone(table: Table, column: Column, read: Readings, zone: dt.tzinfo) -> Instants:
    wall, offset = read.wall, own_offsets(read, zone)
    bare = np.isnan(offset)
    before, after = (_offsets(np.where(bare, wall, np.nan), zone, fold) for fold in (0, 1))
    table.refuse(before < after, column, f"never came in {zone}: the clocks skipped it")
    later = _second_pass(table, wall + read.fraction, before > after)
    utc = wall - np.where(bare, np.where(later, after, before), offset)
    return Instants(utc, utc + _offsets(utc, zone, None), read.fraction)


def named_zone(name: str, place: str) -> dt.tzinfo:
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
                f"The hour of {table.at(int(rows[0]))} came twice, and the order of its "
                f"{len(rows)} "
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
