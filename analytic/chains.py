"""The chain itself, for those who want more than its measures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analytic.model.generator import tandem_transitions
from analytic.model.size import BYTES_PER_TRANSITION, require_fit
from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from analytic.solution import checked_residual, guarded, prepare
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option


@dataclass(frozen=True)
class Chain:
    """A scenario's continuous-time Markov chain, truncated, with its stationary distribution.

    The n states are in order of level, number waiting at stage 2, servers, and arrival phase.

    Attributes:
        generator: Q, as an (n, n) scipy.sparse.csr_array whose rows sum to 0.
        states: A pandas.DataFrame with a row for each state. Its columns are stage1_customers,
            stage2_waiting, stage2_busy, busy_in_phase_1 and so on, and arrival_phase. Phases
            count from 1.
        probabilities: π, of shape (n,), with πQ = 0 and a sum of 1.
    """

    generator: Any
    states: Any
    probabilities: Floats


def chain(scenario: Scenario, levels: int | None = None, method: str = "auto") -> Chain:
    """The chain with at most `levels` customers at stage 1, or truncated as in `solve`."""
    if levels is not None and not (isinstance(levels, int | np.integer) and levels >= 1):
        raise InputError(
            f"{option('levels')} is {levels!r}, and must be a whole number, 1 or more."
        )
    with guarded():
        strategy = prepare(scenario, method, None)
        model = strategy.model
        second = model.stage2
        if levels:
            top = int(min(levels, model.stage1.max_level or levels))
            fixed = replace(model.stage1, top=top)
            count = top + 1
        else:
            fixed = None
            count = len(strategy.truncation.levels)
        per_phase = second.most_transitions + second.size * (model.stage1.transitions_per_phase + 1)
        require_fit(model, count, BYTES_PER_TRANSITION * per_phase * model.stage1.phases * count)
        steady = strategy.solve_truncated(fixed).steady
        checked_residual(steady)
        first = steady.stage1
        probabilities = steady.pi.transpose(2, 0, 1).ravel()
        number = np.arange(probabilities.size).reshape(-1, second.size, first.phases)
        transitions = tandem_transitions(first, second.local, second.entries, second.full)
        generator = transitions.renumbered(number.transpose(1, 0, 2).ravel()).generator()
        return Chain(generator, _states(first, second), probabilities)


def _states(first: Stage1Chain, second: Stage2Chain) -> Any:
    import pandas as pd

    level, state, phase = np.indices((len(first.levels), second.size, first.phases)).reshape(3, -1)
    by_phase: dict[str, Indices] = {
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
