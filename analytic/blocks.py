"""Elimination level by level on dense blocks, without subtraction, and the repeating tail.

A level's states are numbered by stage 2 state, then arrival phase. As in `inverse`, the diagonal
of a block of rates is never used.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from analytic.inverse import product, sojourns
from analytic.moves import Floats, Moves
from analytic.stage1 import Stage1
from analytic.stage2 import Stage2
from analytic.steady import Steady, Tail
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.progress import report

MOST_DOUBLINGS = 64
LEAST_WEIGHT = 1e-15
LISTED = 3  # levels of a tail that are held one by one, for the residual to check


class Blocks:
    def __init__(self, stage1: Stage1, stage2: Stage2) -> None:
        self.stage1, self.stage2 = stage1, stage2
        phases, each = Moves.staying(stage1.phases), Moves.staying(stage2.size)
        passing = stage2.entries + Moves.staying(stage2.size, stage1.loss * stage2.full)
        self.local = (
            stage2.own.kron(phases) + each.kron(Moves.of_matrix(stage1.switching))
        ).dense()
        self.up = each.kron(Moves.of_matrix(stage1.arriving)).sparse()
        self.passing, self.same = passing.kron(phases).sparse(), each.kron(phases).sparse()

    def down(self, index: int) -> Any:
        return self.stage1.leaving[index] * self.same + self.stage1.feeding[index] * self.passing

    def solve_cut(self) -> Steady:
        return Steady(self.stage1, self.stage2, self._shaped(self._levels(self.up.toarray())))

    def solve_repeating(self, negligible: float) -> Steady:
        """The top level is one of those that repeat for ever."""
        returning = self._excursions(negligible)
        levels = self._levels(returning)
        times = sojourns(self.local + returning, self.down(-1).sum(axis=1))
        ratio = self.up @ times
        for _ in range(LISTED):
            levels.append(levels[-1] @ ratio)
        summing, sensitivity = self._geometric_sum(ratio, times)
        first, levels[-1] = levels[-1], levels[-1] @ summing
        total = float(np.sum(levels))
        excess = float((levels[-1] @ ratio @ summing).sum())
        tail = Tail(first / total, ratio, excess / total, _reach(summing), sensitivity)
        stage1 = replace(self.stage1, top=self.stage1.top + LISTED)
        return Steady(stage1, self.stage2, self._shaped(levels), tail)

    def _levels(self, returning: Floats) -> list[Floats]:
        """`returning`: the rates of going above the top level, by the state of coming back."""
        count, times = len(self.stage1.levels), []
        for index in range(count - 1, 0, -1):
            report("Eliminating levels", count - 1 - index, count)
            down = self.down(index)
            times.append(sojourns(self.local + returning, down.sum(axis=1)))
            returning = (self.up @ times[-1]) @ down
        shapes, logs = [_stationary(self.local + returning + self.down(0))], [0.0]
        while times:
            level = (shapes[-1] @ self.up) @ times.pop()
            shapes.append(level / level.sum())
            logs.append(np.log(level.sum()))
        heights = np.cumsum(logs)  # the levels' masses can span more than a float's range
        return list(np.array(shapes) * np.exp(heights - heights.max())[:, None])

    def _excursions(self, negligible: float) -> Floats:
        """Up·G, by cyclic reduction: each round censors out every second level.

        Once a long descent forgets where it began, all longer excursions end alike, and are
        added at once. So the rounds follow the mixing of the phases, and not the load.
        """
        up, down, local = self.up.toarray(), self.down(-1).toarray(), self.local
        slowest = min(block[block > 0].min(initial=np.inf) for block in (up, down, local))
        returning, floor = np.zeros_like(local), 1e-10 * negligible * slowest
        for done in range(MOST_DOUBLINGS):
            report("Solving the repeating levels", done)
            times = sojourns(local, up.sum(axis=1) + down.sum(axis=1))
            rising, falling = (product(times, block) for block in (up, down))
            back = product(up, falling)
            returning += back
            local = local + back + product(down, rising)
            up, down = product(up, rising), product(down, falling)
            descending = down.sum(axis=1)
            ends = down[descending > 0] / descending[descending > 0, None]
            rest = np.outer(up.sum(axis=1), ends.mean(axis=0))
            doubt = np.outer(up.sum(axis=1), np.ptp(ends, axis=0))
            if (doubt <= 1e-13 * (returning + rest) + floor).all():
                return np.asarray(returning + rest)
        raise NoAnswerError("The repeating levels did not converge. Use `simulate` instead.")

    def _geometric_sum(self, ratio: Floats, times: Floats) -> tuple[Floats, float]:
        """(I - R)⁻¹, and the factor by which it magnifies rounding in the rates.

        Let π be stationary for the phases of a repeating level, and g for G = times·down. Then
        π(I - R) = drift·g·times, which gives `sojourns` its exits. So the only difference that
        matters is the drift itself, however near to 1 slow phases bring R.
        """
        down = self.down(-1)
        phases = _stationary(self.local + self.up + down)
        capacity = float(phases @ down.sum(axis=1))
        drift = capacity - float(phases @ self.up.sum(axis=1))
        if not drift > 0:
            raise NoAnswerError("Stage 1 is too near to unstable for the digits of a float.")
        exits = drift * _stationary(times @ down) @ times
        # Phases that are all but impossible under a long queue can be usual under a short one.
        phases, exits = phases + LEAST_WEIGHT, exits + LEAST_WEIGHT * (1 - ratio.sum(axis=0))
        if not np.allclose(phases @ ratio + exits, phases, rtol=1e-9, atol=0):
            raise NoAnswerError("The repeating levels failed their check. Use `simulate` instead.")
        return sojourns(ratio.T * phases, exits).T * phases, capacity / drift

    def _shaped(self, levels: list[Floats]) -> Floats:
        x = np.array(levels).T.copy().reshape(self.stage2.size, self.stage1.phases, -1)
        return np.asarray(x / float(x.sum()))


def _stationary(rates: Floats) -> Floats:
    """The time spent in each state before an exit so rare that the start is forgotten."""
    times = sojourns(rates / rates.max(), np.full(len(rates), 1e-200))[0]
    return np.asarray(times / float(times.sum()))


def _reach(summing: Floats) -> int:
    """How many levels of the tail matter, from the largest eigenvalue of (I - R)⁻¹."""
    shape = np.ones(len(summing))
    for _ in range(12):
        shape = shape / shape.sum() @ summing
    return int(16 + 40 * shape.sum())
