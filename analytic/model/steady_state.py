"""A stationary distribution, however it was found."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import Self

import numpy as np

from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from tandemq_core.support.arrays import Floats


@dataclass(frozen=True)
class Tail:
    """A matrix-geometric tail: π[top + k] = first·R^k. Neuts (1981)."""

    first: Floats  # (n,), for the n states of a level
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
    """pi[stage 2 state, arrival phase, level]. With a tail, the top level holds all of it."""

    stage1: Stage1Chain
    stage2: Stage2Chain
    pi: Floats
    tail: Tail | None = None

    @cached_property
    def by_level(self) -> Floats:
        """By arrival phase and level."""
        return np.asarray(self.pi.sum(axis=0))

    @property
    def truncated_above(self) -> bool:
        return self.stage1.top != self.stage1.max_level and not self.tail

    def weighted(self, weights: Floats, most: int) -> Floats:
        """Σ weights[stage 2 state, phase] · pi by level, with up to `most` levels of a tail."""
        weights = np.broadcast_to(weights, self.pi.shape[:2]).ravel()
        held = weights @ self.pi.reshape(len(weights), -1)
        if not self.tail:
            return np.asarray(held)
        return np.append(held[:-1], self.tail.profile(weights, min(most, self.tail.reach)))

    def unfolded(self, more: int) -> Self:
        """With this many levels of the tail listed one by one, and the rest at the new top."""
        assert self.tail
        levels = [self.tail.first]
        for _ in range(more - 1):
            levels.append(levels[-1] @ self.tail.R)
        listed = np.array(levels).T.reshape(*self.pi.shape[:2], more)
        rest = (self.pi[..., -1:] - listed.sum(axis=2, keepdims=True)).clip(min=0)
        pi = np.concatenate([self.pi[..., :-1], listed, rest], axis=2)
        return replace(
            self, stage1=replace(self.stage1, top=self.stage1.top + more), pi=pi, tail=None
        )

    def residual(self) -> float:
        """Σ|πQ| as a share of all flow. Q is applied term by term, and never stored."""
        first, second, pi = self.stage1, self.stage2, self.pi
        lines = pi.reshape(len(pi), -1)
        without_entry = first.down_rate_without_entry(second.full)
        flow_down = (second.entries.sparse().T @ lines).reshape(pi.shape) * first.offered_rate
        flow_down += pi * without_entry[:, None]
        flow_up = first.D1.T @ pi
        balance = (second.local.sparse().T @ lines).reshape(pi.shape) + first.D0.T @ pi
        balance[..., :-1] += flow_down[..., 1:]
        balance[..., 0] += flow_down[..., 0]
        balance[..., 1:] += flow_up[..., :-1]
        balance[..., -1] += flow_up[..., -1]
        total_flow = balance.sum()
        outflow = without_entry + first.entry_rate(second.full) + second.local.outflow()[:, None]
        balance -= pi * outflow[:, None]
        balance -= pi * (first.arrival_rates + first.D0.sum(axis=1))[:, None]
        if self.tail:  # the top holds a sum of levels, so it and its neighbour do not balance
            balance = balance[..., :-2]
        return float(np.abs(balance).sum() / total_flow)
