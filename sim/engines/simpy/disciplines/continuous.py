"""Continuous batching: a server works in steps, between which requests join and leave.

While every member just makes its next output, each step is longer than the last by the same
amount. Such a run of steps is one service, which a pickup cuts short at the end of a step.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import simpy

from sim import events, instants
from sim.engines.simpy.customer import Customer, each_draw
from sim.engines.simpy.servers import Server, Service
from sim.engines.simpy.stage2 import Discipline, GroupStation, Pickup
from sim.engines.simpy.stages import Line
from sim.streams import customers
from sim.streams.draws import Seed
from tandemq_core.scenario.contents import Continuous
from tandemq_core.scenario.model import Scenario


@dataclass(slots=True, eq=False)
class Batch:
    """A server's limits and members, and the run of steps that it is in."""

    seats: int
    budget: float  # the tokens that one step may compute
    memory: float
    members: dict[Customer, simpy.Event] = field(default_factory=dict)  # the oldest first
    held: float = 0.0  # by all of them, in the run's first step
    steps: int = 0  # of the run; 0 between runs
    started: float = 0.0
    first: float = 0.0  # the work of its first step
    growth: float = 0.0  # what each step adds to that

    def work_of(self, steps: int) -> float:
        return steps * self.first + self.growth * (steps * (steps - 1) // 2)

    def mean_step(self, steps: int) -> float:
        """The mean over time of the number of steps that are done, while so many go by."""
        if steps == 1:
            return 0.0
        pairs = steps * (steps - 1) // 2
        weighted = pairs * (self.first + self.growth * (2 * steps - 1) / 3)
        return weighted / self.work_of(steps)


@dataclass(slots=True)
class Step:
    """What a step does, as it is put together."""

    computed: float = 0.0
    context: float = 0.0  # the tokens held by those who computed
    has_evicted: bool = False
    is_routine: bool = True  # each member computes one token, for an output other than its first


class ContinuousBatching(Discipline):
    def __init__(self, station: GroupStation, scenario: Scenario, seed: Seed) -> None:
        self.station = station
        self.clock, self.journal, self.fleet = station.clock, station.journal, station.fleet
        stage = scenario.stage(2)
        assert isinstance(stage.service, Continuous)
        self.law = stage.service
        self.limits = [stage.limited(pool) for pool in stage.pools]
        self.factors = each_draw(customers.group_times(scenario, seed, 1))
        is_foreseeable = not self.law.shape and scenario.has_steady_speed(2)
        self.longest_run = events.MOST_STEPS if is_foreseeable else 1
        self.batches: dict[Server, Batch] = {}
        self.open_servers = self.batches.keys()

    def next_pickup(self, server: Server, lines: Sequence[Line]) -> Pickup:
        batch = self.batches.get(server)
        if not batch:
            return Pickup(self.clock.now, server, lines)
        done = self._steps_done(server, batch)
        count = len(batch.members)
        held = batch.held + count * max(done, 1)  # at least, once the members have computed again
        may_join = (
            self._admits(server)
            and count < min(batch.seats, batch.budget)
            and held + next(chain(*lines)).need <= batch.memory
        )
        if not may_join or done == batch.steps > 0:  # at the run's end, it is asked again
            return Pickup(math.inf, server, lines)
        return Pickup(self._end_of(server, batch, done) if done else self.clock.now, server, lines)

    def start(self, pickup: Pickup) -> None:
        server = pickup.server
        if batch := self.batches.get(server):
            assert server.service
            self.clock.cancel(server.service.timer)
            if batch.steps:
                self._make_outputs(server, batch, self._steps_done(server, batch))
        else:
            stage = self.limits[server.pool.number]
            budget, memory = stage.max_size or math.inf, stage.memory or math.inf
            batch = self.batches[server] = Batch(stage.largest_group, budget, memory)
            self.journal.note_other(events.GROUP_START, events.NOTHING, 1)
        self._start_run(server, batch)

    def _start_run(self, server: Server, batch: Batch) -> None:
        step = Step()
        self._serve_members(batch, step)
        if not step.has_evicted and self._admits(server):
            self._admit(server, batch, step)
        count = len(batch.members)
        batch.first = self.law.step_time(step.computed, step.context)
        batch.first *= next(self.factors) if self.law.shape else 1.0
        batch.growth = self.law.per_context * count
        batch.started, batch.steps = self.clock.now, 1
        if step.is_routine and not step.has_evicted:
            to_first_exit = min(member.output - member.made for member in batch.members)
            to_full_memory = 1 + max(batch.memory - batch.held, 0) / count
            batch.steps = int(min(to_first_exit, to_full_memory, self.longest_run))
        work = batch.work_of(batch.steps)
        service = Service(server.number, work, lambda _: self._end_run(server, batch))
        (self.fleet.assign if server.held else self.fleet.start)(server, service)
        self.station.changed(server)

    def _serve_members(self, batch: Batch, step: Step) -> None:
        """Oldest first, each computes what it needs. The newest are evicted to make room."""
        for member in list(batch.members):
            tokens = min(member.need, batch.budget - step.computed)
            while member in batch.members and len(batch.members) > 1:
                if batch.held + tokens <= batch.memory:
                    break
                self._evict_newest(batch)
                step.has_evicted = True
            if member in batch.members:
                self._compute(batch, step, member)

    def _evict_newest(self, batch: Batch) -> None:
        member, outcome = batch.members.popitem()
        batch.held -= member.held
        member.held = 0.0
        member.evictions += 1
        self.journal.note(events.EVICT, member)
        self.station.put_back(member, outcome)

    def _admit(self, server: Server, batch: Batch, step: Step) -> None:
        """Requests join from the head of the queue, as long as the next has a seat and fits."""
        lines = self.station.lines_for(server)
        while any(lines) and len(batch.members) < batch.seats and step.computed < batch.budget:
            if batch.members and batch.held + next(chain(*lines)).need > batch.memory:
                return
            member, outcome = self.station.take_first(lines)
            batch.members[member] = outcome
            member.server = server
            self.journal.note(events.RESUME if member.evictions else events.PICKUP, member)
            self._compute(batch, step, member)

    def _compute(self, batch: Batch, step: Step, member: Customer) -> None:
        tokens = min(member.need, batch.budget - step.computed)
        step.is_routine &= tokens == member.need == 1 and member.made > 0
        member.held += tokens
        batch.held += tokens
        step.computed += tokens
        step.context += member.held if tokens else 0.0

    def _end_run(self, server: Server, batch: Batch) -> None:
        """Members leave. The next step waits for all who arrive in this instant."""
        self._make_outputs(server, batch, batch.steps)
        for member in [member for member in batch.members if member.made == member.output]:
            times = member.first_output, member.arrived
            self.journal.note_tokens(
                events.LAST_OUTPUT, member.kind, member.made, member.evictions, *times
            )
            batch.held -= member.held
            batch.members.pop(member).succeed(True)
            self.station.delivered(server, 1)
        if not batch.members:
            del self.batches[server]
            self.journal.note_other(events.GROUP_END, events.GROUP_START, server.number)
            self.station.release(server)
            return
        assert server.service
        server.service.timer = self.clock.at(
            self.clock.now,
            instants.NEXT_STEPS,
            server.number,
            lambda _: self._start_run(server, batch),
        )
        self.station.changed(server)

    def _make_outputs(self, server: Server, batch: Batch, steps: int) -> None:
        """So many steps of the run are done. In each, whoever needed nothing more made one."""
        outputs, held = Counter[int](), Counter[int]()
        for member in batch.members:
            held[member.kind] += int(member.held)
            if member.need:
                continue
            if not member.made:
                member.first_output = self.clock.now
                self.journal.note(events.FIRST_OUTPUT, member)
            outputs[member.kind] += 1
            member.made += steps
            member.held += steps - 1
            batch.held += steps - 1
        since, mean_step = batch.started, batch.mean_step(steps)
        for kind in sorted(held):
            if held[kind] or outputs[kind]:
                mean = held[kind] + outputs[kind] * mean_step
                self.journal.note_tokens(events.STEPS, kind, steps, outputs[kind], since, mean)
        batch.steps = 0

    def _admits(self, server: Server) -> bool:
        """One that is off shift, or stopped, only finishes its members."""
        return server.is_on_shift and server.speed > 0

    def _steps_done(self, server: Server, batch: Batch) -> int:
        """Those of the run that are done once the present step ends."""
        if batch.steps <= 1:
            return batch.steps
        earlier = range(1, batch.steps)
        return 1 + bisect_left(
            earlier, self.clock.now, key=lambda n: self._end_of(server, batch, n)
        )

    def _end_of(self, server: Server, batch: Batch, steps: int) -> float:
        return instants.later(batch.started, batch.work_of(steps) / server.speed)
