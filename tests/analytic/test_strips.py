import numpy as np
import pytest

from analytic.linalg.blocks import Blocks, Pairs, Product
from analytic.linalg.transitions import Transitions


@pytest.mark.parametrize("seed", range(12))
def test_a_product_by_strips_is_that_of_the_dense_kronecker_matrices(seed):
    rng = np.random.default_rng(seed)
    sets = []
    for front in rng.integers(2, 30), rng.choice([1, 9, 17]):
        contexts = np.zeros(front, int), np.zeros(rng.integers(1, 4), int)
        sets.append(Pairs(sets[-1].end if sets else 0, contexts))
    products, dense = [], np.zeros((sets[-1].end,) * 2)
    for source, target in rng.choice(sets, (6, 2)):
        shapes = zip(map(len, source.contexts), map(len, target.contexts), strict=True)
        front, back = (rng.random(shape) * (rng.random(shape) < 0.6) for shape in shapes)
        back = np.sign(back) if seed % 2 else back  # so that some products have the same
        dense[source.first : source.end, target.first : target.end] += np.kron(back, front)
        factors = (Transitions(len(m), *m.nonzero(), m[m.nonzero()]) for m in (front, back))
        products.append(Product(source, target, *factors))
    rates, x = Blocks(dense.shape, products), rng.random(len(dense))
    assert rates.left(x) == pytest.approx(x @ dense, rel=1e-13)
    assert rates.outflow == pytest.approx(dense.sum(axis=1), rel=1e-13)
