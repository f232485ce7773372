"""Whether numbers that look like dates or times are such, given their name and the options."""

import re

import numpy as np

from tandemq_core.logs.cells import shown, written
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.codes import PACKED_TIMES, Code, fits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS

_CUT_SHORT = re.compile(r"[12][.,]\d{1,5}E\+(09|1[1-3])")  # as 202403110908 is shown: 2.02403E+11


def settled_code(table: Table, column: Column) -> Code | None:
    code, unit = column.code, table.options.unit
    if column.kind != "number":
        return code
    if all(_CUT_SHORT.fullmatch(str(cell)) for cell in column.sample):
        raise InputError(
            f"{_example(table, column)} have lost their last digits, as a spreadsheet cuts long "
            "numbers. Export them again, as text."
        )
    if table.options.clock == "h:mm" and not (unit or column.holds("date", "stamp", surely=False)):
        for packed in PACKED_TIMES:
            if fits(packed, column.sample):
                table.consulted.add("clock")
                return packed
    if code is None:
        if not (unit or column.unit):
            _ask_about_packed_times(table, column)
        return None
    if code.unit is None:
        overruled = unit and code.kind == "clock"
        return code if code.sure and not overruled else None
    counts = _counts_days if code.unit == "day" else _counts_from_1970
    if not counts(table, column, code):
        return None
    table.consulted.add("unit")
    return code


def _ask_about_packed_times(table: Table, column: Column) -> None:
    """From 950 to 1010 is 20 minutes, if these are times of day."""
    if not any(fits(packed, column.sample) for packed in PACKED_TIMES):
        return
    texts = {written(cell) for cell in column.sample}
    full = {text for text in texts if re.fullmatch(r"\d{3,6}|[1-9]\d?[.,]\d\d", text)}
    hours, minutes = {text[:-2] for text in full}, {text[-2:] for text in full}
    if len(full) < 0.7 * len(texts) or len(hours) < 2 or len(minutes) < 2:
        return
    padded = any(text.startswith("0") for text in full)
    beside_date = any(column.holds("date") for column in table.columns)
    beyond_chance = len(full) >= 20 and len(minutes) >= 8
    if (padded or beside_date or beyond_chance) and max(minutes) < "60":
        raise InputError(
            f"{_example(table, column)} could be times of day. If so, set "
            f"{option('clock', 'h:mm')}; if not, give their unit with {option('unit')}."
        )


def _counts_from_1970(table: Table, column: Column, code: Code) -> bool:
    unit = table.options.unit or code.unit
    if SECONDS[str(unit)] > SECONDS[str(code.unit)]:
        raise InputError(
            f"{_example(table, column)} are epoch times in {code.unit}, and would be thousands of "
            f"years in {unit}. Leave out {option('unit')}; {option('time_unit')} sets the unit of "
            "the answer."
        )
    return unit == code.unit


def _counts_days(table: Table, column: Column, code: Code) -> bool:
    """Numbers about 45,000 may also be the seconds since midnight, or the minutes of a month."""
    unit = table.options.unit
    if unit == "day" or (unit is None and code.sure):
        return True
    seconds = sampled_numbers(column) * SECONDS["day"]
    to_the_second = bool((np.abs(seconds - seconds.round()) < 0.05).all())
    hundredths = np.abs(seconds / 864 - (seconds / 864).round()).max() < 1e-6
    if hundredths and len(np.unique(seconds.round() % SECONDS["day"])) > 4:
        to_the_second = False  # as any number with two decimals is
    like_times = code.kind == "stamp" and (unit != "s" or to_the_second)
    if unit is None or code.sure or like_times:
        otherwise = f'end the column\'s name with "_{unit}"' if unit else "give their unit there"
        raise InputError(
            f"{_example(table, column)} could be a spreadsheet's dates. If so, set "
            f"{option('unit', 'day')}; if not, {otherwise}."
        )
    return False


def _example(table: Table, column: Column) -> str:
    return f"{table.place}: numbers such as {shown(column.sample[0])} in {column.label}"


def sampled_numbers(column: Column) -> Floats:
    texts = (written(cell).replace(",", ".") for cell in column.sample)
    return np.array([float(text) for text in texts if re.fullmatch(r"\d+\.?\d*", text)])
