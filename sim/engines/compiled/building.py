"""The compiled engine's state at time 0, from a scenario."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sim import instants
from sim.engines.compiled import routing, system
from sim.engines.compiled.system import NO_TIMER, NONE, System
from sim.events import EVENT, EVENTS_AT_A_TIME, MOST_STEPS, Gauges, Records
from sim.plan import is_extended
from sim.streams import customers, modes
from tandemq_core.scenario.conditions import COUNTS
from tandemq_core.scenario.contents import (
    LINEAR_TERMS,
    STEP_TERMS,
    ByContents,
    Continuous,
    Linear,
    Tabulated,
)
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Indices
from tandemq_core.support.limits import UNLIMITED


def empty_system(scenario: Scenario, arrivals: Records, changes: Records) -> System:
    """The system at time 0, with no room for customers yet."""
    stages, pools = _stages(scenario)
    nodes, servers = _servers(stages, pools)
    switches, comparisons = _switches(scenario)
    queues = scenario.most_servers(2) + 1 if scenario.stage(2).is_routed else 1
    mode_records, min_groups = _modes(scenario)
    sorts, points = _sorts(scenario)
    factor = scenario.stage(1).service_factor
    return (System if is_extended(scenario) else system.BasicSystem)(
        run=_run(scenario),
        stages=stages,
        pools=pools,
        sorts=sorts,
        points=points,
        queues=np.zeros(queues, system.QUEUE),
        least=np.full(2 << (queues - 1).bit_length(), routing.OFF_SHIFT),
        states=_states(scenario),
        modes=mode_records,
        switches=switches,
        comparisons=comparisons,
        min_groups=min_groups,
        balking=np.array(scenario.stage(1).balking or (), float),
        service_factors=factor.levels if factor else np.ones(1),
        nodes=nodes,
        servers=servers,
        batches=np.zeros(scenario.most_servers(2) * scenario.stage(2).is_continuous, system.BATCH),
        shares=np.zeros(len(scenario.kinds), system.SHARE),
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
    run["in_turn"] = second.delivery == "in_turn"
    run["turns_round"] = bool(second.turnaround)
    run["by_class"] = bool(second.group_by)
    run["timetabled"] = bool(second.departures)
    run["continuous"] = second.is_continuous
    if isinstance(second.service, Continuous):
        is_foreseeable = not second.service.shape and scenario.has_steady_speed(2)
        run["longest_run"] = MOST_STEPS if is_foreseeable else 1
    run["last_departure"] = -math.inf
    run["routing"] = system.ROUTINGS[second.routing]
    run["last_routed"] = NONE
    run["stale_end"] = scenario.most_servers(2)
    run["has_modes"] = bool(scenario.modes)
    run["turns_away"] = modes.turns_away(scenario)
    run["next_switch"] = math.inf
    run["first_clock_stream"] = first_clock_stream(scenario)
    run["first_group_stream"] = first_clock_stream(scenario) + len(clocks(scenario))
    run["events_at_a_time"] = EVENTS_AT_A_TIME
    return run


def _stages(scenario: Scenario) -> tuple[Records, Records]:
    """The stages and their pools. The nodes are waiting lines, free lists, and then servers."""
    kinds, first, second = scenario.kinds, scenario.stage(1), scenario.stage(2)
    by_class = list(range(len(kinds)))
    ranks = [[k.rank1 for k in kinds], by_class if second.group_by else [k.rank2 for k in kinds]]
    counts = [max(own) + 1 for own in ranks]
    servers = [scenario.most_servers(n) for n in (1, 2)]
    lines = [system.FIRST_STAGE_LIST, system.FIRST_STAGE_LIST + counts[0]]
    pools = _pools(scenario, lines[1] + counts[1] * (servers[1] + 1 if second.is_routed else 1))
    first_pool = [0, len(first.pools)]
    columns = {
        "number": [1, 2],
        "lines": lines,
        "ranks": counts,
        "is_divided": [False, bool(second.group_by or second.is_routed)],
        "is_interchangeable": [True, second.has_interchangeable_servers],
        "first_pool": first_pool,
        "pools_end": [len(first.pools), len(pools)],
        "first_server": pools["first_server"][first_pool],
        "servers": servers,
        "on_shift": np.add.reduceat(pools["on_shift"], first_pool),
        "openings": np.add.reduceat(pools["openings"], first_pool),
        "speed": 1,
        "factor": 1,
        "repair_speed": [s.failures.speed if s.failures else 1 for s in (first, second)],
        "places": [UNLIMITED if first.buffer is None else first.buffer, second.places],
        "max_wait": math.inf if second.max_wait is None else second.max_wait,
        "per_size": first.per_size,
        "end_turn": [instants.SERVICES_END, instants.GROUPS_END],
        "patience_turn": [instants.PATIENCE_ENDS_1, instants.PATIENCE_ENDS_2],
        "last_call_turn": [instants.LAST_CALL_1, instants.LAST_CALL_2],
    }
    stages = _records(system.STAGE, 2, columns)
    stages["rank"][:, : len(kinds)] = ranks
    return stages, pools


def _pools(scenario: Scenario, first_node: int) -> Records:
    first, second, gauges = scenario.stage(1), scenario.stage(2), Gauges(scenario)
    listed = (*first.pools, *second.pools)
    limits = [second.limited(pool) if second.fleet else second for pool in listed]
    servers = np.array(scenario.pool_sizes(1) + scenario.pool_sizes(2))
    shift = np.minimum([pool.constant for pool in listed], servers)
    columns = {
        "free": first_node + 2 * np.arange(len(listed)),
        "first_server": first_node + 2 * len(listed) + servers.cumsum() - servers,
        "servers": servers,
        "shift": [pool.constant for pool in listed],
        **dict.fromkeys(["on_shift", "idle", "openings"], shift),
        "speed": [pool.speed for pool in listed],
        "gauge": [gauges.on_shift.get(pool.name, NONE) for pool in listed],
        "max_group": [stage.largest_group for stage in limits],
        "size_budget": [stage.size_budget for stage in limits],
        "memory": [stage.memory or math.inf for stage in limits],
    }
    return _records(system.POOL, len(listed), columns)


def _sorts(scenario: Scenario) -> tuple[Records, Records]:
    """The sorts of group, and the points of their tables in a row."""
    kinds = scenario.grouped_kinds
    points: list[tuple[float, ...]] = []
    sorts = np.zeros(len(kinds), system.SORT)
    for sort, kind in zip(sorts, kinds, strict=True):
        stage = scenario.groups_of(kind)
        sort["rank"], sort["max_group"] = kind.rank2, stage.largest_group
        sort["sized"] = customers.depends_on_size(stage.service)
        sort["by_contents"] = isinstance(stage.service, ByContents)
        if isinstance(stage.service, Linear):
            for term in LINEAR_TERMS:
                sort[term] = getattr(stage.service, term)
        elif isinstance(stage.service, Continuous):
            sort["has_shape"] = bool(stage.service.shape)
            for term in STEP_TERMS:
                sort[term] = getattr(stage.service, term)
        elif isinstance(stage.service, Tabulated):
            sort["by_total"], sort["first_point"] = stage.service.reads_sizes, len(points)
            points += map(tuple, stage.service.curve.T)
            sort["points_end"] = len(points)
    return sorts, np.array(points, system.POINT)


def _records(dtype: np.dtype[Any], count: int, columns: Mapping[str, Any]) -> Records:
    records = np.zeros(count, dtype)
    for name, values in columns.items():
        records[name] = values
    return records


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


def _modes(scenario: Scenario) -> tuple[Records, Indices]:
    """The modes, and their tables of min_group in a row."""
    listed = scenario.operating_modes
    switches = np.array([len(mode.next) for mode in listed])
    stages = [scenario.groups_of(kind) for kind in scenario.grouped_kinds]
    sizes = np.array([[len(mode.min_groups(stage)) for stage in stages] for mode in listed])
    records = np.zeros(len(listed), system.MODE)
    records["admit"] = [mode.admit for mode in listed]
    records["first_state"] = np.arange(len(listed)) * len(scenario.states)
    records["switches_end"] = switches.cumsum()
    records["first_switch"] = switches.cumsum() - switches
    records["first_size"][:, : len(stages)] = sizes.cumsum().reshape(sizes.shape) - sizes
    records["sizes"][:, : len(stages)] = sizes
    return records, np.array(scenario.min_groups, np.int64)


def _switches(scenario: Scenario) -> tuple[Records, Records]:
    """Those of all the modes in a row, and their comparisons."""
    listed = [switch for own in scenario.switches for switch in own]
    lengths = np.array([len(switch.condition) for switch in listed], np.int64)
    is_timed = np.array([switch.delay is not None for switch in listed], bool)
    switches = np.zeros(len(listed), system.SWITCH)
    switches["to"] = [switch.to for switch in listed]
    switches["ends"] = math.inf
    streams = first_clock_stream(scenario) + is_timed.cumsum() - 1
    switches["stream"] = np.where(is_timed, streams, NONE)
    switches["comparisons_end"] = lengths.cumsum()
    switches["first_comparison"] = lengths.cumsum() - lengths
    rows = [
        (COUNTS.index(counted), *bounds)
        for switch in listed
        for counted, *bounds in switch.condition
    ]
    return switches, np.array(rows, system.COMPARISON)


def clocks(scenario: Scenario) -> list[tuple[int, int, Duration]]:
    """Each timed switch, in the order of their streams: its mode, its place there, and its law."""
    return [
        (mode, place, switch.delay)
        for mode, own in enumerate(scenario.switches)
        for place, switch in enumerate(own)
        if switch.delay
    ]


def first_clock_stream(scenario: Scenario) -> int:
    return system.FIRST_RETURN_STREAM + len(scenario.kinds)


def _servers(stages: Records, pools: Records) -> tuple[Records, Records]:
    """Empty lists, but for the servers on shift, who stand free in the order of their numbers."""
    count = stages["first_server"][1] + stages["servers"][1]
    nodes = np.zeros(count, system.NODE)
    servers = np.zeros(count, system.SERVER)
    nodes["previous"] = nodes["next"] = np.arange(count)
    nodes["timer"] = NO_TIMER
    servers["line"] = NONE
    for first, total in stages[["first_server", "servers"]].tolist():
        servers["number"][first : first + total] = np.arange(total)
    rows = pools[["first_server", "servers", "idle", "free", "speed"]].tolist()
    for pool, (first, total, idle, free, speed) in enumerate(rows):
        own = servers[first : first + total]
        own["place"], own["pool"], own["speed"] = np.arange(total), pool, speed
        servers["line"][first : first + idle] = free
        fill_list(nodes, free, np.arange(first, first + idle))
    return nodes, servers


def fill_list(nodes: Records, head: int, members: Records) -> None:
    ring = np.concatenate([[head], members, [head]])
    nodes["next"][ring[:-1]], nodes["previous"][ring[1:]] = ring[1:], ring[:-1]
