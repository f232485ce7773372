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
from scenario.support.errors import NoAnswerError
from scenario.support.progress import report

MOST_DOUBLINGS = 64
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
        ratio = self.up @ sojourns(self.local + returning, self.down(-1).sum(axis=1))
        for _ in range(LISTED):
            levels.append(levels[-1] @ ratio)
        first = levels[-1]
        levels[-1], excess, reach = _geometric_sums(first, ratio)
        total = float(np.sum(levels))
        stage1 = replace(self.stage1, top=self.stage1.top + LISTED)
        tail = Tail(first / total, ratio, excess / total, reach)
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
        returning, floor = np.zeros_like(local), negligible * down.sum(axis=1).max()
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
                return returning + rest
        raise NoAnswerError("the repeating levels did not converge")

    def _shaped(self, levels: list[Floats]) -> Floats:
        x = np.array(levels).T.copy().reshape(self.stage2.size, self.stage1.phases, -1)
        return x / float(x.sum())


def _stationary(rates: Floats) -> Floats:
    """The time spent in each state before an exit so rare that the start is forgotten."""
    times = sojourns(rates / rates.max(), np.full(len(rates), 1e-200))[0]
    return times / float(times.sum())


def _geometric_sums(first: Floats, ratio: Floats) -> tuple[Floats, float, int]:
    """Σ first·ratio**k, Σ k·first·ratio**k·1, and how many terms matter; by doubling."""
    total, moment, power = first, np.zeros_like(first), ratio
    for terms in (1 << doubling for doubling in range(MOST_DOUBLINGS)):
        further = total @ power
        if (further <= 1e-17 * total + 1e-250).all():
            return total, float(moment.sum()), terms
        moment = moment + moment @ power + terms * further
        total, power = total + further, product(power, power)
    raise NoAnswerError("the repeating levels did not converge")
