"""Phase-type (PH) laws."""

import math
from typing import NamedTuple

import numpy as np

from tandemq_core.markov.chains import NOISE, choose, cumulative
from tandemq_core.support.arrays import Floats


class PhaseType(NamedTuple):
    """The time until a chain that starts by `beta` and moves by `S` leaves its phases.

    For a group law, `beta` has one row for each size.
    """

    beta: Floats
    S: Floats

    @property
    def exits(self) -> Floats:
        """The rate of leaving from each phase."""
        rates = np.array([-math.fsum(row) for row in self.S])
        return np.where(rates > NOISE * -np.diag(self.S), rates, 0.0)

    def moment(self, order: int) -> Floats:
        """k! β (-S)^-k 1."""
        tail = np.ones(len(self.S))
        for k in range(1, order + 1):
            tail = k * np.linalg.solve(-self.S, tail)
        return self.beta @ tail

    def tail_share(self, power: int, rarest: float) -> float:
        """The share of E[X^power] that comes from the largest fraction `rarest` of the draws."""
        from scipy.linalg import expm
        from scipy.optimize import brentq

        def left_at(time: float) -> Floats:
            return np.asarray(self.beta @ expm(self.S * time))

        whole = float(self.moment(power))
        most = (whole / rarest) ** (1 / power)  # by Markov's inequality
        start = brentq(lambda time: left_at(time).sum() - rarest, 0, most, rtol=1e-4)
        rest, orders = PhaseType(left_at(start), self.S), range(power + 1)
        terms = [math.comb(power, k) * start ** (power - k) * rest.moment(k) for k in orders]
        return float(np.sum(terms)) / whole

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        """Walk n chains side by side, until all have left."""
        rates, phases = -np.diag(self.S), len(self.S)
        moves = cumulative(np.column_stack([self.S + np.diag(rates), self.exits]))
        times, alive, phase = np.zeros(n), np.arange(n), choose(rng, self.beta, n)
        while len(alive):
            times[alive] += rng.standard_exponential(len(alive)) / rates[phase]
            phase = (rng.random((len(alive), 1)) >= moves[phase]).sum(axis=1)
            alive, phase = alive[phase < phases], phase[phase < phases]
        return times
