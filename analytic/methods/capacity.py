"""What stage 1 can clear, given that a full buffer 2 sends customers back."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytic.linalg.aggregation import Multilevel
from analytic.linalg.anderson import accelerated
from analytic.model.size import BYTES_PER_TRANSITION, require_fit, too_large
from analytic.model.tandem import Model
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError, UnstableError
from tandemq_core.support.progress import report

ROUNDING = 1e-13  # a load this close to 1 cannot be told from it


class Stability(NamedTuple):
    """The customers who reach stage 1 in a unit of time, and the most that it can clear."""

    arrival_rate: float
    capacity: float

    @property
    def load(self) -> float:
        return self.arrival_rate / self.capacity if self.capacity else math.inf

    @property
    def stable(self) -> bool:
        return self.load < 1 - ROUNDING


class Capacity:
    """Neuts's drift condition, λ < N·μ·(1 - (1 - q)(1 - p)·F), for N servers at stage 1.

    F is the chance that buffer 2 is full while all N feed it. It is found once, by solving
    stage 2 alone, and only if a question needs it. Neuts (1981).
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def departing_share(self) -> float:
        """1 - (1 - q)(1 - p)·F. It is rough where stability does not depend on it."""
        first, second = self.model.stage1, self.model.stage2
        if not first.return_probability:
            return 1.0
        budget, tolerance = (1e9, 1e-13) if first.level_independent else (1e7, 1e-4)
        require_fit(self.model, 1, BYTES_PER_TRANSITION * min(second.most_transitions, 10**18))
        offered_rate = (1 - first.leave_probability) * first.servers * first.service_rate
        saturated = second.local + second.entries_at(offered_rate)
        multilevel = Multilevel(saturated, budget + 300 * len(saturated.rate))

        def improve(pi: Floats) -> None:
            pi[:] = multilevel.improve(saturated.rate, pi)

        for pi, change in accelerated(improve, np.full(saturated.size, 1 / saturated.size)):
            if multilevel.exact or change < tolerance:
                return float(first.departing_share(pi[~second.full].sum()))
            report("Finding the capacity of stage 1")
        raise NoAnswerError(
            "The capacity of stage 1 could not be found: the iteration on stage 2 stalled."
            " Use `simulate` instead."
        )

    def at(self, departing_share: float) -> Stability:
        """The stability if this share of the served did not return."""
        first = self.model.stage1
        capacity = first.servers * first.service_rate * departing_share
        return Stability(self.model.arrival_rate, capacity)

    def stability(self, most_states: float = limits.STATES) -> Stability:
        """With returns this solves stage 2, if it has at most `most_states`."""
        if not self.model.stage1.return_probability or self.model.stage2.size <= most_states:
            return self.at(self.departing_share)
        without_returns = self.at(1.0)
        if without_returns.stable:
            reason = f"the test of stability takes {most_states:,} of stage 2 at most"
            raise too_large(self.model, 1, reason)
        return without_returns  # returns could only make it worse

    def require_stable(self, most_states: float = limits.STATES) -> None:
        first = self.model.stage1
        if not first.level_independent or self.at(first.departing_share(not_full=0)).stable:
            return
        found = self.stability(most_states)
        if found.stable:
            return
        returns_matter = found.capacity < 0.9999 * self.at(1.0).capacity
        cause = ", with the returns from a full buffer 2" if returns_matter else ""
        raise UnstableError(
            f"Stage 1 is unstable: {found.arrival_rate:.6g} customers arrive per"
            f" {self.model.scenario.time_unit or 'unit of time'}, and it can clear"
            f" {found.capacity:.6g} (a load of {found.load:.6g}{cause}). Add servers or a patience."
        )
