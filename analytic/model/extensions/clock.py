"""Shifts, as states of the environment that only the clock can change.

A *staffing* is a number on shift at each stage. The environment is repeated once for each, and
an event of rate 1 leads to each staffing that can come next. It is no part of the generator: it is
the jump that the chain makes when the clock says so. So a change of shift follows the same rules as
an environment that changes the servers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from analytic.model.extensions.environment import add_switch
from analytic.model.keys import Claims, anything
from analytic.model.pool import Entry, Pool
from analytic.model.tandem import Tandem
from tandemq_core.markov import stationary
from tandemq_core.scenario.environment import Environment
from tandemq_core.support.arrays import Floats, Indices

SHIFT = "shift"  # and a number: the label of the jump to a staffing's first, second, ... successor
CLAIMS: Claims = anything("successors most_held", "environment.")


class Staffings(Environment):
    """State k is state k mod n of the scenario's own environment, under staffing k div n."""

    successors: tuple[tuple[int, ...], ...]  # of each staffing
    most_held: tuple[tuple[int, ...], ...]  # by stage and staffing: a truncation of busy servers

    @property
    def own_generator(self) -> Floats:
        own = len(self.states) // len(self.successors)
        return np.array([row[:own] for row in self.generator[:own]])

    @property
    def shares(self) -> Floats:
        """The share of time in each state, given its staffing."""
        return np.tile(stationary(self.own_generator), len(self.successors))


def extend(tandem: Tandem) -> None:
    staffings = tandem.scenario.environment
    if not isinstance(staffings, Staffings):
        return
    own = len(staffings.own_generator)
    for choice in range(max(map(len, staffings.successors))):
        after = following(staffings.successors, choice)
        targets = (after.clip(min=0)[:, None] * own + np.arange(own)).ravel()
        add_switch(tandem, f"{SHIFT} {choice}", targets, np.repeat(after >= 0, own).astype(float))
    for station, most in zip(tandem.stations, staffings.most_held, strict=True):
        if min(most) < tandem.scenario.most_servers(station.number):
            station.make_pool = partial(TruncatedPool, most=np.repeat(most, own))


def following(successors: Sequence[Sequence[int]], choice: int) -> Indices:
    """That successor of each staffing, or -1 if it has not so many."""
    return np.array(
        [successor[choice] if choice < len(successor) else -1 for successor in successors]
    )


@dataclass(eq=False)
class TruncatedPool(Pool):
    """Without the states in which more are busy than the clock makes at all likely."""

    most: Indices  # by state of the environment

    def __post_init__(self) -> None:
        self.servers = min(self.servers, int(self.most.max()) + 1)  # a move may lead one beyond

    def states(self) -> tuple[Indices, Indices]:
        environment, state = np.nonzero(self.held <= self.most[:, None])
        return environment, state

    def started(self, state: Indices, phase: Indices, entry: Entry = 0) -> Indices:
        joined = self._numbering[1]
        return np.asarray(joined[np.minimum(state, len(joined) - 1), phase])
