"""A solve from start to end: the refusals before it, the checks after it, and its result."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from analytic.control.accuracy import RELATIVE, UNITS, USUAL, Answer, with_floor
from analytic.control.strategy import Strategy
from analytic.measures.distributions import distributions_of
from analytic.measures.means import loss_gap
from analytic.measures.service_levels import UNRESOLVED, picked_within, served_within
from analytic.methods.capacity import Capacity, Stability
from analytic.methods.direct import matrix_geometric_solve
from analytic.methods.iterative import memory_of
from analytic.methods.truncation import truncate
from analytic.model.size import require_fit
from analytic.model.steady_state import SteadyState
from analytic.model.tandem import Model
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario, ServiceLevels
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import NoAnswerError, TandemqError, TooLargeError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

METHODS = ("auto", "iterative", "direct")
LARGEST_RESIDUAL = 1e-8
LARGEST_ERROR_RATIO = 1e4  # a nearly unstable model may keep fewer digits, but not fewer than four
QUICK_STAGE2 = 50_000  # states of stage 2 that are solved just to answer a question about the model


@dataclass(frozen=True)
class Solution:
    """The solver's report of one solve.

    Attributes:
        measures: Each measure's value, or None where a ratio has no denominator.
        errors: Each measure's estimated absolute error.
        method: "iterative", "direct" or "matrix-geometric": the one that gave the answer.
        states: How many states were held. A matrix-geometric tail counts as a few levels.
        residual: Σ|πQ| as a share of all flow between states. It is a check, and bounds no error.
        truncated_mass: The estimated probability of the levels of stage 1 that were left out.
        seconds: How long the solve took.
        notes: What a reader should know, such as a change of method or a loss of digits.
        distributions: If asked for, the probabilities of each count, indexed by its value.
    """

    measures: dict[str, float | None]
    errors: dict[str, float]
    method: str
    states: int
    residual: float
    truncated_mass: float
    seconds: float
    notes: tuple[str, ...] = ()
    distributions: dict[str, Floats] = field(default_factory=dict)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each measure with its error."""
        return {
            name: Estimate(value, error=self.errors[name]) for name, value in self.measures.items()
        }


class Size(NamedTuple):
    states: int
    levels: int  # with a matrix-geometric tail, those below it
    memory: float  # bytes
    refusal: str | None = None  # why `solve` would not start


def solve(
    scenario: Scenario,
    method: str = "auto",
    *,
    distributions: bool = False,
    threads: int | None = None,
) -> Solution:
    """The steady state. `threads` limits the cores of the dense methods."""
    started = time.perf_counter()
    with guarded():
        strategy = prepare(scenario, method, threads)
        model = strategy.model
        checked, residual = _checked(model, strategy.solve())
        answer = with_floor(model, checked, strategy.accuracy, strategy.method)
        error_ratio = USUAL.error_ratio(model, checked.values, checked.errors)
        notes = (*strategy.notes, *_lost_digits(model, answer, error_ratio))
        answer = _with_service_levels(scenario, answer, error_ratio)
        masses = distributions_of(model, answer.steady) if distributions else {}
    names = [one.name for one in measures_of(scenario) if one.name in answer.values]
    return Solution(
        measures={name: _reported(name, answer.values[name]) for name in names},
        errors={name: answer.errors[name] for name in names},
        method=strategy.method,
        states=answer.steady.pi.size,
        residual=residual,
        truncated_mass=answer.truncated_mass,
        seconds=time.perf_counter() - started,
        notes=notes,
        distributions=masses,
    )


def stability(scenario: Scenario) -> Stability | None:
    """The arrival rate, capacity and load of stage 1; None if any load is stable."""
    model = Model(scenario)
    with guarded():
        return Capacity(model).stability(QUICK_STAGE2) if model.stage1.level_independent else None


def require_stable(scenario: Scenario) -> None:
    """Refuse a scenario that has no steady state."""
    with guarded():
        Capacity(Model(scenario)).require_stable(QUICK_STAGE2)


def size(scenario: Scenario) -> Size:
    """What `solve` would start with. Only each stage by itself is looked at."""
    model = Model(scenario)
    with guarded():
        found = _least_size(model)
        try:
            require_fit(model, found.levels, found.memory)
            if model.stage2.size <= QUICK_STAGE2:
                found = _planned_size(prepare(scenario, "auto", None))
                require_fit(model, found.levels, found.memory)
        except TandemqError as refusal:
            return found._replace(refusal=str(refusal))
    return found


def prepare(scenario: Scenario, method: str, threads: int | None) -> Strategy:
    """A strategy for the scenario, unless it must be refused."""
    require_choice(option("method"), str(method), METHODS)
    model = Model(scenario)
    least = _least_size(model)
    require_fit(model, least.levels, least.memory)
    strategy = Strategy(model, method, threads)
    strategy.capacity.require_stable()
    model.require_one_steady_state()
    return strategy


def _least_size(model: Model) -> Size:
    """Without a look at stage 2, whose returns can only lengthen queue 1."""
    first = model.stage1
    levels = 2
    unstable = first.level_independent and model.arrival_rate >= first.servers * first.service_rate
    if model.stage2.size > QUICK_STAGE2 and not unstable:
        levels = len(truncate(model, first, departing_share=1, negligible=1).levels)
    return Size(model.level_size * levels, levels, memory_of(model, levels))


def _planned_size(strategy: Strategy) -> Size:
    model = strategy.model
    boundary = strategy.boundary()
    levels = len((boundary or strategy.truncation).levels)
    memory = (
        matrix_geometric_solve(model, boundary, USUAL.negligible).memory
        if boundary
        else memory_of(model, levels)
    )
    return Size(model.level_size * levels, levels, memory)


def _checked(model: Model, answer: Answer) -> tuple[Answer, float]:
    """The answer and its residual, if it passes the checks that are independent of its method."""
    residual = checked_residual(answer.steady)
    error_ratio = USUAL.error_ratio(model, answer.values, answer.errors)
    if not error_ratio < LARGEST_ERROR_RATIO:
        raise _failed("stage 1 is too near to unstable for the digits of a float")
    gap = loss_gap(model, answer.values)
    if not gap < RELATIVE * max(1, error_ratio):
        raise _failed(f"the two ways to p_loss differ by {gap:.1e}")
    return answer.with_rounding(1e-14), residual


def checked_residual(steady: SteadyState) -> float:
    residual = steady.residual()
    if not residual < LARGEST_RESIDUAL:
        raise _failed(f"its residual is {residual:.1e}")
    return residual


def _failed(fault: str) -> NoAnswerError:
    return NoAnswerError(f"The solution failed its checks: {fault}. Use `simulate` instead.")


@contextmanager
def guarded() -> Iterator[None]:
    """Overflow is left to the checks, and a misjudged need for memory becomes a refusal."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise TooLargeError(
            "The solver ran out of memory. Lower stage2.servers or stage2.buffer, or simulate."
        ) from None


def _lost_digits(model: Model, answer: Answer, error_ratio: float) -> Iterator[str]:
    """A note, if measures miss the usual accuracy. `error_ratio` is that before `with_floor`."""
    if error_ratio > 1:
        digits = int(-math.log10(RELATIVE * error_ratio))
        yield f"The load is so near to 1 that rounding leaves only {digits} digits."
        return
    tolerances = USUAL.tolerances(model, answer.values)
    unresolved = [name for name, error in answer.errors.items() if error > tolerances[name]]
    if math.isnan(answer.values["group_size"]) and answer.values["stage2_accepted_rate"] > 0:
        unresolved.append("group_size")
    if unresolved:
        yield f"Few or no digits are known of {', '.join(unresolved)}: the events are too rare."


def _with_service_levels(scenario: Scenario, answer: Answer, error_ratio: float) -> Answer:
    asked = scenario.service_levels or ServiceLevels()
    shares = {}
    if asked.stage1_wait is not None:
        shares["p_served_1_within"] = served_within(answer.steady, asked.stage1_wait)
    if asked.stage2_wait is not None:
        shares["p_picked_within"] = picked_within(answer.steady, asked.stage2_wait)
    # They are means over the same distribution, so they are taken to be as good as the worst.
    relative = RELATIVE * error_ratio + 1e-12
    absolute = answer.truncated_mass + UNRESOLVED
    errors = {
        name: float(np.nan_to_num(share)) * relative + absolute for name, share in shares.items()
    }
    return replace(answer, values=answer.values | shares, errors=answer.errors | errors)


def _reported(name: str, value: float) -> float | None:
    if math.isnan(value):
        return None
    return min(value, 1.0) if UNITS[name] == "probability" else value
