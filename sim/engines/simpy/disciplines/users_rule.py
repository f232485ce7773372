"""Closed batches whose sizes are chosen by a function of the user's."""

from collections.abc import Iterator, Sequence
from itertools import chain
from numbers import Integral

from sim.engines.simpy.disciplines.batches import Batches
from sim.engines.simpy.servers import Server
from sim.engines.simpy.stage2 import GroupStation, Pickup
from sim.engines.simpy.stages import Line
from sim.options import PickupRule, Waiting
from sim.streams.draws import Seed
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError, UnsupportedError


class UsersRule(Batches):
    """The rule is asked at every change. If it takes nobody, it is asked again at max_wait."""

    def __init__(
        self, station: GroupStation, scenario: Scenario, seed: Seed, rule: PickupRule
    ) -> None:
        if scenario.stage(2).group_by:
            raise UnsupportedError(
                "A pickup rule cannot be combined with stage2.group_by: it says how many a group"
                " takes, and not of which class."
            )
        super().__init__(station, scenario, seed)
        self.rule = rule
        self.class_names = [kind.name for kind in scenario.kinds]

    def next_pickup(self, server: Server, lines: Sequence[Line]) -> Pickup:
        return Pickup(self.clock.now, server, lines)

    def start(self, pickup: Pickup) -> None:
        now, waiting = self.clock.now, sum(map(len, pickup.lines))
        size = self.rule(
            now, list(self._as_seen(pickup)), 1 if self.settings.is_routed else self.fleet.openings
        )
        if not isinstance(size, Integral) or not 0 <= int(size) <= waiting:
            raise InputError(
                f"The pickup rule returned {size!r} at time {now:g}. It must return a"
                f" whole number from 0 to the {waiting} who wait."
            )
        if size:
            self.start_trip(pickup, min(int(size), self.fitting(pickup)))
        elif now < (ends := self.timer_ends(pickup.lines)):
            self.station.plan(pickup._replace(time=ends))

    def _as_seen(self, pickup: Pickup) -> Iterator[Waiting]:
        for customer in chain(*pickup.lines):
            name = self.class_names[customer.kind]
            seen = Waiting(customer.number + 1, name, customer.arrived, customer.since)
            seen.size = customer.size
            yield seen
