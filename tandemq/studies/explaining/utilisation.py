"""The share of their time on shift for which servers are busy, and their overtime."""

from typing import NamedTuple

import numpy as np

import sim
from tandemq.studies.points import Point
from tandemq_core.scenario.capacity import staffing, state_shares
from tandemq_core.scenario.model import Scenario


class Utilisation(NamedTuple):
    """Of one stage."""

    share: float  # of the time on shift
    overtime: float  # as a share of all the work
    is_bound: bool  # the share is at most this, and the overtime at least

    @classmethod
    def from_means(cls, scenario: Scenario, point: Point, stage: int) -> "Utilisation":
        """From the mean number of busy servers, which cannot tell work on shift from overtime."""
        busy = point.value(f"stage{stage}_busy")
        on_shift = float(np.dot(staffing(scenario, stage), state_shares(scenario)))
        is_bound = may_work_overtime(scenario, stage)
        if busy < on_shift:
            return cls(busy / on_shift, 0.0, is_bound)
        return cls(1.0, 1 - on_shift / busy if is_bound and busy else 0.0, is_bound)

    @classmethod
    def from_events(cls, run: "sim.Simulation", stage: int) -> "Utilisation":
        """By running the replications again, and following the servers."""
        times = [sim.server_times(run.plan, at, stage) for at in range(run.run.replications)]
        on_shift, busy, overtime = np.sum(times, axis=0).tolist()
        return cls(busy / (on_shift or 1), overtime / (busy + overtime or 1), False)


def may_work_overtime(scenario: Scenario, stage: int) -> bool:
    """Whether shifts or the environment ever take a server away."""
    shifts = scenario.stage(stage).shifts
    return bool(shifts and np.ptp(shifts.levels)) or len(set(staffing(scenario, stage))) > 1
