"""What balking and retrials make of queue 1: how long it can get, and whether an orbit can grow."""

import math
from itertools import groupby

from tandemq_core.scenario.capacity import capacity_of, going_on, mean_service
from tandemq_core.scenario.model import Scenario


def balking_limit(scenario: Scenario) -> float:
    """The most who can wait at stage 1, because all arrivals balk. Infinite if they never do."""
    balking = scenario.stage(1).balking or ()
    overshoot = _overshoot(scenario)
    start = 0
    for chance, run in groupby(balking):
        end = start + len(list(run))
        # Returns can carry the queue over a narrow run of certain balking. The last has no end.
        if chance == 1 and (end - start > overshoot or end == len(balking)):
            return start + overshoot
        start = end
    return math.inf


def never_fills(scenario: Scenario) -> bool:
    """Whether balking keeps queue 1 short of its buffer, so that nobody is ever refused."""
    buffer = scenario.stage(1).buffer
    return balking_limit(scenario) < (math.inf if buffer is None else buffer)


def has_endless_orbit(scenario: Scenario) -> bool:
    """Whether stage 1 refuses some customers, and they all retry until they are let in."""
    retrial = scenario.stage(1).retrial
    return bool(retrial and retrial.persistence == 1 and not never_fills(scenario))


def most_admitted(scenario: Scenario) -> float:
    """A bound on the rate at which a full queue 1 frees places, by service and by abandonment.

    It is infinite if a patience is not exponential.
    """
    kinds = [kind for kind in scenario.kinds if kind.share]
    rates = [kind.patience1.exponential_rate() or math.inf for kind in kinds if kind.patience1]
    served = capacity_of(scenario, 1, min(mean_service(scenario, kind) for kind in kinds))
    places = (scenario.stage(1).buffer or 0) + _overshoot(scenario)
    return served + places * max(rates) if rates and places else served


def _overshoot(scenario: Scenario) -> int:
    """How many can join queue 1 by a return, which never balks, as their servers go off duty."""
    second = scenario.stage(2)
    refuses = second.buffer is not None and second.when_full == "refuse"
    some_go_on = any(any(going_on(scenario, kind)) for kind in scenario.kinds)
    some_return = any(scenario.loss_probability(state) < 1 for state in scenario.all_states)
    if not (refuses and some_go_on and some_return):
        return 0
    return scenario.most_servers(1) - scenario.fewest_servers(1)
