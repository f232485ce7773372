"""The random environment. Both sides follow its state, which is a part of their context."""

from functools import partial

import numpy as np

from analytic.model.keys import Claims, anything
from analytic.model.regimes import ENVIRONMENT
from analytic.model.sources import mixing_rate
from analytic.model.stations import Station
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from analytic.network.rules import Event
from tandemq_core.support.arrays import Floats, Indices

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
    for distance in np.unique(np.diff(np.argwhere(generator > 0)) % len(states)).tolist():
        targets = (states + distance) % len(states)
        first = np.arange(len(tandem.regimes.listed))[:, None] * len(states)
        rates = np.tile(generator[states, targets], len(first))
        add_switch(tandem, "environment", (first + targets).ravel(), rates)


def add_switch(tandem: Tandem, label: str, targets: Indices, rates: Floats) -> None:
    """Add the event in which state k of the environment turns to targets[k], at rates[k]."""
    front = partial(switch, tandem.first, targets, np.sign(rates))
    back = partial(switch, tandem.second, targets, rates)
    tandem.network.events.append(Event(label, (front, back)))


def switch(station: Station, targets: Indices, rates: Floats, moves: Moves) -> Moves:
    """That event's rule for the side of this station."""
    moves = moves.times(rates[moves[ENVIRONMENT]])
    state = targets[moves[ENVIRONMENT]]
    servers = station.pool.restaffed(state, moves[station.servers])
    return moves.set(ENVIRONMENT, state).set(station.servers, servers)
