"""One side as a chain of its own, in which each term has the other side's mean rate."""

import numpy as np

from analytic.linalg.aggregation import Multilevel
from analytic.linalg.kronecker import KroneckerChain
from analytic.linalg.transitions import Transitions
from tandemq_core.support.arrays import Floats

UNSEEN = 1e-250  # a mass that keeps every mean defined
ROUGH_WORK = 3e8  # of an elimination that serves only as a guess
ROUGH_CYCLES = 6
MOST_PHASES = 32


class MarginalChain:
    """Its states are (phase of the other side, state of this side), if the phase is kept.

    `weights` has a row on the other side for each phase and each distinct rate, the first rate
    being 1. Sums of π with those weights give the rates of this chain.
    """

    def __init__(self, chain: KroneckerChain, side: int, budget: float, keep_phase: bool) -> None:
        own, other = chain.sides[side], chain.sides[1 - side]
        keep_phase = keep_phase and other.phase.max() < MOST_PHASES
        self.phase = other.phase if keep_phase else np.zeros_like(other.phase)
        phases = int(self.phase.max()) + 1
        self.shape = phases, own.size
        by_rate = {b"": (np.ones(other.size), [chain.local(side)])}
        for term in chain.joint_terms:
            if len(moves := term.factors[side].moves.without_loops()):
                rate = term.factors[1 - side].moves.outflow()
                by_rate.setdefault(rate.tobytes(), (rate, []))[1].append(moves)
        rates = np.array([rate for rate, _ in by_rate.values()])
        in_phase = self.phase == np.arange(phases)[:, None]
        self.weights = (rates[:, None] * in_phase).reshape(-1, other.size)
        self.usual = rates.mean(axis=1)[:, None, None]

        parts = [Transitions.sum(own.size, moves) for _, moves in by_rate.values()]
        which = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        moves = Transitions.sum(own.size, parts)
        first = np.arange(phases)[:, None] * own.size
        size = phases * own.size
        every = Transitions.of(size, first + moves.source, first + moves.target, moves.rate)
        changes = self._phase_changes(chain, side)
        self.rate = np.append(every.rate, changes.rate)
        self.mean = np.append(np.tile(which, phases) * size + every.source, changes.source)
        self.number = (own.rank * phases + np.arange(phases)[:, None]).ravel()
        self.transitions = (every + changes).renumbered(self.number)
        self.budget = budget
        self.multilevel: Multilevel | None = None

    def improve(self, sums: Floats) -> tuple[Floats, Floats]:
        """The masses in these sums, and better ones. Both have `shape`."""
        sums = sums.reshape(-1, *self.shape) + UNSEEN * self.usual
        mass = sums[0]
        rates = self.rate * (sums / mass).ravel()[self.mean]
        if not self.multilevel:
            self.multilevel = Multilevel(self.transitions.with_rates(rates), self.budget)
        guess = np.empty(mass.size)
        guess[self.number] = mass.ravel()
        return mass, self.multilevel.improve(rates, guess)[self.number].reshape(self.shape)

    @property
    def exact(self) -> bool:
        return bool(self.multilevel and self.multilevel.exact)

    def _phase_changes(self, chain: KroneckerChain, side: int) -> Transitions:
        """Their rates depend on the context alone."""
        phases, size = self.shape
        if phases == 1:
            return Transitions.sum(size, [])
        other = chain.sides[1 - side]
        moves = chain.local(1 - side)
        cell = moves.source * phases + self.phase[moves.target]
        by_state = np.bincount(cell, moves.rate, other.size * phases).reshape(-1, phases)
        rates = np.zeros((other.context[-1] + 1, phases, phases))
        np.maximum.at(rates, (other.context, self.phase), by_state)
        old, new = np.nonzero(rates.any(axis=0) & ~np.eye(phases, dtype=bool))
        states = np.arange(size)[:, None]
        own = rates[:, old, new][chain.sides[side].context]
        return Transitions.of(phases * size, old * size + states, new * size + states, own)


def context_means(chain: KroneckerChain, side: int, mass: Floats, rates: Floats) -> Floats:
    """The mean of each row of `rates` under `mass` on this side, for each state of the other."""
    context = chain.sides[side].context
    mass = mass + UNSEEN
    sums = np.array([np.bincount(context, rate * mass) for rate in rates])
    return np.asarray((sums / np.bincount(context, mass))[:, chain.sides[1 - side].context])


def product_form(chain: KroneckerChain, order: tuple[int, ...]) -> list[Floats]:
    """A rough distribution of each side, as if they were independent in each context.

    The sides are solved in this order, beginning with the other in its first state.
    """
    masses = [side.initial.astype(float) + 1e-30 for side in chain.sides]
    marginals = {side: MarginalChain(chain, side, ROUGH_WORK, False) for side in set(order)}
    solved = set()
    for side in order:
        marginal = marginals[side]
        means = context_means(chain, 1 - side, masses[1 - side], marginal.weights)
        mass = masses[side] if side in solved else np.ones(marginal.shape[1])
        for _ in range(ROUGH_CYCLES):
            mass = marginal.improve(means * mass)[1][0]
            if marginal.exact:
                break
        masses[side] = mass
        solved.add(side)
    return masses
