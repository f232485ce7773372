"""A customer's stay, and the losses, taken apart."""

from collections.abc import Mapping

import numpy as np

from tandemq.display.numbers import percent
from tandemq.results.measures import declared
from tandemq.studies.explaining.samples import FILLING, Sample, class_suffix, estimated
from tandemq.studies.points import Point, Value
from tandemq_core.support.arrays import Floats

PARTS = {
    "orbit": "waiting to retry",
    "queue_1": "waiting in queue 1",
    "service": "service at stage 1",
    "blocked": "blocked by a full buffer 2",
    "buffer_2": "waiting in buffer 2",
    "group_to_fill": "waiting for a group to fill",
    "server": "waiting for a server of stage 2",
    "trip": "service at stage 2",
}
LOSSES = {
    "p_balk": "at the sight of queue 1",
    "p_loss_full_1": "at the full queue 1",
    "p_abandon_1": "by giving up in queue 1",
    "p_loss_full": "at the full buffer 2",
    "p_abandon_2": "by giving up in buffer 2",
}
_COUNTED_BY = {
    "orbit": "orbit_customers",
    "queue_1": "stage1_waiting",
    "service": "stage1_busy",
    "blocked": "stage1_blocked",
    "buffer_2": "stage2_waiting",
    "trip": "stage2_customers",
}


def time_parts(sample: Sample, suffix: str, confidence: float) -> dict[str, Value]:
    """The mean time of an arrival in each place. They add up to time_in_system.

    By Little's law, a place's share of the stay is its share of the customers inside.
    """
    numbers = _numbers(sample.values, suffix)
    stay = sample.values["time_in_system" + suffix]
    inside = np.sum(list(numbers.values()), axis=0)
    scale = inside.mean() or 1
    error = sample.error("time_in_system") + stay.mean() / scale * sum(
        sample.error(name) for name in _COUNTED_BY.values()
    )
    parts = {}
    for part, number in numbers.items():
        share = number.mean() / scale
        values = share * stay + stay.mean() * (number - share * inside) / scale
        parts[part] = estimated(values, error if share else 0.0, confidence)
    return parts


def losses(point: Point, suffix: str) -> dict[str, Value]:
    """The share of arrivals who are lost in each way. They add up to p_loss."""
    return {name: point[name + suffix] for name in LOSSES if name + suffix in point}


def largest(parts: Mapping[str, Value]) -> tuple[str, str] | None:
    """The name of the largest part and its share of them all, unless all are 0."""
    sizes = {name: one.value or 0.0 for name, one in parts.items()}
    if not (whole := sum(sizes.values())):
        return None
    name = max(sizes, key=sizes.__getitem__)
    return name, percent(sizes[name] / whole, 2)


def largest_cause(point: Point, measure: str) -> str:
    """A sentence on where most of the losses occur, if the measure is one; or most of the time."""
    suffix = class_suffix(measure)
    if measure.startswith(("p_loss", "p_abandon")) and (most := largest(losses(point, suffix))):
        return f"Of those who are lost, {most[1]} are lost {LOSSES[most[0]]}."
    numbers = _numbers({name: np.array(point.value(name)) for name in point}, suffix)
    most = largest({part: Value(float(number)) for part, number in numbers.items()})
    if most and (declared(measure).unit == "time" or measure.startswith("p_done")):
        return f"The largest part of a stay, {most[1]}, is {PARTS[most[0]]}."
    return ""


def _numbers(values: Mapping[str, Floats], suffix: str) -> dict[str, Floats]:
    """The mean number of customers in each place that the scenario has."""
    names = {part: name + suffix for part, name in _COUNTED_BY.items()}
    numbers = {part: values[name] for part, name in names.items() if name in values}
    if "trip" in numbers:
        numbers["trip"] = numbers["trip"] - numbers["buffer_2"]
    if FILLING in values:
        numbers["group_to_fill"] = values[FILLING]
        numbers["server"] = numbers.pop("buffer_2") - values[FILLING]
    return {part: numbers[part] for part in PARTS if part in numbers}
