"""Modes: when the system switches from one to another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import simpy

from sim import events, instants
from sim.engines.simpy.customer import each_draw
from sim.engines.simpy.stage2 import GroupStation
from sim.engines.simpy.stages import SingleStation
from sim.streams import modes
from sim.streams.draws import Seed
from tandemq_core.scenario.conditions import Condition
from tandemq_core.scenario.model import Scenario

FIRST = 0  # the place in its turn of a switch with no `after`, before any clock of no time


@dataclass(slots=True, eq=False)
class Switch:
    to: int
    condition: Condition
    delays: Iterator[float] | None  # None if it happens at once
    timer: simpy.Event | None = None


class Modes:
    """The present mode, and the clocks of its switches. `on_switch` is to apply the new mode."""

    def __init__(
        self,
        scenario: Scenario,
        seed: Seed,
        stations: tuple[SingleStation, GroupStation],
        on_switch: Callable[[], None],
    ) -> None:
        self.stage1, self.stage2 = stations
        self.clock, self.journal = self.stage1.clock, self.stage1.journal
        self.on_switch = on_switch
        self.number = 0
        self.switches = [
            [
                Switch(
                    to, condition, each_draw(modes.delays(law, seed, mode, place)) if law else None
                )
                for place, (to, condition, law) in enumerate(listed)
            ]
            for mode, listed in enumerate(scenario.switches)
        ]

    def look(self) -> None:
        """At the end of an instant: switch, or else start and drop clocks by their conditions."""
        counts = self.counts()
        for place, switch in enumerate(self.switches[self.number], FIRST + 1):
            ring = partial(self._switch, switch.to)
            if not all(part.holds(counts[part.counted]) for part in switch.condition):
                self._drop(switch)
            elif not switch.delays:
                self.clock.at(self.clock.now, instants.MODE_SWITCHES, FIRST, ring)
                return
            elif not switch.timer:
                ends = instants.later(self.clock.now, next(switch.delays))
                switch.timer = self.clock.at(ends, instants.MODE_SWITCHES, place, ring)

    def counts(self) -> dict[str, int]:
        first, second = self.stage1, self.stage2
        return {
            "stage1_waiting": first.waiting,
            "stage1_busy": first.fleet.held - len(second.blocked),
            "stage1_free": first.fleet.openings,
            "stage1_customers": first.waiting + first.fleet.held,
            "stage2_waiting": second.waiting,
            "stage2_busy": second.fleet.held,
            "stage2_free": second.fleet.openings,
        }

    def _drop(self, switch: Switch) -> None:
        self.clock.cancel(switch.timer)
        switch.timer = None

    def _switch(self, to: int, _: simpy.Event) -> None:
        for switch in self.switches[self.number]:
            self._drop(switch)
        self.journal.note_gauge(events.LEAVE_MODE, self.number, 0)
        self.journal.note_gauge(events.ENTER_MODE, to, 1)
        self.number = to
        self.on_switch()
