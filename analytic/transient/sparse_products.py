"""A vector times a sum of Kronecker terms, skipping the states that hold no mass.

Read the vector as a matrix X, with a row for each state of stage 2 and a lane (a column) for each
state of stage 1. A term B ⊗ A then takes X to Bᵀ·X·A, and one step of uniformisation is

    X' = stay ∘ X + Σ Bᵀ·X·A.

States with one context, such as the environment's state, form a block. A row is stored in tiles
of LANES numbers, and so are the diagonals of A, so a tile of the product is one vector
instruction. Each row has a range of tiles outside which it is 0. That range follows the mass from
step to step, and what falls off its ends is counted as error. Didier, Henzinger, Mateescu and Wolf
(2009) do the same with single states. tests/analytic/test_sparse_products.py has the plain version.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analytic.linalg.lanes import LANES, aligned_zeros, load, multiply, multiply_add, spread, store
from analytic.linalg.transitions import Transitions
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import inlined, kernel

SAME = 0  # the pattern of a term that leaves the lanes as they are
TILES_PER_EDGE = 3  # what an entry of B costs besides its tiles
Counts = Any  # unsigned, so that compiled code need not look for a negative index
signed: Any = np.int64


class Block(NamedTuple):
    """One block under one staffing: its lanes, its rows, and its part of a vector."""

    lanes: Indices
    rows: Indices
    start: int
    width: int

    def of(self, vector: Floats) -> Floats:
        """A view, by row and lane."""
        block = vector[self.start : self.start + len(self.rows) * self.width]
        return block.reshape(-1, self.width)[:, : len(self.lanes)]


class Layout:
    """Where each state lies. Each staffing has rows of its own, and so vectors of its own."""

    def __init__(
        self, lane_block: Indices, lane_rank: Indices, row_block: Indices, staffing: Indices
    ) -> None:
        """Lanes lie in order of `lane_rank`. The other arguments are by lane or by row."""
        self.lane_block = lane_block
        self.row_block = row_block
        self.staffing = staffing
        lanes = np.lexsort([lane_rank, lane_block])
        blocks = max(lane_block.max(), row_block.max()) + 1
        first_lane = np.searchsorted(lane_block[lanes], np.arange(blocks + 1))
        self.place = np.argsort(lanes) - first_lane[lane_block]
        self.tiles = -(-np.diff(first_lane) // LANES)  # by block
        rows = np.lexsort([row_block, staffing])
        self.number = np.argsort(rows)
        self.first_row = np.searchsorted(staffing[rows], np.arange(staffing.max() + 2))
        self.offsets: list[Counts] = []
        self.spans: list[list[Block]] = []
        for first, last in pairwise(self.first_row.tolist()):
            block_of = row_block[rows[first:last]]
            # A tile may be read from just before the first row, or just past the last.
            offsets = LANES * np.append(1, self.tiles[block_of]).cumsum()
            starts = np.flatnonzero(np.diff(block_of, prepend=-1, append=-1)).tolist()
            spans = [
                Block(
                    lanes[first_lane[block_of[start]] : first_lane[block_of[start] + 1]],
                    rows[first + start : first + end],
                    int(offsets[start]),
                    int(LANES * self.tiles[block_of[start]]),
                )
                for start, end in pairwise(starts)
            ]
            self.offsets.append(offsets.astype(np.uint32))
            self.spans.append([span for span in spans if span.width])

    def zeros(self, staffing: int) -> Floats:
        """A vector of zeros for this staffing."""
        return np.zeros(int(self.offsets[staffing][-1]) + LANES)


class KroneckerTerm(NamedTuple):
    """B ⊗ A, whose rates are multiplied by one of a few factors. No `lanes` means A = I."""

    lanes: Transitions | None
    rows: Transitions
    factor: int


class Patterns(NamedTuple):
    """The tiles of each A, from one block to another, in order of their targets."""

    source: Counts  # a place in the row, plus LANES
    target: Counts
    rates: Floats  # LANES for each
    first: Counts  # by pattern and tile: no earlier one reads that tile of a row, or a later one
    last: Counts  # no later one reads that tile, or an earlier one


class Edges(NamedTuple):
    """The entries of every B that lead into the rows of one staffing, in order of those rows."""

    starts: Counts
    source: Counts
    pattern: Counts  # where its entries of `first` and `last` begin
    rate: Floats


class Terms:
    """The terms of a generator, sorted by the rows that they lead into."""

    def __init__(self, layout: Layout, products: Sequence[KroneckerTerm]) -> None:
        self.layout = layout
        self.patterns, pattern = _patterns(layout, products)
        rows = Transitions.sum(len(layout.number), [product.rows for product in products])
        factor = np.repeat(
            np.array([product.factor for product in products], np.int64),
            [len(product.rows) for product in products],
        )
        order = np.flatnonzero(pattern >= 0)
        order = order[np.argsort(layout.number[rows.target[order]], kind="stable")]
        self._source = layout.number[rows.source[order]]
        self._target = layout.number[rows.target[order]]
        self._from = layout.staffing[rows.source[order]]
        self._pattern = pattern[order].astype(np.uint32)
        self._rate = rows.rate[order]
        self._factor = factor[order]
        # The work of one step under each staffing, if no state is skipped.
        width = layout.tiles[layout.row_block[rows.source[order]]]
        first = self.patterns.first[self._pattern]
        entries = self.patterns.last[(self._pattern + width - 1) * (self._pattern != SAME)] - first
        work = np.where(self._pattern == SAME, width, entries) + TILES_PER_EDGE
        within = self._from == layout.staffing[rows.target[order]]
        self.tiles = np.bincount(self._from, work * within, len(layout.spans))

    def edges(self, before: int, after: int, factors: ArrayLike) -> Edges:
        """The entries of B from the rows of one staffing to those of another, or of the same."""
        first, last = self.layout.first_row[after : after + 2]
        into = np.arange(*self._target.searchsorted([first, last]))
        rate = self._rate[into] * np.asarray(factors)[self._factor[into]]
        used = (self._from[into] == before) & (rate > 0)
        into = into[used]
        return Edges(
            self._target[into].searchsorted(np.arange(first, last + 1)).astype(np.uint32),
            (self._source[into] - self.layout.first_row[before]).astype(np.uint32),
            self._pattern[into],
            rate[used],
        )


def _patterns(layout: Layout, products: Sequence[KroneckerTerm]) -> tuple[Patterns, Indices]:
    """Cut each A into tiles. Also gives each entry of each B its pattern, or -1 if it has none."""
    blocks = len(layout.tiles)
    moving = [
        (index, product.lanes)
        for index, product in enumerate(products)
        if product.lanes is not None
    ]
    moves = Transitions.sum(len(layout.place), [lanes for _, lanes in moving])
    term = np.repeat([index for index, _ in moving], [len(lanes) for _, lanes in moving]).astype(
        np.int64
    )
    pairs = layout.lane_block[moves.source] * blocks + layout.lane_block[moves.target]
    keys, pattern = np.unique(term * blocks**2 + pairs, return_inverse=True)
    table_starts = np.append(SAME + 1, layout.tiles[keys // blocks % blocks]).cumsum()

    source, (tile, lane) = layout.place[moves.source], np.divmod(layout.place[moves.target], LANES)
    shape = len(keys) + 1, int(layout.tiles.max()), LANES * (int(layout.tiles.max()) + 1)
    cells = np.ravel_multi_index((pattern, tile, source - lane + LANES), shape)
    cells, entry = np.unique(cells, return_inverse=True)
    _, target_tile, start = np.unravel_index(cells, shape)
    first = np.full(table_starts[-1], len(cells))
    last = np.zeros(table_starts[-1], np.int64)
    np.minimum.at(first, table_starts[pattern] + source // LANES, entry)
    np.maximum.at(last, table_starts[pattern] + source // LANES, entry + 1)
    rates = aligned_zeros(1, LANES * len(cells))[0]
    rates[:] = np.bincount(entry * LANES + lane, moves.rate, len(rates))
    patterns = Patterns(
        start.astype(np.uint32),
        (LANES * target_tile).astype(np.uint32),
        rates,
        np.minimum.accumulate(first[::-1])[::-1].astype(np.uint32),
        np.maximum.accumulate(last).astype(np.uint32),
    )

    by_entry = [np.zeros(0, np.int64)]
    keys = np.append(keys, np.iinfo(np.int64).max)
    for index, (lanes, rows, _) in enumerate(products):
        pairs = layout.row_block[rows.source] * blocks + layout.row_block[rows.target]
        at = keys.searchsorted(index * blocks**2 + pairs)
        known = np.where(keys[at] == index * blocks**2 + pairs, table_starts[at], -1)
        by_entry.append(np.full(len(rows), SAME) if lanes is None else known)
    return patterns, np.concatenate(by_entry)


class Banded(NamedTuple):
    """A vector, and the range of each row that may be other than 0."""

    values: Floats
    offset: Counts
    low: Counts
    high: Counts

    @classmethod
    def of(cls, values: Floats, offset: Counts) -> "Banded":
        """The vector with every row at its full range."""
        return cls(values, offset, np.zeros(len(offset) - 1, np.uint32), offset[1:] - offset[:-1])


@kernel
def jump(before: Banded, after: Banded, edges: Edges, patterns: Patterns) -> None:
    """Add before·Σ B ⊗ A to `after`."""
    for row in range(len(after.low)):
        _add_inflow(before, after, row, edges, patterns, 0, 0)


@kernel
def series(
    x: Banded,
    spare: Banded,
    stay: Floats,
    edges: Edges,
    patterns: Patterns,
    weights: Floats,
    sums: Floats,
    floor: float,
) -> tuple[float, float]:
    """Add Σ weights[k, r]·x·Pᵏ to each sums[r], where P = diag(stay) + Σ B ⊗ A.

    A tile with less mass than `floor` is dropped from the end of a row. Gives the mass that was
    dropped, and the number of tiles that were worked on. `x` and `spare` are used up.
    """
    dropped = 0.0
    tiles = 0
    for row in range(len(x.low)):
        dropped += _trim(x, row, 0, signed(x.high[row]), floor)
    for k in range(len(weights)):
        if k % 2:
            lost, count = _step(spare, x, stay, edges, patterns, weights[k], sums, floor)
        else:
            lost, count = _step(x, spare, stay, edges, patterns, weights[k], sums, floor)
        dropped += lost
        tiles += count
        if not count:
            break
    return dropped, tiles


@inlined
def _step(
    before: Banded,
    after: Banded,
    stay: Floats,
    edges: Edges,
    patterns: Patterns,
    weights: Floats,
    sums: Floats,
    floor: float,
) -> tuple[float, int]:
    dropped = 0.0
    tiles = 0
    for row in range(len(before.low)):
        at = signed(before.offset[row])
        low, high = signed(before.low[row]), signed(before.high[row])
        for place in range(at + after.low[row], at + min(low, after.high[row]), LANES):
            store(after.values, place, LANES, spread(0.0))
        for place in range(at + max(high, after.low[row]), at + after.high[row], LANES):
            store(after.values, place, LANES, spread(0.0))
        for place in range(at + low, at + high, LANES):
            kept = multiply(load(stay, place, LANES), load(before.values, place, LANES))
            store(after.values, place, LANES, kept)
        for r in range(len(weights)):
            if weights[r]:
                shift = r * len(stay)
                _add(sums, shift + at, spread(weights[r]), before.values, at, low, high)
        tiles += (high - low) >> 3
        low, high, count = _add_inflow(before, after, row, edges, patterns, low, high)
        tiles += count
        dropped += _trim(after, row, low, high, floor)
    return dropped, tiles


@inlined
def _add_inflow(
    before: Banded, after: Banded, row: int, edges: Edges, patterns: Patterns, low: int, high: int
) -> tuple[int, int, int]:
    """Add all that flows into a row. Gives its range, so widened, and the tiles of work."""
    at = signed(after.offset[row])
    if low >= high:
        low, high = 2**32, 0
    tiles = 0
    for edge in range(edges.starts[row], edges.starts[row + 1]):
        source = edges.source[edge]
        start, end = signed(before.low[source]), signed(before.high[source])
        if start >= end:
            continue
        rate = spread(edges.rate[edge])
        origin = signed(before.offset[source])
        pattern = edges.pattern[edge]
        if pattern == SAME:
            _add(after.values, at, rate, before.values, origin, start, end)
            tiles += (end - start) >> 3
        else:
            first = patterns.first[np.uint32(pattern + (start >> 3))]
            last = patterns.last[np.uint32(pattern + (end >> 3) - 1)]
            if first >= last:
                continue
            for entry in range(first, last):
                mass = load(before.values, origin + patterns.source[entry] - LANES, LANES)
                rates = multiply(rate, load(patterns.rates, signed(entry) * LANES, LANES))
                place = at + patterns.target[entry]
                total = multiply_add(rates, mass, load(after.values, place, LANES))
                store(after.values, place, LANES, total)
            tiles += signed(last) - signed(first)
            start = signed(patterns.target[first])
            end = signed(patterns.target[np.uint32(last - 1)]) + LANES
        low, high = min(low, start), max(high, end)
    return low, high, tiles


@inlined
def _add(
    total: Floats, at: int, factor: Any, part: Floats, start: int, low: int, high: int
) -> None:
    while low < high:
        mass = load(part, start + low, LANES)
        store(total, at + low, LANES, multiply_add(factor, mass, load(total, at + low, LANES)))
        low += LANES


@inlined
def _trim(x: Banded, row: int, low: int, high: int, floor: float) -> float:
    at = signed(x.offset[row])
    dropped = 0.0
    while low < high:
        mass = _mass(x.values, at + high - LANES)
        if mass > floor:
            break
        high -= LANES
        store(x.values, at + high, LANES, spread(0.0))
        dropped += mass
    while low + LANES < high:
        mass = _mass(x.values, at + low)
        if mass > floor:
            break
        store(x.values, at + low, LANES, spread(0.0))
        low += LANES
        dropped += mass
    if low >= high:
        low = high = 0
    x.low[row] = low
    x.high[row] = high
    return dropped


@inlined
def _mass(values: Floats, at: int) -> float:
    total = 0.0
    for lane in range(LANES):
        total += abs(values[np.uint32(at + lane)])
    return total
