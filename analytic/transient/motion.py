"""A vector moved through time, under a generator that changes from piece to piece.

Within a piece of length t, with Λ the largest outflow and P = I + Q/Λ,

    x·exp(Qt) = Σ P(N = k)·x·Pᵏ,    ∫ x·exp(Qs) ds = Σ P(N > k)·x·Pᵏ / Λ,

where N is Poisson with mean Λt. That is uniformisation: Jensen (1953). Nothing is subtracted, so
an error that is made once never grows.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from analytic.linalg.lanes import aligned_zeros
from analytic.linalg.room import most_work, require_fit
from analytic.transient.clock import SOURCES, Clock, Piece
from analytic.transient.tiles import Edges, Grid, Held, Product, Span, Terms, jump, series
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import TandemqError
from tandemq_core.support.jit import kernel

PLAIN = 0  # the pace of most terms. Those of the SOURCES come next, and then the changes of shift.
FIRST_SHIFT = 1 + len(SOURCES)
LONGEST_SERIES = 20_000  # steps
TILES_AT_A_TIME = 1e9  # between which Ctrl-C can act
WORK_PER_TILE = 100  # in multiplications at the pace of a matrix product
TILES_PER_STEP = 50  # what a step costs besides its tiles
TILES_PER_SERIES = 1e5
MOST_STEPS = 3e7  # in one sweep: their rounding adds up
ROUNDING = 2e-16  # of each step


class TooMuchWork(Exception):
    """So many steps through so many states are past the limit."""

    def __init__(self, states: int, steps: float) -> None:
        self.states = states
        self.steps = steps


class Budget:
    """The work that is left, in tiles. It holds a solve to the limit if its estimate was low."""

    def __init__(self) -> None:
        self.left = most_work() / WORK_PER_TILE
        self.spent = 0.0
        self.stop = False  # ends the work of other threads

    def require(self, tiles: float, states: int, steps: float) -> None:
        if self.stop:
            raise TandemqError("The solve was stopped.")
        if not (self.spent + tiles <= self.left and steps <= MOST_STEPS):
            raise TooMuchWork(states, steps)


class Form(NamedTuple):
    """The rate lines[y]·lanes[x] in each state, times a pace. It counts towards `key`.

    The arrays begin at the lane and the line of `first`, and the rate is 0 outside them.
    """

    lanes: Floats
    lines: Floats
    pace: int
    key: Any = None
    first: tuple[int, int] = (0, 0)


class Forms:
    def __init__(self, grid: Grid, forms: Sequence[Form]) -> None:
        self.grid = grid
        self.keys = list(dict.fromkeys(form.key for form in forms))
        number = {key: index for index, key in enumerate(self.keys)}
        self._key = np.array([number[form.key] for form in forms], np.int64)
        self._pace = np.array([form.pace for form in forms], np.int64)
        require_fit(len(grid.place) + len(grid.number), 16 * len(forms))
        lanes = np.zeros((len(forms), len(grid.place)))
        lines = np.zeros((len(forms), len(grid.number)))
        for row, form in enumerate(forms):
            lanes[row, form.first[0] :][: len(form.lanes)] = form.lanes
            lines[row, form.first[1] :][: len(form.lines)] = form.lines
        self._parts = [[_within(span, lanes, lines) for span in spans] for spans in grid.spans]
        self._parts = [[part for part in parts if len(part[1])] for parts in self._parts]

    def totals(self, staffing: int, vector: Floats, paces: Floats) -> Floats:
        """By key, the vector times its rates."""
        sums = np.zeros(len(self._key))
        for span, used, lanes, lines in self._parts[staffing]:
            sums[used] += ((lines @ span.of(vector)) * lanes).sum(axis=1)
        return self._by_key(sums, paces)

    def largest(self, staffing: int, paces: Floats) -> Floats:
        """By key, no state has a higher rate."""
        most = np.zeros(len(self.keys))
        for _, used, lanes, lines in self._parts[staffing]:
            own = np.zeros(len(self._key))
            own[used] = lanes.max(axis=1) * lines.max(axis=1)
            most = np.maximum(most, self._by_key(own, paces))
        return most

    def vector(self, staffing: int, paces: Floats) -> Floats:
        """The sum of all the rates in each state."""
        vector = self.grid.zeros(staffing)
        for span, used, lanes, lines in self._parts[staffing]:
            span.of(vector)[:] = (lines.T * paces[self._pace[used]]) @ lanes
        return vector

    def _by_key(self, values: Floats, paces: Floats) -> Floats:
        return np.bincount(self._key, values * paces[self._pace], len(self.keys)).astype(float)


def _within(span: Span, lanes: Floats, lines: Floats) -> tuple[Span, Indices, Floats, Floats]:
    """The forms that are not 0 in this span."""
    lines = lines[:, span.lines]
    used = np.flatnonzero(lines.any(axis=1))
    return span, used, lanes[np.ix_(used, span.lanes)], lines[used]


def outflow_of(product: Product, lanes: int) -> Form:
    own = np.ones(lanes) if product.lanes is None else product.lanes.outflow()
    return Form(own, product.lines.outflow(), product.pace)


class Passage(NamedTuple):
    end: Floats
    integral: Floats
    error: float  # of the sum of either, and per unit of time for the integral


class Step(NamedTuple):
    """P = diag(stay) + Σ B ⊗ A, which happens at `rate`."""

    rate: float
    stay: Floats
    edges: Edges


class Motion:
    """Each product has a pace below `paces`. Adding `paces` to it marks a *source*.

    A source is a flow that can be scaled, or turned off, from piece to piece.
    """

    def __init__(
        self,
        clock: Clock,
        grid: Grid,
        products: Sequence[Product],
        outflows: Sequence[Form],
        budget: Budget,
    ) -> None:
        self.clock = clock
        self.grid = grid
        self.budget = budget
        self._paces = pace_count(clock)
        self.terms = Terms(grid, products)
        self.outflows = Forms(grid, outflows)
        self.states = max(sum(len(s.lanes) * len(s.lines) for s in spans) for spans in grid.spans)
        self._step = lru_cache(maxsize=4)(self._uniformised)
        self._edges = lru_cache(maxsize=4)(self.terms.edges)

    def paces(self, rates: Sequence[float], source: float = 0.0) -> Floats:
        paces = np.zeros((2, self._paces))
        paces[0, :FIRST_SHIFT] = 1.0, *rates
        paces[1] = source * paces[0]
        return paces.ravel()

    def shift_paces(self, before: int, after: int, source: float = 0.0) -> Floats:
        paces = np.zeros((2, self._paces))
        paces[:, FIRST_SHIFT + self.clock.successors[before].index(after)] = 1.0, source
        return paces.ravel()

    def shifted(self, x: Floats, before: int, after: int, source: float = 0.0) -> Floats:
        """The vector once the staffing has changed, if it has."""
        if before == after:
            return x
        return self._product(x, before, after, self.shift_paces(before, after, source))

    def inflow(self, x: Floats, piece: Piece, source: float) -> Floats:
        """x·Σ B ⊗ A: the rate at which each state is entered."""
        return self._product(x, piece.staffing, piece.staffing, self.paces(piece.rates, source))

    def _product(self, x: Floats, before: int, after: int, paces: Floats) -> Floats:
        offsets, moved = self.grid.offsets, self.grid.zeros(after)
        edges = self._edges(before, after, tuple(paces.tolist()))
        old, new = Held.of(x, offsets[before]), Held.of(moved, offsets[after])
        jump(old, new, edges, self.terms.patterns)
        return moved

    def through(self, x: Floats, piece: Piece, tolerance: float, source: float = 0.0) -> Passage:
        """From the start of the piece to its end, with about `tolerance` of the mass dropped."""
        if piece.length <= 0:
            return Passage(x, np.zeros(len(x)), 0.0)
        step = self._step(piece.staffing, piece.rates, source)
        offsets = self.grid.offsets[piece.staffing]
        longest = min(LONGEST_SERIES, max(TILES_AT_A_TIME / len(x), 200))
        parts = max(1, math.ceil(step.rate * piece.length / longest))
        cut = tolerance / parts / 100
        weights = poisson_weights(step.rate * piece.length / parts, cut, step.rate)
        steps = parts * len(weights)
        floor = tolerance / (steps * len(offsets))
        sums, spaces = aligned_zeros(2, len(x)), aligned_zeros(2, len(x))
        sums[0] = x
        error = (ROUNDING * steps + cut * parts) * float(np.abs(x).sum())
        for _ in range(parts):
            self.budget.require(0, self.states, steps)
            spaces[0] = sums[0]
            held, spare = Held.of(spaces[0], offsets), Held.of(spaces[1], offsets)
            sums[0] = 0
            dropped, tiles = series(
                held, spare, step.stay, step.edges, self.terms.patterns, weights, sums, floor
            )
            error += dropped
            self.budget.spent += tiles + TILES_PER_STEP * len(weights) + TILES_PER_SERIES
        return Passage(sums[0], sums[1], error)

    def work(self, pieces: Iterable[Piece]) -> tuple[float, float]:
        """The tiles and the steps of a sweep, if no state were skipped."""
        tiles = steps = 0.0
        for piece in pieces:
            mean = (
                self.outflows.largest(piece.staffing, self.paces(piece.rates)).sum() * piece.length
            )
            count = mean + 8 * math.sqrt(mean) + 10
            steps += count
            tiles += count * (self.terms.tiles[piece.staffing] + TILES_PER_STEP) + TILES_PER_SERIES
        return tiles, steps

    def _uniformised(self, staffing: int, rates: tuple[float, ...], source: float) -> Step:
        paces = self.paces(rates, source)
        outflow = self.outflows.vector(staffing, paces)
        rate = float(outflow.max()) or 1e-100
        stay = aligned_zeros(1, len(outflow))[0]
        stay[:] = 1 - outflow / rate
        return Step(rate, stay, self.terms.edges(staffing, staffing, paces / rate))


def pace_count(clock: Clock) -> int:
    return FIRST_SHIFT + max(map(len, clock.successors))


@kernel
def poisson_weights(mean: float, cut: float, rate: float) -> Floats:
    """P(N = k) and P(N > k) / rate, as columns, up to where the rest is below `cut`.

    They are built outward from the mode, so that none underflows. Fox and Glynn (1988).
    """
    mode = int(mean)
    size = mode + int(10 * math.sqrt(mean)) + 31
    weights = np.zeros((size, 2))
    weights[mode, 0] = total = 1.0
    for k in range(mode + 1, size):
        weights[k, 0] = weights[k - 1, 0] * mean / k
        total += weights[k, 0]
    for k in range(mode, 0, -1):
        weights[k - 1, 0] = weights[k, 0] * k / mean
        total += weights[k - 1, 0]
    beyond, count = 0.0, 1
    for k in range(size - 1, -1, -1):
        chance = weights[k, 0] / total
        weights[k, 0] = chance if chance >= cut / size else 0.0
        weights[k, 1] = beyond / rate
        count += beyond > cut * min(mean, 1.0)
        beyond += chance
    return weights[:count]
