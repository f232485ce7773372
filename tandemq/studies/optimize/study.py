"""Reading the question of `optimize`, and giving it to the method that answers its kind."""

from collections.abc import Iterable
from numbers import Real

from sim import RunOptions
from tandemq.evaluate.checkpoint.identity import Study
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.requests import Sampling
from tandemq.problem.goals import Goal, read_amount
from tandemq.problem.space import Space
from tandemq.results.grid import require_kind
from tandemq.results.optimum import Capacity, Frontier, Optimum
from tandemq.studies.data_error import in_search
from tandemq.studies.data_error.inputs import require_fits
from tandemq.studies.optimize import questions
from tandemq.studies.optimize.into import destination_of, written
from tandemq.studies.optimize.trials import Trials
from tandemq.studies.points import point_requests, require_sound
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option


def optimize(
    scenario: Scenario,
    space: Space,
    goals: tuple[Goal, ...],
    options: RunOptions,
    *,
    margin: float | str | None,
    by: str,
    data_error: bool,
    checkpoint: Location | None,
    into: Location | None,
    plot_kind: str,
) -> Optimum:
    """Find the best of the space for one goal, or its frontier for two."""
    _require_sensible(goals, space, options)
    if len(goals) > 1:
        _require_no_winner(margin is not None or into is not None, data_error)
    if data_error:
        require_fits([scenario], options)
    goal = goals[0]
    margin = _margin(margin, goal, scenario)
    destination = destination_of(into, scenario)
    is_for_key = len(goals) == 1 and goal.is_key
    is_searched = is_for_key or not (space.is_grid or space.size <= questions.LISTED)
    measures = tuple(name for goal in goals for name in goal.measures)
    question = {
        "goal": [word for goal in goals for word in (goal.superlative, goal.measure)],
        "constraints": [f"{bound} +- {bound.tolerance}" for bound in goal.constraints],
        "margin": margin,
    }
    study = Study("optimize", scenario, measures, space.stored(is_searched), space.lists, question)
    evaluator = Evaluator(
        options, by, study, checkpoint, interleaved=is_searched, resampling=data_error
    )
    first = list(map(space.settings, space.diagonal()) if is_searched else space.combinations())
    requests = point_requests(scenario, first, measures, Sampling())
    require_sound(requests, space, evaluator)
    require_kind(plot_kind, space.values_among(first))

    with evaluator:
        candidates = Trials(evaluator, scenario, space, measures) if is_searched else requests
        kind: type[Optimum]
        if len(goals) > 1:
            kind, finding = Frontier, questions.frontier(evaluator, candidates, goals)
        elif isinstance(candidates, Trials) and is_for_key:
            kind, finding = Capacity, questions.boundary(candidates, goal, margin)
        else:
            kind, finding = Optimum, questions.best(evaluator, candidates, goal, margin)
        result = kind(
            scenario=scenario,
            space=space,
            options=evaluator.options,
            points=finding.points,
            skipped=finding.skipped,
            kind=plot_kind,
            is_searched=is_searched,
            goals=goals,
            choice=finding.choice,
        )
        if data_error:
            result = in_search.tested(evaluator, result, margin)
    return written(result, destination) if destination else result


def _require_sensible(goals: Iterable[Goal], space: Space, options: RunOptions) -> None:
    for goal in goals:
        if goal.is_key and not space.axes[goal.measure].numeric:
            raise InputError(
                f"To {option(goal.verb)} {goal.measure}, its values must all be finite numbers."
            )
    if options.precision or options.measures:
        raise InputError(
            f"A search takes a {option('margin')}, and not {option('precision')} or"
            f" {option('measures')}."
        )


def _require_no_winner(has_margin_or_file: bool, data_error: bool) -> None:
    if has_margin_or_file:
        raise InputError(
            f"Two goals give a frontier and no one winner, so {option('margin')} and"
            f" {option('into')} do not apply. Make one goal a bound, with {option('subject_to')}."
        )
    if data_error:
        raise InputError(
            f"{option('data_error', True)} tests one winner, and two goals give none. Make one goal"
            f" a bound, with {option('subject_to')}."
        )


def _margin(given: float | str | None, goal: Goal, scenario: Scenario) -> float | None:
    if isinstance(given, str):
        given = read_amount(option("margin"), given, goal.measure, scenario.time_unit)
    if given is not None and not (isinstance(given, Real) and 0 < given < limits.LARGEST):
        raise InputError(f"margin is {shown(given)}, and must be a number above 0.")
    return given
