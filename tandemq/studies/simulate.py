"""One scenario's simulation, with the data's error if that is asked for."""

from sim import RunOptions
from tandemq.evaluate.evaluator import Evaluator
from tandemq.results.simulated import Simulated
from tandemq.studies.data_error import in_studies
from tandemq_core.scenario.model import Scenario


def simulate(scenario: Scenario, options: RunOptions, data_error: bool) -> Simulated:
    """Every measure of the scenario, with its interval."""
    if data_error:
        return Simulated(scenario, *in_studies.simulated(scenario, options))
    with Evaluator(options, "simulation") as evaluator:
        return Simulated(scenario, evaluator.simulate_in_full(scenario))
