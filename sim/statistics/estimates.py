"""Every measure's estimate, from a plan's replications."""

from collections.abc import Collection

import numpy as np

from sim.plan import Plan
from sim.statistics.formulas import formulas
from sim.statistics.intervals import Limits, estimate
from sim.statistics.sums import Replication, Sums
from tandemq_core.scenario.measures import declared
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate


def longest_burst(plan: Plan, replications: list[Replication]) -> tuple[float, float]:
    """How long a burst of rare events is taken to last at most, and how many customers it hits.

    That is one autocorrelation time. No pilot measures a transient or a rush hour, so there it is
    at least as long as the largest crowd takes to arrive.
    """
    rate = plan.workload.arrival_rate
    lasts = plan.autocorrelation_time
    if not plan.steady or plan.period:
        lasts = max(lasts, max(replication.peak for replication in replications) / rate)
    lasts = min(lasts, plan.horizon)
    batch = max(len(source.batch or [1]) for source in plan.scenario.sources.values())
    return lasts, batch + rate * lasts


def estimates(
    plan: Plan,
    replications: list[Replication],
    confidence: float,
    in_bins: Collection[str] | None = None,
) -> list[dict[str, Estimate]]:
    """The estimates of the whole run, and then those of each bin: all, or those named."""
    rules = formulas(plan.scenario, bool(plan.pickup_rule))
    lasts, hits = longest_burst(plan, replications)
    bursts = np.where(rules.timed, lasts, hits)
    # The ends of the observed time cut a stay or a count short, but not a cost fixed by the plan.
    edges = np.where(rules.timed, min(plan.autocorrelation_time, plan.horizon), 1.0)
    edges = np.where(rules.scheduled | (not plan.steady), 0.0, edges)
    limits = [Limits(*row) for row in np.array([rules.low, rules.high, bursts, edges]).T.tolist()]
    by_view = np.stack([replication.sums for replication in replications]).transpose(2, 3, 1, 0)
    crowds = _crowds(by_view[:, rules.names.index("arrival_rate")])
    found: list[dict[str, Estimate]] = [{} for _ in by_view]
    for column, (name, known) in enumerate(zip(rules.names, limits, strict=True)):
        measure = declared(name)
        is_per_arrival = measure.unit == "probability" and measure.by_class
        for view in range(len(by_view) if in_bins is None or name in in_bins else 1):
            burst = 1 + (known.burst - 1) * crowds[view] if is_per_arrival else known.burst
            own = known._replace(burst=burst) if crowds[view] < 1 else known
            found[view][name] = estimate(Sums(*by_view[view, column]), own, confidence)
    return found


def _crowds(arrivals: Floats) -> list[float]:
    """Each view's rate of arrivals over the whole run's, up to 1: a quiet bin has few to hit."""
    counts, times = arrivals[:, :2].sum(axis=2).T
    rates = counts / np.maximum(times, 1e-300)
    return [*np.minimum(rates / (rates[0] or 1), 1).tolist()]


def pseudo_values(plan: Plan, replications: list[Replication]) -> dict[str, Floats]:
    """r + (y - r x) / x̄ for each replication, where r = Σ y / Σ x is a measure's pooled ratio.

    Their mean is r, and their spread gives its error.
    """
    sums = Sums(*np.stack([replication.sums[:, 0] for replication in replications], axis=1))
    with np.errstate(invalid="ignore", divide="ignore"):
        value = sums.top.sum(axis=0) / sums.bottom.sum(axis=0)
        values = value + (sums.top - value * sums.bottom) / sums.bottom.mean(axis=0)
    return dict(zip(formulas(plan.scenario, bool(plan.pickup_rule)).names, values.T, strict=True))
