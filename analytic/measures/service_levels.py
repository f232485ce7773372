"""Service levels, by following one tagged customer from the state that it finds."""

import math

import numpy as np

from analytic.linalg.transitions import Transitions
from analytic.measures.means import Marginals
from analytic.model.generator import tandem_transitions
from analytic.model.size import fits
from analytic.model.stage1 import Stage1Chain
from analytic.model.steady_state import SteadyState
from analytic.model.tagged import TaggedChain
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import TooLargeError
from tandemq_core.support.progress import report

NEGLIGIBLE = 1e-15  # of the share so far
UNRESOLVED = 1e-60  # no smaller share is followed to its end
BYTES_PER_TAGGED_TRANSITION = 80
WORK_PER_TRANSITION = 50  # of one step, in multiplications at the pace of a matrix product
WORK_PER_STEP = 5e5


def served_within(steady: SteadyState, limit: float) -> float:
    """The share of entries to stage 1 whose service starts within the limit."""
    first, second = steady.stage1, steady.stage2
    most = _poisson_bound(first.servers * first.service_rate * limit) + 1
    if steady.tail and min(most, steady.tail.reach) > limits.STATES:
        raise _too_large("stage1_wait")
    arriving = steady.weighted(first.arrival_rates, most)
    levels = first.low + np.arange(len(arriving))
    arriving[levels == first.max_level] = 0
    returning = steady.weighted(second.full[:, None].astype(float), most)
    returning *= first.return_probability * first.service_rate * levels.clip(max=first.servers)
    served = arriving @ _starts_in_time(first, levels, limit)
    served += returning @ _starts_in_time(first, levels - 1, limit)
    entries = (first.arrival_rates @ steady.by_level)[first.levels != first.max_level].sum()
    returns = (1 - first.loss_probability) * Marginals.of(steady).buffer_full @ first.offered_rate
    return float(served / (entries + returns))


def _starts_in_time(stage1: Stage1Chain, others: Indices, limit: float) -> Floats:
    """The chance of service within the limit, for a customer who finds these many others.

    Let c = N·μ. In place k it moves up at rate c + (k - 1)α and gives up at rate α. It lasts
    with chance c / (c + kα), and its wait is then a sum of exponentials of rates c + α, ...,
    c + kα, whose distribution is a beta's in 1 - exp(-αt).
    """
    from scipy.special import betainc, betaincc, gammainc

    c = stage1.servers * stage1.service_rate
    alpha = stage1.patience_rate
    place = (others - stage1.servers + 1).clip(min=1)
    if alpha < 1e-30 * c:
        in_time = gammainc(place, c * limit)
    elif alpha * limit < 1:
        in_time = betainc(place, c / alpha + 1, -math.expm1(-alpha * limit))
    else:
        in_time = betaincc(c / alpha + 1, place, math.exp(-alpha * limit))
    return np.where(others < stage1.servers, 1.0, c / (c + place * alpha) * in_time)


def picked_within(steady: SteadyState, limit: float) -> float:
    """The share of customers accepted at stage 2 who are picked up within the limit."""
    first, second = steady.stage1, steady.stage2
    if second.size == 1:
        return math.nan
    offered = np.where(second.full, 0, Marginals.of(steady).offered)
    tagged = TaggedChain(second, offered)
    if second.min_group == 1:  # then later customers, and so stage 1, have no effect
        _require_fit(tagged, 1, 0)
        return _absorbed_within(tagged.local(), tagged.start(offered[:, None]), limit)
    more = 0
    if steady.tail:  # levels that cannot empty in time are all alike
        more = min(steady.tail.reach, _poisson_bound(first.servers * first.service_rate * limit))
    _require_fit(tagged, first.size + more * first.phases, first.transitions_per_phase)
    steady = steady.unfolded(more) if more else steady
    transitions = tandem_transitions(steady.stage1, tagged.local(), tagged.entries(), tagged.full())
    return _absorbed_within(transitions, tagged.start(_attempts(steady)), limit)


def _attempts(steady: SteadyState) -> Floats:
    """Attempts to enter stage 2, by its state and the state in which they leave stage 1."""
    attempts = steady.stage2.cross_rate * steady.pi
    from_stage1 = steady.stage1.offered_rate * steady.pi
    attempts[..., :-1] += from_stage1[..., 1:]
    attempts[..., 0] += from_stage1[..., 0]
    return attempts.transpose(0, 2, 1).reshape(len(attempts), -1)


def _absorbed_within(transitions: Transitions, start: Floats, limit: float) -> float:
    """The chance that the customer is picked up within the limit t, by uniformisation.

    `start` is (tagged states, states of stage 1), and its last two rows are absorbing: gave up, and
    picked up. With Λ the largest outflow and P = I + Q/Λ, the chance is the sum over k of
    P(Poisson(Λt) ≥ k) times the mass that step k of P absorbs. Jensen (1953).
    """
    from scipy.special import gammainc

    width = start.shape[1]
    x = start.ravel() / start.sum()
    waiting = transitions.size - 2 * width
    transitions = transitions[transitions.source < waiting]
    outflow = transitions.outflow()[:waiting]
    uniform_rate = outflow.max(initial=0)
    transitions += Transitions.diagonal(waiting, uniform_rate - outflow)
    step = (transitions.sparse() / uniform_rate).T.tocsr()
    steps = _poisson_bound(uniform_rate * limit)
    work = WORK_PER_TRANSITION * step.nnz + WORK_PER_STEP
    # A distant limit needs few of its steps if every wait ends soon, so it gets a short trial.
    allowed = steps if steps * work < limits.SOLVER_WORK else int(limits.SOLVER_WORK / work / 300)
    share = x[-width:].sum()
    for count in range(1, allowed + 1):
        report("Following a waiting customer", count, steps)
        x = step @ x
        chance = gammainc(count, uniform_rate * limit)
        share += chance * x[-width:].sum()
        if chance * x[:waiting].sum() <= NEGLIGIBLE * share + UNRESOLVED or count == steps:
            return float(share)
    raise _too_large("stage2_wait")


def _poisson_bound(mean: float) -> int:
    """A Poisson count exceeds this with a negligible chance."""
    return int(min(mean + 10 * math.sqrt(mean) + 40, 1e18))


def _require_fit(tagged: TaggedChain, width: int, transitions_per_phase: float) -> None:
    states = tagged.size * width
    per_state = tagged.stage.most_transitions / tagged.stage.size + transitions_per_phase + 2
    transitions = states * per_state
    if states > limits.STATES or not fits(BYTES_PER_TAGGED_TRANSITION * transitions):
        raise _too_large("stage2_wait", f" through {states:,} states")


def _too_large(key: str, extent: str = "") -> TooLargeError:
    return TooLargeError(
        f"service_levels.{key}: following a waiting customer{extent} for that long is too much"
        " for the exact solver. Remove the key, or use `simulate`."
    )
