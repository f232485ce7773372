"""A Parquet file, with each of Arrow's types as the value that was written."""

import base64
import io
from collections.abc import Iterable, Iterator
from typing import Any

from tandemq_core.logs.cells import as_cell
from tandemq_core.logs.sources.sheet import Row, Sheet, check_length, check_size, widened
from tandemq_core.support.errors import InputError, TandemqError

_ROWS_AT_ONCE = 1000
_INFINITY = 2**63 - 1  # as databases write a time that never comes


def sheet(data: bytes, place: str) -> Sheet:
    """A row for each of the file's. A field of a struct is named `outer.inner`."""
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
            # In nanoseconds, a time after 2262 would wrap round to another century.
            file = ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us")
            about = file.metadata
            check_length(about.num_rows, place)
            groups = map(about.row_group, range(about.num_row_groups))
            check_size(sum(group.total_byte_size for group in groups), place)
            schema = _written_schema(file)
            line = size = 0
            for batch in file.iter_batches(_ROWS_AT_ONCE):
                size += batch.nbytes  # a dictionary can expand past the stated size
                check_size(size, place)
                columns = list(_flattened(schema, batch.columns, ""))
                header[:] = [name for name, _ in columns]
                for values in zip(*(own for _, own in columns), strict=True):
                    line += 1
                    yield line, [as_cell(value) for value in values]
        except TandemqError:
            raise
        except Exception:  # Arrow's, Thrift's or a codec's
            raise InputError(f"{place} is not a whole Parquet file. Write it again.") from None

    return Sheet(place, rows, header=header)


def _written_schema(file: Any) -> Any:
    """The schema that the writer stored, if it did. Only that has the zone of an INT96 time."""
    import pyarrow as pa

    if stored := (file.metadata.metadata or {}).get(b"ARROW:schema"):
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
        if schema.names == file.schema_arrow.names:
            return schema
    return file.schema_arrow


def _flattened(
    fields: Iterable[Any], arrays: Iterable[Any], prefix: str
) -> Iterator[tuple[str, Iterable[Any]]]:
    """Each column's name and values."""
    from pyarrow import timestamp, types

    for field, array in zip(fields, arrays, strict=True):
        name = prefix + field.name
        if types.is_struct(array.type):
            yield from _flattened(field.type, array.flatten(), f"{name}.")
        elif types.is_float32(array.type) or types.is_float16(array.type):
            yield name, widened(array.to_numpy(zero_copy_only=False))
        elif types.is_timestamp(array.type) and (zone := getattr(field.type, "tz", None)):
            yield name, map(_time, array.cast(timestamp(array.type.unit, zone)))
        elif types.is_timestamp(array.type) or types.is_date(array.type):
            yield name, map(_time, array)
        else:
            yield name, map(_value, array)


def _time(scalar: Any) -> Any:
    """A date or a timestamp. One beyond the calendar becomes its first or its last day."""
    if not scalar.is_valid:
        return None
    try:
        if abs(scalar.value) < _INFINITY:
            return scalar.as_py()
    except OverflowError:
        pass
    return "9999-12-31" if scalar.value > 0 else "0001-01-01"


def _value(scalar: Any) -> Any:
    """A value that Python cannot hold is a bad cell, and leaves the other columns readable."""
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):
        return "#VALUE!"
