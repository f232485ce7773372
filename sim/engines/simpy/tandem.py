"""The rules of the tandem queue: what a customer does, from its arrival to its exit."""

import math
from collections.abc import Generator, Iterator
from functools import cache
from typing import Any

import simpy

from sim import events, instants
from sim.engines.simpy.clock import Clock
from sim.engines.simpy.customer import Customer, Journal, each_draw
from sim.engines.simpy.disciplines import discipline_for
from sim.engines.simpy.modes import Modes
from sim.engines.simpy.routing import RoutedStation
from sim.engines.simpy.stage2 import GroupStation
from sim.engines.simpy.stages import SingleStation, Station
from sim.events import Gauges, Records
from sim.options import PickupRule
from sim.streams import conditions, customers, modes
from sim.streams.draws import Seed
from tandemq_core.scenario.environment import State
from tandemq_core.scenario.model import Scenario

Process = Generator[simpy.Event, Any, Any]


class Tandem:
    def __init__(self, scenario: Scenario, seed: Seed, rule: PickupRule | None = None) -> None:
        self.scenario = scenario
        self.kinds = scenario.kinds
        self.states = [scenario.states_in(mode) for mode in scenario.operating_modes]
        self.environment = 0  # the number of its state
        self.state = State()  # that state, as it is in the present mode
        self.clock = Clock()
        self.journal = Journal(self.clock)
        self.note = self.journal.note
        self.returns = cache(lambda kind: each_draw(customers.returns(scenario, seed, kind)))
        self.retries = each_draw(customers.retries(scenario, seed))
        self.stage1 = SingleStation(self.clock, self.journal, scenario)
        self.stage2 = (
            RoutedStation(self.clock, self.journal, scenario, seed)
            if scenario.stage(2).is_routed
            else GroupStation(self.clock, self.journal, scenario)
        )
        self.gauges = Gauges(scenario)
        self.stage2.discipline = discipline_for(self.stage2, scenario, seed, rule)
        self.admissions = each_draw(modes.admissions(seed)) if modes.turns_away(scenario) else None
        self.modes = Modes(scenario, seed, (self.stage1, self.stage2), self.enter_mode)
        if scenario.modes:
            self.clock.at_end_of_instant = self.modes.look
        self.clock.process(self.arrivals(customers.customers(scenario, seed)))
        self.clock.process(self.conditions(conditions.changes(scenario, seed)))

    def arrivals(self, coming: Iterator[Records]) -> Process:
        for number, (time, *drawn) in enumerate(each_draw(coming)):
            yield self.clock.at(time, instants.ARRIVALS)
            customer = Customer(number, time, *drawn)
            self.clock.process((self.visit if customer.entry == 1 else self.cross)(customer))

    def visit(self, customer: Customer) -> Process:
        """One customer's way through both stages."""
        self.note(events.ARRIVE_1, customer)
        if self.is_turned_away():
            return self.note(events.TURN_AWAY_1, customer)
        if not (yield from self.is_admitted(customer)):
            return self.note(events.LOSE_1, customer)
        has_retried = customer.last == events.REFUSE
        if not has_retried and self.stage1.puts_off(customer):
            return self.note(events.BALK, customer)
        self.note(events.REJOIN if has_retried else events.JOIN_1, customer)
        while (yield self.stage1.join(customer, customer.patience1)):
            self.note(events.FINISH, customer)
            leaves = customer.route < self.leave_probability(customer)
            if not leaves and self.scenario.stage(2).when_full == "block":
                yield from self.keeps_its_server(customer)
            assert customer.server
            self.stage1.release(customer.server)
            if leaves:
                return self.note(events.LEAVE, customer)
            self.stage2.route(customer)
            if (yield from self.finds_room(self.stage2, customer)):
                return (yield from self.waits_for_a_group(customer))
            if self.is_lost(customer):
                return self.note(events.LOSE_2, customer)
            self.starts_afresh(customer)
        return self.note(events.ABANDON_1, customer)

    def cross(self, customer: Customer) -> Process:
        """The way of a customer who comes straight to stage 2."""
        self.note(events.ARRIVE_2, customer)
        if self.is_turned_away():
            return self.note(events.TURN_AWAY_2, customer)
        self.stage2.route(customer)
        if (yield from self.finds_room(self.stage2, customer)):
            return (yield from self.waits_for_a_group(customer))
        return self.note(events.LOSE_2, customer)

    def is_turned_away(self) -> bool:
        """Whether the mode keeps out the customer who has just arrived."""
        if not self.admissions:
            return False
        return bool(next(self.admissions) >= self.scenario.modes[self.modes.number].admit)

    def is_admitted(self, customer: Customer) -> Process:
        """Try stage 1, and again after each refusal, until let in or tired of trying."""
        while not (yield from self.finds_room(self.stage1, customer)):
            if (delay := next(self.retries)) == math.inf:
                return False
            self.note(events.REFUSE, customer)
            retry = instants.later(self.clock.now, delay)
            yield self.clock.at(retry, instants.RETRIES, customer.number)
        return True

    def finds_room(self, stage: Station, customer: Customer) -> Process:
        """A place that frees at any point of this instant will do."""
        if stage.has_room(customer):
            return True
        yield self.clock.at(self.clock.now, stage.last_call, customer.number)
        return stage.has_room(customer)

    def keeps_its_server(self, customer: Customer) -> Process:
        if not self.stage2.has_room():
            self.note(events.BLOCK, customer)
            yield self.stage2.free_place()

    def waits_for_a_group(self, customer: Customer) -> Process:
        self.note(events.JOIN_2, customer)
        delivered = yield self.stage2.join(customer, customer.patience2)
        self.note(events.DONE if delivered else events.ABANDON_2, customer)

    def starts_afresh(self, customer: Customer) -> None:
        fresh = self.returns(customer.kind)
        customer.service, customer.patience1, customer.route = next(fresh), next(fresh), next(fresh)
        self.note(events.RETURN, customer)

    def leave_probability(self, customer: Customer) -> float:
        return self.scenario.leave_probability(self.kinds[customer.kind], self.state)

    def is_lost(self, customer: Customer) -> bool:
        going_on = 1 - self.leave_probability(customer)
        return 1 - customer.route <= going_on * self.scenario.loss_probability(self.state)

    def conditions(self, changes: Iterator[Records]) -> Process:
        """Shifts, departures, failures and the environment."""
        for time, what, number, pool, value in each_draw(changes):
            yield self.clock.at(time, instants.CONDITIONS_CHANGE)
            stage = self.stage2 if number == 2 else self.stage1
            match what:
                case conditions.NEW_STATE:
                    self.environment = value
                    self.state = self.states[self.modes.number][value]
                    self.restaff(self.stage1)
                    self.restaff(self.stage2)
                case conditions.NEW_SHIFT:
                    self.change_shift(stage, pool, value)
                case conditions.DEPARTURE:
                    self.stage2.depart()
                case conditions.NEW_FACTOR:
                    self.stage1.step = value
                case _:
                    self.set_down(stage, value, what == conditions.FAILURE)

    def enter_mode(self) -> None:
        self.state = self.states[self.modes.number][self.environment]
        self.stage2.mode = self.modes.number
        for stage in self.stage1, self.stage2:
            if stage.fleet.is_adapted_to(self.state):
                stage.review()
            else:
                self.restaff(stage)

    def change_shift(self, stage: Station, pool: int, count: int) -> None:
        stage.fleet.pools[pool].shift = count
        if fleet := self.scenario.stage(stage.fleet.stage).fleet:
            self.journal.note_gauge(
                events.STAFF_POOL, self.gauges.on_shift[fleet[pool].name], count
            )
        self.restaff(stage)

    def restaff(self, stage: Station) -> None:
        stage.fleet.adapt(self.state)
        staffed = events.STAFF_1 + stage.fleet.stage - 1
        self.journal.note_other(staffed, staffed, stage.fleet.on_shift)
        stage.restaff()

    def set_down(self, stage: Station, number: int, down: bool) -> None:
        server = stage.fleet.servers[number]
        offset = stage.fleet.stage - 1
        server.down = down
        stage.fleet.refresh(server)
        fail = events.FAIL_1 + offset
        repair = events.REPAIR_1 + offset
        what, before = (fail, repair) if down else (repair, fail)
        self.journal.note_other(what, before, number)
        stage.review()

    def run(self, until: float) -> Iterator[Records]:
        """Blocks of the events before `until`."""
        while not self.clock.run_until(until, self.journal.entries, events.EVENTS_AT_A_TIME):
            yield self.journal.take()
        yield self.journal.take()

    @property
    def next_time(self) -> float:
        return self.clock.peek()
