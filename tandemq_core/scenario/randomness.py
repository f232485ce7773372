"""Whether anything in a scenario is left to chance."""

from collections.abc import Iterator

from tandemq_core.scenario.arrivals import Trace
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import BetaBySize, TwoPhase
from tandemq_core.scenario.model import Scenario


def is_fixed_replay(scenario: Scenario) -> bool:
    """Whether its arrivals are logs, and every replication of them gives the same events."""
    if not all(isinstance(source, Trace) for source in scenario.sources.values()):
        return False
    tables = [table for _, table in scenario.tables()]
    return not (
        any(isinstance(table, TwoPhase | BetaBySize) for table in tables)
        or any(isinstance(law, Duration) and (law.scv or not law.has_known_mean) for law in tables)
        or any(0 < chance < 1 for chance in _chances(scenario))
        or len(scenario.states) > 1
        or scenario.stage(2).routing == "random"
    )


def _chances(scenario: Scenario) -> Iterator[float]:
    first = scenario.stage(1)
    for stage, source in scenario.sources.items():
        yield from source.batch or ()
        yield from () if source.logged_classes else scenario.class_shares(stage)
    for state in scenario.all_states:
        yield scenario.loss_probability(state)
        yield from (scenario.leave_probability(kind, state) for kind in scenario.kinds)
    yield from first.balking or ()
    yield from (mode.admit for mode in scenario.modes)
    yield first.retrial.persistence if first.retrial else 0
