"""Sparse LU factors of transient chains that share a pattern, without subtraction.

For rates M and exits e, x·(diag(M·1 + e) - M) = f. Eliminating the states in order gives pivots d,
each a sum of rates, and factors with which the flows g = x·d follow from f by additions alone:

    g[j] += g[i]·U[i, j] for i ascending, and then g[k] += g[i]·L[i, k] for i descending.
"""

from typing import NamedTuple

import numpy as np

from analytic.linalg.lanes import add_lanes, lanes_of
from analytic.linalg.transitions import Transitions, grouped, runs
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import inlined, kernel


class Pattern(NamedTuple):
    """The entries of U and of L: those of row i are numbered from starts[i] to starts[i + 1]."""

    upper_starts: Indices
    upper_row: Indices
    upper_column: Indices
    lower_starts: Indices
    lower_row: Indices
    lower_column: Indices


def pattern_of(transitions: Transitions, most: int) -> Pattern | None:
    """With the fill that elimination brings; None if either factor has over `most` entries."""
    order, starts = grouped(transitions.source, transitions.size)
    upper_starts, lower_starts = np.zeros((2, transitions.size + 1), np.int64)
    upper, lower = np.empty((2, most), np.int64)
    if not _fill(starts, transitions.target[order], upper_starts, upper, lower_starts, lower):
        return None
    upper_row, lower_row = (runs(np.diff(one))[0] for one in (upper_starts, lower_starts))
    return Pattern(
        *(upper_starts, upper_row, upper[: len(upper_row)].copy()),
        *(lower_starts, lower_row, lower[: len(lower_row)].copy()),
    )


@kernel
def _fill(
    starts: Indices,
    target: Indices,
    upper_starts: Indices,
    upper: Indices,
    lower_starts: Indices,
    lower: Indices,
) -> bool:
    seen_in = np.full(len(starts), -1)
    uppers = lowers = 0
    for row in range(len(starts) - 1):
        low = high = row
        for k in range(starts[row], starts[row + 1]):
            seen_in[target[k]] = row
            low = min(low, target[k])
            high = max(high, target[k])
        for column in range(low, row):
            if seen_in[column] == row:
                if lowers == len(lower):
                    return False
                lower[lowers] = column
                lowers += 1
                for k in range(upper_starts[column], upper_starts[column + 1]):
                    seen_in[upper[k]] = row
                    high = max(high, upper[k])
        for column in range(row + 1, high + 1):
            if seen_in[column] == row:
                if uppers == len(upper):
                    return False
                upper[uppers] = column
                uppers += 1
        upper_starts[row + 1] = uppers
        lower_starts[row + 1] = lowers
    return True


@inlined
def factors_size(pattern: Pattern, first: int, last: int) -> tuple[int, int]:
    """The entries of U and of L in a block of states. Its factors are U, L, and then 1/d."""
    return (
        pattern.upper_starts[last] - pattern.upper_starts[first],
        pattern.lower_starts[last] - pattern.lower_starts[first],
    )


@inlined
def factorise_row(
    pattern: Pattern, first: int, last: int, row: int, rates: Floats, exits: Floats, out: Floats
) -> None:
    """One row of a closed block. `rates` holds M[row], and is left at 0. `exits` is used up."""
    uppers, lowers = factors_size(pattern, first, last)
    upper_at = -pattern.upper_starts[first]
    lower_at = uppers - pattern.lower_starts[first]
    for k in range(pattern.lower_starts[row], pattern.lower_starts[row + 1]):
        column = pattern.lower_column[k]
        inflow = out[lower_at + k] = rates[column]
        rates[column] = 0.0
        exits[row] += inflow * exits[column]
        for j in range(pattern.upper_starts[column], pattern.upper_starts[column + 1]):
            rates[pattern.upper_column[j]] += inflow * out[upper_at + j]
    rates[row] = 0.0
    pivot = exits[row]
    for k in range(pattern.upper_starts[row], pattern.upper_starts[row + 1]):
        pivot += rates[pattern.upper_column[k]]
    for k in range(pattern.upper_starts[row], pattern.upper_starts[row + 1]):
        out[upper_at + k] = rates[pattern.upper_column[k]] / pivot
        rates[pattern.upper_column[k]] = 0.0
    for k in range(pattern.lower_starts[row], pattern.lower_starts[row + 1]):
        out[lower_at + k] /= pivot
    exits[row] /= pivot
    out[uppers + lowers + row - first] = 1 / pivot


@inlined
def solve_lanes(pattern: Pattern, first: int, last: int, factors: Floats, flows: Floats) -> int:
    """From f to g in place, for each lane of flows[state - first, lane]. Gives where 1/d starts."""
    uppers, lowers = factors_size(pattern, first, last)
    row = pattern.upper_row[pattern.upper_starts[first] :]
    column = pattern.upper_column[pattern.upper_starts[first] :]
    for k in range(uppers):
        add_lanes(flows, column[k] - first, factors[k], lanes_of(flows, row[k] - first))
    entries = slice(pattern.lower_starts[first], pattern.lower_starts[last])
    row, column = pattern.lower_row[entries][::-1], pattern.lower_column[entries][::-1]
    backward = factors[uppers : uppers + lowers][::-1]
    for k in range(lowers):
        add_lanes(flows, column[k] - first, backward[k], lanes_of(flows, row[k] - first))
    return uppers + lowers
