"""A line whose levels repeat without end, so that a matrix-geometric tail can take its place."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from analytic.linalg.kronecker import BACK, FRONT, SIDES, KroneckerChain
from analytic.linalg.room import require_fit
from analytic.linalg.steady_state import SteadyState
from analytic.methods.direct import DirectSolve, jump, matrix_geometric_solve
from analytic.methods.qbd import LISTED
from analytic.model.lines import Line
from analytic.model.tandem import Tandem
from analytic.network.states import Directory, Window, Windows, rows
from tandemq_core.support.arrays import Indices
from tandemq_core.support.limits import UNLIMITED


@dataclass
class Repeating:
    """A level is `jump` customers, so that no transition skips one."""

    tandem: Tandem
    side: int
    line: Line
    jump: int

    @classmethod
    def of(cls, tandem: Tandem) -> Self | None:
        for side in SIDES:
            lines = tandem.stations[side].lines
            endless = len(lines) == 1 and lines[0].most == math.inf
            if not (endless and [*lines[0].rates.values()] == [0] and tandem.step == 1):
                continue
            if side == FRONT:
                return cls(tandem, side, lines[0], tandem.sources["arrivals"].sizes[-1])
            if (largest := tandem.second.discipline.sizes[-1]) < UNLIMITED:
                return cls(tandem, side, lines[0], largest)
        return None

    @property
    def first_level(self) -> int:
        """From here up, the rules do not depend on the length."""
        watched = self.tandem.stations[self.side].watched_up_to
        if self.side == BACK:
            return 3 + math.ceil(watched / self.jump)
        varying = max(self.tandem.varies_up_to, watched)
        return math.ceil((self.tandem.first.pool.servers + varying) / self.jump) + 1

    @property
    def pinned(self) -> dict[str, Window]:
        """A window that holds the first levels of the tail whole."""
        below = self.tandem.first.pool.on_shift.min() if self.side == FRONT else 0
        plain = self.tandem.first.pool.sizes()[1] and not self.tandem.first.keeps
        at_work = below if plain and len(self.tandem.first.pool.conditions[1]) == 1 else 0
        top = (self.first_level + LISTED + 6) * self.jump - int(at_work)
        return {self.line.name: Window(0, top)}

    def solve(self, windows: Windows, negligible: float) -> DirectSolve:
        while True:
            chain = self.tandem.chain({**windows, **self.pinned})
            if (longest := jump(chain, self.side, self._customers(chain))) <= self.jump:
                level = self._customers(chain) // self.jump
                return matrix_geometric_solve(chain, self.side, level, self.first_level, negligible)
            self.jump = longest

    def unfolded(
        self, steady: SteadyState, windows: Windows, more: int
    ) -> tuple[SteadyState, Windows]:
        """With this many levels of the tail listed one by one, and the rest at the last."""
        tail, name = steady.tail, self.line.name
        assert tail
        require_fit(steady.chain.size + more * len(tail.states), 40)
        windows = {**windows, name: Window(0, self.pinned[name][1] + more * self.jump)}
        chain = self.tandem.chain(windows)
        levels = [tail.first]
        for _ in range(more - 1):
            levels.append(levels[-1] @ tail.R)
        levels.append((steady.pi[tail.states] - np.sum(levels, axis=0)).clip(min=0))
        below = np.setdiff1d(np.flatnonzero(steady.pi), tail.states)
        states = np.append(below, np.tile(tail.states, more + 1))
        longer = np.append(0 * below, np.repeat(np.arange(more + 1), len(tail.states))) * self.jump
        pi = np.zeros(chain.size)
        pi[same_states(steady.chain, chain, states, {name: longer})] = np.concatenate(
            [steady.pi[below], *levels]
        )
        return SteadyState(chain, pi), windows

    def _customers(self, chain: KroneckerChain) -> Indices:
        return chain.sides[self.side].levels[f"stage {self.side + 1}"]


def same_states(
    old: KroneckerChain, new: KroneckerChain, states: Indices, added: dict[str, Indices]
) -> Indices:
    """The numbers in `new` of these states of `old`, with so much added to some components."""
    found = []
    for side, own in zip(SIDES, old.pairs(), strict=True):
        columns = rows(old.sides[side].columns, own[states])
        columns |= {name: columns[name] + added[name] for name in added if name in columns}
        found.append(Directory(new.sides[side].columns).find(columns))
    return np.asarray(new.offset[found[BACK]] + new.place[found[FRONT]])
