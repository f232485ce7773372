"""A search: the best point of a grid, under constraints."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Real
from typing import Any

from sim import Observer, PickupRule
from tandemq.api import require_scenario
from tandemq.keywords import Engine, Time, Warmup, run_options, with_run_options
from tandemq.results.grid import require_kind
from tandemq.results.optimum import Choice, Optimum
from tandemq.studies.goals import Goal, read_amount
from tandemq.studies.paired import unpaired_difference
from tandemq.studies.points import Point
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
    maximize: str | None = None,
    minimize: str | None = None,
    subject_to: Iterable[str] | str = (),
    margin: float | str | None = None,
    by: str = "auto",
    checkpoint: Location | None = None,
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
    workers: int | None = None,
    executor: Executor | None = None,
    pickup_rule: PickupRule | None = None,
    observers: Sequence[Observer] = (),
) -> Optimum:
    """The point of a grid where one measure is best, under constraints.

    Args:
        scenario: The system, with the values that are not varied.
        vary: Values by dotted key. Every combination is a point. Text such as "1:30" is a range.
        maximize: The measure to make highest.
        minimize: Or the measure to make lowest.
        subject_to: Bounds such as "p_loss<=0.1", or "group_size>=8 +- 0.1" with a tolerance.
            A bound on a time may have a unit, as in "time_to_done_p99<=90 s"; so may a margin.
        margin: The indifference zone: a difference too small to matter. By default about 1% of
            the best value, where points are simulated.
        by: auto solves each point exactly where it can; exact and simulation force one way.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        plot_kind: lines, heatmap or surface. auto is lines for one key, a heat map for two.
        replications: The first stage at each simulated point. By default 24.
        precision: Refused: the margin takes its place.
        measures: Refused, like the precision.
        confidence: The probability that a simulated choice is within the margin of the best.
            By default 0.95.

    Example:
        >>> sizes = {"stage2.min_group": range(3, 6)}
        >>> tq.optimize(tq.example("parcels"), sizes, maximize="profit").best.set
        {'stage2.min_group': 4}
    """
    require_scenario(scenario)
    unit = scenario.time_unit
    goal = Goal.parse(maximize, minimize, subject_to, unit)
    if isinstance(margin, str):
        margin = read_amount(option("margin"), margin, goal.measure, unit)
    if precision or measures:
        raise InputError(
            f"A search takes a {option('margin')}, and not {option('precision')} or"
            f" {option('measures')}."
        )
    if margin is not None and not (isinstance(margin, Real) and 0 < margin < limits.LARGEST):
        raise InputError(f"margin is {shown(margin)}, and must be a number above 0.")
    study = Study.begin(scenario, vary, by, run_options(locals(), unit), goal.measures)
    require_kind(plot_kind, study.grid)
    bounds = [f"{one} +- {one.tolerance}" for one in goal.constraints]
    asked = {"goal": [goal.superlative, goal.measure], "constraints": bounds, "margin": margin}
    verdict = None
    with JobRunner(study, checkpoint, command="optimize", **asked) as runner:
        outcomes = runner.solve()
        if None in outcomes:
            from tandemq.studies.racing import Contest

            verdict = Contest(runner, goal, outcomes).run(margin and float(margin))
    points, skipped = study.finished(outcomes)
    if verdict:
        indices = (index for index, one in enumerate(outcomes) if isinstance(one, Point))
        at = dict(zip(indices, points, strict=True))
        choice = Choice(
            None if verdict.winner is None else at[verdict.winner],
            tuple(at[index] for index in verdict.contenders),
            {at[index]: gap for index, gap in verdict.behind.items()},
            verdict.facts,
            tuple(verdict.doubts),
        )
    else:
        choice = _exact_choice(points, goal, margin or 0.0)
    grid, checked = study.grid, study.options
    return Optimum(scenario, grid, checked, points, skipped, plot_kind, goal, choice).warned()


def _exact_choice(points: Iterable[Point], goal: Goal, margin: float) -> Choice:
    """Contenders are within the margin of the best, or within the solver's own error."""
    feasible = (point for point in points if goal.applies_to(point) and not goal.miss(point))
    if not (ranked := sorted(feasible, key=lambda point: -goal.sign * point.value(goal.measure))):
        return Choice(None, (), {}, {})
    best, behind = ranked[0], {}
    for point in ranked:
        better, worse = (best[goal.measure], point[goal.measure])[:: goal.sign]
        behind[point] = unpaired_difference(better, worse)
    contenders = tuple(point for point in ranked[1:] if (behind[point].value or 0) <= margin)
    return Choice(best, contenders, behind, {})
