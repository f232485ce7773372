"""A queue for each server of stage 2, and the rule that routes a customer to one."""

from collections.abc import Sequence
from dataclasses import dataclass

import simpy

from sim import events, instants
from sim.engines.simpy.clock import Clock
from sim.engines.simpy.customer import Customer, Journal, each_draw
from sim.engines.simpy.servers import Server
from sim.engines.simpy.stage2 import GroupStation, Pickup
from sim.engines.simpy.stages import Line
from sim.streams import customers
from sim.streams.draws import Seed
from tandemq_core.scenario.model import Scenario


@dataclass(slots=True, eq=False)
class Queue:
    lines: list[Line]
    in_service: int = 0  # the members of its server's group who are not yet done
    next_start: simpy.Event | None = None

    @property
    def waiting(self) -> int:
        return sum(map(len, self.lines))


class RoutedStation(GroupStation):
    """Queue k is that of server k. The last is for those who come while nobody is on shift."""

    def __init__(self, clock: Clock, journal: Journal, scenario: Scenario, seed: Seed) -> None:
        super().__init__(clock, journal, scenario)
        self.rule = scenario.stage(2).routing
        self.draws = each_draw(customers.routings(seed))
        count = len(self.fleet.servers) + 1
        self.queues = [Queue([Line() for _ in self.lines]) for _ in range(count)]
        self.last = events.NOBODY  # the server to whom the last customer went

    def route(self, customer: Customer) -> None:
        on_shift = [server.number for server in self.fleet.servers if server.is_on_shift]
        if not on_shift:
            customer.queue = events.NOBODY
            return
        if self.rule == "random":
            self.last = on_shift[int(next(self.draws) * len(on_shift))]
        elif self.rule == "round_robin":
            self.last = next((number for number in on_shift if number > self.last), on_shift[0])
        else:
            self.last = min(
                on_shift, key=lambda k: self.queues[k].waiting + self.queues[k].in_service
            )
        customer.queue = self.last

    def has_room(self, customer: Customer | None = None) -> bool:
        return not customer or self.queues[customer.queue].waiting < self.places

    def join(self, customer: Customer, patience: float) -> simpy.Event:
        self._note_route(customer)
        return super().join(customer, patience)

    def line_of(self, customer: Customer) -> Line:
        return self.queues[customer.queue].lines[self.ranks[customer.kind]]

    def lines_for(self, server: Server) -> Sequence[Line]:
        return self.queues[server.number].lines

    def restaff(self) -> None:
        self.clock.at(self.clock.now, instants.REROUTING, then=self._reroute)
        self.review()

    def _reroute(self, _: simpy.Event) -> None:
        """Those who wait for a server that is not on shift are routed again, and always fit."""
        gone = [server.number for server in self.fleet.servers if not server.is_on_shift]
        for number in [events.NOBODY, *gone] if self.fleet.on_shift else gone:
            for line in self.queues[number].lines:
                while line:
                    customer, outcome = line.popitem(last=False)
                    self.route(customer)
                    self._note_route(customer)
                    self.line_of(customer)[customer] = outcome
        self.review()

    def put_back(self, customer: Customer, outcome: simpy.Event) -> None:
        super().put_back(customer, outcome)
        self.queues[customer.queue].in_service -= 1
        if not self.fleet.servers[customer.queue].is_on_shift:
            self.clock.at(self.clock.now, instants.REROUTING, then=self._reroute)

    def changed(self, server: Server) -> None:
        self._review(server)

    def take_first(self, lines: Sequence[Line]) -> tuple[Customer, simpy.Event]:
        customer, outcome = super().take_first(lines)
        self.queues[customer.queue].in_service += 1
        return customer, outcome

    def delivered(self, server: Server, count: int) -> None:
        self.queues[server.number].in_service -= count

    def release(self, server: Server) -> None:
        self.fleet.release(server)
        self._review(server)

    def review_line_of(self, customer: Customer) -> None:
        if customer.queue != events.NOBODY:
            self._review(self.fleet.servers[customer.queue])

    def review(self) -> None:
        for server in self.fleet.servers:
            self._review(server)

    def plan(self, pickup: Pickup) -> None:
        number = pickup.server.number
        queue = self.queues[number]
        queue.next_start = self._timer_of(pickup, queue.waiting < self.places, number)

    def _review(self, server: Server) -> None:
        queue = self.queues[server.number]
        self.clock.cancel(queue.next_start)
        queue.next_start = None
        if queue.waiting and (server.line is not None or server in self.discipline.open_servers):
            self.plan(self.discipline.next_pickup(server, queue.lines))

    def _note_route(self, customer: Customer) -> None:
        self.journal.note_route(customer.number, customer.kind, customer.queue)
