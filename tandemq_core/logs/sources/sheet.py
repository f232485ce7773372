"""What every format is turned into."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tandemq_core.logs.cells import Cell
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError, TooLargeError

Row = tuple[int, Sequence[Cell]]
SAMPLE = 300  # rows that decide the layout
LONGEST_PREFIX = 200  # characters in `outer.`, past which nested keys are not followed
UNCALCULATED = "#UNCALCULATED!"  # the cell of a formula that has no result yet
RECALCULATE = (
    "Open the file in a spreadsheet program, recalculate it (in LibreOffice, with Ctrl+Shift+F9), "
    "and save it again."
)


@dataclass(frozen=True)
class Markup:
    """What a workbook says about its cells, beyond their values. Columns count from 0."""

    hidden_lines: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    uncalculated: set[int] = field(default_factory=set)  # columns with such a formula
    # By column, the lines of its formulas, if every one of them gives 0.
    zero_formulas: dict[int, set[int]] = field(default_factory=dict)
    # By column, the lines that are shown as h:mm but have seconds; whole once rows are read.
    hiding_seconds: dict[int, list[int]] = field(default_factory=dict)


@dataclass(frozen=True)
class Sheet:
    file: str  # as it was given
    rows: Callable[[], Iterator[Row]]  # from the top, each time that it is called
    takes: tuple[str, ...] = ()  # which of sheet, encoding and delimiter apply to this format
    name: str = ""
    hidden: bool = False
    delimiter: str = ""
    header: list[str] | None = None  # where the format names its columns; whole once rows are read
    serial_of_1970: int = 25569  # in the workbook's own count of days
    notes: list[str] = field(default_factory=list)
    broken: dict[int, str] = field(default_factory=dict)  # lines that are no row, and why
    markup: Markup = field(default_factory=Markup)

    @property
    def place(self) -> str:
        """The file, and the sheet if it is one of a workbook."""
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file


def lines_of(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r".*\n|.+", text))


def widened(values: NDArray[np.floating]) -> Floats:
    """Floats of 16 or 32 bits by their shortest digits, so that 0.2 is not 0.200000003."""
    return values.astype(str).astype(float)


def uncalculated_error(place: str, where: str) -> InputError:
    return InputError(
        f"{place}: {where} has formulas that were never calculated, so the file lacks their "
        f"values. {RECALCULATE}"
    )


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
