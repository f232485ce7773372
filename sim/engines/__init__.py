"""The rules of the model. A rule is written in both engines, which must give the same events."""

from collections.abc import Iterator
from typing import Protocol

from sim.events import Records
from sim.plan import Plan
from sim.streams.centred_draws import NOT_KEPT, CentredDraws
from sim.streams.draws import Seed


class Engine(Protocol):
    def run(self, until: float) -> Iterator[Records]:
        """Blocks of the events before `until`."""

    @property
    def next_time(self) -> float:
        """No event comes before this."""


def start_engine(plan: Plan, replication: int, centred: CentredDraws = NOT_KEPT) -> Engine:
    seed = Seed(plan.seed, replication, centred)
    if plan.engine == "simpy":
        from sim.engines.simpy.tandem import Tandem

        return Tandem(plan.scenario, seed, plan.pickup_rule)
    from sim.engines.compiled.engine import CompiledTandem

    return CompiledTandem(plan.scenario, seed)
