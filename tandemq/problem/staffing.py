"""What is to be staffed: a stage, the intervals of its period, and the demand in each."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Self

import numpy as np

from tandemq.options import Time, read_time
from tandemq.text.numbers import number
from tandemq_core.markov import PeriodicRate
from tandemq_core.scenario.arrivals import Profile, Trace
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError, TooLargeError, UnsupportedError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS, clock_label, with_unit

MOST_INTERVALS = 1008  # a week in steps of ten minutes

Staffing = tuple[int, ...]  # the servers in each interval


@dataclass(frozen=True)
class StaffingProblem:
    """A stage whose servers are to be chosen for each interval.

    `scenario` has one server at the stage, and its own shifts are forgotten.
    Without a period, there is one interval, which is given a length of 1.
    """

    scenario: Scenario
    stage: int
    period: float | None
    intervals: int

    @classmethod
    def of(cls, scenario: Scenario, stage: int | None, every: Time | None) -> Self:
        """The problem of staffing this stage, by default the first, in intervals of `every`."""
        stage = scenario.stages[0] if stage is None else stage
        if isinstance(stage, bool) or stage not in scenario.stages:
            stages = " or ".join(map(str, scenario.stages))
            raise InputError(f"{option('stage')} is {shown(stage)}, and must be {stages}.")
        stage = int(stage)
        if any(isinstance(source, Trace) for source in scenario.sources.values()):
            raise UnsupportedError(
                "A replayed log has no steady state to staff for. Fit a profile to it first, with"
                " `tandemq fit arrivals`."
            )
        if all(state.servers(stage) is not None for state in scenario.all_states):
            raise InputError(
                f"Every {'mode' if scenario.modes else 'state of the environment'} sets"
                f" stage{stage}_servers, which overrides any"
                " plan. Remove that key from some state."
            )
        if scenario.stage(stage).fleet:
            raise UnsupportedError(
                f"stage{stage}.fleet has unlike servers, and a plan is one number for each"
                f" interval. Use `optimize`, and vary stage{stage}.fleet.NAME.servers."
            )
        bare = scenario.replace({f"stage{stage}.servers": 1})
        period = Workload.of(bare).period
        return cls(bare, stage, period, _intervals(period, every, scenario.time_unit))

    @property
    def key(self) -> str:
        return f"stage{self.stage}.servers"

    @property
    def width(self) -> float:
        return (self.period or 1.0) / self.intervals

    @property
    def bins(self) -> float | None:
        """The width of the bins to ask for. Without a period, there are none."""
        return self.width if self.period else None

    @property
    def edges(self) -> list[float]:
        return [float(f"{at * self.width:.12g}") for at in range(self.intervals + 1)]

    def label(self, time: float) -> str:
        """A time in the period, by the clock if the period is a day or a week."""
        return clock_label(time, self.period, self.scenario.time_unit) or number(time)

    def shifts(self, staffing: Staffing) -> dict[str, Any]:
        """The plan as shifts, with a step for each interval."""
        steps = [list(step) for step in zip(self.edges, staffing, strict=False)]
        return {"period": self.period and float(self.period), "steps": steps}

    def setting(self, staffing: Staffing) -> Any:
        """The plan as the value of the scenario's key, with a step only where it changes."""
        if not self.period:
            return staffing[0]
        shifts = self.shifts(staffing)
        runs = groupby(shifts["steps"], key=lambda step: step[1])
        return shifts | {"steps": [next(run) for _, run in runs]}

    @cached_property
    def workload(self) -> Workload:
        return Workload.of(self.scenario)

    @cached_property
    def demand(self) -> Floats:
        """The mean rate of customers for this stage in each interval, if none were lost before."""
        scenario = self.scenario
        if self.stage == 1:
            return self._arrivals(1)
        onward = 1.0
        if scenario.stage1:
            usual = scenario.states[0]
            leaving = [
                kind.share * scenario.leave_probability(kind, usual) for kind in scenario.kinds
            ]
            onward = max(1 - sum(leaving), 0.0)
        return onward * self._arrivals(1) + self._arrivals(2)

    def job_time(self, group_size: int) -> float:
        """The mean time for which a customer, or a group of this size, holds a server."""
        if self.stage == 1:
            # With no queue that can grow, the load counts every class.
            changes: dict[str, Any] = {"stage1.buffer": 0, "stage1.retrial": None}
        elif self.scenario.stage(2).is_continuous:
            changes = {"modes": None}
        else:
            changes = {"stage2.min_group": 1, "stage2.max_group": group_size}
            changes |= {"modes": None, "stage2.departures": None}
        loads = Workload.of(self.scenario.replace(changes)).loads
        capacity = next(load.capacity for load in loads if load.stage == self.stage)
        return group_size / capacity

    @property
    def least_group(self) -> int:
        return 1 if self.stage == 1 else min(self.scenario.min_groups)

    def offered_load(self) -> Floats:
        """The mean number of busy servers in each interval, if there were no end of them.

        That is m in m' = λ(t) - m / S, for exponential jobs of mean S: Eick, Massey and Whitt
        (1993). It lags behind the demand.
        """
        job = self.job_time(self.least_group)
        settled = self.demand * job / self.least_group
        if not job or self.intervals == 1:
            return settled
        jobs_long = self.width / job
        kept = math.exp(-jobs_long)
        weights = kept ** np.arange(self.intervals)
        starts = np.array([np.roll(settled, -at)[::-1] @ weights for at in range(self.intervals)])
        gaps = starts / weights.sum() - settled
        return np.asarray(settled + gaps * -math.expm1(-jobs_long) / jobs_long)

    def _arrivals(self, entrance: int) -> Floats:
        source = self.scenario.sources.get(entrance)
        mean = self.workload.rates.get(entrance, 0.0)
        if not isinstance(source, Profile):
            return np.full(self.intervals, mean)
        expected = PeriodicRate(source.edges, source.levels).expected_by(self.edges)
        shape = np.diff(expected) / self.width / source.average
        return np.where(shape > 1e-9, mean * shape, 0.0)


def _intervals(period: float | None, every: Time | None, unit: str | None) -> int:
    place = option("every")
    width = read_time(place, every, unit) if isinstance(every, str) else every
    is_number = isinstance(width, int | float | np.number) and not isinstance(width, bool)
    if width is not None and not (is_number and 0 < width < math.inf):
        raise InputError(f"{place} is {shown(every)}, and must be a time above 0.")
    if period is None:
        return 1
    if width is None:
        width = SECONDS["h"] / SECONDS[unit] if unit else math.inf
        if not _divides(width, period):
            raise InputError(
                f"Give {place}: the length of an interval, which divides the period"
                f" ({with_unit(period, unit)})."
            )
    if period / width > MOST_INTERVALS + 0.5:
        raise TooLargeError(
            f"{place} cuts the period ({with_unit(period, unit)}) into {period / width:,.7g}"
            " intervals, above the"
            f" limit of {MOST_INTERVALS:,}. Make them longer."
        )
    if not _divides(width, period):
        raise InputError(
            f"{place} is {shown(every)}, and must divide the period ({with_unit(period, unit)})"
            " into whole"
            f" intervals, as {with_unit(period / max(round(period / width), 1), unit, '.10g')}"
            " does."
        )
    return round(period / width)


def _divides(width: float, period: float) -> bool:
    return width < 2 * period and math.isclose(round(period / width) * width, period)
