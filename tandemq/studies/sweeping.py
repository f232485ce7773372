"""A sweep: the measures at every point of a grid."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from sim import Observer, PickupRule, RunOptions, Window
from tandemq.api import require_scenario
from tandemq.keywords import Engine, Time, Warmup, run_options, with_run_options
from tandemq.results.grid import require_kind
from tandemq.results.sweep import Sweep
from tandemq.studies.points import Point
from tandemq.studies.study import Outcome, Study
from tandemq.studies.work.runner import SIMULATED, Job, JobRunner
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.paths import Location

CUSTOMERS = 1_000_000  # at a simulated point, unless the options say otherwise
POINTS_PER_WORKER = 8  # with fewer, workers share each point's replications instead


@with_run_options
def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any] | str],
    *,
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
    plain: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    pickup_rule: PickupRule | None = None,
    observers: Sequence[Observer] = (),
) -> Sweep:
    """The measures at every combination of some values, on common random numbers.

    Args:
        scenario: The system, with the values that are not varied.
        vary: Values by dotted key. Every combination is a point. Text such as "1:30" is a range.
        by: auto solves each point exactly where it can; exact and simulation force one way.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        plot_kind: lines, heatmap or surface. auto is lines for one key, a heat map for two.
        measures: What the table and the figures show, and where a precision applies.

    Example:
        >>> vans = tq.sweep(tq.example("parcels"), {"stage2.servers": [4, 6]})
        >>> [point.set for point in vans.points]
        [{'stage2.servers': 4}, {'stage2.servers': 6}]
    """
    shown = (measures,) if isinstance(measures, str) else tuple(measures or ())
    require_scenario(scenario)
    checked = run_options(locals() | {"measures": shown if precision else ()}, scenario.time_unit)
    study = Study.begin(scenario, vary, by, checked, shown)
    require_kind(plot_kind, study.grid)
    with JobRunner(study, checkpoint, command="sweep") as runner:
        outcomes = simulate_rest(runner, runner.solve())
    points, skipped = study.finished(outcomes)
    return Sweep(scenario, study.grid, study.options, points, skipped, plot_kind, shown).warned()


def simulate_rest(runner: JobRunner, outcomes: Sequence[Outcome | None]) -> list[Outcome]:
    """The outcomes, with a simulation in place of each None."""
    rest = [index for index, outcome in enumerate(outcomes) if outcome is None]
    simulated = iter(_simulations(runner, rest) if rest else ())
    return [outcome or next(simulated) for outcome in outcomes]


def _simulations(runner: JobRunner, rest: list[int]) -> list[Outcome]:
    from tandemq.studies.windows import common_windows

    windows = common_windows(runner, rest, CUSTOMERS)
    serial = len(rest) < POINTS_PER_WORKER * runner.workers
    options = runner.options if serial else runner.alone
    work = partial(_simulated, options=options, deadline=runner.study.deadline)
    jobs = [Job("simulation", index, partial(work, window=windows.get(index))) for index in rest]
    return runner.do("Simulating the points", jobs, SIMULATED, serial=serial)


def _simulated(
    scenario: Scenario, options: RunOptions, window: Window | None, deadline: float
) -> Point:
    from sim import short_run_doubts, simulate
    from validation import require_steady

    require_steady(scenario, options)
    if deadline < math.inf:
        options = replace(options, time_limit=max(deadline - time.time(), 1e-3))
    here = options
    if not options.precision:  # a point may lack a measure that others have
        known = {measure.name for measure in measures_of(scenario, options.measures)}
        here = replace(options, measures=[name for name in options.measures if name in known])
    result = simulate(scenario, here, customers=CUSTOMERS, window=window)
    if window and result.doubts and not result.run.cut_short:  # it may need a longer one
        return _simulated(scenario, options, None, deadline)
    if window and not result.doubts:
        result = replace(result, doubts=tuple(short_run_doubts(result)))
    return Point.simulated(result)
