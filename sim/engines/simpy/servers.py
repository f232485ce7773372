"""Servers. Shifts, failures, the environment and modes act here: on who works, and how fast."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import simpy

from sim.engines.simpy.clock import Clock
from sim.instants import GROUPS_END, SERVICES_END, later
from tandemq_core.scenario.environment import State
from tandemq_core.scenario.model import Scenario

FreeList = OrderedDict["Server", None]


@dataclass(slots=True, eq=False)
class Service:
    who: int  # the customer or the group
    work: float  # left at `since`, when it started or the speed last changed
    then: Callable[[simpy.Event], Any]
    since: float = 0.0
    ends: float = math.inf
    timer: simpy.Event | None = None


@dataclass(slots=True, eq=False)
class Server:
    number: int
    speed: float = 0.0
    down: bool = False
    held: bool = False  # by a service, or by a blocked customer
    service: Service | None = None
    line: FreeList | None = field(default=None, repr=False)  # where it stands while free


class ServerPool:
    """The servers of one stage. Work goes to the one longest free, and last to one under repair."""

    def __init__(self, clock: Clock, scenario: Scenario, stage: int) -> None:
        self.clock = clock
        self.stage = stage
        settings = scenario.stage(stage)
        self.turn = SERVICES_END if stage == 1 else GROUPS_END
        self.repair_speed = settings.failures.speed if settings.failures else 1.0
        self.shift = settings.servers if isinstance(settings.servers, int) else 0
        self.servers = [Server(number) for number in range(scenario.most_servers(stage))]
        self.intact: FreeList = OrderedDict()
        self.under_repair: FreeList = OrderedDict()
        self.held = 0
        self.adapt(State())

    @property
    def openings(self) -> int:
        """How many services could start now. A server that finishes after its shift is held."""
        free = len(self.intact) + len(self.under_repair)
        allowed = self.on_shift - self.held
        return free if free <= allowed else max(0, allowed)

    def adapt(self, state: State) -> None:
        """Follow the shift plan, unless the environment or a mode sets the number of servers."""
        self.on_shift = self._on_shift_in(state)
        self.speed = state.speed(self.stage)
        for server in self.servers:
            self.refresh(server)

    def is_adapted_to(self, state: State) -> bool:
        return self.on_shift == self._on_shift_in(state) and self.speed == state.speed(self.stage)

    def _on_shift_in(self, state: State) -> int:
        ordered = state.servers(self.stage)
        return self.shift if ordered is None else ordered

    def next_free(self) -> Server:
        """The server that is offered work first. There must be an opening."""
        return next(iter(self.intact or self.under_repair))

    def start(self, server: Server, service: Service) -> None:
        server.held = True
        server.service = service
        self.held += 1
        self._stand(server, None)
        service.since = self.clock.now
        self._work(server, service)

    def extend(self, server: Server, work: float, then: Callable[[simpy.Event], Any]) -> None:
        """Add to a service that has just ended. It counts on from `since`: no rounding adds up."""
        service = server.service
        assert service
        service.work += work
        service.then = then
        self._work(server, service)

    def release(self, server: Server) -> None:
        server.held = False
        server.service = None
        self.held -= 1
        self.refresh(server)

    def refresh(self, server: Server) -> None:
        """Bring a server's pace, and whether it takes work, into line with the conditions."""
        speed = self.speed * (self.repair_speed if server.down else 1.0)
        service = server.service
        before, server.speed = server.speed, speed
        if service and speed != before:
            service.since = self.clock.now
            if before:
                service.work = (service.ends - self.clock.now) * before
            if service.ends > self.clock.now:
                self.clock.cancel(service.timer)
                self._work(server, service)
        free = speed and not server.held and server.number < self.on_shift
        self._stand(server, (self.under_repair if server.down else self.intact) if free else None)

    def _work(self, server: Server, service: Service) -> None:
        service.ends = math.inf
        if server.speed:
            service.ends = later(service.since, service.work / server.speed)
            service.timer = self.clock.at(service.ends, self.turn, service.who, service.then)

    def _stand(self, server: Server, line: FreeList | None) -> None:
        if line is not server.line:
            if server.line is not None:
                del server.line[server]
            if line is not None:
                line[server] = None
            server.line = line
