"""A matrix of rates whose blocks are sums of Kronecker products, and that is never stored.

As in kronecker.py, a state is a pair (y, x) that agrees on its context. Here there are several
sets of such pairs, laid end to end, and a product B ⊗ A may lead from one set to another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.linalg.halves import WHOLE, Halves
from analytic.linalg.kronecker import BACK, FRONT
from analytic.linalg.transitions import Transitions, grouped
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel

SAME = -1  # in place of a range of A: the identity
TINY = 1e-200  # a smaller mass is dropped, before it slows the arithmetic down
COST_OF_A_LINE = 6  # in multiplications


@dataclass(frozen=True, eq=False)
class Pairs:
    """One set of states, from number `first` on. The pair (y, x) is offset[y] + place[x]."""

    first: int
    contexts: tuple[Indices, Indices]  # of each side's states, rising

    @cached_property
    def widths(self) -> Indices:
        front, back = self.contexts
        return np.searchsorted(front, back, "right") - np.searchsorted(front, back)

    @cached_property
    def offset(self) -> Indices:
        return self.first + np.cumsum(self.widths) - self.widths

    @cached_property
    def place(self) -> Indices:
        front = self.contexts[FRONT]
        return np.arange(len(front)) - np.searchsorted(front, front)

    @property
    def end(self) -> int:
        return self.first + int(self.widths.sum())

    def product(self, front: Floats, back: Floats) -> Floats:
        """back[y]·front[x], for each of its states."""
        of_front, of_back = self.contexts
        blocks = [np.outer(back[of_back == c], front[of_front == c]) for c in np.unique(of_back)]
        return np.concatenate([np.zeros(0), *(block.ravel() for block in blocks)])


class Product(NamedTuple):
    source: Pairs
    target: Pairs
    front: Transitions | None  # None is the identity
    back: Transitions


class Lines(NamedTuple):
    """Each entry of a B carries a line of states, by the entries of its A from first to last."""

    source: Indices
    target: Indices
    rate: Floats
    first: Indices
    last: Indices  # or the line's length, with SAME


class Within(NamedTuple):
    """The entries of every A, as places in a line."""

    source: NDArray[np.uint32]
    target: NDArray[np.uint32]
    rate: Floats


class Blocks:
    """R, of this shape."""

    def __init__(self, shape: tuple[int, int], lines: Lines, within: Within) -> None:
        self.shape = shape
        order = np.argsort(lines.target, kind="stable")
        self._lines = Lines._make(column[order] for column in lines)
        self._within = within
        # A stretch is a line that is written, with any after it that nothing leads to.
        self._stretches = np.unique(np.concatenate([[0], self._lines.target, [shape[1]]]))
        self._starts = np.searchsorted(self._lines.target, self._stretches)
        lengths = self._lines.last - self._lines.first
        self._costs = COST_OF_A_LINE + np.where(self._lines.first == SAME, lengths / 3, lengths)

    @classmethod
    def of(cls, shape: tuple[int, int], products: Sequence[Product]) -> "Blocks":
        none = np.zeros(0, np.int64)
        lines = [Lines(none, none, np.zeros(0), none, none)]
        within = [(none, none, np.zeros(0))]
        listed = 0
        for source, target, front, back in products:
            first, last = np.full(len(back), SAME), source.widths[back.source]
            if front is not None:
                context = source.contexts[BACK][back.source]
                contexts = max(int(context.max(initial=0)) for context in source.contexts) + 1
                order, starts = grouped(source.contexts[FRONT][front.source], contexts)
                front = front[order]
                within.append((source.place[front.source], target.place[front.target], front.rate))
                first, last = listed + starts[context], listed + starts[context + 1]
                listed += len(front)
            every = source.offset[back.source], target.offset[back.target], back.rate, first, last
            lines.append(Lines(*(column[last > np.maximum(first, 0)] for column in every)))
        old, new, rate = map(np.concatenate, zip(*within, strict=True))
        return cls(
            shape,
            Lines(*map(np.concatenate, zip(*lines, strict=True))),
            Within(old.astype(np.uint32), new.astype(np.uint32), rate),
        )

    @cached_property
    def transposed(self) -> "Blocks":
        lines, within = self._lines, self._within
        return Blocks(
            self.shape[::-1],
            lines._replace(source=lines.target, target=lines.source),
            within._replace(source=within.target, target=within.source),
        )

    @cached_property
    def outflow(self) -> Floats:
        return self.right(np.ones(self.shape[1]))

    @property
    def work(self) -> float:
        return self.work_from(0)

    def work_from(self, live: int) -> float:
        """The multiplications of one product, if the states before `live` are empty."""
        return float(self._costs[self._lines.source >= live].sum() + self.shape[1] - live)

    def left(self, x: Floats, halves: Halves = WHOLE) -> Floats:
        """x·R"""
        out = np.empty(self.shape[1])
        self._in_parts(np.ascontiguousarray(x, float), out, np.zeros(0), 1.0, 0, halves)
        return out

    def right(self, v: Floats, halves: Halves = WHOLE) -> Floats:
        """R·v"""
        return self.transposed.left(v, halves)

    def steps(
        self, x: Floats, stay: Floats, scale: float, live: int, record: Floats, halves: Halves
    ) -> Floats:
        """x·(diag(stay) + scale·R), once for each row of `record`, which gets the last entries.

        The states before `live` are empty and stay so. `x` is used up.
        """
        out = np.zeros_like(x)
        if halves.parts == 1:
            first, last = self._parts(live, 1)
            _multiply(x, out, stay, scale, live, first, last, record, *self._arrays)
            return out if len(record) % 2 else x
        for row in record:
            self._in_parts(x, out, stay, scale, live, halves)
            row[:] = out[len(out) - len(row) :]
            x, out = out, x
        return x

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self._stretches, self._starts, *self._lines, *self._within

    @cached_property
    def _work_before(self) -> Floats:
        """By stretch."""
        return np.asarray(np.append(0, np.cumsum(self._costs))[self._starts] + self._stretches)

    def _parts(self, live: int, parts: int) -> list[int]:
        """The stretches at which parts of equal work begin, with the end last."""
        first = max(0, int(np.searchsorted(self._stretches, live, "right")) - 1)
        work = self._work_before
        middles = work[first] + (work[-1] - work[first]) * np.arange(1, parts) / parts
        return [first, *np.searchsorted(work, middles).clip(first).tolist(), len(work) - 1]

    def _in_parts(
        self, x: Floats, out: Floats, stay: Floats, scale: float, live: int, halves: Halves
    ) -> None:
        ends, once = self._parts(live, halves.parts), np.zeros((1, 0))
        given = x, out, stay, scale, live
        halves.each(lambda k: _multiply(*given, ends[k], ends[k + 1], once, *self._arrays))


@kernel
def _multiply(
    x: Floats,
    out: Floats,
    stay: Floats,
    scale: float,
    live: int,
    first_stretch: int,
    last_stretch: int,
    record: Floats,
    stretches: Indices,
    starts: Indices,
    source: Indices,
    target: Indices,
    line_rate: Floats,
    first: Indices,
    last: Indices,
    old_place: NDArray[np.uint32],
    new_place: NDArray[np.uint32],
    rate: Floats,
) -> None:
    # Unsigned indices spare the loops a test for negative ones.
    index = np.uint64
    for step in range(len(record)):
        for stretch in range(first_stretch, last_stretch):
            for state in range(index(stretches[stretch]), index(stretches[stretch + 1])):
                stays = stay[state] * x[state] if len(stay) else 0.0
                out[state] = stays if stays > TINY else 0.0
            for line in range(starts[stretch], starts[stretch + 1]):
                if source[line] < live:
                    continue
                old, new = index(source[line]), index(target[line])
                factor = scale * line_rate[line]
                if first[line] == SAME:
                    for k in range(index(last[line])):
                        out[new + k] += factor * x[old + k]
                elif stretches[stretch + 1] == target[line] + 1:  # one state, such as a fate
                    total = 0.0
                    for k in range(index(first[line]), index(last[line])):
                        total += rate[k] * x[old + old_place[k]]
                    out[new] += factor * total
                else:
                    for k in range(index(first[line]), index(last[line])):
                        out[new + new_place[k]] += factor * rate[k] * x[old + old_place[k]]
        for k in range(record.shape[1]):
            record[step, k] = out[len(out) - record.shape[1] + k]
        x, out = out, x
