"""Stage 1: a level (its number of customers) and an arrival phase."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analytic.linalg.inverse import sojourn_times
from analytic.linalg.transitions import Transitions
from tandemq_core.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Stage1Chain:
    """The rates of stage 1 on the levels from `low` to `top`, with a MAP of W phases.

    At the top an arrival only changes the phase, and at the bottom nobody leaves the count.
    That is exact at level 0 and at a full finite queue; anywhere else it is a truncation.
    """

    D0: Floats  # (W, W), with zeros on its diagonal, which the other rates imply
    D1: Floats  # (W, W)
    servers: int
    service_rate: float  # μ
    patience_rate: float  # α
    leave_probability: float  # q
    loss_probability: float  # p
    max_level: int | None  # the highest level that a finite queue allows
    low: int = 0
    top: int = 0

    @property
    def phases(self) -> int:
        return len(self.D1)

    @property
    def size(self) -> int:
        return self.phases * (self.top - self.low + 1)

    @property
    def transitions_per_phase(self) -> float:
        """The mean number of transitions that the arrival process has in a phase."""
        return float(np.count_nonzero([self.D0, self.D1])) / self.phases

    @property
    def return_probability(self) -> float:
        """The chance that a served customer comes back, if buffer 2 is full."""
        return (1 - self.leave_probability) * (1 - self.loss_probability)

    @property
    def level_independent(self) -> bool:
        """Whether the levels from `servers` up are all alike, without end."""
        return self.patience_rate == 0 and self.max_level is None

    @cached_property
    def arrival_rates(self) -> Floats:
        return np.asarray(self.D1.sum(axis=1))

    @cached_property
    def levels(self) -> Indices:
        return np.arange(self.low, self.top + 1)

    @cached_property
    def busy(self) -> Indices:
        return np.minimum(self.levels, self.servers)

    @cached_property
    def offered_rate(self) -> Floats:
        """(1 - q)·μ·busy: the rate of attempts to enter stage 2, by level."""
        return np.asarray((1 - self.leave_probability) * self.service_rate * self.busy)

    @cached_property
    def leaving_rate(self) -> Floats:
        """α·waiting + q·μ·busy: the rate of leaving without such an attempt, by level."""
        return self.down_rate(self.leave_probability)

    @property
    def mixing_rate(self) -> float:
        """One over the longest mean time to reach the first arrival phase; 0 if it is alone."""
        rates = self.D0 + self.D1
        longest = sojourn_times(rates[1:, 1:], rates[1:, 0]).sum(axis=1).max(initial=0)
        return float(1 / longest) if longest else 0.0

    def phase_transitions(self) -> Transitions:
        return Transitions.from_matrix(self.D0 + self.D1).without_loops()

    def arrivals(self) -> Transitions:
        """I ⊗ D0 + (one level up) ⊗ D1, on the states level * phases + phase."""
        count = len(self.levels)
        index = np.arange(count)
        up = Transitions.of(count, index, np.minimum(index + 1, count - 1), 1)
        without_arrival = Transitions.diagonal(count).kron(Transitions.from_matrix(self.D0))
        with_arrival = up.kron(Transitions.from_matrix(self.D1))
        return (without_arrival + with_arrival).without_loops()

    def descents(self, rates: Floats) -> Transitions:
        """(One level down, at these rates by level) ⊗ I. The bottom level loops."""
        count = len(self.levels)
        index = np.arange(count)
        down = Transitions.of(count, index, np.maximum(index - 1, 0), rates)
        return down.kron(Transitions.diagonal(self.phases))

    def departing_share(self, not_full: Any) -> Any:
        """The chance that a served customer does not return, given P(buffer 2 is not full)."""
        lost_if_full = (1 - self.leave_probability) * self.loss_probability
        return self.leave_probability + lost_if_full + self.return_probability * not_full

    def down_rate(self, departing_share: Floats | float) -> Floats:
        """The rate of a step down by level, if this share of the served do not return."""
        abandonment = self.patience_rate * (self.levels - self.busy)
        return np.asarray(abandonment + self.service_rate * self.busy * departing_share)

    def down_rate_without_entry(self, buffer_full: Flags) -> Floats:
        """The rate of a step down that leaves stage 2 as it is, (len(buffer_full), levels)."""
        lost = np.where(buffer_full[:, None], self.loss_probability * self.offered_rate, 0)
        return self.leaving_rate + lost

    def entry_rate(self, buffer_full: Flags) -> Floats:
        """The rate of a step down into stage 2, (len(buffer_full), levels)."""
        return np.where(buffer_full[:, None], 0, self.offered_rate)
