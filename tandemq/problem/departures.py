"""The values over which a departure is varied: times of day, which keep that departure's days."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from tandemq_core.scenario.edits import steps, value_at
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError
from tandemq_core.support.units import DAY, SECONDS, ClockReading, as_time, clock_label, days_of

USUAL_STEP = 300  # seconds
_CLOCK = r"(?:[A-Za-z]{3,}(?:\s*[-–]\s*[A-Za-z]{3,})?\s+)?\d\d?:\d\d"
_RANGE = re.compile(rf"({_CLOCK})\s*(?:\.\.|:|-|–)\s*({_CLOCK})(?:\s*:\s*(.+))?")
_FORMS = "Write times of day, as in 09:00,09:30 or 09:00..12:00, or with a step 09:00..12:00:15min."


def is_departure(key: str) -> bool:
    """Whether the key is one entry of stage2.departures, or its `from` or `to`."""
    *table, last = steps(key)
    return table == ["stage2", "departures"] and last != "every"


def is_by_the_clock(text: str) -> bool:
    """Whether this is a time of day, or a range of them, and no range of plain numbers."""
    return bool(re.fullmatch(_CLOCK, text.strip()) or _RANGE.fullmatch(text.strip()))


def clock_readings(key: str, values: Iterable[Any], scenario: Scenario) -> Iterator[Any]:
    """Each as a number that is set and shown as its text. Any other is the scenario's to judge."""
    unit, own = scenario.time_unit, str(value_at(scenario.to_dict(), key))
    usual_days = own.removesuffix(days_of(own)[1])
    for value in values:
        if not unit:
            yield value
        elif isinstance(value, str) and is_by_the_clock(value):
            ends = _RANGE.fullmatch(value.strip())
            first = ends[1] if ends else value.strip()
            days = first.removesuffix(days_of(first)[1]) or usual_days
            seconds = _between(first, ends[2], ends[3], unit) if ends else [_seconds(first)]
            yield from (_reading(days, time, unit) for time in seconds)
        elif type(value) in (int, float) and 0 <= value * SECONDS[unit] < DAY:
            yield _reading(usual_days, value * SECONDS[unit], unit)
        else:
            yield value


def _between(first: str, last: str, step: str | None, unit: str) -> list[float]:
    gap = float(USUAL_STEP)
    if step and re.fullmatch(r"\d+(\.\d*)?", step):
        gap = float(step) * SECONDS[unit]
    elif step:
        gap = _seconds(step, clock=False)
    low, high = _seconds(first), _seconds(last)
    other_days = days_of(last)[0] not in ([], days_of(first)[0])
    if other_days or not gap or not 0 <= (high - low) / gap < limits.GRID_POINTS:
        raise InputError(f"{shown(first)} to {shown(last)} is no range within a day. {_FORMS}")
    return [low + gap * count for count in range(int((high - low) / gap + 1e-9) + 1)]


def _seconds(text: str, clock: bool = True) -> float:
    try:
        return as_time(days_of(text)[1], "s", clock=clock)
    except ValueError as mistake:
        raise InputError(f"a value {mistake}") from None


def _reading(days: str, seconds: float, unit: str) -> ClockReading:
    first_day = next(iter(days_of(f"{days}0:00")[0]), 0)
    time = (first_day * DAY + seconds) / SECONDS[unit]
    return ClockReading.of(time, f"{days}{clock_label(seconds, DAY, 's')}")
