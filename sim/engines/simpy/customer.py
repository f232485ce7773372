"""A customer, and the journal in which the model notes what happens."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from sim.events import EVENT, NOBODY, NOTHING, ROUTE, Records, pack

if TYPE_CHECKING:
    from sim.engines.simpy.servers import Server


@dataclass(slots=True, eq=False)
class Customer:
    number: int
    arrived: float
    service: float
    patience1: float
    patience2: float
    route: float
    size: float
    output: float
    balk_draw: float
    kind: int
    entry: int
    last: int = NOTHING  # its latest event, which happened at `since`
    since: float = 0.0
    group: int = NOBODY
    queue: int = NOBODY  # the server of stage 2 to whom it is routed
    server: "Server | None" = None
    timer: simpy.Event | None = None  # of its patience
    # Under continuous batching: the tokens that it holds, and the outputs that it has made.
    held: float = 0.0
    made: float = 0.0
    first_output: float = 0.0
    evictions: int = 0

    @property
    def need(self) -> float:
        """The tokens to compute before its next output."""
        return self.size + self.made - self.held


class Journal:
    """Events in the order in which they happened, until they are taken away to be tallied."""

    def __init__(self, clock: simpy.Environment) -> None:
        self.clock = clock
        self.entries: list[bytes] = []

    def note(self, what: int, who: Customer) -> None:
        now = self.clock.now
        server = who.server.number if who.server else NOBODY
        self.entries.append(
            pack(
                now, what, who.last, who.kind, server, who.number, who.group, who.since, who.arrived
            )
        )
        who.last, who.since = what, now

    def note_other(
        self, what: int, before: int, number: int, work: float = 0.0, mean: float = 0.0
    ) -> None:
        """An event of a group or a server."""
        now = self.clock.now
        self.entries.append(pack(now, what, before, 0, number, NOBODY, NOBODY, work, mean))

    def note_gauge(self, what: int, gauge: int, level: int) -> None:
        self.entries.append(pack(self.clock.now, what, what, 0, level, NOBODY, gauge, 0.0, 0.0))

    def note_route(self, customer: int, kind: int, server: int) -> None:
        now = self.clock.now
        self.entries.append(pack(now, ROUTE, NOTHING, kind, server, NOBODY, customer, 0.0, 0.0))

    def note_tokens(
        self, what: int, kind: int, number: float, group: float, since: float, arrived: float
    ) -> None:
        """LAST_OUTPUT or STEPS, with the fields that sim.events gives them."""
        now, number, group = self.clock.now, int(number), int(group)
        self.entries.append(pack(now, what, NOTHING, kind, number, NOBODY, group, since, arrived))

    def take(self) -> Records:
        events = np.frombuffer(bytearray().join(self.entries), EVENT)
        self.entries.clear()
        return events


def each_draw(blocks: Iterator[Records]) -> Iterator[Any]:
    """The entries of a stream's blocks, one by one."""
    for block in blocks:
        # A few at a time: the garbage collector would go over a whole block again and again.
        for start in range(0, len(block), 128):
            yield from block[start : start + 128].tolist()
