"""A solve of the steady state from start to end: its refusals, its checks and its result."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial

import numpy as np

from analytic.control import forgetting, group_members
from analytic.control import stability as drift
from analytic.control.accuracy import RELATIVE, USUAL, Approximation, with_floor
from analytic.control.counting import is_quick_to_list, require_listable
from analytic.control.questions import USUAL_PERCENTS, for_distributions, questions
from analytic.control.refusals import failed_checks, guarded, too_large
from analytic.control.stability import CannotTell, Stability
from analytic.control.strategy import Strategy
from analytic.control.tagged_customer import (
    TaggedChainTooLarge,
    TooLong,
    extent_of,
    follow,
    forecast,
    require_room,
)
from analytic.control.truncation import fewest_states, first_windows, plan, quick_windows
from analytic.linalg.kronecker import BACK, FRONT
from analytic.linalg.room import NoRoom, Unlisted, only_counting, only_quick_work, require_fit
from analytic.linalg.steady_state import SteadyState
from analytic.measures.distributions import distributions_of
from analytic.measures.means import OF_ALL
from analytic.methods.iterative import BYTES_PER_STATE, WORK_PER_STATE, memory_of
from analytic.model.tandem import Tandem
from analytic.results import UNPROVEN, Effort, Size, Solution
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import TandemqError, TooLargeError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

METHODS = ("auto", "iterative", "direct")
LARGEST_RESIDUAL = 1e-8
LARGEST_ERROR_RATIO = 1e4  # a nearly unstable model may keep fewer digits, but not fewer than four
QUICK_STAGE2 = 50_000  # states of stage 2 that are listed just to answer a question about the model


def solve(
    scenario: Scenario,
    method: str = "auto",
    *,
    measures: Iterable[str] = (),
    distributions: bool = False,
    extras: bool = True,
    threads: int | None = None,
    quick: bool = False,
) -> Solution:
    """The steady state. `threads` limits the cores, and `quick` the work to some seconds.

    Percentiles and the mean `time_to_done` follow a tagged customer, so `measures` must name them.
    With `extras`, `p_done_within` and the `distributions` of the times come unnamed, if they fit.
    """
    named = list(measures)
    solved = partial(_solve, scenario, method, named, distributions, extras, threads)
    with only_quick_work(quick):
        try:
            return solved(forgets=False)
        except TaggedChainTooLarge:
            raise
        except TooLargeError:
            if not forgetting.may_help(scenario, named):
                raise
        return solved(forgets=True)


def _solve(
    scenario: Scenario,
    method: str,
    named: list[str],
    distributions: bool,
    extras: bool,
    threads: int | None,
    forgets: bool,
) -> Solution:
    started = time.perf_counter()
    asked = [
        *questions(scenario, named, extras),
        *(for_distributions(scenario) if distributions and extras else ()),
    ]
    unknown = forgetting.unknown_measures(scenario, named) if forgets else []
    asked = [question for question in asked if question.name not in unknown]
    with guarded(scenario), closing(Tandem(scenario, forgets=forgets)) as tandem:
        strategy = prepare(tandem, method, threads)
        if all_done := _nobody_is_lost(tandem):
            asked = [question for question in asked if not question.is_mean]
        require_room(strategy, [question for question in asked if question.name in named])
        checked, residual = _checked(strategy.solve())
        answer = with_floor(checked, strategy.accuracy, strategy.method)
        error_ratio = USUAL.error_ratio(checked)
        notes = [*strategy.notes, *_lost_digits(answer, error_ratio)]
        if len(dict(answer.truncated)) > 1:
            parts = [f"{mass:.1g} of {name}" for name, mass in answer.truncated]
            notes.append(f"The truncated mass is {' and '.join(parts)}.")
        if unknown:
            notes.append(forgetting.note(unknown))
        if strategy.unproven:
            notes.append(UNPROVEN)
        # A tagged customer starts from π, so it is taken to be as good as the worst measure.
        relative = RELATIVE * error_ratio + 1e-12
        missing: tuple[str, ...] = ()
        if tandem.second.is_paced_by_modes:
            try:
                answer = group_members.with_group_members(strategy, answer, relative)
            except (NoRoom, TooLong) as failure:
                missing = (*group_members.MEASURES, "time_to_done", "p_done_within")
                notes.append(_without_members(missing, named, extent_of(failure)))
                asked = [question for question in asked if question.chain != "time_in_system"]
        found = {
            name: (value, error)
            for name, value, error in zip(
                answer.means.names, answer.values.tolist(), answer.errors.tolist(), strict=True
            )
            if not name.startswith(missing)
        }
        masses = _distributions(strategy, answer.steady) if distributions else {}
        findings = follow(strategy, answer, relative, asked)
    if all_done:
        found |= {
            name.replace("time_in_system", "time_to_done", 1): one
            for name, one in found.items()
            if name.startswith("time_in_system")
        }
    percentiles: dict[str, dict[int, Estimate]] = {}
    for question, (value, error, _) in findings.readings.items():
        if question.needed or question.percent is None:
            found[question.name] = value, error
        elif question.percent in USUAL_PERCENTS:
            estimate = _reported(value, error)
            percentiles.setdefault(question.time, {})[int(question.percent)] = estimate
    found |= _levels_of_all(scenario, answer, found)
    given = [measure for measure in measures_of(scenario, named) if measure.name in found]
    return Solution(
        estimates={
            measure.name: _reported(*found[measure.name], measure.range[1]) for measure in given
        },
        method=strategy.method,
        states=answer.steady.pi.size,
        residual=residual,
        truncated_mass=answer.truncated_mass,
        seconds=time.perf_counter() - started,
        notes=(*notes, *findings.notes),
        distributions=masses,
        percentiles={time: percentiles[time] for time in TIMES if time in percentiles},
        tails=findings.curves,
    )


def _levels_of_all(
    scenario: Scenario, answer: Approximation, found: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """The service levels that count the lost too, from those of the entries."""
    errors = dict(zip(answer.means.names, answer.errors.tolist(), strict=True))
    levels = {}
    for name, (of_entries, stage) in OF_ALL.items():
        for kind, suffix in [(None, ""), *enumerate(scenario.class_suffixes)]:
            if of_entries + suffix in found:
                value, error = found[of_entries + suffix]
                with np.errstate(invalid="ignore"):
                    share = answer.means.entering_share(answer.totals, stage, kind)
                levels[name + suffix] = (
                    value * share if share else 0.0,
                    error + errors[("p_loss_1" if stage == 1 else "p_loss") + suffix],
                )
    return levels


def _without_members(missing: tuple[str, ...], named: list[str], extent: str) -> str:
    """The note on the measures that count the members of groups, unless one was named."""
    why = f"The modes change stage2_speed, so the members of a group must be followed. {extent}"
    if refused := [name for name in named if name.startswith(missing)]:
        raise TooLargeError(f"{', '.join(refused)}: too much for the exact solver. {why}")
    return f"Left out: stage2_customers and the times of a whole stay. {why}"


def effort(scenario: Scenario, measures: Iterable[str] = ()) -> Effort:
    """What `solve` would need for these measures, without extras. No chain is solved for it."""
    asked = list(questions(scenario, measures, extras=False))
    states = 0
    try:
        states, _, refusal, _ = size(scenario)
        if refusal:
            return Effort(states, math.inf, refusal)
        with guarded(scenario), closing(Tandem(scenario)) as tandem:
            if _nobody_is_lost(tandem):
                asked = [question for question in asked if not question.is_mean]
            chains = list(forecast(prepare(tandem, "auto", None), asked)) if asked else []
    except TandemqError as refusal:
        return Effort(states, math.inf, str(refusal))
    chains.append((states, WORK_PER_STATE * states))
    return Effort(max(one for one, _ in chains), sum(work for _, work in chains))


def stability(scenario: Scenario) -> Stability | None:
    """The most loaded line that nothing bounds; None if there is none, or no test can tell."""
    with guarded(scenario), only_quick_work(True):
        try:
            found = _quick_drifts(scenario)
        except CannotTell:
            return None
    return max(found, key=lambda one: one.load, default=None)


def _quick_drifts(scenario: Scenario) -> list[Stability]:
    try:
        return list(drift.drifts(Tandem(scenario), QUICK_STAGE2))
    except NoRoom:
        if Tandem(scenario).modes_watch_stage2:
            raise
        found = list(drift.drifts(Tandem(scenario, alone=True)))
        if all(one.stable for one in found):  # else stage 2 could only make it worse
            raise
        return found


def require_stable(scenario: Scenario) -> None:
    """Refuse a scenario that is shown to have no steady state."""
    with guarded(scenario), only_quick_work(True):
        try:
            drift.require_stable(Tandem(scenario), QUICK_STAGE2)
        except NoRoom:
            if not Tandem(scenario).modes_watch_stage2:  # so stage 2 could only make it worse
                drift.require_stable(Tandem(scenario, alone=True))
            raise


def size(scenario: Scenario) -> Size:
    """What `solve` would start with. Only each stage by itself is looked at."""
    found = _size(Tandem(scenario))
    if found.refusal and forgetting.may_help(scenario):
        return _size(Tandem(scenario, forgets=True))
    return found


def _size(tandem: Tandem) -> Size:
    scenario, found = tandem.scenario, Size(0, 0.0)
    try:
        with guarded(scenario), only_counting():
            try:
                states = _least_states(tandem)
                found = Size(states, BYTES_PER_STATE * float(min(states, 10**100)))
                require_fit(states, BYTES_PER_STATE)
                if _back_states(tandem) <= QUICK_STAGE2:
                    found = _planned_size(prepare(tandem, "auto", None))
                    require_fit(found.states, found.memory / found.states)
            except Unlisted as counted:
                found = Size.at_least(counted.states, BYTES_PER_STATE)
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
    windows = quick_windows(tandem, {})
    if not is_quick_to_list(tandem, FRONT, windows):
        require_listable(tandem, windows, fewest_states(tandem, {}))
    back = _back_states(tandem)
    if back <= QUICK_STAGE2 or not tandem.first.lines or tandem.modes_watch_stage2:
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


def _checked(answer: Approximation) -> tuple[Approximation, float]:
    """The answer and its residual, if it passes the checks that are independent of its method."""
    residual = checked_residual(answer.steady)
    error_ratio = USUAL.error_ratio(answer)
    if not error_ratio < LARGEST_ERROR_RATIO:
        raise failed_checks("a queue is too near to unstable for the digits of a float")
    gap = answer.means.loss_gap(answer.totals)
    if not gap < RELATIVE * max(1, error_ratio):
        raise failed_checks(f"the two ways to p_loss differ by {gap:.1e}")
    return answer.with_rounding(1e-14), residual


def checked_residual(steady: SteadyState) -> float:
    residual = steady.residual()
    if not residual < LARGEST_RESIDUAL:
        raise failed_checks(f"its residual is {residual:.1e}")
    return residual


def _lost_digits(answer: Approximation, error_ratio: float) -> Iterator[str]:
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


def _nobody_is_lost(tandem: Tandem) -> bool:
    """Then the mean `time_to_done` is that of `time_in_system`."""
    scenario, (first, second) = tandem.scenario, tandem.stations
    retrial = scenario.stage(1).retrial
    gives_up = any(rate for line in first.lines + second.lines for rate in line.rates.values())
    at_stage1 = tandem.deterrents or (
        first.places < math.inf and not (retrial and retrial.persistence == 1)
    )
    comes_straight = scenario.stage(2).arrivals or not scenario.stage1
    at_stage2 = comes_straight or (tandem.loss.any() and not first.keeps)
    overflows = second.lines and second.places < math.inf and at_stage2
    return not (gives_up or tandem.admit or at_stage1 or overflows)


def _distributions(strategy: Strategy, steady: SteadyState) -> dict[str, Floats]:
    scenario, repeating = strategy.tandem.scenario, strategy.repeating
    if steady.tail and repeating:
        return distributions_of(
            scenario, steady, f"stage{repeating.side + 1}_waiting", repeating.jump
        )
    return distributions_of(scenario, steady, None, 0)


def _reported(value: float, error: float, most: float = math.inf) -> Estimate:
    return Estimate(None if math.isnan(value) else min(float(value), most), error=float(error))
