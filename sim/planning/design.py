"""Which control variates a scenario offers."""

import math

import numpy as np

from sim.plan import Design
from sim.streams.centred_draws import DISCOUNTED_TRIPS, DISCOUNTS, TRIPS, inputs_of
from tandemq_core.scenario.contents import ByContents
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import Slowest
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.stages import Stage2
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats

LARGEST_GROUP = 1024  # a larger one's time adds nothing to a control
MOST_PHASES = 64


def design_of(scenario: Scenario, workload: Workload) -> Design | None:
    inputs = inputs_of(scenario)
    stage = scenario.stage(2)
    usual = max(workload.service_times[-1:], default=0) or 1 / workload.arrival_rate
    trips = np.zeros((0, 1 + len(DISCOUNTS)))
    if scenario.stage2 and _has_known_mean(scenario):
        law = stage.group_law
        sizes = range(
            1, int(min(stage.largest_group, stage.places, law.largest, LARGEST_GROUP)) + 1
        )
        if not isinstance(law, ByContents) and stage.max_group:
            middling = round(math.sqrt(min(min(stage.thresholds), sizes[-1]) * sizes[-1]))
            usual = law.mean_of(middling) or usual
        trips = np.zeros((len(sizes) + 1, trips.shape[1]))
        trips[:, 0] = stage.turnaround.expectation if stage.turnaround else 0
        if not isinstance(law, ByContents):  # whose mean comes with each event
            trips[1:, 0] += [law.mean_of(size) for size in sizes]
        inputs[TRIPS] = False
        if (discounted := _discounted(stage, sizes, usual)) is not None:
            trips[1:, 1:] = discounted
            inputs |= dict.fromkeys(DISCOUNTED_TRIPS, False)
    return Design(inputs, trips, usual) if inputs else None


def _has_known_mean(scenario: Scenario) -> bool:
    """Whether a group's work has a mean that is known exactly, and a finite variance."""
    law = scenario.stage(2).service
    if scenario.stage(2).is_continuous or any(kind.at_stage2.service for kind in scenario.kinds):
        return False
    if isinstance(law, Slowest) and not law.each.exponential_rate():
        return False
    return all(
        table.has_known_mean and math.isfinite(table.scv)
        for key, table in scenario.tables()
        if isinstance(table, Duration) and key.startswith(("stage2.service", "stage2.turnaround"))
    )


def _discounted(stage: Stage2, sizes: range, usual: float) -> Floats | None:
    """E[exp(-T / s)] = β·(I / s - S)⁻¹·exits, by size and scale s, if T is phase-type."""
    count = stage.group_law.phase_count(sizes)
    if stage.turnaround or not count or count > MOST_PHASES:
        return None
    law = stage.group_law.phases(sizes)
    assert law
    shifted = (np.eye(count) / (scale * usual) - law.S for scale in DISCOUNTS)
    return np.column_stack([law.beta @ np.linalg.solve(one, law.exits) for one in shifted])
