"""How accurate each measure must be, and estimates of how accurate it is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from analytic.cut import beyond, levels_to_gain
from analytic.measures import Margins, Values, measure, profit_terms
from analytic.model import Model
from analytic.stage1 import Stage1
from analytic.steady import Steady
from tandemq_core.scenario.measures import MEASURES

RELATIVE = 1e-8
SHARE = 0.4  # of a tolerance, for each of the iteration and the cuts
BOTTOM, TOP = 0, -1
UNITS = {measure.name: measure.unit for measure in MEASURES}


@dataclass(frozen=True)
class Accuracy:
    """Each measure to RELATIVE of itself, or to `absolute`."""

    absolute: float
    negligible: float  # events rarer than this may be cut off whole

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

    def excess(self, model: Model, values: Values, errors: Values) -> float:
        """The largest error, as a multiple of its tolerance."""
        allowed = self.tolerances(model, values)
        return max(errors[name] / allowed[name] for name in values)


USUAL = Accuracy(absolute=1e-12, negligible=1e-20)
FINE = Accuracy(absolute=1e-40, negligible=1e-40)


def gaps(values: Values, other: Values) -> Values:
    """How far apart two sets of values are. An undefined ratio counts as 0."""
    apart = np.abs(np.array([*values.values()]) - np.array([*other.values()]))
    return dict(zip(values, np.nan_to_num(apart, posinf=np.inf).tolist(), strict=True))


@dataclass(frozen=True)
class Answer:
    steady: Steady
    values: Values
    errors: Values
    truncated_mass: float = 0.0

    def doubting(self, errors: Values) -> Self:
        return replace(self, errors={name: self.errors[name] + errors[name] for name in errors})

    def rounded(self, relative: float) -> Self:
        """With rounding of this relative size added to the errors."""
        return self.doubting(
            gaps(self.values, {k: v * (1 + relative) for k, v in self.values.items()})
        )


def with_floor(model: Model, answer: Answer, accuracy: Accuracy) -> Answer:
    """No method resolves a state whose probability is far below the negligible."""
    fuller = Margins.of(answer.steady).fuller(1e-5 * accuracy.negligible)
    errors = gaps(answer.values, measure(model, answer.steady, fuller))
    stage1 = answer.steady.stage1
    if stage1.top <= stage1.servers and stage1.top != stage1.room and not answer.steady.tail:
        # The levels at which anyone waits or is lost were all cut off. Their 0 is not exact.
        unseen = ["p_wait", "stage1_waiting", "stage1_wait"] * (stage1.room != stage1.servers)
        unseen += ["p_abandon_1"] * bool(unseen and stage1.patience)
        unseen += ["p_loss_full_1"] * (stage1.room is not None)
        unseen += ["p_loss_1", "p_loss"] * bool(stage1.patience or stage1.room is not None)
        for name in unseen:
            scale = 1 / answer.values["arrival_rate"] if name == "stage1_wait" else 1
            errors[name] += accuracy.negligible * scale / 10
    return answer.doubting(errors)


def check_cuts(model: Model, answer: Answer, accuracy: Accuracy) -> tuple[Answer, Stage1]:
    """Add what the cuts may have cost to the errors, and widen the levels if that is too much."""
    stage1, mass = answer.steady.stage1, answer.steady.by_level.sum(axis=0)
    more = {}
    cut_top = stage1.top != stage1.room and not answer.steady.tail
    for end, is_cut, outward in (BOTTOM, stage1.low > 0, mass[::-1]), (TOP, cut_top, mass):
        if is_cut:
            errors = _cost_of_cut(model, answer, end, 1 + 2 * beyond(outward))
            left_out = answer.truncated_mass + float(mass[end]) * beyond(outward)
            answer = replace(answer.doubting(errors), truncated_mass=left_out)
            if (excess := accuracy.excess(model, answer.values, errors)) > SHARE / 2:
                more[end] = levels_to_gain(outward, 100 * excess)
    low, top = max(0, stage1.low - more.get(BOTTOM, 0)), stage1.top + more.get(TOP, 0)
    return answer, replace(stage1, low=low, top=min(top, stage1.room or top))


def _cost_of_cut(model: Model, answer: Answer, end: int, missing: float) -> Values:
    """How each measure moves if `missing` times the mass of the level at a cut is put back."""
    steady = answer.steady
    weights = np.ones(len(steady.stage1.levels))
    weights[end] += missing
    guesses = [Margins.of(steady, weights)]
    if end == TOP:  # a surge may fill buffer 2 only after queue 1 has drained into it
        guesses.append(Margins.of(steady).fuller(missing * steady.by_level[:, TOP].sum()))
    moved = [gaps(answer.values, measure(model, steady, margins)) for margins in guesses]
    return {name: sum(gap[name] for gap in moved) for name in answer.values}
