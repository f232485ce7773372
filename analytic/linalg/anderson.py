"""Anderson's acceleration of a fixed-point iteration on probabilities."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from analytic.linalg.halves import Halves
from analytic.linalg.lanes import add_multiple, dot
from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import kernel

HISTORY = 5
VECTORS = 1.5 * HISTORY + 1
IN_CACHE = 2048
STALLED = 40  # steps without halving the change
MOST_STEPS = 600


def accelerated(
    improve: Callable[[Floats, Floats], None], x: Floats, halves: Halves
) -> Iterator[tuple[Floats, float]]:
    """Solve x = g(x). Yield each g(x), with the relative size of its step, ‖g(x) - x‖ / ‖g(x)‖.

    `improve(x, out)` is g. The next x is Σ w[k]·g(x[k]) over the last HISTORY steps, where w sums
    to 1 and minimises ‖Σ w[k]·(g(x[k]) - x[k])‖. A yielded array is overwritten a few steps later.
    The iteration ends if it stalls. Anderson (1965).
    """
    results = np.empty((HISTORY, x.size))
    steps: Any = np.zeros((HISTORY, x.size), np.float32)  # they only choose the weights
    gram = np.zeros((HISTORY, HISTORY))
    best_change = np.inf
    best_count = 0
    for count in range(MOST_STEPS):
        new = count % HISTORY
        known = min(count + 1, HISTORY)
        improve(x, results[new])
        sums = np.sum(halves.over(x.size, partial(_step, x, results[new], steps, new, known)), 0)
        gram[new, :known] = gram[:known, new] = sums[:-1]
        change = float(np.sqrt(gram[new, new] / sums[-1]))
        if change < best_change / 2:
            best_change = change
            best_count = count
        if not np.isfinite(change) or count > best_count + STALLED:
            return
        yield results[new], change
        halves.over(x.size, partial(_mix, x, results, _mixing_weights(gram[:known, :known])))


@kernel
def _step(
    x: Floats, result: Floats, steps: Floats, new: int, known: int, first: int, last: int
) -> Floats:
    """Store the new step. Give its product with each known step, and then ‖result‖²."""
    sums = np.zeros(known + 1)
    for start in range(first, last, IN_CACHE):
        end = min(start + IN_CACHE, last)
        step, before, after = steps[new, start:end], x[start:end], result[start:end]
        for k in range(len(step)):
            step[k] = after[k] - before[k]
        for old in range(known):
            sums[old] += dot(step, steps[old, start:end])
        sums[known] += dot(after, after)
    return sums


@kernel
def _mix(x: Floats, results: Floats, weights: Floats, first: int, last: int) -> None:
    for start in range(first, last, IN_CACHE):
        mixed = x[start : min(start + IN_CACHE, last)]
        for k in range(len(mixed)):
            mixed[k] = 0.0
        for old in range(len(weights)):
            add_multiple(mixed, weights[old], results[old, start:], len(mixed))
        for k in range(len(mixed)):
            mixed[k] = abs(mixed[k])  # extrapolation can overshoot a probability that is nearly 0


def _mixing_weights(gram: Floats) -> Floats:
    """w ∝ gram⁻¹·1, which minimises wᵀ·gram·w among the weights that sum to 1."""
    lengths = np.sqrt(np.diag(gram)) + 1e-100
    cosines = gram / np.outer(lengths, lengths) + 1e-12 * np.eye(len(lengths))
    weights = np.linalg.solve(cosines, 1 / lengths) / lengths
    return np.asarray(weights / float(weights.sum()))
