"""Stage 2: its buffer, the customers whom it blocks, and the discipline that serves them."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import simpy

from sim import instants
from sim.engines.simpy.clock import Clock
from sim.engines.simpy.customer import Customer, Journal
from sim.engines.simpy.servers import Server, ServerPool
from sim.engines.simpy.stages import Line, Station
from tandemq_core.scenario.model import Scenario


class Pickup(NamedTuple):
    """A free server, the lines that it is to take from, and when they are ready for it."""

    time: float
    server: Server
    lines: Sequence[Line]


class Discipline(ABC):
    """Which lines are ready for which server, whom it takes, and what happens when its work ends.

    The station asks for `next_pickup` again whenever its lines or its servers change.
    """

    @abstractmethod
    def next_pickup(self) -> Pickup:
        """Somebody waits, and a server is free. The time is infinite if no line will be ready."""

    @abstractmethod
    def start(self, pickup: Pickup) -> None:
        """Take members, and give the server work. Its Service says what happens at the end."""


class GroupStation(Station):
    """The buffer of stage 2. Its `discipline` must be set before anyone joins."""

    patience_ends, last_call = instants.PATIENCE_ENDS_2, instants.LAST_CALL_2
    discipline: Discipline

    def __init__(self, clock: Clock, journal: Journal, scenario: Scenario) -> None:
        ranks = [kind.rank2 for kind in scenario.kinds]
        super().__init__(clock, journal, ServerPool(clock, scenario, 2), ranks)
        self.places = scenario.stage(2).places
        self.blocked: deque[simpy.Event] = deque()
        self.mode = 0  # the number of the present one

    def has_room(self) -> bool:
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

    def plan(self, pickup: Pickup) -> None:
        """Have the discipline start this pickup at its time, unless anything changes first."""
        if pickup.time < math.inf:
            turn = instants.PICKUPS if self.has_room() else instants.FULL_BUFFER_PICKUP
            self._next_start = self.clock.at(pickup.time, turn, then=partial(self._start, pickup))

    def _plan_start(self) -> None:
        self.plan(self.discipline.next_pickup())

    def _start(self, pickup: Pickup, _: simpy.Event) -> None:
        self.discipline.start(pickup)
