"""Stage 2: the number waiting, and an occupancy: how many servers are in each service phase."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from analytic.linalg.inverse import sojourn_times
from analytic.linalg.transitions import Transitions
from tandemq_core.support.arrays import Flags, Floats, Indices


def count_states(servers: int, phases: int, buffer: int, min_group: int) -> int:
    """Below `min_group` any number of servers is busy; from there on, all are."""
    all_busy = comb(servers + phases - 1, phases - 1)
    return min_group * comb(servers + phases, phases) + (buffer - min_group + 1) * all_busy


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


@dataclass(frozen=True)
class Stage2Chain:
    """The states of stage 2, in order of the number waiting, and the transitions among them."""

    servers: int
    buffer: int
    min_group: int
    max_group: int
    patience_rate: float  # γ
    cross_rate: float  # of Poisson arrivals from outside
    beta: Floats  # (sizes, M): a row for each size from min_group to max_group
    S: Floats  # (M, M), with zeros on its diagonal, which the other rates imply
    exits: Floats  # (M,): the rate of completion from each phase
    labels: tuple[int, ...] = ()  # which phases of the scenario's law these are

    @property
    def size(self) -> int:
        return count_states(self.servers, len(self.exits), self.buffer, self.min_group)

    @property
    def most_transitions(self) -> int:
        """A bound on the number of transitions, known before any is built."""
        phases = len(self.exits)
        changes = int(np.count_nonzero(self.S))
        last_phases = int(np.count_nonzero(self.exits))
        first_phases = int((self.beta > 0).sum(axis=1).max())
        some_free = comb(self.servers - 1 + phases, phases)  # occupancies
        one_free = comb(self.servers + phases - 2, phases - 1) if self.servers else 0
        below = self.min_group * some_free * (changes + last_phases)
        per_length = one_free * (changes + last_phases * first_phases)
        above = (self.buffer - self.min_group + 1) * per_length
        return below + above + some_free * phases + 3 * self.size

    @cached_property
    def waiting(self) -> Indices:
        lengths = np.arange(self.buffer + 1)
        return np.repeat(lengths, self._occupancies - self._first_occupancy(lengths))

    @cached_property
    def occupancy(self) -> Indices:
        return np.arange(self.size) - self._state(self.waiting, 0)

    @cached_property
    def full(self) -> Flags:
        return np.equal(self.waiting, self.buffer)

    @cached_property
    def busy(self) -> Indices:
        counts, _ = self._numbering
        all_busy = np.full(self._occupancies - len(counts), self.servers)
        return np.concatenate([counts.sum(axis=1), all_busy])[self.occupancy]

    @cached_property
    def starts_group(self) -> Flags:
        """The states in which one more customer sets a free server off."""
        return np.asarray(
            np.logical_and(self.waiting == self.min_group - 1, self.busy < self.servers)
        )

    @cached_property
    def completion_rate(self) -> Floats:
        """The rate at which groups finish, in each state."""
        counts, joined = self._numbering
        rates = (counts + 1) * self.exits
        by_occupancy = np.bincount(joined.ravel(), rates.ravel(), self._occupancies)
        return by_occupancy.astype(float)[self.occupancy]

    @cached_property
    def group_times(self) -> Floats:
        """β·(-S)⁻¹·1: the mean service time of each size from min_group to max_group."""
        return np.asarray(self.beta @ sojourn_times(self.S, self.exits).sum(axis=1))

    def in_phase(self) -> Indices:
        """The number of servers in each phase, for each state."""
        counts, joined = self._numbering
        table = np.zeros((self._occupancies, len(self.exits)), np.int64)
        table[joined, np.arange(len(self.exits))] = counts + 1
        return table[self.occupancy]

    @cached_property
    def entries(self) -> Transitions:
        """What a customer's entry does, as probabilities. A full buffer has none."""
        counts, joined = self._numbering
        queuing = np.flatnonzero(~self.full & ~self.starts_group)
        longer = self._state(self.waiting[queuing] + 1, self.occupancy[queuing])
        free = self._state(self.min_group - 1, np.arange(len(counts)))
        joins_queue = self._transitions(queuing, longer, 1.0)
        starts_service = self._transitions(free[:, None], joined, self.beta[0])
        return joins_queue + starts_service

    @cached_property
    def services(self) -> Transitions:
        """Changes of phase and completions, with the pickups that follow at once."""
        return self._phase_changes() + self._releases() + self._pickups()

    @cached_property
    def abandonments(self) -> Transitions:
        queued = np.flatnonzero(self.waiting)
        shorter = self._state(self.waiting[queued] - 1, self.occupancy[queued])
        return self._transitions(queued, shorter, self.patience_rate * self.waiting[queued])

    @cached_property
    def local(self) -> Transitions:
        """Every transition that does not involve stage 1."""
        transitions = self.services + self.abandonments
        return transitions + self.entries_at(self.cross_rate) if self.cross_rate else transitions

    def entries_at(self, rate: float) -> Transitions:
        return self.entries.with_rates(rate * self.entries.rate)

    def _phase_changes(self) -> Transitions:
        counts, joined = self._numbering
        old, new = np.nonzero(self.S)
        rates = (counts[:, old] + 1) * self.S[old, new]
        changes = Transitions.of(self._occupancies, joined[:, old], joined[:, new], rates)
        all_busy = changes[changes.source >= len(counts)]
        lengths = np.arange(self.buffer + 1)
        below = self._repeated(changes, lengths[: self.min_group])
        above = self._repeated(all_busy, lengths[self.min_group :])
        return below + above

    def _releases(self) -> Transitions:
        """A group finishes, and too few wait for another."""
        counts, joined = self._numbering
        occupancies = np.arange(len(counts))[:, None]
        releases = Transitions.of(self._occupancies, joined, occupancies, (counts + 1) * self.exits)
        return self._repeated(releases, np.arange(self.min_group))

    def _pickups(self) -> Transitions:
        """A group finishes, and its server takes the next one at once."""
        counts, joined = self._numbering
        others = counts.sum(axis=1) == self.servers - 1
        counts, joined = counts[others], joined[others]
        lengths = np.arange(self.min_group, self.buffer + 1)
        sizes = lengths.clip(max=self.max_group)
        # The axes: a length with a first phase, the other servers, and the phase that ends.
        row, first = np.nonzero((self.beta > 0)[sizes - self.min_group])
        lengths = lengths[row, None, None]
        sizes = sizes[row]
        last = np.flatnonzero(self.exits)
        chance = self.beta[sizes - self.min_group, first, None, None]
        return self._transitions(
            self._state(lengths, joined[:, last]),
            self._state(lengths - sizes[:, None, None], joined.T[first, :, None]),
            chance * (counts[:, last] + 1) * self.exits[last],
        )

    def _repeated(self, transitions: Transitions, lengths: Indices) -> Transitions:
        """Transitions among the occupancies, at each of these queue lengths."""
        origin = self._state(lengths, 0)[:, None]
        return self._transitions(
            origin + transitions.source, origin + transitions.target, transitions.rate
        )

    def _transitions(self, source: Indices, target: Indices, rate: ArrayLike) -> Transitions:
        return Transitions.of(self.size, source, target, rate)

    @cached_property
    def _numbering(self) -> tuple[Indices, Indices]:
        return number_occupancies(self.servers, len(self.exits))

    @property
    def _occupancies(self) -> int:
        return comb(self.servers + len(self.exits), self.servers)

    def _first_occupancy(self, length: Indices) -> Indices:
        """From min_group on, the occupancies that leave a server free do not occur."""
        return np.where(length >= self.min_group, len(self._numbering[0]), 0)

    def _state(self, length: Indices | int, occupancy: Indices | int) -> Indices:
        skipped = np.maximum(length - self.min_group + 1, 0) * len(self._numbering[0])
        return np.asarray(length * self._occupancies - skipped + occupancy)
