"""A value that follows the clock in steps, and repeats: a rate of arrival, or servers on shift."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tandemq_core.scenario.tables import NonNegative, Positive, ServerCount, Table
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats

PER_STEP = Field(min_length=1, max_length=limits.STEPS)


class Timetable(Table):
    """Steps of [start, value]. Each holds until the next, and the last until the period ends."""

    period: Positive
    steps: Annotated[tuple[tuple[NonNegative, NonNegative], ...], PER_STEP]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        starts = [start for start, _ in self.steps]
        if starts[0] != 0:
            raise ValueError(f"steps start at {starts[0]:g}. Add a first step that starts at 0.")
        for step, (before, start) in enumerate(pairwise(starts), 2):
            if start <= before:
                raise ValueError(
                    f"steps are out of order: step {step} starts at {start:g}, and the one before"
                    f" it at {before:g}. Sort them by their starts."
                )
        if starts[-1] >= self.period:
            raise ValueError(
                f"the last of the steps starts at {starts[-1]:g}, and must start before the"
                f" period ({self.period:g}) ends."
            )
        return self

    @property
    def edges(self) -> Floats:
        """The starts, and then the end of the period."""
        return np.array([*(start for start, _ in self.steps), self.period])

    @property
    def levels(self) -> Floats:
        return np.array([level for _, level in self.steps], dtype=float)

    @property
    def average(self) -> float:
        return float(np.diff(self.edges) @ self.levels / self.period)


class Shifts(Timetable):
    """Steps of [start, servers on shift], repeating."""

    steps: Annotated[tuple[tuple[NonNegative, ServerCount], ...], PER_STEP]

    @model_validator(mode="after")
    def _staffed(self) -> Self:
        if not self.levels.any():
            raise ValueError("never has a server on shift. Give some step at least one.")
        return self


def common_period(timetables: Sequence[Timetable]) -> float | None:
    """After how long they all repeat together; the longest period, if they hardly do."""
    periods = [timetable.period for timetable in timetables]
    if not periods:
        return None
    ratios = [Fraction(max(periods) / one).limit_denominator(1000) for one in periods]
    multiple = math.lcm(*(ratio.denominator for ratio in ratios))
    return max(periods) * (multiple if multiple <= 60 else 1)
