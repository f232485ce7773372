"""Phase-type (PH) laws."""

import math
from typing import NamedTuple

import numpy as np

from tandemq_core.markov.chains import NOISE, choose, cumulative, off_diagonal
from tandemq_core.support.arrays import Floats


class PhaseType(NamedTuple):
    """The time to absorption of a chain with initial vector `beta` and subgenerator `S`.

    P(X > t) = β·exp(S·t)·1, where S is (n, n), and beta is (n,), or (sizes, n) for a group law.
    Neuts (1981).
    """

    beta: Floats
    S: Floats

    @property
    def exits(self) -> Floats:
        """-S·1: the rate of absorption from each phase."""
        rates = np.array([-math.fsum(row) for row in self.S])
        return np.where(rates > NOISE * -np.diag(self.S), rates, 0.0)

    def moment(self, order: int) -> Floats:
        """E[X^k] = k!·β·(-S)^-k·1, for each row of beta."""
        tail = np.ones(len(self.S))
        for k in range(1, order + 1):
            tail = k * np.linalg.solve(-self.S, tail)
        return self.beta @ tail

    @property
    def scv(self) -> Floats:
        """The squared coefficient of variation, for each row of beta."""
        return self.moment(2) / self.moment(1) ** 2 - 1

    def tail_share(self, power: int, rarest: float) -> float:
        """The share of E[X^power] that comes from the largest fraction `rarest` of the draws."""
        from scipy.linalg import expm
        from scipy.optimize import brentq

        def left_at(time: float) -> Floats:
            return np.asarray(self.beta @ expm(self.S * time))

        whole = float(self.moment(power))
        most = (whole / rarest) ** (1 / power)  # by Markov's inequality
        start = brentq(lambda time: left_at(time).sum() - rarest, 0, most, rtol=1e-4)
        rest = PhaseType(left_at(start), self.S)
        orders = range(power + 1)
        terms = [math.comb(power, k) * start ** (power - k) * rest.moment(k) for k in orders]
        return float(np.sum(terms)) / whole

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        """Walk n chains side by side, until all have left."""
        from tandemq_core.markov.walk import times_to_absorption  # which loads the compiler

        jumps = cumulative(np.column_stack([off_diagonal(self.S), self.exits]))
        return times_to_absorption(-np.diag(self.S), jumps, choose(rng, self.beta, n), rng)


def direct_sum(laws: list[PhaseType]) -> PhaseType:
    """One block-diagonal S for all these laws, and a row of beta for each."""
    ends = np.cumsum([len(law.S) for law in laws])
    beta = np.zeros((len(laws), ends[-1]))
    S = np.zeros((ends[-1], ends[-1]))
    for row, (law, end) in enumerate(zip(laws, ends, strict=True)):
        own = slice(end - len(law.S), end)
        beta[row, own] = law.beta
        S[own, own] = law.S
    return PhaseType(beta, S)
