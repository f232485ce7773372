"""Line relaxation: block Gauss-Seidel on πQ = 0, with one block for each state of the back.

A line is π[y], over the states of the front. With the other lines held fixed, it solves

    π[y]·(diag(outflow) - Σ B[t][y, y]·A[t]) = Σ B[t][z, y]·π[z]·A[t]    over z ≠ y,

by sparse LU. Stewart (1994), chapter 3. Where the factors would fill in too much, the front's
weakest terms are left out of them, and count as inflow.

Lines that do not feed each other are solved together, LANES at a time. As in uniformisation, a
loop rounds the rate at which the back leaves them up to one of a few values. So a few
factorisations serve every line, and they stay in cache.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from analytic.linalg.halves import Halves
from analytic.linalg.kronecker import BACK, FRONT, KroneckerChain
from analytic.linalg.lanes import LANES, aligned_zeros, padded
from analytic.linalg.sparse_lu import Pattern, pattern_of
from analytic.linalg.transitions import Transitions, grouped
from analytic.methods.sweeps import Batches, Entries, Systems, factorise, sweep
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel

RATES_PER_DOUBLING = 10
SPREAD = 1.25  # of the rates at which the lines of one batch are left
FILL = 12  # entries of a factor for each state, at most; more in a small front
SWEEPS = (True, True, False) * 2 + (True,) * 3  # whether each goes upward, as customers do


class Coupling(NamedTuple):
    """A term, with its B split into what stays in a line and what leaves it."""

    front: Transitions
    stays: Floats  # by line
    leaves: Transitions


class LineRelaxation:
    def __init__(self, chain: KroneckerChain, guess: Floats, halves: Halves) -> None:
        """`guess` is a rough distribution of the front."""
        self.chain = chain
        self.halves = halves
        back = chain.sides[BACK]
        local = chain.local(BACK)
        couplings, pattern = _couplings(chain, guess)

        # A term whose rate is the same all along a line leaves it as the back's own terms do.
        outflow = local.outflow()
        usual = np.zeros(back.size)  # the mean rate of the others
        exits = []
        for coupling in couplings:
            rate, leaving = coupling.front.outflow(), coupling.leaves.outflow()
            in_line = rate[chain.bounds[FRONT][chain.sides[FRONT].context]]
            if np.allclose(rate, in_line, rtol=1e-14, atol=0):
                outflow += leaving * rate[chain.bounds[FRONT][back.context]]
                leaving = np.zeros(back.size)
            usual += leaving * (rate @ guess)
            exits.append((leaving, rate))
        kind = _numbered([back.context, *(one for one, _ in exits), *(c.stays for c in couplings)])

        feeding = Transitions.sum(back.size, [local, *(coupling.leaves for coupling in couplings)])
        self.batches, self.parts = _batched(chain, feeding, kind, outflow + usual, halves.parts)
        lines, position = self.batches.lines, self.batches.position
        slowest = float(chain.local(FRONT).outflow() @ guess) or 1.0
        fastest = np.where(lines >= 0, outflow[lines], 0).max(axis=1)
        rounded = _rounded_up(fastest, usual[lines[:, 0]], slowest)
        system = _numbered([kind[lines[:, 0]], rounded], digits=None)
        self.batches.system[:] = system
        example = np.unique(system, return_index=True)[1]
        self.systems = _systems(
            chain, pattern, couplings, exits, lines[example, 0], rounded[example]
        )

        loops = Transitions.diagonal(back.size, rounded[position] - outflow)
        moving = [coupling for coupling in couplings if len(coupling.leaves)]
        self.inflows = _entries([local + loops, *(one.leaves for one in moving)], back.size)
        self.carried = _within_lines(chain, [one.front for one in moving])
        self.spare = np.empty(chain.size) if halves.parts > 1 else None
        width = padded(int(np.diff(chain.offset).max()))
        self.scratch = [[aligned_zeros(width, LANES) for _ in range(2)] for _ in self.parts[1:]]

    def improve(self, pi: Floats, out: Floats) -> None:
        """An odd number of sweeps: in place, or in turn with `spare` if halves read each other."""
        for count, upward in enumerate(SWEEPS):
            new = self.spare if count % 2 and self.spare is not None else out
            self.halves.each(partial(self._sweep, pi, new, upward))
            pi = new

    def _sweep(self, old: Floats, new: Floats, upward: bool, part: int) -> None:
        first, last = self.parts[part : part + 2]
        terms = self.chain.offset, self.inflows, self.carried, self.systems
        sweep(old, new, self.batches, first, last, upward, *terms, *self.scratch[part])


def _couplings(chain: KroneckerChain, guess: Floats) -> tuple[list[Coupling], Pattern]:
    """The terms that move the front, and the pattern of the factors of those within a line."""
    front, back = chain.sides
    couplings = []
    for term in chain.terms:
        moves, lines = (factor.moves for factor in term.factors)
        if len(moves) and not term.factors[FRONT].identity:
            is_loop = lines.source == lines.target
            moves = moves.without_loops() if is_loop.all() else moves
            couplings.append(Coupling(moves, lines[is_loop].outflow(), lines[~is_loop]))
    staying = [coupling for coupling in couplings if coupling.stays.any()]
    staying.sort(key=lambda one: -(one.front.outflow() @ guess) * one.stays.max())
    same = [coupling for coupling in couplings if not coupling.stays.any()]
    while True:
        inside = Transitions.sum(front.size, [one.front for one in staying])
        inside = inside[front.context[inside.source] == front.context[inside.target]]
        if pattern := pattern_of(inside, FILL * front.size + 20_000):
            return _merged(staying + same), pattern
        weakest = staying.pop()
        lagging = weakest.leaves + Transitions.diagonal(back.size, weakest.stays)
        same.append(Coupling(weakest.front, np.zeros(back.size), lagging))


def _merged(couplings: list[Coupling]) -> list[Coupling]:
    """Those that do the same to the back, as one."""
    by_back: dict[bytes, Coupling] = {}
    for one in couplings:
        key = b"".join(
            map(bytes, [one.stays, one.leaves.source, one.leaves.target, one.leaves.rate])
        )
        by_back[key] = one._replace(front=by_back[key].front + one.front) if key in by_back else one
    return list(by_back.values())


def _numbered(columns: list[Floats | Indices], digits: int | None = 14) -> Indices:
    """The same number for rows that are the same, but for rounding in a sum of chances."""
    number = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if column.min() < column.max():
            mantissa, exponent = np.frexp(column)
            rounded = np.ldexp(mantissa.round(digits), exponent) if digits else column
            values, own = np.unique(rounded, return_inverse=True)
            number = np.unique(number * len(values) + own, return_inverse=True)[1]
    return number


def _batched(
    chain: KroneckerChain, feeding: Transitions, kind: Indices, rate: Floats, parts: int
) -> tuple[Batches, Indices]:
    """Batches in the order of a sweep upward, and where each part's batches start."""
    rank = chain.sides[BACK].rank
    by_rank = np.argsort(rank)
    work = np.cumsum(np.diff(chain.offset)[by_rank])
    part = ((work - 1) * parts // work[-1])[rank]
    source, target = feeding.source, feeding.target
    earlier = feeding[(rank[source] < rank[target]) & (part[source] == part[target])]
    wave = np.zeros(len(rank), np.int64)
    order = np.argsort(rank[earlier.target])
    _waves(earlier.source[order], earlier.target[order], wave)
    order = np.lexsort([rate, kind, wave, part])
    group = ((part * (wave.max() + 1) + wave) * (kind.max() + 1) + kind)[order]
    position, lane = np.empty((2, len(rank)), np.int64)
    _fill_lanes(order, group, rate, position, lane)
    lines = np.full((position.max() + 1, LANES), -1)
    lines[position, lane] = np.arange(len(rank))
    starts = np.searchsorted(part[lines[:, 0]], np.arange(parts + 1))
    return Batches(lines, position, np.zeros(len(lines), np.int64)), starts


@kernel
def _waves(source: Indices, target: Indices, wave: Indices) -> None:
    """A line comes after every line of lower rank that feeds it."""
    for k in range(len(source)):
        wave[target[k]] = max(wave[target[k]], wave[source[k]] + 1)


@kernel
def _fill_lanes(
    order: Indices, group: Indices, rate: Floats, position: Indices, lane: Indices
) -> None:
    batch = first = 0
    for k in range(len(order)):
        unlike = group[k] != group[first] or rate[order[k]] > SPREAD * rate[order[first]]
        if unlike or k - first == LANES:
            batch += 1
            first = k
        position[order[k]] = batch
        lane[order[k]] = k - first


def _rounded_up(outflow: Floats, usual: Floats, otherwise: float) -> Floats:
    """Strictly up, so that every line has an exit and the iteration cannot oscillate."""
    whole = outflow + usual
    least = whole[whole > 0].min(initial=otherwise) / 64
    steps = np.floor(np.log2(whole.clip(min=least) / least) * RATES_PER_DOUBLING + 0.1) + 1
    return np.asarray(least * np.exp2(steps / RATES_PER_DOUBLING) - usual)


def _systems(
    chain: KroneckerChain,
    pattern: Pattern,
    couplings: list[Coupling],
    exits: list[tuple[Floats, Floats]],
    lines: Indices,
    outflow: Floats,
) -> Systems:
    """The factors for each of these lines, which the back leaves at `outflow`."""
    front, back = chain.sides
    context = back.context[lines]
    first, last = chain.bounds[FRONT][context], chain.bounds[FRONT][context + 1]
    before = pattern.upper_starts + pattern.lower_starts + np.arange(front.size + 1)
    starts = np.append(0, np.cumsum(before[last] - before[first]))
    systems = Systems(pattern, first, last, context, starts, np.empty(starts[-1]))
    moves = Transitions.sum(front.size, [coupling.front for coupling in couplings])
    order, rows = grouped(moves.source, front.size)
    term = np.repeat(np.arange(len(couplings)), [len(coupling.front) for coupling in couplings])[
        order
    ]
    stays = np.array([coupling.stays[lines] for coupling in couplings]).reshape(-1, len(lines))
    leaves = np.array([leaving[lines] for leaving, _ in exits]).reshape(-1, len(lines))
    factorise(systems, rows, moves.target[order], moves.rate[order], term, stays, leaves, outflow)
    return systems


def _entries(terms: list[Transitions], size: int, key: list[Indices] | None = None) -> Entries:
    """Grouped by term, and then by target or by `key`, which is below `size`."""
    keys = key or [term.target for term in terms]
    numbers = [index * size + key for index, key in enumerate(keys)]
    order, starts = grouped(np.concatenate([np.zeros(0, np.int64), *numbers]), size * len(terms))
    every = Transitions.sum(size, terms)[order]
    return Entries(starts, every.source, every.target, every.rate, size)


def _within_lines(chain: KroneckerChain, terms: list[Transitions]) -> Entries:
    """The terms' A, by the context that they lead to, and from place to place in a line."""
    context = [chain.sides[FRONT].context[term.target] for term in terms]
    places = [term.renumbered(chain.place) for term in terms]
    return _entries(places, len(chain.bounds[FRONT]), context)
