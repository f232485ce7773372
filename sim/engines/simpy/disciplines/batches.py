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
from tandemq_core.scenario.contents import ByContents
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.stages import Stage2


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
        self.clock, self.journal, self.fleet = station.clock, station.journal, station.fleet
        self.settings = scenario.stage(2)
        kinds, modes = scenario.grouped_kinds, scenario.operating_modes
        self.ranks = [kind.rank2 for kind in kinds]
        # The stage as it is for each class and pool, and min_group for each class and mode.
        self.stages = [[scenario.groups_of(k, pool) for pool in self.settings.pools] for k in kinds]
        self.min_groups = [[mode.min_groups(own[0]) for mode in modes] for own in self.stages]
        self.group_times = cache(
            lambda size, kind: each_draw(customers.group_times(scenario, seed, size, kind))
        )
        self.turnarounds = each_draw(customers.turnarounds(scenario, seed))
        self.groups = 0

    def next_pickup(self, server: Server, lines: Sequence[Line]) -> Pickup:
        if not self.settings.group_by:
            return self._when_ready(Pickup(self.clock.now, server, lines))
        classes = (
            Pickup(self.clock.now, server, [line], k) for k, line in enumerate(lines) if line
        )
        return min(map(self._when_ready, classes), key=self._precedence)

    def _when_ready(self, pickup: Pickup) -> Pickup:
        waiting = sum(map(len, pickup.lines))
        if waiting >= self.min_group(pickup) or self.fitting(pickup) < waiting:
            return pickup
        return pickup._replace(time=max(pickup.time, self.timer_ends(pickup.lines)))

    def _precedence(self, pickup: Pickup) -> tuple[float, int, float, int]:
        """Of the classes that are ready together: by priority, and then by their first's wait."""
        first = next(iter(pickup.lines[0]))
        return pickup.time, self.ranks[pickup.kind], first.since, first.number

    def start(self, pickup: Pickup) -> None:
        self.start_trip(pickup, self.fitting(pickup))

    def stage_for(self, pickup: Pickup) -> Stage2:
        return self.stages[pickup.kind][pickup.server.pool.number]

    def min_group(self, pickup: Pickup) -> int:
        """The entry that holds for the number of free servers; or a full group, if that is less."""
        table = self.min_groups[pickup.kind][self.station.mode]
        entry = min(self.fleet.openings, len(table)) - 1 if len(table) > 1 else 0
        return min(table[entry], self.stage_for(pickup).largest_group)

    def fitting(self, pickup: Pickup) -> int:
        """How many a group can take: all before the first who does not fit, and at least one."""
        stage = self.stage_for(pickup)
        most = min(sum(map(len, pickup.lines)), stage.largest_group)
        if stage.max_size:
            total = 0.0
            for taken, customer in enumerate(islice(chain(*pickup.lines), most)):
                total += customer.size
                if taken and total > stage.size_budget:
                    return taken
        return most

    def timer_ends(self, lines: Sequence[Line]) -> float:
        """When the oldest in these lines will have waited max_wait."""
        if self.settings.max_wait is None:
            return math.inf
        oldest = min(customer.since for customer in chain(*lines))
        return instants.later(oldest, self.settings.max_wait)

    def start_trip(self, pickup: Pickup, size: int) -> None:
        """The server takes the first `size` customers, and sets out."""
        station, server = self.station, pickup.server
        started = events.SHORT_GROUP_START if size < self.min_group(pickup) else events.GROUP_START
        group = dict(station.take_first(pickup.lines) for _ in range(size))
        time, turnaround, mean = self._draw_times(pickup, list(group))
        legs = size if self.settings.delivery == "in_turn" else 1
        trip = Trip(deque(group.values()), time, legs, turnaround)
        service = Service(
            self.groups, trip.time_to_end_of(1), lambda _: self._end_leg(server, trip)
        )
        self.fleet.start(server, service)
        self.journal.note_other(started, events.NOTHING, size, time + turnaround, mean)
        for customer in group:
            customer.server, customer.group = server, self.groups
            self.journal.note(events.PICKUP, customer)
        self.groups += 1
        station.changed(server)

    def _draw_times(self, pickup: Pickup, group: list[Customer]) -> tuple[float, float, float]:
        """The group's time, the turnaround after it, and its mean if its contents set that."""
        stage = self.stage_for(pickup)
        size = len(group) if customers.depends_on_size(stage.service) else 1
        time = next(self.group_times(size, pickup.kind))
        mean = 0.0
        if isinstance(stage.service, ByContents):
            sizes = [customer.size for customer in group]
            total = reduce(add, sizes)  # sum() would round otherwise than the compiled engine
            mean = float(stage.service.mean_time(len(group), total, max(sizes)))
            time *= mean
        return time, next(self.turnarounds) if stage.turnaround else 0.0, mean

    def _end_leg(self, server: Server, trip: Trip) -> None:
        """A leg ends. The server goes on to the next member, or turns round, or is free."""
        if trip.leg < trip.legs:
            trip.members.popleft().succeed(True)
            self.station.delivered(server, 1)
            trip.leg += 1
            work = trip.time_to_end_of(trip.leg) - trip.time_to_end_of(trip.leg - 1)
            self.fleet.extend(server, work, lambda _: self._end_leg(server, trip))
            return
        for outcome in trip.members:
            outcome.succeed(True)
        self.station.delivered(server, len(trip.members))
        if trip.turnaround:
            self.fleet.extend(server, trip.turnaround, lambda _: self._end_trip(server))
        else:
            self._end_trip(server)

    def _end_trip(self, server: Server) -> None:
        self.journal.note_other(events.GROUP_END, events.GROUP_START, server.number)
        self.station.release(server)
