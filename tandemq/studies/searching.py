"""`optimize`: reading the question, and giving it to the method that answers its kind."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Real
from typing import Any

from sim import Observer, PickupRule
from tandemq.api import require_scenario
from tandemq.keywords import Engine, Time, Warmup, run_options, with_run_options
from tandemq.results.capacity import Capacity
from tandemq.results.frontier import Frontier
from tandemq.results.grid import require_kind
from tandemq.results.optimum import Optimum
from tandemq.studies import answers
from tandemq.studies.goals import Goal, parse_goals, read_amount
from tandemq.studies.into import destination_of, written
from tandemq.studies.search.space import Space, Tried
from tandemq.studies.study import Study
from tandemq.studies.work.runner import JobRunner
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option


@with_run_options
def optimize(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any] | str],
    *,
    maximize: str | Sequence[str] | None = None,
    minimize: str | Sequence[str] | None = None,
    subject_to: Iterable[str] | str = (),
    margin: float | str | None = None,
    by: str = "auto",
    data_error: bool = False,
    checkpoint: Location | None = None,
    into: Location | None = None,
    plot_kind: str = "auto",
    engine: Engine = "auto",
    seed: int = 1,
    replications: int | None = None,
    horizon: Time | None = None,
    warmup: Warmup = "auto",
    precision: float | None = None,
    measures: Sequence[str] = (),
    time_limit: Time | None = None,
    confidence: float | None = None,
    plain: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    pickup_rule: PickupRule | None = None,
    observers: Sequence[Observer] = (),
) -> Optimum:
    """The values at which a measure or a varied key is best, under constraints.

    Args:
        scenario: The system, with the values that are not varied.
        vary: Values by dotted key. Text such as "1:30" is a grid, and "1..30" a range with none.
            Every combination is tried if they are few enough, and otherwise they are searched.
        maximize: The measure or varied key to make highest.
        minimize: Or the one to make lowest. Two goals in all give the `frontier` between them.
        subject_to: Bounds such as "p_loss<=0.1", or "group_size>=8 +- 0.1" with a tolerance.
            A bound on a time may have a unit, as in "time_to_done_p99<=90 s"; so may a margin.
        margin: The indifference zone: a difference too small to matter. By default about 1% of
            the best value, where points are simulated. For a key, the distance from the boundary.
        by: auto solves each point exactly where it can; exact and simulation force one way.
        data_error: Resample the logs behind the fits: widen the best point's intervals, and say
            how often it stays feasible, and the best.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        into: A scenario file to write the best values into. Its comments are kept.
        plot_kind: lines, heatmap or surface. auto is lines for one key, a heat map for two.
        replications: The first stage at each simulated point. By default 24, and short runs
            first set aside the hopeless points of a large grid.
        precision: Refused: the margin takes its place.
        measures: Refused, like the precision.
        confidence: The probability that a simulated choice is within the margin of the best.
            By default 0.95.

    Example:
        >>> sizes = {"stage2.min_group": range(3, 6)}
        >>> tq.optimize(tq.example("parcels"), sizes, maximize="profit").best.set
        {'stage2.min_group': 4}
        >>> load = {"arrivals.rate": "0.1..2"}
        >>> most = tq.optimize(
        ...     tq.example("parcels"), load, maximize="arrivals.rate", subject_to="p_loss<=0.2"
        ... )
        >>> round(most.best["p_loss"].value, 4)
        0.2
    """
    require_scenario(scenario)
    unit = scenario.time_unit
    space = Space(vary, scenario)
    goals = parse_goals(maximize, minimize, subject_to, unit, space.axes)
    goal = goals[0]
    _require_numbers(goals, space)
    if precision or measures:
        raise InputError(
            f"A search takes a {option('margin')}, and not {option('precision')} or"
            f" {option('measures')}."
        )
    if len(goals) > 1 and (margin is not None or into is not None):
        raise InputError(
            f"Two goals give a frontier and no one winner, so {option('margin')} and"
            f" {option('into')} do not apply. Make one goal a bound, with {option('subject_to')}."
        )
    options = run_options(locals(), unit)
    if data_error and len(goals) > 1:
        raise InputError(
            f"{option('data_error', True)} tests one winner, and two goals give none. Make one goal"
            f" a bound, with {option('subject_to')}."
        )
    if data_error:
        from tandemq.resampling import runs, studies

        resampling = runs.Resampling({"": scenario}, options)
        options = resampling.options
    margin = _margin(margin, goal, scenario)
    destination = destination_of(into, scenario)
    for_key = len(goals) == 1 and goal.is_key
    is_listed = not for_key and (space.is_grid or space.size <= answers.LISTED)
    names = [name for one in goals for name in one.measures]
    first = space.grid() if is_listed else Tried(space, space.landmarks())
    study = Study.begin(scenario, first, by, options, names)
    require_kind(plot_kind, study.grid)
    if not is_listed:
        study = replace(study, grid=Tried(space))
    bounds = [f"{one} +- {one.tolerance}" for one in goal.constraints]
    aims = [word for one in goals for word in (one.superlative, one.measure)]
    asked = {"goal": aims, "constraints": bounds, "margin": margin}
    kind: type[Optimum]
    with JobRunner(study, checkpoint, command="optimize", **asked) as runner:
        if len(goals) > 1:
            kind, answer = Frontier, answers.frontier(runner, goals)
        elif for_key:
            kind, answer = Capacity, answers.boundary(runner, goal, margin)
        else:
            kind, answer = Optimum, answers.best(runner, goal, margin)
    points, skipped, choice = answer
    result = kind(
        scenario, study.grid, study.options, points, skipped, plot_kind, goals, space, choice
    )
    if data_error:
        resampling.options = study.options  # which name the percentiles to record
        result = studies.tested(resampling, result, margin)
    return (written(result, destination) if destination else result).warned()


def _require_numbers(goals: Iterable[Goal], space: Space) -> None:
    for goal in goals:
        if goal.is_key and not space.axes[goal.measure].numeric:
            raise InputError(
                f"To {option(goal.verb)} {goal.measure}, its values must all be finite numbers."
            )


def _margin(given: float | str | None, goal: Goal, scenario: Scenario) -> float | None:
    if isinstance(given, str):
        given = read_amount(option("margin"), given, goal.measure, scenario.time_unit)
    if given is not None and not (isinstance(given, Real) and 0 < given < limits.LARGEST):
        raise InputError(f"margin is {shown(given)}, and must be a number above 0.")
    return given
