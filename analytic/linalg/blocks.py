"""A matrix of rates whose blocks are sums of Kronecker products, and that is never stored.

As in kronecker.py, a state is a pair (y, x) that agrees on its context. Here there are several
sets of such pairs, laid end to end, and a product B ⊗ A may lead from one set to another.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from analytic.linalg.halves import WHOLE, Halves
from analytic.linalg.kronecker import BACK, FRONT
from analytic.linalg.strips import Strips, add_product, strips_of, with_margins
from analytic.linalg.transitions import Transitions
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
    """Each entry of a B carries a line of states, by the strips of its A from first to last."""

    source: Indices
    target: Indices
    rate: Floats
    first: Indices
    last: Indices  # or the line's length, with SAME
    entries: Indices  # of A, in those strips


class Blocks:
    """R, of this shape."""

    def __init__(self, shape: tuple[int, int], products: Sequence[Product]) -> None:
        self.shape = shape
        self._products = products
        lines, self._strips = _lines_and_strips(_combined(products))
        order = np.argsort(lines.target, kind="stable")
        self._lines = lines = Lines._make(column[order] for column in lines)
        # A stretch is a line that is written, with any after it that nothing leads to.
        self._stretches = np.unique(np.concatenate([[0], lines.target, [shape[1]]]))
        self._starts = np.searchsorted(lines.target, self._stretches)
        self._costs = COST_OF_A_LINE + lines.entries / np.where(lines.first == SAME, 3, 1)

    @cached_property
    def outflow(self) -> Floats:
        """R·1"""
        total = np.zeros(self.shape[0])
        for source, _, front, back in self._products:
            of_front = np.ones(len(source.place)) if front is None else front.outflow()
            total[source.first : source.end] += source.product(of_front, back.outflow())
        return total

    def work_from(self, live: int) -> float:
        """The multiplications of one product, if the states before `live` are empty."""
        return float(self._costs[self._lines.source >= live].sum() + self.shape[1] - live)

    def left(self, x: Floats, halves: Halves = WHOLE) -> Floats:
        """x·R"""
        out = np.empty(self.shape[1])
        self._in_parts(with_margins(x), out, np.zeros(0), 1.0, 0, halves)
        return out

    def steps(
        self, x: Floats, stay: Floats, scale: float, live: int, record: Floats, halves: Halves
    ) -> Floats:
        """x·(diag(stay) + scale·R), once for each row of `record`, which gets the last entries.

        The states before `live` are empty and stay so. `x` has margins, and is used up.
        """
        out = with_margins(np.broadcast_to(0.0, x.shape))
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
        return self._stretches, self._starts, self._lines, self._strips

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


def _combined(products: Sequence[Product]) -> list[Product]:
    """Merge the products that share a B, as B ⊗ (A + A'), so that each line is written once."""
    found: dict[Hashable, Product] = {}
    for number, one in enumerate(products):
        key: Hashable = number
        if one.front is not None:
            entries = one.back.source, one.back.target, one.back.rate
            key = one.source, one.target, *(column.tobytes() for column in entries)
            if (earlier := found.get(key)) and earlier.front is not None:
                one = one._replace(front=earlier.front + one.front)
        found[key] = one
    return list(found.values())


def _lines_and_strips(products: Sequence[Product]) -> tuple[Lines, Strips]:
    none = np.zeros(0, np.int64)
    lines = [Lines(none, none, np.zeros(0), none, none, none)]
    strips = [strips_of(none, none, none, np.zeros(0))[0]]
    listed = 0
    for source, target, front, back in products:
        first = np.full(len(back), SAME)
        last = entries = source.widths[back.source]
        if front is not None:
            wanted = source.contexts[BACK][back.source]
            context = source.contexts[FRONT][front.source]
            places = source.place[front.source], target.place[front.target]
            own, of_strips = strips_of(context, *places, front.rate)
            first, last = (listed + of_strips.searchsorted(wanted + k) for k in (0, 1))
            entries = np.bincount(context, minlength=wanted.max(initial=0) + 1)[wanted]
            strips.append(own)
            listed += len(of_strips)
        ends = source.offset[back.source], target.offset[back.target]
        every = *ends, back.rate, first, last, entries
        lines.append(Lines._make(column[entries > 0] for column in every))
    return (
        Lines(*map(np.concatenate, zip(*lines, strict=True))),
        Strips(*map(np.concatenate, zip(*strips, strict=True))),
    )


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
    lines: Lines,
    strips: Strips,
) -> None:
    """x·(diag(stay) + scale·R) in these stretches, once for each row of `record`."""
    # Unsigned indices spare the loops a test for negative ones.
    index = np.uint64
    source, target, rate, first, last, _ = lines
    for step in range(len(record)):
        for stretch in range(first_stretch, last_stretch):
            for state in range(index(stretches[stretch]), index(stretches[stretch + 1])):
                stays = stay[state] * x[state] if len(stay) else 0.0
                out[state] = stays if stays > TINY else 0.0
            for line in range(starts[stretch], starts[stretch + 1]):
                old, new, factor = source[line], target[line], scale * rate[line]
                if old < live:
                    continue
                if first[line] == SAME:
                    for k in range(index(last[line])):
                        out[index(new) + k] += factor * x[index(old) + k]
                else:
                    add_product(out, new, factor, x, old, strips, first[line], last[line])
        for k in range(record.shape[1]):
            record[step, k] = out[len(out) - record.shape[1] + k]
        x, out = out, x
