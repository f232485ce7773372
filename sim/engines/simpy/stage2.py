"""Stage 2: its buffer, the customers whom it blocks, and the discipline that serves them."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import NamedTuple

import simpy

from sim import events, instants
from sim.engines.simpy.clock import Clock
from sim.engines.simpy.customer import Customer, Journal
from sim.engines.simpy.servers import Fleet, Server
from sim.engines.simpy.stages import Line, Station
from tandemq_core.scenario.model import Scenario


class Pickup(NamedTuple):
    """A server, the lines that it is to take from, and when they are ready for it.

    Under group_by, they are the one line of the class `kind`.
    """

    time: float
    server: Server
    lines: Sequence[Line]
    kind: int = 0


class Discipline(ABC):
    """Which lines are ready for which server, whom it takes, and what happens when its work ends.

    The station asks for `next_pickup` again whenever its lines or its servers change.
    """

    open_servers: Collection[Server] = ()  # those at work whom more may join

    @abstractmethod
    def next_pickup(self, server: Server, lines: Sequence[Line]) -> Pickup:
        """The server is free or open, and somebody waits. The time is infinite for no pickup."""

    @abstractmethod
    def start(self, pickup: Pickup) -> None:
        """Take members, and give the server work. Its Service says what happens at the end."""


class GroupStation(Station):
    """One buffer for all the servers. Its `discipline` must be set before anyone joins.

    There is a line for each priority; or under group_by, for each class.
    """

    patience_ends, last_call = instants.PATIENCE_ENDS_2, instants.LAST_CALL_2
    discipline: Discipline

    def __init__(self, clock: Clock, journal: Journal, scenario: Scenario) -> None:
        settings, kinds = scenario.stage(2), scenario.kinds
        ranks = list(range(len(kinds))) if settings.group_by else [kind.rank2 for kind in kinds]
        super().__init__(clock, journal, Fleet(clock, scenario, 2), ranks)
        self.places = settings.places
        self.blocked: deque[simpy.Event] = deque()
        self.mode = 0  # the number of the present one
        self.last_departure = -math.inf if settings.departures else None

    def route(self, customer: Customer) -> None:
        """Choose the queue in which it is to seek room."""

    def has_room(self, customer: Customer | None = None) -> bool:
        return self.waiting < self.places

    def free_place(self) -> simpy.Event:
        """An event for when a place is free, and everyone blocked earlier has had one."""
        self.blocked.append(self.clock.event())
        return self.blocked[-1]

    def join(self, customer: Customer, patience: float) -> simpy.Event:
        outcome = super().join(customer, patience)
        self.call_blocked()
        return outcome

    def _give_up(self, customer: Customer, timer: simpy.Event) -> None:
        super()._give_up(customer, timer)
        self.call_blocked()

    def call_blocked(self) -> None:
        """Offer a free place to the customer who has been blocked longest."""
        if self.blocked and self.has_room():
            self.blocked.popleft().succeed()

    def depart(self) -> None:
        """An instant of the timetable has come."""
        self.last_departure = self.clock.now
        self.journal.note_other(events.DEPARTURE, events.NOTHING, events.NOBODY)
        self.review()

    def lines_for(self, server: Server) -> Sequence[Line]:
        """Those from which this server takes its members."""
        return self.lines

    def put_back(self, customer: Customer, outcome: simpy.Event) -> None:
        """A member returns to the head of its line. It always fits, and gives up no more."""
        line = self.line_of(customer)
        line[customer] = outcome
        line.move_to_end(customer, last=False)
        self.waiting += 1

    def changed(self, server: Server) -> None:
        """It has taken members, or has ended a step."""
        self.review()
        self.call_blocked()

    def delivered(self, server: Server, count: int) -> None:
        """So many of its members are done."""

    def plan(self, pickup: Pickup) -> None:
        """Have the discipline start this pickup at its time, unless anything changes first."""
        self._next_start = self._timer_of(pickup, self.has_room())

    def _timer_of(self, pickup: Pickup, has_room: bool, order: int = 0) -> simpy.Event | None:
        """None if it is not to happen: under a timetable, only a departure's instant will do."""
        if pickup.time == math.inf or self.last_departure not in (None, pickup.time):
            return None
        turn = instants.PICKUPS if has_room else instants.FULL_BUFFER_PICKUP
        return self.clock.at(pickup.time, turn, order, lambda _: self.discipline.start(pickup))

    def _plan_start(self) -> None:
        servers = sorted(self.discipline.open_servers, key=attrgetter("number"))
        servers += self.fleet.offered() if self.fleet.openings else ()
        if pickups := [self.discipline.next_pickup(server, self.lines) for server in servers]:
            self.plan(min(pickups, key=attrgetter("time")))
