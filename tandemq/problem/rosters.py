"""Shifts: the lengths that they may have, and how many of those on shift serve."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tandemq.options import Time, read_time
from tandemq.problem.goals import read_amount
from tandemq.problem.staffing import Staffing, StaffingProblem
from tandemq_core.scenario.tables import shown
from tandemq_core.support.arrays import Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import with_unit

MOST_LENGTHS = 24
MOST_SHRINKAGE = 0.99
ROUNDING = 1e-9  # 0.7 · 10 must be 7


class Shift(NamedTuple):
    """`count` people work from the interval `start`, for `length` intervals."""

    start: int
    length: int
    count: int  # type: ignore[assignment]


Roster = tuple[Shift, ...]


def paid(roster: Roster) -> int:
    """The roster's paid time, in intervals."""
    return sum(shift.length * shift.count for shift in roster)


@dataclass(frozen=True)
class ShiftRules:
    """`lengths` are in intervals. With none, the number on shift may change in each."""

    intervals: int
    lengths: tuple[int, ...] = ()
    shrinkage: float = 0.0

    @classmethod
    def of(cls, problem: StaffingProblem, shift: Iterable[Time] | Time, shrinkage: Any) -> Self:
        """The user's rules, checked."""
        is_list = isinstance(shift, Iterable) and not isinstance(shift, str)
        given: list[Any] = [*shift] if is_list else [] if shift is None else [shift]  # type: ignore[misc]
        lengths = sorted({_length(problem, length) for length in given}, reverse=True)
        if len(lengths) > MOST_LENGTHS:
            raise InputError(f"{option('shift')} may have {MOST_LENGTHS} lengths at most.")
        return cls(problem.intervals, tuple(lengths), _share(shrinkage))

    @property
    def change_the_cost(self) -> bool:
        """Whether the plan with the fewest servers may be other than that of least paid time."""
        return self.intervals > 1 and (max(self.lengths, default=1) > 1 or self.shrinkage > 0)

    def serving(self, roster: Roster) -> Staffing:
        """The number who serve in each interval: ⌊(1 - shrinkage)·n⌋ of n on shift."""
        counts = np.floor(self.on_shift(roster) * (1 - self.shrinkage) + ROUNDING)
        return tuple(map(int, counts))

    def needed_for(self, servers: Iterable[int] | Indices) -> Indices:
        """The fewest on shift of whom so many serve."""
        counts = np.array([*servers]) / (1 - self.shrinkage)
        return np.asarray(np.ceil(counts - ROUNDING), np.int64)

    def on_shift(self, roster: Roster) -> Indices:
        counts = np.zeros(self.intervals, np.int64)
        for shift in roster:
            counts[np.arange(shift.start, shift.start + shift.length) % self.intervals] += (
                shift.count
            )
        return counts

    def interval_by_interval(self, staffing: Staffing) -> Roster:
        """Shifts of one interval each, for where no lengths are given."""
        counts = self.needed_for(staffing).tolist()
        return tuple(Shift(start, 1, count) for start, count in enumerate(counts) if count)


def _length(problem: StaffingProblem, given: Any) -> int:
    place, unit = option("shift"), problem.scenario.time_unit
    time = read_time(place, given, unit) if isinstance(given, str) else given
    if isinstance(time, bool) or not isinstance(time, int | float | np.number) or not time > 0:
        raise InputError(f"{place} is {shown(given)}, and must be a time above 0.")
    if not problem.period:
        raise InputError(
            f"{place} needs a scenario that follows the clock, such as one with a profile of"
            " arrivals. This one needs the same servers at all times."
        )
    if time > problem.period * (1 + ROUNDING):
        raise InputError(
            f"{place} is {shown(given)}, which is longer than the period"
            f" ({with_unit(problem.period, unit)})."
        )
    intervals = round(time / problem.width)
    if not math.isclose(intervals * problem.width, time):
        raise InputError(
            f"{place} is {shown(given)}, and must be a multiple of {option('every')}"
            f" ({with_unit(problem.width, unit)})."
        )
    return int(intervals)


def _share(given: Any) -> float:
    place = option("shrinkage")
    share = read_amount(place, given, "p_loss", None) if _is_percent(given) else given
    if isinstance(share, str):
        share = float(share) if share.replace(".", "", 1).strip().isdecimal() else math.nan
    if isinstance(share, bool) or not isinstance(share, int | float | np.number) or not share >= 0:
        raise InputError(f"{place} is {shown(given)}, and must be a share, such as 20% or 0.2.")
    if share > MOST_SHRINKAGE:
        hint = f" For {share:g} percent, write {share:g}%." if 1 < share < 100 else ""
        raise InputError(
            f"{place} is {shown(given)}, so nobody would serve. It must be at most"
            f" {MOST_SHRINKAGE:.0%}.{'' if _is_percent(given) else hint}"
        )
    return float(share)


def _is_percent(given: Any) -> bool:
    return isinstance(given, str) and given.strip().endswith("%")
