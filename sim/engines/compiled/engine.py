"""Builds the compiled engine's state from a scenario, and keeps its loop supplied."""

import math
from collections.abc import Iterator

import numpy as np

from sim import instants
from sim.engines.compiled import system, tandem
from sim.engines.compiled.system import NO_TIMER, NONE, UNUSED, System
from sim.events import EVENT, EVENTS_AT_A_TIME, Records
from sim.streams import conditions, customers, modes
from sim.streams.draws import Seed
from tandemq_core.scenario.conditions import COUNTS
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import Linear
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.limits import UNLIMITED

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
        self.system = _with_more_nodes(_empty(scenario, next(self.arrivals), next(self.changes)))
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
        if index < _first_clock_stream(self.scenario):
            return customers.returns(self.scenario, self.seed, index - system.FIRST_RETURN_STREAM)
        if index < first_group:
            mode, place, law = _clocks(self.scenario)[index - _first_clock_stream(self.scenario)]
            return modes.delays(law, self.seed, mode, place)
        return customers.group_times(self.scenario, self.seed, index - first_group + 1)


def _empty(scenario: Scenario, arrivals: Records, changes: Records) -> System:
    """The system at time 0, with no room for customers yet."""
    stages = _stages(scenario)
    nodes, servers = _servers(stages)
    switches, comparisons = _switches(scenario)
    return System(
        run=_run(scenario),
        stages=stages,
        states=_states(scenario),
        modes=_modes(scenario),
        switches=switches,
        comparisons=comparisons,
        min_groups=np.array(scenario.min_groups, np.int64),
        balking=np.array(scenario.stage(1).balking or (), float),
        nodes=nodes,
        servers=servers,
        customers=np.empty(0, system.CUSTOMER),
        timers=np.empty(0, system.TIMER),
        streams=np.empty(0, system.STREAM),
        draws=np.empty(0),
        arrivals=arrivals,
        changes=changes,
        events=np.empty(0, EVENT),
    )


def _run(scenario: Scenario) -> Records:
    second = scenario.stage(2)
    run = np.zeros(1, system.RUN)
    run["blocking"] = second.when_full == "block"
    run["sized"] = customers.depends_on_size(scenario)
    run["in_turn"] = second.delivery == "in_turn"
    run["turns_round"] = bool(second.turnaround)
    if isinstance(second.service, Linear):
        run["linear"] = True
        for term in ("base", "per_member", "per_size", "per_largest", "per_padded"):
            run[term] = getattr(second.service, term)
    run["has_modes"] = bool(scenario.modes)
    run["turns_away"] = modes.turns_away(scenario)
    run["next_switch"] = math.inf
    run["first_clock_stream"] = _first_clock_stream(scenario)
    run["first_group_stream"] = _first_clock_stream(scenario) + len(_clocks(scenario))
    run["events_at_a_time"] = EVENTS_AT_A_TIME
    return run


def _stages(scenario: Scenario) -> Records:
    kinds, first, second = scenario.kinds, scenario.stage(1), scenario.stage(2)
    ranks = [[kind.rank1 for kind in kinds], [kind.rank2 for kind in kinds]]
    counts = [max(own) + 1 for own in ranks]
    servers = [scenario.most_servers(n) for n in (1, 2)]
    lines = [system.FIRST_STAGE_LIST, system.FIRST_STAGE_LIST + counts[0] + 2]
    first_server = lines[1] + counts[1] + 2
    shift = [stage.servers if isinstance(stage.servers, int) else 0 for stage in (first, second)]
    columns = {
        "number": [1, 2],
        "lines": lines,
        "ranks": counts,
        "free": np.add(lines, counts),
        "first_server": [first_server, first_server + servers[0]],
        "servers": servers,
        "shift": shift,
        "on_shift": shift,
        "idle": np.minimum(shift, servers),
        "speed": 1,
        "repair_speed": [s.failures.speed if s.failures else 1 for s in (first, second)],
        "places": [UNLIMITED if first.buffer is None else first.buffer, second.places],
        "max_group": [1, second.largest_group],
        "max_wait": math.inf if second.max_wait is None else second.max_wait,
        "size_budget": second.size_budget,
        "per_size": first.per_size,
        "end_turn": [instants.SERVICES_END, instants.GROUPS_END],
        "patience_turn": [instants.PATIENCE_ENDS_1, instants.PATIENCE_ENDS_2],
        "last_call_turn": [instants.LAST_CALL_1, instants.LAST_CALL_2],
    }
    stages = np.zeros(2, system.STAGE)
    for name, values in columns.items():
        stages[name] = values
    stages["rank"][:, : len(kinds)] = ranks
    return stages


def _states(scenario: Scenario) -> Records:
    kinds = scenario.kinds
    every = scenario.all_states
    states = np.zeros(len(every), system.STATE)
    for record, state in zip(states, every, strict=True):
        ordered = [state.servers(1), state.servers(2)]
        record["servers"] = [NONE if count is None else count for count in ordered]
        record["speed"] = [state.speed(1), state.speed(2)]
        record["loss"] = scenario.loss_probability(state)
        record["leave"][: len(kinds)] = [scenario.leave_probability(kind, state) for kind in kinds]
    return states


def _modes(scenario: Scenario) -> Records:
    listed = scenario.operating_modes
    switches = np.array([len(mode.next) for mode in listed])
    sizes = np.array([len(mode.min_groups(scenario.stage(2))) for mode in listed])
    records = np.zeros(len(listed), system.MODE)
    records["admit"] = [mode.admit for mode in listed]
    records["first_state"] = np.arange(len(listed)) * len(scenario.states)
    records["switches_end"] = switches.cumsum()
    records["first_switch"] = switches.cumsum() - switches
    records["first_size"], records["sizes"] = sizes.cumsum() - sizes, sizes
    return records


def _switches(scenario: Scenario) -> tuple[Records, Records]:
    """Those of all the modes in a row, and their comparisons."""
    listed = [switch for own in scenario.switches for switch in own]
    lengths = np.array([len(switch.condition) for switch in listed], np.int64)
    is_timed = np.array([switch.delay is not None for switch in listed], bool)
    switches = np.zeros(len(listed), system.SWITCH)
    switches["to"] = [switch.to for switch in listed]
    switches["ends"] = math.inf
    streams = _first_clock_stream(scenario) + is_timed.cumsum() - 1
    switches["stream"] = np.where(is_timed, streams, NONE)
    switches["comparisons_end"] = lengths.cumsum()
    switches["first_comparison"] = lengths.cumsum() - lengths
    rows = [
        (COUNTS.index(counted), *bounds)
        for switch in listed
        for counted, *bounds in switch.condition
    ]
    return switches, np.array(rows, system.COMPARISON)


def _clocks(scenario: Scenario) -> list[tuple[int, int, Duration]]:
    """Each timed switch, in the order of their streams: its mode, its place there, and its law."""
    return [
        (mode, place, switch.delay)
        for mode, own in enumerate(scenario.switches)
        for place, switch in enumerate(own)
        if switch.delay
    ]


def _first_clock_stream(scenario: Scenario) -> int:
    return system.FIRST_RETURN_STREAM + len(scenario.kinds)


def _servers(stages: Records) -> tuple[Records, Records]:
    """Empty lists, but for the servers on shift, who stand free in the order of their numbers."""
    count = stages["first_server"][1] + stages["servers"][1]
    nodes = np.empty(count, system.NODE)
    servers = np.zeros(count, system.SERVER)
    nodes["previous"] = nodes["next"] = np.arange(count)
    nodes["timer"] = NO_TIMER
    servers["line"] = NONE
    servers["speed"] = 1
    for first, total, idle, free in stages[["first_server", "servers", "idle", "free"]].tolist():
        servers["number"][first : first + total] = np.arange(total)
        servers["line"][first : first + idle] = free
        _fill_list(nodes, free, np.arange(first, first + idle))
    return nodes, servers


def _fill_list(nodes: Records, head: int, members: Records) -> None:
    ring = np.concatenate([[head], members, [head]])
    nodes["next"][ring[:-1]], nodes["previous"][ring[1:]] = ring[1:], ring[:-1]


def _with_more_nodes(s: System) -> System:
    """Twice the room for customers. Called only when every node is in use."""
    old = len(s.nodes)
    count = 2 * old + FIRST_CUSTOMERS
    nodes, timers = _grown(s.nodes, count), _grown(s.timers, count + 2)
    timers["time"][len(s.timers) :] = math.inf
    _fill_list(nodes, UNUSED, np.arange(count - 1, old - 1, -1))
    s = s._replace(nodes=nodes, timers=timers, customers=_grown(s.customers, count))
    return _for_groups_up_to(s, min(count, int(s.stages[1]["max_group"])))


def _for_groups_up_to(s: System, largest: int) -> System:
    """With streams for groups of these sizes, and room in the journal for their events."""
    # One pickup notes each member, and as many again if it unblocks them.
    journal_length = EVENTS_AT_A_TIME + 2 * largest + 8
    if journal_length == len(s.events):
        return s
    run = s.run[0]
    sizes = np.arange(1, 1 + (largest if run["sized"] else 1))
    spares = np.full(run["first_group_stream"], customers.SPARE_BLOCK)
    spares[run["first_clock_stream"] :] = modes.BLOCK
    lengths = np.append(spares, customers.largest_block(sizes))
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
