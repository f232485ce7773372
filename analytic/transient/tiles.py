"""Products with a sum of Kronecker terms, which skip the states that hold no mass.

A state is a *line* and a *lane*, which belong to the same block. A line's lanes lie side by side,
in tiles of LANES. A term B ⊗ A moves lines by B and lanes by A. The diagonals of A are cut into
tiles too, so each is one vector instruction. Each line has a range of tiles outside which it is 0.
That range follows the mass from step to step, and what falls off its ends is counted. Didier,
Henzinger, Mateescu and Wolf (2009) do the same with single states.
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


class Span(NamedTuple):
    """One block under one staffing: its lanes, its lines, and its part of a vector."""

    lanes: Indices
    lines: Indices
    start: int
    width: int

    def of(self, vector: Floats) -> Floats:
        """A view, by line and lane."""
        block = vector[self.start : self.start + len(self.lines) * self.width]
        return block.reshape(-1, self.width)[:, : len(self.lanes)]


class Grid:
    """Where each state lies. Each staffing has lines of its own, and so vectors of its own."""

    def __init__(
        self, lane_block: Indices, lane_rank: Indices, line_block: Indices, staffing: Indices
    ) -> None:
        """Lanes lie in order of `lane_rank`. The other arguments are by lane or by line."""
        self.lane_block = lane_block
        self.line_block = line_block
        self.staffing = staffing
        lanes = np.lexsort([lane_rank, lane_block])
        blocks = max(lane_block.max(), line_block.max()) + 1
        first_lane = np.searchsorted(lane_block[lanes], np.arange(blocks + 1))
        self.place = np.argsort(lanes) - first_lane[lane_block]
        self.tiles = -(-np.diff(first_lane) // LANES)  # by block
        lines = np.lexsort([line_block, staffing])
        self.number = np.argsort(lines)
        self.first_line = np.searchsorted(staffing[lines], np.arange(staffing.max() + 2))
        self.offsets: list[Counts] = []
        self.spans: list[list[Span]] = []
        for first, last in pairwise(self.first_line.tolist()):
            own = line_block[lines[first:last]]
            # A tile may be read from just before the first line, or just past the last.
            offsets = LANES * np.append(1, self.tiles[own]).cumsum()
            starts = np.flatnonzero(np.diff(own, prepend=-1, append=-1)).tolist()
            spans = [
                Span(
                    lanes[first_lane[own[start]] : first_lane[own[start] + 1]],
                    lines[first + start : first + end],
                    int(offsets[start]),
                    int(LANES * self.tiles[own[start]]),
                )
                for start, end in pairwise(starts)
            ]
            self.offsets.append(offsets.astype(np.uint32))
            self.spans.append([span for span in spans if span.width])

    def zeros(self, staffing: int) -> Floats:
        return np.zeros(int(self.offsets[staffing][-1]) + LANES)


class Product(NamedTuple):
    """B ⊗ A, whose rates are multiplied by one of a few paces. No `lanes` means A = I."""

    lanes: Transitions | None
    lines: Transitions
    pace: int


class Patterns(NamedTuple):
    """The tiles of each A, from one block to another, in order of their targets."""

    source: Counts  # a place in the line, plus LANES
    target: Counts
    rates: Floats  # LANES for each
    first: Counts  # by pattern and tile: no earlier one reads that tile of a line, or a later one
    last: Counts  # no later one reads that tile, or an earlier one


class Edges(NamedTuple):
    """The entries of every B that lead into the lines of one staffing, in order of those lines."""

    starts: Counts
    source: Counts
    pattern: Counts  # where its rows of `first` and `last` begin
    rate: Floats


class Terms:
    def __init__(self, grid: Grid, products: Sequence[Product]) -> None:
        self.grid = grid
        self.patterns, pattern = _patterns(grid, products)
        lines = Transitions.sum(len(grid.number), [product.lines for product in products])
        pace = np.repeat(
            np.array([one.pace for one in products], np.int64), [len(one.lines) for one in products]
        )
        order = np.flatnonzero(pattern >= 0)
        order = order[np.argsort(grid.number[lines.target[order]], kind="stable")]
        self._source = grid.number[lines.source[order]]
        self._target = grid.number[lines.target[order]]
        self._from = grid.staffing[lines.source[order]]
        self._pattern = pattern[order].astype(np.uint32)
        self._rate = lines.rate[order]
        self._pace = pace[order]
        # The work of one step under each staffing, if no state is skipped.
        width = grid.tiles[grid.line_block[lines.source[order]]]
        first = self.patterns.first[self._pattern]
        entries = self.patterns.last[(self._pattern + width - 1) * (self._pattern != SAME)] - first
        work = np.where(self._pattern == SAME, width, entries) + TILES_PER_EDGE
        within = self._from == grid.staffing[lines.target[order]]
        self.tiles = np.bincount(self._from, work * within, len(grid.spans))

    def edges(self, before: int, after: int, paces: ArrayLike) -> Edges:
        """Those from the lines of one staffing to those of another, or of the same."""
        first, last = self.grid.first_line[after : after + 2]
        into = np.arange(*self._target.searchsorted([first, last]))
        rate = self._rate[into] * np.asarray(paces)[self._pace[into]]
        used = (self._from[into] == before) & (rate > 0)
        into = into[used]
        return Edges(
            self._target[into].searchsorted(np.arange(first, last + 1)).astype(np.uint32),
            (self._source[into] - self.grid.first_line[before]).astype(np.uint32),
            self._pattern[into],
            rate[used],
        )


def _patterns(grid: Grid, products: Sequence[Product]) -> tuple[Patterns, Indices]:
    """Also gives the pattern of each entry of each B, or -1 if its A has no such moves."""
    blocks = len(grid.tiles)
    own = [(index, one.lanes) for index, one in enumerate(products) if one.lanes is not None]
    moves = Transitions.sum(len(grid.place), [lanes for _, lanes in own])
    term = np.repeat([index for index, _ in own], [len(lanes) for _, lanes in own]).astype(np.int64)
    pairs = grid.lane_block[moves.source] * blocks + grid.lane_block[moves.target]
    keys, pattern = np.unique(term * blocks**2 + pairs, return_inverse=True)
    rows = np.append(SAME + 1, grid.tiles[keys // blocks % blocks]).cumsum()

    source, (tile, lane) = grid.place[moves.source], np.divmod(grid.place[moves.target], LANES)
    shape = len(keys) + 1, int(grid.tiles.max()), LANES * (int(grid.tiles.max()) + 1)
    cells = np.ravel_multi_index((pattern, tile, source - lane + LANES), shape)
    cells, entry = np.unique(cells, return_inverse=True)
    _, target_tile, start = np.unravel_index(cells, shape)
    first = np.full(rows[-1], len(cells))
    last = np.zeros(rows[-1], np.int64)
    np.minimum.at(first, rows[pattern] + source // LANES, entry)
    np.maximum.at(last, rows[pattern] + source // LANES, entry + 1)
    rates = aligned_zeros(1, LANES * len(cells))[0]
    rates[:] = np.bincount(entry * LANES + lane, moves.rate, len(rates))
    patterns = Patterns(
        start.astype(np.uint32),
        (LANES * target_tile).astype(np.uint32),
        rates,
        np.minimum.accumulate(first[::-1])[::-1].astype(np.uint32),
        np.maximum.accumulate(last).astype(np.uint32),
    )

    found = [np.zeros(0, np.int64)]
    keys = np.append(keys, np.iinfo(np.int64).max)
    for index, (lanes, lines, _) in enumerate(products):
        pairs = grid.line_block[lines.source] * blocks + grid.line_block[lines.target]
        at = keys.searchsorted(index * blocks**2 + pairs)
        known = np.where(keys[at] == index * blocks**2 + pairs, rows[at], -1)
        found.append(np.full(len(lines), SAME) if lanes is None else known)
    return patterns, np.concatenate(found)


class Held(NamedTuple):
    """A vector, and the range of each line that may be other than 0."""

    values: Floats
    offset: Counts
    low: Counts
    high: Counts

    @classmethod
    def of(cls, values: Floats, offset: Counts) -> "Held":
        return cls(values, offset, np.zeros(len(offset) - 1, np.uint32), offset[1:] - offset[:-1])


@kernel
def jump(before: Held, after: Held, edges: Edges, patterns: Patterns) -> None:
    """Add before·Σ B ⊗ A to `after`."""
    for line in range(len(after.low)):
        _add_inflow(before, after, line, edges, patterns, 0, 0)


@kernel
def series(
    x: Held,
    spare: Held,
    stay: Floats,
    edges: Edges,
    patterns: Patterns,
    weights: Floats,
    sums: Floats,
    floor: float,
) -> tuple[float, float]:
    """Add Σ weights[k, r]·x·Pᵏ to each row r of `sums`, where P = diag(stay) + Σ B ⊗ A.

    A tile with less mass than `floor` is dropped from the end of a line. Gives the mass that was
    dropped, and the number of tiles that were worked on. `x` and `spare` are used up.
    """
    dropped = 0.0
    tiles = 0
    for line in range(len(x.low)):
        dropped += _trim(x, line, 0, signed(x.high[line]), floor)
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
    before: Held,
    after: Held,
    stay: Floats,
    edges: Edges,
    patterns: Patterns,
    weights: Floats,
    sums: Floats,
    floor: float,
) -> tuple[float, int]:
    dropped = 0.0
    tiles = 0
    for line in range(len(before.low)):
        at = signed(before.offset[line])
        low, high = signed(before.low[line]), signed(before.high[line])
        for place in range(at + after.low[line], at + min(low, after.high[line]), LANES):
            store(after.values, place, LANES, spread(0.0))
        for place in range(at + max(high, after.low[line]), at + after.high[line], LANES):
            store(after.values, place, LANES, spread(0.0))
        for place in range(at + low, at + high, LANES):
            kept = multiply(load(stay, place, LANES), load(before.values, place, LANES))
            store(after.values, place, LANES, kept)
        for row in range(len(weights)):
            if weights[row]:
                shift = row * len(stay)
                _add(sums, shift + at, spread(weights[row]), before.values, at, low, high)
        tiles += (high - low) >> 3
        low, high, count = _add_inflow(before, after, line, edges, patterns, low, high)
        tiles += count
        dropped += _trim(after, line, low, high, floor)
    return dropped, tiles


@inlined
def _add_inflow(
    before: Held, after: Held, line: int, edges: Edges, patterns: Patterns, low: int, high: int
) -> tuple[int, int, int]:
    """Gives the line's range, widened by all that flows in, and the tiles of work."""
    at = signed(after.offset[line])
    if low >= high:
        low, high = 2**32, 0
    tiles = 0
    for edge in range(edges.starts[line], edges.starts[line + 1]):
        source = edges.source[edge]
        start, end = signed(before.low[source]), signed(before.high[source])
        if start >= end:
            continue
        rate = spread(edges.rate[edge])
        origin = signed(before.offset[source])
        row = edges.pattern[edge]
        if row == SAME:
            _add(after.values, at, rate, before.values, origin, start, end)
            tiles += (end - start) >> 3
        else:
            first = patterns.first[np.uint32(row + (start >> 3))]
            last = patterns.last[np.uint32(row + (end >> 3) - 1)]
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
def _trim(x: Held, line: int, low: int, high: int, floor: float) -> float:
    at = signed(x.offset[line])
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
    x.low[line] = low
    x.high[line] = high
    return dropped


@inlined
def _mass(values: Floats, at: int) -> float:
    total = 0.0
    for lane in range(LANES):
        total += abs(values[np.uint32(at + lane)])
    return total
