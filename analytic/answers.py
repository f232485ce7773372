"""Which solve answers a question: that of the steady state, or that which follows the clock."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from analytic.control.questions import USUAL_PERCENTS
from analytic.linalg.room import NoRoom, only_quick_work
from analytic.solution import METHODS, Solution, solve
from analytic.transient.clock import Clock
from analytic.transient.motion import Budget, TooMuchWork
from analytic.transient.solution import SolutionInTime, solve_in_time
from analytic.transient.stability import require_stable
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import blas_threads

NO_COUNTS = (
    "Where the solver follows the clock, it gives percentiles, but no tails and no distributions of"
    " the queues, the servers or the groups. `simulate` estimates those distributions."
)


@dataclass(frozen=True)
class WithPercentiles(SolutionInTime):
    percentiles: dict[str, dict[int, Estimate]] = field(default_factory=dict)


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
    solution = solve_in_time(scenario, horizon, bins, measures)
    return _with_percentiles(scenario, solution) if distributions else solution


def _with_percentiles(scenario: Scenario, solution: SolutionInTime) -> SolutionInTime:
    """The usual ones of the whole horizon or period, for each time that takes only some seconds."""
    horizon = None if solution.periodic else solution.end
    percentiles = {}
    notes = [NO_COUNTS]
    missing = []
    for time in (measure.name for measure in measures_of(scenario) if measure.name in TIMES):
        names = {percent: f"{time}_p{percent}" for percent in USUAL_PERCENTS}
        try:
            found = solve_in_time(scenario, horizon, None, [*names.values()], only=True, quick=True)
        except (TooLargeError, NoAnswerError):
            missing.append(time)
        else:
            percentiles[time] = {percent: found.estimates[name] for percent, name in names.items()}
    if missing:
        notes.append(
            f"The usual percentiles of {', '.join(missing)} are much work, and are left out. Name"
            f" one to insist on it, as in {option('measures', f'{missing[0]}_p95')}."
        )
    noted = replace(solution, notes=(*solution.notes, *notes))
    return WithPercentiles(**vars(noted), percentiles=percentiles)


def require_periodic_state(scenario: Scenario) -> bool:
    """Refuse a period that is shown to be unstable. False if no test can tell within seconds."""
    with suppress(TooMuchWork, NoRoom, NoAnswerError), only_quick_work(True), blas_threads(1):
        clock = Clock(scenario)
        return bool(clock.period and require_stable(clock, clock.period, Budget()))
    return False
