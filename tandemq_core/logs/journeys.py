"""A log with a row for each customer: when it came, was served, and left."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tandemq_core.logs import customers, repeats, roles, servers
from tandemq_core.logs.cells import written
from tandemq_core.logs.options import LogOptions, Name
from tandemq_core.logs.reading import Reading, account_for_options, by_the_clock
from tandemq_core.logs.roles import EVENTS, STAGES
from tandemq_core.logs.table import Column, Table, open_table
from tandemq_core.logs.values.conditions import keep_where
from tandemq_core.logs.values.timelines import Timelines, first_of, timelines
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import conversion

Times = dict[str, Floats]

_SKEW = 2  # seconds by which two systems' clocks may differ
_USUAL = 10  # rows with one oddity, at least, before it counts as the log's custom


@dataclass(frozen=True)
class JourneyLog:
    """Customers in order of arrival. A time is nan where the event did not happen.

    Times are by the site's clock, from a Monday's midnight if `dated`.
    """

    times: Times  # for each of EVENTS
    servers: Indices  # (customers, 2): at each stage, a number for each name; 0 for none
    groups: Indices  # likewise, for each customer
    columns: dict[str, str]  # by role, the name of the column that told it
    unit: str | None
    dated: bool
    reading: Reading
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    classes: customers.Labels | None = None
    unused: dict[str, Indices] = field(default_factory=dict)  # other columns that hold few names
    origin: float | None = None  # time 0 in seconds since 1970, if the log has dates

    @property
    def place(self) -> str:
        return self.reading.file

    @property
    def stages(self) -> list[int]:
        return [number for number, (start, _) in STAGES.items() if start in self.columns]

    def counted_in(self, unit: str | None) -> "JourneyLog":
        factor = conversion(self.unit, unit)
        times = {event: values * factor for event, values in self.times.items()}
        return replace(self, times=times, unit=unit or self.unit)

    def until(self, end: float) -> "JourneyLog":
        """The log as it stood just before that time."""
        rows = np.flatnonzero(self.times["arrived"] < end)
        times = {event: np.where(x < end, x, np.nan)[rows] for event, x in self.times.items()}
        return replace(
            self,
            times=times,
            servers=self.servers[rows],
            groups=self.groups[rows],
            classes=self.classes and self.classes.of_rows(rows),
            unused={name: labels[rows] for name, labels in self.unused.items()},
        )


def read_journeys(
    source: Any,
    options: LogOptions,
    named: Mapping[str, Name | None],
    class_column: Name | None = None,
) -> JourneyLog:
    """In the log's own unit of time. A role that is not `named` is found by its column's name."""
    table = open_table(source, options)
    keep_where(table)
    columns = roles.assign(table, named)
    naming = table.optional(options.id_column)
    ids = customers.ids_in(table, naming) if naming else None
    classing = table.optional(class_column)
    classes = _classes(table, classing) if classing else None
    read = timelines(table, {event: columns[event] for event in EVENTS if event in columns})
    times = {event: read.times.get(event, np.full(len(table.rows), np.nan)) for event in EVENTS}
    _settle_exits(table, columns, times, read)
    if ids is not None:
        _drop_unanswered(times, ids)
    _settle_arrivals(table, columns, times)
    _require_order(table, columns, times, read)
    account_for_options(table, lenient=False)
    used = table.good_rows() & np.isfinite(times["arrived"])
    _require_service(table, columns, times, used)
    _note_unused(table, read)
    rows = np.flatnonzero(used)
    rows = rows[np.argsort(times["arrived"][rows], kind="stable")]
    staff = _servers_by_stage(table, columns, times, rows)
    groups = _numbered(table, columns.get("group"))
    if ids is not None:
        for stage, (start, _) in STAGES.items():
            staff[:, stage - 1] = _shared_name(staff[:, stage - 1], ids, used, times[start])
        groups = _shared_name(groups, ids, used, times["picked"])
        rows = _one_for_each(table, times, rows, ids)
    elif options.id_column is None:
        repeats.ask_about_repeats(table, times, rows, [*read.columns, *columns.values()])
    times = {event: values[rows] for event, values in times.items()}
    told = {role: columns[role] for role in (*EVENTS, *roles.SERVERS, "group") if role in columns}
    told |= {"class": classing} if classing else {}
    labels = [column for role, column in told.items() if role not in EVENTS]
    read_from = [*read.columns, *labels, *filter(None, [naming])]
    return JourneyLog(
        times,
        staff[rows],
        groups[rows],
        {role: column.name or str(column.at + 1) for role, column in told.items()},
        read.unit,
        read.origin is not None,
        Reading.of(table, used.sum(), read_from, read.unit, **_ends(times, read)),
        tuple(dict.fromkeys(table.notes)),
        tuple(table.doubts),
        classes and classes.of_rows(rows),
        {} if classing or "picked" not in columns else _few_names(table, read_from, rows),
        read.origin if read.on_calendar else None,
    )


def _classes(table: Table, column: Column) -> customers.Labels:
    """Names that differ only in their case are one, spelt as it first was."""
    labels = customers.labels_in(table, column)
    firsts: dict[str, int] = {}
    same = np.array([firsts.setdefault(name.casefold(), n) for n, name in enumerate(labels.names)])
    if len(firsts) - 1 > limits.CLASSES:
        raise InputError(
            f"{table.place}: {column.label} holds {len(firsts) - 1:,} different names, and a"
            f" scenario may have {limits.CLASSES} classes. Is {option('class_column')} the right"
            " column? If so, join the rare ones under one name."
        )
    return labels._replace(numbers=same[labels.numbers])


def _few_names(table: Table, used: list[Column], rows: Indices) -> dict[str, Indices]:
    """The other columns that could name classes."""
    taken = {column.at for column in used}
    found = {
        column.name or str(column.at + 1): _numbered(table, column)[rows]
        for column in table.columns
        if column.at not in taken and len(set(column.sample)) <= limits.CLASSES
    }
    return {name: own for name, own in found.items() if 1 < len(np.unique(own)) <= limits.CLASSES}


def _settle_exits(
    table: Table, columns: Mapping[str, Column], times: Times, read: Timelines
) -> None:
    """One column may tell when a customer left the queue, or the system, whether served or not."""
    gave_up = times["gave_up"]
    stages = [stage for stage in STAGES.values() if stage[0] in columns]
    near = 5 * _SKEW * (read.origin is not None)
    both = np.isfinite(gave_up) & (_served(times, columns) | (gave_up < times["finished"]))
    for event in (event for stage in stages for event in stage if both.any()):
        repeats = (both & (np.abs(gave_up - times[event]) <= near)).sum()
        if repeats >= max(_USUAL, 0.8 * both.sum()) or columns["gave_up"] is columns[event]:
            gave_up[both] = np.nan
            table.notes.append(
                f"For those who were served, {columns['gave_up'].label} repeats "
                f"{columns[event].label}. Only the others were taken to give up."
            )
            break
    start, end = stages[-1]
    unserved = np.isfinite(times[end]) & np.isnan(times[start])
    if "gave_up" not in columns and unserved.sum() >= min(_USUAL, max(len(unserved) / 20, 2)):
        gave_up[unserved] = times[end][unserved]
        counted = "rows" if table.optional(table.options.id_column) else "customers"
        table.notes.append(
            f"The {unserved.sum():,} {counted} with a time in {columns[end].label} and none in "
            f"{columns[start].label} were taken to give up then."
        )
    for start, end in stages:
        times[end][np.isnan(times[start]) & (np.abs(times[end] - gave_up) <= near)] = np.nan


def _served(times: Times, columns: Mapping[str, Column]) -> Flags:
    """Those who are past all waiting, or in service at stage 1."""
    waits_again = np.isfinite(times["finished"]) & ("picked" in columns)
    return np.asarray((np.isfinite(times["started"]) & ~waits_again) | np.isfinite(times["picked"]))


def _settle_arrivals(table: Table, columns: Mapping[str, Column], times: Times) -> None:
    """Whoever was served at once has no time of joining the queue. Others must have arrived."""
    column, arrived = columns["arrived"], times["arrived"]
    start = first_of([times["started"], times["picked"]])
    at_once = np.isnan(arrived) & np.isfinite(start)
    if at_once.any() and re.fullmatch(roles.QUEUED, roles.bare_name(column)):
        arrived[at_once] = start[at_once]
        table.notes.append(
            f"The {at_once.sum():,} customers who were served without a time in {column.label} "
            "were taken to start at once."
        )
    eventless = np.isnan(first_of(list(times.values())))
    table.refuse(np.isnan(arrived) & ~eventless, column, "tells no arrival")
    if eventless.any():
        table.notes.append(
            f"Rows in which nothing happened were left out: {table.where(eventless)}."
        )


def _require_order(
    table: Table, columns: Mapping[str, Column], times: Times, read: Timelines
) -> None:
    events = [event for event in EVENTS if event in columns]
    for at, event in enumerate(events[1:], 1):
        for earlier in reversed(events[:at]):
            early_by = times[earlier] - times[event]
            slight = np.isin(early_by, (1, _SKEW)) & (read.unit == "s")
            if slight.sum() >= max(_USUAL, len(slight) / 200):
                times[event][slight] = times[earlier][slight]
                table.notes.append(
                    f"In {slight.sum():,} rows, {columns[event].label} is up to {_SKEW} s before "
                    f"{columns[earlier].label}. That was put down to the clocks, and made 0."
                )
            why = f"is before the time in {columns[earlier].label}"
            table.refuse(times[event] < times[earlier], columns[event], why)
    happened = {event: np.isfinite(values) for event, values in times.items()}
    for start, end in STAGES.values():
        if start in columns:
            why = f"ends a service that has no start in {columns[start].label}"
            table.refuse(happened[end] & ~happened[start], columns[end], why)
    if "gave_up" in columns:
        why = "is of a customer who was served. Only those who wait give up"
        table.refuse(happened["gave_up"] & _served(times, columns), columns["gave_up"], why)


def _require_service(
    table: Table, columns: Mapping[str, Column], times: Times, used: Flags
) -> None:
    for start, end in (stage for stage in STAGES.values() if stage[0] in columns):
        complete = int(((times[end] - times[start])[used] > 0).sum())
        if complete < 2:
            without = f" For a log without this stage, set {option(start, 'none')} and "
            without += f"{option(end, 'none')}."
            raise InputError(
                f"{table.place} has {'only one' if complete else 'no'} completed service, with a "
                f"time in {columns[start].label} and a later one in {columns[end].label}. A fit "
                f"needs at least two. Are {option(start)} and {option(end)} the right columns?"
                + without
                * ("started" in columns and "picked" in columns)
            )


def _note_unused(table: Table, read: Timelines) -> None:
    used = {column.at for column in read.columns}
    timed = [
        column
        for column in table.columns
        if column.holds("stamp", "clock") and not column.says("length")
    ]
    if unused := [one for one in timed if one.at not in used]:
        table.notes.append(f"These columns of times were not used: {table.listing(unused)}.")


def _servers_by_stage(
    table: Table, columns: Mapping[str, Column], times: Times, rows: Indices
) -> Indices:
    """A number for each row's server at each stage: (rows of the table, 2)."""
    staff = np.zeros((len(table.rows), 2), dtype=np.int64)
    stages = [stage for stage, (start, _) in STAGES.items() if start in columns]
    for column in (columns[role] for role in roles.SERVERS if role in columns):
        names, stage = _numbered(table, column), stages[0]
        if len(stages) == 2:
            own = {event: values[rows] for event, values in times.items()}
            stage = servers.stage_of(names[rows], own, roles.stage_in_name(column))
        if staff[:, stage - 1].any():
            table.notes.append(f"{column.label} was not used: stage {stage} has its servers.")
            continue
        staff[:, stage - 1] = names
        if len(stages) == 2:
            table.notes.append(f"{column.label} was taken to name the servers of stage {stage}.")
    return staff


def _drop_unanswered(times: Times, ids: Indices) -> None:
    """Where one row of an id was served, the end in a row that was not is no end of a service."""
    for start, end in STAGES.values():
        began = np.isfinite(times[start])
        times[end][~began & np.isin(ids, ids[began])] = np.nan


def _shared_name(names: Indices, ids: Indices, used: Flags, started: Floats) -> Indices:
    """For each row, the name in those rows of its id that were served; 0 if they have several."""
    telling = used & np.isfinite(started) & (names > 0)
    name_of = np.zeros(ids.max() + 1, dtype=np.int64)
    name_of[ids[telling]] = names[telling]
    name_of[ids[telling & (names != name_of[ids])]] = 0
    return np.asarray(name_of[ids])


def _one_for_each(table: Table, times: Times, rows: Indices, ids: Indices) -> Indices:
    """The first row of each id, which takes on the first of its starts and the last of its ends."""
    _, firsts, which = np.unique(ids[rows], return_index=True, return_inverse=True)
    leaders = rows[firsts]
    for event, values in times.items():
        merged = np.full(len(leaders), np.nan)
        (np.fmin if event in ("arrived", "started", "picked") else np.fmax).at(
            merged, which, values[rows]
        )
        values[leaders] = merged
    # Whoever got some of its items has not given up.
    past_waiting = times["picked" if np.isfinite(times["picked"]).any() else "started"]
    too_early = times["gave_up"] < np.where(
        np.isfinite(times["started"]), np.nan_to_num(times["finished"], nan=np.inf), -np.inf
    )
    times["gave_up"][np.isfinite(past_waiting) | too_early] = np.nan
    times["finished"][times["finished"] > times["picked"]] = np.nan
    table.notes.append(f"The {len(rows):,} rows are {len(leaders):,} customers.")
    return np.asarray(rows[np.sort(firsts)])


def _numbered(table: Table, column: Column | None) -> Indices:
    if column is None:
        return np.zeros(len(table.rows), dtype=np.int64)
    numbers = {"": 0}
    names = (written(cell).casefold() for cell in table.cells(column))
    return np.fromiter((numbers.setdefault(name, len(numbers)) for name in names), np.int64)


def _ends(times: Times, read: Timelines) -> dict[str, Any]:
    first = float(times["arrived"][0])
    last = max(float(np.nanmax(values, initial=first)) for values in times.values())
    if read.origin is None:
        return {"first": first, "last": last}
    start = None if read.on_calendar else read.origin + first
    ends = {"first": first, "last": last}
    return {name: by_the_clock(read.origin + time, start) for name, time in ends.items()}
