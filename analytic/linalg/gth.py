"""The GTH algorithm on a sparse chain: πQ = 0 by Gaussian elimination without subtraction.

States are censored out from the last to the first. Removing state k changes the rates to

    q[i, j] += q[i, k] · q[k, j] / s[k],    where s[k] = Σ q[k, j] over j < k,

and back substitution gives π[k] = Σ π[i] · q[i, k] / s[k] over i < k. The pivot s[k] is a sum,
so each probability keeps its relative accuracy however small it is. Grassmann, Taksar and
Heyman (1985).

As in the frontal method of Irons (1970), only the front is held: a dense matrix of the rows and
columns that elimination has touched and not yet removed.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analytic.linalg.lanes import LANES, add_lanes, aligned_zeros, lanes_of, padded
from analytic.linalg.transitions import Transitions, grouped
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import inlined, kernel
from tandemq_core.support.progress import report

WORK_PER_CALL = 3e8  # multiplications between two chances for Ctrl-C
HUGE = 1e100  # probabilities are rescaled past this, since their range can exceed a float's


class FrontLayout(NamedTuple):
    starts: Indices  # the transitions that join the front with each state
    cell: Indices  # where in the front each transition goes
    row: Indices  # each state's slots
    column: Indices
    columns: Indices  # how many column slots are in use when each state goes
    saved: Indices  # where each state's multipliers start, one for each row slot in use


class SparseGTH:
    """The stationary vector of any chain with this pattern of transitions, which has no loops.

    `work` (multiplications) and `memory` (bytes) are known before anything is solved.
    """

    def __init__(self, transitions: Transitions) -> None:
        self.transitions = transitions
        self.row_entry = _front_entry(transitions.source, transitions.target, transitions.size)
        self.column_entry = _front_entry(transitions.target, transitions.source, transitions.size)
        self.rows = _slots_in_use(self.row_entry)
        self.columns = _slots_in_use(self.column_entry)
        self.cost = self.rows * (self.columns + 16.0)  # a row costs something however short
        self.work = float(self.cost.sum())
        self.memory = 12.0 * self.rows.sum() + 8.0 * self.rows[0] * self.columns[0]

    def solve(self, rates: Floats, task: str | None = None) -> Floats:
        """π, (size,), given a rate for each transition. `task` names the progress report."""
        order, layout = self._layout
        front = aligned_zeros(self.rows[0], self.columns[0])
        multipliers = np.empty(layout.saved[-1])
        rates = rates[order]
        for first, last in self._batches():
            if task:
                report(task, self.transitions.size - last, self.transitions.size)
            _eliminate(layout, rates, front, multipliers, first, last)
        weights = np.ones(self.transitions.size)
        scale = np.zeros(self.transitions.size, np.int64)
        _substitute(layout, multipliers, weights, scale, np.zeros(len(front)))
        if scale[-1]:
            weights *= HUGE ** (scale - scale[-1]).astype(float)
        return np.asarray(weights / weights.sum())

    def _batches(self) -> Iterator[tuple[int, int]]:
        ends = [0, self.transitions.size]
        if self.work > WORK_PER_CALL:
            marks = np.arange(0, self.work, WORK_PER_CALL)
            ends[1:1] = np.searchsorted(np.cumsum(self.cost), marks).tolist()
        return reversed(list(pairwise(ends)))

    @cached_property
    def _layout(self) -> tuple[Indices, FrontLayout]:
        transitions = self.transitions
        size = transitions.size
        order, starts = grouped(np.maximum(transitions.source, transitions.target), size)
        row, column = np.empty((2, size), np.int64)
        _assign_slots(*grouped(self.row_entry, size), row, np.empty_like(row))
        _assign_slots(*grouped(self.column_entry, size), column, np.empty_like(row))
        cell = row[transitions.source] * padded(self.columns[0]) + column[transitions.target]
        saved = np.concatenate([[0], np.cumsum(self.rows)])
        return order, FrontLayout(starts, cell[order], row, column, self.columns, saved)


def _front_entry(state: Indices, neighbour: Indices, size: int) -> Indices:
    """A state enters the front when its highest neighbour, or itself, is eliminated."""
    entry = np.arange(size)
    np.maximum.at(entry, state, neighbour)
    return entry


def _slots_in_use(entry: Indices) -> Indices:
    """The most slots needed at once, up to the elimination of each state."""
    held = np.cumsum(np.bincount(entry)[::-1]) - np.arange(len(entry))
    return np.maximum.accumulate(held)[::-1].copy()


@kernel
def _assign_slots(entering: Indices, starts: Indices, slot: Indices, free: Indices) -> None:
    """Give each state a slot as it enters the front, reusing those of eliminated states."""
    used = 0
    spare = 0  # the height of the stack `free`
    for state in range(len(slot) - 1, -1, -1):
        for k in range(starts[state], starts[state + 1]):
            if spare:
                spare -= 1
                slot[entering[k]] = free[spare]
            else:
                slot[entering[k]] = used
                used += 1
        free[spare] = slot[state]
        spare += 1


@kernel
def _eliminate(
    layout: FrontLayout, rates: Floats, front: Floats, multipliers: Floats, first: int, last: int
) -> None:
    for state in range(last - 1, first - 1, -1):
        for k in range(layout.starts[state], layout.starts[state + 1]):
            front.flat[layout.cell[k]] += rates[k]
        saved = multipliers[layout.saved[state] : layout.saved[state + 1]]
        _censor(front, front[layout.row[state]], layout.column[state], layout.columns[state], saved)


@inlined
def _censor(front: Floats, leaving: Floats, column: int, width: int, saved: Floats) -> None:
    """Redirect every transition into one state to where that state leads, and clear its slots."""
    leaving[column] = 0.0
    pivot = 0.0
    for k in range(width):
        pivot += leaving[k]
    stride, vectors = front.shape[1] // LANES, (width + LANES - 1) // LANES
    for row in range(len(saved)):
        inflow = front[row, column]
        saved[row] = 0.0
        if inflow > 0:
            saved[row] = multiplier = inflow / pivot if inflow < HUGE * pivot else HUGE
            for k in range(vectors):
                add_lanes(front, row * stride + k, multiplier, lanes_of(leaving, k))
            front[row, column] = 0.0
    for k in range(width):
        leaving[k] = 0.0


@kernel
def _substitute(
    layout: FrontLayout, multipliers: Floats, weights: Floats, scale: Indices, held: Floats
) -> None:
    """Back substitution. A state's probability is proportional to weight * HUGE**scale."""
    held[layout.row[0]] = 1.0
    for state in range(1, len(weights)):
        weight = 0.0
        first = layout.saved[state]
        for row in range(layout.saved[state + 1] - first):
            weight += held[row] * multipliers[first + row]
        held[layout.row[state]] = weight
        scale[state] = scale[state - 1]
        if weight > HUGE:
            scale[state] += 1
            for row in range(len(held)):
                held[row] /= HUGE
        weights[state] = held[layout.row[state]]
