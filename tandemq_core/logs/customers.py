"""How rows count: one may stand for many customers, and several for one."""

from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import is_null, written
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.values.amounts import as_written, whole_numbers
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import InputError, TooLargeError
from tandemq_core.support.spelling import option


def counting_columns(table: Table) -> tuple[Column | None, Column | None]:
    """Those of counts and of ids, of which a log has at most one."""
    counts, ids = map(table.optional, (table.options.count_column, table.options.id_column))
    if counts and ids:
        raise InputError(
            f"With {option('count_column')} a row is many customers, and with "
            f"{option('id_column')} a part of one. Give one of them."
        )
    return counts, ids


def counts_in(table: Table, column: Column) -> Floats:
    return whole_numbers(table, column, 0, 10**12, "a whole number")


def sizes_in(table: Table, column: Column) -> Floats:
    sizes, units = as_written(table, column)
    sound = (sizes >= 0) & (sizes <= limits.LARGEST) & (units == 0)
    table.refuse(~sound, column, "is not a size, from 0 up")
    return sizes


def outputs_in(table: Table, column: Column) -> Floats:
    outputs, units = as_written(table, column)
    sound = (outputs >= 1) & (outputs <= limits.TOKENS) & (units == 0)
    table.refuse(~sound, column, f"is not a number of tokens to make, from 1 to {limits.TOKENS:,}")
    return outputs


def ids_in(table: Table, column: Column) -> Indices:
    """A number for each row, which is the same for rows with one id."""
    numbers = {"": 0}
    texts = ("" if is_null(cell) else written(cell) for cell in table.cells(column))
    ids = np.fromiter((numbers.setdefault(text, len(numbers)) for text in texts), np.int64)
    table.refuse(ids == 0, column, "is no id")
    rounded = [isinstance(cell, float) and abs(cell) > 2**53 for cell in table.cells(column)]
    table.refuse(np.array(rounded), column, "has lost its last digits: export the ids as text")
    return ids


class Labels(NamedTuple):
    """A name for each row, as its number among the distinct `names`."""

    numbers: Indices
    names: tuple[str, ...]
    counts: Indices  # of each name's rows

    def of_rows(self, rows: Indices) -> "Labels":
        """Without the names that none of these rows has."""
        used, numbers, counts = np.unique(
            self.numbers[rows], return_inverse=True, return_counts=True
        )
        return Labels(numbers, tuple(self.names[number] for number in used), counts)


def labels_in(table: Table, column: Column) -> Labels:
    numbers = {"": 0}
    texts = map(written, table.cells(column))
    labels = np.fromiter((numbers.setdefault(text, len(numbers)) for text in texts), np.int64)
    table.refuse(labels == 0, column, "is no name")
    return Labels(labels, tuple(numbers), np.bincount(labels))


def each_row_repeated(place: str, counts: Floats) -> Indices:
    """The row of each customer."""
    if counts.sum() > limits.LOG_ROWS:
        raise TooLargeError(
            f"{place}: the counts add up to {counts.sum():,.0f}, and a log may stand for "
            f"{limits.LOG_ROWS:,} customers. Keep a part of it, or divide the counts by one factor."
        )
    if not counts.any():
        raise InputError(f"{place}: every count is 0. Is it the right column?")
    return np.repeat(np.arange(len(counts)), counts.astype(np.int64))


def may_count(column: Column) -> bool:
    """Whether it holds whole numbers that are no ids, times or numbers of the rows."""
    if column.kind != "number" or column.unit or column.holds("date", "stamp"):
        return False
    if any(column.says(meaning) for meaning in ("id", "length", "time", "date")):
        return False
    texts = [written(cell) for cell in column.sample]
    return all(map(str.isdecimal, texts)) and not numbers_rows(column)


def numbers_rows(column: Column) -> bool:
    opening = [str(cell).removesuffix(".0") for cell in column.sample[:2]]
    return opening in (["0", "1"], ["1", "2"]) and len(set(column.sample)) == len(column.sample)


def ask_about_counts(table: Table, named: list[Column], others: list[Column], sign: str) -> None:
    """The rows show this `sign` of a table of counts.

    Stop if a column is `named` like counts. One of the `others`, which only might be, is a doubt.
    """
    if table.options.count_column is not None or not (named or others):
        return
    question = (
        f"{sign}, so a row may stand for many. Name the column of counts with "
        f"{option('count_column')}: {table.listing(named or others)}. If each row is one, set "
        f"{option('count_column', 'none')}."
    )
    if named:
        raise InputError(f"{table.place}: {question}")
    table.doubts.append(question[0].upper() + question[1:])


def ask_about_intervals(table: Table, used: list[Column], gaps: Floats, dated: bool) -> None:
    """Arrivals at equal steps may be the intervals of a table of counts."""
    usual = np.median(gaps) if len(gaps) >= 3 else 0
    if not usual or np.isclose(gaps, usual).mean() <= 0.6:
        return
    numbers = [column for column in table.columns if column.kind == "number" and column not in used]
    named = [number for number in numbers if number.says("arrivals")]
    others = [number for number in numbers if dated and may_count(number)]
    ask_about_counts(table, named, others, "the rows come at equal steps of time")
