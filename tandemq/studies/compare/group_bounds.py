"""The first step towards a Markov model: the bounds on a group that the solver needs."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from tandemq.evaluate import outlook
from tandemq_core.scenario.combinations import OF_CONTINUOUS
from tandemq_core.scenario.groups import GroupLaw
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tokens import Requests
from tandemq_core.scenario.workload import Workload, large_group
from tandemq_core.support import limits

FEWEST_PLACES, MOST_PLACES = 100, 2_000  # of a buffer that stands for one with no bound


class Change(NamedTuple):
    """Another value for a key, and what it means."""

    key: str
    value: Any
    words: str


def one_at_a_time(scenario: Scenario) -> Iterator[Change]:
    """In place of continuous batching, servers of the same capacity that take one at a time."""
    stage = scenario.stage(2)
    work = Requests.of(scenario, scenario.kinds).work(stage).estimate or stage.group_law.mean_of(1)
    words = f"replaced by exponential with mean {work:.4g}, which keeps the capacity"
    yield Change("stage2.service", {"kind": "exponential", "mean": work}, words)
    yield Change("stage2.max_group", 1, "1")
    for path, table in scenario.tables():
        for key in (*OF_CONTINUOUS, "max_size"):
            if dict(table).get(key) is not None:
                yield Change(f"{path}.{key}", None, "dropped")


def group_bounds(scenario: Scenario) -> Iterator[Change]:
    """The changes that bound a group's size, where the solver needs that."""
    if scenario.stage2:
        yield from _bounded_groups(
            scenario, Workload.of(scenario), outlook.stationary_obstacles(scenario)
        )


def _bounded_groups(
    scenario: Scenario, workload: Workload, obstacles: list[str]
) -> Iterator[Change]:
    stage = scenario.stage(2)
    members = large_group(scenario, workload)
    largest = stage.largest_group
    if "stage2.max_size" in obstacles:
        largest = round(members)
        yield Change("stage2.max_size", None, "dropped")
    if largest != stage.largest_group:
        yield Change(
            "stage2.max_group", largest, f"{largest}, the mean number that fit in max_size"
        )
        if scenario.profit and (cost := scenario.profit.place_cost * stage.largest_group):
            yield Change("profit.place_cost", cost / largest, "raised, to keep its total")
    least = min(stage.thresholds[0], largest)
    if max(stage.thresholds) > largest:
        yield Change("stage2.min_group", least, f"always {least}")
    for number, mode in enumerate(scenario.modes, 1):
        if mode.min_group and max(mode.min_groups(stage)) > largest:
            yield Change(f"modes[{number}].min_group", largest, f"always {largest}")
    if largest == limits.UNLIMITED and isinstance(stage.service, GroupLaw):
        backlog = 10 * members / max(1 - workload.loads[-1].ratio, 0.1)
        places = max(min(math.ceil(backlog), MOST_PLACES), FEWEST_PLACES, math.ceil(members))
        words = f"{places:,} places; p_loss_full shows whether that bound matters"
        yield Change("stage2.buffer", places, words)
        if stage.loss_probability < 1:
            yield Change("stage2.loss_probability", 1, "1, since nobody was meant to return")
