"""A scenario's rates, loads and stability: worked out once, and passed on."""

import math
from typing import NamedTuple

import numpy as np

from tandemq_core.scenario.arrivals import Renewal
from tandemq_core.scenario.capacity import (
    backlog_modes,
    capacity_of,
    factor_error,
    going_on,
    mean_service,
    mean_turnaround,
    mix_at_stage2,
    paces,
    state_shares,
)
from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.contents import ByContents
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.group_capacity import group_capacity
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.queue_limits import has_endless_orbit, most_admitted, never_fills
from tandemq_core.scenario.sizes import full_group, group_time, size_law, small_samples
from tandemq_core.scenario.stages import Failures
from tandemq_core.scenario.switching import in_modes
from tandemq_core.scenario.timetable import common_period
from tandemq_core.scenario.tokens import Requests
from tandemq_core.support.limits import UNLIMITED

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
    reaching: tuple[float, float] = (1, 1)  # the least and the most of the demand, as shares
    error: tuple[float, float] = (1, 1)  # the true load lies within these multiples of the ratio
    admit: float = 1.0  # the least share that the modes let in, which `reaching` includes

    @property
    def admitted(self) -> float:
        return self.demand * self.admit

    @property
    def ratio(self) -> float:
        return self.demand / self.capacity if self.capacity else math.inf

    @property
    def overloaded(self) -> bool:
        """Whether the queue grows for ever. At a load of 1 it does, unless nothing is random."""
        return self._too_much(self.ratio * self.reaching[0] * self.error[0])

    @property
    def may_be_overloaded(self) -> bool:
        most = self.ratio * self.reaching[1] * self.error[1]
        return self._too_much(math.inf if math.isnan(most) else most)

    def _too_much(self, ratio: float) -> bool:
        return self.unbounded and ratio > (1 + ROUNDING if self.deterministic else 1 - ROUNDING)


class Stability(NamedTuple):
    """`stable` is None where only a simulation can tell. `reason` is a sentence or two."""

    stable: bool | None
    reason: str


class Workload(NamedTuple):
    """What a scenario asks of its servers."""

    rates: dict[int, float]  # of outside arrivals, by the stage at which they enter
    arrival_rate: float  # at all stages together
    period: float | None  # of the profiles and shifts
    loads: list[Load]  # of the stages that it has
    service_times: list[float]  # means: of each class at stage 1, and of the smallest group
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
            _service_times(scenario),
            without_mean,
            _stability(scenario, rates, loads, without_mean),
        )

    @staticmethod
    def roughly(scenario: Scenario) -> "Workload":
        """With the capacities only as close as it takes to tell an overload."""
        with small_samples():
            rough = Workload.of(scenario)
        is_close = (
            load.error != (1, 1) and load.may_be_overloaded != load.overloaded
            for load in rough.loads
        )
        return Workload.of(scenario) if any(is_close) else rough

    @property
    def pace(self) -> tuple[str, float | None]:
        """Two scenarios can observe the same customers only if this is equal."""
        return f"{self.arrival_rate:.9g}", self.period


def large_group(scenario: Scenario, workload: Workload) -> float:
    """The mean number in a full group; or, if a group takes all who wait, in a usual one."""
    stage, mix = scenario.stage(2), mix_at_stage2(scenario)
    if stage.is_continuous:  # each comes and goes alone
        return 1.0
    limited = (
        scenario.groups_of(kind, pool) for kind in scenario.grouped_kinds for pool in stage.pools
    )
    members = max(full_group(own, mix).members for own in limited)
    if math.isfinite(members):
        return members
    load = workload.loads[-1]
    during_smallest = load.demand * workload.service_times[-1] / stage.mean_servers
    return max(scenario.group_sizes[0], during_smallest / max(1 - load.ratio, 0.01))


def _service_times(scenario: Scenario) -> list[float]:
    stage2, kinds = scenario.stage(2), scenario.kinds
    times = [mean_service(scenario, kind) for kind in kinds if kind.share]
    if stage2.is_continuous:
        times.append(Requests.of(scenario, kinds).time_alone(stage2))
    elif stage2.arrivals or any(any(going_on(scenario, kind)) for kind in kinds):
        mix = mix_at_stage2(scenario)
        smallest = max(
            group_time(scenario.groups_of(kind), scenario.sizes_of([kind])[0], mix)
            for kind in scenario.grouped_kinds
        )
        times.append(smallest + mean_turnaround(scenario))
    return times


def _loads(scenario: Scenario, rates: dict[int, float]) -> list[Load]:
    """The stages' loads, leaving out returns, which only add to them."""
    stage1 = scenario.stage(1)
    kinds = [kind for kind in scenario.kinds if kind.share]
    # Nobody balks at a full queue, and those who retry keep a finite one full.
    balking = (stage1.buffer is None and stage1.balking) or (0.0,)
    can_grow = has_endless_orbit(scenario) or (stage1.buffer is None and not never_fills(scenario))
    # Those who never give up must all be served, so their load alone can be too much.
    # Nobody gives up in the orbit, so a patience needs a place to wait in.
    stayers = [kind for kind in kinds if can_grow and (stage1.buffer == 0 or not kind.patience1)]
    rate = rates[1] * (1 - balking[-1]) if stayers else rates[1]
    counted = stayers or kinds
    share = sum(kind.share for kind in counted)
    service = sum(kind.share * mean_service(scenario, kind) for kind in counted) / share
    regular = not balking[-1] and _stage1_is_deterministic(scenario, counted)
    first = Load(1, rate * share, capacity_of(scenario, 1, service), bool(stayers), regular)
    first = first._replace(error=factor_error(scenario, service))
    second = _second_load(scenario, rates, first, stayers)
    loads = [load for load in (first, second) if load.stage in scenario.stages]
    return [_under_modes(scenario, load) for load in loads] if scenario.modes else loads


def _under_modes(scenario: Scenario, load: Load) -> Load:
    """With what the modes of a backlog admit, and with the slowest of them as a bound."""
    admitted = [mode.admit for mode in backlog_modes(scenario, load.stage)]
    slowest, fastest = paces(scenario, load.stage)
    most = 1.0
    if load.stage == 2:  # the demand is that of the mode in which most leave after stage 1
        onward = [going_on(scenario, kind) for kind in scenario.kinds if kind.share]
        most = 1.0 if all(min(own) == max(own) for own in onward) else math.inf
    return load._replace(
        admit=min(admitted),
        deterministic=load.deterministic and set(admitted) <= {0, 1},
        reaching=(load.reaching[0] * min(admitted), most * max(admitted) if any(admitted) else 0),
        error=(load.error[0], load.error[1] * fastest / slowest if slowest else math.inf),
    )


def _second_load(
    scenario: Scenario, rates: dict[int, float], first: Load, stayers: list[ResolvedClass]
) -> Load:
    """`stayers` are the classes that never give up at stage 1, if its queue can grow."""
    stage2 = scenario.stage(2)
    kinds = [kind for kind in scenario.kinds if kind.share]
    # They pile up in buffer 2 if it has no bound, or at stage 1 if it blocks them.
    blocks = stage2.buffer is not None and stage2.when_full == "block"
    piling = stayers if blocks else kinds if stage2.buffer is None else []
    held = [kind for kind in piling if not kind.patience2]
    counted = held or kinds

    def onward(kinds: list[ResolvedClass]) -> float:
        return sum(kind.share * min(going_on(scenario, kind)) for kind in kinds)

    share = sum(kind.share for kind in held) if held else 1.0
    cross = 0.0 if held and blocks else share * rates.get(2, 0.0)
    demand = rates[1] * onward(counted) + cross
    # However long queue 1 is, at least this share joins it.
    balking = scenario.stage(1).balking or (0.0,)
    joining = 1 - (balking[-1] if blocks and scenario.stage(1).buffer is None else max(balking))
    sure = rates[1] * joining * onward([kind for kind in counted if kind in stayers]) + cross
    # The capacity is that for the whole mix of classes, and so is no bound on any one of them.
    passed = min(rates[1], first.capacity) * onward(counted) + cross if len(kinds) == 1 else demand
    reaching = (sure / demand, passed / demand) if demand else (1, 1)
    capacity = group_capacity(scenario, counted)
    regular = first.deterministic and not cross and _stage2_is_deterministic(scenario, held)
    return Load(2, demand, capacity.rate, bool(held), regular, reaching, capacity.error)


def _stage1_is_deterministic(scenario: Scenario, counted: list[ResolvedClass]) -> bool:
    source = scenario.arrivals
    return (
        isinstance(source, Renewal)
        and not source.gaps.scv
        and sum(map(bool, source.batch or [1])) == 1
        and len(scenario.states) == 1
        and len(counted) == sum(bool(kind.share) for kind in scenario.kinds)
        and not any(kind.service.scv for kind in counted)
        and not (scenario.stage(1).per_size and any(size_law(source, kind).scv for kind in counted))
        and len({mean_service(scenario, kind) for kind in counted}) == 1
        and not _fail_at_random(scenario.stage(1).failures)
    )


def _stage2_is_deterministic(scenario: Scenario, held: list[ResolvedClass]) -> bool:
    """A law that depends on the group's size gets the benefit of the doubt: a run will tell."""
    stage = scenario.stage(2)
    law = stage.service
    laws = (law.shape if isinstance(law, ByContents) else law, stage.turnaround)
    is_bounded = scenario.group_sizes[-1] < UNLIMITED or bool(stage.max_size)
    reads_sizes = stage.max_size or (isinstance(law, ByContents) and law.reads_sizes)
    return (
        len(held) == sum(bool(kind.share) for kind in scenario.kinds)
        and stage.routing != "random"
        and not (stage.group_by and len(held) > 1)
        and is_bounded  # else each group's setup adds to the backlog
        and not any(scenario.leave_probability(kind, scenario.states[0]) for kind in held)
        and not any(isinstance(law, Duration) and law.scv for law in laws)
        and not (reads_sizes and mix_at_stage2(scenario).varies)
        and not _fail_at_random(stage.failures)
    )


def _fail_at_random(failures: Failures | None) -> bool:
    if failures is None or failures.speed == 1 or not failures.down_share:
        return False
    return bool(failures.uptime.scv or failures.repair.scv)


def in_backlog_modes(scenario: Scenario, stage: int) -> str:
    """The words that say in which modes a stage's capacity holds; none without modes."""
    return in_modes([mode.name for mode in backlog_modes(scenario, stage) if scenario.modes])


def _stability(
    scenario: Scenario, rates: dict[int, float], loads: list[Load], without_mean: list[str]
) -> Stability:
    if without_mean:
        return Stability(False, f"{without_mean[0]} has no mean, so there is no steady state.")
    for load in loads:
        if load.overloaded:
            return Stability(
                False,
                f"Unstable: customers who never give up reach stage {load.stage} at a rate of"
                f" {load.admitted:.6g}, and it can clear {load.capacity:.6g}"
                f"{in_backlog_modes(scenario, load.stage)}.",
            )
    has_orbit = has_endless_orbit(scenario)
    coming = rates[1] * min(mode.admit for mode in backlog_modes(scenario, 1))
    if has_orbit and coming > (admitted := most_admitted(scenario)) * (1 + ROUNDING):
        return Stability(
            False,
            f"Unstable: customers who retry until they are let in reach stage 1 at a rate of"
            f" {coming:.6g}, and its places come free at a rate of {admitted:.6g} at most.",
        )
    if not any(load.unbounded for load in loads):
        if has_orbit:
            return Stability(
                None,
                "Patience limits queue 1, but not the orbit of those who retry. A simulation"
                " reports a queue that keeps growing.",
            )
        limit = "balking, patience" if never_fills(scenario) else "patience"
        return Stability(True, f"Stable at any load: {limit} or a finite buffer limits each queue.")
    piles_up_at_2 = any(load.stage == 2 and load.unbounded for load in loads)
    wasteful = _WASTE_CAPACITY | ({"stage2.servers"} if piles_up_at_2 else set())
    wasteful |= {f"stage{n}.fleet" for n in scenario.stages if scenario.stage(n).has_shifts}
    stage2 = scenario.stage(2)
    all_lost = all(scenario.loss_probability(state) == 1 for state in scenario.all_states)
    nobody_returns = all_lost or stage2.buffer is None
    if scenario.modes and any(load.may_be_overloaded for load in loads):
        return Stability(
            None,
            "The loads cannot tell whether it is stable: that turns on how long each mode lasts"
            " while a queue is long. A simulation reports a queue that keeps growing.",
        )
    if any(load.may_be_overloaded for load in loads):
        return Stability(
            None,
            "Stage 2 may be offered more than it can clear: that turns on how many reach it, and"
            " on how they fill its groups. A simulation reports a queue that keeps growing.",
        )
    if nobody_returns and wasteful.isdisjoint(scenario.extensions()):
        if scenario.modes:
            return Stability(True, "Stable: in the modes of a long queue, that queue shrinks.")
        if scenario.stage2 and stage2.buffer:
            return Stability(
                True, "Stable: stage 1 can clear all who come, and buffer 2 is finite."
            )
        return Stability(True, "Stable: each stage can clear all who come to it and never give up.")
    return Stability(
        None,
        "No stage is offered more than it can clear, but that does not settle the stability of"
        " this model. A simulation reports a queue that keeps growing.",
    )
