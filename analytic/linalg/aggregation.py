"""Multilevel aggregation, for the marginal chains that are too wide to eliminate."""

import numpy as np

from analytic.linalg.gth import SparseGTH
from analytic.linalg.transitions import Transitions, grouped
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel

FLOOR = 1e-100  # keeps conditional probabilities defined where the true ones underflow
SWEEPS = 2


class Multilevel:
    """Improves a guess at π with πQ = 0, for any rates on one pattern of transitions.

    If GTH fits the budget of multiplications, the answer is exact. Otherwise states are
    aggregated along their fastest transitions, so that the slow ones survive to a chain that
    fits. Its rates are Q[I, J] = Σ P(i | I)·q[i, j] over i in I and j in J. Horton and
    Leutenegger (1994).
    """

    def __init__(self, transitions: Transitions, budget: float) -> None:
        self.transitions = transitions
        self.gth = SparseGTH(transitions)
        self.exact = self.gth.work <= max(budget, 1e5)
        if not self.exact:
            self.order, self.starts = grouped(transitions.target, transitions.size)
            self.sources = transitions.source[self.order]
            pair = _paired(transitions)
            among_pairs, _ = _aggregated(transitions, pair)
            self.aggregate = _paired(among_pairs)[pair]
            merged, self.coarse_transition = _aggregated(transitions, self.aggregate)
            self.coarser = Multilevel(merged, budget / 2)

    def improve(self, rates: Floats, guess: Floats) -> Floats:
        """One W-cycle, from a rate for each transition and a guess of shape (size,)."""
        if self.exact:
            return self.gth.solve(rates) + FLOOR
        x = guess + FLOOR
        outflow = self.transitions.with_rates(rates).outflow()
        inflows = self.starts, self.sources, rates[self.order], outflow
        _gauss_seidel(x, *inflows)
        mass = np.bincount(self.aggregate, x).astype(float, copy=False)
        x /= mass[self.aggregate]
        flows = np.bincount(
            self.coarse_transition, rates * x[self.transitions.source], len(rates) + 1
        )
        coarse_rates = flows[1 : len(self.coarser.transitions.rate) + 1].astype(float)
        mass = self.coarser.improve(coarse_rates, mass)
        if not self.coarser.exact:
            mass = self.coarser.improve(coarse_rates, mass)
        x *= mass[self.aggregate]
        _gauss_seidel(x, *inflows)
        return np.asarray(x / x.sum())


def _aggregated(transitions: Transitions, aggregate: Indices) -> tuple[Transitions, Indices]:
    """The coarse transitions, and which of them, from 1, each fine one is part of (0 if none)."""
    among = transitions.renumbered(aggregate)
    pair = np.where(among.source == among.target, 0, among.source * among.size + among.target)
    pairs, which = np.unique(np.append(pair, 0), return_inverse=True)
    source, target = np.divmod(pairs[1:], among.size)
    rates = np.bincount(which[:-1], transitions.rate)[1:] / np.bincount(aggregate)[source]
    return Transitions(among.size, source, target, rates), which[:-1]


def _paired(transitions: Transitions) -> Indices:
    order, starts = grouped(transitions.source, transitions.size)
    aggregate = np.full(transitions.size, -1)
    _pair(starts, transitions.target[order], transitions.rate[order], aggregate)
    return aggregate


@kernel
def _pair(starts: Indices, target: Indices, rate: Floats, aggregate: Indices) -> None:
    """Put each state with the one that it reaches fastest, preferring one that is single."""
    aggregates = 0
    for state in range(len(aggregate)):
        if aggregate[state] < 0:
            partner = state
            best = 0.0
            for k in range(starts[state], starts[state + 1]):
                appeal = rate[k] * (8 if aggregate[target[k]] < 0 else 1)
                if appeal > best:
                    partner = target[k]
                    best = appeal
            if aggregate[partner] < 0:
                aggregate[partner] = aggregates
                aggregates += 1
            aggregate[state] = aggregate[partner]


@kernel
def _gauss_seidel(
    x: Floats, starts: Indices, source: Indices, rate: Floats, outflow: Floats
) -> None:
    """x[j] = Σ x[i]·q[i, j] / outflow[j] for each j in turn, forward and then backward."""
    for sweep in range(2 * SWEEPS):
        for step in range(len(x)):
            state = len(x) - 1 - step if sweep % 2 else step
            inflow = 0.0
            for k in range(starts[state], starts[state + 1]):
                inflow += x[source[k]] * rate[k]
            if outflow[state] > 0:
                x[state] = inflow / outflow[state] + FLOOR
