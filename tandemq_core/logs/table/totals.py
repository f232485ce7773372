"""Rows that sum up others: totals, subtotals and statistics.

A label alone proves nothing, since a customer may be called Total and an agent Max. A labelled
row is left out if its numbers are those of the rows that it sums up, or if it lacks what they have.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from tandemq_core.logs.cells import VALUES, Cell, amount, kind_of, shown
from tandemq_core.logs.table.columns import Column
from tandemq_core.logs.table.table import Table
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.spelling import option

Statistic = Callable[[Floats], Any]

_WORDS: dict[Statistic, str] = {
    np.sum: r"(sub|sous|grand)?[ -]?tota(ls?|le|les|lt|ux|al)|sum|summ?a|som|somme|σ|∑"
    r"|yhteensä|összesen|i alt|всего|합계"
    r"|(zwischen|gesamt)?summe"
    r"|(ins)?gesamt|(gesamt|teil)?ergebnis|overall|all|alle|razem|celkem|toplam|итого|[合小总總][計计]",
    np.mean: r"average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|ø|⌀",
    np.median: r"median|mediana|médiane",
    partial(np.percentile, q=95): r"p(50|75|9\d)|(\d\d(th)? )?percentile",
    np.max: r"max|maximum|longest",
    np.min: r"min|minimum|shortest",
    np.size: r"count|anzahl",
    lambda values: np.std(values, ddof=len(values) > 1): r"std|std?\.? ?dev|sd",
}
_LABELS = {what: re.compile(rf"(?<!\w)(?:{words})(?!\w)") for what, words in _WORDS.items()}
_HINT = re.compile(  # with no groups or look-behind, so that it is quick on a million cells
    "tota|sum|somme|gesamt|ergebnis|all|razem|celkem|toplam|итого|計|计|average|avg|mean|mittel|durchs|moyen"
    "|promedio|median|max|min|est|count|anzahl|std|dev|sd|som|σ|∑|yhteensä|összesen|i alt|всего"
    "|합계|gemid|ø|⌀|médian|p50|p75|p9|percentile"
)
_EXACT = (np.max, np.min, np.size)  # the others may be shown rounded
_TRIED = 30  # rows with one label


class _Label(NamedTuple):
    column: Column
    text: str
    statistic: Statistic
    alone: bool  # the word is all that the cell holds


def leave_out_totals(table: Table) -> None:
    labelled = _labelled(table)
    evidence = _Evidence(table, labelled)
    totals = np.zeros(len(table.lines), dtype=bool)
    for label, rows in labelled.items():
        totals[rows] |= np.mean([evidence.convicts(label, row) for row in rows[:_TRIED]]) > 0.5
    # At the foot of the table, "Total" needs no more proof, and nor does "Max" below it.
    singles = {rows[0]: label for label, rows in labelled.items() if len(rows) == 1 and label.alone}
    closing = len(totals)
    while closing - 1 in singles and closing > 1:
        closing -= 1
    for row in range(closing, len(totals)):
        totals[row] |= totals[row - 1] or singles[row].statistic in (np.sum, np.mean, np.median)
    first = table.columns[0]
    if first.kind in VALUES:  # below a closing total, words in the place of ids
        for total in np.flatnonzero(totals)[-_TRIED:].tolist():
            below = range(total + 1, len(totals))
            if len(below) < _TRIED and all(kind_of(first[row]) == "text" for row in below):
                totals[total:] = True
                break
    totals[-1] |= evidence.unlabelled_total()
    for label, rows in labelled.items():
        claims = label.statistic is np.sum and (label.alone or "tot" in label.text.lower())
        if claims and len(rows) <= 3 and not totals[rows].any():
            condition = f"{label.column.name or label.column.at + 1}!={label.text}"
            table.doubts.append(
                f"{shown(label.text)}, in {table.some(table.lines[rows].tolist())}, reads like a "
                "total, but is not the sum of the rows above it, and was kept. If it is no data, "
                f"set {option('where', condition)}."
            )
    if totals.any() and not totals.all():
        table.notes.append(f"Totals were left out: {table.where(totals)}.")
        table.keep(~totals)


def _labelled(table: Table) -> dict[_Label, list[int]]:
    found = defaultdict(list)
    for column in table.columns:
        labels: dict[str, _Label | None] = {}
        for row, text in column.rows_with(_HINT):
            if text not in labels:
                labels[text] = _label(column, text)
            if label := labels[text]:
                found[label].append(row)
    first = table.columns[0]
    if len(table.columns) > 1 and first.kind != "empty":  # a sum may have no label at all
        blank = [row for row, cell in enumerate(first) if cell == ""]
        found |= (
            {_Label(first, "", np.sum, False): blank}
            if 0 < len(blank) < 0.45 * len(table.lines)
            else {}
        )
    # What stands in most rows, as "min" does in a column of units, sums up none.
    return {label: rows for label, rows in found.items() if len(rows) <= len(table.lines) / 2}


def _label(column: Column, text: str) -> _Label | None:
    if len(text) > 80 or amount(text, ".", None)[1] or amount(text, ",", None)[1]:
        return None
    bare = text.lower().strip(" :.*=-")
    for statistic, pattern in _LABELS.items():
        if found := pattern.search(bare):
            alone = bool(pattern.fullmatch(bare.removeprefix("grand ")))
            leading = column.at < 3 and (found.start() == 0 or found.end() == len(bare))
            return _Label(column, text, statistic, alone) if alone or leading else None
    return None


class _Evidence:
    def __init__(self, table: Table, labelled: dict[_Label, list[int]]) -> None:
        self.table = table
        self.labelled = labelled
        self.data = np.ones(len(table.lines), dtype=bool)
        self.wordless = self.data.copy()
        for label, rows in labelled.items():
            self.data[rows] = False
            self.wordless[rows] &= not label.text
        self.edges = np.r_[-1, np.flatnonzero(~self.data), len(self.data)]
        self.overall: dict[tuple[int, Statistic], float] = {}

    @cached_property
    def hollow(self) -> Flags:
        """The rows with an empty cell in a column that the data nearly always fill."""
        hollow = np.zeros(len(self.data), dtype=bool)
        for column in self.table.columns:
            empty = np.fromiter((cell == "" for cell in column), bool)
            if empty[:-1][self.wordless[:-1]].sum() <= 0.02 * self.wordless.sum():
                hollow |= empty
        return hollow

    @cached_property
    def numbers(self) -> list[Floats]:
        columns = [column for column in self.table.columns if column.kind in ("number", "clock")]
        columns = [
            column for column in columns if not (column.says("id") or column.holds("date", "stamp"))
        ]
        return [np.fromiter(map(_roughly, column), float) for column in columns[:50]]

    def convicts(self, label: _Label, row: int) -> bool:
        is_sum = label.statistic is np.sum
        if label.text and label.column.kind in VALUES:  # it stands where a value would
            return is_sum or (label.column.at == 0 and len(self.table.columns) > 1)
        dated = any(
            column.holds("date", "stamp") and column[row] != "" for column in self.table.columns
        )
        timed = dated and self._has_time_of_day(row)
        if label.text and (is_sum or label.alone) and self.hollow[row] and not timed:
            return True
        filled = [at for at, values in enumerate(self.numbers) if np.isfinite(values[row])]
        if is_sum:
            telling = [at for at in filled if self.numbers[at][row] not in (0, self.constants[at])]
            sums = sum(self._is(np.sum, at, row, fewest=2) for at in telling)
            # Among many columns, one may match by chance in a few rows that look like the rest.
            by_chance = dated and len(self.labelled[label]) <= 3 and not self.hollow[row]
            enough = sums > 0 and (not by_chance or 2 * sums > len(telling))
            return enough or self._repeats_neighbour(filled, row)
        if timed or (dated and label.statistic in _EXACT):
            return False
        return bool(filled) and all(self._is(label.statistic, at, row) for at in filled)

    @cached_property
    def constants(self) -> list[float]:
        """The one value of each column that never varies in the data, as a year; or else nan."""
        distinct = (np.unique(values[self.data]) for values in self.numbers)
        return [float(values[0]) if len(values) == 1 else math.nan for values in distinct]

    def _has_time_of_day(self, row: int) -> bool:
        """Whether it has those that the data have, as the row of one customer does."""
        times = [column for column in self.table.columns if column.holds("stamp", "clock")]
        cells = [time[row] for time in times if not time.says("length")]
        return bool(cells) and "" not in cells

    def _repeats_neighbour(self, filled: list[int], row: int) -> bool:
        """The sum of one row is that row. One equal cell, such as a priority, proves nothing."""
        edge = int(np.searchsorted(self.edges, row))
        lone = [row + step for step in (-1, 1) if self.edges[edge + step] == row + 2 * step]
        return bool(filled) and any(
            all(self.numbers[at][other] == self.numbers[at][row] for at in filled) for other in lone
        )

    def _is(self, statistic: Statistic, at: int, row: int, fewest: int = 1) -> bool:
        """Whether a number is that statistic of the block above, the block below, or all rows."""
        values, edge = self.numbers[at], int(np.searchsorted(self.edges, row))
        if (at, statistic) not in self.overall:
            self.overall[at, statistic] = _of(statistic, values[self.data])
        blocks = values[self.edges[edge - 1] + 1 : row], values[row + 1 : self.edges[edge + 1]]
        found = [self.overall[at, statistic]]
        found += [_of(statistic, block) for block in blocks if len(block) >= fewest]
        if statistic in _EXACT:
            return bool(values[row] in found)
        last_digit = next((step for step in (1, 0.1, 0.01) if _is_multiple(values[row], step)), 0)
        shown_to = 0 if statistic is np.sum else last_digit
        return bool(np.isclose(found, values[row], rtol=0.005, atol=shown_to / 2).any())

    def unlabelled_total(self) -> bool:
        """Whether the last row has only sums."""
        last = len(self.data) - 1
        if self.data[:-1].sum() < 3 or all(
            column[last] != "" for column in self.table.columns if column.sample
        ):
            return False
        sums = (
            np.isclose(np.nansum(values[:-1][self.data[:-1]]), values[-1])
            for values in self.numbers
            if values[-1] > 0
        )
        return bool(self.hollow[last]) and any(sums)


def _of(statistic: Statistic, values: Floats) -> float:
    values = values[np.abs(values) < 1e100]
    return float(statistic(values)) if values.size else np.nan


def _is_multiple(value: float, step: float) -> bool:
    return abs(math.remainder(value, step)) < 1e-9


def _roughly(cell: Cell) -> float:
    """A cell's number, before the column's decimal mark is known."""
    comma = isinstance(cell, str) and bool(re.search(r",(\d\d?|\d{4,})$", cell))
    return amount(cell, "," if comma else ".", "m:ss")[0]
