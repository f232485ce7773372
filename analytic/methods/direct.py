"""The direct method: elimination without subtraction, in whichever order costs least."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from analytic.linalg.gth import SparseGTH
from analytic.methods.qbd import QBD
from analytic.model.generator import tandem_transitions
from analytic.model.size import BYTES_PER_TRANSITION, fits, require_fit, too_large
from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from analytic.model.steady_state import SteadyState
from analytic.model.tandem import Model
from tandemq_core.support import limits

# Costs are in multiplications at the pace of a matrix product.
SPARSE_PACE = 8
PER_LEVEL = 1e7
PER_TRANSITION = 5e3
ROUNDS = 12  # of cyclic reduction, typically


class DirectSolve(NamedTuple):
    """One way to eliminate a chain, and its cost in multiplications and bytes."""

    work: float
    memory: float
    run: Callable[[], SteadyState]

    @property
    def possible(self) -> bool:
        return self.work <= limits.SOLVER_WORK and fits(self.memory)


def truncated_solve(model: Model, stage1: Stage1Chain) -> DirectSolve:
    """Dense levels suit most chains, sparse ones small levels, and stage 2 first long buffers."""
    second = model.stage2
    level_size = float(model.level_size)
    levels = len(stage1.levels)
    per_stage1_state = second.most_transitions + second.size * (stage1.transitions_per_phase + 1)
    transitions = stage1.size * per_stage1_state
    listing = PER_TRANSITION * transitions
    alone = SparseGTH(second.local + second.entries)
    width = float(stage1.size)
    orders = [
        DirectSolve(
            levels * (1.5 * level_size**3 + PER_LEVEL),
            8 * (levels + 6) * level_size**2,
            lambda: QBD(stage1, second).solve_truncated(),
        ),
        DirectSolve(
            SPARSE_PACE * levels * level_size**3 + listing,
            8 * levels * level_size**2 + BYTES_PER_TRANSITION * transitions,
            partial(_sparse, stage1, second, levels_first=True),
        ),
        DirectSolve(
            SPARSE_PACE * float(alone.rows @ alone.columns) * width**3 + listing,
            alone.memory * width**2 + BYTES_PER_TRANSITION * transitions,
            partial(_sparse, stage1, second, levels_first=False),
        ),
    ]
    return min(orders, key=lambda order: (not order.possible, order.work))


def matrix_geometric_solve(model: Model, stage1: Stage1Chain, negligible: float) -> DirectSolve:
    level_size = float(model.level_size)
    levels = len(stage1.levels)
    return DirectSolve(
        (1.5 * levels + 8 * ROUNDS) * level_size**3 + levels * PER_LEVEL,
        8 * (levels + 16) * level_size**2,
        lambda: QBD(stage1, model.stage2).solve_matrix_geometric(negligible),
    )


def eliminate(model: Model, stage1: Stage1Chain, order: DirectSolve) -> SteadyState:
    """Run `order`, unless it is past the limits."""
    if order.work > limits.SOLVER_WORK:
        need = f"{order.work:.0e} multiplications, past the limit of {limits.SOLVER_WORK:.0e}"
        raise too_large(model, len(stage1.levels), f"the direct method needs {need}")
    require_fit(model, len(stage1.levels), order.memory)
    return order.run()


def _sparse(stage1: Stage1Chain, stage2: Stage2Chain, *, levels_first: bool) -> SteadyState:
    """GTH on the listed generator, with the states in order of level or of stage 2."""
    transitions = tandem_transitions(stage1, stage2.local, stage2.entries, stage2.full)
    number = np.arange(transitions.size).reshape(stage2.size, -1, stage1.phases)
    if levels_first:
        number = number.reshape(-1, stage2.size, stage1.phases).transpose(1, 0, 2)
    gth = SparseGTH(transitions.renumbered(number.ravel()))
    pi = gth.solve(transitions.rate, "Eliminating states")
    return SteadyState(stage1, stage2, np.ascontiguousarray(pi[number.transpose(0, 2, 1)]))
