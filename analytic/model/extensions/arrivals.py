"""Cross traffic, which comes straight to stage 2, and arrivals in batches."""

from functools import partial

import numpy as np

from analytic.linalg.kronecker import BACK
from analytic.model.keys import Claims, anything, markovian
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves, Rule
from tandemq_core.support.arrays import Floats

CLAIMS: Claims = {"stage2.arrivals": markovian, **anything("arrivals.batch stage2.arrivals.batch")}


def extend(tandem: Tandem) -> None:
    cross = tandem.scenario.stage(2).arrivals
    if cross:
        tandem.add_source("stage2.arrivals", cross, BACK)
    for key, arrivals in ("arrivals", tandem.scenario.arrivals), ("stage2.arrivals", cross):
        if arrivals and arrivals.batch:
            source = tandem.sources[key]
            source.sizes = tuple((np.flatnonzero(arrivals.batch) + 1).tolist())
            source.bring = partial(_one_by_one, np.array(arrivals.batch[: source.sizes[-1]]))


def _one_by_one(shares: Floats, moves: Moves, arrive: Rule) -> Moves:
    """After each member, the batch either ends or goes on."""
    at_least = np.append(np.cumsum(shares[::-1])[::-1], 0)
    whole = []
    for size, share in enumerate(shares):
        moves = arrive(moves).merged()
        whole.append(moves.times(share / at_least[size]))
        moves = moves.times(at_least[size + 1] / at_least[size])
    return moves.gather(whole)
