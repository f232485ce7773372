"""Stage 2: the number waiting, and how many servers are in each service phase."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from analytic.inverse import sojourns
from analytic.moves import Flags, Floats, Ints, Moves


def count_states(servers: int, phases: int, buffer: int, min_group: int) -> int:
    """Below `min_group` any number of servers is busy; from there on, all are."""
    all_busy = comb(servers + phases - 1, phases - 1)
    return min_group * comb(servers + phases, phases) + (buffer - min_group + 1) * all_busy


def spread(servers: int, phases: int) -> tuple[Ints, Ints]:
    """Number the ways to spread up to `servers` over phases, those with fewer busy first.

    Returns counts[way, phase], and joined[way, phase]: the way with one more in that phase.
    Both cover the ways that leave a server free. The numbering is the combinatorial number
    system, whose digits here are the numbers of servers in each phase and the later ones.
    """
    places = [np.arange(servers + 1)]
    for _ in range(phases - 1):
        places.insert(0, np.cumsum(places[0]))
    ways = np.arange(places[0][servers])
    digits, steps = np.zeros((2, phases + 1, len(ways)), np.int64)
    rest = ways.copy()
    for phase, place in enumerate(places):
        digits[phase] = np.searchsorted(place, rest, "right") - 1
        rest -= place[digits[phase]]
        steps[phase] = np.diff(place)[digits[phase]]
    return (digits[:-1] - digits[1:]).T, (ways + np.cumsum(steps[:-1], axis=0)).T


@dataclass(frozen=True)
class Stage2:
    """The states of stage 2, in order of the number waiting, and the moves among them."""

    servers: int
    buffer: int
    min_group: int
    max_group: int
    patience: float  # γ
    cross_rate: float
    starting: Floats  # β, a row for each size from min_group to max_group
    changing: Floats  # S without its diagonal
    finishing: Floats  # -S·1
    labels: tuple[int, ...] = ()  # which phases of the scenario's law these are

    @property
    def size(self) -> int:
        return count_states(self.servers, len(self.finishing), self.buffer, self.min_group)

    @property
    def most_moves(self) -> int:
        """A bound on the number of moves, known before any is built."""
        phases, last = len(self.finishing), int(np.count_nonzero(self.finishing))
        spare = count_states(self.servers - 1, phases, 0, 1) if self.servers else 0
        refilled = count_states(self.servers - 1, phases, 1, 1) - spare if self.servers else 0
        changes, first = np.count_nonzero(self.changing), (self.starting > 0).sum(axis=1).max()
        below = self.min_group * spare * (int(changes) + last)
        above = (self.buffer - self.min_group + 1) * refilled * int(changes + last * first)
        return below + above + spare * phases + 3 * self.size

    @cached_property
    def waiting(self) -> Ints:
        lengths = np.arange(self.buffer + 1)
        return np.repeat(lengths, self._ways - self._first_way(lengths))

    @cached_property
    def way(self) -> Ints:
        return np.arange(self.size) - self._state(self.waiting, 0)

    @cached_property
    def full(self) -> Flags:
        return np.equal(self.waiting, self.buffer)

    @cached_property
    def busy(self) -> Ints:
        counts, _ = self._spread
        all_busy = np.full(self._ways - len(counts), self.servers)
        return np.concatenate([counts.sum(axis=1), all_busy])[self.way]

    @cached_property
    def starts_group(self) -> Flags:
        """The states in which one more customer sets a free server off."""
        return np.asarray(
            np.logical_and(self.waiting == self.min_group - 1, self.busy < self.servers)
        )

    @cached_property
    def completing(self) -> Floats:
        """The rate at which groups finish, in each state."""
        counts, joined = self._spread
        rates = (counts + 1) * self.finishing
        return np.bincount(joined.ravel(), rates.ravel(), self._ways).astype(float)[self.way]

    @cached_property
    def group_times(self) -> Floats:
        """The mean service time of each size from min_group to max_group."""
        return np.asarray(self.starting @ sojourns(self.changing, self.finishing).sum(axis=1))

    def in_phase(self) -> Ints:
        """The number of servers in each phase, for each state."""
        counts, joined = self._spread
        table = np.zeros((self._ways, len(self.finishing)), np.int64)
        table[joined, np.arange(len(self.finishing))] = counts + 1
        return table[self.way]

    @cached_property
    def entries(self) -> Moves:
        """What a customer's entry does, as probabilities. A full buffer has none."""
        counts, joined = self._spread
        queuing = np.flatnonzero(~self.full & ~self.starts_group)
        longer = self._state(self.waiting[queuing] + 1, self.way[queuing])
        free = self._state(self.min_group - 1, np.arange(len(counts)))
        return self._moves(queuing, longer, 1.0) + self._moves(
            free[:, None], joined, self.starting[0]
        )

    @cached_property
    def services(self) -> Moves:
        """Changes of phase and completions, with the pickups that follow at once."""
        return self._phase_changes() + self._releases() + self._pickups()

    @cached_property
    def abandonments(self) -> Moves:
        queued = np.flatnonzero(self.waiting)
        shorter = self._state(self.waiting[queued] - 1, self.way[queued])
        return self._moves(queued, shorter, self.patience * self.waiting[queued])

    @cached_property
    def own(self) -> Moves:
        """Every move that does not involve stage 1."""
        moves = self.services + self.abandonments
        return moves + self.fed(self.cross_rate) if self.cross_rate else moves

    def fed(self, rate: float) -> Moves:
        return self.entries.at(rate * self.entries.rate)

    def _phase_changes(self) -> Moves:
        counts, joined = self._spread
        old, new = np.nonzero(self.changing)
        rates = (counts[:, old] + 1) * self.changing[old, new]
        changes = Moves.of(self._ways, joined[:, old], joined[:, new], rates)
        all_busy = changes[changes.source >= len(counts)]
        lengths = np.arange(self.buffer + 1)
        return self._repeated(changes, lengths[: self.min_group]) + self._repeated(
            all_busy, lengths[self.min_group :]
        )

    def _releases(self) -> Moves:
        counts, joined = self._spread
        ways = np.arange(len(counts))[:, None]
        releases = Moves.of(self._ways, joined, ways, (counts + 1) * self.finishing)
        return self._repeated(releases, np.arange(self.min_group))

    def _pickups(self) -> Moves:
        counts, joined = self._spread
        others = counts.sum(axis=1) == self.servers - 1
        counts, joined = counts[others], joined[others]
        lengths = np.arange(self.min_group, self.buffer + 1)
        sizes = lengths.clip(max=self.max_group)
        # The axes: a length with a first phase, the other servers, and the phase that ends.
        row, first = np.nonzero((self.starting > 0)[sizes - self.min_group])
        lengths, sizes, last = lengths[row, None, None], sizes[row], np.flatnonzero(self.finishing)
        chance = self.starting[sizes - self.min_group, first, None, None]
        return self._moves(
            self._state(lengths, joined[:, last]),
            self._state(lengths - sizes[:, None, None], joined.T[first, :, None]),
            chance * (counts[:, last] + 1) * self.finishing[last],
        )

    def _repeated(self, moves: Moves, lengths: Ints) -> Moves:
        """Moves among the ways, at each of these queue lengths."""
        origin = self._state(lengths, 0)[:, None]
        return self._moves(origin + moves.source, origin + moves.target, moves.rate)

    def _moves(self, source: Ints, target: Ints, rate: Floats | float) -> Moves:
        return Moves.of(self.size, source, target, rate)

    @cached_property
    def _spread(self) -> tuple[Ints, Ints]:
        return spread(self.servers, len(self.finishing))

    @property
    def _ways(self) -> int:
        return comb(self.servers + len(self.finishing), self.servers)

    def _first_way(self, length: Ints) -> Ints:
        return (length >= self.min_group) * len(self._spread[0])

    def _state(self, length: Ints | int, way: Ints | int) -> Ints:
        skipped = np.maximum(length - self.min_group + 1, 0) * len(self._spread[0])
        return np.asarray(length * self._ways - skipped + way)
