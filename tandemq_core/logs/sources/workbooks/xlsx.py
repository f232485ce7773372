"""The worksheets of an xlsx file.

openpyxl gives the values. It tells which cells are merged, hidden or formulas only if it holds
every cell in memory, so that is read from the XML.
"""

import datetime as dt
import io
import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from tandemq_core.logs.cells import as_cell
from tandemq_core.logs.sources.sheet import UNCALCULATED, Markup
from tandemq_core.logs.sources.workbooks.worksheet import (
    LONGEST,
    Formulas,
    Merge,
    Value,
    Worksheet,
    from_serial,
)
from tandemq_core.support import limits

_WORTH_SCANNING = re.compile(rb"""mergeCell|hidden=["'][1t]|ht=["']0["']|[<:]f[ />]""")
_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'][1t]|calcOnSave=["'][0f]""")


def read(data: bytes) -> tuple[list[Worksheet], dt.datetime]:
    """The worksheets, and the workbook's epoch."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils.datetime import to_excel

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which we skip
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
        reader.read()
    epoch = reader.wb.epoch
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    settings = reader.archive.read(reader.parser.workbook_part_name)
    awaits_calculation = bool(_AWAITS_CALCULATION.search(settings))

    def value_of(cell: Any) -> Value:
        value = cell.value
        is_near_epoch = isinstance(value, dt.datetime) and value - epoch < LONGEST
        if is_near_epoch or isinstance(value, dt.time | dt.timedelta):
            return from_serial(to_excel(value, epoch), epoch, cell.number_format)
        return as_cell(value)

    def rows(sheet: Any, uncalculated: dict[int, set[int]]) -> Iterator[tuple[int, list[Value]]]:
        sheet.reset_dimensions()  # some programs declare too few rows
        for line, cells in enumerate(sheet.iter_rows(), start=1):
            values = [value_of(cell) for cell in cells]
            for at, lines in uncalculated.items():
                if line in lines:
                    values[at] = UNCALCULATED
            yield line, values

    def worksheet(sheet: Any) -> Worksheet:
        merges, markup, formulas = _scan(reader.archive.read(parts[sheet.title]))
        uncalculated = formulas.empty
        if awaits_calculation:  # then 0 is what stands for no result
            for at, lines in formulas.only_zeros().items():
                uncalculated[at] |= lines
        else:
            markup.zero_formulas.update(formulas.only_zeros())
        markup.uncalculated.update(uncalculated)
        hidden = sheet.sheet_state != "visible"
        return Worksheet(sheet.title, hidden, partial(rows, sheet, uncalculated), merges, markup)

    return [worksheet(sheet) for sheet in reader.wb.worksheets], epoch


def _scan(xml: bytes) -> tuple[list[Merge], Markup, Formulas]:
    """A worksheet's merged cells, its hidden rows and columns, and each column's formulas."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    merges: list[Merge] = []
    markup = Markup()
    formulas = Formulas()
    if not _WORTH_SCANNING.search(xml):
        return merges, markup, formulas
    line = 0
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            line = int(float(element.get("r", line + 1)))
            if _is_hidden(element):
                markup.hidden_lines.add(line)
            column = 0
            for cell in element:
                address = cell.get("r")
                column = coordinate_to_tuple(address)[1] if address else column + 1
                if cell.find("{*}f") is not None:
                    formulas.add(column - 1, line, _result(cell))
            element.clear()
        elif tag == "col" and _is_hidden(element):
            last = min(int(element.attrib["max"]), limits.LOG_COLUMNS)
            markup.hidden_columns.update(range(max(int(element.attrib["min"]) - 1, 0), last))
        elif tag == "mergeCell":
            left, top, _, bottom = range_boundaries(element.attrib["ref"])
            if left and top:
                merges.append(Merge(top, bottom, left - 1))
    return merges, markup, formulas


def _result(cell: Element) -> str | None:
    """A formula's stored result, or None if there is none. A text may be empty."""
    is_text = cell.get("t") in ("str", "inlineStr")
    return cell.findtext("{*}v") or ("" if is_text else None)


def _is_hidden(element: Element) -> bool:
    return element.get("hidden") in ("1", "true") or element.get("ht") == "0"
