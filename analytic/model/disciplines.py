"""Disciplines: when a station's lines are ready for a free server, and whom it takes.

What happens when the work ends is the job's phase-type law, in jobs.py.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from analytic.model.lines import Line
from analytic.network.moves import Moves
from tandemq_core.support.arrays import Flags, Indices


class Batches:
    """A free server takes the first who wait, once there are enough. One by one is a batch of 1.

    Args:
        thresholds: How many must wait, with 1, 2, ... servers free.
        sizes: Those that a batch can have.

    Attributes:
        fewest, most_needed: With fewer waiting no server starts, and with so many any does.
    """

    def __init__(self, thresholds: Sequence[int] = (1,), sizes: range = range(1, 2)) -> None:
        self.thresholds = np.array(thresholds, np.int64)
        self.sizes = sizes
        self.fewest, self.most_needed = min(thresholds), max(thresholds)

    def most_unready(self, openings: Indices) -> Indices:
        """The most who can wait beside so many free servers."""
        return np.asarray(self.thresholds[np.minimum(openings, len(self.thresholds)) - 1] - 1)

    def is_ready(self, lines: Sequence[Line], moves: Moves, openings: Indices) -> Flags:
        """In which of these states a server starts now."""
        return (openings > 0) & (waiting_in(lines, moves) > self.most_unready(openings))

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
