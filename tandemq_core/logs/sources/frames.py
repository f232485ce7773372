"""Data in memory: a DataFrame, or anything that makes one."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tandemq_core.logs.cells import as_cell
from tandemq_core.logs.sources.sheet import LONGEST_PREFIX, Row, Sheet, check_width, widened
from tandemq_core.support.errors import InputError


def sheet(source: Any) -> Sheet:
    """A row for each of the frame's. An index of times or of counted values is a column too."""
    import pandas as pd

    try:
        table = pd.DataFrame(source.to_pandas() if hasattr(source, "to_pandas") else source)
    except (ValueError, TypeError):
        raise InputError(
            f"A log must be a path, an array, a Series or a DataFrame, not {source!r:.60}."
        ) from None
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    tallied = list(table.columns) == ["count"] and not isinstance(table.index, pd.RangeIndex)
    if tallied or isinstance(table.index, pd.DatetimeIndex):  # value_counts() has values there
        table = table.reset_index(allow_duplicates=True)
    columns = list(_flattened(table, ""))

    def rows() -> Iterator[Row]:
        for line, values in enumerate(zip(*(own for _, own in columns), strict=True), start=1):
            yield line, [as_cell(value) for value in values]

    return Sheet("the data", rows, header=[name for name, _ in columns])


def _flattened(table: Any, prefix: str) -> Iterator[tuple[str, Iterable[Any]]]:
    """Each column's name and values. A column of dicts gives one for each key: `outer.inner`."""
    import pandas as pd

    for label, column in table.items():
        name = prefix + ("" if isinstance(label, int) else str(label))
        filled = column.dropna()
        first = np.asarray(filled.iloc[:1])
        if first.dtype in (np.float16, np.float32):
            yield name, widened(column.astype(first.dtype).to_numpy())
        elif _holds_dicts(filled) and len(name) < LONGEST_PREFIX:
            records = [value if isinstance(value, dict) else {} for value in column]
            check_width(len(set().union(*records)), "the data")
            yield from _flattened(pd.DataFrame(records, dtype=object), f"{name}." if name else "")
        else:
            yield name, column


def _holds_dicts(filled: Any) -> bool:
    return len(filled) > 0 and all(isinstance(value, dict) for value in filled)
