"""Lists of transitions, and the Kronecker algebra that builds a chain from its parts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tandemq_core.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Transitions:
    """A sparse (size, size) matrix of rates, in coordinate form.

    Transition k leads from source[k] to target[k] at rate[k]. Repeated pairs add up, and no
    diagonal is implied.
    """

    size: int
    source: Indices
    target: Indices
    rate: Floats

    @classmethod
    def of(cls, size: int, source: ArrayLike, target: ArrayLike, rate: ArrayLike) -> Self:
        """Broadcast the three against each other, and keep the positive rates."""
        source, target, rate = np.broadcast_arrays(source, target, np.asarray(rate, float))
        kept = rate > 0
        return cls(size, source[kept], target[kept], rate[kept])

    @classmethod
    def from_matrix(cls, matrix: Floats) -> Self:
        states = np.arange(len(matrix))
        return cls.of(len(matrix), states[:, None], states, matrix)

    @classmethod
    def diagonal(cls, size: int, weight: ArrayLike = 1.0) -> Self:
        """diag(weight): in a Kronecker product, the component that keeps its state."""
        return cls.of(size, np.arange(size), np.arange(size), weight)

    def __add__(self, other: Self) -> "Transitions":
        return Transitions(
            self.size,
            np.concatenate([self.source, other.source]),
            np.concatenate([self.target, other.target]),
            np.concatenate([self.rate, other.rate]),
        )

    def __getitem__(self, chosen: Flags | Indices) -> "Transitions":
        return Transitions(self.size, self.source[chosen], self.target[chosen], self.rate[chosen])

    def kron(self, inner: Self) -> "Transitions":
        """The Kronecker product self ⊗ inner. The pair (a, b) is state a * inner.size + b."""
        return Transitions(
            self.size * inner.size,
            np.add.outer(self.source * inner.size, inner.source).ravel(),
            np.add.outer(self.target * inner.size, inner.target).ravel(),
            np.multiply.outer(self.rate, inner.rate).ravel(),
        )

    def with_rates(self, rate: Floats) -> Self:
        return replace(self, rate=rate)

    def renumbered(self, number: Indices) -> "Transitions":
        return Transitions(
            int(number.max()) + 1, number[self.source], number[self.target], self.rate
        )

    def without_loops(self) -> "Transitions":
        return self[self.source != self.target]

    def outflow(self) -> Floats:
        return np.bincount(self.source, self.rate, self.size).astype(float)

    def by_target(self) -> tuple[Indices, Indices]:
        """The order that sorts the transitions by target, and where each target's run starts."""
        return grouped(self.target, self.size)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.rate, (self.source, self.target)), shape=(self.size, self.size))

    def dense(self) -> Floats:
        cells = np.bincount(self.source * self.size + self.target, self.rate, self.size**2)
        return cells.astype(float, copy=False).reshape(self.size, self.size)

    def generator(self) -> Any:
        """Q = A - diag(A·1), where A holds these rates off its diagonal."""
        from scipy.sparse import diags_array

        transitions = self.without_loops()
        return (transitions.sparse() - diags_array(transitions.outflow())).tocsr()


def grouped(keys: Indices, size: int) -> tuple[Indices, Indices]:
    """A stable order of `keys`, and the start of each key's run in it, with the end last."""
    starts = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=size), out=starts[1:])
    return np.argsort(keys, kind="stable"), starts
