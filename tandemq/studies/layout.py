"""The first step towards a Markov model: the stages and the bounds that the solver needs."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import analytic
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload, large_group

FEWEST_PLACES, MOST_PLACES = 100, 2_000  # of a buffer that stands for one with no bound
INSTANT = 1e-5  # of the mean gap between arrivals


class Change(NamedTuple):
    key: str
    value: Any
    words: str


def paper_layout(scenario: Scenario) -> Iterator[Change]:
    """Only what stands in the solver's way is changed."""
    obstacles = analytic.obstacles(scenario)
    workload = Workload.of(scenario)
    instant = {"kind": "exponential", "mean": INSTANT / workload.arrival_rate}
    if "stage1" in obstacles:
        yield Change(
            "stage1", {"servers": 1, "service": instant}, "added, and takes almost no time"
        )
    if "stage2" in obstacles:
        unused = {"servers": 1, "buffer": 1, "service": instant}
        yield Change("stage2", unused, "added, and nobody enters it")
        yield Change("stage1.leave_probability", 1, "1, so that all leave after stage 1")
    if "stage1.balking" in obstacles:
        yield from _without_balking(scenario)
    if scenario.stage2:
        yield from _bounded_groups(scenario, workload, obstacles)


def _without_balking(scenario: Scenario) -> Iterator[Change]:
    stage = scenario.stage(1)
    yield Change("stage1.balking", None, "dropped")
    lengths = [waiting for waiting, chance in enumerate(stage.balking or ()) if chance >= 0.5]
    if lengths and (stage.buffer is None or lengths[0] < stage.buffer):
        yield Change("stage1.buffer", lengths[0], f"{lengths[0]}, where half or more would balk")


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
    if "stage2.min_group" in obstacles or max(stage.thresholds) > largest:
        yield Change("stage2.min_group", least, f"always {least}")
    if "stage2.buffer" in obstacles:
        backlog = 10 * members / max(1 - workload.loads[-1].ratio, 0.1)
        places = max(min(math.ceil(backlog), MOST_PLACES), FEWEST_PLACES, math.ceil(members))
        words = f"{places:,} places; p_loss_full shows whether that bound matters"
        yield Change("stage2.buffer", places, words)
        if stage.loss_probability < 1:
            yield Change("stage2.loss_probability", 1, "1, since nobody was meant to return")
