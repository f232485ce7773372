"""From what a clock showed to real time: zones and their abbreviations."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tandemq_core.logs.cells import ZONES
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.names import words
from tandemq_core.logs.values.clock_changes import (
    Passes,
    ask_about_clock_changes,
    offsets,
    settle_repeated_hour,
)
from tandemq_core.logs.values.readings import EPOCH, HOUR, Readings
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

_WINTER_TIMES = {"EST": "America/New_York", "MST": "America/Denver", "GMT": "Europe/London"}
_AMERICAN = {"est", "edt", "cst", "cdt", "mst", "mdt", "pst", "pdt", "akst", "akdt", "hst"}
# Several zones share each of these. Beside the listed others, or alone, ZONES has the right one.
_SHARED = {"ist": {"ist"}, "cst": _AMERICAN, "bst": {"bst", "gmt", "utc", "z", "cet", "cest"}}


class Instants(NamedTuple):
    """Whole seconds since 1970 are kept apart from fractions, which they would blur."""

    utc: Floats
    wall: Floats  # what the site's clock showed
    fraction: Floats


def placed(table: Table, columns: Sequence[tuple[Column, Readings]]) -> list[Instants]:
    """The real times of columns that are used together, given in the order of their events.

    They either all tell their zones, or share one.
    """
    table.consulted.add("time_zone")
    site = site_zone(table)
    reads = [read for _, read in columns]
    if site is None:
        _require_clear_zones(table, columns)
        if not any(read.zoned.any() for read in reads):
            ask_about_clock_changes(table, [read.wall for read in reads])
    passes = [_passes(table, column, read, site) for column, read in columns]
    utcs = settle_repeated_hour(table, passes)
    if site is None:
        return [Instants(utc, one.wall, one.fraction) for utc, one in zip(utcs, reads, strict=True)]
    _note_fixed_offset(table, site, utcs[0])
    return [
        Instants(utc, utc + offsets(utc, site, None), read.fraction)
        for utc, read in zip(utcs, reads, strict=True)
    ]


def site_zone(table: Table) -> dt.tzinfo | None:
    name = table.options.time_zone
    return None if name is None else named_zone(name, table.place)


def _passes(table: Table, column: Column, read: Readings, site: dt.tzinfo | None) -> Passes:
    first, second = (read.wall - _all_offsets(read, site, fold) for fold in (0, 1))
    why = "never came: the clocks skipped it"
    bare = ~read.zoned & np.isfinite(read.wall)
    if site and (first != read.wall)[bare].any():
        _note_local_time(table, column, site)
        why = f"never came in {site}: the clocks skipped it. For UTC, set {option('utc', True)}"
    table.refuse(first > second, column, why)
    return Passes(first, np.maximum(first, second))


def repeated_for(read: Readings, site: dt.tzinfo | None) -> Floats:
    """The seconds after which the clocks showed each time again: 0, but for an hour in autumn."""
    return np.fmax(_all_offsets(read, site, 0) - _all_offsets(read, site, 1), 0)


def _all_offsets(read: Readings, site: dt.tzinfo | None, fold: int) -> Floats:
    """The cells' own offsets, or else the site's."""
    offset = own_offsets(read, site, fold)
    bare = np.isnan(offset)
    offset[bare] = offsets(read.wall[bare], site, fold) if site else 0
    return offset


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


def own_offsets(read: Readings, site: dt.tzinfo | None, fold: int = 0) -> Floats:
    """The offsets that the cells give. The site's zone decides what its own abbreviations mean.

    `fold` is 1 for the second pass of an hour that came twice.
    """
    offset = read.offset.copy()
    for name, rows in read.zones.items():
        if "/" in name:
            offset[rows] = offsets(read.wall[rows], _called(name), fold)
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


def named_zone(name: str, place: str) -> dt.tzinfo:
    try:
        return dt.UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{place}: {name!r} is not a time zone. Give {option('time_zone')} a name such as "
            "Europe/Berlin, America/New_York or UTC."
        ) from None


def _note_fixed_offset(table: Table, zone: dt.tzinfo, utc: Floats) -> None:
    """Say so if the zone's name looks like a region's, but it has no summer time."""
    name = str(zone)
    if name in _WINTER_TIMES:
        place = _WINTER_TIMES[name]
        if (offsets(utc, ZoneInfo(place), None) > offsets(utc, zone, None)).any():
            table.notes.append(
                f"{name} has no summer time, and the log has dates on which {place} has. If the "
                f"site's clocks change, name a place, as in {option('time_zone', place)}."
            )
    elif re.fullmatch(r"Etc/GMT[+-][1-9]\d?", name):
        table.notes.append(
            f"{name} is UTC{EPOCH.replace(tzinfo=zone):%z} all year, with no summer time. If the "
            f"site's clocks differ, name a place, as in {option('time_zone', 'Europe/Berlin')}."
        )


def _note_local_time(table: Table, column: Column, zone: dt.tzinfo) -> None:
    """Many exports are in UTC and do not say so."""
    remedy = f"If they are in UTC, set {option('utc', True)}."
    if {"utc", "gmt"} & set(words(column.name)):
        table.doubts.append(
            f"Despite its name, the times in {column.label} were taken as local time in {zone}. "
            + remedy
        )
    else:
        table.notes.append(f"Times without a zone were taken as local time in {zone}. {remedy}")
