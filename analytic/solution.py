"""A solve from start to end: the refusals before it, the checks after it, and its result."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from analytic.accuracy import RELATIVE, UNITS, USUAL, Answer, with_floor
from analytic.capacity import Stability, require_capacity, stability_of
from analytic.cut import window
from analytic.direct import repeating_route
from analytic.iterative import memory_of
from analytic.measures import distributions_of, loss_gap
from analytic.methods import Solver
from analytic.model import Model
from analytic.moves import Floats
from analytic.resources import require_room
from analytic.waits import picked_within, served_within
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario, ServiceLevels
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import NoAnswerError, TandemqError, TooLargeError

METHODS = ("auto", "iterative", "direct")
LARGEST_RESIDUAL = 1e-8
LARGEST_EXCESS = 1e4  # a nearly unstable model may keep fewer digits, but not fewer than four
QUICK_STAGE2 = 50_000  # states of stage 2 that are solved just to answer a question about the model


@dataclass(frozen=True)
class Solution:
    measures: dict[str, float | None]  # None where a ratio has no denominator
    errors: dict[str, float]  # estimated, and absolute
    method: str  # iterative, direct or matrix-geometric
    states: int
    residual: float  # Σ|πQ| as a share of all flow
    truncated_mass: float
    seconds: float
    notes: tuple[str, ...] = ()
    distributions: dict[str, Floats] = field(default_factory=dict)  # indexed by value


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
        solver = prepare(scenario, method, threads)
        answer, residual = checked(solver.model, solver.solve())
        answer = with_floor(solver.model, answer, solver.accuracy)
        excess = USUAL.excess(solver.model, answer.values, answer.errors)
        answer = _with_service_levels(scenario, answer, excess)
        tallies = distributions_of(solver.model, answer.steady) if distributions else {}
    if excess > 1:
        digits = int(-math.log10(RELATIVE * excess))
        solver.notes.append(f"The load is so near to 1 that rounding leaves only {digits} digits.")
    names = [one.name for one in measures_of(scenario) if one.name in answer.values]
    return Solution(
        measures={name: _reported(name, answer.values[name]) for name in names},
        errors={name: answer.errors[name] for name in names},
        method=solver.method,
        states=answer.steady.x.size,
        residual=residual,
        truncated_mass=answer.truncated_mass,
        seconds=time.perf_counter() - started,
        notes=tuple(solver.notes),
        distributions=tallies,
    )


def stability(scenario: Scenario) -> Stability | None:
    """The arrival rate, capacity and load of stage 1; None if any load is stable."""
    model = Model(scenario)
    with guarded():
        return stability_of(model, QUICK_STAGE2) if model.stage1.repeats else None


def require_stable(scenario: Scenario) -> None:
    """Refuse a scenario that has no steady state."""
    with guarded():
        require_capacity(Model(scenario), QUICK_STAGE2)


def size(scenario: Scenario) -> Size:
    """What `solve` would start with. Only each stage by itself is looked at."""
    model = Model(scenario)
    with guarded():
        found = _least_size(model)
        try:
            require_room(model, found.levels, found.memory)
            if model.stage2.size <= QUICK_STAGE2:
                found = _planned_size(prepare(scenario, "auto", None))
                require_room(model, found.levels, found.memory)
        except TandemqError as refusal:
            return found._replace(refusal=str(refusal))
    return found


def prepare(scenario: Scenario, method: str, threads: int | None) -> Solver:
    """A solver for the scenario, unless it must be refused."""
    require_choice("The method", str(method), METHODS)
    model = Model(scenario)
    least = _least_size(model)
    require_room(model, least.levels, least.memory)
    require_capacity(model)
    model.require_one_steady_state()
    return Solver(model, method, threads)


def _least_size(model: Model) -> Size:
    """Without a look at stage 2, whose returns can only lengthen queue 1."""
    first, levels = model.stage1, 2
    unstable = first.repeats and model.arrival_rate >= first.servers * first.service
    if model.stage2.size > QUICK_STAGE2 and not unstable:
        levels = len(window(model, first, passing=1, negligible=1).levels)
    return Size(model.block * levels, levels, memory_of(model, levels))


def _planned_size(solver: Solver) -> Size:
    model, boundary = solver.model, solver.boundary()
    levels = len((boundary or solver.cut).levels)
    memory = (
        repeating_route(model, boundary, USUAL).memory if boundary else memory_of(model, levels)
    )
    return Size(model.block * levels, levels, memory)


def checked(model: Model, answer: Answer) -> tuple[Answer, float]:
    """The answer and its residual, if it passes the checks that are independent of its method."""
    residual, gap = answer.steady.residual(), loss_gap(model, answer.values)
    excess = USUAL.excess(model, answer.values, answer.errors)
    if not residual < LARGEST_RESIDUAL:
        fault = f"its residual is {residual:.1e}"
    elif not excess < LARGEST_EXCESS:
        fault = "stage 1 is too near to unstable for the digits of a float"
    elif not gap < RELATIVE * max(1, excess):
        fault = f"the two ways to p_loss differ by {gap:.1e}"
    else:
        return answer.rounded(1e-14), residual
    raise NoAnswerError(f"The solution failed its checks: {fault}. Use `simulate` instead.")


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


def _with_service_levels(scenario: Scenario, answer: Answer, excess: float) -> Answer:
    asked, shares = scenario.service_levels or ServiceLevels(), {}
    if asked.stage1_wait is not None:
        shares["p_served_1_within"] = served_within(answer.steady, asked.stage1_wait)
    if asked.stage2_wait is not None:
        shares["p_picked_within"] = picked_within(answer.steady, asked.stage2_wait)
    # They are means over the same distribution, so they are taken to be as good as the worst.
    errors = {
        name: float(np.nan_to_num(share)) * (RELATIVE * excess + 1e-12) + answer.truncated_mass
        for name, share in shares.items()
    }
    return replace(answer, values=answer.values | shares, errors=answer.errors | errors)


def _reported(name: str, value: float) -> float | None:
    if math.isnan(value):
        return None
    return min(value, 1.0) if UNITS[name] == "probability" else value
