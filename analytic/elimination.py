"""Elimination without subtraction (Grassmann, Taksar and Heyman) on a sparse chain.

States are censored out from the last to the first. A pivot is the sum of the rates that leave
its state, never a difference, so each probability keeps its relative accuracy however small it
is. Only the front is held: a dense matrix of the rows and columns that elimination has touched
and not yet removed. Its slots are planned once for a pattern, and serve any rates on it.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analytic.moves import Floats, Ints, Moves, grouped
from tandemq_core.support.jit import inlined, kernel
from tandemq_core.support.progress import report

WORK_PER_CALL = 3e8  # multiplications between two chances for Ctrl-C
HUGE = 1e100  # probabilities are rescaled past this, since their range can exceed a float's


class Plan(NamedTuple):
    starts: Ints  # the moves that join the front with each state
    cell: Ints  # where in the front each move goes
    row: Ints  # each state's slots
    column: Ints
    columns: Ints  # how many column slots are in use when each state goes
    saved: Ints  # where each state's multipliers start, one for each row slot in use


class Elimination:
    """The stationary vector of any chain with this pattern of moves, which has no loops."""

    def __init__(self, moves: Moves) -> None:
        self.moves = moves
        self.row_entry = _entry(moves.source, moves.target, moves.size)
        self.column_entry = _entry(moves.target, moves.source, moves.size)
        self.rows, self.columns = _in_use(self.row_entry), _in_use(self.column_entry)
        self.cost = self.rows * (self.columns + 16.0)  # a row costs something however short
        self.work = float(self.cost.sum())
        self.memory = 12.0 * self.rows.sum() + 8.0 * self.rows[0] * self.columns[0]

    def solve(self, rates: Floats, task: str | None = None) -> Floats:
        order, plan = self._planned
        front = np.zeros((self.rows[0], self.columns[0]))
        multipliers, rates = np.empty(plan.saved[-1]), rates[order]
        for first, last in self._batches():
            if task:
                report(task, self.moves.size - last, self.moves.size)
            _eliminate(plan, rates, front, multipliers, first, last)
        weights, scale = np.ones(self.moves.size), np.zeros(self.moves.size, np.int64)
        _substitute(plan, multipliers, weights, scale, np.zeros(len(front)))
        if scale[-1]:
            weights *= HUGE ** (scale - scale[-1]).astype(float)
        return np.asarray(weights / weights.sum())

    def _batches(self) -> Iterator[tuple[int, int]]:
        ends = [0, self.moves.size]
        if self.work > WORK_PER_CALL:
            marks = np.arange(0, self.work, WORK_PER_CALL)
            ends[1:1] = np.searchsorted(np.cumsum(self.cost), marks).tolist()
        return reversed(list(pairwise(ends)))

    @cached_property
    def _planned(self) -> tuple[Ints, Plan]:
        moves, size = self.moves, self.moves.size
        order, starts = grouped(np.maximum(moves.source, moves.target), size)
        row, column = np.empty((2, size), np.int64)
        _assign_slots(*grouped(self.row_entry, size), row, np.empty_like(row))
        _assign_slots(*grouped(self.column_entry, size), column, np.empty_like(row))
        cell = row[moves.source] * self.columns[0] + column[moves.target]
        saved = np.concatenate([[0], np.cumsum(self.rows)])
        return order, Plan(starts, cell[order], row, column, self.columns, saved)


def stationary(moves: Moves) -> Floats:
    moves = moves.without_loops()
    return Elimination(moves).solve(moves.rate)


def _entry(state: Ints, neighbour: Ints, size: int) -> Ints:
    """A state enters the front when its highest neighbour, or itself, is eliminated."""
    entry = np.arange(size)
    np.maximum.at(entry, state, neighbour)
    return entry


def _in_use(entry: Ints) -> Ints:
    """The most slots needed at once, up to the elimination of each state."""
    held = np.cumsum(np.bincount(entry)[::-1]) - np.arange(len(entry))
    return np.maximum.accumulate(held)[::-1].copy()


@kernel
def _assign_slots(entering: Ints, starts: Ints, slot: Ints, free: Ints) -> None:
    used, spare = 0, 0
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


@inlined
def add_multiple(total: Floats, factor: float, part: Floats, length: int) -> None:
    for k in range(length):
        total[k] += factor * part[k]


@kernel
def _eliminate(
    plan: Plan, rates: Floats, front: Floats, multipliers: Floats, first: int, last: int
) -> None:
    for state in range(last - 1, first - 1, -1):
        for k in range(plan.starts[state], plan.starts[state + 1]):
            front.flat[plan.cell[k]] += rates[k]
        saved = multipliers[plan.saved[state] : plan.saved[state + 1]]
        _censor(front, front[plan.row[state]], plan.column[state], plan.columns[state], saved)


@inlined
def _censor(front: Floats, leaving: Floats, column: int, width: int, saved: Floats) -> None:
    """Redirect every move into one state to where that state leads, and clear its slots."""
    leaving[column] = 0.0
    pivot = 0.0
    for k in range(width):
        pivot += leaving[k]
    for row in range(len(saved)):
        inflow = front[row, column]
        saved[row] = 0.0
        if inflow > 0:
            saved[row] = inflow / pivot if inflow < HUGE * pivot else HUGE
            add_multiple(front[row], saved[row], leaving, width)
            front[row, column] = 0.0
    for k in range(width):
        leaving[k] = 0.0


@kernel
def _substitute(
    plan: Plan, multipliers: Floats, weights: Floats, scale: Ints, held: Floats
) -> None:
    """Retrace the elimination. A state's probability goes as weight * HUGE**scale."""
    held[plan.row[0]] = 1.0
    for state in range(1, len(weights)):
        weight, first = 0.0, plan.saved[state]
        for row in range(plan.saved[state + 1] - first):
            weight += held[row] * multipliers[first + row]
        held[plan.row[state]] = weight
        scale[state] = scale[state - 1]
        if weight > HUGE:
            scale[state] += 1
            for row in range(len(held)):
                held[row] /= HUGE
        weights[state] = held[plan.row[state]]
