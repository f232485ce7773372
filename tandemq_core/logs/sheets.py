"""The rows of a text file, a workbook or a DataFrame, each with its line number."""

import csv
import datetime as dt
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from tandemq_core.logs.cells import Cell, as_cell, kind_of, tidy
from tandemq_core.logs.options import LogOptions, option
from tandemq_core.logs.text import decode
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError

Row = tuple[int, Sequence[Cell]]
SAMPLE = 300  # rows that decide the layout


@dataclass(frozen=True)
class Sheet:
    place: str
    rows: Callable[[], Iterator[Row]]  # read anew each time, so that no unused column is held
    name: str = ""
    delimiter: str = ""
    header: tuple[str, ...] | None = None  # where the source itself names its columns


def open_sheets(source: Any, options: LogOptions) -> list[Sheet]:
    """The sheets of a workbook, or the only one of anything else."""
    if not isinstance(source, str | os.PathLike):
        return [_frame(source)]
    place = os.fspath(source)
    data = _contents(place)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, place)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{place} is an old or locked Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"\x1f\x8b"):
        raise InputError(f"{place} is compressed. Unpack it first.")
    text = decode(data, place, options.encoding)
    text = re.sub(r"(?m)^```\w*$", "", text) if "```" in text[:100] else text  # pasted from a chat
    check_length(text.count("\n") - 1, place)
    delimiter = _delimiter(text, place, options)
    return [Sheet(place, partial(_text_rows, text, delimiter, place), delimiter=delimiter)]


def _contents(place: str) -> bytes:
    try:
        with Path(place).open("rb") as file:
            _check_size(size := os.fstat(file.fileno()).st_size, place)
            blocks = []
            while block := file.read(max(size, 1 << 20)):  # a pipe tells no size beforehand
                blocks.append(block)
                _check_size(sum(map(len, blocks)), place)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{place} cannot be read: {reason}. Check the path.") from None
    return b"".join(blocks)


def _check_size(size: int, place: str) -> None:
    if size > limits.LOG_BYTES:
        raise TooLargeError(
            f"{place} holds more than {limits.LOG_BYTES:,} bytes, the limit for a log. "
            "Keep only the columns and the rows that you need."
        )


def check_length(rows: int, place: str) -> None:
    if rows > limits.LOG_ROWS:
        raise TooLargeError(
            f"{place} has more than {limits.LOG_ROWS:,} rows, the limit for a log. "
            "Keep a part of it."
        )


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r".*\n|.+", text))


def _text_rows(text: str, delimiter: str, place: str) -> Iterator[Row]:
    if delimiter in ("", " "):
        for line, whole in enumerate(_lines(text), start=1):
            cells = whole.split(maxsplit=limits.LOG_COLUMNS) if delimiter else [whole.strip()]
            yield line, [cell.strip('"') for cell in cells]
        return
    reader = csv.reader(
        _bounded(text, delimiter, place), delimiter=delimiter, skipinitialspace=True
    )
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, delimiter):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{place}: line {line} opens a quotation mark that is not closed, or has a cell of "
            "enormous length. Mend that line."
        ) from None


def _bounded(text: str, delimiter: str, place: str) -> Iterator[str]:
    for line in _lines(text):
        if len(line) > limits.LOG_COLUMNS and line.count(delimiter) >= limits.LOG_COLUMNS:
            raise TooLargeError(
                f"{place} has more than {limits.LOG_COLUMNS:,} columns, the limit for a log. "
                "Put each observation in a row of its own."
            )
        yield line


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds rows of the table, and not just a long remark."""
    inner = (line.split(delimiter) for cell in cells for line in cell.split("\n")[1:])
    return any(
        len(parts) >= max(len(cells), 2) and any(_is_value(part) for part in parts)
        for parts in inner
    )


def _is_value(text: str) -> bool:
    return kind_of(tidy(text).strip('"')) not in ("empty", "text")


def _delimiter(text: str, place: str, options: LogOptions) -> str:
    """The character between columns: a space for any blanks, and none for a single column."""
    if options.delimiter is not None:
        chosen = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter, options.delimiter)
        if len(chosen) != 1 or chosen in '"\r\n\0':
            raise InputError(f"{place}: {option('delimiter')} takes one character, tab or space.")
        return chosen
    if declared := re.match(r'"?sep=([,;|\t])', text):
        return declared[1]
    filled = (line[:10_000].strip("\n ") for line in _lines(text) if line.strip())
    lines = list(islice(filled, SAMPLE))
    if _is_one_column(lines, place, options):
        return ""
    agreeing = {mark: _agreeing(_widths(lines, mark)) for mark in "\t;|,"}
    best = max(agreeing, key=lambda mark: agreeing[mark])
    if agreeing[best] > len(lines) / 3:
        return best
    numbers = (sum(map(_is_value, line.split()[:50])) for line in lines)
    return " " if _agreeing(numbers) > len(lines) / 2 else best if agreeing[best] > 1 else ""


def _widths(lines: list[str], delimiter: str) -> Iterator[int]:
    return (re.sub(r'"[^"]*"', "", line).count(delimiter) + 1 for line in lines)


def _agreeing(widths: Iterable[int]) -> int:
    return max(Counter(width for width in widths if width > 1).values(), default=0)


def _is_one_column(lines: list[str], place: str, options: LogOptions) -> bool:
    """Whether whole lines are values, so that a comma in them is part of the value."""
    values = [line for line in lines if not re.search("[\t;|]", line) and _is_value(line)]
    if len(values) <= len(lines) / 2:
        return False
    first = lines.index(values[0])
    if not any("," in line for line in values) or options.decimal == ",":
        return not (first and "," in lines[first - 1] and all("," in line for line in values))
    if first:
        return next(_widths([lines[first - 1]], ",")) == 1
    tails = [found[1] for line in values if (found := re.search(r"(?<!\s),(\d+)$", line))]
    if len(tails) < len(values) or any(re.match(r"0\d", tail) for tail in tails):
        return True
    if options.column is not None or options.decimal:
        return False
    raise InputError(
        f"{place}: {values[0]!r} could be one value with a decimal comma, or two columns. "
        f"Settle it with {option('decimal', ',')} or {option('delimiter', ',')}."
    )


def _workbook(data: bytes, place: str) -> list[Sheet]:
    import openpyxl

    try:
        _check_size(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).filelist), place
        )
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which we skip
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except TooLargeError:
        raise
    except Exception:  # a damaged workbook fails in any of zip's, XML's and openpyxl's ways
        raise _damaged(place) from None
    return [
        Sheet(f"{place}, sheet {page.title!r}", partial(_page_rows, page, place), page.title)
        for page in book.worksheets
    ]


def _page_rows(page: Any, place: str) -> Iterator[Row]:
    try:
        page.reset_dimensions()  # some programs declare too few rows
        for line, cells in enumerate(page.iter_rows(), start=1):
            yield line, [_as_shown(cell) for cell in cells]
    except Exception:
        raise _damaged(place) from None


def _as_shown(cell: Any) -> Cell:
    """A spreadsheet stores a typed 3:25 as hours and minutes, whatever was meant by it."""
    value = cell.value
    if isinstance(value, dt.time | dt.timedelta) and "s" not in cell.number_format.lower():
        if isinstance(value, dt.time):
            value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
        minutes, seconds = divmod(value.total_seconds(), 60)
        if not seconds and minutes >= 0:
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
    return as_cell(cell.value)


def _damaged(place: str) -> InputError:
    return InputError(f"{place} is not a whole xlsx workbook. Save it again as xlsx or CSV.")


def _frame(source: Any) -> Sheet:
    import pandas as pd

    try:
        frame = pd.DataFrame(source)
    except (ValueError, TypeError):
        raise InputError(
            f"A log must be a path, an array, a Series or a DataFrame, not {source!r:.60}."
        ) from None
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    names = tuple("" if isinstance(name, int) else str(name) for name in frame.columns)

    def rows() -> Iterator[Row]:
        for line, values in enumerate(frame.itertuples(index=False, name=None), start=1):
            yield line, [as_cell(value) for value in values]

    return Sheet("the data", rows, header=names)
