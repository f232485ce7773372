"""Validation of any scenario: against its exact solution, or else by the checks that remain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import validation
from sim import RunOptions
from tandemq.evaluate import outlook
from tandemq.results.validated import Validated
from tandemq.studies.compare.smaller import quick_markov
from tandemq_core.scenario.model import Scenario


def validate(
    scenario: Scenario, options: RunOptions, against: Mapping[str, Any] | None, method: str
) -> Validated:
    """Hold a simulation against exact values, or against the user's."""
    try:
        return Validated(scenario, validation.validate(scenario, options, against, method))
    except validation.NoSolution as refusal:
        is_too_large = not outlook.stationary_obstacles(scenario)
        notes = [str(refusal)] if is_too_large else []
    markov, changes = quick_markov(scenario)
    keys = list(dict.fromkeys(change.key for change in changes))
    record = validation.check_consistency(scenario, options, markov, keys)
    if changes:
        listed = "; ".join(f"{change.key}: {change.words}" for change in changes)
        notes.append(f"The nearest Markov model differs in these keys. {listed}.")
    simulation = replace(record.simulation, notes=(*notes, *record.simulation.notes))
    return Validated(scenario, replace(record, simulation=simulation))
