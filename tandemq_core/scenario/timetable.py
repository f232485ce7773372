"""A value that follows the clock in steps, and repeats: a rate, servers, or a factor."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from tandemq_core.scenario.tables import Positive, ServerCount, Table
from tandemq_core.scenario.times import ClockTime, PositiveTime, Rate
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.units import DAY, SECONDS, Written, each_day

PER_STEP = Field(min_length=1, max_length=limits.STEPS)


class _Expanded(tuple[Any, ...]):
    """Steps with one for each day of a range, which keep the `rows` that were written."""

    rows: Any


def _is_range(row: Any) -> bool:
    is_row = isinstance(row, list | tuple) and len(row) == 2
    return is_row and isinstance(row[0], str) and len(each_day(row[0])) > 1


class Timetable(Table):
    """Steps of [start, value]. Each holds until the next, and the last until the period ends."""

    period: PositiveTime
    steps: Annotated[tuple[tuple[ClockTime, Rate], ...], PER_STEP]

    @field_validator("steps", mode="wrap")
    @classmethod
    def _with_ranges_of_days(cls, rows: Any, read: Callable[[Any], Any]) -> Any:
        """They are put in order, and the week begins as it ends, unless a step says otherwise."""
        if not (isinstance(rows, list | tuple) and any(map(_is_range, rows))):
            return read(rows)
        # Read as they stand first, so that a mistake has the number of its own row.
        read([[each_day(row[0])[0], row[1]] if _is_range(row) else row for row in rows])
        days = [each_day(row[0]) if _is_range(row) else [row[0]] for row in rows]
        steps = sorted(
            read([[day, row[1]] for own, row in zip(days, rows, strict=True) for day in own])
        )
        expanded = _Expanded([(0.0, steps[-1][1]), *steps] if steps[0][0] else steps)
        expanded.rows = rows
        return expanded

    def given(self) -> dict[str, Any]:
        written = {"steps": self.steps.rows} if isinstance(self.steps, _Expanded) else {}
        return super().given() | written

    @model_validator(mode="after")
    def _on_the_clock(self, info: ValidationInfo) -> Self:
        """In a week "08:30" might mean every day, and in a day "Mon 08:30" only Mondays."""
        unit = (info.context or {}).get("time_unit")
        for start, _ in self.steps:
            if unit and start and isinstance(start, Written) and ":" in start.text:
                days = round(self.period * SECONDS[unit] / DAY, 9)
                has_weekday = start.text.strip()[0].isalpha()
                if has_weekday and days != 7:
                    raise ValueError(f'has {start.text!r} in its steps, so period must be "week".')
                if not has_weekday and days > 1:
                    raise ValueError(
                        f"has {start.text!r} in its steps, but a period longer than a day. Name"
                        ' the day, as in "Mon 08:30", or set period = "day".'
                    )
        return self

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        starts = [start for start, _ in self.steps]
        if starts[0] != 0:
            raise ValueError(
                f"steps start at {_said(starts[0])}. Add a first step that starts at 0."
            )
        for step, (before, start) in enumerate(pairwise(starts), 2):
            if start <= before:
                raise ValueError(
                    f"steps are out of order: step {step} starts at {_said(start)}, and the one"
                    f" before it at {_said(before)}. Sort them by their starts."
                )
        if starts[-1] >= self.period:
            raise ValueError(
                f"the last of the steps starts at {_said(starts[-1])}, and must start before the"
                f" period ({_said(self.period)}) ends."
            )
        return self

    @property
    def edges(self) -> Floats:
        """The starts, and then the end of the period."""
        return np.array([*(start for start, _ in self.steps), self.period])

    @property
    def levels(self) -> Floats:
        return np.array([level for _, level in self.steps], dtype=float)

    def at(self, times: Floats) -> Floats:
        """The level at each time. One that rounding left just before a step counts as in it."""
        steps = self.edges.searchsorted(times % self.period * (1 + 1e-12), "right") - 1
        return self.levels.take(steps, mode="clip")

    @property
    def average(self) -> float:
        return self._mean_of(self.levels)

    def _mean_of(self, levels: Floats) -> float:
        return float(np.diff(self.edges) @ levels / self.period)


class Shifts(Timetable):
    """Steps of [start, servers on shift], repeating."""

    steps: Annotated[tuple[tuple[ClockTime, ServerCount], ...], PER_STEP]

    @model_validator(mode="after")
    def _staffed(self) -> Self:
        if not self.levels.any():
            raise ValueError("never has a server on shift. Give some step at least one.")
        return self


class Factors(Timetable):
    """Steps of [start, factor], repeating."""

    steps: Annotated[tuple[tuple[ClockTime, Positive], ...], PER_STEP]


def _said(time: float) -> str:
    return time.text if isinstance(time, Written) else f"{time:g}"


def common_period(timetables: Sequence[Timetable]) -> float | None:
    """After how long they all repeat together; the longest period, if they hardly do."""
    periods = [timetable.period for timetable in timetables]
    if not periods:
        return None
    ratios = [Fraction(max(periods) / period).limit_denominator(1000) for period in periods]
    multiple = math.lcm(*(ratio.denominator for ratio in ratios))
    return max(periods) * (multiple if multiple <= 60 else 1)
