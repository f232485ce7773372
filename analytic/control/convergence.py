"""When the iteration may stop, and the error that it leaves in each measure."""

from collections.abc import Iterable
from dataclasses import replace

from analytic.control.accuracy import TOLERANCE_SHARE, USUAL, Answer, differences
from analytic.measures.means import Values, measure
from analytic.model.steady_state import SteadyState
from analytic.model.tandem import Model
from tandemq_core.support.errors import NoAnswerError

SMALL_CHANGE = 1e-9  # no step above this is the last, whatever the measures do
LOOKBACK = 20  # the error is the movement since the steps were this many times larger


def converged(model: Model, iterates: Iterable[tuple[SteadyState, float]]) -> Answer:
    """The first iterate at which every measure has settled."""
    history: list[tuple[float, Values]] = []
    for steady, change in iterates:
        if change < 1e3 * SMALL_CHANGE:
            values = measure(model, steady)
            history.append((change, values))
            errors = _movement(history)
            if errors and USUAL.error_ratio(model, values, errors) < TOLERANCE_SHARE:
                return Answer(replace(steady, pi=steady.pi / steady.pi.sum()), values, errors)
    raise NoAnswerError("the iteration stalled")


def _movement(history: list[tuple[float, Values]]) -> Values | None:
    """How far each measure has moved since it was clearly less accurate than now."""
    change, values = history[-1]
    if change > SMALL_CHANGE or len(history) < 3:
        return None
    earlier = [k for k, (step, _) in enumerate(history[:-2]) if step > LOOKBACK * change]
    if change < 1e-14:  # only rounding is left in the bulk, though rare events may still move
        earlier.append(max(0, len(history) - 6))
    if not earlier:
        return None
    moved = [differences(values, old) for _, old in history[max(earlier) : -1]]
    return {name: max(each[name] for each in moved) for name in values}
