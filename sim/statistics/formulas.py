"""Every measure as a ratio of two things that the tally counts."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sim import events as e
from sim.statistics.ranges import ranges
from sim.tally import CELL
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Profit, Scenario
from tandemq_core.support.arrays import Floats

# Each field of _ENTRY is a row of weights that picks that entry from a cell, so sums of them
# below are rows of weights too.
_ENTRY = np.eye(CELL.itemsize // 8).view(CELL)[:, 0]
time, at_once, sojourn = _ENTRY["time"], _ENTRY["at_once"], _ENTRY["sojourn"]
area, happened, fates = _ENTRY["area"].T, _ENTRY["happened"].T, _ENTRY["fates"].T
waited, timely = _ENTRY["waited"].T, _ENTRY["timely"].T

arrivals = fates[e.ARRIVE_1] + fates[e.ARRIVE_2]
lost_1 = fates[e.LOSE_1] + fates[e.ABANDON_1]
lost_2 = fates[e.LOSE_2] + fates[e.ABANDON_2]
entries_1 = fates[e.START] + fates[e.ABANDON_1]
entries_2 = fates[e.PICKUP] + fates[e.ABANDON_2]
exits = lost_1 + lost_2 + fates[e.LEAVE] + fates[e.DONE]
at_stage_1 = area[e.QUEUE_1] + area[e.SERVICE_1] + area[e.BLOCKED]

RATIOS = {
    "arrival_rate": (arrivals, time),
    "stage1_waiting": (area[e.QUEUE_1], time),
    "stage1_busy": (area[e.SERVICE_1], time),
    "stage1_customers": (at_stage_1, time),
    "stage2_waiting": (area[e.BUFFER_2], time),
    "stage2_busy": (area[e.BUSY_2], time),
    "stage2_waiting_plus_busy": (area[e.BUFFER_2] + area[e.BUSY_2], time),
    "stage1_throughput": (happened[e.FINISH], time),
    "group_rate": (happened[e.GROUP_END], time),
    "stage2_offered_rate": (happened[e.FINISH] - happened[e.LEAVE] + happened[e.ARRIVE_2], time),
    "stage2_accepted_rate": (happened[e.JOIN_2], time),
    "pickup_rate": (happened[e.PICKUP], time),
    "group_size": (happened[e.PICKUP], happened[e.GROUP_START]),
    "p_start_at_once": (at_once, fates[e.ARRIVE_1]),
    "p_wait": (fates[e.JOIN_1] - at_once, fates[e.ARRIVE_1]),
    "p_reach_stage2": (fates[e.JOIN_2], arrivals),
    "p_loss_full": (fates[e.LOSE_2], arrivals),
    "p_abandon_1": (fates[e.ABANDON_1], arrivals),
    "p_abandon_2": (fates[e.ABANDON_2], arrivals),
    "p_abandon_2_accepted": (fates[e.ABANDON_2], fates[e.JOIN_2]),
    "p_loss_1": (lost_1, arrivals),
    "p_loss_2": (lost_2, arrivals),
    "p_loss": (lost_1 + lost_2, arrivals),
    "return_rate": (happened[e.RETURN], time),
    "stage1_wait": (waited[e.START] + waited[e.ABANDON_1], entries_1),
    "stage2_wait": (waited[e.PICKUP] + waited[e.ABANDON_2], entries_2),
    "stage2_customers": (area[e.BUFFER_2] + area[e.IN_GROUP], time),
    "time_in_system": (sojourn, exits),
    "p_served_1_within": (timely[e.START], fates[e.JOIN_1] + fates[e.REJOIN] + fates[e.RETURN]),
    "p_picked_within": (timely[e.PICKUP], fates[e.JOIN_2]),
    "p_done_within": (timely[e.LEAVE] + timely[e.DONE], arrivals),
    "p_short_group": (_ENTRY["short_groups"], happened[e.GROUP_START]),
    "stage1_blocked": (area[e.BLOCKED], time),
    "p_loss_full_1": (fates[e.LOSE_1], arrivals),
    "orbit_customers": (area[e.ORBIT], time),
    "stage1_down": (area[e.DOWN_1], time),
    "stage2_down": (area[e.DOWN_2], time),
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


def _profit(prices: Profit, max_group: int) -> Floats:
    return np.asarray(
        prices.stage1_revenue * happened[e.LEAVE]
        + prices.stage2_revenue * happened[e.PICKUP]
        - prices.stage1_loss_cost * lost_1
        - prices.stage2_loss_cost * lost_2
        - prices.place_cost * max_group * time
        - prices.server1_cost * area[e.ON_SHIFT_1]
        - prices.server2_cost * area[e.ON_SHIFT_2]
    )


class Formulas(NamedTuple):
    """A scenario's measures: those of the whole system, then each class's."""

    names: list[str]
    weights: Floats  # by numerator or denominator, entry of a cell, and measure of the whole
    by_class: list[int]  # which of those each class has too
    low: Floats  # the least that each can be, by construction
    high: Floats
    timed: Floats  # 1 where the numerator is a length of time, and 0 where it is a count

    def apply(self, cells: Floats) -> Floats:
        """Numerators and denominators, each by row and measure."""
        whole = _all_classes(cells) @ self.weights
        if not self.by_class:
            return whole
        classes = cells.reshape(-1, cells.shape[-1]) @ self.weights[..., self.by_class]
        return np.concatenate([whole, classes.reshape(2, len(cells), -1)], axis=2)


def watched(cells: Floats) -> Floats:
    """The mean of each watched number, by row."""
    whole = _all_classes(cells)
    return np.asarray(whole @ _WATCHED / np.maximum(whole[:, _TIME, None], 1e-300))


def _all_classes(cells: Floats) -> Floats:
    whole = cells.sum(axis=1)
    whole[:, _TIME] = cells[:, 0, _TIME]
    return np.asarray(whole)


def formulas(scenario: Scenario, own_rule: bool = False) -> Formulas:
    """`own_rule`: a user's pickup rule may take groups below min_group."""
    return _formulas(_ByIdentity(scenario), own_rule)


class _ByIdentity:
    """A cache key that costs nothing to hash, whatever laws the scenario holds."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def __hash__(self) -> int:
        return id(self.scenario)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.scenario is self.scenario


@lru_cache(maxsize=16)
def _formulas(key: _ByIdentity, own_rule: bool) -> Formulas:
    scenario, ratios = key.scenario, dict(RATIOS)
    if scenario.profit:
        ratios["profit"] = _profit(scenario.profit, scenario.stage2.max_group), time
    measures = measures_of(scenario)
    whole = [measure for measure in measures if measure.name in ratios]
    by_class = [index for index, measure in enumerate(whole) if measure.by_class]
    weights = np.array([ratios[measure.name] for measure in whole]).transpose(1, 2, 0).copy()
    bounds = ranges(scenario, scenario.kinds, whole, own_rule)
    for kind in scenario.kinds if scenario.classes else ():
        bounds += ranges(scenario, [kind], [whole[index] for index in by_class], own_rule)
    low, high = np.array(bounds, dtype=float).T
    timed = np.sign(_DURATIONS @ np.abs(weights[0]))
    timed = np.concatenate([timed, *[timed[by_class]] * len(scenario.classes)])
    names = [measure.name for measure in measures]
    return Formulas(names, weights, by_class if scenario.classes else [], low, high, timed)
