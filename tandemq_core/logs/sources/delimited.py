"""Text with a row on each line: CSV and its kin, columns set apart by blanks, or one column."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

from tandemq_core.logs.cells import kind_of, tidy
from tandemq_core.logs.options import LogOptions
from tandemq_core.logs.sources.sheet import SAMPLE, Row, Sheet, check_width, lines_of
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option


def sheet(text: str, place: str, options: LogOptions) -> Sheet:
    delimiter = _delimiter(text, place, options)
    rows = partial(_rows, text, delimiter, place)
    return Sheet(place, rows, ("encoding", "delimiter"), delimiter=delimiter)


def _rows(text: str, delimiter: str, place: str) -> Iterator[Row]:
    if delimiter in ("", " "):
        for line, whole in enumerate(lines_of(text), start=1):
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
    for line in lines_of(text):
        if len(line) > limits.LOG_COLUMNS:
            check_width(line.count(delimiter) + 1, place)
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
    filled = (line[:10_000].strip("\n ") for line in lines_of(text) if line.strip())
    lines = list(islice(filled, SAMPLE))
    if _is_one_column(lines, place, options):
        return ""
    agreeing = {mark: _agreeing(_widths(lines, mark)) for mark in "\t;|,"}
    best = max(agreeing, key=lambda mark: agreeing[mark])
    if agreeing[best] > len(lines) / 3:
        return best
    dated = sum(kind_of(line.split()[0]) == "date" for line in lines) > len(lines) / 2
    if dated and len(lines[0].split()) == 1:  # one name, so what follows a date belongs to it
        return ""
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
