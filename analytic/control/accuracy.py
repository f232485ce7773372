"""How accurate each measure must be, and estimates of how accurate it is."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from analytic.control.truncation import TOP, UNRESOLVED_SHARE, counts, mass_beyond
from analytic.linalg.kronecker import FRONT
from analytic.linalg.steady_state import SteadyState
from analytic.measures.means import Means
from analytic.model.tandem import Tandem
from analytic.network.states import Window, Windows
from tandemq_core.support.arrays import Floats

RELATIVE = 1e-8
TOLERANCE_SHARE = 0.4  # of a tolerance, for each of the iteration and the truncation
UNDERFLOW = 1e-150  # elimination resolves probabilities until their products underflow
SURGE = 1e3  # no state is taken to pass customers on faster than this many times the arrival rate


@dataclass(frozen=True)
class Approximation:
    """A distribution, its totals, and the estimated absolute errors of its measures."""

    steady: SteadyState
    means: Means
    totals: Floats
    errors: Floats
    truncated: tuple[tuple[str, float], ...] = ()  # the mass beyond each end, by its count
    windows: Windows = field(default_factory=dict)

    @cached_property
    def values(self) -> Floats:
        return self.means.values(self.totals)

    @property
    def truncated_mass(self) -> float:
        return sum((mass for _, mass in self.truncated), 0.0)

    @property
    def arrival_rate(self) -> float:
        return float(self.values[self.means.names.index("arrival_rate")])

    def with_errors(self, errors: Floats) -> Self:
        return replace(self, errors=self.errors + errors)

    def with_rounding(self, relative: float) -> Self:
        return self.with_errors(self.means.errors(self.totals, relative / 2 * self.totals))

    def misplaced(self, mass: float) -> Floats:
        """How far each measure moves if this much probability goes to its worst state."""
        totals = self.means.totals
        flows = np.array([*totals.flows.values()])
        rate = self.arrival_rate
        largest = np.where(flows, np.minimum(totals.largest, SURGE * rate), totals.largest)
        # What no state that is held ever counts may still happen in those left out.
        largest = np.where(largest > 0, largest, np.where(flows, rate, 1))
        return self.means.errors(self.totals, mass * largest)


@dataclass(frozen=True)
class Accuracy:
    """Each measure to RELATIVE of itself, or to `absolute`."""

    absolute: float
    negligible: float  # events rarer than this may be truncated whole

    def tolerances(self, answer: Approximation) -> Floats:
        means = answer.means
        floors = np.full(len(means.names), self.absolute)
        # A change of time unit must not loosen the demand, nor make it impossible.
        for unit, scale in ("rate", answer.arrival_rate), ("time", 1 / answer.arrival_rate):
            floors[means.units == unit] *= min(scale, max(1, scale * 1e-12))
        # Profit is a difference, and near 0 it cannot have digits that its terms lack.
        money = means.units == "money"
        floors[money] = RELATIVE * 1e-3 * np.abs(means.top[money]) @ answer.totals + 1e-300
        return np.asarray(np.fmax(floors, RELATIVE * np.abs(answer.values)))

    def error_ratio(self, answer: Approximation, errors: Floats | None = None) -> float:
        """The largest error, as a multiple of its tolerance."""
        return float(
            ((answer.errors if errors is None else errors) / self.tolerances(answer)).max()
        )


USUAL = Accuracy(absolute=1e-12, negligible=1e-20)
FINE = Accuracy(absolute=1e-40, negligible=1e-40)


def differences(values: Floats, other: Floats) -> Floats:
    """How far apart two sets of values are. An undefined ratio counts as 0."""
    apart = np.abs(values - other)
    return np.where(np.isnan(apart), 0, apart)


def direct_answer(means: Means, steady: SteadyState, totals: Floats) -> Approximation:
    """Its only error is rounding, which adds up along each queue and grows as the load nears 1."""
    levels = [level for side in steady.chain.sides for level in side.levels.values()]
    growth = sum(float(np.ptp(level) + 1) for level in levels)
    if steady.tail:
        growth += 4 * steady.tail.sensitivity
    return Approximation(steady, means, totals, np.zeros(len(means.names))).with_rounding(
        4e-16 * growth
    )


def with_floor(answer: Approximation, accuracy: Accuracy, method: str) -> Approximation:
    """Add what states left out, or too rare to resolve, could change. So no 0 is given as exact."""
    only_underflow = method == "direct" and not answer.steady.tail
    unresolved = UNDERFLOW if only_underflow else UNRESOLVED_SHARE * accuracy.negligible
    return answer.with_errors(answer.misplaced(unresolved + 2 * answer.truncated_mass))


def check_truncation(
    tandem: Tandem, answer: Approximation, accuracy: Accuracy, pinned: Windows, attempt: int
) -> tuple[Approximation, dict[str, Window]]:
    """Add what truncation may have cost to the errors, and widen the windows if that is too much.

    A quotient of rare events can move only so far, which hides how many levels it lacks. So from
    the third `attempt` (counted from 0) the steps double.
    """
    steady, wider = answer.steady, dict(answer.windows)
    for count in counts(tandem):
        if count.name in pinned or count.name not in wider:
            continue
        values = count.values(tandem, steady.chain)
        masses = np.bincount(values - values.min(), steady.marginal(count.side)).astype(float)
        for end in count.cut_ends(answer.windows[count.name], values):
            outward = masses if end == TOP else masses[::-1]
            step = count.line.step if count.line else 1
            at_end = values > values.max() - step if end == TOP else values < values.min() + step
            beyond = mass_beyond(outward)
            missing = float(outward[-step:].sum()) * max(beyond, 0.5)
            errors = _put_back(answer, count.side, (1 + 2 * beyond) * at_end)
            answer = replace(
                answer.with_errors(errors),
                truncated=(
                    *answer.truncated,
                    (count.name if count.line else "the busy servers", missing),
                ),
            )
            # No surge is chased past the mass that a solve can resolve.
            surge = accuracy.error_ratio(answer, answer.misplaced(2 * missing))
            resolvable = missing / (UNRESOLVED_SHARE * accuracy.negligible) * TOLERANCE_SHARE / 2
            ratio = accuracy.error_ratio(answer, errors) + min(surge, resolvable)
            if ratio > TOLERANCE_SHARE / 2:
                log_factor = math.log(100 * min(ratio, 1e100)) * 2 ** max(0, attempt - 1)
                wider[count.name] = count.widened(wider[count.name], end, outward, log_factor)
    return answer, wider


def _put_back(answer: Approximation, side: int, factors: Floats) -> Floats:
    """How each measure moves if the states of one side gain so many times their mass."""
    chain = answer.steady.chain
    ones = np.ones(chain.sides[1 - side].size)
    added = chain.product(factors, ones) if side == FRONT else chain.product(ones, factors)
    added *= answer.steady.pi
    totals = answer.totals + answer.means.totals.under(added)
    return differences(answer.values, answer.means.values(totals))
