"""A log's table. Every row is kept, refused by its line, or accounted for in a note."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice

import numpy as np

from tandemq_core.logs.cells import Cell, shown
from tandemq_core.logs.options import LogOptions, Name
from tandemq_core.logs.sources import RECALCULATE, UNCALCULATED, Sheet, uncalculated_error
from tandemq_core.logs.table.columns import BLOCK, Column, packed
from tandemq_core.logs.table.names import key, matching
from tandemq_core.support.arrays import Flags, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

_LISTED = 8


class Table:
    """`rows` are those that still count. Cells come, and flags go, in their order."""

    def __init__(
        self,
        sheet: Sheet,
        options: LogOptions,
        columns: Sequence[Column],
        lines: Indices,
        notes: list[str],
    ) -> None:
        self.sheet = sheet
        self.place, self.file = sheet.place, sheet.file
        self.options = options
        self.columns = columns
        self.lines = lines
        self.rows: Indices = np.arange(len(lines))
        self.notes = notes
        self.doubts: list[str] = []
        self.consulted = {*sheet.takes}  # the options that had a say
        self.true_times: set[Column] = set()  # in which 3:25 is known to be hours and minutes
        self._bad = np.zeros(len(lines), dtype=bool)
        self._faults: dict[int, str] = {}
        self._noun = "line" if "encoding" in sheet.takes else "row"

    def cells(self, column: Column) -> Iterator[Cell]:
        """The column's cells in the rows that still count."""
        if self.is_uncalculated(column):
            raise uncalculated_error(self.place, column.label)
        self._doubt_zero_formulas(column)
        return self._kept(column)

    def _doubt_zero_formulas(self, column: Column) -> None:
        """LibreOffice keeps the 0 that stands for no result, and drops the request to calculate."""
        lines = self.sheet.markup.zero_formulas.get(column.at)
        if lines and np.isin(self.lines[self.rows], list(lines)).any():
            doubt = f"All formulas in {column.label} give 0, as if never calculated. {RECALCULATE}"
            if doubt not in self.doubts:
                self.doubts.append(doubt)

    def is_uncalculated(self, column: Column) -> bool:
        """Whether a row that still counts has a formula without a result in this column."""
        return column.at in self.sheet.markup.uncalculated and UNCALCULATED in self._kept(column)

    def _kept(self, column: Column) -> Iterator[Cell]:
        if len(self.rows) == len(self.lines):
            return iter(column)
        kept = np.zeros(len(self.lines), dtype=np.uint8)
        kept[self.rows] = 1
        return compress(column, kept.tobytes())

    def keep(self, rows: Flags) -> None:
        self.rows = self.rows[rows]

    def joined(self, parts: Sequence[Column], cells: Iterable[Cell]) -> Column:
        """A column that is put together from several, as a date is from its year, month and day."""
        cells = iter(cells)
        blocks = [packed(block) for block in iter(lambda: list(islice(cells, BLOCK)), [])]
        name = " + ".join(part.name or f"column {part.at + 1}" for part in parts)
        return Column(parts[0].at, [name], blocks, len(parts[0].sample) + 1)

    def called(self, wanted: str) -> list[Column]:
        for titles in (slice(1), slice(None)):
            owners = [(title, column) for column in self.columns for title in column.titles[titles]]
            if found := matching([title for title, _ in owners], wanted):
                return list(dict.fromkeys(owners[at][1] for at in found))
        return []

    def find(self, wanted: Name) -> Column:
        """The column with this name, or at this place."""
        found = self.called(wanted) if isinstance(wanted, str) else []
        if len(found) > 1:
            raise InputError(
                f"{self.place}: {len(found)} columns are called {wanted!r}. Give the place "
                f"of one instead: {' or '.join(str(one.at + 1) for one in found[:10])}."
            )
        if found:
            return found[0]
        if re.fullmatch(r"[1-9]\d{0,5}", str(wanted)) and int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        names = [column.name for column in self.columns]
        near = difflib.get_close_matches(str(wanted), names, n=1)
        hint = f"Did you mean {shown(near[0])}? " if near else ""
        if not near and not all(name.isascii() for name in names):
            hint = f"If the names look garbled, set {option('encoding')}. "
        raise InputError(
            f"{self.place} has no column {wanted!r}. {hint}Its columns: {self.listing()}."
        )

    def optional(self, wanted: Name | None) -> Column | None:
        """The column that an option names, unless that says "none"."""
        if wanted is None or (str(wanted).lower() == "none" and not self.called(str(wanted))):
            return None
        return self.find(wanted)

    def choose(self, what: str, *tiers: Sequence[Column]) -> Column:
        """The column asked for, or else the only one in the first tier that has any."""
        if self.options.column is not None:
            return self.find(self.options.column)
        for tier in tiers:
            real = [one for one in tier if key(one.name) not in ("id", "index", "row", "no")]
            if len(real or tier) == 1:
                return (real or tier)[0]
            if tier:
                raise InputError(
                    f"{self.place}: which column holds {what}? "
                    f"Name one with {option('column')}: {self.listing(real)}."
                )
        for column in self.columns:
            if self.is_uncalculated(column):
                raise uncalculated_error(self.place, column.label)
        splitting = f" If they are split wrongly, set {option('delimiter')}."
        raise InputError(
            f"{self.place}: no column holds {what}. Its columns: {self.listing()}."
            + (splitting if "delimiter" in self.sheet.takes else "")
        )

    def listing(self, columns: Sequence[Column] = ()) -> str:
        filled = [column for column in self.columns if column.kind != "empty" or column.name]
        labels = [one.label.removeprefix("column ") for one in columns or filled]
        return ", ".join(labels[:20]) + (", ..." if len(labels) > 20 else "")

    def at(self, row: int) -> str:
        return f"{self._noun} {self.lines[self.rows[row]]}"

    def some(self, lines: Sequence[int]) -> str:
        more = f" and {len(lines) - _LISTED:,} more" if len(lines) > _LISTED else ""
        return f"{self._noun}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_LISTED]))}{more}"

    def where(self, rows: Flags) -> str:
        """The lines of these rows, for a note."""
        return self.some(self.lines[self.rows[rows]].tolist())

    def refuse(self, rows: Flags, column: Column | None, why: str) -> None:
        """Mark these cells, or whole rows, as bad. A row is reported for its first fault only."""
        fresh = self.rows[rows & ~self._bad[self.rows]]
        for row in fresh[:_LISTED].tolist():
            if column is None:
                self._faults[row] = why
            elif (cell := column[row]) == "":
                self._faults[row] = f"{column.label} is empty"
            else:
                self._faults[row] = f"{shown(cell)} in {column.label} {why}"
        self._bad[fresh] = True

    def good_rows(self) -> Flags:
        """The rows without a fault. Any other is an error, unless the user lets it go."""
        good = ~self._bad[self.rows]
        if count := int(self._bad.sum()):
            listed = [
                f"{self._noun} {self.lines[row]}: {self._faults[row]}"
                for row in sorted(self._faults)[:_LISTED]
            ]
            listed += [f"and {count - len(listed):,} more"] * (count > len(listed))
            rows = f"{count:,} of {count + good.sum():,} rows"
            if not self.options.skip_bad or not good.any():
                remedy = f"Mend them, or leave them out with {option('skip_bad', True)}."
                if not good.any():
                    remedy = f"Is it the right column? There are {self.listing()}."
                raise InputError(
                    "\n  ".join([f"{self.place}: {rows} cannot be read.", *listed, remedy])
                )
            self.notes.append(f"{rows} were left out: {'; '.join(listed)}.")
            if count > good.sum():
                self.doubts.append(f"{rows} could not be read. Are the rest like them?")
        return np.asarray(good)
