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
class Pool:
    """Servers who are alike: an entry of a fleet, or all of a stage's."""

    number: int
    speed: float
    shift: int  # as the shift plan says
    is_interchangeable: bool  # a server in overtime stands in for one on shift
    on_shift: int = 0
    held: int = 0
    servers: list["Server"] = field(default_factory=list, repr=False)
    intact: FreeList = field(default_factory=OrderedDict, repr=False)
    under_repair: FreeList = field(default_factory=OrderedDict, repr=False)

    @property
    def openings(self) -> int:
        """How many services could start now. A server that finishes after its shift is held."""
        free = len(self.intact) + len(self.under_repair)
        allowed = self.on_shift - self.held if self.is_interchangeable else free
        return free if free <= allowed else max(0, allowed)


@dataclass(slots=True, eq=False)
class Server:
    number: int
    pool: Pool
    place: int  # in its pool, which comes on shift in this order
    speed: float = 0.0
    down: bool = False
    held: bool = False  # by a service, or by a blocked customer
    service: Service | None = None
    line: FreeList | None = field(default=None, repr=False)  # where it stands while free

    @property
    def is_on_shift(self) -> bool:
        return self.place < self.pool.on_shift


class Fleet:
    """The servers of one stage, in their pools."""

    def __init__(self, clock: Clock, scenario: Scenario, stage: int) -> None:
        self.clock = clock
        self.stage = stage
        settings = scenario.stage(stage)
        self.turn = SERVICES_END if stage == 1 else GROUPS_END
        self.repair_speed = settings.failures.speed if settings.failures else 1.0
        interchangeable = stage == 1 or scenario.stage(2).has_interchangeable_servers
        self.pools = [
            Pool(n, pool.speed, pool.constant, interchangeable)
            for n, pool in enumerate(settings.pools)
        ]
        self.servers: list[Server] = []
        for pool, count in zip(self.pools, scenario.pool_sizes(stage), strict=True):
            pool.servers = [
                Server(len(self.servers) + place, pool, place) for place in range(count)
            ]
            self.servers += pool.servers
        self.held = 0
        self.adapt(State())

    @property
    def openings(self) -> int:
        if len(self.pools) == 1:
            return self.pools[0].openings
        return sum(pool.openings for pool in self.pools)

    @property
    def on_shift(self) -> int:
        return sum(pool.on_shift for pool in self.pools)

    def adapt(self, state: State) -> None:
        """Follow the shift plan, unless the environment or a mode sets the number of servers."""
        ordered = state.servers(self.stage)
        for pool in self.pools:
            pool.on_shift = pool.shift if ordered is None else ordered
        self.speed = state.speed(self.stage)
        for server in self.servers:
            self.refresh(server)

    def is_adapted_to(self, state: State) -> bool:
        ordered = state.servers(self.stage)
        wanted = sum(pool.shift for pool in self.pools) if ordered is None else ordered
        return self.on_shift == wanted and self.speed == state.speed(self.stage)

    def offered(self) -> list[Server]:
        """Those who are offered work, in turn: each pool's longest free, and last any in repair."""
        able = [pool for pool in self.pools if pool.openings]
        sound = [next(iter(pool.intact)) for pool in able if pool.intact]
        return sound + [next(iter(pool.under_repair)) for pool in able if not pool.intact]

    def start(self, server: Server, service: Service) -> None:
        server.held = True
        server.pool.held += 1
        self.held += 1
        self._stand(server, None)
        self.assign(server, service)

    def assign(self, server: Server, service: Service) -> None:
        """Give a server that is held its next work."""
        server.service = service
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
        server.pool.held -= 1
        self.held -= 1
        self.refresh(server)

    def refresh(self, server: Server) -> None:
        """Bring a server's pace, and whether it takes work, into line with the conditions."""
        speed = self.speed * server.pool.speed * (self.repair_speed if server.down else 1.0)
        service = server.service
        before, server.speed = server.speed, speed
        if service and speed != before:
            service.since = self.clock.now
            if before:
                service.work = (service.ends - self.clock.now) * before
            if service.ends > self.clock.now:
                self.clock.cancel(service.timer)
                self._work(server, service)
        own_line = server.pool.under_repair if server.down else server.pool.intact
        self._stand(server, own_line if speed and not server.held and server.is_on_shift else None)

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
