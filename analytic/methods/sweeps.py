"""The compiled loops of line relaxation, which relaxation.py explains and prepares."""

from typing import NamedTuple

import numpy as np

from analytic.linalg.gth import add_multiple
from analytic.linalg.lanes import LANES, add_lanes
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
    line: Floats,
) -> None:
    """Solve these batches in turn. A line is read from `new` once this call has written it."""
    for step in range(first, last):
        batch = step if upward else first + last - 1 - step
        done = (first, batch) if upward else (batch + 1, last)
        lines, system = batches.lines[batch], batches.system[batch]
        vectors = old, new, offset, batches.position, done
        _gather(vectors, inflows, 0, lines, flows, line)
        for term in range(1, (len(inflows.starts) - 1) // inflows.groups):
            if _gather(vectors, inflows, term, lines, entering, line):
                group = (term - 1) * carried.groups + systems.context[system]
                _carry(carried, group, entering, flows)
        factors = systems.factors[systems.starts[system] :]
        block = systems.first[system], systems.last[system]
        pace = factors[solve_lanes(systems.pattern, block[0], block[1], factors, flows) :]
        for lane in range(LANES):
            if lines[lane] >= 0:
                solved = new[offset[lines[lane]] : offset[lines[lane] + 1]]
                for x in range(len(solved)):
                    solved[x] = flows[x, lane] * pace[x]


@inlined
def _gather(
    vectors: tuple[Floats, Floats, Indices, Indices, tuple[int, int]],
    inflows: Entries,
    term: int,
    lines: Indices,
    lanes: Floats,
    line: Floats,
) -> bool:
    """lanes[:, k] = Σ rate·π[source] over the term's transitions into lines[k], if any has one.

    `line` is scratch, and holds zeros before and after.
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
            for x in range(width):
                lanes[x, lane] = 0.0
        for k in range(starts[y], starts[y + 1]):
            source, rate = inflows.source[k], inflows.rate[k]
            pi = (new if first_done <= position[source] < last_done else old)[offset[source] :]
            if k + 1 < starts[y + 1]:
                add_multiple(line, rate, pi, width)
            else:
                for x in range(width):
                    lanes[x, lane] = line[x] + rate * pi[x]
                    line[x] = 0.0
    return width > 0


@inlined
def _carry(carried: Entries, group: int, entering: Floats, flows: Floats) -> None:
    """flows += entering·A"""
    own = slice(carried.starts[group], carried.starts[group + 1])
    source, target, rate = carried.source[own], carried.target[own], carried.rate[own]
    for k in range(len(rate)):
        add_lanes(flows, target[k], rate[k], entering, source[k])
