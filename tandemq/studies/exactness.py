"""When a study that may choose solves a scenario, and what it then asks of the solver."""

from collections.abc import Sequence

import analytic
from tandemq.studies.points import Point
from tandemq_core.scenario.measures import measures_of, needs_tagging
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import NoAnswerError, TooLargeError, UnsupportedError
from tandemq_core.support.spelling import option

CHEAP = {"stage1.buffer", "stage2.arrivals"}  # extensions that add no states
LITTLE_WORK = 1e10  # multiplications, for a measure that nobody named
DECLINED = TooLargeError, NoAnswerError, UnsupportedError  # a simulation may still answer


def may_solve(scenario: Scenario) -> bool:
    return not analytic.obstacles_in_time(scenario)


def solved(
    scenario: Scenario,
    by: str,
    measures: Sequence[str] = (),
    threads: int | None = None,
    only: bool = False,
) -> Point:
    """The steady state, or the periodic one, with those of the `measures` that the scenario has.

    Unless `by` insists, all but the paper's model and its means is refused where a simulation is
    far quicker. With `only`, other measures may be missing.
    """
    named = _named(scenario, by, measures, only)
    quick = by == "auto" and (any(map(needs_tagging, measures)) or not is_plain(scenario))
    if scenario.timetables:
        return Point.solved(
            analytic.solve_in_time(
                scenario, measures=named, only=only, threads=threads, quick=quick
            )
        )
    return Point.solved(
        analytic.solve(scenario, measures=named, extras=False, threads=threads, quick=quick)
    )


def is_plain(scenario: Scenario) -> bool:
    """Whether it is the paper's model, but for a finite queue 1 and Poisson cross traffic."""
    cross = scenario.stage(2).arrivals
    matrices = cross.matrices() if cross else None
    return (
        CHEAP.issuperset(scenario.extensions())
        and not scenario.timetables
        and scenario.stage(1).service.exponential_rate() is not None
        and not (matrices and len(matrices[0]) > 1)
    )


def simulated_instead() -> str:
    """The note on a point that the solver declined."""
    return (
        "Solving would take far longer than simulating, or is beyond the solver, so this was"
        f" simulated. {option('by', 'exact')} insists on the solver."
    )


def _named(scenario: Scenario, by: str, measures: Sequence[str], only: bool) -> list[str]:
    """The measures that the solver must give, or else refuse."""
    known = {one.name for one in measures_of(scenario, measures)}
    named = list(measures)
    if by == "auto" and not (only or is_plain(scenario)):
        # A simulation would give these unasked, and a program may be reading them.
        named += sorted(name for name in known if name.partition("[")[0] != "time_to_done")
    elif "p_done_within" in known - {*named} and not (only or scenario.timetables):
        work = analytic.effort(scenario, ["p_done_within"]).work
        named += ["p_done_within"] if work < LITTLE_WORK else []
    return [name for name in dict.fromkeys(named) if name in known]
