"""Stage 2: when a group is ready, who is in it, and the trip that serves it."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from numbers import Integral

import simpy

from sim import events, instants
from sim.engines.simpy.clock import Clock
from sim.engines.simpy.customer import Customer, Journal
from sim.engines.simpy.servers import Server, ServerPool, Service
from sim.engines.simpy.stages import Station
from sim.options import PickupRule, Waiting
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError


@dataclass(slots=True, eq=False)
class Trip:
    """A group in service. Its time is cut into equal legs: one, or one for each member."""

    members: deque[simpy.Event]  # the outcomes of those not yet done, in the order taken
    time: float
    legs: int
    turnaround: float
    leg: int = 1

    def time_to_end_of(self, leg: int) -> float:
        return self.time * (leg / self.legs)


class GroupStation(Station):
    """A free server takes a group once it is ready, or once the oldest has waited max_wait."""

    patience_ends, last_call = instants.PATIENCE_ENDS_2, instants.LAST_CALL_2

    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        scenario: Scenario,
        trip_times: Callable[[list[Customer]], tuple[float, float, float]],
        rule: PickupRule | None,
    ) -> None:
        """`trip_times` draws a group's time and its turnaround, and gives a linear law's mean."""
        ranks = [kind.rank2 for kind in scenario.kinds]
        super().__init__(clock, journal, ServerPool(clock, scenario, 2), ranks)
        self.settings, self.trip_times, self.rule = scenario.stage(2), trip_times, rule
        self.places = self.settings.places
        self.thresholds = self.settings.thresholds
        self.class_names = [kind.name for kind in scenario.kinds]
        self.blocked: deque[simpy.Event] = deque()
        self.groups = 0

    def has_room(self) -> bool:
        return self.waiting < self.places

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
        if self.rule or self.waiting >= self._min_group() or self._fitting() < self.waiting:
            return self.clock.now, turn
        return max(self.clock.now, self._timer_ends()), turn

    def _min_group(self) -> int:
        """The entry that holds for the number of free servers."""
        return self.thresholds[min(self.pool.openings, len(self.thresholds)) - 1]

    def _fitting(self) -> int:
        """How many a group can take: all before the first who does not fit, and at least one."""
        most = min(self.waiting, self.settings.largest_group)
        if self.settings.max_size:
            budget = self.settings.size_budget
            total = 0.0
            for taken, customer in enumerate(islice(chain(*self.lines), most)):
                total += customer.size
                if taken and total > budget:
                    return taken
        return most

    def _timer_ends(self) -> float:
        if self.settings.max_wait is None:
            return math.inf
        oldest = min(next(iter(line)).since for line in self.lines if line)
        return instants.later(oldest, self.settings.max_wait)

    def _start(self, _: simpy.Event) -> None:
        size = self._ask(self.rule) if self.rule else self._fitting()
        if not size:
            return
        started = events.SHORT_GROUP_START if size < self._min_group() else events.GROUP_START
        group = dict(self._take_first() for _ in range(size))
        time, turnaround, mean = self.trip_times(list(group))
        legs = size if self.settings.delivery == "in_turn" else 1
        trip = Trip(deque(group.values()), time, legs, turnaround)
        service = Service(self.groups, trip.time_to_end_of(1), lambda _: self._stop(server, trip))
        server = self.pool.start(service)
        self.journal.note_other(started, events.NOTHING, size, time + turnaround, mean)
        for customer in group:
            customer.server, customer.group = server, self.groups
            self.journal.note(events.PICKUP, customer)
        self.groups += 1
        self.review()
        self._call_blocked()

    def _stop(self, server: Server, trip: Trip) -> None:
        """A leg ends. The server goes on to the next member, or turns round, or is free."""
        if trip.leg < trip.legs:
            trip.members.popleft().succeed(True)
            trip.leg += 1
            work = trip.time_to_end_of(trip.leg) - trip.time_to_end_of(trip.leg - 1)
            self.pool.extend(server, work, lambda _: self._stop(server, trip))
            return
        for outcome in trip.members:
            outcome.succeed(True)
        if trip.turnaround:
            self.pool.extend(server, trip.turnaround, lambda _: self._end_trip(server))
        else:
            self._end_trip(server)

    def _end_trip(self, server: Server) -> None:
        self.journal.note_other(events.GROUP_END, events.GROUP_START, server.number)
        self.release(server)

    def _ask(self, rule: PickupRule) -> int:
        """How many a user's rule takes. If none, it is asked again when max_wait ends."""
        size = rule(self.clock.now, list(self._as_seen_by_a_rule()), self.pool.openings)
        if not isinstance(size, Integral) or not 0 <= int(size) <= self.waiting:
            raise InputError(
                f"The pickup rule returned {size!r} at time {self.clock.now:g}. It must return a"
                f" whole number from 0 to the {self.waiting} who wait."
            )
        if not size and self.clock.now < (ends := self._timer_ends()) < math.inf:
            self._next_start = self.clock.at(ends, instants.PICKUPS, then=self._start)
        return min(int(size), self._fitting())

    def _as_seen_by_a_rule(self) -> Iterator[Waiting]:
        for one in chain(*self.lines):
            seen = Waiting(one.number + 1, self.class_names[one.kind], one.arrived, one.since)
            seen.size = one.size
            yield seen
