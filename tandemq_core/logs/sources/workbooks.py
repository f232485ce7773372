"""The sheets of xlsx, xls and ods files, with their cells as a reader of the sheet sees them.

That takes each cell's number format, the merged cells and the workbook's epoch. No one library
gives these for all three formats.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from tandemq_core.logs.cells import Cell, amount, as_cell
from tandemq_core.logs.sources.sheet import Row, Sheet, check_length, check_size, check_width
from tandemq_core.support.errors import InputError, TandemqError

SIGNATURES = _ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNIX = dt.datetime(1970, 1, 1)
_EPOCHS = dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)
_LONGEST_DAYS = 366  # a "date" this near to the epoch is a length of time, such as 26:24:00


class Merge(NamedTuple):
    """Cells that are merged down a column. Lines count from 1, and columns from 0."""

    first_line: int
    last_line: int
    column: int


class Page(NamedTuple):
    name: str
    hidden: bool
    rows: Callable[[], Iterator[Row]]
    merges: Callable[[], Iterable[Merge]]


def sheets(data: bytes, place: str) -> list[Sheet]:
    with _explained(place):
        if data.startswith(_OLE):
            pages, epoch = _xls(data)
        elif "mimetype" in (archive := zipfile.ZipFile(io.BytesIO(data))).namelist():
            pages, epoch = _ods(archive, place)
        else:
            pages, epoch = _xlsx(data)
    found = []
    for page in pages:
        notes: list[str] = []
        found.append(
            Sheet(
                f"{place}, sheet {page.name!r}",
                partial(_merged_rows, page, place, notes),
                ("sheet",),
                page.name,
                page.hidden,
                serial_of_1970=(_UNIX - epoch).days,
                notes=notes,
            )
        )
    return found


@contextmanager
def _explained(place: str) -> Iterator[None]:
    try:
        yield
    except TandemqError:
        raise
    except Exception:  # a damaged workbook fails in any of zip's, XML's and its reader's ways
        raise InputError(
            f"{place} is not a whole workbook, or is locked. Save it again as xlsx or CSV."
        ) from None


def _merged_rows(page: Page, place: str, notes: list[str]) -> Iterator[Row]:
    """A cell that is merged over several rows stands in each."""
    with _explained(place):
        starting = defaultdict(list)
        for merge in page.merges():
            if merge.last_line > merge.first_line:
                starting[merge.first_line].append(merge)
                notes[:] = ["A cell that is merged over several rows was read in each of them."]
        running: list[tuple[Merge, Cell]] = []
        for line, own in page.rows():
            cells = list(own)
            running = [(merge, cell) for merge, cell in running if merge.last_line >= line]
            if any(cell != "" for cell in cells):
                for merge, cell in running:
                    cells += [""] * (merge.column + 1 - len(cells))
                    cells[merge.column] = cell
            running += [
                (one, cells[one.column])
                for one in starting.get(line, ())
                if one.column < len(cells)
            ]
            yield line, cells


def _as_shown(value: Any, shows_seconds: bool) -> Cell:
    """A spreadsheet stores a typed 3:25 as hours and minutes, whatever was meant by it."""
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if not isinstance(value, dt.timedelta) or value < dt.timedelta():
        return as_cell(value)
    minutes, seconds = divmod(value.total_seconds(), 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
    return f"{clock}:{seconds:09.6f}".removesuffix(".000000") if seconds or shows_seconds else clock


def _serial(days: float, epoch: dt.datetime, number_format: str) -> Cell:
    """A number that its format shows as a date or a time."""
    length = dt.timedelta(milliseconds=round(days * 86_400_000))
    is_length = days < _LONGEST_DAYS or re.search(r"(?i)\[[hms]+\]", number_format)
    return _as_shown(length if is_length else epoch + length, "s" in number_format.lower())


def _xlsx(data: bytes) -> tuple[list[Page], dt.datetime]:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils.cell import range_boundaries
    from openpyxl.utils.datetime import to_excel

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which we skip
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
        reader.read()
    epoch = reader.wb.epoch
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}

    def shown(cell: Any) -> Cell:
        value = cell.value
        if isinstance(value, dt.datetime) and (value - epoch).days < _LONGEST_DAYS:
            return _serial(to_excel(value, epoch), epoch, cell.number_format)
        if isinstance(value, dt.time | dt.timedelta):
            return _as_shown(value, "s" in cell.number_format.lower())
        return as_cell(value)

    def rows(page: Any) -> Iterator[Row]:
        page.reset_dimensions()  # some programs declare too few rows
        for line, cells in enumerate(page.iter_rows(), start=1):
            yield line, [shown(cell) for cell in cells]

    def merges(page: Any) -> Iterator[Merge]:
        # openpyxl tells them only if it holds every cell in memory.
        part = reader.archive.read(parts[page.title])
        for found in re.finditer(rb"mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)", part):
            left, top, _, bottom = range_boundaries(found[1].decode())
            yield Merge(top, bottom, left - 1)

    return [
        Page(page.title, page.sheet_state != "visible", partial(rows, page), partial(merges, page))
        for page in reader.wb.worksheets
    ], epoch


def _xls(data: bytes) -> tuple[list[Page], dt.datetime]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    epoch = _EPOCHS[book.datemode]

    def shown(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _serial(cell.value, epoch, number_format)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
        return as_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(page: Any) -> Iterator[Row]:
        for line, cells in enumerate(page.get_rows(), start=1):
            yield line, [shown(cell) for cell in cells]

    def merges(page: Any) -> Iterator[Merge]:
        return (Merge(top + 1, bottom, left) for top, bottom, left, _ in page.merged_cells)

    return [
        Page(page.name, bool(page.visibility), partial(rows, page), partial(merges, page))
        for page in book.sheets()
    ], epoch


_OPEN_DOCUMENT = "{{urn:oasis:names:tc:opendocument:xmlns:{}:1.0}}"
_TABLE, _OFFICE, _STYLE, _TEXT = map(_OPEN_DOCUMENT.format, ("table", "office", "style", "text"))


def _ods(archive: zipfile.ZipFile, place: str) -> tuple[list[Page], dt.datetime]:
    """Rows and cells may say that they repeat, so the limits apply to what they expand to."""
    pages: list[Page] = []
    hidden_styles = set()
    epoch = _EPOCHS[0]
    size = 0
    rows: list[Row] = []
    merges: list[Merge] = []
    line = 1
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_STYLE}style":
            if any(part.get(f"{_TABLE}display") == "false" for part in element):
                hidden_styles.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}null-date":
            epoch = dt.datetime.fromisoformat(element.get(f"{_TABLE}date-value", "1899-12-30"))
        elif element.tag == f"{_TABLE}table-row":
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            if cells := _ods_row(element, line, merges, place):
                size += repeats * len(cells)
                check_length(len(rows) + repeats - 1, place)
                check_size(size, place)
                rows += [(at, cells) for at in range(line, line + repeats)]
            line += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            name = element.get(f"{_TABLE}name", str(len(pages) + 1))
            hidden = element.get(f"{_TABLE}style-name") in hidden_styles
            pages.append(Page(name, hidden, rows.__iter__, merges.copy))
            rows, merges, line = [], [], 1
    return pages, epoch


def _ods_row(row: Element, line: int, merges: list[Merge], place: str) -> list[Cell]:
    cells: list[Cell] = []
    at = 0
    for element in row:
        repeats = int(element.get(f"{_TABLE}number-columns-repeated", 1))
        if (cell := _ods_cell(element)) != "":
            check_width(at + repeats, place)
            cells += [""] * (at - len(cells))
            cells += [cell] * repeats
            if height := element.get(f"{_TABLE}number-rows-spanned"):
                merges.append(Merge(line, line + int(height) - 1, at))
        at += repeats
    return cells


def _ods_cell(element: Element) -> Cell:
    text = "\n".join("".join(part.itertext()) for part in element.findall(f"{_TEXT}p"))
    if number := element.get(f"{_OFFICE}value"):
        return text if text.startswith(("#", "Err:")) else float(number)
    if length := element.get(f"{_OFFICE}time-value"):
        seconds, unit = amount(length, ".", None)
        if unit is None:
            return text or length
        seconds *= {"day": 86400, "h": 3600, "min": 60}.get(unit, 1)
        return _as_shown(dt.timedelta(seconds=seconds), not re.fullmatch(r"\d+:\d\d", text))
    typed = element.get(f"{_OFFICE}date-value") or element.get(f"{_OFFICE}boolean-value")
    return as_cell(typed or text or element.get(f"{_OFFICE}string-value"))
