"""The time that parts a log's rows into those to fit and those to test on."""

import datetime as dt
from typing import Any

import numpy as np

from tandemq_core.logs import JourneyLog
from tandemq_core.scenario.tables import shown
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS

_FEWEST = 30  # customers on each side


def start_of_test(log: JourneyLog, given: Any) -> float:
    """The date or number that the user gave, on the log's own clock and in its unit."""
    start, arrived = _on_clock(log, given), log.times["arrived"]
    before = int(np.count_nonzero(arrived < start))
    span = f"{log.reading.first} to {log.reading.last}"
    said = f"{option('test_from')} is {shown(str(given))}"
    if not 0 < before < len(arrived):
        raise InputError(f"{said}, outside the arrivals of {log.place}, which runs from {span}.")
    if min(before, len(arrived) - before) < _FEWEST:
        raise InputError(
            f"{said}, which leaves {before:,} customers to fit and {len(arrived) - before:,} to"
            f" test on. Each part needs {_FEWEST}. {log.place} runs from {span}."
        )
    return start


def _on_clock(log: JourneyLog, given: Any) -> float:
    if log.dated and log.origin is None:
        raise InputError(f"{option('test_from')} needs dates, and {log.place} has none.")
    try:
        if log.origin is None:
            return float(given)
        moment = dt.datetime.fromisoformat(str(given).strip())
        if moment.tzinfo:
            raise ValueError
    except (TypeError, ValueError):
        form = (
            "a number, as the times of this log are"
            if log.origin is None
            else 'a date such as 2024-06-10 or "2024-06-10 08:00", by the clock of the log'
        )
        raise InputError(
            f"{option('test_from')} is {shown(str(given))}, and must be {form}."
        ) from None
    return (moment.replace(tzinfo=dt.UTC).timestamp() - log.origin) / SECONDS[log.unit or "s"]
