"""The distributions of the queues, the busy servers and the size of a group."""

from typing import Any

import numpy as np

from analytic.measures.means import Marginals, group_rates
from analytic.model.steady_state import SteadyState
from analytic.model.tandem import Model
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import TooLargeError
from tandemq_core.support.spelling import option


def distributions_of(model: Model, steady: SteadyState) -> dict[str, Floats]:
    """Each is indexed by its value. No group size exists if no group ever starts."""
    first, second = steady.stage1, steady.stage2
    marginals = Marginals.of(steady)
    longest = first.top + (steady.tail.reach if steady.tail else 0)
    if longest > limits.STATES:
        raise TooLargeError(
            f"Queue 1 reaches {longest:,}, and a distribution may have {limits.STATES:,} values."
            f" Ask without {option('distributions')}."
        )
    mass = steady.weighted(np.ones(1), longest)
    levels = first.low + np.arange(len(mass))
    groups = np.append(np.zeros(second.min_group), group_rates(steady, marginals))
    stage2 = model.scenario.stage(2)
    masses: dict[str, Any] = {
        "stage1_waiting": np.bincount((levels - first.servers).clip(min=0), mass),
        "stage1_busy": np.bincount(levels.clip(max=first.servers), mass, first.servers + 1),
        "stage2_waiting": np.bincount(second.waiting, marginals.stage2, stage2.places + 1),
        "stage2_busy": np.bincount(second.busy, marginals.stage2, int(stage2.mean_servers) + 1),
        "group_size": groups if groups.any() else groups[:0],
    }
    return {name: mass / (mass.sum() or 1.0) for name, mass in masses.items()}
