"""Which solve answers a question: that of the steady state, or that which follows the clock."""

from collections.abc import Sequence

from analytic.solution import METHODS, Solution, solve
from analytic.transient.solution import SolutionInTime, solve_in_time
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import InputError, UnsupportedError
from tandemq_core.support.spelling import option


def answer(
    scenario: Scenario,
    method: str = "auto",
    measures: Sequence[str] = (),
    distributions: bool = False,
    horizon: float | None = None,
    bins: float | None = None,
) -> Solution | SolutionInTime:
    """From an empty start if there is a `horizon`, and else the steady state, periodic or not."""
    if not (horizon or bins or scenario.timetables):
        return solve(scenario, method, measures=measures, distributions=distributions)
    require_choice(option("method"), str(method), METHODS)
    if method != "auto":
        raise InputError(
            f"{option('method', method)} is for a steady state that does not follow the clock. A"
            " horizon, bins, profiles and shifts are solved by uniformisation: leave it out."
        )
    if distributions:
        raise UnsupportedError(
            f"{option('distributions')} are exact only in a steady state that does not follow the"
            f" clock. Name a percentile, as in {option('measures', 'time_in_system_p95')}, or use"
            " `simulate`."
        )
    return solve_in_time(scenario, horizon, bins, measures)
