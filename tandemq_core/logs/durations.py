"""A log of durations, each perhaps with a mark of censoring or the size of its group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tandemq_core.logs.amounts import amounts, conversion, needs_time_unit, truths
from tandemq_core.logs.cells import amount, shown
from tandemq_core.logs.layout import matching
from tandemq_core.logs.options import option
from tandemq_core.logs.stamps import counted_instants, written_instants
from tandemq_core.logs.table import Table, open_log
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import InputError


@dataclass(frozen=True)
class DurationLog:
    place: str
    values: Floats
    censored: Flags  # the true duration is longer than the value
    sizes: Indices
    unit: str | None
    dated: bool  # the cells were dates or clock times, with no unit of their own
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()


def read_durations(path: Any, *, time_unit: str | None = None, **options: Any) -> DurationLog:
    """Durations in a scenario's unit of time. `options` are the fields of `LogOptions`."""
    log = durations_as_logged(path, options)
    if log.dated and time_unit is None:
        raise needs_time_unit(log.place)
    values = log.values * conversion(log.unit, time_unit)
    return replace(log, values=values, unit=time_unit or log.unit)


def durations_as_logged(
    source: Any,
    given: dict[str, Any],
    censored: str | int | None = None,
    size_column: str | int | None = None,
) -> DurationLog:
    """Durations in the log's own unit of time: seconds, for clock times."""
    layout, options = open_log(source, given)
    mark = None
    if isinstance(censored, str) and "=" in censored and not matching(layout.names, censored):
        censored, mark = censored.split("=", 1)
    others = [
        None if name is None else layout.find(name)
        for name in (options.since, censored, size_column)
    ]
    start, marks, counts = others
    tiers = [("clock",), ("number",)] if start is None else [(layout.kinds[start],)]
    free = ([at for at in layout.of_kind(*kinds) if at not in others] for kinds in tiers)
    column = layout.choose(options.column, "the durations", *free)
    if column in others:
        raise InputError(f"{layout.sheet.place}: {layout.label(column)} is named for two purposes.")
    table = Table(layout, options, [column, *(at for at in others if at is not None)])
    if options.column is None and layout.names[column]:
        table.notes.append(f"The durations were read from {layout.label(column)}.")
    if start is not None:
        values, unit = _elapsed(table, start, column)
    elif layout.kinds[column] in ("date", "stamp"):
        raise InputError(
            f"{table.place}: {layout.label(column)} holds dates, not durations. If each is an end, "
            f"name the column of starts with {option('since')}."
        )
    else:
        values, unit = amounts(table, column)
        table.refuse(values < 0, column, "is negative")
    cut = np.zeros(len(values), dtype=bool) if marks is None else _censored(table, marks, mark)
    sizes = np.ones(len(values)) if counts is None else _sizes(table, counts)
    good = table.good_rows()
    dated = layout.kinds[column] != "number" and not (options.unit or layout.unit(column))
    return DurationLog(
        table.place,
        values[good],
        cut[good],
        sizes[good].astype(np.int64),
        unit,
        dated,
        tuple(table.notes),
        tuple(_doubts(table, column, np.where(good, values, np.nan), unit, start is None)),
    )


def _censored(table: Table, column: int, mark: str | None) -> Flags:
    label = table.layout.label(column)
    cut = truths(table, column) if mark is None else table.equal(column, mark)
    if mark is not None and not cut.any():
        held = ", ".join(map(shown, list(dict.fromkeys(table.cells[column]))[:10]))
        raise InputError(f"{table.place}: no row has {shown(mark)} in {label}. It holds {held}.")
    table.notes.append(
        f"The {cut.sum():,} of {len(cut):,} rows where {label} is {shown(mark or 'true')} were"
        " taken as cut short: for patience, as served before they gave up. If it is the others,"
        " name their value, as in --censored COLUMN=no."
    )
    return cut


def _doubts(
    table: Table, column: int, values: Floats, unit: str | None, as_written: bool
) -> Iterator[str]:
    """Signs that these are not the durations that the user has in mind."""
    row, count = int(np.nanargmax(values)), np.isfinite(values).sum()
    if count >= 50 and values[row] > 0.3 * np.nansum(values):
        yield (
            f"One value, in {table.at(row)}, makes up {values[row] / np.nansum(values):.0%} of the"
            " total. Is it a mistake, or a code for a missing value?"
        )
    if as_written and table.layout.kinds[column] == "clock":
        low, high = np.nanpercentile(values, [5, 100]) * conversion(unit, "h")
        if low > 4 and high <= 24:
            yield (
                f"The values in {table.layout.label(column)} look like times of day. If each is an"
                f" end, name the column of starts with {option('since')}."
            )


def _elapsed(table: Table, start: int, end: int) -> tuple[Floats, str | None]:
    (begun, early, unit), (ended, late, end_unit) = (_moments(table, at) for at in (start, end))
    if unit != end_unit:
        raise InputError(
            f"{table.place}: {table.layout.label(start)} and {table.layout.label(end)} tell time "
            f"in different ways. Write them alike, or set {option('unit')}."
        )
    values = ended - begun + np.round(late - early, 9)
    table.refuse(~(values >= 0), end, "is before its start")
    return values, unit


def _moments(table: Table, column: int) -> tuple[Floats, Floats, str | None]:
    """A column of starts or ends, as whole parts, fractions and their unit."""
    if table.layout.kinds[column] in ("date", "stamp"):
        instants = written_instants(table, column)
        return instants.utc, instants.fraction, "s"
    values, unit = amounts(table, column, "h:mm")
    if counted := counted_instants(table, column, values, unit):
        return counted.utc, counted.fraction, "s"
    return values, np.zeros(len(values)), unit


def _sizes(table: Table, column: int) -> Floats:
    marks = (
        table.options.decimal or ("," if "," in str(cell) else ".") for cell in table.cells[column]
    )
    read = map(amount, table.cells[column], marks, [None] * len(table.cells[column]))
    sizes = np.array([np.nan if unit else value for value, unit in read])
    whole = (sizes >= 1) & (sizes <= limits.GROUP_SIZE) & (sizes == np.round(sizes))
    table.refuse(~whole, column, f"is not a group's size, from 1 to {limits.GROUP_SIZE:,}")
    return sizes
