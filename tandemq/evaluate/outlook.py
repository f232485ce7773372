"""What the solver can say of a scenario without solving it: whether it applies, and its size."""

from contextlib import suppress
from typing import NamedTuple

import analytic
from tandemq.text.numbers import count, number
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Stability, Workload
from tandemq_core.support.errors import NoAnswerError, TandemqError, TooLargeError
from tandemq_core.support.spelling import option
from validation import exact_stability


class Outlook(NamedTuple):
    """Whether the solver applies. `stability` is the loads' verdict, sharpened by the solver."""

    applies: bool
    remark: str
    stability: Stability
    states: int | None = None


def stationary_obstacles(scenario: Scenario) -> list[str]:
    """The keys that leave a scenario without a finite chain that ignores the clock."""
    return analytic.stationary_obstacles(scenario)


def chain_size(scenario: Scenario) -> analytic.Size:
    """The states with which the solver would start, or its refusal."""
    return analytic.size(scenario)


def solver_outlook(scenario: Scenario, workload: Workload) -> Outlook:
    """Whether the solver would take the scenario, and with how many states."""
    stability = workload.stability
    if obstacles := analytic.obstacles(scenario):
        return Outlook(False, f"in the way: {', '.join(obstacles)}", stability)
    size = analytic.size(scenario)
    try:
        with suppress(TooLargeError, NoAnswerError):  # the loads' verdict then stands
            stability = exact_stability(scenario, workload)
    except TandemqError as refusal:
        return Outlook(False, str(refusal), stability, size.states or None)
    about = "at least" if size.is_lower_bound else "about"
    megabytes = number(max(size.memory / 1e6, 1), 2)
    applies, remark = True, f"{about} {count(size.states, 'state')}, in {about} {megabytes} MB"
    if size.refusal:
        applies, remark = False, size.refusal
    elif scenario.timetables and stability.stable is False:
        applies, remark = False, "There is no periodic steady state."
    elif scenario.timetables:
        remark += " at first; a peak may need more"
    if stability.stable is False:
        remark += f" To solve from an empty start, give {option('horizon')}."
    return Outlook(applies, remark, stability, size.states or None)
