"""Lists of transitions, and the Kronecker algebra that builds a chain from its parts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The names say what an array holds: NumPy's stubs lose track of it in most arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]


@dataclass(frozen=True)
class Moves:
    """Transitions among `size` states. Repeated pairs add up, and no diagonal is implied."""

    size: int
    source: Ints
    target: Ints
    rate: Floats

    @classmethod
    def of(cls, size: int, source: ArrayLike, target: ArrayLike, rate: ArrayLike) -> Self:
        """Broadcast the three against each other, and keep the positive rates."""
        source, target, rate = np.broadcast_arrays(source, target, np.asarray(rate, float))
        kept = rate > 0
        return cls(size, source[kept], target[kept], rate[kept])

    @classmethod
    def of_matrix(cls, matrix: Floats) -> Self:
        states = np.arange(len(matrix))
        return cls.of(len(matrix), states[:, None], states, matrix)

    @classmethod
    def staying(cls, size: int, weight: ArrayLike = 1.0) -> Self:
        """A diagonal matrix: the part of a product that does not move."""
        return cls.of(size, np.arange(size), np.arange(size), weight)

    def __add__(self, other: Self) -> "Moves":
        return Moves(
            self.size,
            np.concatenate([self.source, other.source]),
            np.concatenate([self.target, other.target]),
            np.concatenate([self.rate, other.rate]),
        )

    def __getitem__(self, chosen: Flags | Ints) -> "Moves":
        return Moves(self.size, self.source[chosen], self.target[chosen], self.rate[chosen])

    def kron(self, inner: Self) -> "Moves":
        """Both parts move at once. The pair (a, b) is state a * inner.size + b."""
        return Moves(
            self.size * inner.size,
            np.add.outer(self.source * inner.size, inner.source).ravel(),
            np.add.outer(self.target * inner.size, inner.target).ravel(),
            np.multiply.outer(self.rate, inner.rate).ravel(),
        )

    def at(self, rate: Floats) -> Self:
        return replace(self, rate=rate)

    def renumbered(self, number: Ints) -> "Moves":
        return Moves(int(number.max()) + 1, number[self.source], number[self.target], self.rate)

    def without_loops(self) -> "Moves":
        return self[self.source != self.target]

    def outflow(self) -> Floats:
        return np.bincount(self.source, self.rate, self.size).astype(float)

    def by_target(self) -> tuple[Ints, Ints]:
        """The order that sorts the moves by target, and where each target's run starts."""
        return grouped(self.target, self.size)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.rate, (self.source, self.target)), shape=(self.size, self.size))

    def dense(self) -> Floats:
        cells = np.bincount(self.source * self.size + self.target, self.rate, self.size**2)
        return cells.astype(float, copy=False).reshape(self.size, self.size)

    def generator(self) -> Any:
        """The sparse matrix whose rows sum to zero."""
        from scipy.sparse import diags_array

        moves = self.without_loops()
        return (moves.sparse() - diags_array(moves.outflow())).tocsr()


def grouped(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """A stable order of `keys`, and the start of each key's run in it, with the end last."""
    starts = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=size), out=starts[1:])
    return np.argsort(keys, kind="stable"), starts
