"""A waiting line before some servers, and stage 1, which serves customers one by one."""

import math
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Sequence
from functools import partial

import simpy

from sim import events, instants
from sim.engines.simpy.clock import Clock
from sim.engines.simpy.customer import Customer, Journal
from sim.engines.simpy.servers import Fleet, Server, Service
from tandemq_core.scenario.model import Scenario

Line = OrderedDict[Customer, simpy.Event]  # each with the event of its outcome


class Station(ABC):
    """Customers wait in order of priority, then of joining, for as long as their patience lasts."""

    patience_ends: int
    last_call: int

    def __init__(self, clock: Clock, journal: Journal, fleet: Fleet, ranks: list[int]) -> None:
        self.clock, self.journal, self.fleet, self.ranks = clock, journal, fleet, ranks
        self.lines = [Line() for _ in range(max(ranks) + 1)]
        self.waiting = 0
        self._next_start: simpy.Event | None = None

    @abstractmethod
    def has_room(self, customer: Customer | None = None) -> bool: ...

    @abstractmethod
    def _plan_start(self) -> None:
        """Set `_next_start`, if a server can take anyone. Somebody waits."""

    def _starts_at_once(self) -> bool:
        """Whether the last to join is sure to start in this instant, and so needs no timer."""
        return False

    def join(self, customer: Customer, patience: float) -> simpy.Event:
        """An event that gives True when the customer's service ends, or False if it gives up."""
        outcome = simpy.Event(self.clock)
        self.line_of(customer)[customer] = outcome
        self.waiting += 1
        if patience < math.inf and not self._starts_at_once():
            ends = instants.later(self.clock.now, patience)
            give_up = partial(self._give_up, customer)
            customer.timer = self.clock.at(ends, self.patience_ends, customer.number, give_up)
        self.review_line_of(customer)
        return outcome

    def line_of(self, customer: Customer) -> Line:
        return self.lines[self.ranks[customer.kind]]

    def review_line_of(self, customer: Customer) -> None:
        """It has joined, or given up."""
        self.review()

    def release(self, server: Server) -> None:
        self.fleet.release(server)
        self.review()

    def restaff(self) -> None:
        """Those on shift may have changed."""
        self.review()

    def review(self) -> None:
        """Plan the next start afresh: the line or the fleet has changed."""
        if self._next_start:
            self.clock.cancel(self._next_start)
            self._next_start = None
        if self.waiting:
            self._plan_start()

    def take_first(self, lines: Sequence[Line]) -> tuple[Customer, simpy.Event]:
        """Take the first customer out of these lines, with the event of its outcome."""
        customer, outcome = next(filter(None, lines)).popitem(last=False)
        self.waiting -= 1
        self.clock.cancel(customer.timer)
        customer.timer = None
        return customer, outcome

    def _give_up(self, customer: Customer, _: simpy.Event) -> None:
        self.line_of(customer).pop(customer).succeed(False)
        self.waiting -= 1
        self.review_line_of(customer)


class SingleStation(Station):
    """One customer at a time. The customer keeps its server until it is released."""

    patience_ends, last_call = instants.PATIENCE_ENDS_1, instants.LAST_CALL_1

    def __init__(self, clock: Clock, journal: Journal, scenario: Scenario) -> None:
        ranks = [kind.rank1 for kind in scenario.kinds]
        super().__init__(clock, journal, Fleet(clock, scenario, 1), ranks)
        settings = scenario.stage(1)
        self.places = settings.buffer
        self.balking = settings.balking
        self.per_size = settings.per_size
        self.factors = settings.service_factor.levels.tolist() if settings.service_factor else [1]
        self.step = 0  # of those factors

    def has_room(self, customer: Customer | None = None) -> bool:
        return self.places is None or self.waiting < self.places + self.fleet.openings

    def puts_off(self, customer: Customer) -> bool:
        """Whether an arrival balks. Those who start in this instant are not seen to wait."""
        if not self.balking or (seen := self.waiting - self.fleet.openings) < 0:
            return False
        return customer.balk_draw < self.balking[min(seen, len(self.balking) - 1)]

    def _starts_at_once(self) -> bool:
        return len(self.lines) == 1 and self.waiting <= self.fleet.openings

    def _plan_start(self) -> None:
        if self.fleet.openings:
            now = self.clock.now
            self._next_start = self.clock.at(now, instants.SERVICES_START, then=self._start)

    def _start(self, _: simpy.Event) -> None:
        customer, outcome = self.take_first(self.lines)
        work = (customer.service + self.per_size * customer.size) * self.factors[self.step]
        service = Service(customer.number, work, lambda _: outcome.succeed(True))
        customer.server = self.fleet.offered()[0]
        self.fleet.start(customer.server, service)
        self.journal.note(events.START, customer)
        self.review()
