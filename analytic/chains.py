"""The chain itself, for those who want more than its measures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analytic.capacity import BYTES_PER_MOVE
from analytic.generator import tandem_moves
from analytic.moves import Floats, Ints
from analytic.resources import require_room
from analytic.solution import guarded, prepare
from analytic.stage1 import Stage1
from analytic.stage2 import Stage2
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError


@dataclass(frozen=True)
class Chain:
    """States are in order of level, number waiting at stage 2, servers, and arrival phase."""

    generator: Any  # a scipy.sparse.csr_array whose rows sum to 0
    states: Any  # a pandas.DataFrame with a row for each state; phases count from 1
    probabilities: Floats


def chain(scenario: Scenario, levels: int | None = None, method: str = "auto") -> Chain:
    """The chain with at most `levels` customers at stage 1, or cut where `solve` would cut it."""
    if levels is not None and not (isinstance(levels, int | np.integer) and levels >= 1):
        raise InputError(f"levels is {levels!r}, and must be a whole number, 1 or more.")
    with guarded():
        solver = prepare(scenario, method, None)
        model, second = solver.model, solver.model.stage2
        top = int(min(levels or 0, model.stage1.room or np.inf))
        fixed = replace(model.stage1, top=top) if levels else None
        count = top + 1 if fixed else len(solver.cut.levels)
        moves = second.most_moves + second.size * (model.stage1.links + 1)
        require_room(model, count, BYTES_PER_MOVE * moves * model.stage1.phases * count)
        steady = solver.solve_cut(fixed).steady
        first, probabilities = steady.stage1, steady.x.transpose(2, 0, 1).ravel()
        number = np.arange(probabilities.size).reshape(-1, second.size, first.phases)
        listed = tandem_moves(first, second.own, second.entries, second.full)
        generator = listed.renumbered(number.transpose(1, 0, 2).ravel()).generator()
        return Chain(generator, _states(first, second), probabilities)


def _states(first: Stage1, second: Stage2) -> Any:
    import pandas as pd

    level, state, phase = np.indices((len(first.levels), second.size, first.phases)).reshape(3, -1)
    by_phase: dict[str, Ints] = {
        f"busy_in_phase_{label + 1}": busy[state]
        for label, busy in zip(second.labels, second.in_phase().T, strict=False)
    }
    return pd.DataFrame(
        {
            "stage1_customers": first.levels[level],
            "stage2_waiting": second.waiting[state],
            "stage2_busy": second.busy[state],
            **by_phase,
            "arrival_phase": phase + 1,
        }
    )
