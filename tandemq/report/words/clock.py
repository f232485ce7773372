"""Times of a run, named by the clock."""

from typing import NamedTuple

from tandemq.text.numbers import number
from tandemq_core.support.units import clock_label

ROUNDING = 1e-9  # of a period


class TimeLabels(NamedTuple):
    """Names the times up to `end` by the clock, if the period is a day or a week."""

    period: float | None
    unit: str | None
    end: float

    @property
    def is_followed(self) -> bool:
        return clock_label(0, self.period, self.unit) is not None

    def label(self, time: float) -> str:
        label = clock_label(time, self.period, self.unit)
        if not (label and self.period):
            return number(time, 9)
        if self.end <= self.period * (1 + ROUNDING):
            return label
        cycle = "week" if label[0].isalpha() else "day"
        return f"{cycle} {1 + int(time / self.period + ROUNDING)} {label}"
