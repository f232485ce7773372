"""Multilevel aggregation, for the marginal chains that are too wide to eliminate."""

import numpy as np

from analytic.elimination import Elimination
from analytic.moves import Floats, Ints, Moves, grouped
from tandemq_core.support.jit import kernel

FLOOR = 1e-100  # keeps conditional probabilities defined where the true ones underflow
SWEEPS = 2


class Hierarchy:
    """Improves a guess at the stationary vector, for any rates on one pattern of moves.

    If elimination fits the budget of multiplications, the answer is exact. Otherwise states
    are merged along their fastest moves, so that the slow moves survive to a chain that fits.
    """

    def __init__(self, moves: Moves, budget: float) -> None:
        self.moves, self.elimination = moves, Elimination(moves)
        self.exact = self.elimination.work <= max(budget, 1e5)
        if not self.exact:
            self.order, self.starts = moves.by_target()
            self.sources = moves.source[self.order]
            self.group = _paired(moves)
            self.group = _paired(_merged(moves, self.group)[0])[self.group]
            merged, self.merged_move = _merged(moves, self.group)
            self.coarser = Hierarchy(merged, budget / 2)

    def improve(self, rates: Floats, guess: Floats) -> Floats:
        if self.exact:
            return self.elimination.solve(rates) + FLOOR
        x = guess + FLOOR
        inflows = self.starts, self.sources, rates[self.order], self.moves.at(rates).outflow()
        _relax(x, *inflows)
        mass = np.bincount(self.group, x)
        x /= mass[self.group]
        flows = np.bincount(self.merged_move, rates * x[self.moves.source], len(rates) + 1)
        coarse_rates = flows[1 : len(self.coarser.moves.rate) + 1].astype(float)
        mass = self.coarser.improve(coarse_rates, mass)
        if not self.coarser.exact:
            mass = self.coarser.improve(coarse_rates, mass)
        x *= mass[self.group]
        _relax(x, *inflows)
        return np.asarray(x / x.sum())


def _merged(moves: Moves, group: Ints) -> tuple[Moves, Ints]:
    """The moves among groups, and which of them, from 1, each move is part of (0 if none)."""
    among = moves.renumbered(group)
    pair = np.where(among.source == among.target, 0, among.source * among.size + among.target)
    pairs, which = np.unique(np.append(pair, 0), return_inverse=True)
    source, target = np.divmod(pairs[1:], among.size)
    rates = np.bincount(which[:-1], moves.rate)[1:] / np.bincount(group)[source]
    return Moves(among.size, source, target, rates), which[:-1]


def _paired(moves: Moves) -> Ints:
    order, starts = grouped(moves.source, moves.size)
    group = np.full(moves.size, -1)
    _pair(starts, moves.target[order], moves.rate[order], group)
    return group


@kernel
def _pair(starts: Ints, target: Ints, rate: Floats, group: Ints) -> None:
    """Put each state with the one that it moves to fastest, preferring one that is single."""
    groups = 0
    for state in range(len(group)):
        if group[state] < 0:
            partner, best = state, 0.0
            for k in range(starts[state], starts[state + 1]):
                appeal = rate[k] * (8 if group[target[k]] < 0 else 1)
                if appeal > best:
                    partner, best = target[k], appeal
            if group[partner] < 0:
                group[partner] = groups
                groups += 1
            group[state] = group[partner]


@kernel
def _relax(x: Floats, starts: Ints, source: Ints, rate: Floats, outflow: Floats) -> None:
    """Symmetric Gauss-Seidel."""
    for sweep in range(2 * SWEEPS):
        for step in range(len(x)):
            state, inflow = len(x) - 1 - step if sweep % 2 else step, 0.0
            for k in range(starts[state], starts[state + 1]):
                inflow += x[source[k]] * rate[k]
            if outflow[state] > 0:
                x[state] = inflow / outflow[state] + FLOOR
