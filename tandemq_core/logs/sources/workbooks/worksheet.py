"""What the three formats of a workbook have in common: worksheets, and times as counts of days."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from tandemq_core.logs.cells import Cell, as_cell
from tandemq_core.logs.sources.sheet import Markup

EPOCHS = dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)
LONGEST = dt.timedelta(days=366)  # a "date" this near to the epoch is a length of time
ELAPSED = re.compile(r"(?i)\[[hms]+\]")  # in a format that counts on past a day, as [h]:mm does
_NO_TIME = dt.datetime(1900, 1, 1)  # as SQL Server fills an empty timestamp


class Time(NamedTuple):
    """A length of time, or a time of day."""

    length: dt.timedelta
    shown_as_h_mm: bool


Value = Cell | Time


class Merge(NamedTuple):
    """Cells that are merged down a column. Lines count from 1, and columns from 0."""

    first_line: int
    last_line: int
    column: int


class Worksheet(NamedTuple):
    name: str
    hidden: bool
    rows: Callable[[], Iterator[tuple[int, Sequence[Value]]]]
    merges: list[Merge]
    markup: Markup


class Formulas:
    """The lines of a worksheet's formulas by column, sorted by the result that is stored.

    A program that writes formulas but cannot calculate them stores no result, or 0.
    """

    def __init__(self) -> None:
        self.empty: dict[int, set[int]] = defaultdict(set)
        self._zero: dict[int, set[int]] = defaultdict(set)
        self._calculated: set[int] = set()

    def add(self, column: int, line: int, result: Value | None) -> None:
        if result is None:
            self.empty[column].add(line)
        elif result in (0, "0", "0.0") or (isinstance(result, Time) and not result.length):
            self._zero[column].add(line)
        else:
            self._calculated.add(column)

    def only_zeros(self) -> dict[int, set[int]]:
        """The lines of the formulas that give 0, in the columns where none gives anything else."""
        return {at: lines for at, lines in self._zero.items() if at not in self._calculated}


def from_serial(days: float, epoch: dt.datetime, number_format: str) -> Value:
    """The date or the time that a number stands for, given a format of that kind."""
    length = dt.timedelta(milliseconds=round(days * 86_400_000))
    codes = number_format.lower()
    if days == 1 and "y" in codes and epoch == EPOCHS[0]:
        return as_cell(_NO_TIME)
    if length < LONGEST or ELAPSED.search(codes):
        return Time(length, bool(re.search(r"h\W*m", codes)) and "s" not in codes)
    return as_cell(epoch + length)


def clock_text(time: Time) -> Cell:
    """The time as h:mm:ss, or as h:mm where it may have been typed so.

    A spreadsheet stores a typed 3:25 as hours and minutes, whatever was meant by it. Written
    without seconds, it is asked about as it would be in a text file.
    """
    if time.length < dt.timedelta():
        return as_cell(time.length)
    minutes, seconds = divmod(time.length.total_seconds(), 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
    if time.shown_as_h_mm and not seconds:
        return clock
    return f"{clock}:{seconds:09.6f}".removesuffix(".000000")
