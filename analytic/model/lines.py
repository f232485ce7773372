"""Waiting lines: first come, first served, and each who waits may leave at a rate of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analytic.linalg.kronecker import Columns
from analytic.linalg.room import require_side
from analytic.linalg.transitions import runs
from analytic.model import tagged
from analytic.model.mixes import Mix
from analytic.network.moves import Moves
from analytic.network.states import Windows
from tandemq_core.support.arrays import Indices

MOST_ORDERS = 300_000  # of a line that is listed: each has a move for every customer in it


@dataclass(eq=False)
class Line:
    """Customers of one mix, who need only be counted."""

    name: str
    rates: dict[Mix, float]  # at which each leaves
    most: float  # its capacity, which may be infinite
    step: int = 1  # a truncation removes customers this many at a time
    first_come: bool = True  # or else nobody is ever taken, and places mean nothing

    @staticmethod
    def of(name: str, rates: dict[Mix, float], most: float) -> "Line":
        return (OrderedLine if len(rates) > 1 else Line)(name, rates, most)

    def length(self, moves: Moves) -> Indices:
        return moves[self.name]

    def size(self, windows: Windows) -> int:
        low, top = windows[self.name]
        return top - low + 1

    def states(self, windows: Windows) -> Columns:
        require_side(self.size(windows))
        low, top = windows[self.name]
        return {self.name: np.arange(low, top + 1)}

    def members(self, moves: Moves, first: Indices | None = None) -> dict[Mix, Indices]:
        """How many there are of each mix: in all, or among the first so many."""
        return dict.fromkeys(self.rates, self.length(moves) if first is None else first)

    def heads(self, moves: Moves) -> Iterator[tuple[Mix, Moves]]:
        """The moves by the mix of the first in line, who is taken out. None may be empty."""
        one = np.ones(len(moves), np.int64)
        taken = self.take(moves, one)
        for mix, count in self.members(moves, one).items():
            yield mix, taken.where(count > 0)

    def join(self, moves: Moves, mix: Mix) -> Moves:
        length = self.length(moves) + 1
        moves = tagged.join(moves, self.name, length if self.first_come else 1, mix)
        return moves.set(self.name, length)

    def take(self, moves: Moves, first: Indices) -> Moves:
        return tagged.take(moves, self.name, first).set(self.name, self.length(moves) - first)

    def first_of(self, moves: Moves, mix: Mix) -> Indices:
        """How many stand before the first of this mix."""
        return np.zeros(len(moves), np.int64)

    def take_of(self, moves: Moves, mix: Mix, count: Indices) -> Moves:
        """The first so many of this mix are taken, and any others close up."""
        return self.take(moves, count)

    def cut(self, moves: Moves, length: Indices) -> Moves:
        """To this length, at its tail."""
        return moves.set(self.name, length)

    def leavers(self, moves: Moves) -> Iterator[tuple[Mix, Moves]]:
        """One of those who wait leaves, at its rate."""
        for mix, rate in self.rates.items():
            if rate:
                left = tagged.any_leaves(moves.times(rate * self.length(moves)), self.name)
                yield mix, left.set(self.name, self.length(left) - 1)

    def truncate(self, moves: Moves, windows: Windows) -> Moves:
        """Customers beyond the window vanish, and any who are missing below it appear."""
        low, top = windows[self.name]
        length = self.length(moves)
        if top < self.most and length.max() > top:
            excess = np.maximum(length - top, 0)
            moves.count(f"beyond {self.name}", None, excess)
            length = np.maximum(length - excess - -excess % self.step, 0)
        if low:
            length = length + np.maximum(low - length + self.step - 1, 0) // self.step * self.step
        return self.cut(moves, length)


class OrderedLine(Line):
    """Customers of m mixes, whose order is a number in base m. Its lowest digit is the first."""

    @property
    def order(self) -> str:
        return f"order of {self.name}"

    def size(self, windows: Windows) -> int:
        base = len(self.rates)
        return int((base ** min(windows[self.name].top + 1, 1000) - 1) // (base - 1))

    def states(self, windows: Windows) -> Columns:
        require_side(self.size(windows), MOST_ORDERS)
        length, order = runs(len(self.rates) ** np.arange(windows[self.name].top + 1))
        return {self.name: length, self.order: order}

    def members(self, moves: Moves, first: Indices | None = None) -> dict[Mix, Indices]:
        first = self.length(moves) if first is None else first
        counts = np.zeros((len(self.rates), len(moves)), np.int64)
        rest = moves[self.order]
        for place in range(first.max(initial=0)):
            rest, digit = np.divmod(rest, len(self.rates))
            counts[digit, np.arange(len(moves))] += place < first
        return dict(zip(self.rates, counts, strict=True))

    def join(self, moves: Moves, mix: Mix) -> Moves:
        last = list(self.rates).index(mix) * len(self.rates) ** self.length(moves)
        return super().join(moves, mix).set(self.order, moves[self.order] + last)

    def take(self, moves: Moves, first: Indices) -> Moves:
        rest = moves[self.order] // len(self.rates) ** first
        return super().take(moves, first).set(self.order, rest)

    def first_of(self, moves: Moves, mix: Mix) -> Indices:
        first = self.length(moves)
        for place, digit in reversed(list(self._digits(moves))):
            first = np.where(digit == list(self.rates).index(mix), place, first)
        return first

    def take_of(self, moves: Moves, mix: Mix, count: Indices) -> Moves:
        order, kept, tag_moves_up = np.zeros((3, len(moves)), np.int64)
        tag = tagged.place_of(moves)
        for place, digit in self._digits(moves):
            is_taken = (digit == list(self.rates).index(mix)) & (place - kept < count)
            stays = (digit >= 0) & ~is_taken
            tag_moves_up = np.where(
                tag == place + 1, np.where(is_taken, tag, place - kept), tag_moves_up
            )
            order += stays * digit * len(self.rates) ** kept
            kept += stays
        return (
            tagged.take(moves, self.name, tag_moves_up).set(self.name, kept).set(self.order, order)
        )

    def _digits(self, moves: Moves) -> Iterator[tuple[int, Indices]]:
        """Each place from 0, with the mix that stands there in each state, or -1 for none."""
        rest = moves[self.order]
        for place in range(self.length(moves).max(initial=0)):
            rest, digit = np.divmod(rest, len(self.rates))
            yield place, np.where(place < self.length(moves), digit, -1)

    def leavers(self, moves: Moves) -> Iterator[tuple[Mix, Moves]]:
        base = len(self.rates)
        for digit, (mix, rate) in enumerate(self.rates.items()):
            parts = []
            for place in range(self.length(moves).max(initial=0) if rate else 0):
                is_there = moves[self.order] // base**place % base == digit
                left = moves.where(is_there & (place < self.length(moves)))
                left = tagged.leaves_from(left, self.name, place + 1)
                behind, ahead = np.divmod(left[self.order], base**place)
                left = left.set(self.order, ahead + behind // base * base**place)
                parts.append(left.set(self.name, self.length(left) - 1))
            if rate:
                yield mix, moves.gather(parts).times(rate).merged()

    def cut(self, moves: Moves, length: Indices) -> Moves:
        order = moves[self.order] % len(self.rates) ** length
        return moves.set(self.name, length).set(self.order, order)
