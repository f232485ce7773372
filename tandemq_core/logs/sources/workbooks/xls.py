"""The worksheets of an xls file."""

import datetime as dt
import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

from tandemq_core.logs.cells import as_cell
from tandemq_core.logs.sources.sheet import Markup
from tandemq_core.logs.sources.workbooks.worksheet import (
    ELAPSED,
    EPOCHS,
    Formulas,
    Merge,
    Value,
    Worksheet,
    from_serial,
)

_FORMULA, _SHEET, _END = 0x0006, 0x0085, 0x000A  # the codes of records


def read(data: bytes) -> tuple[list[Worksheet], dt.datetime]:
    """The worksheets, and the workbook's epoch."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    epoch = EPOCHS[book.datemode]

    def value_of(cell: Any) -> Value:
        if cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            number_format = getattr(style, "format_str", None) or ""
            if cell.ctype == xlrd.XL_CELL_DATE or ELAPSED.search(number_format):  # xlrd misses [s]
                return from_serial(cell.value, epoch, number_format)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
        return as_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(sheet: Any) -> Iterator[tuple[int, list[Value]]]:
        for line, cells in enumerate(sheet.get_rows(), start=1):
            yield line, [value_of(cell) for cell in cells]

    def worksheet(sheet: Any, formula_cells: list[tuple[int, int]]) -> Worksheet:
        formulas = Formulas()
        for row, column in formula_cells:
            formulas.add(column, row + 1, value_of(sheet.cell(row, column)))
        merges = [Merge(top + 1, bottom, left) for top, bottom, left, _ in sheet.merged_cells]
        markup = Markup(
            hidden_lines={at + 1 for at, row in sheet.rowinfo_map.items() if row.hidden},
            hidden_columns={at for at, column in sheet.colinfo_map.items() if column.hidden},
            zero_formulas=formulas.only_zeros(),
        )
        return Worksheet(sheet.name, bool(sheet.visibility), partial(rows, sheet), merges, markup)

    found = _formula_cells(data)
    return [worksheet(sheet, next(found, [])) for sheet in book.sheets()], epoch


def _formula_cells(data: bytes) -> Iterator[list[tuple[int, int]]]:
    """For each worksheet, the row and column of its formulas, of which xlrd gives only results."""
    from xlrd.compdoc import CompDoc

    stream = CompDoc(data, logfile=io.StringIO()).get_named_stream("Workbook") or b""
    for code, content in _records(stream, 0):
        if code == _SHEET:
            start, _, kind = struct.unpack_from("<IBB", content)
            if kind == 0:  # the others are charts and macros
                records = _records(stream, start)
                yield [struct.unpack_from("<HH", body) for own, body in records if own == _FORMULA]


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The code and content of each record, up to the end of the part that begins at `start`."""
    while start + 4 <= len(stream):
        code, size = struct.unpack_from("<HH", stream, start)
        if code == _END:
            return
        yield code, stream[start + 4 : start + 4 + size]
        start += 4 + size
