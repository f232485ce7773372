"""Disciplines: when a station's lines are ready for a free server, and whom it takes.

What happens when the work ends is the job's phase-type law, in jobs.py.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from analytic.model.lines import Line
from analytic.model.mixes import Mix
from analytic.model.regimes import ENVIRONMENT
from analytic.network.moves import Moves
from tandemq_core.support.arrays import Flags, Indices


class Batches:
    """A free server takes the first who wait, once there are enough. One by one is a batch of 1.

    Args:
        thresholds: By state of the environment, how many must wait with 1, 2, ... servers free.
        sizes: Those that a batch can have.
        sorts: The rows of β for these sizes. The last holds for any larger one.

    Attributes:
        fewest, most_needed: With fewer waiting no server starts, and with so many any does.
    """

    def __init__(
        self,
        thresholds: Sequence[Sequence[int]],
        sizes: range = range(1, 2),
        sorts: range = range(1),
    ) -> None:
        longest = max(map(len, thresholds))
        rows = [[*row, *[row[-1]] * (longest - len(row))] for row in thresholds]
        self.thresholds = np.minimum(np.array(rows, np.int64), sizes[-1])
        self.sizes = sizes
        self.sorts = sorts
        self.fewest, self.most_needed = int(self.thresholds.min()), int(self.thresholds.max())

    def most_unready(self, environment: Indices, openings: Indices) -> Indices:
        """The most who can wait beside so many free servers."""
        entry = np.minimum(openings, self.thresholds.shape[1]) - 1
        return np.asarray(self.thresholds[environment, entry] - 1)

    def is_ready(self, lines: Sequence[Line], moves: Moves, openings: Indices) -> Flags:
        """In which of these states a server starts now."""
        most = self.most_unready(moves[ENVIRONMENT], openings)
        return (openings > 0) & (self.waiting(lines, moves) > most)

    def choices(
        self, lines: Sequence[Line], moves: Moves, openings: Indices
    ) -> Iterator[tuple[Moves, "Batches", int]]:
        """Ready states, divided by the rule that forms the batch and by the fleet's entry."""
        yield moves, self, 0

    def waiting(self, lines: Sequence[Line], moves: Moves) -> Indices:
        """Those of whom a batch is made."""
        return waiting_in(lines, moves)

    def size(self, lines: Sequence[Line], moves: Moves) -> Indices:
        """How many the server takes."""
        return np.minimum(self.waiting(lines, moves), self.sizes[-1])

    def sort_of(self, size: Indices) -> Indices:
        """The row of β for a batch of this size."""
        return np.minimum(size - self.sizes[0], len(self.sorts) - 1) + self.sorts[0]

    def members(self, lines: Sequence[Line], moves: Moves) -> Iterator[tuple[Mix, Indices]]:
        """How many of each mix the server takes."""
        for line, first in self._heads(lines, moves):
            yield from line.members(moves, first).items()

    def take(self, lines: Sequence[Line], moves: Moves) -> Moves:
        """With the batch gone from the lines."""
        for line, first in list(self._heads(lines, moves)):
            moves = line.take(moves, first)
        return moves

    def _heads(self, lines: Sequence[Line], moves: Moves) -> Iterator[tuple[Line, Indices]]:
        size = self.size(lines, moves)
        for line in lines:
            count = np.minimum(size, line.length(moves))
            yield line, count
            size = size - count


def waiting_in(lines: Sequence[Line], moves: Moves) -> Indices:
    """The number of customers in these lines, in each state."""
    return sum((line.length(moves) for line in lines), np.zeros(len(moves), np.int64))
