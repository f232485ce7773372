"""Markov matrices as a scenario gives them: checked, and with their rounding repaired."""

import math
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from tandemq_core.markov import NOISE, reachable
from tandemq_core.scenario.tables import Number, Probability
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats

Rows = tuple[tuple[float, ...], ...]

ROUNDING = 1e-5  # how far printed input may miss a sum


def normalised(probabilities: tuple[float, ...], what: str = "") -> tuple[float, ...]:
    """Probabilities rescaled to sum to 1, if only rounding keeps them from it."""
    total = math.fsum(probabilities)
    if abs(total - 1) > ROUNDING + NOISE:
        raise ValueError(f"{what or 'the entries'} sum to {total:.6g}, and must sum to 1.")
    return probabilities if abs(total - 1) < NOISE else tuple(p / total for p in probabilities)


def balanced(
    rows: Rows, name: str, outflow: Rows | None = None, *, subgenerator: bool = False
) -> Rows:
    """`rows` with the diagonal recomputed, so that with `outflow` each row sums to 0.

    A row of a `subgenerator` may sum to less: the rest is its rate of absorption.
    """
    or_less = " or less" if subgenerator else ""
    repaired = []
    for i, row in enumerate(rows):
        for j, rate in enumerate(row):
            if i != j and rate < 0:
                raise ValueError(
                    f"{name}[{i + 1}][{j + 1}] is {rate:g}, and only the diagonal may be negative."
                )
        diagonal = -math.fsum(row[:i] + row[i + 1 :] + (outflow[i] if outflow else ())) + 0.0
        miss = row[i] - diagonal
        if subgenerator and miss < 0:
            diagonal = row[i]
        elif abs(miss) > (ROUNDING + NOISE) * abs(row[i]):
            raise ValueError(
                f"row {i + 1} of {'D0 + D1' if outflow else name} sums to {miss:.6g}, and must sum"
                f" to 0{or_less}. Is {name}[{i + 1}][{i + 1}] meant to be"
                f" {diagonal:.6g}{or_less}?"
            )
        if 0 < -diagonal < limits.SMALLEST:
            raise ValueError(f"row {i + 1} has no rate above the limit of {limits.SMALLEST:g}.")
        repaired.append((*row[:i], diagonal, *row[i + 1 :]))
    return tuple(repaired)


def require_irreducible(generator: Floats, what: str = "phase") -> None:
    """Refuse a chain whose long run would depend on where it starts."""
    first = np.arange(len(generator)) == 0
    for rates, words in ((generator, "{0} {1} from {0} 1"), (generator.T, "{0} 1 from {0} {1}")):
        if len(cut_off := np.flatnonzero(~reachable(rates, first))):
            raise ValueError(
                f"the chain is reducible: it cannot reach {words.format(what, cut_off[0] + 1)}."
                f" Add a rate between them, or drop the {what}."
            )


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
    rows = balanced(rows, "S", subgenerator=True)
    S = np.array(rows)
    has_exit = -S.sum(axis=1) > ROUNDING * -np.diag(S)
    if len(stuck := np.flatnonzero(~reachable(S.T, has_exit))):
        raise ValueError(
            f"never ends from phase {stuck[0] + 1}. Some row within its reach must sum below 0."
        )
    return rows


PER_PHASE = Field(min_length=1, max_length=limits.PHASES)
Shares = Annotated[tuple[Probability, ...], Field(min_length=1), AfterValidator(normalised)]
Square = Annotated[tuple[tuple[Number, ...], ...], PER_PHASE, AfterValidator(_square)]
Generator = Annotated[Square, AfterValidator(_generator)]
Subgenerator = Annotated[Square, AfterValidator(_absorbing)]
