"""Balking: an arrival that has room, but cannot start at once, may leave by the queue's length."""

import numpy as np

from analytic.model.keys import Claims, anything
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from tandemq_core.scenario.queue_limits import balking_limit

CLAIMS: Claims = anything("stage1.balking")


def extend(tandem: Tandem) -> None:
    if not (balking := tandem.scenario.stage(1).balking):
        return
    if (longest := balking_limit(tandem.scenario)) < len(balking):
        balking = balking[: int(longest) + 1]
    first = tandem.first
    chances = np.array([0.0, *balking])

    def balk(moves: Moves) -> tuple[Moves, Moves]:
        seen = first.waiting(moves) - first.openings(moves)  # below 0 if a server is left for it
        chance = chances[np.clip(seen + 1, 0, len(balking))]
        gone = moves.times(chance)
        gone.count("balked", tandem.shares)
        return moves.times(1 - chance), gone

    tandem.deterrents.append(balk)
    tandem.counts_in["balked"] = "p_balk", "p_loss_1", "p_loss"
    tandem.varies_up_to = max(tandem.varies_up_to, len(balking))
