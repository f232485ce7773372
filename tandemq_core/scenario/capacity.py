"""How many customers each stage can clear, from its servers and the mean work of a job."""

import math

import numpy as np

from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.modes import NO_MODE, Mode
from tandemq_core.scenario.sizes import Mix, size_law
from tandemq_core.scenario.stages import Pool
from tandemq_core.scenario.timetable import Timetable, common_period


def state_shares(scenario: Scenario) -> list[float]:
    return scenario.environment.shares.tolist() if scenario.environment else [1.0]


def staffing(scenario: Scenario, stage: int, mode: Mode = NO_MODE) -> list[float]:
    """The mean number of servers in each state of the environment."""
    counts = [state.servers(stage) for state in scenario.states_in(mode)]
    return [scenario.stage(stage).mean_servers if count is None else count for count in counts]


def mean_service(scenario: Scenario, kind: ResolvedClass) -> float:
    """At stage 1, with the part that a customer's size adds, and the usual service factor."""
    per_size = scenario.stage(1).per_size
    added = per_size * size_law(scenario.arrivals, kind).expectation if per_size else 0.0
    return (kind.service.expectation + added) * usual_factor(scenario)


def usual_factor(scenario: Scenario) -> float:
    """The harmonic mean of stage1.service_factor over the servers' time on shift.

    It is the mean factor of the services that a backlog is cleared with, if each is short
    beside a step.
    """
    stage = scenario.stage(1)
    if not (factor := stage.service_factor):
        return 1.0
    plans: list[Timetable] = [factor, *filter(None, (pool.shifts for pool in stage.pools))]
    period = common_period(plans) or factor.period
    starts = [np.add.outer(np.arange(0, period, own.period), own.edges[:-1]) for own in plans]
    edges = np.unique(np.concatenate([[period], *map(np.ravel, starts)]).clip(max=period))
    times = (edges[:-1] + edges[1:]) / 2
    pace = sum(p.speed * (p.shifts.at(times) if p.shifts else p.most) for p in stage.pools)
    return 1 / float(np.average(1 / factor.at(times), weights=np.diff(edges) * pace))


def factor_error(scenario: Scenario, service: float) -> tuple[float, float]:
    """The true load lies within these multiples of that by `usual_factor`.

    A service that runs into the next step keeps its factor. So at each step, about a `service`
    of each server's time is counted at the wrong pace.
    """
    if not (factor := scenario.stage(1).service_factor):
        return 1.0, 1.0
    levels = factor.levels / usual_factor(scenario)
    if scenario.environment or scenario.modes:
        return float(levels.min()), float(levels.max())
    jumps = np.abs(levels / np.roll(levels, -1) - 1).sum()
    residual = service * (1 + max(kind.service.scv for kind in scenario.kinds))
    share = residual * jumps / factor.period if jumps else 0.0
    return float(max(1 - share, levels.min())), float(min(1 + share, levels.max()))


def mix_at_stage2(scenario: Scenario, kinds: list[ResolvedClass] | None = None) -> Mix:
    """The sizes of those who head for stage 2, before any are lost."""
    kinds = kinds or [kind for kind in scenario.kinds if kind.share]
    flows = [(stage, source, kind) for stage, source in scenario.sources.items() for kind in kinds]
    rates = [
        source.mean_rate * kind.share * (max(going_on(scenario, kind)) if stage == 1 else 1)
        for stage, source, kind in flows
    ]
    used = [index for index, rate in enumerate(rates) if rate] or [0]
    laws = [size_law(*flows[index][1:]) for index in used]
    return Mix(laws, [rates[index] or 1.0 for index in used])


def mean_turnaround(scenario: Scenario) -> float:
    law = scenario.stage(2).turnaround
    return law.expectation if law else 0.0


def going_on(scenario: Scenario, kind: ResolvedClass) -> list[float]:
    """The chance of heading for stage 2, in each state of the environment and each mode."""
    return [1 - scenario.leave_probability(kind, state) for state in scenario.all_states]


def backlog_modes(scenario: Scenario, stage: int) -> list[Mode]:
    """The modes in which the system may be while customers pile up before this stage.

    Those for stage 2 may pile up at stage 1, if a mode or blocking holds them back.
    """
    if not scenario.modes:
        return [NO_MODE]
    queues = [number for number in scenario.stages if number <= stage]
    if stage == 2 and not _holds_back(scenario):
        queues = [2]
    numbers = {mode for queue in queues for mode in scenario.modes_at(queue).in_backlog()}
    return [scenario.modes[number] for number in sorted(numbers)] or [NO_MODE]


def _holds_back(scenario: Scenario) -> bool:
    slows = any(m.stage1_servers is not None or m.stage1_speed != 1 for m in scenario.modes)
    return slows or scenario.stage(2).when_full == "block"


def paces(
    scenario: Scenario, stage: int, endless: bool = False, pool: Pool | None = None
) -> tuple[float, float]:
    """The least and the most work that the stage does on a backlog in a unit of time.

    They differ only if its modes do. A server that one mode starts goes on at the next one's speed.
    With a `pool`, it is the work of that entry of a fleet.
    """
    modes = backlog_modes(scenario, stage)
    servers = np.array([staffing(scenario, stage, mode) for mode in modes])
    if endless:
        servers = np.full_like(servers, scenario.most_servers(stage))
    if fleet := scenario.stage(stage).fleet:
        pools = [pool] if pool else fleet
        work = sum((own.most if endless else own.mean) * own.speed for own in pools)
        servers = np.full(servers.shape, work)
    speeds = np.array([[s.speed(stage) for s in scenario.states_in(mode)] for mode in modes])
    working = 1.0
    if failures := scenario.stage(stage).failures:
        working -= failures.down_share * (1 - failures.speed)
    shares = state_shares(scenario)
    least = float(servers.min(axis=0) * speeds.min(axis=0) @ shares)
    most = float(servers.max(axis=0) * speeds.max(axis=0) @ shares)
    return least * working, most * working


def capacity_of(
    scenario: Scenario, number: int, work: float, endless: bool = False, pool: Pool | None = None
) -> float:
    """At most how many jobs of mean `work` the stage, or a pool, finishes in a unit of time.

    `endless`: a backlog is taken in groups so long that no server gets off shift.
    """
    stage, states, shares = scenario.stage(number), scenario.states, state_shares(scenario)
    if not work:
        return math.inf
    pace = paces(scenario, number, endless, pool)[1]
    if endless:
        return pace / work
    # A server that goes off shift finishes its job, which adds a little.
    overtime = 0.0
    for shifts in filter(None, (own.shifts for own in ([pool] if pool else stage.pools))):
        overtime += np.maximum(shifts.levels - np.roll(shifts.levels, -1), 0).sum() / shifts.period
    if scenario.environment and any(state.servers(number) is not None for state in states):
        switching = -float(np.diag(scenario.environment.generator) @ shares)
        overtime += switching * scenario.most_servers(number)
    return pace / work + float(overtime)


def may_work_overtime(scenario: Scenario, stage: int) -> bool:
    """Whether shifts, the environment or a mode ever take a server away."""
    return scenario.fewest_servers(stage) < scenario.most_servers(stage)
