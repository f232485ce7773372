"""The language of the rules. A rule is applied to all the states of a side at once."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analytic.linalg.kronecker import Columns, Tally
from analytic.linalg.room import require_side
from analytic.linalg.transitions import Transitions, grouped, runs
from tandemq_core.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True, slots=True)
class Moves:
    """Transitions in the making: move k has left source[k] at rate[k], and is now in `state`.

    A rule begins with one move of rate 1 from each state to itself. It sets the rates, and then
    divides the moves among the outcomes. What it counts on the way goes into `ledger`.
    """

    source: Indices
    rate: Floats
    state: Columns
    ledger: list[Tally]

    @classmethod
    def at(cls, state: Columns) -> "Moves":
        size = len(next(iter(state.values())))
        return cls(np.arange(size), np.ones(size), state, [])

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, component: str) -> Indices:
        return self.state[component]

    def __add__(self, other: "Moves") -> "Moves":
        return self.gather([self, other])

    def gather(self, parts: Iterable["Moves"]) -> "Moves":
        """All the parts, which have come from these moves."""
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else self.none()
        return Moves(
            np.concatenate([part.source for part in filled]),
            np.concatenate([part.rate for part in filled]),
            {name: np.concatenate([part[name] for part in filled]) for name in self.state},
            self.ledger,
        )

    def none(self) -> "Moves":
        return self._picked(slice(0))

    def where(self, chosen: Flags) -> "Moves":
        index = chosen.nonzero()[0]
        return self if len(index) == len(chosen) else self._picked(index)

    def split(self, chosen: Flags) -> tuple["Moves", "Moves"]:
        return self.where(chosen), self.where(~chosen)

    def divided(self, component: str) -> list["Moves"]:
        """A part for each value of this component."""
        return [self.where(self[component] == value) for value in np.unique(self[component])]

    def afresh(self) -> "Moves":
        """With a ledger of their own."""
        return Moves(self.source, self.rate, self.state, [])

    def times(self, factor: ArrayLike) -> "Moves":
        """With the rates multiplied by a rate or a chance, and without those that become 0."""
        rate = self.rate * np.asarray(factor)
        return Moves(self.source, rate, self.state, self.ledger).where(rate > 0)

    def set(self, component: str, value: Indices) -> "Moves":
        return Moves(self.source, self.rate, self.state | {component: value}, self.ledger)

    def follow(self, component: str, transitions: Transitions) -> "Moves":
        """Each move goes on by each transition of one component."""
        order, starts = grouped(transitions.source, transitions.size)
        move, within = runs(np.diff(starts)[self[component]])
        taken = order[starts[self[component][move]] + within]
        moved = self._picked(move).set(component, transitions.target[taken])
        return moved.times(transitions.rate[taken])

    def draw(self, chances: Floats, row: Indices) -> tuple["Moves", Indices]:
        """Each move divides by its row of `chances`. Also gives the column that each part drew."""
        rows, columns = chances.nonzero()
        starts = np.searchsorted(rows, np.arange(len(chances) + 1))
        move, within = runs(np.diff(starts)[row])
        drawn = columns[starts[row[move]] + within]
        parts = self._picked(move)
        rate = parts.rate * chances[row[move], drawn]
        return Moves(parts.source, rate, parts.state, self.ledger), drawn

    def count(self, label: str, whose: Hashable = None, amount: ArrayLike = 1) -> None:
        amounts = np.asarray(amount) + np.zeros(len(self), np.int64)
        self.ledger.append(Tally(label, whose, self.source, self.rate, amounts))

    def merged(self) -> "Moves":
        """With the moves that are alike added up, so that a row of draws does not multiply them."""
        if len(self) < 2:
            return self
        keys = np.array([self.source, *self.state.values()])
        order = np.lexsort(keys)
        keys = keys[:, order]
        first = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
        require_side(len(first))
        kept = self._picked(order[first])
        return Moves(kept.source, np.add.reduceat(self.rate[order], first), kept.state, self.ledger)

    def _picked(self, index: Indices | slice) -> "Moves":
        state = {name: column[index] for name, column in self.state.items()}
        return Moves(self.source[index], self.rate[index], state, self.ledger)


Rule = Callable[[Moves], Moves]
Quantity = Callable[[Moves], Indices]
