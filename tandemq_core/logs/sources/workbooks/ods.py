"""The worksheets of an ods file. A cell holds both its value and the text that it shows."""

import datetime as dt
import re
import zipfile
from decimal import Decimal
from xml.etree.ElementTree import Element, iterparse

from tandemq_core.logs.cells import as_cell
from tandemq_core.logs.sources.sheet import (
    UNCALCULATED,
    Markup,
    check_length,
    check_size,
    check_width,
)
from tandemq_core.logs.sources.workbooks.worksheet import (
    EPOCHS,
    LONGEST,
    Formulas,
    Merge,
    Time,
    Value,
    Worksheet,
)
from tandemq_core.support import limits

_OPEN_DOCUMENT = "{{urn:oasis:names:tc:opendocument:xmlns:{}:1.0}}"
_TABLE, _OFFICE, _STYLE, _TEXT = map(_OPEN_DOCUMENT.format, ("table", "office", "style", "text"))
_BLANKS = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_ERROR = re.compile(r"#[^\W\d]|Err:")  # as #DIV/0! is, and not the ### of a narrow column
_DURATION = re.compile(
    r"(?P<sign>-?)P(?:0+Y)?(?:0+M)?(?:(?P<days>\d+)D)?"
    r"(?:T(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?(?:(?P<seconds>\d+\.?\d*)S)?)?"
)


def read(archive: zipfile.ZipFile, place: str) -> tuple[list[Worksheet], dt.datetime]:
    """The worksheets, and the workbook's epoch.

    Rows and cells may say that they repeat, so the limits apply to what they expand to.
    """
    worksheets: list[Worksheet] = []
    hidden_styles = set()
    epoch = EPOCHS[0]
    size = 0
    table = _Table(place)
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_STYLE}style":
            if any(part.get(f"{_TABLE}display") == "false" for part in element):
                hidden_styles.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}null-date":
            epoch = dt.datetime.fromisoformat(element.get(f"{_TABLE}date-value", "1899-12-30"))
        elif element.tag == f"{_TABLE}table-column":
            table.add_column(element)
        elif element.tag == f"{_TABLE}table-row":
            size += table.add_row(element, epoch)
            check_size(size, place)
            element.clear()
        elif element.tag == f"{_TABLE}table":
            name = element.get(f"{_TABLE}name", str(len(worksheets) + 1))
            hidden = element.get(f"{_TABLE}style-name") in hidden_styles
            worksheets.append(table.finished(name, hidden))
            table = _Table(place)
    return worksheets, epoch


class _Table:
    """A worksheet while its columns and rows come in."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.rows: list[tuple[int, list[Value]]] = []
        self.merges: list[Merge] = []
        self.markup = Markup()
        self.formulas = Formulas()
        self.width = 0
        self.line = 1

    def add_column(self, element: Element) -> None:
        end = min(self.width + _repeats(element, "columns"), limits.LOG_COLUMNS)
        if _is_hidden(element):
            self.markup.hidden_columns.update(range(self.width, end))
        self.width = end

    def add_row(self, element: Element, epoch: dt.datetime) -> int:
        """Add the row as often as it repeats, and return the number of cells that this makes."""
        lines = range(self.line, self.line + _repeats(element, "rows"))
        if values := self._values(element, epoch):
            check_length(len(self.rows) + len(lines) - 1, self.place)
            self.rows += [(line, values) for line in lines]
            if _is_hidden(element):
                self.markup.hidden_lines.update(lines)
        self.line = lines.stop
        return len(lines) * len(values)

    def finished(self, name: str, hidden: bool) -> Worksheet:
        self.markup.uncalculated.update(self.formulas.empty)
        self.markup.zero_formulas.update(self.formulas.only_zeros())
        return Worksheet(name, hidden, self.rows.__iter__, self.merges, self.markup)

    def _values(self, row: Element, epoch: dt.datetime) -> list[Value]:
        values: list[Value] = []
        at = 0
        for cell in row:
            repeats = _repeats(cell, "columns")
            if (value := _value(cell, epoch)) != "":
                check_width(at + repeats, self.place)
                values += [""] * (at - len(values))
                values += [value] * repeats
                if height := cell.get(f"{_TABLE}number-rows-spanned"):
                    self.merges.append(Merge(self.line, self.line + int(height) - 1, at))
                if cell.get(f"{_TABLE}formula"):
                    result = None if value == UNCALCULATED else value
                    for column in range(at, at + repeats):
                        self.formulas.add(column, self.line, result)
            at += repeats
        return values


def _repeats(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}-repeated", 1))


def _is_hidden(element: Element) -> bool:
    return element.get(f"{_TABLE}visibility") in ("collapse", "filter")


def _value(cell: Element, epoch: dt.datetime) -> Value:
    paragraphs = cell.findall(f"{_TEXT}p")
    text = "\n".join(map(_text, paragraphs))
    if _ERROR.match(text):
        return as_cell(text)
    if length := cell.get(f"{_OFFICE}time-value"):
        return _time(length, text, epoch)
    if date := cell.get(f"{_OFFICE}date-value"):
        return _date(date, text, epoch)
    number = cell.get(f"{_OFFICE}value")
    word = cell.get(f"{_OFFICE}boolean-value") or cell.get(f"{_OFFICE}string-value")
    if cell.get(f"{_TABLE}formula") and not (paragraphs or word) and number in (None, "", "0"):
        return UNCALCULATED
    return as_cell(Decimal(number) if number else word or text)


def _text(element: Element) -> str:
    """A paragraph's text. Line breaks, tabs and runs of spaces are elements within it."""
    parts = [_BLANKS.get(element.tag, element.text or "")]
    for child in element:
        if child.tag != f"{_OFFICE}annotation":
            parts.append(_text(child))
        parts.append(child.tail or "")
    return "".join(parts)


def _time(written: str, text: str, epoch: dt.datetime) -> Value:
    """A cell that is shown as a time. Its value is an ISO 8601 duration, such as PT03H25M00S."""
    if not (found := _DURATION.fullmatch(written)):
        return written
    parts = found.groupdict("0")
    sign = -1 if parts.pop("sign") else 1
    length = sign * dt.timedelta(**{unit: float(count) for unit, count in parts.items()})
    hours, minutes = divmod(length // dt.timedelta(minutes=1), 60)
    if length >= LONGEST and not text.startswith(str(hours)):  # a timestamp, with its date hidden
        return as_cell(epoch + length)
    shown = re.fullmatch(r"(\d+):(\d\d)", text)
    as_h_mm = shown and int(shown[1]) in (hours, hours % 24) and int(shown[2]) == minutes
    return Time(length, bool(as_h_mm and (hours % 24 or minutes)))  # 00:00 may as well be mm:ss


def _date(written: str, text: str, epoch: dt.datetime) -> Value:
    """A cell that is shown as a date. Near the epoch and without its year, it is a length."""
    try:
        moment = dt.datetime.fromisoformat(written)
    except ValueError:
        return written
    is_length = not moment.tzinfo and abs(moment - epoch) < LONGEST and written[:4] not in text
    return Time(moment - epoch, shown_as_h_mm=False) if is_length else written
