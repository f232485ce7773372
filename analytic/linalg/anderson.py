"""Anderson's acceleration of a fixed-point iteration on probabilities."""

from collections.abc import Callable, Iterator

import numpy as np

from tandemq_core.support.arrays import Floats

HISTORY = 5
VECTORS = 2 * HISTORY + 1
STALLED = 40  # steps without halving the change
MOST_STEPS = 600


def accelerated(improve: Callable[[Floats], None], x: Floats) -> Iterator[tuple[Floats, float]]:
    """Solve x = g(x). Yield each g(x), with the relative size of its step, ‖g(x) - x‖ / ‖g(x)‖.

    `improve` is g, in place, on an array of any shape. The next x is Σ w[k]·g(x[k]) over the last
    HISTORY steps, where w sums to 1 and minimises ‖Σ w[k]·(g(x[k]) - x[k])‖. A yielded array is
    overwritten a few steps later. The iteration ends if it stalls. Anderson (1965).
    """
    results, steps = np.empty((2, HISTORY, x.size))
    gram = np.zeros((HISTORY, HISTORY))
    flat = x.reshape(-1)
    best_change = np.inf
    best_count = 0
    for count in range(MOST_STEPS):
        new = count % HISTORY
        known = min(count + 1, HISTORY)
        results[new] = flat
        improve(results[new].reshape(x.shape))
        np.subtract(results[new], flat, out=steps[new])
        gram[new, :known] = gram[:known, new] = steps[:known] @ steps[new]
        change = float(np.sqrt(gram[new, new] / (results[new] @ results[new])))
        if change < best_change / 2:
            best_change = change
            best_count = count
        if not np.isfinite(change) or count > best_count + STALLED:
            return
        yield results[new].reshape(x.shape), change
        np.dot(_mixing_weights(gram[:known, :known]), results[:known], out=flat)
        np.abs(flat, out=flat)  # extrapolation can overshoot a probability that is nearly 0


def _mixing_weights(gram: Floats) -> Floats:
    """w ∝ gram⁻¹·1, which minimises wᵀ·gram·w among the weights that sum to 1."""
    lengths = np.sqrt(np.diag(gram)) + 1e-100
    cosines = gram / np.outer(lengths, lengths) + 1e-12 * np.eye(len(lengths))
    weights = np.linalg.solve(cosines, 1 / lengths) / lengths
    return np.asarray(weights / float(weights.sum()))
