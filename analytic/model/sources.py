"""Arrivals from outside: a Markovian arrival process (D0, D1), paced by the environment."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analytic.linalg.inverse import sojourn_times
from analytic.linalg.transitions import Transitions
from analytic.model.regimes import ENVIRONMENT
from analytic.network.moves import Moves, Rule
from tandemq_core.support.arrays import Floats


@dataclass(eq=False)
class Source:
    name: str  # of its phase
    D0: Floats
    D1: Floats
    pace: Floats  # by state of the environment
    sizes: tuple[int, ...] = (1,)  # how many may come together
    bring: Callable[[Moves, Rule], Moves] = lambda moves, arrive: arrive(moves)

    def without_arrival(self, moves: Moves) -> Moves:
        return self._by(moves, self.D0)

    def arrival(self, moves: Moves, arrive: Rule) -> Moves:
        """`arrive` is what one customer does."""
        return self.bring(self._by(moves, self.D1), arrive)

    def _by(self, moves: Moves, rates: Floats) -> Moves:
        moves = moves.follow(self.name, Transitions.from_matrix(rates))
        return moves.times(self.pace[moves[ENVIRONMENT]])

    def period(self) -> int:
        """The greatest common divisor of the customers on the closed walks among the phases."""
        count = {0: 0}  # the arrivals on one walk from the first phase to each
        waiting = [0]
        period = 0
        while waiting and period != 1:
            phase = waiting.pop()
            for arrivals, rates in enumerate([self.D0, self.D1]):
                for other in np.flatnonzero(rates[phase] > 0).tolist():
                    if other not in count:
                        count[other] = count[phase] + arrivals
                        waiting.append(other)
                    period = math.gcd(period, count[phase] + arrivals - count[other])
        return math.gcd(period * self.sizes[0], *(size - self.sizes[0] for size in self.sizes))


def mixing_rate(rates: Floats) -> float:
    """One over the longest mean time that a chain takes to its first state; 0 if that is alone."""
    longest = sojourn_times(rates[1:, 1:], rates[1:, 0]).sum(axis=1).max(initial=0)
    return float(1 / longest) if longest else 0.0
