"""Servers who differ. Each has a condition: its entry in a fleet, and its phase of failure.

Work goes to the server longest free, and the customer longest blocked leaves first. So the free
and the kept servers are held in order, while those at work are only counted.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from analytic.linalg.room import require_side
from analytic.linalg.transitions import Transitions
from analytic.model.pool import FREE, KEPT, Entry, Pool, Work
from analytic.model.tagged import Changes
from tandemq_core.markov import PhaseType
from tandemq_core.scenario.stages import Failures, Stage
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.limits import UNLIMITED

MOST_STATES = 150_000  # of a pool, whose states are walked one by one


class FailureCycle(NamedTuple):
    """The phases of one server's uptime, and then those of its repair."""

    rates: Floats
    speeds: Floats
    intact: int  # how many belong to the uptime
    first: int  # one in which an uptime can begin


def failure_cycle(failures: Failures) -> FailureCycle:
    laws = [law.phase_type() for law in (failures.uptime, failures.repair)]
    up, down = (Work.of(PhaseType(law.beta[None], law.S)) for law in laws if law)
    rates = np.block(
        [[up.S, np.outer(up.exits, down.beta)], [np.outer(down.exits, up.beta), down.S]]
    )
    speeds = np.repeat([1.0, failures.speed], [len(up.S), len(down.S)])
    return FailureCycle(rates, speeds, len(up.S), int(up.beta.argmax()))


class Conditions(NamedTuple):
    """Condition c is phase c mod n of the `cycle`, for a server of the fleet's entry c div n."""

    cycle: FailureCycle
    entry_speeds: Floats
    counts: list[int]  # the servers of each entry; empty without a fleet

    def entry(self, condition: int) -> int:
        return condition // len(self.cycle.speeds)

    def is_intact(self, condition: int) -> bool:
        return condition % len(self.cycle.speeds) < self.cycle.intact


def conditions_of(stage: Stage) -> Conditions:
    never_fails = FailureCycle(np.zeros((1, 1)), np.ones(1), 1, 0)
    cycle = failure_cycle(stage.failures) if stage.failures else never_fails
    speeds = np.array([pool.speed for pool in stage.pools])
    return Conditions(cycle, speeds, [pool.most for pool in stage.fleet])


class Server(NamedTuple):
    tier: int  # it is on shift while more than this many are
    condition: int
    job: int = FREE  # or KEPT, or a phase


class Servers(NamedTuple):
    """A state of the pool."""

    on_shift: int
    intact: tuple[Server, ...] = ()  # free: by entry, and then longest first
    under_repair: tuple[Server, ...] = ()  # the same, if they work while under repair
    kept: tuple[Server, ...] = ()  # longest first
    others: tuple[Server, ...] = ()  # at work, or unable to take any; sorted

    def each(self) -> Iterator[tuple[int, int, Server]]:
        """Every server, with the number of its field and its place there."""
        for field in range(1, 5):
            for place, server in enumerate(self[field]):  # type: ignore[arg-type]
                yield field, place, server


INTACT, UNDER_REPAIR, KEPT_LINE, OTHERS = range(1, 5)
TURN, CONDITION, SORT = range(3)


class Change(NamedTuple):
    """One of so many servers that are `alike` changes, and leaves the pool in `state`."""

    state: Servers
    rate: float
    alike: int
    before: Server
    after: Server


class Tables(NamedTuple):
    states: list[Servers]
    number: dict[Servers, int]
    ticks: Transitions  # the changes of condition
    down: Indices


@dataclass(eq=False)
class ListedPool(Pool):
    clock: Conditions

    def __post_init__(self) -> None:
        cycle, speeds = self.clock.cycle, self.clock.entry_speeds
        self.rates: Floats = np.asarray(np.kron(np.eye(len(speeds)), cycle.rates), float)
        self.speeds: Floats = np.asarray(np.kron(speeds, cycle.speeds), float)
        self.counts = self.clock.counts or [self.servers]

    @property
    def conditions(self) -> tuple[Floats, Floats]:
        return self.rates, self.speeds

    def sizes(self) -> tuple[int, int]:
        """At least: the order of the free servers is left out."""
        speeds = self.clock.cycle.speeds
        places = len(speeds) * (self._places + 1)
        unfree = places - int(np.count_nonzero(speeds))
        none_free = prod(comb(n + unfree - 1, n) for n in self.counts) if unfree else 0
        return prod(comb(n + places - 1, n) for n in self.counts), none_free

    def states(self) -> tuple[Indices, Indices]:
        on_shift = np.array([state.on_shift for state in self.tables.states])
        environment, state = np.nonzero(self.on_shift[:, None] == on_shift)
        return environment, state

    def holding(self, weights: Floats) -> Floats:
        return np.array(
            [
                sum(weights[server.job] for server in state.others if server.job >= 0)
                for state in self.tables.states
            ],
            float,
        )

    @cached_property
    def held(self) -> Indices:
        return np.array([_held(state) for state in self.tables.states])

    def openings(self, environment: Indices, state: Indices) -> Indices:
        return self._openings[state]

    @cached_property
    def busy_by_entry(self) -> Indices:
        """By entry and state."""
        busy = np.zeros((len(self.counts), len(self.held)), np.int64)
        for index, state in enumerate(self.tables.states):
            for server in state.others:
                busy[self.clock.entry(server.condition), index] += server.job >= 0
        return busy

    def offers(self, state: Indices) -> Indices:
        return np.asarray(self._offered[TURN][:, state])

    def next_condition(self, state: Indices, entry: Entry = 0) -> Indices:
        return np.asarray(self._offered[CONDITION][entry, state])

    def next_sort(self, state: Indices, phase: Indices, entry: Entry = 0) -> Indices:
        return np.asarray(self._offered[SORT][entry, state] + phase)

    @cached_property
    def _offered(self) -> Indices:
        """By TURN, CONDITION or SORT, by entry, and by state: of the entry's first free server."""
        table = np.zeros((3, len(self.counts), len(self.held)), np.int64)
        table[TURN] = UNLIMITED
        for index, state in enumerate(self.tables.states):
            for turn, server in reversed(list(enumerate(state.intact + state.under_repair))):
                sort = self._sort(server._replace(job=0))
                table[:, self.clock.entry(server.condition), index] = turn, server.condition, sort
        return table

    def sorts_at_work(self) -> tuple[Indices, Indices]:
        pairs = [
            (index, self._sort(server))
            for index, state in enumerate(self.tables.states)
            for *_, server, _ in _distinct(state)
            if server.job >= 0
        ]
        state, sort = np.array(pairs, np.int64).reshape(-1, 2).T
        return state, sort

    def started(self, state: Indices, phase: Indices, entry: Entry = 0) -> Indices:
        return np.asarray(self._started[entry, phase, state])

    def released(self, state: Indices) -> Indices:
        return self._released[state]

    def restaffed(self, environment: Indices, state: Indices) -> Indices:
        which = np.unique(self.on_shift, return_inverse=True)[1]
        return np.asarray(self._restaffed[which[environment], state])

    def turns(self, old: Indices, new: Indices, rates: Floats) -> Transitions:
        turns = list(zip(old.tolist(), new.tolist(), rates.tolist(), strict=True))
        moves = [
            (index, self.tables.number[change.state], change.rate)
            for index, state in enumerate(self.tables.states)
            for change in self._turns(state, turns)
        ]
        return _transitions(len(self.tables.states), moves)

    def turns_by_sort(self, old: Indices, new: Indices, rates: Floats) -> Changes:
        turns = list(zip(old.tolist(), new.tolist(), rates.tolist(), strict=True))
        return self._by_sort(partial(self._turns, turns=turns))

    def ticks_by_sort(self) -> Changes:
        return self._by_sort(self._ticks)

    def _by_sort(self, changes: Callable[[Servers], Iterator[Change]]) -> Changes:
        listed = [
            (index, self.tables.number[state], rate, alike, self._sort(before), self._sort(after))
            for index, source in enumerate(self.tables.states)
            for state, rate, alike, before, after in changes(source)
        ]
        columns = np.array(listed).reshape(-1, 6).T
        return Changes(*columns.astype(np.int64))._replace(rate=columns[2])

    def _sort(self, server: Server) -> int:
        kind = server.tier * len(self.speeds) + server.condition
        return kind * len(self.work.exits) + server.job if server.job >= 0 else server.job

    @cached_property
    def tables(self) -> Tables:
        """Every state, by a walk from the one in which all are new and free."""
        require_side(self.sizes()[0], MOST_STATES)
        work, counts = self.work, sorted(set(self.on_shift.tolist()))
        ends = [FREE, KEPT] if self.keeps else [FREE]
        turns = [(int(old), int(new), 1.0) for old, new in np.argwhere(work.S)]
        turns += [(int(old), end, 1.0) for old in np.flatnonzero(work.exits) for end in ends]
        cycle, entries = self.clock.cycle, range(len(self.counts))
        firsts = np.repeat(
            np.array(entries) * len(cycle.speeds) + cycle.first, self.counts
        ).tolist()
        new = tuple(map(Server, self._tiers(counts), firsts))
        number = {self._restaff(Servers(0, others=new), counts[-1]): 0}
        waiting = deque(number)
        ticks = []
        while waiting:
            state = waiting.popleft()
            changes = [change[:2] for change in self._ticks(state)]
            others = [change.state for change in self._turns(state, turns)]
            others += [self._start(state, *own) for own in product(entries, range(len(work.exits)))]
            others += [self._restaff(state, count) for count in counts]
            for after in [*(after for after, _ in changes), *others, self._release(state)]:
                if after not in number:
                    number[after] = len(number)
                    waiting.append(after)
            ticks += [(number[state], number[after], rate) for after, rate in changes]
            require_side(len(number), MOST_STATES)
        is_intact = self.clock.is_intact
        down = [sum(not is_intact(one.condition) for *_, one in state.each()) for state in number]
        return Tables(list(number), number, _transitions(len(number), ticks), np.array(down))

    def _tiers(self, counts: list[int]) -> list[int]:
        """Servers come on shift in order of number. That matters if their phases can differ."""
        intact = self.clock.cycle.intact
        working = int(np.count_nonzero(self.clock.cycle.speeds[intact:]))
        if len(counts) > 1 and max(intact, working) > 1:
            return list(range(self.servers))
        return [max(count for count in [0, *counts] if count <= n) for n in range(self.servers)]

    def _field(self, state: Servers, server: Server) -> int:
        """Where a server belongs."""
        if server.job == KEPT:
            return KEPT_LINE
        able = server.tier < state.on_shift and self.speeds[server.condition]
        if server.job == FREE and able:
            return INTACT if self.clock.is_intact(server.condition) else UNDER_REPAIR
        return OTHERS

    def _changed(self, state: Servers, field: int, place: int, server: Server) -> Servers:
        """With one server changed. It keeps its place in a line, or goes to the end of another."""
        lines = [list(line) for line in state[1:]]
        new_field = self._field(state, server)
        if new_field == field:
            lines[field - 1][place] = server
        else:
            del lines[field - 1][place]
            lines[new_field - 1].append(server)
        return self._in_order(state.on_shift, lines)

    def _in_order(self, on_shift: int, lines: list[list[Server]]) -> Servers:
        lines[OTHERS - 1].sort()
        for free in (INTACT, UNDER_REPAIR) if len(self.counts) > 1 else ():
            lines[free - 1].sort(key=lambda server: self.clock.entry(server.condition))
        return Servers(on_shift, *map(tuple, lines))

    def _ticks(self, state: Servers) -> Iterator[Change]:
        for field, place, server, count in _distinct(state):
            for new in np.flatnonzero(self.rates[server.condition]).tolist():
                after = Server(server.tier, new, server.job)
                rate = count * self.rates[server.condition, new]
                yield Change(self._changed(state, field, place, after), rate, count, server, after)

    def _turns(self, state: Servers, turns: list[tuple[int, int, float]]) -> Iterator[Change]:
        for field, place, server, count in _distinct(state):
            for old, new, rate in turns:
                if server.job == old and (speed := self.speeds[server.condition]):
                    after = Server(server.tier, server.condition, new)
                    changed = self._changed(state, field, place, after)
                    yield Change(changed, count * speed * rate, count, server, after)

    def _start(self, state: Servers, entry: int, phase: int) -> Servers:
        for field, place, server in state.each() if _openings(state) else ():
            if field <= UNDER_REPAIR and self.clock.entry(server.condition) == entry:
                return self._changed(state, field, place, server._replace(job=phase))
        return state

    def _release(self, state: Servers) -> Servers:
        if not state.kept:
            return state
        return self._changed(state, KEPT_LINE, 0, state.kept[0]._replace(job=FREE))

    def _restaff(self, state: Servers, count: int) -> Servers:
        """Those who stay on shift keep their order, and the others join by number."""
        lines: list[list[Server]] = [[], [], [], []]
        shift = Servers(count)
        for _, _, server in state.each():
            lines[self._field(shift, server) - 1].append(server)
        return self._in_order(count, lines)

    def _table(self, change: Callable[[Servers], Servers]) -> Indices:
        return np.array([self.tables.number[change(state)] for state in self.tables.states])

    @cached_property
    def _openings(self) -> Indices:
        return np.array([_openings(state) for state in self.tables.states])

    @cached_property
    def _started(self) -> Indices:
        phases = range(len(self.work.exits))
        return np.array(
            [
                [self._table(partial(self._start, entry=entry, phase=phase)) for phase in phases]
                for entry in range(len(self.counts))
            ]
        )

    @cached_property
    def _restaffed(self) -> Indices:
        counts = np.unique(self.on_shift).tolist()
        return np.array([self._table(partial(self._restaff, count=count)) for count in counts])

    @cached_property
    def _released(self) -> Indices:
        return self._table(self._release)


def _distinct(state: Servers) -> Iterator[tuple[int, int, Server, int]]:
    """As `Servers.each`, with equal servers that are in no order given once, and counted."""
    for field, place, server in state.each():
        if field != OTHERS:
            yield field, place, server, 1
        elif not place or server != state.others[place - 1]:
            yield field, place, server, state.others.count(server)


def _held(state: Servers) -> int:
    return len(state.kept) + sum(server.job != FREE for server in state.others)


def _openings(state: Servers) -> int:
    free = len(state.intact) + len(state.under_repair)
    return max(0, min(free, state.on_shift - _held(state)))


def _transitions(size: int, moves: list[tuple[int, int, float]]) -> Transitions:
    source, target, rate = np.array(moves).reshape(-1, 3).T
    pairs, which = np.unique((source * size + target).astype(np.int64), return_inverse=True)
    return Transitions(size, pairs // size, pairs % size, np.bincount(which, rate).astype(float))
