"""The distributions of the queues, the busy servers and the size of a group."""

import numpy as np

from analytic.linalg.steady_state import SteadyState
from tandemq_core.scenario import measures
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import TooLargeError
from tandemq_core.support.spelling import option


def distributions_of(
    scenario: Scenario, steady: SteadyState, endless: str | None, jump: int
) -> dict[str, Floats]:
    """Each is indexed by its value. No group size exists if no group ever starts.

    A tail adds `jump` to the count `endless` with each level.
    """
    stage2 = scenario.stage(2)
    lengths = {
        "stage1_busy": scenario.most_servers(1) + 1,
        "stage2_busy": scenario.most_servers(2) + 1,
        "stage2_waiting": (stage2.buffer or 0) + 1,
    }
    found = {}
    for name in measures.distributions_of(scenario):
        values, masses = (
            _with_tail(steady, name, jump) if name == endless else _listed(steady, name)
        )
        _require_short(int(values.max(initial=0)))
        length = (stage2.max_group or 0) + 1 if name == "group_size" and masses.any() else 0
        chances = np.bincount(values, masses, lengths.get(name, length)).astype(float)
        found[name] = chances / chances.sum() if chances.any() else chances[:0]
    return found


def _listed(steady: SteadyState, name: str) -> tuple[Indices, Floats]:
    values, masses = [np.zeros(0, np.int64)], [np.zeros(0)]
    for _, side, tally, partner in steady.chain.tallies(name):
        mass = steady.chain.marginal(steady.pi, side, partner[None])[0]
        values.append(tally.amount.astype(np.int64))
        masses.append(mass[tally.state] * tally.rate)
    return np.concatenate(values), np.concatenate(masses)


def _with_tail(steady: SteadyState, name: str, jump: int) -> tuple[Indices, Floats]:
    tail = steady.tail
    assert tail
    _require_short(tail.reach * jump)
    counts = steady.chain.rates(name).round().astype(np.int64)
    below = steady.pi.copy()
    below[tail.states] = 0
    values, masses = [counts[below > 0]], [below[below > 0]]
    for count in np.unique(counts[tail.states]):
        values.append(count + jump * np.arange(tail.reach))
        masses.append(tail.profile(np.where(counts[tail.states] == count, 1.0, 0), tail.reach))
    return np.concatenate(values), np.concatenate(masses)


def _require_short(longest: int) -> None:
    if longest > limits.STATES:
        raise TooLargeError(
            f"A queue reaches {longest:,}, and a distribution may have {limits.STATES:,} values."
            f" Ask without {option('distributions')}."
        )
