"""Disciplines: when a station's lines are ready for a free server, and whom it takes.

What happens when the work ends is the job's phase-type law, in jobs.py.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from analytic.model.lines import Line
from analytic.model.regimes import ENVIRONMENT
from analytic.network.moves import Moves
from tandemq_core.support.arrays import Flags, Indices


class Batches:
    """A free server takes the first who wait, once there are enough. One by one is a batch of 1.

    Args:
        thresholds: By state of the environment, how many must wait with 1, 2, ... servers free.
        sizes: Those that a batch can have.

    Attributes:
        fewest, most_needed: With fewer waiting no server starts, and with so many any does.
    """

    def __init__(self, thresholds: Sequence[Sequence[int]], sizes: range = range(1, 2)) -> None:
        longest = max(map(len, thresholds))
        rows = [[*row, *[row[-1]] * (longest - len(row))] for row in thresholds]
        self.thresholds = np.array(rows, np.int64)
        self.sizes = sizes
        self.fewest, self.most_needed = int(self.thresholds.min()), int(self.thresholds.max())

    def most_unready(self, environment: Indices, openings: Indices) -> Indices:
        """The most who can wait beside so many free servers."""
        entry = np.minimum(openings, self.thresholds.shape[1]) - 1
        return np.asarray(self.thresholds[environment, entry] - 1)

    def is_ready(self, lines: Sequence[Line], moves: Moves, openings: Indices) -> Flags:
        """In which of these states a server starts now."""
        most = self.most_unready(moves[ENVIRONMENT], openings)
        return (openings > 0) & (waiting_in(lines, moves) > most)

    def size(self, lines: Sequence[Line], moves: Moves) -> Indices:
        """How many the server takes."""
        return np.minimum(waiting_in(lines, moves), self.sizes[-1])

    def taken(self, lines: Sequence[Line], moves: Moves) -> Iterator[tuple[Line, Indices]]:
        """Each line, with how many the server takes from its head."""
        size = self.size(lines, moves)
        for line in lines:
            count = np.minimum(size, line.length(moves))
            yield line, count
            size = size - count


def waiting_in(lines: Sequence[Line], moves: Moves) -> Indices:
    """The number of customers in these lines, in each state."""
    return sum((line.length(moves) for line in lines), np.zeros(len(moves), np.int64))
