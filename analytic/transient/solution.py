"""A solve through time, from start to end: its options, its refusals and its result."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from numbers import Real

import numpy as np

from analytic.control.refusals import guarded
from analytic.linalg.room import NoRoom, Unlisted, only_counting, only_quick_work
from analytic.results import UNPROVEN, Bin, Size, Solution
from analytic.transient.measures import BinMeasures
from analytic.transient.propagation import WORK_PER_TILE, TooMuchWork, WorkBudget
from analytic.transient.schedule import Piece, Schedule, obstacles_in_time, steady_only
from analytic.transient.stability import require_stable
from analytic.transient.system import BYTES_PER_STATE
from analytic.transient.trajectory import (
    SWEEPS,
    Trajectory,
    Truncation,
    TruncationTooNarrow,
    require_work,
)
from tandemq_core.scenario.measures import Measure, measures_of, require_measure, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError, TandemqError, TooLargeError, UnsupportedError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import blas_threads
from tandemq_core.support.units import with_unit
from tandemq_core.support.workers import cores

UNASKED = limits.SOLVER_WORK / WORK_PER_TILE / 8  # tiles, for measures that nobody named
COUNTS_GROUPS = {"stage2_customers", "time_in_system", "time_to_done"}


def solve_in_time(
    scenario: Scenario,
    horizon: float | None = None,
    bins: float | None = None,
    measures: Sequence[str] = (),
    *,
    only: bool = False,
    threads: int | None = None,
    quick: bool = False,
    beyond: Mapping[str, float] | None = None,
) -> Solution:
    """Solve from an empty start to `horizon`; or without one, a period of the periodic state.

    The arguments are those of `analytic.solve`.
    """
    started = time.perf_counter()
    wanted = _wanted(scenario, measures, only)
    names = {split_class(measure.name).whole for measure in wanted}
    with _refusing(scenario), only_quick_work(quick), blas_threads(1):
        schedule, edges, pieces = _timetable(scenario, horizon, bins)
        budget = WorkBudget()
        proven = horizon is not None or require_stable(schedule, edges[-1], budget)
        truncation = Truncation(schedule, budget, with_members=bool(names & COUNTS_GROUPS))
        starts = np.searchsorted(
            [(piece.start + piece.end) / 2 for piece in pieces], edges
        ).tolist()
        ranges = [range(*ends) for ends in pairwise(starts)] if bins else []
        while True:
            trajectory = truncation.trajectory(pieces, periodic=horizon is None)
            try:
                values, notes = _measured(
                    trajectory, ranges, wanted, measures, threads, beyond or {}
                )
                break
            except TruncationTooNarrow as failure:
                truncation.widen(trajectory.system, failure)
    spans = [(0.0, edges[-1]), *(pairwise(edges) if bins else ())]
    mass = float(trajectory.errors[-1])
    whole, *each = (_bin(span, wanted, values, view, mass) for view, span in enumerate(spans))
    return Solution(
        estimates=whole.estimates,
        method="uniformisation",
        residual=None,
        period=None if horizon else edges[-1],
        horizon=edges[-1] if horizon else None,
        bins=tuple(each),
        states=trajectory.system.propagator.states,
        truncated_mass=mass,
        seconds=time.perf_counter() - started,
        notes=(*notes, *(() if proven else (UNPROVEN,))),
    )


def size_in_time(
    scenario: Scenario, horizon: float | None = None, bins: float | None = None, quick: bool = False
) -> Size:
    """The size with which `solve_in_time` would start. It tests no stability."""
    size = Size(0, 0.0)
    try:
        with _refusing(scenario), only_quick_work(quick), only_counting():
            schedule, _, pieces = _timetable(scenario, horizon, bins)
            system = Truncation(schedule, WorkBudget()).system()
            states = system.propagator.states
            size = Size(states, float(states * (BYTES_PER_STATE + 16 * len(pieces))))
            require_work(system, pieces, SWEEPS if horizon is None else 1)
    except Unlisted as counted:
        return Size.at_least(counted.states, BYTES_PER_STATE)
    except TandemqError as refusal:
        return size._replace(refusal=str(refusal))
    return size


def _wanted(scenario: Scenario, names: Sequence[str], only: bool) -> list[Measure]:
    known = measures_of(scenario, names)
    for name in names:
        require_measure(name, (measure.name for measure in known))
    return [measure for measure in known if measure.name in names or not only]


def _timetable(
    scenario: Scenario, horizon: float | None, width: float | None
) -> tuple[Schedule, list[float], list[Piece]]:
    """The schedule, the edges of the bins, and the pieces, none of which lies in two bins."""
    for name, value in ("horizon", horizon), ("bins", width):
        is_time = isinstance(value, Real) and limits.SMALLEST <= float(value) <= limits.LARGEST
        if value is not None and not is_time:
            raise InputError(f"{option(name)} is {value!r}, and must be a time above 0.")
    keys = obstacles_in_time(scenario)
    if keys and keys == steady_only(scenario):
        raise UnsupportedError(
            f"The exact solver cannot handle {', '.join(keys)} where it follows the clock: with a"
            " profile, shifts, a horizon or bins. Use `simulate` instead."
        )
    if keys:
        raise UnsupportedError(
            f"The exact solver cannot handle {', '.join(keys)}. It needs a finite Markov chain:"
            " Markovian arrivals or a profile, phase-type times of service, exponential patience"
            " and delays, and no timer, swing or sizes. Use `simulate` instead."
        )
    schedule, unit = Schedule(scenario), scenario.time_unit
    end = float(horizon or _period(schedule))
    count = max(1, math.ceil(end / width * (1 - 1e-12))) if width else 1
    if width and not horizon and not math.isclose(count * width, end):
        raise InputError(
            f"{option('bins')} is {with_unit(width, unit)}, and must divide the period"
            f" ({with_unit(end, unit)}) to fold on it."
        )
    if count > (most := limits.BINS // len(scenario.kinds)):
        raise TooLargeError(
            f"bins of {with_unit(end / count, unit)} cut the run into {count:,.7g}, above the"
            f" limit of {most:,}. Widen them, or shorten the horizon."
        )
    edges = [*(float(index * (width or 0)) for index in range(count)), end]
    cuts = list(edges)
    if limit := getattr(scenario.service_levels, "stage1_wait", None):
        # Those who arrive after these times may wait into the next piece.
        cuts += [piece.end - limit for piece in schedule.pieces(0, end)]
    return schedule, edges, schedule.pieces(0, end, cuts)


def _period(schedule: Schedule) -> float:
    if period := schedule.period:
        return period
    periods = " and ".join(
        f"{with_unit(timetable.period, schedule.scenario.time_unit)}"
        for timetable in schedule.scenario.timetables
    )
    if not periods:
        raise InputError(f"Nothing in the scenario follows the clock. Give {option('horizon')}.")
    raise UnsupportedError(
        f"The periods of the profiles and shifts ({periods}) hardly repeat together, so the solver"
        f" finds no periodic steady state. Give {option('horizon')}, or use `simulate`."
    )


def _measured(
    trajectory: Trajectory,
    bins: list[range],
    wanted: list[Measure],
    named: Sequence[str],
    threads: int | None,
    beyond: Mapping[str, float],
) -> tuple[dict[str, list[Floats]], list[str]]:
    """The measures by name, and a note on any that are left out."""
    names = [split_class(measure.name).whole for measure in wanted]
    needs_time_to_done = any(split_class(name).whole == "time_to_done" for name in named)
    threads = min(threads or cores(), 8)
    measures = BinMeasures(trajectory, bins, names, threads, needs_time_to_done, beyond)
    budget = trajectory.system.propagator.budget
    limit = budget.left
    values = {}
    missing: dict[str, str] = {}
    for measure in sorted(wanted, key=lambda each: each.name not in named):
        budget.left = limit if measure.name in named else min(limit, UNASKED)
        budget.spent = 0
        try:
            values[measure.name] = measures.of(measure)
        except (NoRoom, TooMuchWork) as failure:
            extent = f"{failure.states:,} states"
            if isinstance(failure, TooMuchWork):
                extent += f" for {failure.steps:.2g} steps"
            if measure.name in named:
                raise TooLargeError(
                    f"{measure.name}: following the customers through {extent} is too much for"
                    " the exact solver. Use `simulate` instead."
                ) from None
            missing.setdefault(split_class(measure.name).whole, extent)
        finally:
            budget.left = limit
    note = (
        f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} left out: following the"
        f" customers through {next(iter(missing.values()), '')} is much work."
        " Name a measure to insist on it, or use `simulate`."
    )
    return values, [note] if missing else []


def _bin(
    span: tuple[float, float],
    wanted: list[Measure],
    values: dict[str, list[Floats]],
    view: int,
    mass: float,
) -> Bin:
    """One view's estimates. Their errors include the `mass` that the truncation left out."""
    estimates = {}
    for measure in wanted:
        if measure.name in values:
            value, error = values[measure.name][view].tolist()
            if measure.unit in ("probability", "customers"):
                error += mass
            least, most = measure.range
            clipped = None if math.isnan(value) else min(max(value, least), most)
            estimates[measure.name] = Estimate(clipped, error=error)
    start, end = (float(f"{time:.12g}") for time in span)  # 0.3, as the simulator writes it
    return Bin(start, end, estimates)


@contextmanager
def _refusing(scenario: Scenario) -> Iterator[None]:
    try:
        with guarded(scenario):
            yield
    except TooMuchWork as failure:
        raise TooLargeError(
            f"Following the clock is too much for the exact solver: it takes {failure.steps:.2g}"
            f" steps or more, through {failure.states:,} states. The steps are the length of the"
            " horizon or the period times the fastest rate. Use `simulate` instead."
        ) from None
