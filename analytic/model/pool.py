"""The servers of a stage. Identical ones are counted by the phase of their job, never listed."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import NamedTuple, Self

import numpy as np

from analytic.linalg.inverse import sojourn_times
from analytic.linalg.transitions import Transitions
from analytic.model.tagged import Changes
from tandemq_core.markov import PhaseType, off_diagonal, reachable
from tandemq_core.support.arrays import Floats, Indices

FREE, KEPT = -2, -1  # what a server may turn to besides a phase: no job, or one that is done
Entry = int | Indices  # of a fleet, from which a server is taken


class Work(NamedTuple):
    """The jobs of a stage, as one phase-type law with M phases and a row of β for each sort."""

    beta: Floats  # (sorts, M)
    S: Floats  # (M, M), with zeros on its diagonal, which the other rates imply
    exits: Floats  # (M,): the rate of completion from each phase
    labels: Indices  # (M,): each one's phase in the scenario's law; below 0 if it has no members

    @classmethod
    def of(cls, law: PhaseType) -> Self:
        """Without the phases that no job enters."""
        used = np.flatnonzero(reachable(law.S, law.beta.sum(axis=0) > 0))
        return cls(
            law.beta[:, used], off_diagonal(law.S[np.ix_(used, used)]), law.exits[used], used
        )

    @property
    def means(self) -> Floats:
        """β·(-S)⁻¹·1, for each sort."""
        return np.asarray(self.beta @ sojourn_times(self.S, self.exits).sum(axis=1))


NO_WORK = Work(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros(0, np.int64))


@dataclass(eq=False)
class Pool:
    """A state is an occupancy: how many servers are in each phase, and how many are kept.

    A server also has a condition, which here never changes.
    """

    work: Work
    on_shift: Indices  # by state of the environment; 0 while the stage stands still
    servers: int
    keeps: bool  # whether a customer who is done may keep its server

    @property
    def conditions(self) -> tuple[Floats, Floats]:
        """The rates among a server's conditions, and its speed in each."""
        return np.zeros((1, 1)), np.ones(1)

    def sizes(self) -> tuple[int, int]:
        """How many states there are, and how many of them have no server free."""
        places = self._places
        none_free = comb(self.servers + places - 1, places - 1) if places else 0
        return comb(self.servers + places, places), none_free

    def states(self) -> tuple[Indices, Indices]:
        """Each state of the environment, with each state that the pool can have in it."""
        environment, state = np.indices((len(self.on_shift), len(self.held))).reshape(2, -1)
        return environment, state

    def holding(self, weights: Floats) -> Floats:
        """By state: the sum of weights[phase] over the servers at work."""
        return self._total(np.append(weights, np.zeros(int(self.keeps))))

    @cached_property
    def held(self) -> Indices:
        return self._total(np.ones(self._places)).astype(np.int64)

    @cached_property
    def kept(self) -> Indices:
        return self.held - self.holding(np.ones(len(self.work.exits))).astype(np.int64)

    def openings(self, environment: Indices, state: Indices) -> Indices:
        """How many jobs could start now."""
        return np.asarray(np.maximum(self.on_shift[environment] - self.held[state], 0))

    def offers(self, state: Indices) -> Indices:
        """By entry of the fleet and state: the turn in which its next server is offered work."""
        return np.zeros((1, len(state)), np.int64)

    def next_condition(self, state: Indices, entry: Entry = 0) -> Indices:
        """That of the server which takes the next job."""
        return np.zeros_like(state)

    def next_sort(self, state: Indices, phase: Indices, entry: Entry = 0) -> Indices:
        """That of the same server, once it has begun in this phase. Here a sort is a phase."""
        return phase

    def sorts_at_work(self) -> tuple[Indices, Indices]:
        """Each state, with each sort of server that is at work in it."""
        joined = self._numbering[1][:, : len(self.work.exits)]
        return joined.ravel(), np.indices(joined.shape)[1].ravel()

    def started(self, state: Indices, phase: Indices, entry: Entry = 0) -> Indices:
        return np.asarray(self._numbering[1][state, phase])

    def released(self, state: Indices) -> Indices:
        """With the server free that has been kept the longest."""
        return np.searchsorted(self._numbering[1][:, KEPT], state)

    def restaffed(self, environment: Indices, state: Indices) -> Indices:
        """Once the environment has changed to this."""
        return state

    def turns(self, old: Indices, new: Indices, rates: Floats) -> Transitions:
        """A server turns from phase old[k] to new[k], or to FREE or KEPT, at rates[k]."""
        return Transitions.of(len(self.held), *self._turned(old, new, rates)[:3])

    def turns_by_sort(self, old: Indices, new: Indices, rates: Floats) -> Changes:
        columns = np.broadcast_arrays(*self._turned(old, new, rates))
        return Changes(*(column.ravel() for column in columns))

    def _turned(self, old: Indices, new: Indices, rates: Floats) -> Changes:
        counts, joined = self._numbering
        others = np.arange(len(counts))[:, None]
        target = np.where(new == FREE, others, joined[:, np.maximum(new, KEPT)])
        count = counts[:, old] + 1
        return Changes(joined[:, old], target, count * rates, count, old, new)

    @property
    def _places(self) -> int:
        return len(self.work.exits) + self.keeps

    def _total(self, weights: Floats) -> Floats:
        counts, joined = self._numbering
        sums = np.bincount(joined.ravel(), ((counts + 1) * weights).ravel(), self.sizes()[0])
        return sums.astype(float)

    @cached_property
    def _numbering(self) -> tuple[Indices, Indices]:
        if not self._places:
            return np.zeros((0, 0), np.int64), np.zeros((0, 0), np.int64)
        return number_occupancies(self.servers, self._places)


def number_occupancies(servers: int, phases: int) -> tuple[Indices, Indices]:
    """Number the occupancies of up to `servers` over `phases`, those with fewer busy first.

    Returns counts[occupancy, phase], and joined[occupancy, phase]: the occupancy with one more
    server in that phase. Both cover the occupancies that leave a server free. The numbering is the
    combinatorial number system, whose digits are the servers in each phase and the later ones.
    """
    places = [np.arange(servers + 1)]
    for _ in range(phases - 1):
        places.insert(0, np.cumsum(places[0]))
    occupancies = np.arange(places[0][servers])
    digits, steps = np.zeros((2, phases + 1, len(occupancies)), np.int64)
    rest = occupancies.copy()
    for phase, place in enumerate(places):
        digits[phase] = np.searchsorted(place, rest, "right") - 1
        rest -= place[digits[phase]]
        steps[phase] = np.diff(place)[digits[phase]]
    counts = digits[:-1] - digits[1:]
    joined = occupancies + np.cumsum(steps[:-1], axis=0)
    return counts.T, joined.T
