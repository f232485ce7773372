"""Closed batches: a free server takes a group, and serves it in one trip that nobody can join."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import chain, islice
from operator import add

import simpy

from sim import events, instants
from sim.engines.simpy.customer import Customer, each_draw
from sim.engines.simpy.servers import Server, Service
from sim.engines.simpy.stage2 import Discipline, GroupStation, Pickup
from sim.engines.simpy.stages import Line
from sim.streams import customers
from sim.streams.draws import Seed
from tandemq_core.scenario.groups import Linear
from tandemq_core.scenario.model import Scenario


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


class Batches(Discipline):
    """A group is ready at min_group, when no more would fit, or once its oldest waited max_wait."""

    def __init__(self, station: GroupStation, scenario: Scenario, seed: Seed) -> None:
        self.station = station
        self.clock, self.journal, self.pool = station.clock, station.journal, station.pool
        self.settings = scenario.stage(2)
        self.min_groups = [mode.min_groups(self.settings) for mode in scenario.operating_modes]
        self.group_times = cache(
            lambda size: each_draw(customers.group_times(scenario, seed, size))
        )
        self.turnarounds = each_draw(customers.turnarounds(scenario, seed))
        self.sized = customers.depends_on_size(scenario)
        self.groups = 0

    def next_pickup(self) -> Pickup:
        server, lines, waiting = self.pool.next_free(), self.station.lines, self.station.waiting
        if waiting >= self.min_group() or self.fitting(lines) < waiting:
            return Pickup(self.clock.now, server, lines)
        return Pickup(max(self.clock.now, self.timer_ends(lines)), server, lines)

    def start(self, pickup: Pickup) -> None:
        self.start_trip(pickup, self.fitting(pickup.lines))

    def min_group(self) -> int:
        """The entry that holds for the number of free servers."""
        table = self.min_groups[self.station.mode]
        return table[min(self.pool.openings, len(table)) - 1]

    def fitting(self, lines: Sequence[Line]) -> int:
        """How many a group can take: all before the first who does not fit, and at least one."""
        most = min(sum(map(len, lines)), self.settings.largest_group)
        if self.settings.max_size:
            budget = self.settings.size_budget
            total = 0.0
            for taken, customer in enumerate(islice(chain(*lines), most)):
                total += customer.size
                if taken and total > budget:
                    return taken
        return most

    def timer_ends(self, lines: Sequence[Line]) -> float:
        """When the oldest in these lines will have waited max_wait."""
        if self.settings.max_wait is None:
            return math.inf
        oldest = min(next(iter(line)).since for line in lines if line)
        return instants.later(oldest, self.settings.max_wait)

    def start_trip(self, pickup: Pickup, size: int) -> None:
        """The server takes the first `size` customers, and sets out."""
        station, server = self.station, pickup.server
        started = events.SHORT_GROUP_START if size < self.min_group() else events.GROUP_START
        group = dict(station.take_first(pickup.lines) for _ in range(size))
        time, turnaround, mean = self._draw_times(list(group))
        legs = size if self.settings.delivery == "in_turn" else 1
        trip = Trip(deque(group.values()), time, legs, turnaround)
        service = Service(
            self.groups, trip.time_to_end_of(1), lambda _: self._end_leg(server, trip)
        )
        self.pool.start(server, service)
        self.journal.note_other(started, events.NOTHING, size, time + turnaround, mean)
        for customer in group:
            customer.server, customer.group = server, self.groups
            self.journal.note(events.PICKUP, customer)
        self.groups += 1
        station.review()
        station.call_blocked()

    def _draw_times(self, group: list[Customer]) -> tuple[float, float, float]:
        """The group's time, the turnaround after it, and the mean time under a linear law."""
        stage = self.settings
        time = next(self.group_times(len(group) if self.sized else 1))
        mean = 0.0
        if isinstance(stage.service, Linear):
            sizes = [customer.size for customer in group]
            total = reduce(add, sizes)  # sum() would round otherwise than the compiled engine
            mean = stage.service.mean_time(len(group), total, max(sizes))
            time *= mean
        return time, next(self.turnarounds) if stage.turnaround else 0.0, mean

    def _end_leg(self, server: Server, trip: Trip) -> None:
        """A leg ends. The server goes on to the next member, or turns round, or is free."""
        if trip.leg < trip.legs:
            trip.members.popleft().succeed(True)
            trip.leg += 1
            work = trip.time_to_end_of(trip.leg) - trip.time_to_end_of(trip.leg - 1)
            self.pool.extend(server, work, lambda _: self._end_leg(server, trip))
            return
        for outcome in trip.members:
            outcome.succeed(True)
        if trip.turnaround:
            self.pool.extend(server, trip.turnaround, lambda _: self._end_trip(server))
        else:
            self._end_trip(server)

    def _end_trip(self, server: Server) -> None:
        self.journal.note_other(events.GROUP_END, events.GROUP_START, server.number)
        self.station.release(server)
