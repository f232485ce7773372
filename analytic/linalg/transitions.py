"""Lists of transitions: the sparse matrices from which chains are built."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.jit import kernel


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

    @classmethod
    def sum(cls, size: int, parts: Sequence["Transitions"]) -> Self:
        none = np.zeros(0, np.int64)
        return cls(
            size,
            np.concatenate([none, *(part.source for part in parts)]),
            np.concatenate([none, *(part.target for part in parts)]),
            np.concatenate([np.zeros(0), *(part.rate for part in parts)]),
        )

    def __add__(self, other: Self) -> "Transitions":
        return Transitions.sum(self.size, [self, other])

    def __len__(self) -> int:
        return len(self.rate)

    def __getitem__(self, chosen: Flags | Indices) -> "Transitions":
        return Transitions(self.size, self.source[chosen], self.target[chosen], self.rate[chosen])

    def with_rates(self, rate: Floats) -> Self:
        return replace(self, rate=rate)

    def renumbered(self, number: Indices) -> "Transitions":
        return Transitions(
            int(number.max()) + 1, number[self.source], number[self.target], self.rate
        )

    def among(self, kept: Flags) -> "Transitions":
        """Those between the kept states, which are numbered afresh."""
        number = np.cumsum(kept) - 1
        inner = self[kept[self.source] & kept[self.target]]
        return Transitions(
            int(number[-1]) + 1, number[inner.source], number[inner.target], inner.rate
        )

    def reachable(self, starts: Flags) -> Flags:
        order, first = grouped(self.source, self.size)
        reached = starts.copy()
        _spread(first, self.target[order], reached, np.empty(self.size, np.int64))
        return reached

    def without_loops(self) -> "Transitions":
        return self[self.source != self.target]

    def outflow(self) -> Floats:
        return np.bincount(self.source, self.rate, self.size).astype(float)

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
    order = np.empty(len(keys), np.int64)
    starts = np.zeros(size + 2, np.int64)
    _counting_sort(keys, order, starts)
    return order, starts[:-1]


def runs(lengths: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths laid end to end: each element's run, and its place in it."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


@kernel
def _counting_sort(keys: Indices, order: Indices, starts: Indices) -> None:
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for index in range(len(keys)):
        order[starts[keys[index] + 1]] = index
        starts[keys[index] + 1] += 1


@kernel
def _spread(first: Indices, target: Indices, reached: Flags, stack: Indices) -> None:
    height = 0
    for state in range(len(reached)):
        if reached[state]:
            stack[height] = state
            height += 1
    while height:
        height -= 1
        state = stack[height]
        for k in range(first[state], first[state + 1]):
            if not reached[target[k]]:
                reached[target[k]] = True
                stack[height] = target[k]
                height += 1
