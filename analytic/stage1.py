"""Stage 1: a level (its number of customers) and an arrival phase."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analytic.inverse import sojourns
from analytic.moves import Floats, Ints, Moves


@dataclass(frozen=True)
class Stage1:
    """The rates of stage 1 on the levels from `low` to `top`.

    At the top an arrival only changes the phase, and at the bottom nobody leaves the count.
    That is exact at level 0 and at a full finite queue; anywhere else it is a cut.
    """

    switching: Floats  # D0 without its diagonal
    arriving: Floats  # D1
    servers: int
    service: float  # μ
    patience: float  # α
    leave: float  # q
    loss: float  # p
    room: int | None  # the highest level that a finite queue allows
    low: int = 0
    top: int = 0

    @property
    def phases(self) -> int:
        return len(self.arriving)

    @property
    def size(self) -> int:
        return self.phases * (self.top - self.low + 1)

    @property
    def links(self) -> float:
        """The mean number of moves that the arrival process has in a phase."""
        return float(np.count_nonzero([self.switching, self.arriving])) / self.phases

    @property
    def returning(self) -> float:
        """The chance that a served customer comes back, if buffer 2 is full."""
        return (1 - self.leave) * (1 - self.loss)

    @property
    def repeats(self) -> bool:
        """Whether the levels from `servers` up are all alike, without end."""
        return self.patience == 0 and self.room is None

    @cached_property
    def arrival_rates(self) -> Floats:
        return np.asarray(self.arriving.sum(axis=1))

    @cached_property
    def levels(self) -> Ints:
        return np.arange(self.low, self.top + 1)

    @cached_property
    def busy(self) -> Ints:
        return np.minimum(self.levels, self.servers)

    @cached_property
    def feeding(self) -> Floats:
        """The rate of attempts to enter stage 2, by level."""
        return (1 - self.leave) * self.service * self.busy

    @cached_property
    def leaving(self) -> Floats:
        """The rate of leaving without such an attempt, by level."""
        return self.departures(self.leave)

    @property
    def mixing_rate(self) -> float:
        """One over the longest mean time to reach the first arrival phase; 0 if it is alone."""
        rates = self.switching + self.arriving
        longest = sojourns(rates[1:, 1:], rates[1:, 0]).sum(axis=1).max(initial=0)
        return float(longest and 1 / longest)

    def phase_moves(self) -> Moves:
        return Moves.of_matrix(self.switching + self.arriving).without_loops()

    def arrivals(self) -> Moves:
        """All that the arrival process does, on states level * phases + phase."""
        count = len(self.levels)
        climbing = Moves.of(count, np.arange(count), np.arange(1, count + 1).clip(max=count - 1), 1)
        quiet = Moves.staying(count).kron(Moves.of_matrix(self.switching))
        return (quiet + climbing.kron(Moves.of_matrix(self.arriving))).without_loops()

    def descents(self, rates: Floats) -> Moves:
        """Steps down at these rates by level, on the same states. The bottom level loops."""
        count = len(self.levels)
        steps = Moves.of(count, np.arange(count), np.arange(-1, count - 1).clip(min=0), rates)
        return steps.kron(Moves.staying(self.phases))

    def passing(self, room: Any) -> Any:
        """The chance that a served customer does not return, given that of room in buffer 2."""
        return self.leave + (1 - self.leave) * self.loss + self.returning * room

    def departures(self, passing: Floats | float) -> Floats:
        """The rate of a step down by level, if this share of the served do not return."""
        giving_up = self.patience * (self.levels - self.busy)
        return np.asarray(giving_up + self.service * self.busy * passing)
