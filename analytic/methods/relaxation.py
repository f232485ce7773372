"""Line relaxation: block Gauss-Seidel on πQ = 0, with one block for each state of stage 2.

The probabilities are pi[stage 2 state, arrival phase, level], and a line is pi[y]. With the other
lines held fixed, its vectors x[n] by level n, each of W phases, solve the block tridiagonal system

    x[n-1]·D1 + x[n]·(D0 - (down[n] + exit[n])·I) + x[n+1]·down[n+1] = -inflow[n],

where `down` is the rate of a step down within the line, `exit` that of leaving the line, and
`inflow` comes from the other lines. Stewart (1994), chapter 3.

The matrix depends on y only through whether buffer 2 is full and the rate at which stage 2 leaves
y. As in uniformisation, a loop rounds that rate up to one of a few values. So a few factorisations
serve every line, they stay in cache, and the generator is never stored.
"""

from typing import NamedTuple

import numpy as np

from analytic.linalg.gth import add_multiple
from analytic.linalg.inverse import invert_in_place
from analytic.linalg.transitions import Transitions
from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.jit import inlined, kernel

RATES_PER_DOUBLING = 12
WORK_PER_CALL = 10_000_000  # between two chances for Ctrl-C


class Inflows(NamedTuple):
    """Transitions by target: those into state y are numbered from starts[y] to starts[y + 1]."""

    starts: Indices
    source: Indices
    rate: Floats


class Factors(NamedTuple):
    """The block LU factors of each distinct system, by system and level."""

    down: Floats  # (systems, levels)
    N: Floats  # (systems, levels, W, W): mean times at this level, before a step down or an exit
    R: Floats  # D1·N: what the level below adds to this one


class LineRelaxation:
    def __init__(self, stage1: Stage1Chain, stage2: Stage2Chain) -> None:
        outflow = stage2.local.outflow()
        rounded = _rounded_up(outflow, stage1.service_rate)
        loops = Transitions.diagonal(stage2.size, rounded - outflow)
        self.local = _inflows(stage2.local + loops)
        self.entries = _inflows(stage2.entries)
        self.offered_rate = stage1.offered_rate

        _, rate_number = np.unique(rounded, return_inverse=True)
        key = np.ravel_multi_index((rate_number, stage2.full), (stage2.size, 2))
        _, example, self.system = np.unique(key, return_index=True, return_inverse=True)
        self.factors = _factors(stage1, stage2.full[example], rounded[example])

    def sweep(self, pi: Floats, order: Indices) -> None:
        """Solve these lines in turn, in place."""
        inflow, entering = np.empty((2, *pi.shape[1:]))
        parts = self.local, self.entries, self.offered_rate, self.system, self.factors
        for lines in _batches(order, inflow.size * len(inflow)):
            _sweep(pi, lines, *parts, inflow, entering)


def _factors(stage1: Stage1Chain, buffer_full: Flags, stage2_outflow: Floats) -> Factors:
    """The factors of one system for each entry of the two arrays."""
    down = stage1.down_rate_without_entry(buffer_full)
    down[:, 0] = 0
    exits = stage2_outflow[:, None] + stage1.entry_rate(buffer_full)
    N, R = np.zeros((2, *down.shape, stage1.phases, stage1.phases))
    factors = Factors(down, N, R)
    escape, leaving = np.zeros((2, stage1.phases))
    from_top = np.arange(len(stage1.levels))[::-1].copy()
    for system in range(len(down)):
        for levels in _batches(from_top, stage1.phases**3):
            _factorise(
                levels, stage1.D0, stage1.D1, exits[system], factors, system, escape, leaving
            )
    return factors


def _rounded_up(outflow: Floats, usual: float) -> Floats:
    """Strictly up, so that every line has an exit and the iteration cannot oscillate."""
    rates = outflow.clip(min=outflow[outflow > 0].min(initial=usual) / 64)
    steps = np.floor(np.log2(rates / rates.min()) * RATES_PER_DOUBLING + 0.1) + 1
    return np.asarray(rates.min() * np.exp2(steps / RATES_PER_DOUBLING))


def _batches(items: Indices, work_each: int) -> list[Indices]:
    step = 1 + WORK_PER_CALL // work_each
    return [items[first : first + step] for first in range(0, len(items), step)]


def _inflows(transitions: Transitions) -> Inflows:
    order, starts = transitions.by_target()
    return Inflows(starts, transitions.source[order], transitions.rate[order])


@kernel
def _factorise(
    levels: Indices,
    D0: Floats,
    D1: Floats,
    exits: Floats,
    factors: Factors,
    system: int,
    escape: Floats,
    leaving: Floats,
) -> None:
    """N[n] = ((down[n] + exit[n])·I - D0 - R[n+1]·down[n+1])⁻¹ and R[n] = D1·N[n], from the top.

    `escape`, (W,), carries the rate of leaving the line from a level or above, so that each
    diagonal is a sum. `leaving`, (W,), is scratch.
    """
    down = factors.down[system]
    N = factors.N[system]
    R = factors.R[system]
    top = len(exits) - 1
    phases = len(D1)
    for level in levels:
        for i in range(phases):
            leaving[i] = exits[level]
            for j in range(phases):
                if level == top:
                    N[level, i, j] = D0[i, j] + D1[i, j]
                else:
                    N[level, i, j] = D0[i, j] + R[level + 1, i, j] * down[level + 1]
                    leaving[i] += R[level + 1, i, j] * escape[j]
        for i in range(phases):
            escape[i] = leaving[i]
            leaving[i] += down[level]
        invert_in_place(N[level], leaving)
        for i in range(phases):
            for j in range(phases):
                add_multiple(R[level, i], D1[i, j], N[level, j], phases)


@kernel
def _sweep(
    pi: Floats,
    order: Indices,
    local: Inflows,
    entries: Inflows,
    offered_rate: Floats,
    systems: Indices,
    factors: Factors,
    inflow: Floats,
    entering: Floats,
) -> None:
    for y in order:
        _gather(pi, local, y, inflow)
        _gather(pi, entries, y, entering)
        _add_entries(inflow, entering, offered_rate)
        down = factors.down[systems[y]]
        N = factors.N[systems[y]]
        R = factors.R[systems[y]]
        if len(inflow) == 2:
            _solve_two_phases(pi[y], inflow, down, N, R)
        else:
            _solve_line(pi[y], inflow, down, N, R)


@inlined
def _gather(pi: Floats, inflows: Inflows, y: int, total: Floats) -> None:
    """total = Σ rate·pi[source] over the transitions into y, (W, levels)."""
    phases, levels = total.shape
    for phase in range(phases):
        for level in range(levels):
            total[phase, level] = 0.0
        for k in range(inflows.starts[y], inflows.starts[y + 1]):
            add_multiple(total[phase], inflows.rate[k], pi[inflows.source[k], phase], levels)


@inlined
def _add_entries(inflow: Floats, entering: Floats, offered_rate: Floats) -> None:
    """A customer who enters stage 2 takes stage 1 down a level."""
    for phase in range(len(inflow)):
        inflow[phase, 0] += offered_rate[0] * entering[phase, 0]
        for level in range(len(offered_rate) - 1):
            inflow[phase, level] += offered_rate[level + 1] * entering[phase, level + 1]


@inlined
def _solve_line(line: Floats, inflow: Floats, down: Floats, N: Floats, R: Floats) -> None:
    """Downward, z[n] = (inflow[n] + z[n+1]·down[n+1])·N[n]. Upward, x[n] = z[n] + x[n-1]·R[n]."""
    phases, levels = line.shape
    for level in range(levels - 1, -1, -1):
        for j in range(phases):
            total = 0.0
            for i in range(phases):
                total += inflow[i, level] * N[level, i, j]
            line[j, level] = total
            if level > 0:
                inflow[j, level - 1] += total * down[level]
    for level in range(1, levels):
        for j in range(phases):
            total = line[j, level]
            for i in range(phases):
                total += line[i, level - 1] * R[level, i, j]
            line[j, level] = total


@inlined
def _solve_two_phases(line: Floats, inflow: Floats, down: Floats, N: Floats, R: Floats) -> None:
    """`_solve_line` for the commonest case, with the vector (x0, x1) held in registers."""
    x0 = x1 = 0.0
    down_from_above = 0.0
    for level in range(len(down) - 1, -1, -1):
        inflow0 = inflow[0, level] + down_from_above * x0
        inflow1 = inflow[1, level] + down_from_above * x1
        times = N[level]
        x0 = inflow0 * times[0, 0] + inflow1 * times[1, 0]
        x1 = inflow0 * times[0, 1] + inflow1 * times[1, 1]
        down_from_above = down[level]
        line[0, level] = x0
        line[1, level] = x1
    for level in range(1, len(down)):
        below0 = x0
        below1 = x1
        ratio = R[level]
        x0 = line[0, level] + below0 * ratio[0, 0] + below1 * ratio[1, 0]
        x1 = line[1, level] + below0 * ratio[0, 1] + below1 * ratio[1, 1]
        line[0, level] = x0
        line[1, level] = x1
