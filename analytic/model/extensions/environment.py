"""The random environment. Both sides follow its state, which is a part of their context."""

from functools import partial

import numpy as np

from analytic.model.keys import Claims, anything
from analytic.model.sources import mixing_rate
from analytic.model.stations import ENVIRONMENT, Station
from analytic.model.tandem import Tandem
from analytic.network.assembly import Event
from analytic.network.moves import Moves
from tandemq_core.support.arrays import Floats

SETTINGS = (
    "name arrival_factor stage1_speed stage2_speed stage1_servers stage2_servers"
    " leave_probability loss_probability"
)
CLAIMS: Claims = {
    **anything("environment environment.generator environment.states"),
    **anything(SETTINGS, "environment.states."),
}


def extend(tandem: Tandem) -> None:
    if not (environment := tandem.scenario.environment):
        return
    generator = np.array(environment.generator)
    states = np.arange(len(generator))
    tandem.paces += [mixing_rate(generator), -generator.min()]
    # One event for each distance, so that both sides know from where they are where it leads.
    for distance in states[1:].tolist():
        rates = generator[states, (states + distance) % len(states)]
        if rates.any():
            front = partial(_switch, tandem.first, distance, np.sign(rates))
            back = partial(_switch, tandem.second, distance, rates)
            tandem.network.events.append(Event("environment", (front, back)))


def _switch(station: Station, distance: int, rates: Floats, moves: Moves) -> Moves:
    moves = moves.times(rates[moves[ENVIRONMENT]])
    state = (moves[ENVIRONMENT] + distance) % len(rates)
    servers = station.pool.restaffed(state, moves[station.servers])
    return moves.set(ENVIRONMENT, state).set(station.servers, servers)
