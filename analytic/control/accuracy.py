"""How accurate each measure must be, and estimates of how accurate it is."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from analytic.measures.means import Marginals, Values, measure, profit_terms
from analytic.methods.truncation import levels_to_gain, mass_beyond
from analytic.model.stage1 import Stage1Chain
from analytic.model.steady_state import SteadyState
from analytic.model.tandem import Model
from tandemq_core.scenario.measures import MEASURES
from tandemq_core.support.arrays import Floats

RELATIVE = 1e-8
TOLERANCE_SHARE = 0.4  # of a tolerance, for each of the iteration and the truncation
UNDERFLOW = 1e-150  # elimination resolves probabilities until their products underflow
BOTTOM, TOP = 0, -1
UNITS = {measure.name: measure.unit for measure in MEASURES}


@dataclass(frozen=True)
class Accuracy:
    """Each measure to RELATIVE of itself, or to `absolute`."""

    absolute: float
    negligible: float  # events rarer than this may be truncated whole

    def tolerances(self, model: Model, values: Values) -> Values:
        # A change of time unit must not loosen the demand, nor make it impossible.
        rate = values["arrival_rate"]
        scales = {"rate": rate, "time": 1 / rate}
        floors = {unit: self.absolute * min(x, max(1, x * 1e-12)) for unit, x in scales.items()}
        # Profit is a difference, and near 0 it cannot have digits that its terms lack.
        floors["money"] = RELATIVE * 1e-3 * sum(map(abs, profit_terms(model, values))) + 1e-300
        return {
            name: max(floors.get(UNITS[name], self.absolute), RELATIVE * abs(value))
            for name, value in values.items()
        }

    def error_ratio(self, model: Model, values: Values, errors: Values) -> float:
        """The largest error, as a multiple of its tolerance."""
        allowed = self.tolerances(model, values)
        return max(errors[name] / allowed[name] for name in values)


USUAL = Accuracy(absolute=1e-12, negligible=1e-20)
FINE = Accuracy(absolute=1e-40, negligible=1e-40)


def differences(values: Values, other: Values) -> Values:
    """How far apart two sets of values are. An undefined ratio counts as 0."""
    apart = np.abs(np.array([*values.values()]) - np.array([*other.values()]))
    return dict(zip(values, np.nan_to_num(apart, posinf=np.inf).tolist(), strict=True))


@dataclass(frozen=True)
class Answer:
    """A distribution, its measures, and their estimated absolute errors."""

    steady: SteadyState
    values: Values
    errors: Values
    truncated_mass: float = 0.0

    def with_errors(self, errors: Values) -> Self:
        return replace(self, errors={name: self.errors[name] + errors[name] for name in errors})

    def with_rounding(self, relative: float) -> Self:
        moved = {name: value * (1 + relative) for name, value in self.values.items()}
        return self.with_errors(differences(self.values, moved))


def direct_answer(model: Model, steady: SteadyState, levels: int) -> Answer:
    """Its only error is rounding, which adds up along each queue and grows as the load nears 1."""
    values = measure(model, steady)
    growth = float(levels + model.stage2.buffer)
    if steady.tail:
        growth += 4 * steady.tail.sensitivity
    return Answer(steady, values, dict.fromkeys(values, 0.0)).with_rounding(4e-16 * growth)


def with_floor(model: Model, answer: Answer, accuracy: Accuracy, method: str) -> Answer:
    """Add what states too rare to resolve could change, so that a 0 is not given as exact."""
    steady = answer.steady
    stage1 = steady.stage1
    only_underflow = method == "direct" and not steady.tail
    unresolved = np.zeros(model.stage2.size)
    unresolved[-1] = UNDERFLOW if only_underflow else 1e-5 * accuracy.negligible
    marginals = Marginals.of(steady).with_stage2(model.stage2, unresolved)
    if steady.truncated_above and stage1.top <= stage1.servers:
        marginals = marginals.with_busy_servers(stage1, accuracy.negligible)
    return answer.with_errors(differences(answer.values, measure(model, steady, marginals)))


def check_truncation(
    model: Model, answer: Answer, accuracy: Accuracy, attempt: int
) -> tuple[Answer, Stage1Chain]:
    """Add what truncation may have cost to the errors, and widen the levels if that is too much.

    A quotient of rare events can move only so far, which hides how many levels it lacks. So from
    the third `attempt` (counted from 0) the steps double.
    """
    stage1 = answer.steady.stage1
    mass = answer.steady.by_level.sum(axis=0)
    outward = {}  # the levels' masses, in order toward each truncated end
    if stage1.low > 0:
        outward[BOTTOM] = mass[::-1]
    if answer.steady.truncated_above:
        outward[TOP] = mass
    more = {BOTTOM: 0, TOP: 0}
    for end, masses in outward.items():
        beyond = mass_beyond(masses)
        errors = _truncation_errors(model, answer, end, 1 + 2 * beyond)
        truncated_mass = answer.truncated_mass + float(mass[end]) * beyond
        answer = replace(answer.with_errors(errors), truncated_mass=truncated_mass)
        ratio = accuracy.error_ratio(model, answer.values, errors)
        if ratio > TOLERANCE_SHARE / 2:
            more[end] = levels_to_gain(masses, math.log(100 * ratio) * 2 ** max(0, attempt - 1))
    low = max(0, stage1.low - more[BOTTOM])
    top = stage1.top + more[TOP]
    return answer, replace(stage1, low=low, top=min(top, stage1.max_level or top))


def _truncation_errors(model: Model, answer: Answer, end: int, missing: float) -> Values:
    """How each measure moves if `missing` times the mass of the level at this end is put back."""
    steady = answer.steady
    weights = np.ones(len(steady.stage1.levels))
    weights[end] += missing
    guesses = [Marginals.of(steady, weights)]
    if end == TOP:  # a surge may fill buffer 2 only after queue 1 has drained into it
        surge = missing * steady.by_level[:, TOP].sum()
        guesses.append(Marginals.of(steady).with_stage2(model.stage2, surge * _after_surge(model)))
    moved = [differences(answer.values, measure(model, steady, guess)) for guess in guesses]
    return {name: sum(each[name] for each in moved) for name in answer.values}


def _after_surge(model: Model) -> Floats:
    """Weights on the states of stage 2, for the worst that a surge at stage 1 can do to it.

    That is a full buffer, unless customers give up far faster than they can come. The number
    waiting is at most that of an M/M/∞ queue of load a = inflow/γ, so P(k wait) ≤ a^k / k!.
    """
    first, second = model.stage1, model.stage2
    inflow = (1 - first.leave_probability) * first.servers * first.service_rate + second.cross_rate
    weights = np.zeros(second.size)
    if inflow < 1e-3 * second.patience_rate:
        lengths = np.arange(1, second.buffer + 1)
        all_busy = np.searchsorted(second.waiting, lengths, side="right") - 1
        weights[all_busy] = np.cumprod(inflow / second.patience_rate / lengths)
    else:
        weights[-1] = 1
    return weights
