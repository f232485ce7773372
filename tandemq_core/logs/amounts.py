"""A column as numbers: its decimal mark, its unit, and what 3:25 means in it."""

import re

import numpy as np

from tandemq_core.logs.cells import amount, shown
from tandemq_core.logs.options import SECONDS, UNIT_NAMES, option
from tandemq_core.logs.table import Table
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError

_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])"  # 1,234 and 1.234 read both ways
_TRUTHS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "ja"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "nein"), False),
}


def amounts(table: Table, column: int, clock: str | None = None) -> tuple[Floats, str | None]:
    """The column's values in its own unit of time, and that unit if anything tells it."""
    cells = table.cells[column]
    text = "\n".join(cell for cell in cells if isinstance(cell, str))
    mark, clock = _decimal_mark(table, column, text), _clock(table, column, text, clock)
    values, scales = np.empty(len(cells)), np.zeros(len(cells))
    for row, cell in enumerate(cells):
        values[row], own = amount(cell, mark, clock)
        if own:
            scales[row] = SECONDS[own]
    table.refuse(~np.isfinite(values), column, "is not a number or a length of time")
    table.refuse(np.abs(values) > limits.LARGEST, column, "is too large")
    values[~(np.abs(values) <= limits.LARGEST)] = np.nan
    unit: str | None = table.options.unit
    if not unit and (unit := table.layout.unit(column)) and not scales.all():
        table.notes.append(
            f"The name of {table.layout.label(column)} gives its unit: {unit}. "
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


def truths(table: Table, column: int) -> Flags:
    """A column of yes and no."""
    read = [_TRUTHS.get(str(cell).lower().rstrip(".")) for cell in table.cells[column]]
    why = "is not 1, 0, true or false (to name a value, write COLUMN=VALUE)"
    table.refuse(np.array([each is None for each in read]), column, why)
    return np.array(read, dtype=bool)


def conversion(unit: str | None, time_unit: str | None) -> float:
    """The factor from a log's unit to the wanted one. An unknown unit is taken as the same."""
    if time_unit is not None and time_unit not in UNIT_NAMES:
        raise InputError(f"The time unit is {time_unit!r}, and must be ms, s, min, h or day.")
    return SECONDS[unit] / SECONDS[UNIT_NAMES[time_unit]] if unit and time_unit else 1.0


def needs_time_unit(place: str) -> InputError:
    return InputError(
        f"{place} holds dates or clock times, and the scenario has no unit to count them in. "
        'Add one at its top, such as time_unit = "min".'
    )


def _decimal_mark(table: Table, column: int, text: str) -> str:
    if table.options.decimal:
        return table.options.decimal
    if "," not in text and "." not in text:
        return "."
    sure = re.sub(rf"(?m)^{_EITHER}|^.*:.*$", "", text)
    # The last mark of a number is the decimal one, unless it is repeated, as in 1,234,567.
    points = len(re.findall(r"(?m)^[^.\n]*\.\d[^.,\n]*$|\d,\d{3},\d", sure))
    commas = len(re.findall(r"(?m)^[^,\n]*,\d[^.,\n]*$|\d\.\d{3}\.\d", sure))
    doubtful = re.search(rf"(?m)^{_EITHER}", text)
    if points or commas or not doubtful:
        return "," if commas > points else "."
    delimiter = table.layout.sheet.delimiter
    whole = re.search(r"(?m)^\d{1,3}$", text)  # 987 beside 1.234 suggests thousands
    if "." in doubtful[0] and (delimiter == "," or not (whole or delimiter == ";")):
        return "."
    if "," in doubtful[0] and delimiter == ";" and not whole:
        return ","
    raise InputError(
        f"{table.place}: {shown(doubtful[0])} in {table.layout.label(column)} could have a decimal "
        f"mark or a mark between thousands. Name the decimal mark with {option('decimal', ',')} "
        "or --decimal '.'."
    )


def _clock(table: Table, column: int, text: str, default: str | None) -> str | None:
    name = table.layout.names[column].lower()
    named = "h:mm" if "h:m" in name else "m:ss" if "m:s" in name else None
    settled = table.options.clock or named or default
    if not settled and (doubtful := re.search(r"(?m)^\d+:[0-5]\d$", text)):
        raise InputError(
            f"{table.place}: {shown(doubtful[0])} in {table.layout.label(column)} could be hours "
            f"and minutes, or minutes and seconds. Settle it with {option('clock', 'm:ss')} "
            "or --clock h:mm."
        )
    return settled
