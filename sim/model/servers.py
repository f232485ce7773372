"""Servers. Shifts, failures and the environment all act here: on who may work, and how fast."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import simpy

from sim.instants import GROUPS_END, SERVICES_END, later
from sim.model.clock import Clock
from tandemq_core.scenario.environment import State
from tandemq_core.scenario.model import Scenario

Line = OrderedDict["Server", None]


@dataclass(slots=True, eq=False)
class Job:
    who: int  # the customer or the group
    work: float  # left when the speed last changed
    then: Callable[[simpy.Event], Any]
    ends: float = math.inf
    timer: simpy.Event | None = None


@dataclass(slots=True, eq=False)
class Server:
    number: int
    speed: float = 0.0
    down: bool = False
    held: bool = False  # by a job, or by a blocked customer
    job: Job | None = None
    line: Line | None = field(default=None, repr=False)  # where it stands while free


class Crew:
    """The servers of one stage. Work goes to the one longest free, and to sound ones first."""

    def __init__(self, clock: Clock, scenario: Scenario, stage: int) -> None:
        self.clock, self.stage, settings = clock, stage, scenario.stage(stage)
        self.turn = SERVICES_END if stage == 1 else GROUPS_END
        self.repair_speed = settings.failures.speed if settings.failures else 1.0
        self.shift = settings.servers if isinstance(settings.servers, int) else 0
        self.servers = [Server(number) for number in range(scenario.most_servers(stage))]
        self.sound: Line = OrderedDict()
        self.limping: Line = OrderedDict()
        self.held = 0
        self.adapt(State())

    @property
    def openings(self) -> int:
        """How many jobs could start now. Those finishing after their shift still count as held."""
        free, allowed = len(self.sound) + len(self.limping), self.on_shift - self.held
        return free if free <= allowed else max(0, allowed)

    def adapt(self, state: State) -> None:
        """Follow the shift plan, or the environment where it sets the number of servers."""
        ordered = state.servers(self.stage)
        self.on_shift = self.shift if ordered is None else ordered
        self.speed = state.speed(self.stage)
        for server in self.servers:
            self.refresh(server)

    def start(self, job: Job) -> Server:
        server = next(iter(self.sound or self.limping))
        server.held, server.job = True, job
        self.held += 1
        self._stand(server, None)
        self._work(server, job)
        return server

    def release(self, server: Server) -> None:
        server.held, server.job = False, None
        self.held -= 1
        self.refresh(server)

    def refresh(self, server: Server) -> None:
        """Bring a server's pace, and whether it takes work, into line with the conditions."""
        speed, job = self.speed * (self.repair_speed if server.down else 1.0), server.job
        before, server.speed = server.speed, speed
        if job and speed != before and job.ends > self.clock.now:
            if before:
                job.work = (job.ends - self.clock.now) * before
                self.clock.cancel(job.timer)
            self._work(server, job)
        free = speed and not server.held and server.number < self.on_shift
        self._stand(server, (self.limping if server.down else self.sound) if free else None)

    def _work(self, server: Server, job: Job) -> None:
        job.ends = math.inf
        if server.speed:
            job.ends = later(self.clock.now, job.work / server.speed)
            job.timer = self.clock.at(job.ends, self.turn, job.who, job.then)

    def _stand(self, server: Server, line: Line | None) -> None:
        if line is not server.line:
            if server.line is not None:
                del server.line[server]
            if line is not None:
                line[server] = None
            server.line = line
