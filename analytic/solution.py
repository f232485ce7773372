"""A solve from start to end: the refusals before it, the checks after it, and its result."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analytic.control import stability as drift
from analytic.control.accuracy import RELATIVE, USUAL, Answer, with_floor
from analytic.control.refusals import guarded, too_large
from analytic.control.stability import CannotTell, Stability
from analytic.control.strategy import Strategy
from analytic.control.truncation import first_windows, plan
from analytic.linalg.kronecker import BACK, FRONT
from analytic.linalg.room import NoRoom, only_quick_work, require_fit
from analytic.linalg.steady_state import SteadyState
from analytic.measures.distributions import distributions_of
from analytic.measures.service_levels import UNRESOLVED, TooLong, in_time, poisson_bound
from analytic.methods.iterative import BYTES_PER_STATE, memory_of
from analytic.model.tandem import Tandem
from analytic.network.states import Windows
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import NoAnswerError, TandemqError, TooLargeError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

METHODS = ("auto", "iterative", "direct")
LARGEST_RESIDUAL = 1e-8
LARGEST_ERROR_RATIO = 1e4  # a nearly unstable model may keep fewer digits, but not fewer than four
QUICK_STAGE2 = 50_000  # states of stage 2 that are listed just to answer a question about the model
SERVICE_LEVELS = ("stage1_wait", "p_served_1_within"), ("stage2_wait", "p_picked_within")
UNPROVEN = (
    "No test of stability applies to classes that share an endless line. The probabilities fall"
    " away along every queue, as they do in a stable system."
)


@dataclass(frozen=True)
class Solution:
    """The solver's report of one solve.

    Attributes:
        measures: Each measure's value, or None where a ratio has no denominator.
        errors: Each measure's estimated absolute error.
        method: "iterative", "direct" or "matrix-geometric": the one that gave the answer.
        states: How many states were held. A matrix-geometric tail counts as a few levels.
        residual: Σ|πQ| as a share of all flow between states. It is a check, and bounds no error.
        truncated_mass: The estimated probability of the lengths of the queues that were left out.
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
    memory: float  # bytes
    refusal: str | None = None  # why `solve` would not start


def solve(
    scenario: Scenario,
    method: str = "auto",
    *,
    distributions: bool = False,
    threads: int | None = None,
    quick: bool = False,
) -> Solution:
    """The steady state. `threads` limits the cores, and `quick` the work to some seconds."""
    started = time.perf_counter()
    with guarded(scenario), only_quick_work(quick), closing(Tandem(scenario)) as tandem:
        strategy = prepare(tandem, method, threads)
        checked, residual = _checked(strategy.solve())
        answer = with_floor(checked, strategy.accuracy, strategy.method)
        error_ratio = USUAL.error_ratio(checked)
        notes = [*strategy.notes, *_lost_digits(answer, error_ratio)]
        if len(dict(answer.truncated)) > 1:
            parts = [f"{mass:.1g} of {name}" for name, mass in answer.truncated]
            notes.append(f"The truncated mass is {' and '.join(parts)}.")
        if strategy.unproven:
            notes.append(UNPROVEN)
        found = {
            name: (value, error)
            for name, value, error in zip(
                answer.means.names, answer.values.tolist(), answer.errors.tolist(), strict=True
            )
        }
        found.update(_service_levels(strategy, answer, error_ratio))
        masses = _distributions(strategy, answer.steady) if distributions else {}
    measures = [measure for measure in measures_of(scenario) if measure.name in found]
    return Solution(
        measures={one.name: _reported(found[one.name][0], one.unit) for one in measures},
        errors={one.name: found[one.name][1] for one in measures},
        method=strategy.method,
        states=answer.steady.pi.size,
        residual=residual,
        truncated_mass=answer.truncated_mass,
        seconds=time.perf_counter() - started,
        notes=tuple(notes),
        distributions=masses,
    )


def stability(scenario: Scenario) -> Stability | None:
    """The most loaded line that nothing bounds; None if there is none, or no test can tell."""
    with guarded(scenario), only_quick_work(True):
        try:
            found = list(drift.drifts(Tandem(scenario), QUICK_STAGE2))
        except CannotTell:
            return None
        except NoRoom:
            found = list(drift.drifts(Tandem(scenario, alone=True)))
            if all(one.stable for one in found):  # else stage 2 could only make it worse
                raise
    return max(found, key=lambda one: one.load, default=None)


def require_stable(scenario: Scenario) -> None:
    """Refuse a scenario that is shown to have no steady state."""
    with guarded(scenario), only_quick_work(True):
        drift.require_stable(Tandem(scenario), QUICK_STAGE2)


def size(scenario: Scenario) -> Size:
    """What `solve` would start with. Only each stage by itself is looked at."""
    tandem = Tandem(scenario)
    found = Size(0, 0.0)
    try:
        with guarded(scenario):
            try:
                states = _least_states(tandem)
                found = Size(states, BYTES_PER_STATE * float(min(states, 10**100)))
                require_fit(states, BYTES_PER_STATE)
                if _back_states(tandem) <= QUICK_STAGE2:
                    found = _planned_size(prepare(tandem, "auto", None))
                    require_fit(found.states, found.memory / found.states)
            except NoRoom as failure:
                found = found._replace(states=max(found.states, failure.states))
                raise too_large(scenario, failure) from None
    except TandemqError as refusal:
        return found._replace(refusal=str(refusal))
    return found


def prepare(tandem: Tandem, method: str, threads: int | None) -> Strategy:
    """A strategy for the scenario, unless it must be refused."""
    require_choice(option("method"), str(method), METHODS)
    require_fit(_least_states(tandem), BYTES_PER_STATE)
    strategy = Strategy(tandem, method, threads)
    strategy.unproven = not drift.require_stable(tandem)
    return strategy


def _back_states(tandem: Tandem) -> int:
    return tandem.network.sides[BACK].size(first_windows(tandem))


def _least_states(tandem: Tandem) -> int:
    """Without listing stage 2, which can only lengthen queue 1."""
    back = _back_states(tandem)
    if back <= QUICK_STAGE2 or not tandem.first.lines:
        return back
    alone = Tandem(tandem.scenario, alone=True)
    drift.require_stable(alone)
    front = alone.chain(plan(alone, USUAL.negligible, {})).sides[FRONT].size
    contexts = math.prod(shared.values for shared in tandem.network.shared)
    return back * front // contexts


def _planned_size(strategy: Strategy) -> Size:
    if strategy.repeating and (windows := strategy.boundary()):
        direct = strategy.repeating.solve(windows, USUAL.negligible)
        return Size(direct.states, direct.memory)
    chain = strategy.tandem.chain(strategy.truncation)
    return Size(chain.size, memory_of(chain))


def _checked(answer: Answer) -> tuple[Answer, float]:
    """The answer and its residual, if it passes the checks that are independent of its method."""
    residual = checked_residual(answer.steady)
    error_ratio = USUAL.error_ratio(answer)
    if not error_ratio < LARGEST_ERROR_RATIO:
        raise _failed("a queue is too near to unstable for the digits of a float")
    gap = answer.means.loss_gap(answer.totals)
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


def _lost_digits(answer: Answer, error_ratio: float) -> Iterator[str]:
    """A note, if measures miss the usual accuracy. `error_ratio` is that before `with_floor`."""
    if error_ratio > 1:
        digits = int(-math.log10(RELATIVE * error_ratio))
        yield f"The load is so near to 1 that rounding leaves only {digits} digits."
        return
    values = dict(zip(answer.means.names, answer.values, strict=True))
    unresolved = np.array(answer.means.names)[answer.errors > USUAL.tolerances(answer)].tolist()
    if math.isnan(values.get("group_size", 0)) and values["stage2_accepted_rate"] > 0:
        unresolved.append("group_size")
    if unresolved:
        yield f"Few or no digits are known of {', '.join(unresolved)}: the events are too rare."


def _service_levels(
    strategy: Strategy, answer: Answer, error_ratio: float
) -> Iterator[tuple[str, tuple[float, float]]]:
    scenario, totals = strategy.tandem.scenario, answer.means.totals
    for side, (key, name) in enumerate(SERVICE_LEVELS):
        if (limit := getattr(scenario.service_levels, key, None)) is None:
            continue
        try:
            steady, windows = _without_tail(strategy, answer, limit)
            rates = in_time(strategy.tandem, steady, windows, side, limit)
        except (NoRoom, TooLong) as failure:
            extent = f" through {failure.states:,} states" if isinstance(failure, NoRoom) else ""
            raise TooLargeError(
                f"service_levels.{key}: following a waiting customer{extent} for that long is too"
                " much for the exact solver. Remove the key, or use `simulate`."
            ) from None
        classes = {f"{name}[{one.name}]": kind for kind, one in enumerate(scenario.classes)}
        for measure, kind in {name: None, **classes}.items():
            timely = sum(
                rate * (1 if kind is None else mix.chances[kind]) for mix, rate in rates.items()
            )
            entries = totals.selecting((f"entered {side + 1}",), kind) @ answer.totals
            share = float(timely / entries) if entries else math.nan
            # It is a mean over the same distribution, so it is taken to be as good as the worst.
            error = float(np.nan_to_num(share)) * (RELATIVE * error_ratio + 1e-12)
            yield measure, (share, error + answer.truncated_mass + UNRESOLVED)


def _without_tail(strategy: Strategy, answer: Answer, limit: float) -> tuple[SteadyState, Windows]:
    """Levels that cannot empty within the limit are all alike, so only the others are listed."""
    steady, repeating = answer.steady, strategy.repeating
    if not (steady.tail and repeating):
        return steady, answer.windows
    station = strategy.tandem.stations[repeating.side]
    speed = station.speed.max() * station.pool.conditions[1].max()
    fastest = station.pool.servers * speed * station.work.exits.max()
    more = min(steady.tail.reach, poisson_bound(fastest * limit) + station.pool.servers)
    return repeating.unfolded(steady, answer.windows, more)


def _distributions(strategy: Strategy, steady: SteadyState) -> dict[str, Floats]:
    scenario, repeating = strategy.tandem.scenario, strategy.repeating
    if steady.tail and repeating:
        return distributions_of(
            scenario, steady, f"stage{repeating.side + 1}_waiting", repeating.jump
        )
    return distributions_of(scenario, steady, None, 0)


def _reported(value: float, unit: str) -> float | None:
    if math.isnan(value):
        return None
    return min(value, 1.0) if unit == "probability" else value
