"""The chosen cells of a log. Every row is kept, refused by its line, or accounted for in a note."""

import re
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from tandemq_core.logs.cells import Cell, as_cell, number, shown, tidy
from tandemq_core.logs.layout import Layout, lay_out
from tandemq_core.logs.options import LogOptions, option
from tandemq_core.logs.sheets import Row, check_length, open_sheets
from tandemq_core.support.arrays import Flags
from tandemq_core.support.errors import InputError
from tandemq_core.support.progress import report

_LISTED = 8
_SUMMARY = re.compile(r"(grand ?|sub)?totals?|sum(me)?|gesamt|average|mean|median", re.IGNORECASE)


def open_log(source: Any, given: dict[str, Any]) -> tuple[Layout, LogOptions]:
    """Check the options, and find the table in a file or a DataFrame."""
    try:
        options = LogOptions(**given)
    except ValidationError as error:
        faults = (f"{option(str(fault['loc'][0]))}: {fault['msg']}" for fault in error.errors())
        raise InputError(". ".join(faults) + ".") from None
    return lay_out(open_sheets(source, options), options), options


class Table:
    """Some columns of the rows that `where` keeps."""

    def __init__(self, layout: Layout, options: LogOptions, columns: Sequence[int]) -> None:
        self.layout, self.options, self.place = layout, options, layout.sheet.place
        self.notes = list(layout.notes)
        self.cells: dict[int, list[Cell]] = {column: [] for column in columns}
        self._lines = array("q")
        self._faults: dict[int, str] = {}
        self._noun = "line" if layout.sheet.header is None and not layout.sheet.name else "row"
        overfull = self._gather()
        self._bad = np.zeros(len(self._lines), dtype=bool)
        self._bad[overfull] = True
        why = "has more cells than the header. Is a comma in a value not quoted?"
        self._faults.update(dict.fromkeys(overfull[:_LISTED], why))

    def _gather(self) -> list[int]:
        width, overfull = len(self.layout.names), []
        for line, cells in self._wanted(self._body()):
            if self.layout.sheet.delimiter and any(str(cell).strip() for cell in cells[width:]):
                overfull.append(len(self._lines))
            self._lines.append(line)
            for column, kept in self.cells.items():
                kept.append(_cell(cells, column))
        if width == 1 and self._lines and not self.options.where:
            self._note_holes()
        if not self._lines:
            raise InputError(f"{self.place} has no rows below its header. Is it the right file?")
        return overfull

    def _note_holes(self) -> None:
        """In a single column, an empty line may be a missing value."""
        lines = np.array(self._lines)
        if holes := (lines[:-1][np.diff(lines) > 1] + 1).tolist():
            self.notes.append(f"There is no value in {self._some(holes)}.")

    def _body(self) -> Iterator[Row]:
        """The rows of data, without blank ones, comments, totals and repeats of the header."""
        layout, skipped = self.layout, []
        column = next(iter(self.cells))
        held: list[Row] = []  # rows that are totals, if no data follows them
        for row in layout.sheet.rows():
            line, cells = row
            if line % 50_000 == 0:
                report("Reading the log", line)
                check_length(line - 1, self.place)
            if line < layout.first_line or not any(str(cell).strip() for cell in cells):
                continue
            lead = str(next(cell for cell in cells if str(cell).strip())).strip()
            if not lead[0].isdigit():
                repeated = layout.names[column] and _cell(cells, column) == layout.names[column]
                if repeated or (lead.startswith("# ") and layout.sheet.header is None):
                    skipped.append(line)
                    continue
                if _SUMMARY.fullmatch(lead.rstrip(": ")) and len(held) < 5:
                    held.append(row)
                    continue
            yield from held
            held.clear()
            yield row
        if skipped:
            self.notes.append(f"Comments or repeated headers were left out: {self._some(skipped)}.")
        if held:
            self.notes.append(f"Totals were left out: {self._some([line for line, _ in held])}.")

    def _wanted(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The rows that `where` keeps. Several values for one column are alternatives."""
        allowed: dict[int, set[Cell]] = {}
        for name, value in self.options.where or ():
            allowed.setdefault(self.layout.find(name), set()).update(_meanings(value))
        if not allowed:
            yield from rows
            return
        seen: dict[int, dict[Cell, bool]] = {column: {} for column in allowed}
        total = kept = 0
        for row in rows:
            total += 1
            verdicts = []
            for column, known in seen.items():
                cell = _cell(row[1], column)
                if (verdict := known.get(cell)) is None:
                    verdict = not allowed[column].isdisjoint(_meanings(cell))
                    if verdict or len(known) < 1000:
                        known[cell] = verdict
                verdicts.append(verdict)
            if all(verdicts):
                kept += 1
                yield row
        if not kept:
            unmet = [column for column, known in seen.items() if not any(known.values())]
            held = {column: ", ".join(map(shown, list(seen[column])[:10])) for column in seen}
            holds = (f"{self.layout.label(at)} holds {held[at]}" for at in unmet or seen)
            raise InputError(f"{self.place}: no row meets {option('where')}: {'; '.join(holds)}.")
        self.notes.append(f"{kept:,} of {total:,} rows meet the conditions.")

    def equal(self, column: int, value: str) -> Flags:
        """The rows that hold this value, compared as `where` does."""
        wanted = _meanings(value)
        found = {cell: not wanted.isdisjoint(_meanings(cell)) for cell in set(self.cells[column])}
        return np.array([found[cell] for cell in self.cells[column]])

    def at(self, row: int) -> str:
        return f"{self._noun} {self._lines[row]}"

    def _some(self, lines: Sequence[int]) -> str:
        more = f" and {len(lines) - _LISTED:,} more" if len(lines) > _LISTED else ""
        return f"{self._noun}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_LISTED]))}{more}"

    def refuse(self, rows: Flags, column: int, why: str) -> None:
        """Mark these cells as bad. A row is reported for its first fault only."""
        for row in np.flatnonzero(rows & ~self._bad)[:_LISTED].tolist():
            cell, label = self.cells[column][row], self.layout.label(column)
            self._faults[row] = (
                f"{label} is empty" if cell == "" else f"{shown(cell)} in {label} {why}"
            )
        self._bad |= rows

    def good_rows(self) -> Flags:
        """The rows without a fault. Any other is an error, unless the user lets it go."""
        count = int(self._bad.sum())
        if count:
            listed = [
                f"{self.at(row)}: {self._faults[row]}" for row in sorted(self._faults)[:_LISTED]
            ]
            listed += [f"and {count - len(listed):,} more"] * (count > len(listed))
            rows = f"{count:,} of {len(self._bad):,} rows"
            if not self.options.skip_bad or self._bad.all():
                remedy = f"Mend them, or leave them out with {option('skip_bad', 'true')}."
                if self._bad.all():
                    remedy = f"Is it the right column? There are {self.layout.listing()}."
                raise InputError(
                    "\n  ".join([f"{self.place}: {rows} cannot be read.", *listed, remedy])
                )
            self.notes.append(f"{rows} were left out: {'; '.join(listed)}.")
        return ~self._bad


def _cell(cells: Sequence[Cell], column: int) -> Cell:
    return as_cell(cells[column]) if column < len(cells) else ""


def _meanings(cell: Cell) -> set[Cell]:
    """What a cell is compared by: 512 equals 512.0, and letter case does not count."""
    if not isinstance(cell, str):
        return {cell}
    numbers = {value for mark in ".," if (value := number(tidy(cell), mark)) == value}
    if len(numbers) > 1:  # 1.234 must not equal 1234
        numbers = {number(tidy(cell), ".")}
    return {*numbers} or {tidy(cell).casefold().rstrip(".")}
