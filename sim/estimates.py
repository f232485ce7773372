"""Every measure's estimate, from a plan's replications."""

import numpy as np

from sim import timescales
from sim.plan import Plan
from sim.statistics.formulas import formulas
from sim.statistics.intervals import Estimate, Limits, estimate
from sim.statistics.sums import Replication, Sums
from tandemq_core.scenario.workload import arrival_rate
from tandemq_core.support.arrays import Floats


def longest_burst(plan: Plan, replications: list[Replication]) -> tuple[float, float]:
    """How long a burst of rare events is taken to last at most, and how many customers it hits.

    That is one memory. No pilot measures a transient or a rush hour, so there it is at least as
    long as the largest crowd takes to arrive.
    """
    rate, memory = arrival_rate(plan.scenario), plan.memory
    if not plan.steady or timescales.period(plan.scenario):
        memory = max(memory, max(one.peak for one in replications) / rate)
    batch = max(len(source.batch or [1]) for source in plan.scenario.sources.values())
    return min(memory, plan.horizon), batch + rate * min(memory, plan.horizon)


def estimates(
    plan: Plan, replications: list[Replication], confidence: float
) -> list[dict[str, Estimate]]:
    """The estimates of the whole run, and then those of each bin."""
    rules = formulas(plan.scenario, bool(plan.pickup_rule))
    lasts, hits = longest_burst(plan, replications)
    memory = min(plan.memory, plan.horizon)
    limits = [
        Limits(low, high, lasts if timed else hits, (memory if timed else 1) * plan.steady)
        for low, high, timed in np.array([rules.low, rules.high, rules.timed]).T.tolist()
    ]
    by_view = np.stack([one.sums for one in replications]).transpose(2, 3, 1, 0)
    return [
        {
            name: estimate(Sums(*sums), known, confidence)
            for name, sums, known in zip(rules.names, view, limits, strict=True)
        }
        for view in by_view
    ]


def pseudo_values(plan: Plan, replications: list[Replication]) -> dict[str, Floats]:
    """One value a replication: their mean is the pooled ratio, and their spread gives its error."""
    sums = Sums(*np.stack([one.sums[:, 0] for one in replications], axis=1))
    with np.errstate(invalid="ignore", divide="ignore"):
        value = sums.top.sum(axis=0) / sums.bottom.sum(axis=0)
        values = value + (sums.top - value * sums.bottom) / sums.bottom.mean(axis=0)
    return dict(zip(formulas(plan.scenario, bool(plan.pickup_rule)).names, values.T, strict=True))
