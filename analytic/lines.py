"""Line relaxation: Gauss-Seidel over the states of stage 2, each with all of stage 1 at once.

The probabilities are x[stage 2 state, arrival phase, level]. Given the flow into one state of
stage 2, its line x[y] solves a block tridiagonal system. That system depends on y only through
whether the buffer is full and the rate at which stage 2 leaves y. The rate is rounded up to one
of a few values, and the excess fed back to the line, so a few factorisations serve every line,
they stay in cache, and the generator is never stored.
"""

from typing import NamedTuple

import numpy as np

from analytic.elimination import add_multiple
from analytic.inverse import invert_in_place
from analytic.moves import Floats, Ints, Moves
from analytic.stage1 import Stage1
from analytic.stage2 import Stage2
from tandemq_core.support.jit import inlined, kernel

KINDS_PER_DOUBLING = 12
WORK_PER_CALL = 10_000_000  # between two chances for Ctrl-C


class Inflows(NamedTuple):
    starts: Ints
    source: Ints
    rate: Floats


class Factors(NamedTuple):
    """By kind of line, and level."""

    down: Floats  # the rate of a step down within the line
    times: Floats  # N: mean times by phase at this level, before a step down or out
    ratios: Floats  # D1·N: what the level below adds to this one


class Lines:
    def __init__(self, stage1: Stage1, stage2: Stage2) -> None:
        outflow = stage2.own.outflow()
        rounded = _rounded_up(outflow, stage1.service)
        signed, self.kind = np.unique(np.where(stage2.full, -rounded, rounded), return_inverse=True)
        self.own = _inflows(stage2.own + Moves.staying(stage2.size, rounded - outflow))
        self.entries = _inflows(stage2.entries)
        self.feeding = stage1.feeding
        full = signed[:, None] < 0
        down = stage1.leaving + full * stage1.loss * stage1.feeding
        down[:, 0] = 0
        exits = np.abs(signed[:, None]) + ~full * stage1.feeding
        self.factors = Factors(down, *np.zeros((2, *down.shape, stage1.phases, stage1.phases)))
        arrivals, scratch = (stage1.switching, stage1.arriving), np.zeros((2, stage1.phases))
        downward = np.arange(len(stage1.levels))[::-1].copy()
        for kind in range(len(signed)):
            for levels in _batches(downward, stage1.phases**3):
                _factorise(levels, *arrivals, exits[kind], self.factors, kind, *scratch)

    def sweep(self, x: Floats, order: Ints) -> None:
        """Solve these lines in turn, in place."""
        inflow, entering = np.empty((2, *x.shape[1:]))
        parts = self.own, self.entries, self.feeding, self.kind, self.factors
        for lines in _batches(order, inflow.size * len(inflow)):
            _sweep(x, lines, *parts, inflow, entering)


def _rounded_up(outflow: Floats, usual: float) -> Floats:
    """Strictly up, so that every line has an exit and the iteration cannot oscillate."""
    rates = outflow.clip(min=outflow[outflow > 0].min(initial=usual) / 64)
    steps = np.floor(np.log2(rates / rates.min()) * KINDS_PER_DOUBLING + 0.1) + 1
    return np.asarray(rates.min() * np.exp2(steps / KINDS_PER_DOUBLING))


def _batches(items: Ints, work_each: int) -> list[Ints]:
    step = 1 + WORK_PER_CALL // work_each
    return [items[first : first + step] for first in range(0, len(items), step)]


def _inflows(moves: Moves) -> Inflows:
    order, starts = moves.by_target()
    return Inflows(starts, moves.source[order], moves.rate[order])


@kernel
def _factorise(
    levels: Ints,
    switching: Floats,
    arriving: Floats,
    exits: Floats,
    factors: Factors,
    kind: int,
    escape: Floats,
    slack: Floats,
) -> None:
    """Censor a line from the top. `escape` is the rate of leaving it from a level or above."""
    down, times, ratios = factors.down[kind], factors.times[kind], factors.ratios[kind]
    top, phases = len(exits) - 1, len(arriving)
    for level in levels:
        for a in range(phases):
            slack[a] = exits[level]
            for b in range(phases):
                if level == top:
                    times[level, a, b] = switching[a, b] + arriving[a, b]
                else:
                    times[level, a, b] = switching[a, b] + ratios[level + 1, a, b] * down[level + 1]
                    slack[a] += ratios[level + 1, a, b] * escape[b]
        for a in range(phases):
            escape[a] = slack[a]
            slack[a] += down[level]
        invert_in_place(times[level], slack)
        for a in range(phases):
            for b in range(phases):
                add_multiple(ratios[level, a], arriving[a, b], times[level, b], phases)


@kernel
def _sweep(
    x: Floats,
    order: Ints,
    own: Inflows,
    entries: Inflows,
    feeding: Floats,
    kinds: Ints,
    factors: Factors,
    inflow: Floats,
    entering: Floats,
) -> None:
    for y in order:
        _gather(x, own, y, inflow)
        _gather(x, entries, y, entering)
        _add_entries(inflow, entering, feeding)
        kind = kinds[y]
        down, times, ratios = factors.down[kind], factors.times[kind], factors.ratios[kind]
        if len(inflow) == 2:
            _solve_two_phases(x[y], inflow, down, times, ratios)
        else:
            _solve(x[y], inflow, down, times, ratios)


@inlined
def _gather(x: Floats, inflows: Inflows, y: int, total: Floats) -> None:
    phases, levels = total.shape
    for phase in range(phases):
        for level in range(levels):
            total[phase, level] = 0.0
        for k in range(inflows.starts[y], inflows.starts[y + 1]):
            add_multiple(total[phase], inflows.rate[k], x[inflows.source[k], phase], levels)


@inlined
def _add_entries(inflow: Floats, entering: Floats, feeding: Floats) -> None:
    """A customer who enters stage 2 takes stage 1 down a level."""
    for phase in range(len(inflow)):
        inflow[phase, 0] += feeding[0] * entering[phase, 0]
        for level in range(len(feeding) - 1):
            inflow[phase, level] += feeding[level + 1] * entering[phase, level + 1]


@inlined
def _solve(line: Floats, inflow: Floats, down: Floats, times: Floats, ratios: Floats) -> None:
    phases, levels = line.shape
    for level in range(levels - 1, -1, -1):
        for b in range(phases):
            total = 0.0
            for a in range(phases):
                total += inflow[a, level] * times[level, a, b]
            line[b, level] = total
            if level:
                inflow[b, level - 1] += total * down[level]
    for level in range(1, levels):
        for b in range(phases):
            total = line[b, level]
            for a in range(phases):
                total += line[a, level - 1] * ratios[level, a, b]
            line[b, level] = total


@inlined
def _solve_two_phases(
    line: Floats, inflow: Floats, down: Floats, times: Floats, ratios: Floats
) -> None:
    """`_solve` for the commonest case, with the recurrences held in registers."""
    a = b = rate = 0.0
    for level in range(len(down) - 1, -1, -1):
        a, b, n = inflow[0, level] + rate * a, inflow[1, level] + rate * b, times[level]
        a, b, rate = a * n[0, 0] + b * n[1, 0], a * n[0, 1] + b * n[1, 1], down[level]
        line[0, level], line[1, level] = a, b
    for level in range(1, len(down)):
        r = ratios[level]
        a, b = (
            line[0, level] + a * r[0, 0] + b * r[1, 0],
            line[1, level] + a * r[0, 1] + b * r[1, 1],
        )
        line[0, level], line[1, level] = a, b
