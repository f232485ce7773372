"""Numbers as large as epoch times, which may count from a machine's start instead."""

import datetime as dt
import re
import time
from collections.abc import Iterable

import numpy as np

from tandemq_core.logs.cells import shown
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.values.coding import sampled_numbers
from tandemq_core.logs.values.readings import EPOCH
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, SECONDS

_FINER = {"s": "ms", "ms": "us", "us": "ns"}
_YEAR_2001, _YEAR_2010 = 978_307_200, 1_262_304_000
_COUNTER = re.compile(r"monoton|uptime|boot|ticks|perf.?counter|nano.?time")


def ask_about_epochs(table: Table, columns: Iterable[Column], *, lenient: bool = False) -> None:
    """Stop if numbers were taken for epoch times by their size alone, and the date is unlikely.

    A stored scenario must still open, so `lenient` gives a doubt instead.
    """
    for column in columns:
        unit = column.code.unit if column.code else None
        name, values = column.name.lower(), sampled_numbers(column)
        is_told = table.options.unit or column.unit or re.search("epoch|unix", name)
        if unit is None or unit == "day" or is_told or not values.size:
            continue
        usual = float(np.median(values))
        seconds = usual * SECONDS[unit]
        earliest = _YEAR_2001 if unit == "s" else _YEAR_2010
        if earliest <= seconds <= time.time() + 366 * DAY and not _COUNTER.search(name):
            continue
        otherwise = "convert them to seconds"
        if unit in _FINER:
            otherwise = f"give their own unit, such as {option('unit', _FINER[unit])}"
        question = (
            f"Numbers such as {shown(column.sample[0])} in {column.label} look like epoch times in "
            f"{unit}, from {(EPOCH + dt.timedelta(seconds=seconds)).year}. If they are, set "
            f"{option('unit', unit)}. If they count from another start, such as a machine's, "
            f"{otherwise}."
        )
        # Well-known traces of the 1990s are in epoch seconds.
        if lenient or (unit == "s" and seconds < earliest and not _COUNTER.search(name)):
            table.doubts.append(question)
            return
        raise InputError(f"{table.place}: the unit of time is unclear. {question}")
