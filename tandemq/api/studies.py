"""The functions that answer a question by many runs or solves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

from tandemq.options import (
    ExplainKeywords,
    StaffKeywords,
    StudyKeywords,
    Time,
    public,
    run_options,
)
from tandemq.problem.goals import parse_goals
from tandemq.problem.rosters import ShiftRules
from tandemq.problem.service_levels import with_service_levels
from tandemq.problem.space import Space
from tandemq.problem.staffing import StaffingProblem
from tandemq.problem.targets import Targets
from tandemq.problem.values import require_keys
from tandemq.results.comparison import Comparison
from tandemq.results.explanation import Explanation
from tandemq.results.optimum import Optimum
from tandemq.results.staffing import Staffed
from tandemq.results.sweep import Sweep
from tandemq.studies import sweep as sweeping
from tandemq.studies.compare import study as comparing
from tandemq.studies.compare.variants import labelled, with_variants
from tandemq.studies.explain import study as explaining
from tandemq.studies.optimize import study as optimizing
from tandemq.studies.staff import study as staffing
from tandemq_core.scenario.model import Scenario, require_scenario
from tandemq_core.support.paths import Location


@public
def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any] | str],
    *,
    by: str = "auto",
    data_error: bool = False,
    checkpoint: Location | None = None,
    plot_kind: str = "auto",
    **options: Unpack[StudyKeywords],
) -> Sweep:
    """The measures at every combination of some values, on common random numbers.

    Args:
        scenario: The system, with the values that are not varied.
        vary: Values by dotted key. Every combination is a point. Text such as "1:30" is a range.
        by: auto solves each point exactly where it can; exact and simulation force one way.
        data_error: Widen each point's intervals by the sampling error of the logs behind the fits.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        plot_kind: lines, heatmap or surface. auto is lines for one key, a heat map for two.
        measures: What the table and the figures show, and where a precision applies.

    Example:
        >>> vans = tq.sweep(tq.example("parcels"), {"stage2.servers": [4, 6]})
        >>> [point.set for point in vans.points]
        [{'stage2.servers': 4}, {'stage2.servers': 6}]
    """
    require_scenario(scenario)
    checked = run_options(options, scenario.time_unit)
    return sweeping.sweep(
        scenario,
        vary,
        checked,
        by=by,
        data_error=data_error,
        checkpoint=checkpoint,
        plot_kind=plot_kind,
    ).warned()


@public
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
    **options: Unpack[StudyKeywords],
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
            "stage1_wait<=20 s for 80%" is a service level, in which the lost count as misses.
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
    require_keys(vary)
    scenario, subject_to = with_service_levels(scenario, subject_to, [*map(str, vary)])
    space = Space(vary, scenario)
    return optimizing.optimize(
        scenario,
        space,
        parse_goals(maximize, minimize, subject_to, scenario.time_unit, space.axes),
        run_options(options, scenario.time_unit),
        margin=margin,
        by=by,
        data_error=data_error,
        checkpoint=checkpoint,
        into=into,
        plot_kind=plot_kind,
    ).warned()


@public
def compare(
    *scenarios: Scenario | Mapping[str, Scenario],
    variant: Sequence[str | Mapping[str, Any]] | str = (),
    markov: bool = False,
    by: str = "simulation",
    data_error: bool = False,
    checkpoint: Location | None = None,
    **options: Unpack[StudyKeywords],
) -> Comparison:
    """Each measure's difference from the first scenario.

    Args:
        scenarios: Two or more, or one mapping that gives them by label.
        variant: Changes to the first scenario, each of which makes one more: a mapping of dotted
            keys, or text such as "stage2.max_wait=10; stage2.min_group=6", which is its label.
        markov: Set one scenario beside its nearest Markov model, which is solved exactly,
            or simulated in pairs with it where a percentile would take far longer to solve.
        by: simulation gives paired intervals, on common random numbers. exact solves each
            scenario, and auto does so if all can be solved.
        data_error: Widen the intervals by the sampling error of the logs behind the fits. A fit
            that two scenarios share is resampled alike in both.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        precision: Run until each difference's half-width is this share of the measure itself.

    Example:
        >>> now = tq.example("parcels")
        >>> more_vans = now.replace({"stage2.servers": 8})
        >>> tq.compare(now, more_vans, by="exact")["p_loss"].value < 0
        True
        >>> list(tq.compare(now, variant=["stage2.servers=8"], by="exact").differences)
        ['stage2.servers=8']
    """
    sides = with_variants(labelled(scenarios), variant)
    units = {scenario.time_unit for scenario in sides.values()}
    checked = run_options(options, units.pop() if len(units) == 1 else None)
    return comparing.compare(
        sides, checked, markov=markov, by=by, data_error=data_error, checkpoint=checkpoint
    ).warned()


@public
def staff(
    scenario: Scenario,
    *,
    stage: int | None = None,
    every: Time | None = None,
    subject_to: Iterable[str] | str = (),
    overall: bool = False,
    shift: Iterable[Time] | Time = (),
    shrinkage: float | str = 0.0,
    into: Location | None = None,
    by: str = "auto",
    data_error: bool = False,
    checkpoint: Location | None = None,
    **options: Unpack[StaffKeywords],
) -> Staffed:
    """The shifts with the least paid time for which the constraints hold in every interval.

    Queues carry over from one interval to the next, and from each period into the next. A
    scenario with no period gets one number of servers.

    Args:
        scenario: The system. The servers that it has at the stage make no difference.
        stage: 1 or 2. By default the first that the scenario has.
        every: The length of an interval, such as 30 or "30 min". By default an hour.
        subject_to: Bounds such as "p_wait<=0.2", or "p_wait<=0.2 +- 0.01" with a tolerance.
            "stage1_wait<=20 s for 80%" is a service level, in which the lost count as misses.
        overall: Ask for the constraints over the whole period, and not in each interval.
        shift: The lengths that a shift may have, such as ["8 h", "4 h"]. Each is a multiple of
            `every`. By default the number on shift may change in every interval.
        shrinkage: The share of paid time that is lost to breaks and other work, such as "20%".
        into: A scenario file to write the plan into, if it meets them. Its comments are kept.
        by: auto solves each plan exactly if it can, and then needs no tolerance; exact and
            simulation force one way.
        data_error: Resample the logs behind the fits: widen the plan's intervals, and say how
            often it still meets the constraints.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        replications: Of each plan that is simulated. By default 32.
        horizon: The longest time to observe in each. By default the tolerances decide.
        warmup: The time discarded first. auto is a twentieth of the horizon, or more.
        measures: Further measures to give for each interval.
        confidence: The least probability that a plan is not confirmed if it misses a constraint
            by more than its tolerance. By default 0.95.

    Example:
        >>> packers = tq.staff(tq.example("parcels"), stage=1, subject_to="p_wait<=0.2")
        >>> packers.servers
        (9,)
    """
    require_scenario(scenario)
    checked = run_options(options, scenario.time_unit)
    scenario, subject_to = with_service_levels(scenario, subject_to)
    problem = StaffingProblem.of(scenario, stage, every)
    return staffing.staff(
        scenario,
        problem,
        ShiftRules.of(problem, shift, shrinkage),
        Targets.parse(subject_to, overall, scenario.time_unit, problem.intervals),
        checked,
        by=by,
        data_error=data_error,
        checkpoint=checkpoint,
        into=into,
    ).warned()


@public
def explain(
    scenario: Scenario,
    measure: str = "time_in_system",
    *,
    by: str = "auto",
    checkpoint: Location | None = None,
    **options: Unpack[ExplainKeywords],
) -> Explanation:
    """Where the time goes, where the losses occur, and what would move a measure most.

    Args:
        scenario: The system.
        measure: The measure that the levers are ranked for. With a class's, as in
            "stage1_wait[gold]", the time and the losses are that class's too.
        by: auto solves exactly where it can; exact and simulation force one way.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        replications: Of each scenario that is simulated. By default 32.

    Example:
        >>> why = tq.explain(tq.example("parcels"), "p_loss")
        >>> why.bottleneck
        'stage2.servers'
    """
    require_scenario(scenario)
    checked = run_options(options, scenario.time_unit)
    return explaining.explain(
        scenario, str(measure), checked, by=by, checkpoint=checkpoint
    ).warned()
