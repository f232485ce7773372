"""Following a tagged customer until its questions are answered, or until that is too much work."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from analytic.control.accuracy import Approximation
from analytic.control.questions import END_OF_A_CURVE, FLOWS, STARTS, Question
from analytic.control.refusals import failed_checks
from analytic.control.strategy import Strategy
from analytic.control.truncation import shortened
from analytic.linalg.absorption import Absorption
from analytic.linalg.halves import halves_for
from analytic.linalg.kronecker import BACK, FRONT
from analytic.linalg.room import NoRoom, most_work
from analytic.linalg.steady_state import SteadyState
from analytic.measures.means import Means
from analytic.measures.service_levels import has_closed_form, in_time
from analytic.measures.times import Distribution, Reading, TailCurve
from analytic.methods.marginals import product_form
from analytic.methods.uniformisation import (
    Series,
    Squares,
    poisson_bound,
    work_of_a_step,
    work_of_squaring,
)
from analytic.model.journey import STARTED, Journey
from analytic.model.legs import IN_A_GROUP, WAITS
from analytic.network.states import Windows
from tandemq_core.scenario.measures import split_class
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError, TooLargeError
from tandemq_core.support.progress import report
from tandemq_core.support.threads import blas_threads

FINE, USUAL = 1e-11, 1e-7  # what the series may leave open: while the work is cheap, and after
CHEAP_WORK = 5e10
NEGLIGIBLE, NEGLIGIBLE_IF_DEAR = 1e-14, 1e-10  # of the mass that a question is about
LARGE_CHAIN = 400_000  # states, above which a stay's lines are truncated sooner
ADDED_TRUNCATION_ERROR = 5e-10  # at most, of the mass that a question is about
SHARE_FOR_EXTRAS = 0.15  # of the limit on work, for what nobody has named
SHARE_FOR_A_TRIAL = 1 / 300  # the mean may rest on long stays that no question reaches
MEANS_TO_THE_END = 12  # about how many mean times pass until a place is empty
MOST_RECORDED = 2e7  # steps times fates
MOST_SQUARED = 1500  # states
UNLISTED = 1e-17  # the mass of a matrix-geometric tail beyond its reach
CURVE_POINTS = 121
# By time, the measure whose error shows how well π resolves its customers if they are rare.
RARE_FLOWS = {"stage2_wait": "stage2_accepted_rate", "time_to_done": "pickup_rate"}


class TooLong(Exception):
    def __init__(self, states: int, steps: float) -> None:
        self.states = states
        self.steps = steps


class TaggedChainTooLarge(TooLargeError):
    """A tagged customer's chain is too large, though the system's own may fit."""


@dataclass
class Findings:
    readings: dict[Question, Reading] = field(default_factory=dict)
    curves: dict[str, TailCurve] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def follow(
    strategy: Strategy, answer: Approximation, relative: float, questions: Sequence[Question]
) -> Findings:
    """Answer them all, with one tagged chain for each time. `relative` is the error of π."""
    findings = Findings()
    for asked in _by_chain(questions):
        needed = [question for question in asked if question.needed]
        if len(needed) < len(asked):
            try:
                Follower(strategy, answer, relative, asked, findings).run()
                continue
            except (NoRoom, TooLong) as failure:
                advice = "A measure that is named may take more work; or use `simulate`."
                findings.notes.append(_left_out(asked, f"{extent_of(failure)} {advice}"))
            except NoAnswerError as failure:
                findings.notes.append(_left_out(asked, str(failure)))
        if needed:
            with _refusing(needed):
                Follower(strategy, answer, relative, needed, findings).run()
    return findings


def require_room(strategy: Strategy, questions: Sequence[Question]) -> None:
    """Refuse a tagged chain that is too large, before the system's own is solved."""
    tandem = strategy.tandem
    for asked in _by_chain([question for question in questions if question.needed]):
        if not (strategy.repeating or _has_formula(strategy, asked)):
            chain = tandem.chain(strategy.truncation)
            with _refusing(asked):
                Journey(tandem, chain, strategy.truncation, asked[0].chain)


def forecast(strategy: Strategy, questions: Sequence[Question]) -> Iterator[tuple[int, float]]:
    """The states and about the work of each tagged chain, with the two sides taken apart."""
    tandem = strategy.tandem
    for asked in _by_chain(questions):
        if _has_formula(strategy, asked):
            continue
        chain = tandem.chain(strategy.truncation)
        front, back = product_form(chain, (FRONT, BACK))
        contexts = chain.sides[BACK].context
        pi = chain.product(front, back / (np.bincount(contexts, back)[contexts] + 1e-300))
        means = Means(tandem, chain)
        with _refusing(asked):
            journey = Journey(tandem, chain, strategy.truncation, asked[0].chain)
            whole, before = _mean_times(means, means.totals.under(pi), asked[0].chain)
            rate, multiplications = journey.bounds()
            steps = min(_steps_to_limits(asked, rate), 40 + MEANS_TO_THE_END * rate * whole)
            heavy = min(steps, 40 + MEANS_TO_THE_END * rate * before)
            work = heavy * work_of_a_step(multiplications) + steps * work_of_a_step(0)
            if journey.size <= MOST_SQUARED:
                work = min(work, work_of_squaring(journey.size, steps))
            elif steps * len(journey.fates) > MOST_RECORDED:
                work = math.inf
            if work > most_work():
                raise TooLong(journey.size, steps)
        yield journey.size, float(work)


class Follower:
    """Questions about one tagged chain. Masses are per customer who starts on it."""

    def __init__(
        self,
        strategy: Strategy,
        answer: Approximation,
        relative: float,
        asked: list[Question],
        findings: Findings,
    ) -> None:
        self.strategy = strategy
        self.answer = answer
        self.relative = relative
        self.asked = asked
        self.findings = findings
        self.time = asked[0].chain
        self.flow = self._flow(self.time, None)
        self.fates: list[tuple[str, Floats]] = []
        self.misled = 0.0
        self.most = most_work() * (
            1 if all(question.needed for question in asked) else SHARE_FOR_EXTRAS
        )
        self.has_formula = _has_formula(strategy, asked)

    def run(self) -> None:
        tandem, readings = self.strategy.tandem, self.findings.readings
        possible = [
            question
            for question in self.asked
            if self._flow(self._base(question), question.kind) > 0
        ]
        found = dict.fromkeys(self.asked, Reading(math.nan, 0.0))
        if not possible:
            return readings.update(found)
        self.asked = possible
        steady, windows = self._listed()
        # Each truncation meets every customer who is then inside.
        inside = sum(window.top for window in windows.values()) + 2
        meets = inside * max(1, self.answer.arrival_rate / self.flow)
        truncated = self.answer.truncated_mass + UNLISTED * bool(self.answer.steady.tail)
        self.misled = truncated * meets
        if self.has_formula:
            share = in_time(tandem, steady, windows, possible[0].limit or 0) / self.flow
            error = share * self.relative + self.answer.truncated_mass + 1e-60
            return readings.update(found | dict.fromkeys(possible, Reading(share, error)))
        journey = Journey(tandem, steady.chain, windows, self.time)
        if journey.size > LARGE_CHAIN and not journey.is_wait:
            allowance = ADDED_TRUNCATION_ERROR * self._rarest() / meets
            shorter, left_out = shortened(tandem, steady, windows, allowance)
            journey = Journey(tandem, steady.chain, windows, self.time, shorter)
            self.misled += left_out * meets
        self.fates = [(label, mix.chances) for label, mix in journey.fates]
        start = journey.starts().left(steady.pi) / self.flow
        if not abs(start.sum() - 1) < 1e-7 + self.misled:
            raise failed_checks(f"{start.sum():.9f} of the tagged customers began")
        absorption = self._absorption(journey, start)
        found |= {question: self._reading(absorption, question) for question in possible}
        for one in possible:
            if found[one].error == math.inf:
                raise NoAnswerError(
                    f"{one.name} lies further out in the tail than the solver resolves."
                    " Name a less extreme percentile."
                )
            if one.percent == END_OF_A_CURVE and not one.needed:
                distribution = self._distribution(absorption, one)
                self.findings.curves[one.time] = distribution.curve(found[one].value, CURVE_POINTS)
        return readings.update(found)

    def _listed(self) -> tuple[SteadyState, Windows]:
        """π with any matrix-geometric tail listed level by level, and its windows."""
        steady, repeating = self.answer.steady, self.strategy.repeating
        if not (steady.tail and repeating):
            return steady, self.answer.windows
        # Levels that cannot empty within a limit are all alike, so only the others are listed.
        station = self.strategy.tandem.stations[repeating.side]
        speed = station.speed.max() * station.pool.conditions[1].max()
        fastest = station.pool.servers * speed * station.work.exits.max()
        more = _steps_to_limits(self.asked, fastest) + station.pool.servers
        levels = int(min(steady.tail.reach, more))
        if WAITS.get(self.time, repeating.side) == repeating.side:
            # Near a load of 1, even listing the levels would take long.
            whole, _ = _mean_times(self.answer.means, self.answer.totals, self.time)
            steps = min(more, 4 * self.flow * whole)
            states = levels * len(steady.tail.states)
            if steps * work_of_a_step(3 * states) > self.most and not self.has_formula:
                raise TooLong(states, steps)
        return repeating.unfolded(steady, self.answer.windows, levels)

    def _rarest(self) -> float:
        """The least mass that a question is about."""
        return min(
            self._flow(question.time, question.kind)
            / self.flow
            * min(1, 100 - (question.percent or 0))
            for question in self.asked
        )

    def _absorption(self, journey: Journey, start: Floats) -> Absorption:
        rates, fates = journey.rates(), len(journey.fates)
        waits = float(start[: journey.size].sum())
        scale = min(waits, self._rarest() or waits)
        series = Series(rates, start, fates, journey.barriers, NEGLIGIBLE * scale)
        most = self.most
        spent = 0.0
        with halves_for(journey.size * 8, self.strategy.threads) as halves:
            while series.remaining and not self._is_enough(series, spent):
                steps, work = self._still_needed(journey, series, waits)
                if (series.steps + steps) * fates > MOST_RECORDED:
                    work = math.inf
                squaring = work_of_squaring(journey.size, series.steps + steps)
                if journey.size <= MOST_SQUARED and squaring < min(most, max(work, spent)):
                    with blas_threads(self.strategy.threads):
                        return Squares(rates, start, fates)
                tried = (
                    spent > most * SHARE_FOR_A_TRIAL or 10 * series.steps * fates > MOST_RECORDED
                )
                if spent + work > most and tried:
                    raise TooLong(journey.size, series.steps + steps)
                report("Following a customer", spent, spent + min(work, most))
                more = 16 + series.steps // (16 if spent > CHEAP_WORK else 3)
                spent += more * series.step_work
                if spent > CHEAP_WORK and not journey.is_wait:
                    series.negligible = NEGLIGIBLE_IF_DEAR * scale
                series.advance(more, halves)
        return series

    def _is_enough(self, series: Series, spent: float) -> bool:
        allowed = FINE if spent < CHEAP_WORK else USUAL
        return all(self._reading(series, question).unfinished <= allowed for question in self.asked)

    def _still_needed(self, journey: Journey, series: Series, waits: float) -> tuple[float, float]:
        """Steps and work, at least. Little's law tells how long those who remain have to go."""
        whole, before = _mean_times(self.answer.means, self.answer.totals, self.time)
        steps = series.steps / 16
        to_come = whole - series.times.sum() - series.remaining * series.horizon
        if to_come > 1e-5 * whole:  # or else it may be rounding
            steps = max(steps, 4 * series.rate * to_come / series.remaining)
        steps = max(1, min(steps, _steps_to_limits(self.asked, series.rate) - series.steps))
        heavy = MEANS_TO_THE_END * series.rate * before / waits - series.steps
        heavy = max(min(steps, heavy), series.steps / 16)
        light = work_of_a_step(series.rates.work_from(journey.places[IN_A_GROUP].start))
        return steps, heavy * series.step_work + steps * light

    def _reading(self, absorption: Absorption, question: Question) -> Reading:
        distribution = self._distribution(absorption, question)
        if question.percent is not None:
            return distribution.percentile(question.percent)
        if question.limit is None:
            whole, _ = _mean_times(self.answer.means, self.answer.totals, self.time)
            return distribution.mean(whole)
        mass, error, unfinished = distribution.within(question.limit)
        base = self._flow(self.time, question.kind) / self.flow
        return Reading(mass / base, error / base + 1e-60, unfinished)

    def _distribution(self, absorption: Absorption, question: Question) -> Distribution:
        name, time, fates, kind, *_ = question
        weights = [
            (fates is None or label in fates) * (1.0 if kind is None else chances[kind])
            for label, chances in self.fates
        ]
        flow = self._flow(time, kind)
        if fates == (STARTED,):
            flow = self._total(STARTS[time], kind)
        errors = dict(zip(self.answer.means.names, self.answer.errors.tolist(), strict=True))
        rare = errors.get(RARE_FLOWS.get(time, "") + split_class(name).suffix, 0.0)
        relative = self.relative + (rare / flow if flow else 0.0)
        return Distribution(absorption, np.array(weights), flow / self.flow, relative, self.misled)

    def _base(self, question: Question) -> str:
        """The time whose customers are the measure's denominator."""
        return question.time if question.limit is None else self.time

    def _flow(self, time: str, kind: int | None) -> float:
        return self._total(FLOWS[time], kind)

    def _total(self, labels: tuple[str, ...], kind: int | None) -> float:
        return float(self.answer.means.totals.selecting(labels, kind) @ self.answer.totals)


def _by_chain(questions: Sequence[Question]) -> list[list[Question]]:
    chains = dict.fromkeys(question.chain for question in questions)
    return [[question for question in questions if question.chain == chain] for chain in chains]


def _has_formula(strategy: Strategy, asked: list[Question]) -> bool:
    only_limits = all(question.limit is not None for question in asked)
    return asked[0].chain == "stage1_wait" and only_limits and has_closed_form(strategy.tandem)


def _mean_times(means: Means, totals: Floats, time: str) -> tuple[float, float]:
    """The mean of a time, and of its part outside any group."""
    whole = float(np.nan_to_num(means.values(totals)[means.names.index(time)]))
    if time != "time_in_system":
        return whole, whole
    aboard = means.totals.selecting((IN_A_GROUP,)) @ totals
    return whole, whole - float(aboard / (means.totals.selecting(FLOWS[time]) @ totals))


def _steps_to_limits(asked: list[Question], rate: float) -> float:
    return max(
        math.inf if question.limit is None else poisson_bound(rate * question.limit)
        for question in asked
    )


@contextmanager
def _refusing(asked: list[Question]) -> Iterator[None]:
    try:
        yield
    except (NoRoom, TooLong) as failure:
        causes = ", ".join(dict.fromkeys(question.cause for question in asked))
        raise TaggedChainTooLarge(
            f"{causes}: too much for the exact solver. {extent_of(failure)} Use `simulate`."
        ) from None


def extent_of(failure: NoRoom | TooLong) -> str:
    begins = f"Following one customer takes {min(failure.states, 10**18):,} states"
    if isinstance(failure, NoRoom):
        return f"{begins} or more, and {failure.reason}."
    return f"{begins}, through about {failure.steps:.2g} steps at the pace of the fastest rate."


def _left_out(asked: list[Question], why: str) -> str:
    names = [
        split_class(question.name).whole
        if question.percent is None
        else f"the distribution of {question.time}"
        for question in asked
        if not question.needed
    ]
    return f"Left out: {' and '.join(dict.fromkeys(names))}. {why}"
