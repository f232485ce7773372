"""The places in which a customer stays, and the ways in which one is lost."""

from collections.abc import Mapping

import numpy as np

from tandemq.evaluate.points import Point, Value
from tandemq.text.numbers import percent
from tandemq_core.scenario.measures import declared, split_class
from tandemq_core.support.arrays import Floats

PARTS = {
    "orbit": "waiting to retry",
    "queue_1": "waiting in queue 1",
    "service": "service at stage 1",
    "blocked": "blocked by a full buffer 2",
    "departure": "waiting for the next departure",
    "buffer_2": "waiting in buffer 2",
    "group_to_fill": "waiting for a group to fill",
    "server": "waiting for a server of stage 2",
    "trip": "service at stage 2",
}
LOSSES = {
    "p_turned_away": "by being turned away",
    "p_balk": "at the sight of queue 1",
    "p_loss_full_1": "at the full queue 1",
    "p_abandon_1": "by giving up in queue 1",
    "p_loss_full": "at the full buffer 2",
    "p_abandon_2": "by giving up in buffer 2",
}
COUNTED_BY = {
    "orbit": "orbit_customers",
    "queue_1": "stage1_waiting",
    "service": "stage1_busy",
    "blocked": "stage1_blocked",
    "buffer_2": "stage2_waiting",
    "trip": "stage2_customers",
}


def losses(point: Point, suffix: str) -> dict[str, Value]:
    """The share of arrivals who are lost in each way. They add up to p_loss."""
    return {name: point[name + suffix] for name in LOSSES if name + suffix in point}


def largest(parts: Mapping[str, Value]) -> tuple[str, str] | None:
    """The name of the largest part and its share of them all, unless all are 0."""
    sizes = {name: part.value or 0.0 for name, part in parts.items()}
    if not (whole := sum(sizes.values())):
        return None
    name = max(sizes, key=sizes.__getitem__)
    return name, percent(sizes[name] / whole, 2)


def main_loss(shares: Mapping[str, Value]) -> str | None:
    """A sentence on where most of the losses occur, if there are any."""
    most = largest(shares)
    return most and f"Of those who are lost, {most[1]} are lost {LOSSES[most[0]]}."


def main_part(times: Mapping[str, Value]) -> str | None:
    """A sentence on where most of a stay is spent."""
    most = largest(times)
    return most and f"The largest part of a stay, {most[1]}, is {PARTS[most[0]]}."


def largest_cause(point: Point, measure: str) -> str:
    """The main loss if the measure is a loss, or the main part of a stay if it is a time."""
    suffix = split_class(measure).suffix
    if declared(measure).is_loss:
        return main_loss(losses(point, suffix)) or ""
    if declared(measure).unit != "time" and declared(measure).limit != "time_in_system":
        return ""
    numbers = numbers_inside({name: np.array(point.value(name)) for name in point}, suffix)
    return main_part({part: Value(float(number)) for part, number in numbers.items()}) or ""


def numbers_inside(values: Mapping[str, Floats], suffix: str) -> dict[str, Floats]:
    """The mean number of customers in each place that the scenario has, from the measures."""
    names = {part: name + suffix for part, name in COUNTED_BY.items()}
    numbers = {part: values[name] for part, name in names.items() if name in values}
    if "trip" in numbers:
        numbers["trip"] = numbers["trip"] - numbers["buffer_2"]
    return numbers
