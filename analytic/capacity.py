"""What stage 1 can clear, given that a full buffer 2 sends customers back."""

from typing import NamedTuple

import numpy as np

from analytic.aggregation import Hierarchy
from analytic.anderson import accelerated
from analytic.model import Model
from analytic.moves import Floats
from analytic.resources import require_room
from scenario.support.errors import NoAnswerError, UnstableError

BYTES_PER_MOVE = 160  # of a chain that is listed, sorted and aggregated
ROUNDING = 1e-13  # a load this close to 1 cannot be told from it


class Stability(NamedTuple):
    arrival_rate: float
    capacity: float

    @property
    def load(self) -> float:
        return self.arrival_rate / self.capacity

    @property
    def stable(self) -> bool:
        return self.load < 1 - ROUNDING


def chance_full(model: Model, *, roughly: bool = False) -> float:
    """F: how often buffer 2 is full while all of stage 1 works. It is 0 if nobody returns."""
    first, second = model.stage1, model.stage2
    if not first.returning:
        return 0.0
    require_room(model, 1, BYTES_PER_MOVE * min(second.most_moves, 10**18))
    moves = second.own + second.fed((1 - first.leave) * first.servers * first.service)
    hierarchy = Hierarchy(moves, (1e7 if roughly else 1e9) + 300 * len(moves.rate))
    if hierarchy.exact:
        return float(hierarchy.elimination.solve(moves.rate)[second.full].sum())

    def improve(x: Floats) -> None:
        x[:] = hierarchy.improve(moves.rate, x)

    for x, change in accelerated(improve, np.full(moves.size, 1 / moves.size)):
        if change < (1e-4 if roughly else 1e-13):
            return float(x[second.full].sum())
    raise NoAnswerError(
        "The capacity of stage 1 could not be found: the iteration on stage 2 stalled."
        " Use `simulate` instead."
    )


def stability_of(model: Model) -> Stability:
    first = model.stage1
    passing = 1 - first.returning * chance_full(model)
    return Stability(model.arrival_rate, first.servers * first.service * passing)


def require_capacity(model: Model) -> None:
    first = model.stage1
    least = first.servers * first.service * (1 - first.returning)
    if not first.repeats or model.arrival_rate < least * (1 - ROUNDING):
        return
    if not (found := stability_of(model)).stable:
        returns = found.capacity < 0.9999 * first.servers * first.service
        raise UnstableError(
            f"Stage 1 is unstable: {found.arrival_rate:.6g} customers arrive per"
            f" {model.scenario.time_unit or 'unit of time'}, and it can clear {found.capacity:.6g}"
            f" (a load of {found.load:.6g}{', with the returns from a full buffer 2' * returns})."
            " Add servers or a patience."
        )
