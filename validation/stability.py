"""The solver's stability test, lent to the simulator: it alone knows what returns add."""

from contextlib import suppress

import analytic
from sim.options import RunOptions
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import NoAnswerError, TooLargeError


def require_steady(scenario: Scenario, options: RunOptions) -> None:
    """Refuse a steady-state run of a system that the solver can show to be unstable."""
    returns = scenario.stage2.loss_probability < 1 and not scenario.stage1.patience
    if options.warmup == 0 or options.pickup_rule or not returns or analytic.obstacles(scenario):
        return
    with suppress(TooLargeError, NoAnswerError):  # then the run's own diagnosis must do
        analytic.require_stable(scenario)
