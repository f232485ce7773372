"""When the iteration may stop, and the error that it leaves in each measure."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from analytic.control.accuracy import TOLERANCE_SHARE, USUAL, Approximation, differences
from analytic.linalg.steady_state import SteadyState
from analytic.measures.means import Means
from tandemq_core.support.arrays import Floats

SMALL_CHANGE = 1e-9  # no step above this is the last, whatever the measures do
LOOKBACK = 20  # the error is the movement since the steps were this many times larger


class Stalled(Exception):
    """The iteration gives no answer that can be trusted. Its text says why."""


def converged(means: Means, iterates: Iterable[tuple[SteadyState, float]]) -> Approximation:
    """The first iterate at which every measure has settled."""
    history: list[tuple[float, Floats]] = []
    for steady, change in iterates:
        if change < 1e3 * SMALL_CHANGE:
            totals = means.totals.under(steady.pi)
            history.append((change, means.values(totals)))
            if (errors := _movement(history)) is None:
                continue
            answer = Approximation(steady, means, totals / totals[0], errors)
            if USUAL.error_ratio(answer) < TOLERANCE_SHARE:
                return replace(answer, steady=replace(steady, pi=steady.pi / totals[0]))
    raise Stalled("the iteration stalled")


def _movement(history: list[tuple[float, Floats]]) -> Floats | None:
    """How far each measure has moved since it was clearly less accurate than now."""
    change, values = history[-1]
    if change > SMALL_CHANGE or len(history) < 3:
        return None
    earlier = [k for k, (step, _) in enumerate(history[:-2]) if step > LOOKBACK * change]
    if change < 1e-14:  # only rounding is left in the bulk, though rare events may still move
        earlier.append(max(0, len(history) - 6))
    if not earlier:
        return None
    since = np.array([old for _, old in history[max(earlier) : -1]])
    return np.asarray(differences(values, since).max(axis=0))
