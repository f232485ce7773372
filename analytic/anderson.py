"""Anderson's acceleration of a fixed-point iteration on probabilities."""

from collections.abc import Callable, Iterator

import numpy as np

from analytic.moves import Floats

HISTORY = 5
VECTORS = 2 * HISTORY + 1
STALLED = 40  # steps without halving the change
MOST_STEPS = 600


def accelerated(improve: Callable[[Floats], None], x: Floats) -> Iterator[tuple[Floats, float]]:
    """Yield each improved vector, and the relative size of the step that led to it.

    `improve` works in place. It is next applied to the blend of its latest results whose steps
    cancel best. A vector is overwritten a few steps later. The iteration ends if it stalls.
    """
    results, steps = np.empty((2, HISTORY, x.size))
    products, flat = np.zeros((HISTORY, HISTORY)), x.reshape(-1)
    best, best_at = np.inf, 0
    for count in range(MOST_STEPS):
        new, known = count % HISTORY, min(count + 1, HISTORY)
        results[new] = flat
        improve(results[new].reshape(x.shape))
        np.subtract(results[new], flat, out=steps[new])
        products[new, :known] = products[:known, new] = steps[:known] @ steps[new]
        change = float(np.sqrt(products[new, new] / (results[new] @ results[new])))
        if change < best / 2:
            best, best_at = change, count
        if not np.isfinite(change) or count > best_at + STALLED:
            return
        yield results[new].reshape(x.shape), change
        np.dot(_blend(products[:known, :known]), results[:known], out=flat)
        np.abs(flat, out=flat)  # extrapolation can overshoot a probability that is nearly 0


def _blend(products: Floats) -> Floats:
    """The weights, summing to 1, that make the shortest sum of steps."""
    lengths = np.sqrt(np.diag(products)) + 1e-100
    cosines = products / np.outer(lengths, lengths) + 1e-12 * np.eye(len(lengths))
    weights = np.linalg.solve(cosines, 1 / lengths) / lengths
    return np.asarray(weights / float(weights.sum()))
