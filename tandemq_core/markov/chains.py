"""Small dense Markov chains."""

import numpy as np
from numpy.typing import NDArray

from tandemq_core.support.arrays import Flags, Floats

NOISE = 1e-14  # how far floating point alone may miss a sum


def cumulative(weights: Floats) -> Floats:
    """Running shares along the last axis, ending at exactly 1 so that no draw falls outside."""
    running = np.cumsum(weights, axis=-1)
    return running / running[..., -1:]


def choose(rng: np.random.Generator, weights: Floats, n: int) -> NDArray[np.intp]:
    """n indices, drawn in proportion to `weights`."""
    return np.searchsorted(cumulative(weights), rng.random(n), side="right")


def stationary(generator: Floats) -> Floats:
    """θ with θQ = 0 and θ·1 = 1, for an irreducible Q, (n, n), whose diagonal is ignored.

    Gaussian elimination without subtraction: Grassmann, Taksar and Heyman (1985).
    """
    rates = np.array(generator, dtype=float)
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    weights = np.ones(len(rates))
    for state in range(1, len(rates)):
        weights[state] = weights[:state] @ rates[:state, state]
    return weights / float(weights.sum())


def off_diagonal(matrix: Floats) -> Floats:
    """A copy with zeros on the diagonal."""
    return np.ascontiguousarray(matrix - np.diag(np.diag(matrix)))


def reachable(rates: Floats, starts: Flags) -> Flags:
    """The states, (n,), to which positive `rates`, (n, n), lead from any of `starts`."""
    reached = starts.copy()
    fresh = starts
    while fresh.any():
        fresh = (rates[fresh] > 0).any(axis=0) & ~reached
        reached |= fresh
    return reached
