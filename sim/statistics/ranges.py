"""What each measure can be by construction. It tells a constant from an event not yet seen."""

import math

from tandemq_core.scenario.classes import Kind
from tandemq_core.scenario.measures import Measure
from tandemq_core.scenario.model import Scenario

Range = tuple[float, float]


def ranges(
    scenario: Scenario, kinds: list[Kind], measures: list[Measure], own_rule: bool
) -> list[Range]:
    """The range of each measure, for the customers of these classes."""
    stage2, servers = scenario.stage2, scenario.most_servers(2)
    known: dict[str, Range] = {
        "stage1_busy": (0, scenario.most_servers(1)),
        "stage2_busy": (0, servers),
        "stage2_waiting": (0, stage2.buffer),
        "stage2_waiting_plus_busy": (0, stage2.buffer + servers),
        "stage2_customers": (0, stage2.buffer + servers * stage2.max_group),
        "group_size": (1 if own_rule else stage2.sizes[0], stage2.max_group),
        "profit": (-math.inf, math.inf),
    }
    known |= _constants(scenario, [kind for kind in kinds if kind.share])
    usual = {"probability": (0, 1)}
    return [known.get(one.name, usual.get(one.unit, (0, math.inf))) for one in measures]


def _constants(scenario: Scenario, kinds: list[Kind]) -> dict[str, Range]:
    stage1, stage2, states = scenario.stage1, scenario.stage2, scenario.states
    leaving = [[scenario.leave_probability(kind, state) for state in states] for kind in kinds]
    losing = [scenario.loss_probability(state) for state in states]
    go_on, cross = [min(own) < 1 for own in leaving], bool(kinds and stage2.arrivals)
    reach = any(go_on) or cross
    refused_2 = any(go_on) and stage2.when_full == "refuse"
    returns = refused_2 and min(losing) < 1
    queues = bool(kinds) and (stage1.buffer != 0 or returns)
    persistent = bool(stage1.retrial and stage1.retrial.persistence == 1)
    full_1 = stage1.buffer is not None and not persistent
    full_2 = cross or (refused_2 and max(losing) > 0)
    abandon_1 = queues and any(kind.patience1 for kind in kinds)
    abandon_2 = any(kind.patience2 and (on or cross) for kind, on in zip(kinds, go_on, strict=True))
    loss_1, loss_2 = abandon_1 or full_1, abandon_2 or full_2
    possible = {
        "stage1_waiting stage1_wait": queues,
        "p_wait": stage1.buffer != 0,
        "p_abandon_1": abandon_1,
        "p_loss_full_1": full_1,
        "p_loss_1": loss_1,
        "return_rate": returns,
        "stage1_blocked": any(go_on),
        "orbit_customers": bool(stage1.retrial and stage1.retrial.persistence),
        "stage2_waiting stage2_busy stage2_waiting_plus_busy stage2_customers group_rate": reach,
        "stage2_offered_rate stage2_accepted_rate pickup_rate p_reach_stage2": reach,
        "p_loss_full": full_2,
        "p_abandon_2 p_abandon_2_accepted": abandon_2,
        "p_loss_2": loss_2,
        "p_loss": loss_1 or loss_2,
        "p_short_group": stage2.min_group > 1,
    }
    constants: dict[str, Range] = {
        name: (0, 0) for names, can in possible.items() if not can for name in names.split()
    }
    if not (loss_1 or full_2 or any(map(any, leaving))):
        constants["p_reach_stage2"] = (1, 1)
    if not queues:
        constants["p_served_1_within"] = (1, 1)
    return constants
