"""A stationary distribution, however it was found."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import Self

import numpy as np

from analytic.moves import Floats
from analytic.stage1 import Stage1
from analytic.stage2 import Stage2


@dataclass(frozen=True)
class Tail:
    """The levels from the top up, where each is the one below times `ratio`."""

    first: Floats
    ratio: Floats
    excess: float  # the mean of level - top, counting lower levels as 0
    reach: int  # how many levels hold all but a negligible part
    sensitivity: float  # how much it magnifies rounding in the rates

    def profile(self, weights: Floats, count: int) -> Floats:
        """first · ratio**k · weights for each k below count, in about √count products."""
        stride = 1 << isqrt(count).bit_length()
        columns, rows = [weights], [self.first]
        for _ in range(stride - 1):
            columns.append(self.ratio @ columns[-1])
        leap = np.linalg.matrix_power(self.ratio, stride)
        for _ in range(count // stride):
            rows.append(rows[-1] @ leap)
        return np.ravel(np.array(rows) @ np.array(columns).T)[:count]


@dataclass(frozen=True)
class Steady:
    """x[stage 2 state, arrival phase, level]. With a tail, the top level holds all of it."""

    stage1: Stage1
    stage2: Stage2
    x: Floats
    tail: Tail | None = None

    @cached_property
    def by_level(self) -> Floats:
        """By arrival phase and level."""
        return np.asarray(self.x.sum(axis=0))

    def weighted(self, weights: Floats, most: int) -> Floats:
        """Σ weights[stage 2 state, phase] · x by level, with up to `most` levels of a tail."""
        weights = np.broadcast_to(weights, self.x.shape[:2]).ravel()
        held = weights @ self.x.reshape(len(weights), -1)
        if not self.tail:
            return np.asarray(held)
        return np.append(held[:-1], self.tail.profile(weights, min(most, self.tail.reach)))

    def unfolded(self, more: int) -> Self:
        """With this many levels of the tail listed one by one, and the rest at the new top."""
        assert self.tail
        levels = [self.tail.first]
        for _ in range(more - 1):
            levels.append(levels[-1] @ self.tail.ratio)
        listed = np.array(levels).T.reshape(*self.x.shape[:2], more)
        rest = (self.x[..., -1:] - listed.sum(axis=2, keepdims=True)).clip(min=0)
        x = np.concatenate([self.x[..., :-1], listed, rest], axis=2)
        return replace(
            self, stage1=replace(self.stage1, top=self.stage1.top + more), x=x, tail=None
        )

    def residual(self) -> float:
        """The imbalance of the flows in and out of the states, as a share of all flow."""
        first, second, x = self.stage1, self.stage2, self.x
        lines = x.reshape(len(x), -1)
        down = first.leaving + np.where(second.full, first.loss, 0)[:, None] * first.feeding
        falling = (second.entries.sparse().T @ lines).reshape(x.shape) * first.feeding
        falling += x * down[:, None]
        rising = first.arriving.T @ x
        balance = (second.own.sparse().T @ lines).reshape(x.shape) + first.switching.T @ x
        balance[..., :-1] += falling[..., 1:]
        balance[..., 0] += falling[..., 0]
        balance[..., 1:] += rising[..., :-1]
        balance[..., -1] += rising[..., -1]
        flow = balance.sum()
        leaving = down + ~second.full[:, None] * first.feeding + second.own.outflow()[:, None]
        balance -= x * leaving[:, None]
        balance -= x * (first.arrival_rates + first.switching.sum(axis=1))[:, None]
        return float(np.abs(balance[..., : -2 if self.tail else None]).sum() / flow)
