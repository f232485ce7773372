"""The solver's one entry. It chooses between the steady state and following the clock."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from analytic import stationary
from analytic.control.questions import USUAL_PERCENTS
from analytic.linalg.room import NoRoom, only_quick_work
from analytic.model import keys
from analytic.results import Size, Solution
from analytic.transient.propagation import TooMuchWork, WorkBudget
from analytic.transient.schedule import Schedule, obstacles_in_time
from analytic.transient.solution import size_in_time, solve_in_time
from analytic.transient.stability import require_stable
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import blas_threads

NO_COUNTS = (
    "Where the solver follows the clock, it gives percentiles, but no tails and no distributions of"
    " the queues, the servers or the groups. `simulate` estimates those distributions."
)


def solve(
    scenario: Scenario,
    method: str = "auto",
    *,
    measures: Sequence[str] = (),
    distributions: bool = False,
    horizon: float | None = None,
    bins: float | None = None,
    only: bool = False,
    extras: bool = True,
    threads: int | None = None,
    quick: bool = False,
    beyond: Mapping[str, float] | None = None,
) -> Solution:
    """The exact measures: from an empty start to a `horizon`, or else of the steady state.

    Args:
        scenario: A Markovian system. With a profile or shifts, its steady state is periodic.
        method: For a steady state that does not follow the clock: auto, iterative or direct.
        measures: Those that must be given, or else refused. Percentiles must be named.
        distributions: Add the distributions of the counts, and the percentiles of the times.
        horizon: Start empty, and follow the system for this long.
        bins: Add the measures for each stretch of this width.
        only: Other measures than those named may be left out, where that saves work.
        extras: In a steady state, follow a tagged customer for what nobody named, if that fits.
        threads: The most cores to use.
        quick: Refuse what would take more than some seconds.
        beyond: Through time, a bound on some of the named percentiles. The share of customers
            beyond the bound then takes the percentile's place, for a twentieth of the work.
    """
    if not (horizon is not None or bins is not None or scenario.timetables):
        return stationary.solve(
            scenario,
            method,
            measures=measures,
            distributions=distributions,
            extras=extras,
            threads=threads,
            quick=quick,
        )
    require_choice(option("method"), str(method), stationary.METHODS)
    if method != "auto":
        raise InputError(
            f"{option('method', method)} is for a steady state that does not follow the clock. A"
            " horizon, bins, profiles and shifts are solved by uniformisation: leave it out."
        )
    solution = solve_in_time(
        scenario, horizon, bins, measures, only=only, threads=threads, quick=quick, beyond=beyond
    )
    return _with_percentiles(scenario, solution) if distributions else solution


def size(scenario: Scenario) -> Size:
    """The states and the memory with which a solve of the steady state would start."""
    return size_in_time(scenario) if scenario.timetables else stationary.size(scenario)


def obstacles(scenario: Scenario) -> list[str]:
    """The keys that leave a scenario without a finite Markov chain."""
    return obstacles_in_time(scenario) if scenario.timetables else keys.obstacles(scenario)


def _with_percentiles(scenario: Scenario, solution: Solution) -> Solution:
    """The usual ones of the whole horizon or period, for each time that takes only some seconds."""
    horizon = solution.horizon
    percentiles = {}
    notes = [NO_COUNTS]
    missing = []
    for time in (measure.name for measure in measures_of(scenario) if measure.name in TIMES):
        names = {percent: f"{time}_p{percent}" for percent in USUAL_PERCENTS}
        try:
            usual = solve_in_time(scenario, horizon, None, [*names.values()], only=True, quick=True)
        except (TooLargeError, NoAnswerError):
            missing.append(time)
        else:
            percentiles[time] = {percent: usual.estimates[name] for percent, name in names.items()}
    if missing:
        notes.append(
            f"The usual percentiles of {', '.join(missing)} are much work, and are left out. Name"
            f" one to insist on it, as in {option('measures', f'{missing[0]}_p95')}."
        )
    return replace(solution, notes=(*solution.notes, *notes), percentiles=percentiles)


def require_periodic_state(scenario: Scenario) -> bool:
    """Refuse a period that is shown to be unstable. False if no test can tell within seconds."""
    with suppress(TooMuchWork, NoRoom, NoAnswerError), only_quick_work(True), blas_threads(1):
        schedule = Schedule(scenario)
        return bool(schedule.period and require_stable(schedule, schedule.period, WorkBudget()))
    return False
