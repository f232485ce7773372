"""The chain as a quasi-birth-and-death process (QBD), solved on dense blocks.

    π[n-1]·up + π[n]·local + π[n+1]·down[n+1] = 0

Each block is (m, m), where a level's m states are numbered by stage 2 state, then arrival phase.
No diagonal is used, and nothing is subtracted. Latouche and Ramaswami (1999).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from analytic.linalg.inverse import product, sojourn_times
from analytic.linalg.transitions import Transitions
from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from analytic.model.steady_state import SteadyState, Tail
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.progress import report

MOST_ROUNDS = 64
LEAST_WEIGHT = 1e-15
LISTED = 3  # levels of a tail that are held one by one, for the residual to check


class QBD:
    def __init__(self, stage1: Stage1Chain, stage2: Stage2Chain) -> None:
        self.stage1 = stage1
        self.stage2 = stage2
        same_phase = Transitions.diagonal(stage1.phases)
        same_stage2 = Transitions.diagonal(stage2.size)
        D0 = same_stage2.kron(Transitions.from_matrix(stage1.D0))
        D1 = same_stage2.kron(Transitions.from_matrix(stage1.D1))
        lost = Transitions.diagonal(stage2.size, np.where(stage2.full, stage1.loss_probability, 0))
        self.local = (stage2.local.kron(same_phase) + D0).dense()
        self.up = D1.sparse()
        self.entered_or_lost = (stage2.entries + lost).kron(same_phase).sparse()
        self.identity = same_stage2.kron(same_phase).sparse()

    def down(self, index: int) -> Any:
        """The sparse block from the level of this index to the one below."""
        leaving = self.stage1.leaving_rate[index] * self.identity
        return leaving + self.stage1.offered_rate[index] * self.entered_or_lost

    def solve_truncated(self) -> SteadyState:
        """An arrival at the top level stays there."""
        levels = self._linear_level_reduction(self.up.toarray())
        return SteadyState(self.stage1, self.stage2, self._normalised(levels))

    def solve_matrix_geometric(self, negligible: float) -> SteadyState:
        """From the top level on, π[n+1] = π[n]·R, with R = up·(-local - up·G)⁻¹. Neuts (1981)."""
        up_G = self._cyclic_reduction(negligible)
        levels = self._linear_level_reduction(up_G)
        N = sojourn_times(self.local + up_G, self.down(-1).sum(axis=1))
        R = self.up @ N
        for _ in range(LISTED):
            levels.append(levels[-1] @ R)
        geometric_sum, sensitivity = self._geometric_sum(R, N)
        first = levels[-1]
        levels[-1] = first @ geometric_sum
        total = float(np.sum(levels))
        excess = float((levels[-1] @ R @ geometric_sum).sum())
        tail = Tail(first / total, R, excess / total, _reach(geometric_sum), sensitivity)
        stage1 = replace(self.stage1, top=self.stage1.top + LISTED)
        return SteadyState(stage1, self.stage2, self._normalised(levels), tail)

    def _linear_level_reduction(self, up_G: Floats) -> list[Floats]:
        """π by level, up to a factor. `up_G` are the rates of excursions above the top level.

        Downward, N[n] = (-local - up·G[n+1])⁻¹ and G[n] = N[n]·down[n]. Upward,
        π[n] = π[n-1]·up·N[n]. Gaver, Jacobs and Latouche (1984).
        """
        count = len(self.stage1.levels)
        N = []
        for index in range(count - 1, 0, -1):
            report("Eliminating levels", count - 1 - index, count)
            down = self.down(index)
            N.append(sojourn_times(self.local + up_G, down.sum(axis=1)))
            up_G = (self.up @ N[-1]) @ down
        conditional = [_stationary(self.local + up_G + self.down(0))]
        log_ratios = [0.0]  # the levels' masses can span more than a float's range
        while N:
            level = (conditional[-1] @ self.up) @ N.pop()
            conditional.append(level / level.sum())
            log_ratios.append(np.log(level.sum()))
        log_mass = np.cumsum(log_ratios)
        return list(np.array(conditional) * np.exp(log_mass - log_mass.max())[:, None])

    def _cyclic_reduction(self, negligible: float) -> Floats:
        """up·G, for the minimal solution G of down + local·G + up·G² = 0. Bini and Meini (1996).

        Each round censors out every second level. Once a long descent forgets where it began, all
        longer excursions end alike, and are added at once. So the rounds follow the mixing of the
        phases, and not the load.
        """
        up = self.up.toarray()
        down = self.down(-1).toarray()
        local = self.local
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

    def _geometric_sum(self, R: Floats, N: Floats) -> tuple[Floats, float]:
        """(I - R)⁻¹, and the factor by which it magnifies rounding in the rates.

        Let θ be stationary for up + local + down, and g for G = N·down. Then
        θ(I - R) = drift·g·N, which gives `sojourn_times` its exits. So the only difference that
        matters is the drift itself, however near to 1 slow phases bring R.
        """
        down = self.down(-1)
        theta = _stationary(self.local + self.up + down)
        capacity = float(theta @ down.sum(axis=1))
        drift = capacity - float(theta @ self.up.sum(axis=1))
        if not drift > 0:
            raise NoAnswerError("Stage 1 is too near to unstable for the digits of a float.")
        exits = drift * _stationary(N @ down) @ N
        # Phases that are all but impossible under a long queue can be usual under a short one.
        theta = theta + LEAST_WEIGHT
        exits = exits + LEAST_WEIGHT * (1 - R.sum(axis=0))
        if not np.allclose(theta @ R + exits, theta, rtol=1e-9, atol=0):
            raise NoAnswerError("The repeating levels failed their check. Use `simulate` instead.")
        return sojourn_times(R.T * theta, exits).T * theta, capacity / drift

    def _normalised(self, levels: list[Floats]) -> Floats:
        pi = np.array(levels).T.copy().reshape(self.stage2.size, self.stage1.phases, -1)
        return np.asarray(pi / float(pi.sum()))


def _stationary(rates: Floats) -> Floats:
    """The share of time in each state, before an exit so rare that the start is forgotten.

    Unlike plain GTH, this allows transient states, and runs at the pace of a matrix product.
    """
    times = sojourn_times(rates / rates.max(), np.full(len(rates), 1e-200))[0]
    return np.asarray(times / float(times.sum()))


def _reach(geometric_sum: Floats) -> int:
    """How many levels of the tail matter, from the largest eigenvalue of (I - R)⁻¹."""
    vector = np.ones(len(geometric_sum))
    for _ in range(12):  # the power method
        vector = vector / vector.sum() @ geometric_sum
    return int(16 + 40 * vector.sum())
