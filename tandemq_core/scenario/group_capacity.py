"""How many customers stage 2 clears from a backlog: by pool, by class, and on a timetable."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from tandemq_core.scenario.capacity import (
    capacity_of,
    mean_turnaround,
    mix_at_stage2,
    paces,
)
from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.departures import DepartureTimes
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.sizes import FullGroup, Mix, full_group
from tandemq_core.scenario.stages import Pool, Stage2
from tandemq_core.scenario.timetable import common_period
from tandemq_core.scenario.tokens import Requests
from tandemq_core.support.arrays import Floats

TRIPS = 2_000  # that one server is followed through a timetable
MOST_DEPARTURES = 200_000  # in a period that the timetable shares with shifts


class Capacity(NamedTuple):
    """In customers per unit of time: the estimate, and the bounds between which the truth lies."""

    rate: float
    least: float
    most: float

    @property
    def error(self) -> tuple[float, float]:
        """The true load lies within these multiples of the estimated one."""
        if not 0 < self.rate < math.inf:
            return float(self.most == self.rate), 1.0
        return self.rate / self.most, self.rate / self.least if self.least else math.inf


class Sort(NamedTuple):
    """The groups of one class, or of all, as one pool's servers take them from a backlog."""

    stage: Stage2
    mix: Mix
    group: FullGroup
    share: float  # of the customers


def group_capacity(scenario: Scenario, kinds: list[ResolvedClass]) -> Capacity:
    """For a backlog of these classes."""
    stage = scenario.stage(2)
    pools = [pool for pool in stage.pools if pool.most]
    each = [_of_pool(scenario, kinds, pool) for pool in pools]
    rate, least, most = (float(sum(column)) for column in zip(*each, strict=True))
    if len(pools) > 1 and stage.routing in ("random", "round_robin"):
        # Each server gets the same flow, so the slowest sets the pace.
        by_server = np.array(each) / [[pool.mean] for pool in pools]
        rate, least, even = (stage.mean_servers * by_server.min(axis=0)).tolist()
        most = most if stage.has_shifts else even  # a queue is shared out when its shift ends
    return Capacity(rate, least, most)


def _of_pool(scenario: Scenario, kinds: list[ResolvedClass], pool: Pool) -> Capacity:
    stage = scenario.stage(2)
    if stage.is_continuous:
        return _in_steps(scenario, kinds, pool)
    sorts = []
    for own in [[kind] for kind in kinds] if stage.group_by else [kinds]:
        limited, mix = scenario.groups_of(own[0], pool), mix_at_stage2(scenario, own)
        sorts.append(Sort(limited, mix, full_group(limited, mix), sum(mix.rates)))
    rates = [_clearing(scenario, pool, sort.group) for sort in sorts]
    rate = _together(rates, [sort.share for sort in sorts])
    error = max(sort.group.error for sort in sorts)
    least, most = rate / (1 + error), rate / (1 - error) if error < 1 else math.inf
    if math.isinf(error):
        most = rate
    if error and not stage.group_by and 0 < rate < math.inf and len({k.rank2 for k in kinds}) > 1:
        # Priorities sort the sizes, which saves padding, and at most half of the groups.
        limited, mix, *_ = sorts[0]
        apart = [
            _clearing(scenario, pool, full_group(limited, Mix([law], [1]))) for law in mix.laws
        ]
        most = 2 * max(rate, _together(apart, mix.rates))
    if len(sorts) > 1 and len(stage.pools) > 1 and not stage.is_routed:
        # A pool may come to take more than its share of one class.
        least, most = least * min(rates) / rate, most * max(rates) / rate
    free = Capacity(rate, least, most) if rate < math.inf else Capacity(rate, rate, most)
    timetable = scenario.departures
    if timetable and all(math.isfinite(sort.group.members) for sort in sorts):
        return _on_timetable(scenario, timetable, pool, sorts, free)
    return free


def _in_steps(scenario: Scenario, kinds: list[ResolvedClass], pool: Pool) -> Capacity:
    """A server that goes off shift finishes all its members, which may take until its next."""
    work = Requests.of(scenario, kinds).work(scenario.stage(2).limited(pool))
    if not work.estimate:
        return Capacity(math.inf, math.inf, math.inf)
    pace = most = paces(scenario, 2, pool=pool)[1]
    if scenario.stage(2).has_shifts or scenario.environment:
        most = paces(scenario, 2, endless=True, pool=pool)[1]
    fastest = most / work.least if work.least else math.inf
    return Capacity(pace / work.estimate, pace / work.most, fastest)


def _clearing(scenario: Scenario, pool: Pool, group: FullGroup) -> float:
    if math.isinf(group.members):
        return capacity_of(scenario, 2, group.time, endless=True, pool=pool)
    work = group.time + mean_turnaround(scenario)
    return float(group.members * capacity_of(scenario, 2, work, pool=pool))


def _together(rates: list[float], shares: list[float] | Floats) -> float:
    """The rate of a mixture, each of whose parts alone would be cleared at its own."""
    if len(rates) == 1 or not all(rates):
        return min(rates)
    time = float(np.average(np.reciprocal(rates), weights=shares))
    return 1 / time if time else math.inf


def _on_timetable(
    scenario: Scenario, timetable: DepartureTimes, pool: Pool, sorts: list[Sort], free: Capacity
) -> Capacity:
    """A server that comes back waits for the next departure of its shift.

    `free` is the capacity without the timetable.
    """
    stage = scenario.stage(2)
    groups = np.array([sort.share / sort.group.members for sort in sorts])
    members = sum(sort.share for sort in sorts) / groups.sum()
    pace = paces(scenario, 2, pool=pool)[1] / pool.mean
    trips = _trips(scenario, sorts, groups / groups.sum()) / (pace or math.nan)
    period = common_period([timetable, *([pool.shifts] if pool.shifts else [])]) or timetable.period
    repeats = max(min(round(period / timetable.period), MOST_DEPARTURES // len(timetable.steps)), 1)
    instants = (np.arange(repeats)[:, None] * timetable.period + timetable.instants).ravel()
    period = repeats * timetable.period
    shifts = pool.shifts
    on_shift = shifts.at(instants) if shifts else np.full(len(instants), pool.most)
    rate = 0.0
    levels = np.unique(np.append(0, on_shift))
    for count, level in zip(np.diff(levels), levels[1:], strict=True):
        rate += (
            count * _trip_rate(instants[on_shift >= level].tolist(), period, trips) if pace else 0
        )
    rate *= members
    if scenario.environment or scenario.modes:
        return Capacity(min(rate, free.rate), 0.0, free.most)
    seats = max(sort.group.members * (1 + sort.group.error) for sort in sorts)
    # A server whose trip takes no time may leave again and again in one instant.
    most = min(free.most, seats * on_shift.sum() / period) if trips.min() else free.most
    if (
        stage.failures
        or (shifts and not stage.is_routed)
        or free.least < free.most
        or not trips.min()
    ):
        return Capacity(min(rate, most), 0.0, most)
    error = 2 / TRIPS + 4 * trips.std() / trips.mean() / math.sqrt(TRIPS)
    if trips.max() <= np.diff(instants, append=instants[0] + period).min():
        return (
            Capacity(most, most / (1 + error), most)
            if len(sorts) == 1
            else Capacity(rate, 0.0, most)
        )
    return Capacity(min(rate, most), rate / (1 + error), min(rate * (1 + error), most))


def _trips(scenario: Scenario, sorts: list[Sort], shares: Floats) -> Floats:
    """A fixed sample of the work of full groups, with their turnarounds."""
    rng = np.random.default_rng(0)
    parts = []
    for sort, share in zip(sorts, shares, strict=True):
        law, size = sort.stage.group_law, round(sort.group.members)
        times = law.sample(rng, math.ceil(share * TRIPS), min(size, 500))
        parts.append(times * (sort.group.time / (law.mean_of(min(size, 500)) or 1)))
    trips = rng.permutation(np.concatenate(parts))
    turnaround = scenario.stage(2).turnaround
    return trips + turnaround.sample(rng, len(trips)) if turnaround else trips


def _trip_rate(instants: list[float], period: float, trips: Floats) -> float:
    """Of one server, who always leaves at the first of these instants that it is back for."""
    now = instants[0]
    for trip in trips.tolist():
        periods, back = divmod((now + trip) * (1 - 1e-13), period)
        following = bisect_left(instants, back)
        now = periods * period + (
            instants[following] if following < len(instants) else instants[0] + period
        )
    return len(trips) / (now - instants[0]) if now > instants[0] else math.inf
