"""Stability by the loads, sharpened by the solver: it knows what returns and blocking cost."""

from contextlib import suppress

import analytic
from sim import RunOptions
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Stability, Workload
from tandemq_core.support.errors import (
    NoAnswerError,
    TooLargeError,
    UnstableError,
    UnsupportedError,
)


def exact_stability(scenario: Scenario, workload: Workload) -> Stability:
    """For a Markovian scenario: the verdict on which a run is refused or let through, in words."""
    if scenario.timetables:
        return _over_a_period(scenario, workload)
    exact = analytic.stability(scenario)
    if exact is None:
        return workload.stability
    returns = ", returns allowed for" if exact.stage == 1 and scenario.stage2 else ""
    stable = exact.stable and workload.stability.stable is not False
    return Stability(
        stable,
        f"{'Stable' if stable else 'Unstable'}: customers arrive at a rate of"
        f" {exact.arrival_rate:.6g}, and stage {exact.stage} can clear {exact.capacity:.6g}"
        f"{exact.in_modes}{returns}. That is a load of {exact.load:.6g}.",
    )


def _over_a_period(scenario: Scenario, workload: Workload) -> Stability:
    if workload.stability.stable is None:
        try:
            if analytic.require_periodic_state(scenario):
                return Stability(True, "Stable: over a period, each stage can clear all who come.")
        except UnstableError as refusal:
            return Stability(False, str(refusal))
    return workload.stability


def require_steady(scenario: Scenario, options: RunOptions) -> None:
    """Refuse a steady-state run of a system that the solver can show to be unstable."""
    if options.warmup == 0 or options.pickup_rule or analytic.obstacles(scenario):
        return
    if Workload.of(scenario).stability.stable is not None:  # the simulator goes by the loads
        return
    test = analytic.require_periodic_state if scenario.timetables else analytic.require_stable
    try:
        with suppress(TooLargeError, NoAnswerError, UnsupportedError):  # the run will tell
            test(scenario)
    except UnstableError as refusal:
        instead = "For a run from an empty start, set the warm-up to 0."
        raise UnstableError(f"{refusal} {instead}") from None
