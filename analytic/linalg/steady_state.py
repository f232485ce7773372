"""A stationary distribution, however it was found."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from analytic.linalg.kronecker import KroneckerChain
from tandemq_core.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Tail:
    """A matrix-geometric tail: π[top + k] = first·R^k. Neuts (1981)."""

    states: Indices  # (n,): those of the top level, which hold the sum of the whole tail
    unbalanced: Indices  # the states whose balance that sum upsets
    first: Floats  # (n,)
    R: Floats  # (n, n)
    excess: float  # the mean of level - top, counting lower levels as 0
    reach: int  # how many levels hold all but a negligible part
    sensitivity: float  # how much it magnifies rounding in the rates

    def profile(self, weights: Floats, count: int) -> Floats:
        """first · R^k · weights for each k below count, in about √count products."""
        stride = 1 << isqrt(count).bit_length()
        columns = [weights]
        for _ in range(stride - 1):
            columns.append(self.R @ columns[-1])
        leap = np.linalg.matrix_power(self.R, stride)
        rows = [self.first]
        for _ in range(count // stride):
            rows.append(rows[-1] @ leap)
        return np.ravel(np.array(rows) @ np.array(columns).T)[:count]


@dataclass(frozen=True)
class SteadyState:
    chain: KroneckerChain
    pi: Floats
    tail: Tail | None = None

    def marginal(self, side: int) -> Floats:
        ones = np.ones((1, self.chain.sides[1 - side].size))
        return np.asarray(self.chain.marginal(self.pi, side, ones)[0])

    def residual(self) -> float:
        """Σ|πQ| as a share of all flow."""
        net, flow = self.chain.balance(self.pi)
        if self.tail:
            net[self.tail.unbalanced] = 0
        return float(np.abs(net, out=net).sum() / flow) if flow else 0.0
