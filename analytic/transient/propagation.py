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
from analytic.methods.uniformisation import poisson_weights
from analytic.transient.schedule import SOURCES, Piece, Schedule
from analytic.transient.sparse_products import (
    Banded,
    Block,
    Edges,
    KroneckerTerm,
    Layout,
    Terms,
    jump,
    series,
)
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import TandemqError
from tandemq_core.support.jit import kernel

CONSTANT = (
    0  # the factor of most terms. Those of the SOURCES come next, and then the changes of shift.
)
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


class WorkBudget:
    """The work that is left, in tiles. It holds a solve to the limit if its estimate was low."""

    def __init__(self) -> None:
        self.left = most_work() / WORK_PER_TILE
        self.spent = 0.0
        self.stop = False  # ends the work of other threads

    def require(self, tiles: float, states: int, steps: float) -> None:
        """Raise TooMuchWork unless so much more work fits."""
        if self.stop:
            raise TandemqError("The solve was stopped.")
        if not (self.spent + tiles <= self.left and steps <= MOST_STEPS):
            raise TooMuchWork(states, steps)


class RankOne(NamedTuple):
    """A rate over the states that is an outer product: rows[y]·lanes[x], times a factor.

    It counts towards `key`. The arrays begin at the lane and the row of `first`, and the rate is
    0 outside them. Variables of this type are called `form`, as in linear form.
    """

    lanes: Floats
    rows: Floats
    factor: int
    key: Any = None
    first: tuple[int, int] = (0, 0)


class RateTable:
    """Rates over the states, by key. Each is a sum of RankOne terms."""

    def __init__(self, layout: Layout, forms: Sequence[RankOne]) -> None:
        self.layout = layout
        self.keys = list(dict.fromkeys(form.key for form in forms))
        number = {key: index for index, key in enumerate(self.keys)}
        self._key = np.array([number[form.key] for form in forms], np.int64)
        self._factor = np.array([form.factor for form in forms], np.int64)
        require_fit(len(layout.place) + len(layout.number), 16 * len(forms))
        lanes = np.zeros((len(forms), len(layout.place)))
        rows = np.zeros((len(forms), len(layout.number)))
        for index, form in enumerate(forms):
            lanes[index, form.first[0] :][: len(form.lanes)] = form.lanes
            rows[index, form.first[1] :][: len(form.rows)] = form.rows
        self._parts = [[_within(span, lanes, rows) for span in spans] for spans in layout.spans]
        self._parts = [[part for part in parts if len(part[1])] for parts in self._parts]

    def totals(self, staffing: int, vector: Floats, factors: Floats) -> Floats:
        """Each key's rate, weighted by the vector and summed over the states."""
        sums = np.zeros(len(self._key))
        for span, used, lanes, rows in self._parts[staffing]:
            sums[used] += ((rows @ span.of(vector)) * lanes).sum(axis=1)
        return self._by_key(sums, factors)

    def largest(self, staffing: int, factors: Floats) -> Floats:
        """An upper bound on each key's rate in any state."""
        most = np.zeros(len(self.keys))
        for _, used, lanes, rows in self._parts[staffing]:
            by_form = np.zeros(len(self._key))
            by_form[used] = lanes.max(axis=1) * rows.max(axis=1)
            most = np.maximum(most, self._by_key(by_form, factors))
        return most

    def vector(self, staffing: int, factors: Floats) -> Floats:
        """The sum of all the rates in each state."""
        vector = self.layout.zeros(staffing)
        for span, used, lanes, rows in self._parts[staffing]:
            span.of(vector)[:] = (rows.T * factors[self._factor[used]]) @ lanes
        return vector

    def _by_key(self, values: Floats, factors: Floats) -> Floats:
        return np.bincount(self._key, values * factors[self._factor], len(self.keys)).astype(float)


def _within(span: Block, lanes: Floats, rows: Floats) -> tuple[Block, Indices, Floats, Floats]:
    """The forms that are not 0 in this span."""
    rows = rows[:, span.rows]
    used = np.flatnonzero(rows.any(axis=1))
    return span, used, lanes[np.ix_(used, span.lanes)], rows[used]


def outflow_of(product: KroneckerTerm, lanes: int) -> RankOne:
    """The rate at which a term leaves each state."""
    by_lane = np.ones(lanes) if product.lanes is None else product.lanes.outflow()
    return RankOne(by_lane, product.rows.outflow(), product.factor)


class Propagated(NamedTuple):
    """A vector at the end of a piece, and its integral over the piece."""

    end: Floats
    integral: Floats
    error: float  # of the sum of either, and per unit of time for the integral


class Step(NamedTuple):
    """P = diag(stay) + Σ B ⊗ A, which happens at `rate`."""

    rate: float
    stay: Floats
    edges: Edges


class Propagator:
    """Moves vectors through pieces and changes of shift, under a sum of Kronecker terms.

    Each term has a factor below `factor_count`. Adding that count to it marks a *source*: a flow
    that can be scaled, or turned off, from piece to piece.
    """

    def __init__(
        self,
        schedule: Schedule,
        layout: Layout,
        products: Sequence[KroneckerTerm],
        outflows: Sequence[RankOne],
        budget: WorkBudget,
    ) -> None:
        self.schedule = schedule
        self.layout = layout
        self.budget = budget
        self._factors = factor_count(schedule)
        self.terms = Terms(layout, products)
        self.outflows = RateTable(layout, outflows)
        self.states = max(sum(len(s.lanes) * len(s.rows) for s in spans) for spans in layout.spans)
        self._step = lru_cache(maxsize=4)(self._uniformised)
        self._edges = lru_cache(maxsize=4)(self.terms.edges)

    def factors(self, rates: Sequence[float], source: float = 0.0) -> Floats:
        """The value of each factor within a piece that has these arrival rates."""
        factors = np.zeros((2, self._factors))
        factors[0, :FIRST_SHIFT] = 1.0, *rates
        factors[1] = source * factors[0]
        return factors.ravel()

    def shift_factors(self, before: int, after: int, source: float = 0.0) -> Floats:
        """The value of each factor at a change of shift: 1 for that change, and otherwise 0."""
        factors = np.zeros((2, self._factors))
        factors[:, FIRST_SHIFT + self.schedule.successors[before].index(after)] = 1.0, source
        return factors.ravel()

    def shifted(self, x: Floats, before: int, after: int, source: float = 0.0) -> Floats:
        """The vector once the staffing has changed, if it has."""
        if before == after:
            return x
        return self._product(x, before, after, self.shift_factors(before, after, source))

    def inflow(self, x: Floats, piece: Piece, source: float) -> Floats:
        """x·Σ B ⊗ A: the rate at which each state is entered."""
        return self._product(x, piece.staffing, piece.staffing, self.factors(piece.rates, source))

    def _product(self, x: Floats, before: int, after: int, factors: Floats) -> Floats:
        offsets, moved = self.layout.offsets, self.layout.zeros(after)
        edges = self._edges(before, after, tuple(factors.tolist()))
        old, new = Banded.of(x, offsets[before]), Banded.of(moved, offsets[after])
        jump(old, new, edges, self.terms.patterns)
        return moved

    def propagate(
        self, x: Floats, piece: Piece, tolerance: float, source: float = 0.0
    ) -> Propagated:
        """Compute x·exp(Qt) and its integral over the piece, dropping about `tolerance` of mass."""
        if piece.length <= 0:
            return Propagated(x, np.zeros(len(x)), 0.0)
        step = self._step(piece.staffing, piece.rates, source)
        offsets = self.layout.offsets[piece.staffing]
        longest = min(LONGEST_SERIES, max(TILES_AT_A_TIME / len(x), 200))
        parts = max(1, math.ceil(step.rate * piece.length / longest))
        cut = tolerance / parts / 100
        mean = step.rate * piece.length / parts
        weights = _series_weights(*poisson_weights(mean), cut, cut * min(mean, 1.0), step.rate)
        steps = parts * len(weights)
        floor = tolerance / (steps * len(offsets))
        sums, spaces = aligned_zeros(2, len(x)), aligned_zeros(2, len(x))
        sums[0] = x
        error = (ROUNDING * steps + cut * parts) * float(np.abs(x).sum())
        for _ in range(parts):
            self.budget.require(0, self.states, steps)
            spaces[0] = sums[0]
            held, spare = Banded.of(spaces[0], offsets), Banded.of(spaces[1], offsets)
            sums[0] = 0
            dropped, tiles = series(
                held, spare, step.stay, step.edges, self.terms.patterns, weights, sums, floor
            )
            error += dropped
            self.budget.spent += tiles + TILES_PER_STEP * len(weights) + TILES_PER_SERIES
        return Propagated(sums[0], sums[1], error)

    def work(self, pieces: Iterable[Piece]) -> tuple[float, float]:
        """The tiles and the steps of a sweep, if no state were skipped."""
        tiles = steps = 0.0
        for piece in pieces:
            mean = (
                self.outflows.largest(piece.staffing, self.factors(piece.rates)).sum()
                * piece.length
            )
            count = mean + 8 * math.sqrt(mean) + 10
            steps += count
            tiles += count * (self.terms.tiles[piece.staffing] + TILES_PER_STEP) + TILES_PER_SERIES
        return tiles, steps

    def _uniformised(self, staffing: int, rates: tuple[float, ...], source: float) -> Step:
        factors = self.factors(rates, source)
        outflow = self.outflows.vector(staffing, factors)
        rate = float(outflow.max()) or 1e-100
        stay = aligned_zeros(1, len(outflow))[0]
        stay[:] = 1 - outflow / rate
        return Step(rate, stay, self.terms.edges(staffing, staffing, factors / rate))


def factor_count(schedule: Schedule) -> int:
    """The number of factors: the constant, the sources of arrivals, and the changes of shift."""
    return FIRST_SHIFT + max(map(len, schedule.successors))


@kernel
def _series_weights(first: int, chances: Floats, cut: float, tail: float, rate: float) -> Floats:
    """P(N = k) and P(N > k) / rate, as columns, up to where less than `tail` is left.

    The chances that are taken as 0 add up to less than `cut`.
    """
    size = first + len(chances)
    weights = np.zeros((size, 2))
    beyond, count = 0.0, 1
    for k in range(size - 1, -1, -1):
        chance = chances[k - first] if k >= first else 0.0
        weights[k, 0] = chance if chance >= cut / size else 0.0
        weights[k, 1] = beyond / rate
        count += beyond > tail
        beyond += chance
    return weights[:count]
