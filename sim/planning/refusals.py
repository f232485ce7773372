"""Runs that are refused before they start."""

from sim.planning.timescales import hidden_steps
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError, UnstableError


def require_affordable(scenario: Scenario, workload: Workload) -> None:
    for key, steps in hidden_steps(scenario, workload).items():
        if steps > limits.EVENTS_PER_CUSTOMER:
            raise TooLargeError(
                f"{key} changes state {steps:,.0f} times for each arrival, above the limit of"
                f" {limits.EVENTS_PER_CUSTOMER:,}. Switching that fast averages out: slow it down,"
                " or use its mean."
            )
    for key in workload.without_mean:
        if "failures" in key:
            raise InputError(f"{key} has no mean. Choose a law with a lighter tail.")


def require_steady_state(scenario: Scenario, workload: Workload) -> None:
    """Refuse what cannot have a steady state. What only might not is left to the run."""
    instead = "For a run from an empty start, set the warm-up to 0."
    if workload.without_mean:
        raise InputError(f"{workload.stability.reason} {instead}")
    unit = scenario.time_unit or "unit of time"
    for load in workload.loads:
        if load.overloaded:
            raise UnstableError(
                f"Stage {load.stage} is unstable: {load.demand:.6g} customers who never give up"
                f" arrive per {unit}, and it can clear {load.capacity:.6g}. Add servers or a"
                f" patience. {instead}"
            )
