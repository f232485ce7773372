"""Formats that name their columns themselves: JSON Lines, Parquet, and data in memory."""

import io
import json
from collections.abc import Iterator
from typing import Any

from tandemq_core.logs.cells import Cell, as_cell
from tandemq_core.logs.sources.sheet import (
    Row,
    Sheet,
    check_length,
    check_size,
    check_width,
    lines_of,
)
from tandemq_core.support.errors import InputError, TandemqError


def json_lines(text: str, place: str) -> Sheet:
    """An object a line, or one array of objects. A nested key is named `outer.inner`."""
    places: dict[str, int] = {}
    header: list[str] = []
    broken: dict[int, str] = {}

    def fill(cells: list[Cell], record: dict[str, Any], prefix: str) -> None:
        for key, value in record.items():
            if type(value) is dict and len(prefix) < 200:
                fill(cells, value, f"{prefix}{key}.")
                continue
            at = places.setdefault(prefix + key, len(places))
            if at == len(header):
                check_width(at + 1, place)
                header.append(prefix + key)
                cells.append("")
            cells[at] = as_cell(value)

    def rows() -> Iterator[Row]:
        for line, record in _json_records(text, place):
            cells: list[Cell] = [""] * len(header)
            if isinstance(record, dict):
                fill(cells, record, "")
            else:
                broken[line] = "is not a JSON object"
            yield line, cells

    return Sheet(place, rows, ("encoding",), header=header, broken=broken)


def _json_records(text: str, place: str) -> Iterator[tuple[int, Any]]:
    if text[:1000].lstrip().startswith("["):
        try:
            yield from enumerate(json.loads(text), start=1)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place} is not valid JSON: {error}.") from None
        return
    for line, written in enumerate(lines_of(text), start=1):
        try:
            yield line, json.loads(written) if written.strip() else {}
        except (ValueError, RecursionError):
            yield line, None


def parquet(data: bytes, place: str) -> Sheet:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            f"{place} is a Parquet file, which needs pyarrow. Install tandemq's extra `parquet`, "
            "or run `pip install pyarrow`."
        ) from None
    header: list[str] = []

    def rows() -> Iterator[Row]:
        try:
            file = ParquetFile(io.BytesIO(data))
            about = file.metadata
            check_length(about.num_rows, place)
            groups = map(about.row_group, range(about.num_row_groups))
            check_size(sum(group.total_byte_size for group in groups), place)
            header[:] = file.schema_arrow.names
            line = size = 0
            for batch in file.iter_batches(1000):  # a dictionary can expand past the stated size
                size += batch.nbytes
                check_size(size, place)
                for values in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                    line += 1
                    yield line, [as_cell(value) for value in values]
        except TandemqError:
            raise
        except Exception:  # Arrow's, Thrift's or a codec's
            raise InputError(f"{place} is not a whole Parquet file. Write it again.") from None

    return Sheet(place, rows, header=header)


def frame(source: Any) -> Sheet:
    import pandas as pd

    try:
        table = pd.DataFrame(source)
    except (ValueError, TypeError):
        raise InputError(
            f"A log must be a path, an array, a Series or a DataFrame, not {source!r:.60}."
        ) from None
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    tallied = list(table.columns) == ["count"] and not isinstance(table.index, pd.RangeIndex)
    if tallied or isinstance(table.index, pd.DatetimeIndex):  # value_counts() has values there
        table = table.reset_index(allow_duplicates=True)
    header = ["" if isinstance(name, int) else str(name) for name in table.columns]

    def rows() -> Iterator[Row]:
        for line, values in enumerate(table.itertuples(index=False, name=None), start=1):
            yield line, [as_cell(value) for value in values]

    return Sheet("the data", rows, header=header)
