"""A solve through time, from start to end: its options, its refusals and its result."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np

from analytic.control.refusals import guarded
from analytic.linalg.room import NoRoom, Unlisted, only_counting, only_quick_work
from analytic.solution import UNPROVEN, Size
from analytic.transient.clock import Clock, Piece, obstacles_in_time
from analytic.transient.measures import Measures
from analytic.transient.motion import WORK_PER_TILE, Budget, TooMuchWork
from analytic.transient.paths import SWEEPS, Path, TooNarrow, Truncation, require_work
from analytic.transient.stability import require_stable
from analytic.transient.system import BYTES_PER_STATE
from tandemq_core.scenario.measures import Measure, measures_of, require_measure
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError, TandemqError, TooLargeError, UnsupportedError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import blas_threads
from tandemq_core.support.workers import cores

UNASKED = limits.SOLVER_WORK / WORK_PER_TILE / 8  # tiles, for measures that nobody named
COUNTS_GROUPS = {"stage2_customers", "time_in_system", "time_to_done"}


@dataclass(frozen=True)
class Bin:
    """The measures from `start` to `end`, and their estimated absolute errors.

    A value is None where a ratio has no denominator.
    """

    start: float
    end: float
    measures: dict[str, float | None]
    errors: dict[str, float]

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each measure with its error."""
        return {
            name: Estimate(value, error=self.errors[name]) for name, value in self.measures.items()
        }


@dataclass(frozen=True)
class SolutionInTime(Bin):
    """The measures of the whole horizon or period, with those of each bin.

    Attributes:
        bins: In order; none unless a width was given.
        periodic: Whether this is the periodic steady state. Otherwise the system starts empty.
        states: The most states that were held at one time.
        truncated_mass: The estimated probability that the truncations have misplaced.
        seconds: How long the solve took.
        left_out: The measures that were too much work, and that nobody had named.
        notes: What a reader should know.
    """

    bins: tuple[Bin, ...]
    periodic: bool
    states: int
    truncated_mass: float
    seconds: float
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    method: str = "uniformisation"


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
) -> SolutionInTime:
    """From an empty start to `horizon`; without one, a period of the periodic steady state.

    `bins` is a width. The named `measures` are given or refused, and with `only` no others are
    worked out. `threads` limits the cores, and `quick` the work to some seconds.

    `beyond` maps named percentiles to times. The share of customers beyond that time then takes
    the percentile's place: it tells as well whether a bound holds, for a twentieth of the work.
    """
    started = time.perf_counter()
    wanted = _wanted(scenario, measures, only)
    names = {measure.name.partition("[")[0] for measure in wanted}
    with _refusing(scenario), only_quick_work(quick), blas_threads(1):
        clock, edges, pieces = _timetable(scenario, horizon, bins)
        budget = Budget()
        proven = horizon is not None or require_stable(clock, edges[-1], budget)
        truncation = Truncation(clock, budget, aboard=bool(names & COUNTS_GROUPS))
        starts = np.searchsorted([(one.start + one.end) / 2 for one in pieces], edges).tolist()
        ranges = [range(*ends) for ends in pairwise(starts)] if bins else []
        while True:
            path = truncation.path(pieces, periodic=horizon is None)
            try:
                found, notes = _measured(path, ranges, wanted, measures, threads, beyond or {})
                break
            except TooNarrow as failure:
                truncation.widen(path.system, failure)
    spans = [(0.0, edges[-1]), *(pairwise(edges) if bins else ())]
    mass = float(path.errors[-1])
    whole, *each = (_bin(span, wanted, found, view, mass) for view, span in enumerate(spans))
    return SolutionInTime(
        **vars(whole),
        bins=tuple(each),
        periodic=horizon is None,
        states=path.system.motion.states,
        truncated_mass=mass,
        seconds=time.perf_counter() - started,
        left_out=tuple(one.name for one in wanted if one.name not in found),
        notes=(*notes, *(() if proven else (UNPROVEN,))),
    )


def size_in_time(
    scenario: Scenario, horizon: float | None = None, bins: float | None = None, quick: bool = False
) -> Size:
    """What `solve_in_time` would start with. It moves no vector, and so tests no stability."""
    found = Size(0, 0.0)
    try:
        with _refusing(scenario), only_quick_work(quick), only_counting():
            clock, _, pieces = _timetable(scenario, horizon, bins)
            system = Truncation(clock, Budget()).system()
            states = system.motion.states
            found = Size(states, float(states * (BYTES_PER_STATE + 16 * len(pieces))))
            require_work(system, pieces, SWEEPS if horizon is None else 1)
    except Unlisted as counted:
        return Size.at_least(counted.states, BYTES_PER_STATE)
    except TandemqError as refusal:
        return found._replace(refusal=str(refusal))
    return found


def _wanted(scenario: Scenario, names: Sequence[str], only: bool) -> list[Measure]:
    known = measures_of(scenario, names)
    for name in names:
        require_measure(name, (measure.name for measure in known))
    return [measure for measure in known if measure.name in names or not only]


def _timetable(
    scenario: Scenario, horizon: float | None, width: float | None
) -> tuple[Clock, list[float], list[Piece]]:
    """The clock, the edges of the bins, and the pieces, none of which lies in two bins."""
    for name, value in ("horizon", horizon), ("bins", width):
        is_time = isinstance(value, Real) and limits.SMALLEST <= float(value) <= limits.LARGEST
        if value is not None and not is_time:
            raise InputError(f"{option(name)} is {value!r}, and must be a time above 0.")
    if keys := obstacles_in_time(scenario):
        raise UnsupportedError(
            f"The exact solver cannot handle {', '.join(keys)}. It needs a finite Markov chain:"
            " Markovian arrivals or a profile, phase-type times of service, exponential patience"
            " and delays, and no timer, swing or sizes. Use `simulate` instead."
        )
    clock = Clock(scenario)
    end = float(horizon or _period(clock))
    count = max(1, math.ceil(end / width * (1 - 1e-12))) if width else 1
    if width and not horizon and not math.isclose(count * width, end):
        raise InputError(
            f"{option('bins')} is {width:g}, and must divide the period ({end:g}) to fold on it."
        )
    if count > (most := limits.BINS // len(scenario.kinds)):
        raise TooLargeError(
            f"bins of {width:g} cut the run into {count:,.7g}, above the limit of {most:,}."
            " Widen them, or shorten the horizon."
        )
    edges = [*(float(index * (width or 0)) for index in range(count)), end]
    cuts = list(edges)
    if limit := getattr(scenario.service_levels, "stage1_wait", None):
        # Those who arrive after these times may wait into the next piece.
        cuts += [piece.end - limit for piece in clock.pieces(0, end)]
    return clock, edges, clock.pieces(0, end, cuts)


def _period(clock: Clock) -> float:
    if period := clock.period:
        return period
    periods = " and ".join(f"{one.period:g}" for one in clock.scenario.timetables)
    if not periods:
        raise InputError(f"Nothing in the scenario follows the clock. Give {option('horizon')}.")
    raise UnsupportedError(
        f"The periods of the profiles and shifts ({periods}) hardly repeat together, so the solver"
        f" finds no periodic steady state. Give {option('horizon')}, or use `simulate`."
    )


def _measured(
    path: Path,
    bins: list[range],
    wanted: list[Measure],
    named: Sequence[str],
    threads: int | None,
    beyond: Mapping[str, float],
) -> tuple[dict[str, list[Floats]], list[str]]:
    """The measures by name, and a note on any that are left out."""
    names = [measure.name.partition("[")[0] for measure in wanted]
    insists = any(name.partition("[")[0] == "time_to_done" for name in named)
    threads = min(threads or cores(), 8)
    measures = Measures(path, bins, names, threads, insists, beyond)
    budget = path.system.motion.budget
    limit = budget.left
    found = {}
    missing: dict[str, str] = {}
    for measure in sorted(wanted, key=lambda one: one.name not in named):
        budget.left = limit if measure.name in named else min(limit, UNASKED)
        budget.spent = 0
        try:
            found[measure.name] = measures.of(measure)
        except (NoRoom, TooMuchWork) as failure:
            extent = f"{failure.states:,} states"
            if isinstance(failure, TooMuchWork):
                extent += f" for {failure.steps:.2g} steps"
            if measure.name in named:
                raise TooLargeError(
                    f"{measure.name}: following the customers through {extent} is too much for"
                    " the exact solver. Use `simulate` instead."
                ) from None
            missing.setdefault(measure.name.partition("[")[0], extent)
        finally:
            budget.left = limit
    note = (
        f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} left out: following the"
        f" customers through {next(iter(missing.values()), '')} is much work."
        " Name a measure to insist on it, or use `simulate`."
    )
    return found, [note] if missing else []


def _bin(
    span: tuple[float, float],
    wanted: list[Measure],
    found: dict[str, list[Floats]],
    view: int,
    mass: float,
) -> Bin:
    """What no state that is held ever counts may still happen in the `mass` that is left out."""
    values: dict[str, float | None] = {}
    errors = {}
    for measure in wanted:
        if measure.name in found:
            value, errors[measure.name] = found[measure.name][view].tolist()
            errors[measure.name] += mass * (measure.unit in ("probability", "customers"))
            least = -math.inf if measure.unit == "money" else 0.0
            most = 1.0 if measure.unit == "probability" else math.inf
            values[measure.name] = None if math.isnan(value) else min(max(value, least), most)
    return Bin(*span, values, errors)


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
