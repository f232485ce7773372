"""The disciplines of stage 2, a module each. `discipline_for` chooses a scenario's."""

from sim.engines.simpy.disciplines.batches import Batches
from sim.engines.simpy.disciplines.continuous import ContinuousBatching
from sim.engines.simpy.disciplines.users_rule import UsersRule
from sim.engines.simpy.stage2 import Discipline, GroupStation
from sim.options import PickupRule
from sim.streams.draws import Seed
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import UnsupportedError


def discipline_for(
    station: GroupStation, scenario: Scenario, seed: Seed, rule: PickupRule | None
) -> Discipline:
    """The discipline that the scenario, or the user's pickup rule, asks for."""
    if scenario.stage(2).is_continuous:
        if rule:
            raise UnsupportedError(
                "A pickup rule cannot be combined with a continuous stage2.service: it chooses the"
                " size of a closed group, and there are none."
            )
        return ContinuousBatching(station, scenario, seed)
    return UsersRule(station, scenario, seed, rule) if rule else Batches(station, scenario, seed)
