"""Retrials: those refused at stage 1 wait in an orbit, and each tries again at its own rate.

Being let in does not depend on the class, so a customer's class is drawn only then.
"""

import math

import numpy as np

from analytic.linalg.kronecker import FRONT
from analytic.model.keys import Claims, anything, exponential, rate_of
from analytic.model.lines import Line
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from tandemq_core.scenario.queue_limits import never_fills

CLAIMS: Claims = {
    "stage1.retrial.delay": exponential,
    **anything("stage1.retrial stage1.retrial.persistence"),
}


def extend(tandem: Tandem) -> None:
    retrial = tandem.scenario.stage(1).retrial
    if not (retrial and retrial.persistence) or never_fills(tandem.scenario):
        return
    first, shares = tandem.first, tandem.shares
    orbit = Line("the orbit", {shares: rate_of(retrial.delay)}, math.inf, first_come=False)

    def refuse(moves: Moves) -> Moves:
        persisting = orbit.join(moves.times(retrial.persistence), shares)
        if retrial.persistence == 1:
            return persisting
        return persisting + tandem.lose_at_stage1(moves.times(1 - retrial.persistence))

    def retry(moves: Moves) -> Moves:
        ((_, moves),) = orbit.leavers(moves)
        admitted, refused = moves.split(first.has_room(moves))
        return first.join(admitted, shares) + refuse(refused)

    def flood(moves: Moves) -> Moves:
        """An endless orbit takes each place as soon as it is free."""
        parts = []
        while len(moves):
            moves, full = moves.split(first.has_room(moves))
            parts.append(full)
            moves = first.join(orbit.take(moves, np.ones(len(moves), np.int64)), shares).merged()
        return moves.gather(parts)

    def saturate() -> None:
        orbit.rates[shares] = 0.0
        tandem.network.events[:] = [
            event for event in tandem.network.events if event.label != "retry"
        ]
        first.refills.append(flood)

    tandem.refuse = refuse
    tandem.add_line(orbit, FRONT)
    if retrial.persistence == 1:
        tandem.backlogs[orbit] = saturate
    tandem.counts_in["in orbit"] = "orbit_customers", "time_in_system"
    tandem.paces.append(rate_of(retrial.delay))
    tandem.network.sides[FRONT].levels["orbit"] = orbit.length
    tandem.network.on(FRONT, "retry", retry)
    tandem.network.observe(
        FRONT, lambda moves: moves.count("in orbit", shares, orbit.length(moves))
    )
