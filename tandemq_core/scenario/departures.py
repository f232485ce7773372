"""A timetable: the instants at which alone a group may start."""

import datetime
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    ValidationInfo,
    WithJsonSchema,
    WrapValidator,
    create_model,
    model_validator,
)

from tandemq_core.scenario.tables import Table, reader_of, shown
from tandemq_core.scenario.times import PositiveTime
from tandemq_core.scenario.timetable import Timetable
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.units import DAY, SECONDS, as_time, clock_label, days_of, each_day

WEEK = 7 * DAY


def _as_clock_text(value: Any, _handler: object, info: ValidationInfo) -> str:
    """It stays text, also when it is stored: a number would not say on which days it holds."""
    unit = (info.context or {}).get("time_unit")
    if isinstance(value, datetime.time):  # TOML's own 08:30:00, without quotes
        value = value.isoformat()
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and unit and 0 <= value * SECONDS[unit] < DAY:
        value = clock_label(value, DAY / SECONDS[unit], unit)
    if not isinstance(value, str) or ":" not in value:
        raise ValueError(
            f'is {shown(value)}, and must be a time of day such as "10:00" or "Mon-Fri 07:00", in a'
            " scenario with a time_unit. For departures at even gaps, write { every = TIME }."
        )
    as_time(each_day(value)[0], unit, clock=True)
    return value.strip()


Departure = Annotated[str, WrapValidator(_as_clock_text), WithJsonSchema({"type": "string"})]
_EVERY: dict[str, Any] = {
    "every": (PositiveTime, ...),
    "from": (Departure | None, None),  # a keyword of Python, which a class cannot declare
    "to": (Departure | None, None),
}


class Regular(create_model("_Regular", __base__=Table, **_EVERY)):  # type: ignore[misc]
    """Departures at even gaps from time 0; or in each day, from `from` up to and including `to`."""

    @property
    def window(self) -> tuple[str, str | None] | None:
        """`from` and `to`, if either is given."""
        first = getattr(self, "from")
        return (first or "00:00", self.to) if first or self.to else None

    @model_validator(mode="after")
    def _makes_sense(self, info: ValidationInfo) -> Self:
        if not self.window:
            return self
        first, last = self.window
        if last and days_of(last)[0] not in ([], days_of(first)[0]):
            raise ValueError(
                "has other days in `to` than in `from`. Name the days in `from` alone."
            )
        gap = self.every * SECONDS[(info.context or {})["time_unit"]]
        if gap > DAY or _length(first, last) / gap > limits.STEPS:
            raise ValueError(
                f"needs an `every` of at most a day, and at most {limits.STEPS:,} departures in a"
                " day, since it has `from` or `to`."
            )
        return self


_Listed = Annotated[tuple[Departure, ...], Field(min_length=1, max_length=limits.STEPS)]


def _list_or_table(value: Any, _handler: object, info: ValidationInfo) -> Any:
    if isinstance(value, Mapping | Regular):
        return Regular.model_validate(value, context=info.context)
    return reader_of(_Listed).validate_python(value, context=info.context)


Departures = Annotated[_Listed | Regular, WrapValidator(_list_or_table)]


class DepartureTimes(Timetable):
    """Each step starts at a departure, and so the first need not start at 0."""

    @property
    def instants(self) -> Floats:
        return self.edges[:-1]

    @property
    def gaps(self) -> Floats:
        """From each departure to the next."""
        return np.diff(self.instants, append=self.instants[0] + self.period)


def departure_times(departures: tuple[str, ...] | Regular, unit: str | None) -> DepartureTimes:
    """In the scenario's unit. The period is a week if any departure names its days."""
    if isinstance(departures, tuple):
        days = [days_of(text)[0] for text in departures]
        times = [np.array([_seconds(text)]) for text in departures]
    elif window := departures.window:
        gap = departures.every * SECONDS[unit or "s"]
        count = math.floor(_length(*window) / gap + 1e-9) + 1
        days, times = [days_of(window[0])[0]], [_seconds(window[0]) + gap * np.arange(count)]
    else:
        return DepartureTimes.model_construct(period=departures.every, steps=((0.0, 1.0),))
    period = WEEK if any(days) else DAY
    seconds = [
        (day * DAY + own) % period
        for named, own in zip(days, times, strict=True)
        for day in named or range(period // DAY)
    ]
    scale = SECONDS[unit or "s"]
    instants = np.unique(np.concatenate(seconds).round(6)) / scale
    steps = tuple((instant, 1.0) for instant in instants.tolist())
    return DepartureTimes.model_construct(period=period / scale, steps=steps)


def _seconds(text: str) -> float:
    """Since midnight."""
    return as_time(days_of(text)[1], "s", clock=True)


def _length(first: str, last: str | None) -> float:
    """The seconds from `from` to `to`, perhaps over midnight; or else to just before midnight."""
    return (_seconds(last) - _seconds(first)) % DAY if last else DAY - _seconds(first) - 1e-3
