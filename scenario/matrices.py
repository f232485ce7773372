"""Markov matrices: checking and repairing them, and what follows from them."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from scenario.support import limits
from scenario.support.arrays import Flags, Floats
from scenario.tables import Number, Probability

Rows = tuple[tuple[float, ...], ...]

ROUNDING = 1e-5  # how far printed input may miss a sum
NOISE = 1e-14  # how far floating point alone may miss one


class PhaseType(NamedTuple):
    """The time until a chain that starts by `beta` and moves by `S` leaves its phases.

    For a group law, `beta` has one row for each size.
    """

    beta: Floats
    S: Floats

    @property
    def exits(self) -> Floats:
        """The rate of leaving from each phase."""
        rates = np.array([-math.fsum(row) for row in self.S])
        return np.where(rates > NOISE * -np.diag(self.S), rates, 0.0)

    def moment(self, order: int) -> Floats:
        """k! β (-S)^-k 1."""
        tail = np.ones(len(self.S))
        for k in range(1, order + 1):
            tail = k * np.linalg.solve(-self.S, tail)
        return self.beta @ tail

    def tail_share(self, power: int, rarest: float) -> float:
        """The share of E[X^power] that comes from the largest fraction `rarest` of the draws."""
        from scipy.linalg import expm
        from scipy.optimize import brentq

        def left_at(time: float) -> Floats:
            return np.asarray(self.beta @ expm(self.S * time))

        whole = float(self.moment(power))
        most = (whole / rarest) ** (1 / power)  # by Markov's inequality
        start = brentq(lambda time: left_at(time).sum() - rarest, 0, most, rtol=1e-4)
        rest, orders = PhaseType(left_at(start), self.S), range(power + 1)
        terms = [math.comb(power, k) * start ** (power - k) * rest.moment(k) for k in orders]
        return float(np.sum(terms)) / whole

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        """Walk n chains side by side, until all have left."""
        rates, phases = -np.diag(self.S), len(self.S)
        moves = cumulative(np.column_stack([self.S + np.diag(rates), self.exits]))
        times, alive, phase = np.zeros(n), np.arange(n), choose(rng, self.beta, n)
        while len(alive):
            times[alive] += rng.standard_exponential(len(alive)) / rates[phase]
            phase = (rng.random((len(alive), 1)) >= moves[phase]).sum(axis=1)
            alive, phase = alive[phase < phases], phase[phase < phases]
        return times


def cumulative(weights: Floats) -> Floats:
    """Running shares along the last axis, ending at exactly 1 so that no draw falls outside."""
    running = np.cumsum(weights, axis=-1)
    return running / running[..., -1:]


def choose(rng: np.random.Generator, weights: Floats, n: int) -> NDArray[np.intp]:
    """n indices, drawn in proportion to `weights`."""
    return np.searchsorted(cumulative(weights), rng.random(n), side="right")


def stationary(generator: Floats) -> Floats:
    """θ with θQ = 0, without subtraction (Grassmann, Taksar and Heyman, 1985)."""
    rates = np.array(generator, dtype=float)
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    weights = np.ones(len(rates))
    for state in range(1, len(rates)):
        weights[state] = weights[:state] @ rates[:state, state]
    return weights / float(weights.sum())


def gap_statistics(D0: Floats, D1: Floats, lags: int = 1) -> tuple[float, float, list[float]]:
    """A MAP's rate, the squared coefficient of variation of its gaps, and their correlations."""
    flow = stationary(D0 + D1) @ D1
    rate = float(flow.sum())
    gap, start = np.linalg.inv(-D0 / rate), flow / rate  # in units of the mean gap
    mean_from, step = gap.sum(axis=1), gap @ D1 / rate
    ahead = start @ gap
    scv = float(2 * ahead @ mean_from - 1)
    correlations = []
    for _ in range(lags):
        ahead = ahead @ step
        correlations.append(float(ahead @ mean_from - 1) / scv)
    return rate, scv, correlations


def normalised(probabilities: tuple[float, ...], what: str = "") -> tuple[float, ...]:
    """Probabilities rescaled to sum to 1, if only rounding keeps them from it."""
    total = math.fsum(probabilities)
    if abs(total - 1) > ROUNDING + NOISE:
        raise ValueError(f"{what or 'the entries'} sum to {total:.6g}, and must sum to 1.")
    return probabilities if abs(total - 1) < NOISE else tuple(p / total for p in probabilities)


def balanced(rows: Rows, name: str, outflow: Rows | None = None, *, leaky: bool = False) -> Rows:
    """`rows` with the diagonal recomputed, so that with `outflow` each row sums to 0.

    A `leaky` row may sum to less: the rest is its rate of leaving.
    """
    repaired = []
    for i, row in enumerate(rows):
        for j, rate in enumerate(row):
            if i != j and rate < 0:
                raise ValueError(
                    f"{name}[{i + 1}][{j + 1}] is {rate:g}, and only the diagonal may be negative."
                )
        diagonal = -math.fsum(row[:i] + row[i + 1 :] + (outflow[i] if outflow else ())) + 0.0
        miss = row[i] - diagonal
        if leaky and miss < 0:
            diagonal = row[i]
        elif abs(miss) > (ROUNDING + NOISE) * abs(row[i]):
            raise ValueError(
                f"row {i + 1} of {'D0 + D1' if outflow else name} sums to {miss:.6g}, and must sum"
                f" to 0{' or less' * leaky}. Is {name}[{i + 1}][{i + 1}] meant to be"
                f" {diagonal:.6g}{' or less' * leaky}?"
            )
        if 0 < -diagonal < limits.SMALLEST:
            raise ValueError(f"row {i + 1} has no rate above the limit of {limits.SMALLEST:g}.")
        repaired.append((*row[:i], diagonal, *row[i + 1 :]))
    return tuple(repaired)


def require_irreducible(generator: Floats, what: str = "phase") -> None:
    """Refuse a chain whose long run would depend on where it starts."""
    first = np.arange(len(generator)) == 0
    for links, words in ((generator.T, "{0} {1} from {0} 1"), (generator, "{0} 1 from {0} {1}")):
        if len(cut_off := np.flatnonzero(~_reaching(links, first))):
            raise ValueError(
                f"the chain is reducible: it cannot reach {words.format(what, cut_off[0] + 1)}."
                f" Add a rate between them, or drop the {what}."
            )


def _reaching(rates: Floats, targets: Flags) -> Flags:
    """Which states have a path to one of the targets."""
    reached, fresh = targets.copy(), targets
    while fresh.any():
        fresh = (rates[:, fresh] > 0).any(axis=1) & ~reached
        reached |= fresh
    return reached


def _square(rows: Rows) -> Rows:
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise ValueError(f"must be square, but has {len(rows)} rows and {len(row)} in row {i}.")
    return rows


def _generator(rows: Rows) -> Rows:
    rows = balanced(rows, "generator")
    require_irreducible(np.array(rows), "state")
    return rows


def _absorbing(rows: Rows) -> Rows:
    rows = balanced(rows, "S", leaky=True)
    S = np.array(rows)
    if len(stuck := np.flatnonzero(~_reaching(S, -S.sum(axis=1) > ROUNDING * -np.diag(S)))):
        raise ValueError(
            f"never ends from phase {stuck[0] + 1}. Some row within its reach must sum below 0."
        )
    return rows


PER_PHASE = Field(min_length=1, max_length=limits.PHASES)
Shares = Annotated[tuple[Probability, ...], Field(min_length=1), AfterValidator(normalised)]
Square = Annotated[tuple[tuple[Number, ...], ...], PER_PHASE, AfterValidator(_square)]
Generator = Annotated[Square, AfterValidator(_generator)]
Subgenerator = Annotated[Square, AfterValidator(_absorbing)]
