"""The compiled loops of line relaxation, which relaxation.py explains and prepares."""

from typing import Any, NamedTuple

import numpy as np

from analytic.linalg.lanes import (
    LANES,
    add_lanes,
    lanes_of,
    load,
    multiply,
    spread,
    store,
    transpose,
)
from analytic.linalg.sparse_lu import Pattern, factorise_row, solve_lanes
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import inlined, kernel


class Entries(NamedTuple):
    """Those of term t and group g are numbered from starts[t * groups + g] to the next start."""

    starts: Indices
    source: Indices
    target: Indices
    rate: Floats
    groups: int


class Batches(NamedTuple):
    lines: Indices  # (batches, LANES), filled up with -1
    position: Indices  # each line's batch
    system: Indices  # each batch's


class Systems(NamedTuple):
    """System s is on the front's states from first[s] to last[s], with factors from starts[s]."""

    pattern: Pattern
    first: Indices
    last: Indices
    context: Indices
    starts: Indices
    factors: Floats


@kernel
def factorise(
    systems: Systems,
    rows: Indices,
    target: Indices,
    rate: Floats,
    term: Indices,
    stays: Floats,
    leaves: Floats,
    outflow: Floats,
) -> None:
    """In system s, move k stays at rate[k]·stays[term[k], s], and leaves likewise."""
    rates = np.zeros(len(rows))
    exits = np.zeros(len(rows))
    for system in range(len(outflow)):
        first, last = systems.first[system], systems.last[system]
        factors = systems.factors[systems.starts[system] :]
        for row in range(first, last):
            exits[row] = outflow[system]
            for k in range(rows[row], rows[row + 1]):
                rates[target[k]] += rate[k] * stays[term[k], system]
                exits[row] += rate[k] * leaves[term[k], system]
            factorise_row(systems.pattern, first, last, row, rates, exits, factors)


@kernel
def sweep(
    old: Floats,
    new: Floats,
    batches: Batches,
    first: int,
    last: int,
    upward: bool,
    offset: Indices,
    inflows: Entries,
    carried: Entries,
    systems: Systems,
    flows: Floats,
    entering: Floats,
) -> None:
    """Solve these batches in turn. A line is read from `new` once this call has written it."""
    for step in range(first, last):
        batch = step if upward else first + last - 1 - step
        done = (first, batch) if upward else (batch + 1, last)
        lines, system = batches.lines[batch], batches.system[batch]
        vectors = old, new, offset, batches.position, done
        _gather(vectors, inflows, 0, lines, flows)
        for term in range(1, (len(inflows.starts) - 1) // inflows.groups):
            if _gather(vectors, inflows, term, lines, entering):
                group = (term - 1) * carried.groups + systems.context[system]
                _carry(carried, group, entering, flows)
        factors = systems.factors[systems.starts[system] :]
        block = systems.first[system], systems.last[system]
        pace = factors[solve_lanes(systems.pattern, block[0], block[1], factors, flows) :]
        _scatter(flows, pace, lines, offset, new)


@inlined
def _gather(
    vectors: tuple[Floats, Floats, Indices, Indices, tuple[int, int]],
    inflows: Entries,
    term: int,
    lines: Indices,
    lanes: Floats,
) -> bool:
    """lanes[:, k] = Σ rate·π[source] over the term's transitions into lines[k], if any has one.

    A line is added up along a row of each tile, and the tiles are then transposed.
    """
    old, new, offset, position, (first_done, last_done) = vectors
    starts = inflows.starts[term * inflows.groups :]
    width = 0
    for y in lines:
        if y >= 0 and starts[y] < starts[y + 1]:
            source = inflows.source[starts[y]]
            width = offset[source + 1] - offset[source]
    for lane in range(LANES):
        y = lines[lane]
        if y < 0:
            break  # what the spare lanes hold is never read
        if starts[y] == starts[y + 1]:
            for x in range(0, width, LANES):
                store(lanes, (x + lane) * LANES, LANES, spread(0.0))
        for k in range(starts[y], starts[y + 1]):
            source, rate = inflows.source[k], inflows.rate[k]
            pi = new if first_done <= position[source] < last_done else old
            if k == starts[y]:
                _add_line(lanes, lane, rate, pi, offset[source], width, True)
            else:
                _add_line(lanes, lane, rate, pi, offset[source], width, False)
    for x in range(0, width, LANES):
        transpose(lanes, x * LANES)
    return width > 0


@inlined
def _add_line(
    tiles: Floats, lane: int, rate: float, pi: Floats, at: int, width: int, afresh: bool
) -> None:
    rest = width % LANES
    for tile in range(width // LANES):
        x = tile * LANES
        _add_piece(tiles, x + lane, rate, load(pi, at + x, LANES), afresh)
    if rest:
        _add_piece(tiles, width - rest + lane, rate, load(pi, at + width - rest, rest), afresh)


@inlined
def _add_piece(tiles: Floats, row: int, rate: float, piece: Any, afresh: bool) -> None:
    if afresh:
        store(tiles, row * LANES, LANES, multiply(spread(rate), piece))
    else:
        add_lanes(tiles, row, rate, piece)


@inlined
def _carry(carried: Entries, group: int, entering: Floats, flows: Floats) -> None:
    """flows += entering·A"""
    own = slice(carried.starts[group], carried.starts[group + 1])
    source, target, rate = carried.source[own], carried.target[own], carried.rate[own]
    for k in range(len(rate)):
        add_lanes(flows, target[k], rate[k], lanes_of(entering, source[k]))


@inlined
def _scatter(flows: Floats, pace: Floats, lines: Indices, offset: Indices, new: Floats) -> None:
    """new[lines[k]] = flows[:, k] * pace"""
    width = offset[lines[0] + 1] - offset[lines[0]]
    for x in range(0, width, LANES):
        transpose(flows, x * LANES)
    rest = width % LANES
    whole = width - rest
    for lane in range(LANES):
        if lines[lane] < 0:
            break
        at = offset[lines[lane]]
        for x in range(0, whole, LANES):
            solved = multiply(lanes_of(flows, x + lane), load(pace, x, LANES))
            store(new, at + x, LANES, solved)
        if rest:
            solved = multiply(lanes_of(flows, whole + lane), load(pace, whole, rest))
            store(new, at + whole, rest, solved)
