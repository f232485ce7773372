"""What every format is turned into."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from tandemq_core.logs.cells import Cell
from tandemq_core.support import limits
from tandemq_core.support.errors import TooLargeError

Row = tuple[int, Sequence[Cell]]
SAMPLE = 300  # rows that decide the layout


@dataclass(frozen=True)
class Sheet:
    place: str
    rows: Callable[[], Iterator[Row]]  # from the top, each time that it is called
    takes: tuple[str, ...] = ()  # which of sheet, encoding and delimiter apply to this format
    name: str = ""
    hidden: bool = False
    delimiter: str = ""
    header: list[str] | None = None  # where the format names its columns; whole once rows are read
    serial_of_1970: int = 25569  # in the workbook's own count of days
    notes: list[str] = field(default_factory=list)
    broken: dict[int, str] = field(default_factory=dict)  # lines that are no row, and why


def lines_of(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r".*\n|.+", text))


def check_length(rows: int, place: str) -> None:
    if rows > limits.LOG_ROWS:
        raise TooLargeError(
            f"{place} has more than {limits.LOG_ROWS:,} rows, the limit for a log. "
            "Keep a part of it."
        )


def check_width(columns: int, place: str) -> None:
    if columns > limits.LOG_COLUMNS:
        raise TooLargeError(
            f"{place} has more than {limits.LOG_COLUMNS:,} columns, the limit for a log. "
            "Put each observation in a row of its own."
        )


def check_size(size: int, place: str) -> None:
    if size > limits.LOG_BYTES:
        raise TooLargeError(
            f"{place} holds more than {limits.LOG_BYTES:,} bytes, unpacked, the limit for a log. "
            "Keep only the columns and the rows that you need."
        )
