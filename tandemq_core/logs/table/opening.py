"""From a file to a table: one pass over the rows, which keeps every column."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from tandemq_core.logs.cells import Cell, as_cell
from tandemq_core.logs.options import LogOptions
from tandemq_core.logs.sources import check_length, open_sheets
from tandemq_core.logs.table.columns import BLOCK, Block, Column, packed
from tandemq_core.logs.table.layout import Layout, lay_out
from tandemq_core.logs.table.table import Table
from tandemq_core.logs.table.totals import leave_out_totals
from tandemq_core.support.errors import InputError
from tandemq_core.support.progress import report
from tandemq_core.support.spelling import option

_SAMPLED = 600  # cells of a column that decide what it is
_OVERFULL = "has more cells than the header. Is a comma in a value not quoted?"


def open_table(source: Any, options: LogOptions) -> Table:
    """The table in a file or a DataFrame, without its title, comments and totals."""
    layout = lay_out(open_sheets(source, options), options)
    sheet, lines, skipped = layout.sheet, array("q"), list[int]()
    blocks = _transposed(_body(layout, lines, skipped))
    if not lines:
        raise InputError(f"{sheet.place} has no rows below its header. Is it the right file?")
    titles = (
        layout.titles if sheet.header is None else [(name,) * bool(name) for name in sheet.header]
    )
    sampled = max(min(_SAMPLED, 30_000 // max(len(blocks), 1)), 10)
    columns = [
        Column(at, own, cells, sampled)
        for at, (own, cells) in enumerate(zip(titles, blocks, strict=False))
    ]
    sheet = replace(sheet, rows=[].__iter__)  # which lets go of the file's text
    table = Table(sheet, options, columns, np.array(lines), [*layout.notes, *sheet.notes])
    if skipped:
        table.notes.append(f"Comments or repeated headers were left out: {table.some(skipped)}.")
    if len(titles) == 1 and (holes := table.lines[:-1][np.diff(table.lines) > 1] + 1).size:
        table.notes.append(f"There is no value in {table.some(holes.tolist())}.")
    leave_out_totals(table)
    _account_for_markup(table)
    for why in set(sheet.broken.values()):
        broken = [line for line, cause in sheet.broken.items() if cause == why]
        table.refuse(np.isin(table.lines[table.rows], broken), None, why)
    return table


def _account_for_markup(table: Table) -> None:
    """Note where a workbook's data hold more, or less, than a person sees in them."""
    markup, lines = table.sheet.markup, table.lines[table.rows]
    for column in table.columns:
        # A typed 3:25 has no seconds, so a column that has some was measured or calculated.
        with_seconds = markup.hiding_seconds.get(column.at)
        if with_seconds and np.isin(with_seconds, lines).any():
            table.true_times.add(column)
    hidden = np.isin(lines, list(markup.hidden_lines))
    if hidden.any():
        table.notes.append(
            f"The sheet hides or filters out {hidden.sum():,} of its {len(hidden):,} rows, which "
            f"were read like the others: {table.where(hidden)}. To leave rows out, set "
            f"{option('where')}."
        )
    if columns := [
        column for column in table.columns if column.at in markup.hidden_columns and column.sample
    ]:
        table.notes.append(f"Hidden columns count like the others: {table.listing(columns)}.")
    if columns := [column for column in table.columns if table.is_uncalculated(column)]:
        table.notes.append(
            f"Columns with formulas that were never calculated were not used: "
            f"{table.listing(columns)}."
        )


def _body(layout: Layout, lines: "array[int]", skipped: list[int]) -> Iterator[Sequence[Cell]]:
    """The rows of data, without blank ones, comments and repeats of the header."""
    sheet, width = layout.sheet, len(layout.titles)
    headers = {frozenset(row) - {""}: _trimmed(row) for row in layout.header}
    leads = frozenset().union(*headers)
    for line, cells in sheet.rows():
        if line % 50_000 == 0:
            report("Reading the log", line)
            check_length(line - 1, sheet.place)
        if line < layout.first_line:
            continue
        lead = as_cell(cells[0]) if cells else ""
        if lead == "" or lead in leads or (isinstance(lead, str) and lead.startswith("# ")):
            row = _trimmed([as_cell(cell) for cell in cells])
            if not row and line not in sheet.broken:
                continue
            header = headers.get(frozenset(row) - {""})
            if header not in (None, row):
                raise InputError(
                    f"{sheet.place}: line {line} is the header again, with its columns in another "
                    "order. Put all parts of the file in one order."
                )
            if sheet.header is None and (header or str(lead).startswith("# ")):
                skipped.append(line)
                continue
        if len(cells) > width and sheet.delimiter and any(map(as_cell, cells[width:])):
            sheet.broken[line] = _OVERFULL
        lines.append(line)
        yield cells if sheet.header is not None else cells[:width]


def _trimmed(cells: Sequence[Cell]) -> list[Cell]:
    filled = [at for at, cell in enumerate(cells) if cell != ""]
    return list(cells[: filled[-1] + 1]) if filled else []


def _transposed(rows: Iterator[Sequence[Cell]]) -> list[list[Block]]:
    """Each column's blocks. Rows may be of any length."""
    columns: list[list[Block]] = []
    empty: list[Block] = []
    while block := list(islice(rows, BLOCK)):
        parts = [packed(cells) for cells in zip_longest(*block, fillvalue="")]
        columns += [empty.copy() for _ in parts[len(columns) :]]
        empty.append(packed([""] * len(block)))
        for column, part in zip_longest(columns, parts, fillvalue=empty[-1]):
            column.append(part)  # type: ignore[union-attr]
    return columns
