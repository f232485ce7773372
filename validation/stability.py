"""Stability by the loads, sharpened by the solver: it alone knows what returns add."""

from contextlib import suppress

import analytic
from sim import RunOptions
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Stability, Workload
from tandemq_core.support.errors import NoAnswerError, TooLargeError


def exact_stability(scenario: Scenario, workload: Workload) -> Stability:
    """For a Markovian scenario: the verdict on which a run is refused or let through, in words."""
    exact = analytic.stability(scenario)
    if exact is None:
        return workload.stability
    stable = exact.stable and workload.stability.stable is not False
    return Stability(
        stable,
        f"{'Stable' if stable else 'Unstable'}: customers arrive at a rate of"
        f" {exact.arrival_rate:.6g}, and stage 1 can clear {exact.capacity:.6g}, returns allowed"
        f" for. That is a load of {exact.load:.6g}.",
    )


def require_steady(scenario: Scenario, options: RunOptions) -> None:
    """Refuse a steady-state run of a system that the solver can show to be unstable."""
    returns = scenario.stage(2).loss_probability < 1 and not scenario.stage(1).patience
    if options.warmup == 0 or options.pickup_rule or not returns or analytic.obstacles(scenario):
        return
    with suppress(TooLargeError, NoAnswerError):  # then the run's own diagnosis must do
        analytic.require_stable(scenario)
