"""A column as numbers: its decimal mark, its unit, and what 3:25 means in it."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import Cell, amount, shown
from tandemq_core.logs.table import Column, Table
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS, UNIT_NAMES

_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])"  # 1,234 and 1.234 read both ways
_STRETCHED = re.compile(r"(?m)^(2[4-9]|[3-9]\d):\d\d:00$")  # what a typed 25:30 turns into
_TRUTHS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "ja"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "nein"), False),
}


class Amounts(NamedTuple):
    """Numbers as written, nan where a cell has none; and the seconds in each one's unit, or 0."""

    values: Floats
    scales: Floats


def as_written(table: Table, column: Column, clock: str | None = None) -> Amounts:
    """`clock` is what 3:25 means, unless an option or the column's name tells."""
    cells = list(table.cells(column))
    text = _text(cells)
    mark = decimal_mark(table, column, text)
    scales = np.zeros(len(cells))
    values = _all_plain(cells) if mark == "." and not re.search(r"[^0-9.\n]", text) else None
    if values is None:
        clock, values = _clock(table, column, text, clock), np.empty(len(cells))
        for row, cell in enumerate(cells):
            values[row], own = amount(cell, mark, clock)
            if own:
                scales[row] = SECONDS[own]
    values[np.abs(values) > limits.LARGEST] = np.nan
    return Amounts(values, scales)


def _all_plain(cells: Sequence[Cell]) -> Floats | None:
    try:
        return np.array(cells, dtype=float)
    except ValueError:  # an empty cell, or 1.2.3
        return None


def lengths(table: Table, column: Column, clock: str | None = None) -> tuple[Floats, str | None]:
    """The column's values in its own unit of time, and that unit if anything tells it."""
    values, scales = as_written(table, column, clock)
    table.refuse(np.isnan(values), column, "is not a number or a length of time, up to 1e100")
    table.consulted.add("unit")
    if units := _units_beside(table, column):
        names = (UNIT_NAMES.get(str(cell).lower(), "") for cell in table.cells(units))
        scales = np.where(scales > 0, scales, [SECONDS.get(name, 0) for name in names])
        table.notes.append(f"The units of {column.label} were taken from {units.label}.")
    unit: str | None = table.options.unit
    if not unit and (unit := column.unit) and not scales.all():
        table.notes.append(
            f"The name of {column.label} gives its unit: {unit}. "
            f"If that is wrong, set {option('unit')}."
        )
    if scales.any():
        if not unit:
            bare = (scales == 0) & (values != 0)
            table.refuse(bare, column, f"has no unit, as others do: set {option('unit')}")
            used, counts = np.unique(scales[scales > 0], return_counts=True)
            unit = next(name for name, size in SECONDS.items() if size == used[counts.argmax()])
        values *= np.where(scales > 0, scales / SECONDS[unit], 1)
    return values, unit


def _units_beside(table: Table, column: Column) -> Column | None:
    """The next column, if it gives each value's unit, and nothing else tells that for them all."""
    for beside in table.columns[column.at + 1 : column.at + 2]:
        units = {UNIT_NAMES.get(str(cell).lower()) for cell in beside.sample}
        named = re.search(r"(?i)unit|uom|einheit|unidad", beside.name)
        told = table.options.unit or column.unit
        if named and units and None not in units and (len(units) > 1 or not told):
            return beside
    return None


def whole_numbers(table: Table, column: Column, least: int, most: int, what: str) -> Floats:
    """In a count, 1,234 and 1.234 can only be over a thousand, unless 1.000 stands beside 2.000."""
    cells = list(table.cells(column))
    mark = table.options.decimal
    if not mark and (doubtful := re.findall(rf"(?m)^{_EITHER}$", _text(cells))):
        thousands = not all(text.endswith("000") for text in doubtful) or len(doubtful) < len(cells)
        mark = "," if ("." in doubtful[0]) == thousands else "."
    read = (amount(cell, mark or ("," if "," in str(cell) else "."), None) for cell in cells)
    values = np.array([np.nan if unit else value for value, unit in read])
    whole = (values >= least) & (values <= most) & (values == np.round(values))
    table.refuse(~whole, column, f"is not {what}, from {least} to {most:,}")
    return values


def truth(cell: Cell) -> bool | None:
    return _TRUTHS.get(str(cell).lower().rstrip("."))


def truths(table: Table, column: Column) -> Flags:
    """A column of yes and no."""
    read = [truth(cell) for cell in table.cells(column)]
    why = "is not 1, 0, true or false (to name a value, write COLUMN=VALUE)"
    table.refuse(np.array([each is None for each in read]), column, why)
    return np.array(read, dtype=bool)


def _text(cells: Iterable[Cell]) -> str:
    return "\n".join([cell for cell in cells if isinstance(cell, str)])


def decimal_mark(table: Table, column: Column, text: str) -> str:
    """The mark that these cells show; or else the rest of the column, or of the table."""
    if "," in text or "." in text:
        table.consulted.add("decimal")
    if table.options.decimal:
        return table.options.decimal
    doubtful = re.search(rf"(?m)^{_EITHER}", text)
    if not doubtful and "," not in text:
        return "."
    if own := _shown_mark(text) or _shown_mark(_text(column.sample)):
        return own
    if not doubtful:
        return "."
    delimiter = table.sheet.delimiter
    others = {_shown_mark(_text(one.sample)) for one in _numeric(table.columns)} - {None}
    if len(others) == 1 and delimiter != ",":
        return str(others.pop())
    whole = re.search(r"(?m)^\d{1,3}$", text)  # 987 beside 1.234 suggests thousands
    if "." in doubtful[0] and (delimiter == "," or not (whole or delimiter == ";")):
        return "."
    if "," in doubtful[0] and delimiter == ";" and not whole:
        return ","
    raise InputError(
        f"{table.place}: {shown(doubtful[0])} in {column.label} could have a decimal mark or a "
        f"mark between thousands. Name the decimal mark with {option('decimal', ',')} or "
        f"{option('decimal', '.')}."
    )


def _numeric(columns: Sequence[Column]) -> Iterable[Column]:
    return islice((column for column in columns if column.kind == "number"), 100)


def _shown_mark(text: str) -> str | None:
    """The last mark of a number is the decimal one, unless it is repeated, as in 1,234,567."""
    sure = re.sub(rf"(?m)^{_EITHER}|^.*:.*$", "", text)
    points = len(re.findall(r"(?m)^[^.\n]*\.\d[^.,\n]*$|\d,\d{3},\d", sure))
    commas = len(re.findall(r"(?m)^[^,\n]*,\d[^.,\n]*$|\d\.\d{3}\.\d", sure))
    return "," if commas > points else "." if points else None


def _clock(table: Table, column: Column, text: str, default: str | None) -> str | None:
    if column in table.true_times:
        return "h:mm"
    if not (doubtful := re.search(r"(?m)^\d+:[0-5]\d$", text)):
        return table.options.clock or default
    table.consulted.add("clock")
    name = column.name.lower()
    named = "h:mm" if "h:m" in name else "m:ss" if "m:s" in name else None
    if settled := table.options.clock or named or default:
        if settled == "m:ss" and _STRETCHED.search(text):
            stretched = [bool(_STRETCHED.match(str(cell))) for cell in table.cells(column)]
            why = "may be minutes and seconds, to which a spreadsheet has added :00"
            table.refuse(np.array(stretched), column, why)
        return settled
    raise InputError(
        f"{table.place}: {shown(doubtful[0])} in {column.label} could be hours and minutes, or "
        f"minutes and seconds. Settle it with {option('clock', 'm:ss')} or "
        f"{option('clock', 'h:mm')}."
    )
