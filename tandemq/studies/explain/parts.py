"""The parts of a customer's stay, and of a server's time."""

import numpy as np

from tandemq.evaluate.breakdown import DEPARTING, FILLING, server_times
from tandemq.evaluate.differences import estimated
from tandemq.evaluate.points import Value
from tandemq.evaluate.requests import Answer
from tandemq.results.explanation import Utilisation
from tandemq.results.stay import COUNTED_BY, PARTS, numbers_inside
from tandemq_core.scenario.capacity import may_work_overtime, staffing, state_shares
from tandemq_core.scenario.model import Scenario


def time_parts(answer: Answer, suffix: str, confidence: float) -> dict[str, Value]:
    """The mean time of an arrival in each place. They add up to time_in_system.

    By Little's law, a place's share of the stay is its share of the customers inside.
    """
    numbers = numbers_inside({name: answer.sample(name) for name in answer.point}, suffix)
    if DEPARTING in answer.samples:
        numbers["departure"] = answer.samples[DEPARTING]
        numbers["buffer_2"] = numbers["buffer_2"] - answer.samples[DEPARTING]
    if FILLING in answer.samples:
        numbers["group_to_fill"] = answer.samples[FILLING]
        numbers["server"] = numbers.pop("buffer_2") - answer.samples[FILLING]
    numbers = {part: numbers[part] for part in PARTS if part in numbers}
    stay = answer.sample(f"time_in_system{suffix}")
    inside = np.sum(list(numbers.values()), axis=0)
    scale = inside.mean() or 1
    counting_error = sum(answer.error(name) for name in COUNTED_BY.values())
    error = answer.error("time_in_system") + stay.mean() / scale * counting_error
    parts = {}
    for part, number in numbers.items():
        share = number.mean() / scale
        values = share * stay + stay.mean() * (number - share * inside) / scale
        parts[part] = estimated(values, error if share else 0.0, confidence)
    return parts


def utilisation(answer: Answer, scenario: Scenario, stage: int) -> Utilisation:
    """How busy a stage's servers are. Only a simulation tells work on shift from overtime."""
    names = server_times(stage)
    if names[0] in answer.samples:
        on_shift, busy, overtime = (float(answer.samples[name].sum()) for name in names)
        return Utilisation(busy / (on_shift or 1), overtime / (busy + overtime or 1), False)
    busy = answer.point.value(f"stage{stage}_busy")
    modes, shares = scenario.operating_modes, state_shares(scenario)
    in_mode = [answer.point.value(f"p_mode[{mode.name}]") for mode in scenario.modes] or [1.0]
    on_shift = float(np.dot(in_mode, [np.dot(staffing(scenario, stage, m), shares) for m in modes]))
    is_bound = may_work_overtime(scenario, stage)
    if busy < on_shift:
        return Utilisation(busy / on_shift, 0.0, is_bound)
    return Utilisation(1.0, 1 - on_shift / busy if is_bound and busy else 0.0, is_bound)
