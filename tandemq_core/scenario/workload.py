"""A scenario's rates, loads and stability: worked out once, and passed on."""

import math
from typing import NamedTuple

import numpy as np

from tandemq_core.scenario.arrivals import Renewal
from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.stages import Failures
from tandemq_core.scenario.timetable import common_period

ROUNDING = 1e-12  # a load this close to 1 is taken to be 1
# With any of these keys, a stage may clear less than its capacity.
_WASTE_CAPACITY = {"classes", "environment", "stage1.servers", "stage1.retrial", "stage2.when_full"}


class Load(NamedTuple):
    """What a stage is offered and what it can clear, in customers per unit of time."""

    stage: int
    demand: float
    capacity: float
    unbounded: bool  # these customers never give up, and nothing limits their queue
    deterministic: bool  # nothing random moves the demand or the capacity

    @property
    def ratio(self) -> float:
        return self.demand / self.capacity if self.capacity else math.inf

    @property
    def overloaded(self) -> bool:
        """Whether the queue grows for ever. At a load of 1 it does, unless nothing is random."""
        most = 1 + ROUNDING if self.deterministic else 1 - ROUNDING
        return self.unbounded and self.ratio > most


class Stability(NamedTuple):
    """`stable` is None where only a simulation can tell. `reason` is a sentence or two."""

    stable: bool | None
    reason: str


class Workload(NamedTuple):
    """What a scenario asks of its servers."""

    rates: dict[int, float]  # of outside arrivals, by the stage at which they enter
    arrival_rate: float  # at all stages together
    period: float | None  # of the profiles and shifts
    loads: list[Load]
    without_mean: list[str]  # the keys of laws that rule out a steady state
    stability: Stability

    @staticmethod
    def of(scenario: Scenario) -> "Workload":
        factors = [state.arrival_factor for state in scenario.states]
        factor = float(np.dot(state_shares(scenario), factors))
        own_rates = {stage: source.mean_rate for stage, source in scenario.sources.items()}
        rates = {stage: float(factor * rate) for stage, rate in own_rates.items()}
        loads = _loads(scenario, rates)
        without_mean = [
            key
            for key, law in scenario.tables()
            if isinstance(law, Duration) and "patience" not in key and math.isinf(law.expectation)
        ]
        return Workload(
            rates,
            float(factor * sum(own_rates.values())),
            common_period(scenario.timetables),
            loads,
            without_mean,
            _stability(scenario, loads, without_mean),
        )

    @property
    def pace(self) -> tuple[str, float | None]:
        """Two scenarios can observe the same customers only if this is equal."""
        return f"{self.arrival_rate:.9g}", self.period


def state_shares(scenario: Scenario) -> list[float]:
    return scenario.environment.shares.tolist() if scenario.environment else [1.0]


def staffing(scenario: Scenario, stage: int) -> list[float]:
    """The mean number of servers in each state of the environment."""
    counts = [state.servers(stage) for state in scenario.states]
    return [scenario.stage(stage).mean_servers if count is None else count for count in counts]


def _loads(scenario: Scenario, rates: dict[int, float]) -> list[Load]:
    """Both stages' loads, leaving out returns, which only add to them."""
    stage1, stage2, kinds = scenario.stage(1), scenario.stage(2), scenario.kinds
    rate = rates[1]
    keeps_all = stage1.buffer is None or bool(stage1.retrial and stage1.retrial.persistence == 1)
    # Those who never give up must all be served, so their load alone can be too much.
    stayers = [kind for kind in kinds if kind.share and not kind.patience1 and keeps_all]
    counted = stayers or [kind for kind in kinds if kind.share]
    share = sum(kind.share for kind in counted)
    service = sum(kind.share * kind.service.expectation for kind in counted) / share
    regular = _stage1_is_deterministic(scenario, counted)
    first = Load(1, rate * share, _capacity(scenario, 1, service), bool(stayers), regular)

    def going_on(kind: ResolvedClass) -> float:
        return 1 - max(scenario.leave_probability(kind, state) for state in scenario.states)

    held = [kind for kind in stayers if not kind.patience2 and stage2.when_full == "block"]
    demand = rate * sum(kind.share * going_on(kind) for kind in held or kinds)
    # In a backlog every group is full.
    trip = stage2.group_law.mean_of(stage2.largest_group)
    capacity = stage2.largest_group * _capacity(scenario, 2, trip)
    cross = 0.0 if held else rates.get(2, 0.0)
    regular = regular and _stage2_is_deterministic(scenario, held)
    return [first, Load(2, demand + cross, capacity, bool(held), regular)]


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


def _stage1_is_deterministic(scenario: Scenario, counted: list[ResolvedClass]) -> bool:
    source = scenario.arrivals
    return (
        isinstance(source, Renewal)
        and not source.gaps.scv
        and sum(map(bool, source.batch or [1])) == 1
        and len(scenario.states) == 1
        and len(counted) == sum(bool(kind.share) for kind in scenario.kinds)
        and not any(kind.service.scv for kind in counted)
        and len({kind.service.expectation for kind in counted}) == 1
        and not _fail_at_random(scenario.stage(1).failures)
    )


def _stage2_is_deterministic(scenario: Scenario, held: list[ResolvedClass]) -> bool:
    """A law that depends on the group's size gets the benefit of the doubt: a run will tell."""
    law = scenario.stage(2).service
    return (
        len(held) == sum(bool(kind.share) for kind in scenario.kinds)
        and not any(scenario.leave_probability(kind, scenario.states[0]) for kind in held)
        and not (isinstance(law, Duration) and law.scv)
        and not _fail_at_random(scenario.stage(2).failures)
    )


def _fail_at_random(failures: Failures | None) -> bool:
    if failures is None or failures.speed == 1 or not failures.down_share:
        return False
    return bool(failures.uptime.scv or failures.repair.scv)


def _stability(scenario: Scenario, loads: list[Load], without_mean: list[str]) -> Stability:
    if without_mean:
        return Stability(False, f"{without_mean[0]} has no mean, so there is no steady state.")
    for load in loads:
        if load.overloaded:
            return Stability(
                False,
                f"Unstable: customers who never give up reach stage {load.stage} at a rate of"
                f" {load.demand:.6g}, and it can clear {load.capacity:.6g}.",
            )
    if not any(load.unbounded for load in loads):
        return Stability(True, "Stable at any load: patience or a finite buffer limits each queue.")
    nobody_returns = scenario.stage(2).loss_probability == 1
    if nobody_returns and _WASTE_CAPACITY.isdisjoint(scenario.extensions()):
        return Stability(True, "Stable: stage 1 can clear all who come, and buffer 2 is finite.")
    return Stability(
        None,
        "No stage is offered more than it can clear, but that does not settle the stability of"
        " this model. A simulation reports a queue that keeps growing.",
    )
