"""The two stages: each is a waiting line before a pool of servers."""

import math
from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral

import simpy

from sim import events, instants
from sim.engines.simpy.clock import Clock
from sim.engines.simpy.customer import Customer, Journal
from sim.engines.simpy.servers import Server, ServerPool, Service
from sim.options import PickupRule, Waiting
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError


class Station(ABC):
    """Customers wait in order of priority, then of joining, for as long as their patience lasts."""

    patience_ends: int
    last_call: int

    def __init__(self, clock: Clock, journal: Journal, pool: ServerPool, ranks: list[int]) -> None:
        self.clock, self.journal, self.pool, self.ranks = clock, journal, pool, ranks
        self.lines = [OrderedDict[Customer, simpy.Event]() for _ in range(max(ranks) + 1)]
        self.waiting = 0
        self._next_start: simpy.Event | None = None

    @abstractmethod
    def has_room(self) -> bool: ...

    @abstractmethod
    def _due(self) -> tuple[float, int]:
        """When, and in which turn, a free server will next take from those who wait."""

    @abstractmethod
    def _start(self, _: simpy.Event) -> None: ...

    def _starts_at_once(self) -> bool:
        """Whether the last to join is sure to start in this instant, and so needs no timer."""
        return False

    def join(self, customer: Customer, patience: float) -> simpy.Event:
        """An event that gives True when the customer's service ends, or False if it gives up."""
        outcome = simpy.Event(self.clock)
        self.lines[self.ranks[customer.kind]][customer] = outcome
        self.waiting += 1
        if patience < math.inf and not self._starts_at_once():
            ends = instants.later(self.clock.now, patience)
            give_up = partial(self._give_up, customer)
            customer.timer = self.clock.at(ends, self.patience_ends, customer.number, give_up)
        self.review()
        return outcome

    def release(self, server: Server) -> None:
        self.pool.release(server)
        self.review()

    def review(self) -> None:
        """Plan the next start afresh: the line or the pool has changed."""
        if self._next_start:
            self.clock.cancel(self._next_start)
            self._next_start = None
        if self.waiting and self.pool.openings:
            time, turn = self._due()
            if time < math.inf:
                self._next_start = self.clock.at(time, turn, then=self._start)

    def _take_first(self) -> tuple[Customer, simpy.Event]:
        customer, outcome = next(filter(None, self.lines)).popitem(last=False)
        self.waiting -= 1
        self.clock.cancel(customer.timer)
        customer.timer = None
        return customer, outcome

    def _give_up(self, customer: Customer, _: simpy.Event) -> None:
        self.lines[self.ranks[customer.kind]].pop(customer).succeed(False)
        self.waiting -= 1
        self.review()


class SingleStation(Station):
    """One customer at a time. The customer keeps its server until it is released."""

    patience_ends, last_call = instants.PATIENCE_ENDS_1, instants.LAST_CALL_1

    def __init__(self, clock: Clock, journal: Journal, scenario: Scenario) -> None:
        ranks = [kind.rank1 for kind in scenario.kinds]
        super().__init__(clock, journal, ServerPool(clock, scenario, 1), ranks)
        self.places = scenario.stage(1).buffer

    def has_room(self) -> bool:
        return self.places is None or self.waiting < self.places + self.pool.openings

    def _starts_at_once(self) -> bool:
        return len(self.lines) == 1 and self.waiting <= self.pool.openings

    def _due(self) -> tuple[float, int]:
        return self.clock.now, instants.SERVICES_START

    def _start(self, _: simpy.Event) -> None:
        customer, outcome = self._take_first()
        service = Service(customer.number, customer.service, lambda _: outcome.succeed(True))
        customer.server = self.pool.start(service)
        self.journal.note(events.START, customer)
        self.review()


class GroupStation(Station):
    """A free server takes a group once min_group wait, or once the oldest has waited max_wait."""

    patience_ends, last_call = instants.PATIENCE_ENDS_2, instants.LAST_CALL_2

    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        scenario: Scenario,
        group_time: Callable[[int], float],
        rule: PickupRule | None,
    ) -> None:
        ranks = [kind.rank2 for kind in scenario.kinds]
        super().__init__(clock, journal, ServerPool(clock, scenario, 2), ranks)
        self.settings, self.group_time, self.rule = scenario.stage(2), group_time, rule
        self.class_names = [kind.name for kind in scenario.kinds]
        self.blocked: deque[simpy.Event] = deque()
        self.groups = 0

    def has_room(self) -> bool:
        return self.waiting < self.settings.places

    def free_place(self) -> simpy.Event:
        """An event for when a place is free, and everyone blocked earlier has had one."""
        self.blocked.append(self.clock.event())
        return self.blocked[-1]

    def join(self, customer: Customer, patience: float) -> simpy.Event:
        outcome = super().join(customer, patience)
        self._call_blocked()
        return outcome

    def _give_up(self, customer: Customer, timer: simpy.Event) -> None:
        super()._give_up(customer, timer)
        self._call_blocked()

    def _call_blocked(self) -> None:
        if self.blocked and self.has_room():
            self.blocked.popleft().succeed()

    def _due(self) -> tuple[float, int]:
        turn = instants.PICKUPS if self.has_room() else instants.FULL_BUFFER_PICKUP
        if self.rule or self.waiting >= self.settings.thresholds[0]:
            return self.clock.now, turn
        return max(self.clock.now, self._timer_ends()), turn

    def _timer_ends(self) -> float:
        if self.settings.max_wait is None:
            return math.inf
        oldest = min(next(iter(line)).since for line in self.lines if line)
        return instants.later(oldest, self.settings.max_wait)

    def _start(self, _: simpy.Event) -> None:
        size = min(self.waiting, self.settings.largest_group)
        if self.rule:
            size = self._ask(self.rule, size)
        if not size:
            return
        group = [self._take_first() for _ in range(size)]
        service = Service(
            self.groups, self.group_time(size), lambda _: self._deliver(server, group)
        )
        server = self.pool.start(service)
        self.journal.note_other(
            events.SHORT_GROUP_START if size < self.settings.thresholds[0] else events.GROUP_START,
            events.NOTHING,
            size,
        )
        for customer, _ in group:
            customer.server, customer.group = server, self.groups
            self.journal.note(events.PICKUP, customer)
        self.groups += 1
        self.review()
        self._call_blocked()

    def _deliver(self, server: Server, group: list[tuple[Customer, simpy.Event]]) -> None:
        self.journal.note_other(events.GROUP_END, events.GROUP_START, server.number)
        for _, outcome in group:
            outcome.succeed(True)
        self.release(server)

    def _ask(self, rule: PickupRule, most: int) -> int:
        """How many a user's rule takes. If none, it is asked again when max_wait ends."""
        size = rule(self.clock.now, list(self._as_seen_by_a_rule()), self.pool.openings)
        if not isinstance(size, Integral) or not 0 <= int(size) <= self.waiting:
            raise InputError(
                f"The pickup rule returned {size!r} at time {self.clock.now:g}. It must return a"
                f" whole number from 0 to the {self.waiting} who wait."
            )
        if not size and self.clock.now < (ends := self._timer_ends()) < math.inf:
            self._next_start = self.clock.at(ends, instants.PICKUPS, then=self._start)
        return min(int(size), most)

    def _as_seen_by_a_rule(self) -> Iterator[Waiting]:
        for line in self.lines:
            for one in line:
                yield Waiting(one.number + 1, self.class_names[one.kind], one.arrived, one.since)
