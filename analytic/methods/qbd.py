"""The chain as a quasi-birth-and-death process (QBD), solved on dense blocks.

    π[n-1]·up[n-1] + π[n]·local[n] + π[n+1]·down[n+1] = 0

No diagonal is used, and nothing is subtracted. Latouche and Ramaswami (1999).
"""

from typing import Any

import numpy as np

from analytic.linalg.inverse import product, sojourn_times
from analytic.linalg.steady_state import Tail
from analytic.linalg.transitions import Transitions, grouped
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.progress import report

MOST_ROUNDS = 64
LEAST_WEIGHT = 1e-15
LISTED = 3  # levels of a tail that are held one by one, for the residual to check


class QBD:
    def __init__(self, transitions: Transitions, level: Indices) -> None:
        """`level` numbers the levels from 0, and no transition changes it by more than 1."""
        self.order, self.starts = grouped(level, int(level.max()) + 1)
        self.rates = transitions.renumbered(np.argsort(self.order)).sparse()
        self.count = len(self.starts) - 1

    def states(self, level: int) -> Indices:
        return self.order[self.starts[level] : self.starts[level + 1]]

    def up(self, level: int) -> Any:
        return self._block(level, level + 1)

    def down(self, level: int) -> Any:
        return self._block(level, level - 1)

    def local(self, level: int) -> Floats:
        return np.asarray(self._block(level, level).toarray())

    def _block(self, source: int, target: int) -> Any:
        rows, columns = (slice(*self.starts[level : level + 2]) for level in (source, target))
        return self.rates[rows, columns]

    def repeats_from(self, level: int) -> bool:
        """Whether the LISTED levels above this one have its blocks."""
        later = range(level + 1, level + LISTED + 1)
        sizes = np.diff(self.starts)[level - 1 : level + LISTED + 2]
        if len(sizes) < LISTED + 3 or np.ptp(sizes):
            return False
        for step in -1, 0, 1:
            first = self._block(level, level + step)
            if any((abs(self._block(n, n + step) - first) > 1e-14 * first).nnz for n in later):
                return False
        return True

    def solve_truncated(self) -> Floats:
        return self._normalised(self._linear_level_reduction(self.count - 1, 0.0))

    def solve_matrix_geometric(self, level: int, negligible: float) -> tuple[Floats, Tail]:
        """From this level on, π[n+1] = π[n]·R, with R = up·(-local - up·G)⁻¹. Neuts (1981)."""
        up_G = self._cyclic_reduction(level, negligible)
        levels = self._linear_level_reduction(level, up_G)
        N = sojourn_times(self.local(level) + up_G, self.down(level).sum(axis=1))
        R = self.up(level) @ N
        for _ in range(LISTED):
            levels.append(levels[-1] @ R)
        geometric_sum, sensitivity = self._geometric_sum(level, R, N)
        first = levels[-1]
        levels[-1] = first @ geometric_sum
        total = float(np.concatenate(levels).sum())
        excess = float((levels[-1] @ R @ geometric_sum).sum())
        tail = Tail(
            states=self.states(level + LISTED),
            unbalanced=self.order[self.starts[level + LISTED - 1] :],
            first=first / total,
            R=R,
            excess=excess / total,
            reach=_reach(geometric_sum),
            sensitivity=sensitivity,
        )
        return self._normalised(levels), tail

    def _linear_level_reduction(self, top: int, up_G: Floats | float) -> list[Floats]:
        """π by level, up to a factor. `up_G` are the rates of excursions above the top level.

        Downward, N[n] = (-local - up·G[n+1])⁻¹ and G[n] = N[n]·down[n]. Upward,
        π[n] = π[n-1]·up·N[n]. Gaver, Jacobs and Latouche (1984).
        """
        R = []
        for level in range(top, 0, -1):
            report("Eliminating levels", top - level, top + 1)
            down = self.down(level)
            N = sojourn_times(self.local(level) + up_G, down.sum(axis=1))
            R.append(self.up(level - 1) @ N)
            up_G = R[-1] @ down
        conditional = [_stationary(self.local(0) + up_G)]
        log_ratios = [0.0]  # the levels' masses can span more than a float's range
        while R:
            masses = conditional[-1] @ R.pop()
            conditional.append(masses / (masses.sum() or 1.0))
            log_ratios.append(np.log(masses.sum()))
        log_mass = np.cumsum(log_ratios)
        return list(map(np.multiply, conditional, np.exp(log_mass - log_mass.max())))

    def _cyclic_reduction(self, level: int, negligible: float) -> Floats:
        """up·G, for the minimal solution G of down + local·G + up·G² = 0. Bini and Meini (1996).

        Each round censors out every second level. Once a long descent forgets where it began, all
        longer excursions end alike, and are added at once. So the rounds follow the mixing of the
        phases, and not the load.
        """
        up = self.up(level).toarray()
        down = self.down(level).toarray()
        local = self.local(level)
        slowest = min(block[block > 0].min(initial=np.inf) for block in (up, down, local))
        floor = 1e-10 * negligible * slowest
        up_G = np.zeros_like(local)
        for done in range(MOST_ROUNDS):
            report("Solving the repeating levels", done)
            N = sojourn_times(local, up.sum(axis=1) + down.sum(axis=1))
            rising = product(N, up)
            falling = product(N, down)
            up_and_back = product(up, falling)
            up_G += up_and_back
            local = local + up_and_back + product(down, rising)
            up = product(up, rising)
            down = product(down, falling)
            down_rate = down.sum(axis=1)
            landing = down[down_rate > 0] / down_rate[down_rate > 0, None]
            rest = np.outer(up.sum(axis=1), landing.mean(axis=0))
            error = np.outer(up.sum(axis=1), np.ptp(landing, axis=0))
            if (error <= 1e-13 * (up_G + rest) + floor).all():
                return np.asarray(up_G + rest)
        raise NoAnswerError("The repeating levels did not converge. Use `simulate` instead.")

    def _geometric_sum(self, level: int, R: Floats, N: Floats) -> tuple[Floats, float]:
        """(I - R)⁻¹, and the factor by which it magnifies rounding in the rates.

        Let θ be stationary for up + local + down, and g for G = N·down. Then
        θ(I - R) = drift·g·N, which gives `sojourn_times` its exits. So the only difference that
        matters is the drift itself, however near to 1 slow phases bring R.
        """
        up, down = self.up(level), self.down(level)
        theta = _stationary(self.local(level) + up + down)
        capacity = float(theta @ down.sum(axis=1))
        drift = capacity - float(theta @ up.sum(axis=1))
        if not drift > 0:
            raise NoAnswerError("The queue is too near to unstable for the digits of a float.")
        exits = drift * _stationary(N @ down) @ N
        # Phases that are all but impossible under a long queue can be usual under a short one.
        theta = theta + LEAST_WEIGHT
        exits = exits + LEAST_WEIGHT * (1 - R.sum(axis=0))
        if not np.allclose(theta @ R + exits, theta, rtol=1e-9, atol=0):
            raise NoAnswerError("The repeating levels failed their check. Use `simulate` instead.")
        return sojourn_times(R.T * theta, exits).T * theta, capacity / drift

    def _normalised(self, levels: list[Floats]) -> Floats:
        held = np.concatenate(levels)
        pi = np.zeros(len(self.order))
        pi[self.order[: len(held)]] = held / held.sum()
        return pi


def _stationary(rates: Floats) -> Floats:
    """The share of time in each state, before an exit so rare that the start is forgotten.

    Unlike plain GTH, this allows transient states, and runs at the pace of a matrix product.
    """
    times = sojourn_times(rates / (rates.max() or 1.0), np.full(len(rates), 1e-200))[0]
    return np.asarray(times / float(times.sum()))


def _reach(geometric_sum: Floats) -> int:
    """How many levels of the tail matter, from the largest eigenvalue of (I - R)⁻¹."""
    vector = np.ones(len(geometric_sum))
    for _ in range(12):  # the power method
        vector = vector / vector.sum() @ geometric_sum
    return int(16 + 40 * vector.sum())
