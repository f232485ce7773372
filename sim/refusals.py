"""Runs that are refused before they start."""

import math

from sim.timescales import hidden_steps
from tandemq_core.scenario.arrivals import Renewal
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import loads
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError, UnstableError


def require_affordable(scenario: Scenario) -> None:
    for key, steps in hidden_steps(scenario).items():
        if steps > limits.EVENTS_PER_CUSTOMER:
            raise TooLargeError(
                f"{key} changes state {steps:,.0f} times for each arrival, above the limit of"
                f" {limits.EVENTS_PER_CUSTOMER:,}. Switching that fast averages out: slow it down,"
                " or use its mean."
            )
    for key, law in scenario.tables():
        if isinstance(law, Duration) and "failures" in key and math.isinf(law.expectation):
            raise InputError(f"{key} has no mean. Choose a law with a lighter tail.")


def require_steady_state(scenario: Scenario) -> None:
    """Refuse what cannot have a steady state. What only might not is left to the run."""
    instead = "For a run from an empty start, set the warm-up to 0."
    for key, law in scenario.tables():
        if isinstance(law, Duration) and "patience" not in key and math.isinf(law.expectation):
            raise InputError(f"{key} has no mean, so there is no steady state. {instead}")
    unit = scenario.time_unit or "unit of time"
    # Where nothing is random, a load of exactly 1 builds no queue.
    margin = 1e-12 if _like_clockwork(scenario) else -1e-12
    for load in loads(scenario):
        if load.binding and load.demand > load.capacity * (1 + margin):
            raise UnstableError(
                f"Stage {load.stage} is unstable: {load.demand:.6g} customers who never give up"
                f" arrive per {unit}, and it can clear {load.capacity:.6g}. Add servers or a"
                f" patience. {instead}"
            )


def _like_clockwork(scenario: Scenario) -> bool:
    source = scenario.arrivals
    laws = [kind.service for kind in scenario.kinds]
    return isinstance(source, Renewal) and not any(law.scv for law in [source.gaps, *laws])
