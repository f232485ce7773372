"""The work offered to each stage against what it can clear, for any scenario."""

import math
from typing import NamedTuple

import numpy as np

from tandemq_core.scenario.classes import Kind
from tandemq_core.scenario.model import Scenario


class Load(NamedTuple):
    """Customers per unit of time. Where `binding`, demand above capacity piles up for ever."""

    stage: int
    demand: float
    capacity: float
    binding: bool


def state_shares(scenario: Scenario) -> list[float]:
    return scenario.environment.shares.tolist() if scenario.environment else [1.0]


def staffing(scenario: Scenario, stage: int) -> list[float]:
    """The mean number of servers in each state of the environment."""
    counts = [state.servers(stage) for state in scenario.states]
    return [scenario.stage(stage).mean_servers if count is None else count for count in counts]


def arrival_rate(scenario: Scenario, stage: int | None = None) -> float:
    """The mean rate of outside arrivals, at one stage or at both."""
    factor = np.dot(state_shares(scenario), [state.arrival_factor for state in scenario.states])
    rates = (source.mean_rate for at, source in scenario.sources.items() if stage in (None, at))
    return float(factor * sum(rates))


def loads(scenario: Scenario) -> list[Load]:
    """Both stages' loads, leaving out returns, which only add to them."""
    stage1, stage2, kinds = scenario.stage1, scenario.stage2, scenario.kinds
    rate = arrival_rate(scenario, 1)
    keeps_all = stage1.buffer is None or bool(stage1.retrial and stage1.retrial.persistence == 1)
    # Those who never give up must all be served, so their load alone can be too much.
    stayers = [kind for kind in kinds if kind.share and not kind.patience1 and keeps_all]
    counted = stayers or [kind for kind in kinds if kind.share]
    share = sum(kind.share for kind in counted)
    service = sum(kind.share * kind.service.expectation for kind in counted) / share
    first = Load(1, rate * share, _capacity(scenario, 1, service), bool(stayers))

    def going_on(kind: Kind) -> float:
        return 1 - max(scenario.leave_probability(kind, state) for state in scenario.states)

    held = [kind for kind in stayers if not kind.patience2 and stage2.when_full == "block"]
    demand = rate * sum(kind.share * going_on(kind) for kind in held or kinds)
    # In a backlog every group is full.
    trip = stage2.group_law.mean_of(stage2.max_group)
    capacity = stage2.max_group * _capacity(scenario, 2, trip)
    cross = 0.0 if held else arrival_rate(scenario, 2)
    return [first, Load(2, demand + cross, capacity, bool(held))]


def _capacity(scenario: Scenario, number: int, work: float) -> float:
    """At most how many jobs of mean `work` the stage finishes in a unit of time."""
    stage, states, shares = scenario.stage(number), scenario.states, state_shares(scenario)
    if not work:
        return math.inf
    speeds = [state.speed(number) for state in states]
    pace = float(np.multiply(staffing(scenario, number), speeds) @ shares)
    if failures := stage.failures:
        pace *= 1 - failures.down_share * (1 - failures.speed)
    # A server that goes off shift finishes its job, which adds a little.
    overtime = 0.0
    if shifts := stage.shifts:
        overtime += np.maximum(shifts.levels - np.roll(shifts.levels, -1), 0).sum() / shifts.period
    if scenario.environment and any(state.servers(number) is not None for state in states):
        switching = -float(np.diag(scenario.environment.generator) @ shares)
        overtime += switching * scenario.most_servers(number)
    return pace / work + float(overtime)
