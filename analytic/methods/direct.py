"""The direct method: elimination without subtraction, in whichever order costs least."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from analytic.linalg.gth import SparseGTH
from analytic.linalg.kronecker import BACK, FRONT, SIDES, KroneckerChain
from analytic.linalg.room import BYTES_PER_TRANSITION, NoRoom, fits, most_work, require_fit
from analytic.linalg.steady_state import SteadyState
from analytic.linalg.transitions import Transitions
from analytic.methods.qbd import LISTED, QBD
from tandemq_core.support.arrays import Flags, Indices

# Costs are in multiplications at the pace of a matrix product.
SPARSE_PACE = 8
PER_LEVEL = 2e7
PER_TRANSITION = 5e3
ROUNDS = 12  # of cyclic reduction, typically
MOST_CLASSES = 100  # closed ones that are listed


class ManySteadyStates(Exception):
    """The chain can end in more than one closed class."""


class NoRepetition(Exception):
    """The levels that should make a tail are not all alike."""


class DirectSolve(NamedTuple):
    """One way to eliminate a chain, and its cost in multiplications and bytes."""

    states: int
    work: float
    memory: float
    run: Callable[[], SteadyState]

    @property
    def possible(self) -> bool:
        return self.work <= most_work() and fits(self.memory)


def truncated_solve(chain: KroneckerChain) -> DirectSolve:
    """Dense levels suit most chains, and sparse elimination those in which one side is small."""
    listing = PER_TRANSITION * chain.transition_count
    held = BYTES_PER_TRANSITION * chain.transition_count
    orders = []
    for side in SIDES:
        for values in chain.sides[side].levels.values():
            level = (values - values.min()) // jump(chain, side, values)
            sizes = np.bincount(level, chain.partners(side))
            work = float((1.5 * sizes**3 + PER_LEVEL).sum()) + listing
            memory = 8 * float(sizes @ sizes + 6 * sizes.max() ** 2) + held
            orders.append(
                DirectSolve(chain.size, work, memory, partial(_dense, chain, side, level))
            )
        alone = SparseGTH(_moves(chain, side).renumbered(chain.sides[side].rank).without_loops())
        width = chain.size / chain.sides[side].size
        work = SPARSE_PACE * float(alone.rows @ (1.0 * alone.columns)) * width**3 + listing
        memory = alone.memory * width**2 + held
        orders.append(DirectSolve(chain.size, work, memory, partial(_sparse, chain, side)))
    return min(orders, key=lambda order: (not order.possible, order.work))


def matrix_geometric_solve(
    chain: KroneckerChain, side: int, level: Indices, repeating: int, negligible: float
) -> DirectSolve:
    """`level` is by state of this side, and the chain is level-independent from `repeating` up."""
    sizes = np.bincount(level, chain.partners(side))[: repeating + 1]
    work = (1.5 * sizes**3 + PER_LEVEL).sum() + 8 * ROUNDS * sizes[-1] ** 3
    memory = 8 * (sizes @ sizes + 16 * sizes.max() ** 2)
    return DirectSolve(
        int(chain.partners(side)[level <= repeating + LISTED].sum()),
        float(work) + PER_TRANSITION * chain.transition_count,
        float(memory) + BYTES_PER_TRANSITION * chain.transition_count,
        partial(_with_tail, chain, side, level, repeating, negligible),
    )


def eliminate(order: DirectSolve) -> SteadyState:
    """Run `order`, unless it is past the limits."""
    _require(order.states, order.work, order.memory)
    return order.run()


def jump(chain: KroneckerChain, side: int, values: Indices) -> int:
    """The most by which one transition changes a count of this side, and at least 1."""
    moves = _moves(chain, side)
    return int(np.abs(values[moves.target] - values[moves.source]).max(initial=1))


def _require(states: int, work: float, memory: float) -> None:
    if work > most_work():
        need = f"{work:.0e} multiplications, past the limit of {most_work():.0e}"
        raise NoRoom(states, f"the direct method needs {need}")
    require_fit(states, memory / states)


def _moves(chain: KroneckerChain, side: int) -> Transitions:
    return Transitions.sum(chain.sides[side].size, [pair[side] for pair in chain.products])


class Structure(NamedTuple):
    """Where a system that starts empty can get to."""

    transitions: Transitions
    reached: Flags
    closed_classes: list[Flags]


def structure_of(chain: KroneckerChain) -> Structure:
    from scipy.sparse.csgraph import connected_components

    transitions = chain.transitions()
    initial = chain.product(*(side.initial.astype(float) for side in chain.sides)) > 0
    reached = transitions.reachable(initial)
    count, group = connected_components(transitions.sparse(), connection="strong")
    closed = np.zeros(count, bool)
    closed[group[reached]] = True
    source, target = group[transitions.source], group[transitions.target]
    closed[source[source != target]] = False
    some = np.flatnonzero(closed)[:MOST_CLASSES]
    return Structure(transitions, reached, [group == number for number in some])


def _closed_class(chain: KroneckerChain) -> tuple[Flags, Transitions]:
    """The states in which a system that starts empty ends up, and the transitions among them."""
    transitions, _, (kept, *others) = structure_of(chain)
    if others:
        raise ManySteadyStates
    return kept, transitions.among(kept)


def _dense(chain: KroneckerChain, side: int, level: Indices) -> SteadyState:
    kept, transitions = _closed_class(chain)
    level = level[chain.pairs()[side][kept]]
    pi = np.zeros(chain.size)
    pi[kept] = QBD(transitions, level - level.min()).solve_truncated()
    return SteadyState(chain, pi)


def _with_tail(
    chain: KroneckerChain, side: int, level: Indices, repeating: int, negligible: float
) -> SteadyState:
    kept, transitions = _closed_class(chain)
    level = level[chain.pairs()[side][kept]]
    qbd = QBD(transitions, level - level.min())
    repeating -= int(level.min())
    if repeating < 1 or not qbd.repeats_from(repeating):
        raise NoRepetition
    pi = np.zeros(chain.size)
    pi[kept], tail = qbd.solve_matrix_geometric(repeating, negligible)
    number = np.flatnonzero(kept)
    tail = replace(tail, states=number[tail.states], unbalanced=number[tail.unbalanced])
    return SteadyState(chain, pi, tail)


def _sparse(chain: KroneckerChain, outer: int) -> SteadyState:
    """GTH on the listed generator, with the states in the order of one side, then of the other."""
    kept, transitions = _closed_class(chain)
    ranks = [side.rank[state[kept]] for side, state in zip(chain.sides, chain.pairs(), strict=True)]
    number = np.argsort(np.lexsort([ranks[BACK if outer == FRONT else FRONT], ranks[outer]]))
    gth = SparseGTH(transitions.renumbered(number))
    _require(chain.size, SPARSE_PACE * gth.work, gth.memory)
    pi = np.zeros(chain.size)
    pi[kept] = gth.solve(transitions.rate, "Eliminating states")[number]
    return SteadyState(chain, pi)
