"""A log of durations, each perhaps with a mark of censoring or the size of its group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tandemq_core.logs import customers
from tandemq_core.logs.options import Condition, LogOptions, Name
from tandemq_core.logs.reading import Reading, account_for_options
from tandemq_core.logs.table import Column, Table, open_table
from tandemq_core.logs.values.amounts import lengths, whole_numbers
from tandemq_core.logs.values.conditions import censored_rows, keep_where
from tandemq_core.logs.values.epochs import ask_about_epochs
from tandemq_core.logs.values.moments import dates, times_of_day
from tandemq_core.logs.values.spans import Spans, spans
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import conversion


@dataclass(frozen=True)
class DurationLog:
    values: Floats
    censored: Flags  # the true duration is longer than the value
    sizes: Indices
    unit: str | None
    dated: bool  # the cells were dates or clock times, with no unit of their own
    reading: Reading
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    amounts: dict[str, Floats] = field(default_factory=dict)  # further columns that were asked for

    @property
    def place(self) -> str:
        return self.reading.file


def read_durations(
    source: Any,
    options: LogOptions,
    censored: Sequence[Condition | int] = (),
    size_column: Name | None = None,
    *,
    amounts: Mapping[str, Name] | None = None,
    lenient: bool = False,
) -> DurationLog:
    """Durations in the log's own unit of time: seconds, for clock times."""
    table = open_table(source, options)
    keep_where(table)
    count = len(table.rows)
    cut, marks = censored_rows(table, censored) if censored else (np.zeros(count, dtype=bool), [])
    start, sizing = (
        None if name is None else table.find(name) for name in (options.since, size_column)
    )
    counting, naming = customers.counting_columns(table)
    further = {name: table.find(wanted) for name, wanted in (amounts or {}).items()}
    beside = [one for one in (sizing, *further.values(), counting, naming) if one]
    others = [start, *beside] if start else beside
    column = _choose(table, start, others, marks)
    timed = spans(table, start, column) if start else None
    if timed:
        ask_about_epochs(table, timed.columns, lenient=lenient)
    values, unit = (timed.lengths, timed.unit) if timed else _as_written(table, column)
    sizes = (
        whole_numbers(table, sizing, 1, limits.GROUP_SIZE, "a group's size")
        if sizing
        else np.ones(count)
    )
    weights = {name: customers.sizes_in(table, one) for name, one in further.items()}
    counts = customers.counts_in(table, counting) if counting else None
    ids = customers.ids_in(table, naming) if naming else None
    account_for_options(table, lenient)
    good = table.good_rows()
    rows = np.flatnonzero(good)
    if counts is not None:
        rows = rows[customers.each_row_repeated(table.place, counts[good])]
        table.notes.append(f"The {good.sum():,} rows stand for {len(rows):,} durations.")
    elif ids is not None:
        rows = _one_for_each(table, rows, ids, values, timed, [cut, sizes, *weights.values()])
    elif not start:
        _ask_about_frequencies(table, values[good], [column, *others, *marks])
    table.doubts += _doubts(table, None if start else column, values, rows, unit)
    reading = Reading.of(
        table,
        good.sum(),
        [
            *(timed.columns if timed else [column]),
            *marks,
            *beside,
        ],
        unit,
        **(timed.ends(good) if timed else {}),
        shortest=float(values[rows].min()),
        longest=float(values[rows].max()),
    )
    dated = column.kind != "number" and not (options.unit or column.unit)
    return DurationLog(
        values[rows],
        cut[rows],
        sizes[rows].astype(np.int64),
        unit,
        dated,
        reading,
        tuple(dict.fromkeys(table.notes)),
        tuple(table.doubts),
        {name: each[rows] for name, each in weights.items()},
    )


def _choose(
    table: Table, start: Column | None, others: list[Column], marks: list[Column]
) -> Column:
    free = [column for column in table.columns if column not in others]
    if start:
        tiers = [
            [
                one
                for one in free
                if one.kind == start.kind and one.holds("date") == start.holds("date")
            ]
        ]
    else:
        clocks = [one for one in free if one.kind == "clock" and not one.only_of_day]
        numbers = [one for one in free if one.kind == "number" and not one.holds("date")]
        # A clock's reading is a length only if nothing says that it is a time of day.
        of_day = [one for one in times_of_day(table) if dates(table) or one.says("instant")]
        sure = [clock for clock in clocks if clock not in of_day]
        unmarked = [one for one in clocks + numbers if one not in marks]
        tiers = [[one for one in sure if one in unmarked], unmarked, clocks + numbers]
    column = table.choose("the durations", *tiers)
    if column in others:
        raise InputError(f"{table.place}: {column.label} is named for two purposes.")
    return column


def _as_written(table: Table, column: Column) -> tuple[Floats, str | None]:
    problem = InputError(
        f"{table.place}: {column.label} holds dates or times of day, not durations. If each is an "
        f"end, name the column of starts with {option('since')}."
    )
    if column.kind in ("date", "stamp") or (column.only_of_day and not column.code):
        raise problem
    values, unit = lengths(table, column)
    table.refuse(values < 0, column, "is negative")
    known = values[np.isfinite(values)]
    if (
        column.holds("date", "stamp")
        and not unit
        and known.size
        and np.ptp(known) < known.min() / 10
    ):
        raise problem
    return values, unit


def _one_for_each(
    table: Table, rows: Indices, ids: Indices, values: Floats, timed: Spans | None, marks: list[Any]
) -> Indices:
    """A row for each id. A customer's time runs from its first start to its last end."""
    _, firsts, which = np.unique(ids[rows], return_index=True, return_inverse=True)
    leaders = rows[firsts]
    for each in [*marks, *([] if timed else [values])]:
        if (differs := each[rows] != each[leaders][which]).any():
            row = int(differs.argmax())
            raise InputError(
                f"{table.place}: {table.at(leaders[which[row]])} and {table.at(rows[row])} have "
                "one "
                "id and different values, so the customer's own is unclear. Give the same in each "
                f"row, or a start and an end with {option('since')}."
            )
    if timed:
        after = timed.starts[rows] - timed.starts[leaders][which]
        first, last = np.zeros(len(leaders)), np.zeros(len(leaders))
        np.minimum.at(first, which, after)
        np.maximum.at(last, which, after + values[rows])
        values[leaders] = np.round(last - first, 6) if after.any() else last
    table.notes.append(f"The {len(rows):,} rows are {len(leaders):,} customers.")
    return np.sort(leaders)


def _ask_about_frequencies(table: Table, values: Floats, used: list[Column]) -> None:
    if len(values) < 2 or len(table.columns) > len(used) + 3:
        return
    unused = [column for column in table.columns if column.kind == "number" and column not in used]
    named = [one for one in unused if one.says("count") and not customers.numbers_rows(one)]
    steps = np.diff(values)
    in_order = (steps > 0).all() or (steps < 0).all()
    if in_order or (len(table.columns) == 2 and len(np.unique(values)) == len(values)):
        customers.ask_about_counts(table, named, [], "each duration is listed once")
    usual = np.median(steps)
    if len(values) >= 6 and usual > 0 and np.isclose(steps, usual).mean() > 0.7:
        others = list(filter(customers.may_count, unused))
        customers.ask_about_counts(table, named, others, "the durations rise in equal steps")


def _doubts(
    table: Table, column: Column | None, values: Floats, rows: Indices, unit: str | None
) -> Iterator[str]:
    """Signs that these are not the durations that the user has in mind."""
    kept = values[rows]
    largest, total = kept.max(), kept.sum()
    sums_up = (
        len(kept) >= 5 and largest in kept[[0, -1]] and np.isclose(2 * largest, total, rtol=1e-6)
    )
    if total and (sums_up or (len(kept) >= 50 and largest > 0.3 * total)):
        yield (
            f"One value, in {table.at(rows[kept.argmax()])}, makes up {largest / total:.0%} of the "
            "sum. Is it a total, a mistake, or a code for a missing value?"
        )
    if column and column.kind == "clock":
        low, upper, high = np.percentile(kept, [5, 75, 100]) * conversion(unit, "h")
        if (low > 4 or upper > 12) and high <= 24:
            yield (
                f"The values in {column.label} look like times of day. If each is an end, name the "
                f"column of starts with {option('since')}."
            )
