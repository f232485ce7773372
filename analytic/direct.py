"""The direct method: elimination without subtraction, in whichever order costs least."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from analytic.accuracy import Accuracy, Answer
from analytic.blocks import Blocks
from analytic.capacity import BYTES_PER_MOVE
from analytic.elimination import Elimination
from analytic.generator import tandem_moves
from analytic.measures import measure
from analytic.model import Model
from analytic.resources import fits, require_room, too_large
from analytic.stage1 import Stage1
from analytic.stage2 import Stage2
from analytic.steady import Steady
from tandemq_core.support import limits

# Costs are in multiplications at the pace of a matrix product.
SPARSE_PACE = 8
PER_LEVEL = 1e7
PER_MOVE = 5e3
ROUNDS = 12  # of cyclic reduction, typically


class Route(NamedTuple):
    """One way to eliminate a chain, and its cost."""

    work: float
    memory: float
    run: Callable[[], Steady]

    @property
    def possible(self) -> bool:
        return self.work <= limits.SOLVER_WORK and fits(self.memory)


def cut_route(model: Model, stage1: Stage1) -> Route:
    """Dense levels suit most chains, sparse ones small levels, and stage 2 first long buffers."""
    second, block, levels = model.stage2, float(model.block), len(stage1.levels)
    moves = stage1.size * (second.most_moves + second.size * (stage1.links + 1))
    alone, width = Elimination(second.own + second.entries), float(stage1.size)
    routes = [
        Route(
            levels * (1.5 * block**3 + PER_LEVEL),
            8 * (levels + 6) * block**2,
            lambda: Blocks(stage1, second).solve_cut(),
        ),
        Route(
            SPARSE_PACE * levels * block**3 + PER_MOVE * moves,
            8 * levels * block**2 + BYTES_PER_MOVE * moves,
            partial(_sparse, stage1, second, levels_first=True),
        ),
        Route(
            SPARSE_PACE * float(alone.rows @ alone.columns) * width**3 + PER_MOVE * moves,
            alone.memory * width**2 + BYTES_PER_MOVE * moves,
            partial(_sparse, stage1, second, levels_first=False),
        ),
    ]
    return min(routes, key=lambda route: (not route.possible, route.work))


def repeating_route(model: Model, stage1: Stage1, accuracy: Accuracy) -> Route:
    block, levels = float(model.block), len(stage1.levels)
    return Route(
        (1.5 * levels + 8 * ROUNDS) * block**3 + levels * PER_LEVEL,
        8 * (levels + 16) * block**2,
        lambda: Blocks(stage1, model.stage2).solve_repeating(accuracy.negligible),
    )


def eliminate(model: Model, stage1: Stage1, route: Route) -> Answer:
    if route.work > limits.SOLVER_WORK:
        need = f"{route.work:.0e} multiplications, past the limit of {limits.SOLVER_WORK:.0e}"
        raise too_large(model, len(stage1.levels), f"the direct method needs {need}")
    require_room(model, len(stage1.levels), route.memory)
    steady = route.run()
    values = measure(model, steady)
    # Rounding adds up along each queue, and a load near 1 magnifies it.
    growth = float(len(stage1.levels) + model.stage2.buffer)
    growth += 4 * steady.tail.sensitivity if steady.tail else 0
    return Answer(steady, values, dict.fromkeys(values, 0.0)).rounded(4e-16 * growth)


def _sparse(stage1: Stage1, stage2: Stage2, *, levels_first: bool) -> Steady:
    moves = tandem_moves(stage1, stage2.own, stage2.entries, stage2.full)
    number = np.arange(moves.size).reshape(stage2.size, -1, stage1.phases)
    if levels_first:
        number = number.reshape(-1, stage2.size, stage1.phases).transpose(1, 0, 2)
    x = Elimination(moves.renumbered(number.ravel())).solve(moves.rate, "Eliminating states")
    return Steady(stage1, stage2, np.ascontiguousarray(x[number.transpose(0, 2, 1)]))
