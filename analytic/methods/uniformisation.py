"""The time to absorption, by uniformisation. Jensen (1953).

With Λ the largest outflow and P = I + Q/Λ, the state at time t is x·Pᵏ with the chance that a
Poisson count of mean Λt is k. Every term is positive, so small probabilities keep their digits.
"""

import math
from collections.abc import Sequence

import numpy as np

from analytic.linalg.absorption import Split
from analytic.linalg.blocks import Blocks
from analytic.linalg.halves import WHOLE, Halves
from analytic.linalg.inverse import sojourn_times
from analytic.linalg.room import NoRoom, require_fit
from analytic.linalg.strips import with_margins
from analytic.linalg.transitions import Transitions
from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import inlined, kernel

WORK_PER_MULTIPLICATION = 40  # of a step, at the pace of a matrix product
WORK_PER_STEP = 2e3
WORTH_TWO_CORES = 5e5  # multiplications of a step
MOST_SQUARINGS = 128
TERMS = 25  # of the series for one mean step


def poisson_bound(mean: float) -> int:
    """A Poisson count exceeds this with a negligible chance."""
    return int(min(mean + 10 * math.sqrt(mean) + 40, 1e18))


_bound = inlined(poisson_bound)


@kernel
def poisson_weights(mean: float) -> tuple[int, Floats]:
    """The least Poisson count that matters, and the chances from there on.

    They are built outward from the mode, so that none underflows. Fox and Glynn (1988).
    """
    mode, last = int(mean), _bound(mean)
    first = max(0, 2 * mode - last)
    weights = np.ones(last + 1 - first)
    for count in range(mode + 1, last + 1):
        weights[count - first] = weights[count - 1 - first] * mean / count
    for count in range(mode, first, -1):
        weights[count - 1 - first] = weights[count - first] * count / mean
    total = weights.sum()
    for at in range(len(weights)):
        weights[at] /= total
    return first, weights


class Series:
    """The steps so far. A vector holds the transient states, and then `fates` absorbing ones.

    No transition leads back across any of `barriers`. So once the states before one hold less
    than `negligible`, they are left out for good.
    """

    def __init__(
        self, rates: Blocks, start: Floats, fates: int, barriers: Sequence[int], negligible: float
    ) -> None:
        self.rates = rates
        self.size = len(start) - fates
        self.barriers = barriers
        self.negligible = negligible
        self.rate = float(rates.outflow.max(initial=0)) or 1.0
        self.stay = 1 - rates.outflow / self.rate
        self.stay[self.size :] = 0  # so a fate holds what its last step brought
        self.x = with_margins(start)
        self.live = 0
        self.dropped = 0.0
        self.ended = start[None, self.size :]  # by step and fate
        self._sum_up()

    @property
    def steps(self) -> int:
        return len(self.ended) - 1

    @property
    def step_work(self) -> float:
        return work_of_a_step(self.rates.work_from(self.live))

    def advance(self, steps: int, halves: Halves) -> None:
        if self.rates.work_from(self.live) < WORTH_TWO_CORES:
            halves = WHOLE
        record = np.empty((steps, self.ended.shape[1]))
        self.x = self.rates.steps(self.x, self.stay, 1 / self.rate, self.live, record, halves)
        self.ended = np.concatenate([self.ended, record])
        for barrier in self.barriers:
            if (
                barrier > self.live
                and (mass := self.x[self.live : barrier].sum()) < self.negligible
            ):
                self.x[self.live : barrier] = 0
                self.dropped += float(mass)
                self.live = barrier
        self._sum_up()

    def at(self, time: float) -> Split:
        if (mean := self.rate * time) > poisson_bound(poisson_bound(self.steps)):
            return Split(self.absorbed, 0 * self.absorbed, 1.0)
        first, weights = poisson_weights(mean)
        steps = np.arange(first, first + len(weights))
        known = np.minimum(steps, self.steps)
        unknown = float(weights[steps > self.steps].sum())
        return Split(weights @ self._by[known], weights @ self._after[known], unknown)

    def _sum_up(self) -> None:
        self._by = np.cumsum(self.ended, axis=0)
        self._after = np.zeros_like(self.ended)
        self._after[:-1] = np.cumsum(self.ended[:0:-1], axis=0)[::-1]
        self.absorbed = self._by[-1]
        self.times = self._after.sum(axis=0) / self.rate
        self.remaining = float(self.x[self.live : self.size].sum())
        self.horizon = self.steps / self.rate
        self.rounding = 1e-14 + 2e-16 * self.steps


def work_of_a_step(multiplications: float) -> float:
    return WORK_PER_STEP + WORK_PER_MULTIPLICATION * multiplications


def work_of_squaring(states: int, steps: float) -> float:
    return float(states + 100) ** 3 * (10 + math.log2(2 + steps))


class Squares:
    """For a small, stiff chain: exp(Qh), exp(2Qh), exp(4Qh) and so on, with h = 1/Λ.

    Each diagonal is set to 1 less the rest of its row, which keeps the digits of slow rates.
    """

    def __init__(self, rates: Blocks, start: Floats, fates: int) -> None:
        matrix = np.array([rates.left(row) for row in np.eye(len(start))])
        kept = Transitions.from_matrix(matrix).reachable(start > 0)
        kept[-fates:] = True
        matrix, self.start = matrix[np.ix_(kept, kept)], start[kept]
        self.size = size = len(matrix) - fates
        self.rate = float(matrix.sum(axis=1).max())
        step = matrix + np.diag(self.rate - matrix.sum(axis=1))
        self.step = Transitions.from_matrix(step / self.rate).sparse().T.tocsr()
        self.powers = [_completed(self._briefly(np.eye(len(matrix)), 1.0).T)]
        while (self.powers[-1][:size, :size].sum(axis=1) > 1e-20).any():
            if len(self.powers) > MOST_SQUARINGS:
                raise NoRoom(size, "its rates are too far apart")
            require_fit(len(matrix), 8.0 * len(matrix) * len(self.powers))
            self.powers.append(_completed(self.powers[-1] @ self.powers[-1]))
        stays = sojourn_times(matrix[:size, :size], matrix[:size, size:].sum(axis=1))
        self.ends = stays @ matrix[:size, size:]
        self.absorbed = self.start[size:] + self.start[:size] @ self.ends
        self.times = self.start[:size] @ stays @ self.ends
        self.remaining = self.dropped = 0.0
        self.horizon = 2.0 ** (len(self.powers) - 1) / self.rate
        self.rounding = 1e-13 * len(self.powers)

    def at(self, time: float) -> Split:
        steps, rest = divmod(min(time, self.horizon) * self.rate, 1)
        x = self._briefly(self.start, rest)
        for bit, power in enumerate(self.powers):
            if int(steps) >> bit & 1:
                x = x @ power
        return Split(x[self.size :], x[: self.size] @ self.ends, 0.0)

    def _briefly(self, columns: Floats, mean: float) -> Floats:
        """Each column, after a time in which at most one step is expected."""
        term = math.exp(-mean) * columns
        total = term
        for count in range(1, TERMS):
            term = mean / count * (self.step @ term)
            total = total + term
        return total


def _completed(chances: Floats) -> Floats:
    """With a diagonal that makes each row sum to 1, where that loses no digits."""
    chances = np.where(chances > 1e-150, chances, 0)
    own = chances.diagonal().copy()
    np.fill_diagonal(chances, 0)
    others = chances.sum(axis=1)
    np.fill_diagonal(chances, np.where(others < 0.5, 1 - others, own))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))
