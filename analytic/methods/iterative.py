"""The iterative method: line relaxation with iterative aggregation and disaggregation.

Relaxation removes the error in how the sides depend on each other, which fades quickly. The slow
errors are in the marginal distributions: a long queue, a slow phase. Each side is a small chain
once the other is averaged out under the current π. That chain is solved, and π is rescaled to
its solution. Stewart (1994), chapter 6. Anderson's method accelerates the cycle.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from analytic.linalg.anderson import VECTORS, accelerated
from analytic.linalg.halves import Halves, halves_for
from analytic.linalg.kronecker import BACK, FRONT, SIDES, KroneckerChain
from analytic.linalg.room import BYTES_PER_TRANSITION
from analytic.linalg.steady_state import SteadyState
from analytic.methods.marginals import MarginalChain, context_means
from analytic.methods.relaxation import LineRelaxation
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel
from tandemq_core.support.progress import report

WORK_PER_STATE = 2e4  # roughly, in multiplications at the pace of a matrix product
MARGINAL_WORK = 120  # for each state of the chain, what eliminating a marginal chain may cost
FRONT_WORK = 3e7  # and what the front's may cost in any case: its errors are the slowest
BYTES_PER_STATE = 8 * (VECTORS + 2)
TINY = 1e-60  # smaller probabilities are not resolved


def memory_of(chain: KroneckerChain) -> float:
    """Bytes for the vectors, the lines' factors and the marginal chains."""
    moves = sum(len(front) + len(back) for front, back in chain.products)
    return BYTES_PER_STATE * chain.size + 3.0 * BYTES_PER_TRANSITION * moves


def iterates(
    chain: KroneckerChain, threads: int | None, *, random_start: bool = False
) -> Iterator[tuple[SteadyState, float]]:
    """Ever better distributions, each with the relative size of its step, until they stall.

    They sum to about 1, and each is overwritten a few steps later.
    """
    with halves_for(chain.size, threads) as halves:
        cycle = Cycle(chain, halves)
        for pi, change in accelerated(cycle.improve, cycle.start(random_start), halves):
            if pi.size > 300_000:
                report("Solving", min(10, max(0, -math.log10(change + 1e-99))), 11)
            yield SteadyState(chain, pi), change


class Cycle:
    """One step of the iteration."""

    def __init__(self, chain: KroneckerChain, halves: Halves) -> None:
        self.chain = chain
        self.halves = halves
        # Both marginal chains keep the arrival phases, which can be the slowest part of all.
        budget = MARGINAL_WORK * chain.size
        budgets = budget + FRONT_WORK, budget
        self.marginals = [MarginalChain(chain, side, budgets[side], True) for side in SIDES]
        front = self.marginals[FRONT]
        means = context_means(chain, BACK, chain.sides[BACK].initial.astype(float), front.weights)
        self.guess = np.ones(chain.sides[FRONT].size)
        for _ in range(4):
            self.guess = front.improve(means * self.guess)[1].sum(axis=0) + TINY
            if front.exact:
                break
        self.relaxation = LineRelaxation(chain, self.guess, halves)

    def start(self, randomised: bool) -> Floats:
        """The product form, in which the sides are independent given the arrival phases."""
        pi = self.chain.product(self.guess, np.ones(self.chain.sides[BACK].size))
        self._correct(pi, BACK)
        for _ in range(0 if self.marginals[BACK].exact else 3):
            self._correct(pi, BACK)
        if randomised:
            pi *= np.random.default_rng(0).uniform(0.1, 1, pi.size) ** 4
        return pi

    def improve(self, pi: Floats, out: Floats) -> None:
        self.relaxation.improve(pi, out)
        self._correct(out, BACK)
        self._correct(out, FRONT)

    def _correct(self, pi: Floats, side: int) -> None:
        chain, marginal = self.chain, self.marginals[side]
        mass, better = marginal.improve(chain.marginal(pi, side, marginal.weights, self.halves))
        ratio = (better + (TINY if side == FRONT else 0)) / mass
        first = chain.bounds[FRONT][chain.sides[BACK].context]
        scale = _scale_places if side == FRONT else _scale_lines
        self.halves.over(len(first), partial(scale, pi, chain.offset, first, ratio, marginal.phase))


@kernel
def _scale_places(
    pi: Floats, offset: Indices, first: Indices, ratio: Floats, phase: Indices, start: int, end: int
) -> None:
    """π[y, x] *= ratio[phase[y], x]"""
    for y in range(start, end):
        line = pi[offset[y] : offset[y + 1]]
        ratios = ratio[phase[y], first[y] :]
        for x in range(len(line)):
            line[x] *= ratios[x]


@kernel
def _scale_lines(
    pi: Floats, offset: Indices, first: Indices, ratio: Floats, phase: Indices, start: int, end: int
) -> None:
    """π[y, x] *= ratio[phase[x], y]"""
    for y in range(start, end):
        line = pi[offset[y] : offset[y + 1]]
        phases = phase[first[y] :]
        for x in range(len(line)):
            line[x] *= ratio[np.uint64(phases[x]), y]
