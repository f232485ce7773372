"""How rows count: one may stand for many customers, and several for one."""

import numpy as np

from tandemq_core.logs.cells import written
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


def ids_in(table: Table, column: Column) -> Indices:
    """A number for each row, which is the same for rows with one id."""
    numbers = {"": 0}
    texts = map(written, table.cells(column))
    ids = np.fromiter((numbers.setdefault(text, len(numbers)) for text in texts), np.int64)
    table.refuse(ids == 0, column, "is empty")
    return ids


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


def ask_about_counts(table: Table, candidates: list[Column], sign: str) -> None:
    """Stop if the rows show this `sign` of a table of counts, and a column could hold them."""
    if candidates and table.options.count_column is None:
        raise InputError(
            f"{table.place}: {sign}, so a row may stand for many. Name the column of counts with "
            f"{option('count_column')}: {table.listing(candidates)}. If each row is one, set "
            f"{option('count_column', 'none')}."
        )
