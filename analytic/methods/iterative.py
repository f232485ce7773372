"""The iterative method: line relaxation with iterative aggregation and disaggregation.

Relaxation removes the error in how the stages depend on each other, which fades quickly. The slow
errors are in the marginal distributions: a long queue, a slow phase. Each stage is a small chain
once the other is averaged out under the current π. That chain is solved, and π is rescaled to
its solution. Stewart (1994), chapter 6. Anderson's method accelerates the cycle.
"""

import math
from collections.abc import Iterator

import numpy as np

from analytic.linalg.aggregation import Multilevel
from analytic.linalg.anderson import VECTORS, accelerated
from analytic.linalg.gth import SparseGTH
from analytic.linalg.transitions import Transitions
from analytic.methods.relaxation import LineRelaxation
from analytic.model.size import BYTES_PER_TRANSITION
from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from analytic.model.steady_state import SteadyState
from analytic.model.tandem import Model
from tandemq_core.support.arrays import Floats
from tandemq_core.support.progress import report

WORK_PER_STATE = 2e4  # roughly, in multiplications at the pace of a matrix product
MARGINAL_WORK = 120  # for each state of the chain, what eliminating a marginal chain may cost
LINE_SYSTEMS = 200  # distinct ones, at most, in all but extreme models
TINY = 1e-60  # smaller probabilities are not resolved


def memory_of(model: Model, levels: int) -> float:
    """Bytes for the vectors, the lines' factors and the marginal chains."""
    phases = model.stage1.phases
    states = min(model.stage2.size, 10**100)
    of_stage2 = min(model.stage2.most_transitions, 10**100)
    transitions = phases * (of_stage2 + model.stage1.transitions_per_phase * (states + levels))
    vectors = (VECTORS + 1) * phases * states * levels
    factors = 2 * phases**2 * levels * min(states, LINE_SYSTEMS)
    return 8.0 * (vectors + factors) + BYTES_PER_TRANSITION * transitions


def iterates(
    stage1: Stage1Chain, stage2: Stage2Chain, *, random_start: bool = False
) -> Iterator[tuple[SteadyState, float]]:
    """Ever better distributions, each with the relative size of its step, until they stall.

    They sum to about 1, and each is overwritten a few steps later.
    """
    cycle = Cycle(stage1, stage2)
    for pi, change in accelerated(cycle.improve, cycle.start(random_start)):
        if pi.size > 300_000:
            report("Solving", min(10, max(0, -math.log10(change + 1e-99))), 11)
        yield SteadyState(stage1, stage2, pi), change


class Cycle:
    """One step of the iteration, on pi[stage 2 state, arrival phase, level]."""

    def __init__(self, stage1: Stage1Chain, stage2: Stage2Chain) -> None:
        self.stage1 = stage1
        self.relaxation = LineRelaxation(stage1, stage2)
        self.shape = stage2.size, stage1.phases, len(stage1.levels)
        up = np.arange(stage2.size)
        self.sweeps = np.concatenate([up, up, up[::-1], up, up])  # entries flow upward
        self.first_full = int(np.argmax(stage2.full))

        # Both marginal chains keep the arrival phase, which can be the slowest part of all.
        self.descents = stage1.descents(np.ones(len(stage1.levels))).without_loops()
        self.arrivals = stage1.arrivals()
        self.chain1 = SparseGTH(self.descents + self.arrivals)
        self.without_returns = self._stage1_given(np.ones(self.shape[1:]))

        same_phase = Transitions.diagonal(stage1.phases)
        phase_changes = Transitions.diagonal(stage2.size).kron(stage1.phase_transitions())
        self.entries = stage2.entries.kron(same_phase)
        self.others = stage2.local.kron(same_phase) + phase_changes
        mean_offered_rate = (self.without_returns @ stage1.offered_rate).sum()
        entries = self.entries.with_rates(self.entries.rate * mean_offered_rate)
        self.chain2 = Multilevel(entries + self.others, MARGINAL_WORK * math.prod(self.shape))

    def start(self, randomised: bool) -> Floats:
        """The product form, in which the stages are independent given the arrival phase."""
        pi = np.broadcast_to(self.without_returns, self.shape).copy()
        for _ in range(1 if self.chain2.exact else 4):
            self._correct_stage2(pi)
        if randomised:
            pi *= np.random.default_rng(0).uniform(0.1, 1, self.shape) ** 4
        return pi

    def improve(self, pi: Floats) -> None:
        self.relaxation.sweep(pi, self.sweeps)
        self._correct_stage2(pi)
        self._correct_stage1(pi)

    def _correct_stage2(self, pi: Floats) -> None:
        """Rescale to the chain of stage 2 and the phase, fed at E[offered rate | its state]."""
        lines = pi.reshape(-1, self.shape[2])
        mass = lines @ np.ones(self.shape[2]) + 1e-250
        offered_rate = lines @ self.stage1.offered_rate / mass
        entering = self.entries.rate * offered_rate[self.entries.source]
        rates = np.concatenate([entering, self.others.rate])
        lines *= (self.chain2.improve(rates, mass) / mass)[:, None]

    def _correct_stage1(self, pi: Floats) -> None:
        """Rescale to the chain of the level and the phase, with returns at their mean rate."""
        not_full = pi[: self.first_full].sum(axis=0) + 1e-250
        mass = pi[self.first_full :].sum(axis=0) + not_full
        if self.stage1.return_probability:
            pi *= self._stage1_given(not_full / mass) / mass
        else:
            pi *= self.without_returns / mass

    def _stage1_given(self, not_full: Floats) -> Floats:
        """The distribution of stage 1, given P(buffer 2 is not full). Both are (W, levels)."""
        stage = self.stage1
        down = stage.down_rate(stage.departing_share(not_full))
        rates = np.concatenate([down.T.ravel()[self.descents.source], self.arrivals.rate])
        return self.chain1.solve(rates).reshape(-1, stage.phases).T + TINY
