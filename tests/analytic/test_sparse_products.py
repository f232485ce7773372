"""The tiled product of the solver through time, against its equation in plain NumPy."""

import numpy as np
import pytest

from analytic.linalg.lanes import aligned_zeros
from analytic.linalg.transitions import Transitions
from analytic.transient.sparse_products import Banded, KroneckerTerm, Layout, Terms, series

ROWS, LANES = 5, 19


def plain_series(X, stay, terms, weights):
    """Σ weights[k]·X·Pᵏ, where a step is X' = stay ∘ X + Σ Bᵀ·X·A."""
    total = np.zeros_like(X)
    for weight in weights:
        total += weight * X
        X = stay * X + sum(B.T @ X @ A for B, A in terms)
    return total


@pytest.mark.parametrize("seed", range(3))
def test_a_series_of_steps_follows_its_equation(seed):
    rng = np.random.default_rng(seed)

    def sparse(size):
        return rng.random((size, size)) * (rng.random((size, size)) < 0.2) * (1 - np.eye(size))

    (B, A), alone = (sparse(ROWS), sparse(LANES)), sparse(ROWS)
    X, stay, weights = rng.random((ROWS, LANES)), rng.random((ROWS, LANES)), rng.random(6)
    X[:, 9:] = 0  # so that tiles are skipped at first
    lanes, rows = np.zeros(LANES, np.int64), np.zeros(ROWS, np.int64)
    layout = Layout(lanes, np.arange(LANES), rows, rows)
    moves = [Transitions.from_matrix(matrix) for matrix in (A, B, alone)]
    terms = Terms(layout, [KroneckerTerm(*moves[:2], 0), KroneckerTerm(None, moves[2], 0)])
    (block,), (offsets,) = layout.spans[0], layout.offsets
    x, spare, stays = aligned_zeros(3, len(layout.zeros(0)))
    sums = aligned_zeros(1, len(x))
    block.of(x)[:], block.of(stays)[:] = X, stay
    vectors = Banded.of(x, offsets), Banded.of(spare, offsets)
    series(*vectors, stays, terms.edges(0, 0, [1.0]), terms.patterns, weights[:, None], sums, 0.0)
    expected = plain_series(X, stay, [(B, A), (alone, np.eye(LANES))], weights)
    assert block.of(sums[0]) == pytest.approx(expected, rel=1e-12)
