"""Every measure as a ratio of two things that the tally counts. A new one is a row of FORMULAS."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sim import events as e
from sim.events import Gauges
from sim.options import RunOptions
from sim.recording.tally import CELL
from tandemq_core.scenario.measures import Measure, measures_of
from tandemq_core.scenario.model import Profit, Scenario
from tandemq_core.scenario.possible import Possible
from tandemq_core.scenario.switching import lasting_modes, reached_from
from tandemq_core.support.arrays import Flags, Floats

# Each field of _ENTRY is a row of weights that picks that entry from a cell, so sums of them
# below are rows of weights too.
_ENTRY = np.eye(CELL.itemsize // 8).view(CELL)[:, 0]
time, at_once, sojourn = _ENTRY["time"], _ENTRY["at_once"], _ENTRY["sojourn"]
area, happened, fates = _ENTRY["area"].T, _ENTRY["happened"].T, _ENTRY["fates"].T
waited, timely = _ENTRY["waited"].T, _ENTRY["timely"].T

arrivals = fates[e.ARRIVE_1] + fates[e.ARRIVE_2]
lost_1 = fates[e.LOSE_1] + fates[e.BALK] + fates[e.ABANDON_1] + fates[e.TURN_AWAY_1]
lost_2 = fates[e.LOSE_2] + fates[e.ABANDON_2] + fates[e.TURN_AWAY_2]
joins_1 = fates[e.JOIN_1] + fates[e.REJOIN] + fates[e.RETURN]
entries_1 = fates[e.START] + fates[e.ABANDON_1]
entries_2 = fates[e.PICKUP] + fates[e.ABANDON_2]
exits = lost_1 + lost_2 + fates[e.LEAVE] + fates[e.DONE]
groups = happened[e.GROUP_START] + happened[e.SHORT_GROUP_START]
at_stage_1 = area[e.QUEUE_1] + area[e.SERVICE_1] + area[e.BLOCKED]


class Formula(NamedTuple):
    """A measure is Σ top / Σ bottom. It is 0 unless `possible`, and lies from `low` to `high`.

    Without a `high`, a probability is at most 1, and anything else has no bound.
    """

    top: Floats
    bottom: Floats
    possible: Callable[[Possible], bool] = lambda can: True
    low: Callable[[Possible], float] = lambda can: 0
    high: Callable[[Possible], float] | None = None

    def range(self, measure: Measure, can: Possible) -> tuple[float, float]:
        if not self.possible(can):
            return 0, 0
        usual = 1 if measure.unit == "probability" else math.inf
        return self.low(can), self.high(can) if self.high else usual


FORMULAS = {
    "arrival_rate": Formula(arrivals, time),
    "stage1_waiting": Formula(area[e.QUEUE_1], time, lambda can: can.queue_1),
    "stage1_busy": Formula(area[e.SERVICE_1], time, high=lambda can: can.servers_1),
    "stage1_customers": Formula(at_stage_1, time),
    "stage2_waiting": Formula(
        area[e.BUFFER_2], time, lambda can: can.reach_2, high=lambda can: can.places_2
    ),
    "stage2_busy": Formula(
        area[e.BUSY_2], time, lambda can: can.reach_2, high=lambda can: can.servers_2
    ),
    "stage2_waiting_plus_busy": Formula(
        area[e.BUFFER_2] + area[e.BUSY_2],
        time,
        lambda can: can.reach_2,
        high=lambda can: can.places_2 + can.servers_2,
    ),
    "stage1_throughput": Formula(happened[e.FINISH], time),
    "group_rate": Formula(happened[e.GROUP_END], time, lambda can: can.reach_2),
    "stage2_offered_rate": Formula(
        happened[e.FINISH] - happened[e.LEAVE] + happened[e.ARRIVE_2], time, lambda can: can.reach_2
    ),
    "stage2_accepted_rate": Formula(happened[e.JOIN_2], time, lambda can: can.reach_2),
    "pickup_rate": Formula(happened[e.PICKUP], time, lambda can: can.reach_2),
    "group_size": Formula(
        happened[e.PICKUP],
        groups,
        low=lambda can: can.smallest_group,
        high=lambda can: can.largest_group,
    ),
    "p_start_at_once": Formula(at_once, fates[e.ARRIVE_1]),
    "p_wait": Formula(
        fates[e.JOIN_1] - at_once, fates[e.ARRIVE_1], lambda can: can.wait_on_arrival
    ),
    "p_reach_stage2": Formula(
        fates[e.JOIN_2], arrivals, lambda can: can.reach_2, low=lambda can: 0 if can.miss_2 else 1
    ),
    "p_loss_full": Formula(fates[e.LOSE_2], arrivals, lambda can: can.overflow_2),
    "p_abandon_1": Formula(fates[e.ABANDON_1], arrivals, lambda can: can.abandon_1),
    "p_abandon_2": Formula(fates[e.ABANDON_2], arrivals, lambda can: can.abandon_2),
    "p_abandon_2_accepted": Formula(fates[e.ABANDON_2], fates[e.JOIN_2], lambda can: can.abandon_2),
    "p_loss_1": Formula(lost_1, arrivals, lambda can: can.lose_1),
    "p_loss_2": Formula(lost_2, arrivals, lambda can: can.lose_2),
    "p_loss": Formula(lost_1 + lost_2, arrivals, lambda can: can.lose_1 or can.lose_2),
    "return_rate": Formula(happened[e.RETURN], time, lambda can: can.come_back),
    "stage1_wait": Formula(
        waited[e.START] + waited[e.ABANDON_1], entries_1, lambda can: can.queue_1
    ),
    "stage2_wait": Formula(waited[e.PICKUP] + waited[e.ABANDON_2], entries_2),
    "stage2_customers": Formula(
        area[e.BUFFER_2] + area[e.IN_GROUP],
        time,
        lambda can: can.reach_2,
        high=lambda can: can.places_2 + can.servers_2 * can.largest_group,
    ),
    "time_in_system": Formula(sojourn, exits),
    "time_to_done": Formula(_ENTRY["to_done"], fates[e.LEAVE] + fates[e.DONE]),
    "p_served_1_within": Formula(
        timely[e.START],
        joins_1,
        low=lambda can: 0 if can.queue_1 else 1,
    ),
    "p_picked_within": Formula(timely[e.PICKUP], fates[e.JOIN_2]),
    "p_done_within": Formula(timely[e.LEAVE] + timely[e.DONE], arrivals),
    "p_short_group": Formula(happened[e.SHORT_GROUP_START], groups, lambda can: can.min_group > 1),
    "stage1_blocked": Formula(area[e.BLOCKED], time, lambda can: can.block),
    "p_loss_full_1": Formula(fates[e.LOSE_1], arrivals, lambda can: can.overflow_1),
    "p_balk": Formula(fates[e.BALK], arrivals, lambda can: can.balk),
    "orbit_customers": Formula(area[e.ORBIT], time, lambda can: can.retry),
    "stage1_down": Formula(area[e.DOWN_1], time),
    "stage2_down": Formula(area[e.DOWN_2], time),
    "p_turned_away": Formula(
        fates[e.TURN_AWAY_1] + fates[e.TURN_AWAY_2], arrivals, lambda can: can.turn_away
    ),
    "ttft": Formula(_ENTRY["ttft"], fates[e.DONE]),
    "tpot": Formula(_ENTRY["tpot"], _ENTRY["with_tpot"]),
    "output_rate": Formula(_ENTRY["outputs"], time, lambda can: can.reach_2),
    "p_evicted": Formula(_ENTRY["evicted"], arrivals, lambda can: can.evict),
    "memory_used": Formula(_ENTRY["held"], area[e.ON_SHIFT_2], lambda can: can.reach_2),
    "p_good": Formula(_ENTRY["good"], arrivals, lambda can: can.reach_2),
    "goodput": Formula(_ENTRY["good"], time, lambda can: can.reach_2),
    "stage1_utilisation": Formula(
        area[e.SERVICE_1], area[e.ON_SHIFT_1], high=lambda can: math.inf if can.overtime[0] else 1
    ),
    "stage2_utilisation": Formula(
        area[e.BUSY_2],
        area[e.ON_SHIFT_2],
        lambda can: can.reach_2,
        high=lambda can: math.inf if can.overtime[1] else 1,
    ),
    "p_all_served_1_within": Formula(timely[e.START], joins_1 + lost_1 - fates[e.ABANDON_1]),
    "p_all_picked_within": Formula(
        timely[e.PICKUP], fates[e.JOIN_2] + lost_1 + lost_2 - fates[e.ABANDON_2]
    ),
}

# What is watched for settling down and for growth.
WATCHED = {
    "at stage 1": at_stage_1 + area[e.ORBIT],
    "in buffer 2": area[e.BUFFER_2],
    "in groups": area[e.IN_GROUP],
}
_WATCHED = np.array(list(WATCHED.values())).T
_TIME = int(time.argmax())
_DURATIONS = area.sum(axis=0) + waited.sum(axis=0) + sojourn
_DURATIONS += sum(_ENTRY[name] for name in ("to_done", "ttft", "tpot", "held"))
_ON_SHIFT_2 = int(area[e.ON_SHIFT_2].argmax())


class GaugeWeights:
    """Rows of weights, by gauge, that pick its `area` and its `rises`. They follow a cell's."""

    def __init__(self, scenario: Scenario) -> None:
        self.numbers = Gauges(scenario)
        self.entries = 2 * self.numbers.count
        rows = np.eye(self.entries, len(time) + self.entries, len(time))
        self.area, self.rises = rows[0::2], rows[1::2]

    def widened(self, weights: Floats) -> Floats:
        """Weights on a cell, with none on the gauges."""
        return np.pad(weights, (0, len(time) + self.entries - len(weights)))


def _of_modes(scenario: Scenario, gauges: GaugeWeights) -> Iterator[tuple[str, Formula]]:
    switches = scenario.switches
    lasting = lasting_modes(switches)
    entered = {switch.to for mode in reached_from(switches, [0]) for switch in switches[mode]}
    for number, mode in enumerate(scenario.modes):
        share = Formula(gauges.area[number], time, _always(number in lasting))
        if lasting == [number]:
            share = share._replace(low=lambda can: 1)
        yield f"p_mode[{mode.name}]", share
        yield (
            f"mode_rate[{mode.name}]",
            Formula(gauges.rises[number], time, _always(number in entered)),
        )


def _of_fleets(scenario: Scenario, gauges: GaugeWeights) -> Iterator[tuple[str, Formula]]:
    for pool in scenario.fleet:
        busy = gauges.area[gauges.numbers.busy[pool.name]]
        yield f"fleet_busy[{pool.name}]", Formula(busy, time, high=partial(_number, pool.most))


def _number(value: float, can: Possible) -> float:
    return value


def _always(answer: bool) -> Callable[[Possible], bool]:
    return lambda can: answer


def _profit(scenario: Scenario, prices: Profit, gauges: GaugeWeights) -> Formula:
    max_group = scenario.stage(2).max_group or 0
    earned = (
        prices.stage1_revenue * happened[e.LEAVE]
        + prices.stage2_revenue * happened[e.PICKUP]
        - prices.stage1_loss_cost * lost_1
        - prices.stage2_loss_cost * lost_2
        - prices.group_cost * groups
        - prices.place_cost * max_group * time
        - prices.server1_cost * area[e.ON_SHIFT_1]
        - prices.server2_cost * area[e.ON_SHIFT_2]
    )
    earned = gauges.widened(earned)
    for number, mode in enumerate(scenario.modes):
        earned -= mode.cost * gauges.area[number] + mode.entry_cost * gauges.rises[number]
    for stage, usual in (1, prices.server1_cost), (2, prices.server2_cost):
        for pool in scenario.stage(stage).fleet:
            if pool.cost is not None:
                earned -= (pool.cost - usual) * gauges.area[gauges.numbers.on_shift[pool.name]]
    return Formula(earned, time, low=lambda can: -math.inf)


def _depends_on_customers(prices: Profit, can: Possible) -> bool:
    return bool(
        (prices.stage1_revenue and can.leave)
        or ((prices.stage2_revenue or prices.group_cost) and can.reach_2)
        or (prices.stage1_loss_cost and can.lose_1)
        or (prices.stage2_loss_cost and can.lose_2)
    )


class FormulaTable(NamedTuple):
    """A scenario's measures: those of the whole system, then each class's."""

    names: list[str]
    weights: Floats  # by numerator or denominator, entry of a cell, and measure of the whole
    by_class: list[int]  # which of those each class has too
    low: Floats  # the least that each can be, by construction
    high: Floats
    timed: Floats  # 1 where the numerator is a length of time, and 0 where it is a count
    scheduled: Flags  # it follows from the staffing alone, as a fixed cost does

    def apply(self, cells: Floats) -> Floats:
        """Numerators and denominators, each by row and measure."""
        whole = _all_classes(cells) @ self.weights
        if not self.by_class:
            return whole
        cells = cells.copy()
        cells[:, 1:, _ON_SHIFT_2] = cells[:, :1, _ON_SHIFT_2]  # the servers are every class's
        classes = cells.reshape(-1, cells.shape[-1]) @ self.weights[..., self.by_class]
        return np.concatenate([whole, classes.reshape(2, len(cells), -1)], axis=2)


def watched(cells: Floats) -> Floats:
    """The mean of each watched number, by row."""
    whole = _all_classes(cells)
    return np.asarray(
        whole[:, : len(_WATCHED)] @ _WATCHED / np.maximum(whole[:, _TIME, None], 1e-300)
    )


def watched_in(scenario: Scenario) -> list[str]:
    """The watched numbers of the stages that the scenario has."""
    stages = zip(WATCHED, (1, 2, 2), strict=True)
    return [name for name, stage in stages if stage in scenario.stages]


def _all_classes(cells: Floats) -> Floats:
    whole = cells.sum(axis=1)
    whole[:, _TIME] = cells[:, 0, _TIME]
    return np.asarray(whole)


def formulas(scenario: Scenario, own_rule: bool = False) -> FormulaTable:
    """`own_rule`: a user's pickup rule may take groups below min_group."""
    return _formulas(ByIdentity(scenario), own_rule)


def constant_measures(scenario: Scenario, options: RunOptions) -> set[str]:
    """The measures that can have only one value in this scenario."""
    table = formulas(scenario, bool(options.pickup_rule))
    return {table.names[index] for index in np.flatnonzero(table.low == table.high)}


T = TypeVar("T")


class ByIdentity(Generic[T]):
    """A cache key that costs nothing to hash, whatever laws its table holds."""

    def __init__(self, table: T) -> None:
        self.table = table

    def __hash__(self) -> int:
        return id(self.table)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and other.table is self.table


@lru_cache(maxsize=16)
def _formulas(key: ByIdentity[Scenario], own_rule: bool) -> FormulaTable:
    scenario = key.table
    gauges, prices = GaugeWeights(scenario), scenario.prices
    known = FORMULAS | dict(_of_modes(scenario, gauges) if scenario.modes else ())
    known |= dict(_of_fleets(scenario, gauges))
    if prices:
        known["profit"] = _profit(scenario, prices, gauges)
    measures = measures_of(scenario)
    whole = [measure for measure in measures if measure.name in known]
    by_class = [index for index, measure in enumerate(whole) if measure.by_class]
    ratios = [known[measure.name][:2] for measure in whole]
    if gauges.entries:
        ratios = [(gauges.widened(top), gauges.widened(bottom)) for top, bottom in ratios]
    weights = np.array(ratios).transpose(1, 2, 0).copy()
    anyone = Possible(scenario, scenario.kinds, own_rule)
    bounds = [known[one.name].range(one, anyone) for one in whole]
    for kind in scenario.kinds if scenario.classes else ():
        can = Possible(scenario, [kind], own_rule)
        bounds += [known[one.name].range(one, can) for one in whole if one.by_class]
    low, high = np.array(bounds, dtype=float).T
    timed = np.sign((gauges.widened(_DURATIONS) + gauges.area.sum(axis=0)) @ np.abs(weights[0]))
    timed = np.concatenate([timed, *[timed[by_class]] * len(scenario.classes)])
    names = [measure.name for measure in measures]
    scheduled = np.zeros(len(names), bool)
    if prices and not scenario.modes:
        scheduled[names.index("profit")] = not _depends_on_customers(prices, anyone)
    by_class = by_class if scenario.classes else []
    return FormulaTable(names, weights, by_class, low, high, timed, scheduled)
