"""What stage 1 can clear, given that a full buffer 2 sends customers back."""

from typing import NamedTuple

import numpy as np

from analytic.aggregation import Hierarchy
from analytic.anderson import accelerated
from analytic.model import Model
from analytic.moves import Floats
from analytic.resources import require_room, too_large
from tandemq_core.support import limits
from tandemq_core.support.errors import NoAnswerError, UnstableError
from tandemq_core.support.progress import report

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


def passing_share(model: Model, *, roughly: bool = False) -> float:
    """The share of the served who do not return, while every server of stage 1 works."""
    first, second = model.stage1, model.stage2
    if not first.returning:
        return 1.0
    require_room(model, 1, BYTES_PER_MOVE * min(second.most_moves, 10**18))
    moves = second.own + second.fed((1 - first.leave) * first.servers * first.service)
    hierarchy = Hierarchy(moves, (1e7 if roughly else 1e9) + 300 * len(moves.rate))

    def improve(x: Floats) -> None:
        x[:] = hierarchy.improve(moves.rate, x)

    for x, change in accelerated(improve, np.full(moves.size, 1 / moves.size)):
        if hierarchy.exact or change < (1e-4 if roughly else 1e-13):
            return float(first.passing(x[~second.full].sum()))
        report("Finding the capacity of stage 1")
    raise NoAnswerError(
        "The capacity of stage 1 could not be found: the iteration on stage 2 stalled."
        " Use `simulate` instead."
    )


def stability_of(model: Model, most_states: float = limits.STATES) -> Stability:
    """With returns this solves stage 2, if it has at most `most_states`."""
    first = model.stage1
    unhindered = Stability(model.arrival_rate, first.servers * first.service)
    if not first.returning:
        return unhindered
    if model.stage2.size <= most_states:
        return unhindered._replace(capacity=unhindered.capacity * passing_share(model))
    if unhindered.stable:
        raise too_large(model, 1, f"the test of stability takes {most_states:,} of stage 2 at most")
    return unhindered  # returns could only make it worse


def require_capacity(model: Model, most_states: float = limits.STATES) -> None:
    first = model.stage1
    least = first.servers * first.service * first.passing(room=0)
    if not first.repeats or Stability(model.arrival_rate, least + 1e-300).stable:
        return
    if not (found := stability_of(model, most_states)).stable:
        returns = found.capacity < 0.9999 * first.servers * first.service
        raise UnstableError(
            f"Stage 1 is unstable: {found.arrival_rate:.6g} customers arrive per"
            f" {model.scenario.time_unit or 'unit of time'}, and it can clear {found.capacity:.6g}"
            f" (a load of {found.load:.6g}{', with the returns from a full buffer 2' * returns})."
            " Add servers or a patience."
        )
