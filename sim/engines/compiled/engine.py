"""Keeps the compiled loop supplied: with draws, and with room for customers and events."""

import math
from collections.abc import Iterator

import numpy as np

from sim.engines.compiled import system, tandem
from sim.engines.compiled.building import clocks, empty_system, fill_list, first_clock_stream
from sim.engines.compiled.system import UNUSED, System
from sim.events import EVENT, EVENTS_AT_A_TIME, Records
from sim.streams import conditions, customers, modes
from sim.streams.draws import Seed
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats

FIRST_CUSTOMERS = 256

# Once glibc has freed a block this large, it keeps smaller ones for reuse. Else each replication
# gets its arrays afresh from the system, which takes up to a third of its time.
np.empty(8_000_000, np.uint8)


class CompiledTandem:
    def __init__(self, scenario: Scenario, seed: Seed) -> None:
        self.scenario, self.seed = scenario, seed
        self.arrivals = customers.customers(scenario, seed)
        self.changes = conditions.changes(scenario, seed)
        self.spares: dict[int, Iterator[Floats]] = {}
        self.system = _with_more_nodes(
            empty_system(scenario, next(self.arrivals), next(self.changes))
        )
        self.next_time = 0.0

    def run(self, until: float) -> Iterator[Records]:
        """Blocks of the events before `until`. Each is overwritten by the next."""
        run = self.system.run[0]
        while True:
            need, self.next_time = tandem.advance(self.system, until)
            match need:
                case tandem.NEEDS_ARRIVALS:
                    self.system = self.system._replace(arrivals=next(self.arrivals))
                    run["arrivals"] = 0
                case tandem.NEEDS_CHANGES:
                    self.system = self.system._replace(changes=next(self.changes))
                    run["changes"] = 0
                case tandem.NEEDS_DRAWS:
                    self._refill(int(run["wanted"]))
                case tandem.NEEDS_NODES:
                    self.system = _with_more_nodes(self.system)
                case _:
                    yield self.system.events[: run["events"]]
                    run["events"] = 0
                    if need == tandem.REACHED:
                        return

    def _refill(self, index: int) -> None:
        if index not in self.spares:
            self.spares[index] = self._open_stream(index)
        block = next(self.spares[index])
        stream = self.system.streams[index]
        first = stream["first"]
        stream["next"] = first
        stream["end"] = first + len(block)
        self.system.draws[first : first + len(block)] = block

    def _open_stream(self, index: int) -> Iterator[Floats]:
        first_group = int(self.system.run[0]["first_group_stream"])
        if index == system.RETRY_STREAM:
            return customers.retries(self.scenario, self.seed)
        if index == system.TURNAROUND_STREAM:
            return customers.turnarounds(self.scenario, self.seed)
        if index == system.ADMISSION_STREAM:
            return modes.admissions(self.seed)
        if index == system.ROUTING_STREAM:
            return customers.routings(self.seed)
        if index < first_clock_stream(self.scenario):
            return customers.returns(self.scenario, self.seed, index - system.FIRST_RETURN_STREAM)
        if index < first_group:
            mode, place, law = clocks(self.scenario)[index - first_clock_stream(self.scenario)]
            return modes.delays(law, self.seed, mode, place)
        smaller, kind = divmod(index - first_group, len(self.system.sorts))
        return customers.group_times(self.scenario, self.seed, smaller + 1, kind)


def _with_more_nodes(s: System) -> System:
    """Twice the room for customers. Called only when every node is in use."""
    old = len(s.nodes)
    count = 2 * old + FIRST_CUSTOMERS
    nodes, timers = _grown(s.nodes, count), _grown(s.timers, count + 2)
    timers["time"][len(s.timers) :] = math.inf
    fill_list(nodes, UNUSED, np.arange(count - 1, old - 1, -1))
    s = s._replace(nodes=nodes, timers=timers, customers=_grown(s.customers, count))
    return _for_groups_up_to(s, min(count, int(s.sorts["max_group"].max())))


def _for_groups_up_to(s: System, largest: int) -> System:
    """With streams for groups of these sizes, and room in the journal for their events."""
    # A pickup notes each member, and as many again if it unblocks them. The end of a step may note
    # each thrice, and each class.
    journal_length = EVENTS_AT_A_TIME + 3 * largest + len(s.shares) + 8
    if journal_length == len(s.events):
        return s
    run = s.run[0]
    sizes = np.arange(1, 1 + (largest if s.sorts["sized"].any() else 1))[:, None]
    is_drawn = (sizes == 1) | ((s.sorts["sized"] > 0) & (sizes <= s.sorts["max_group"]))
    spares = np.full(run["first_group_stream"], customers.SPARE_BLOCK)
    spares[run["first_clock_stream"] :] = modes.BLOCK
    lengths = np.append(spares, customers.largest_block(sizes) * is_drawn)
    streams = _grown(s.streams, len(lengths))
    streams["first"] = lengths.cumsum() - lengths
    draws, journal = np.empty(lengths.sum()), np.empty(journal_length, EVENT)
    draws[: len(s.draws)] = s.draws
    journal[: run["events"]] = s.events[: run["events"]]
    return s._replace(streams=streams, draws=draws, events=journal)


def _grown(records: Records, count: int) -> Records:
    grown = np.zeros(count, records.dtype)
    grown[: len(records)].view(np.uint8)[:] = records.view(np.uint8)
    return grown
