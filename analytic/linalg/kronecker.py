"""A Markov chain whose generator is a sum of Kronecker products, and is never stored.

A state is a pair (y, x): one state of the back, and one of the front. Off its diagonal,

    Q = Σ B[t] ⊗ A[t]    over the terms t,

where B[t] moves the back and A[t] the front. What both sides must know is their context. Only
pairs that agree on it are states, and every term keeps them agreeing. So a vector on the states is
one dense (back, front) block for each context. Plateau (1985); Buchholz (1999).
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analytic.linalg.halves import WHOLE, Halves
from analytic.linalg.lanes import add_multiple
from analytic.linalg.transitions import Transitions, grouped, runs
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.jit import kernel

FRONT, BACK = SIDES = 0, 1
Columns = dict[str, Indices]


@dataclass(frozen=True)
class Side:
    """The states of one side, in order of context and then of level. Each array is (size,)."""

    columns: Columns  # the state of each component
    context: Indices
    levels: Columns  # counts that change by little in one transition
    phase: Indices  # a part of the state that moves by itself, whatever the rest does
    initial: Flags

    @property
    def size(self) -> int:
        return len(self.context)

    @cached_property
    def rank(self) -> Indices:
        """Each state's place in order of level alone, which keeps an elimination narrow."""
        order = np.lexsort([np.arange(self.size), *by_spread(self.levels)])
        return np.argsort(order)

    def only(self, chosen: Flags | Indices) -> "Side":
        columns, levels = (
            {name: x[chosen] for name, x in own.items()} for own in (self.columns, self.levels)
        )
        return Side(columns, self.context[chosen], levels, self.phase[chosen], self.initial[chosen])


def by_spread(levels: Columns) -> list[Indices]:
    """Keys for `np.lexsort`, which put the level with the most values outermost."""
    return sorted(levels.values(), key=np.ptp)


class Tally(NamedTuple):
    """In state[k], something worth amount[k] happens at rate[k]."""

    label: str
    whose: Hashable
    state: Indices
    rate: Floats
    amount: Floats | Indices

    def by_state(self, size: int) -> Floats:
        return np.bincount(self.state, self.rate * self.amount, size).astype(float, copy=False)


class Factor(NamedTuple):
    """What one term does on one side."""

    moves: Transitions
    rate: Floats  # by state, with the moves that lead out of the chain
    tallies: tuple[Tally, ...] = ()
    identity: bool = False


class Term(NamedTuple):
    label: str
    factors: tuple[Factor, Factor]  # by side


@dataclass(frozen=True)
class KroneckerChain:
    sides: tuple[Side, Side]
    terms: tuple[Term, ...]

    @cached_property
    def bounds(self) -> tuple[Indices, Indices]:
        """Where each context starts on each side, with the end last."""
        contexts = np.arange(self.sides[FRONT].context[-1] + 2)
        front, back = (np.searchsorted(side.context, contexts) for side in self.sides)
        return front, back

    @cached_property
    def place(self) -> Indices:
        """The pair (y, x) is state offset[y] + place[x]."""
        front = self.sides[FRONT]
        return np.asarray(np.arange(front.size) - self.bounds[FRONT][front.context])

    @cached_property
    def offset(self) -> Indices:
        return np.append(0, np.cumsum(self.partners(BACK)))

    @property
    def size(self) -> int:
        return int(self.offset[-1])

    def partners(self, side: int) -> Indices:
        """How many states of the other side each state of this one is paired with."""
        return np.diff(self.bounds[1 - side])[self.sides[side].context]

    def pairs(self) -> tuple[Indices, Indices]:
        """x and y, for every state."""
        y, place = runs(self.partners(BACK))
        return self.bounds[FRONT][self.sides[BACK].context[y]] + place, y

    @cached_property
    def spans(self) -> list[tuple[slice, slice]]:
        """The states of the front and of the back, for each context that has any."""
        front, back = (pairwise(bounds.tolist()) for bounds in self.bounds)
        return [(slice(*x), slice(*y)) for x, y in zip(front, back, strict=True) if x[1] > x[0]]

    def blocks(self, vector: Floats) -> Iterator[tuple[slice, slice, Floats]]:
        """Each of `spans`, with a view of the vector there."""
        for x, y in self.spans:
            block = vector[self.offset[y.start] : self.offset[y.stop]]
            yield x, y, block.reshape(y.stop - y.start, -1)

    def marginal(self, pi: Floats, side: int, weights: Floats, halves: Halves = WHOLE) -> Floats:
        """π summed over the other side, with each row of `weights` on it: (rows, size of side)."""
        sums = np.empty((len(weights), self.sides[side].size))
        for x, y, block in self.blocks(pi):
            own, other, across = (x, y, block) if side == FRONT else (y, x, block.T)
            halves.over(across.shape[1], partial(_product, weights[:, other], across, sums[:, own]))
        return sums

    def product(self, front: Floats, back: Floats) -> Floats:
        """back[y]·front[x], for every state."""
        vector = np.empty(self.size)
        for x, y, block in self.blocks(vector):
            np.outer(back[y], front[x], out=block)
        return vector

    def rates(self, label: str) -> Floats:
        """How fast the tallies with this label grow, in every state."""
        total = np.zeros(self.size)
        for _, side, tally, partner in self.tallies(label):
            own = tally.by_state(self.sides[side].size)
            total += self.product(own, partner) if side == FRONT else self.product(partner, own)
        return total

    def tallies(self, label: str | None = None) -> Iterator[tuple[Term, int, Tally, Floats]]:
        """Each tally with its term, its side, and the rate of that term on the other side."""
        for term in self.terms:
            for side in SIDES:
                for tally in term.factors[side].tallies:
                    if label in (None, tally.label):
                        yield term, side, tally, term.factors[1 - side].rate

    @cached_property
    def products(self) -> list[tuple[Transitions, Transitions]]:
        """(A, B) for each term that moves anything. Those of one side alone are added up."""
        same = [Transitions.diagonal(side.size) for side in self.sides]
        return [
            (self.local(FRONT), same[BACK]),
            (same[FRONT], self.local(BACK)),
            *((front.moves, back.moves) for _, (front, back) in self.joint_terms),
        ]

    def local(self, side: int) -> Transitions:
        """What this side does by itself."""
        own = [term.factors[side].moves for term in self.terms if term.factors[1 - side].identity]
        return Transitions.sum(self.sides[side].size, own).without_loops()

    @cached_property
    def joint_terms(self) -> list[Term]:
        return [term for term in self.terms if not any(factor.identity for factor in term.factors)]

    @property
    def transition_count(self) -> float:
        count = 0.0
        for front, back in self.products:
            starts = self._by_context(front)[1]
            count += np.diff(starts)[self.sides[BACK].context[back.source]].sum()
        return count

    def transitions(self) -> Transitions:
        """Q off its diagonal, listed."""
        listed = []
        for front, back in self.products:
            front, starts = self._by_context(front)
            context = self.sides[BACK].context[back.source]
            b, within = runs(np.diff(starts)[context])
            a = starts[context[b]] + within
            source = self.offset[back.source[b]] + self.place[front.source[a]]
            target = self.offset[back.target[b]] + self.place[front.target[a]]
            listed.append(Transitions(self.size, source, target, back.rate[b] * front.rate[a]))
        return Transitions.sum(self.size, listed).without_loops()

    def balance(self, pi: Floats) -> tuple[Floats, float]:
        """πQ, and the whole flow between states."""
        net = np.zeros(self.size)
        flow = 0.0
        for index, (front, back) in enumerate(self.products):
            if index == BACK:
                flow += _carry_lines(pi, net, self.offset, back.source, back.target, back.rate)
                continue
            front, starts = self._by_context(front)
            context = self.sides[BACK].context[back.source]
            lines = self.offset[back.source], self.offset[back.target], back.rate
            within = self.place[front.source], self.place[front.target], front.rate
            flow += _carry(pi, net, *lines, starts[context], starts[context + 1], *within)
        return net, flow

    def _by_context(self, front: Transitions) -> tuple[Transitions, Indices]:
        context = self.sides[FRONT].context[front.source]
        order, starts = grouped(context, len(self.bounds[FRONT]) - 1)
        return front[order], starts


def _product(left: Floats, right: Floats, out: Floats, first: int, last: int) -> None:
    out[:, first:last] = left @ right[:, first:last]


@kernel
def _carry(
    pi: Floats,
    net: Floats,
    line: Indices,
    new_line: Indices,
    line_rate: Floats,
    first: Indices,
    last: Indices,
    place: Indices,
    new_place: Indices,
    rate: Floats,
) -> float:
    """Add the flows of one product B ⊗ A to `net`. Row b of B meets A from first[b] to last[b]."""
    total = 0.0
    for b in range(len(line)):
        for a in range(first[b], last[b]):
            source = line[b] + place[a]
            target = new_line[b] + new_place[a]
            if source != target:
                flow = pi[source] * line_rate[b] * rate[a]
                net[source] -= flow
                net[target] += flow
                total += flow
    return total


@kernel
def _carry_lines(
    pi: Floats, net: Floats, offset: Indices, source: Indices, target: Indices, rate: Floats
) -> float:
    """`_carry` for B ⊗ I."""
    mass = np.zeros(len(offset) - 1)
    for y in range(len(mass)):
        for state in range(offset[y], offset[y + 1]):
            mass[y] += pi[state]
    total = 0.0
    for b in range(len(source)):
        line = pi[offset[source[b]] : offset[source[b] + 1]]
        add_multiple(net[offset[source[b]] :], -rate[b], line, len(line))
        add_multiple(net[offset[target[b]] :], rate[b], line, len(line))
        total += rate[b] * mass[source[b]]
    return total
