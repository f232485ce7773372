"""What a plan's replications come to: estimates, doubts and notes."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from statistics import median
from typing import TypeVar

from sim.plan import Plan, Settling
from sim.results import Bin, Run, Simulation
from sim.statistics import diagnosis
from sim.statistics.controls import Controlled, input_chances
from sim.statistics.distributions import distributions
from sim.statistics.estimates import estimates, longest_burst
from sim.statistics.formulas import watched_in
from sim.statistics.percentiles import Percentiles, too_few_beyond
from sim.statistics.series import settling
from sim.statistics.sums import Accumulator, Replication
from tandemq_core.scenario.measures import declared, distributions_of
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.units import with_unit

Key = TypeVar("Key")


def summarise(
    plan: Plan,
    done: Accumulator,
    best: Controlled,
    confidence: float,
    in_bins: Collection[str] | None = None,
) -> Simulation:
    replications = done.groups
    percentiles = Percentiles(plan, done)
    whole, *by_bin = (
        means | percentiles.estimates(confidence, view)
        for view, means in enumerate(estimates(plan, best.replications, confidence, in_bins))
    )
    if plan.fixed:
        whole, *by_bin = map(certain, (whole, *by_bin))
    count = sum(replication.count for replication in replications)
    customers = sum(replication.customers for replication in replications)
    observed = sum(replication.observed for replication in replications) / count
    doubts = list(diagnosis.doubts(plan, replications))
    notes = [*plan.notes, *diagnosis.notes(plan, replications)]
    ran_out = plan.log_until > plan.warmup + plan.horizon or observed < plan.horizon * (1 - 1e-9)
    if ran_out:
        notes.append(
            "The replay ran out at"
            f" {with_unit(plan.warmup + observed, plan.scenario.time_unit, '.10g')}, which ended"
            " the run."
        )
    if unfinished := sum(replication.unfinished for replication in replications):
        # The last few of a log may wait for ever for a group that nobody comes to complete.
        harmless = ran_out and unfinished < count * max(plan.scenario.min_groups)
        (notes if harmless else doubts).append(
            f"{unfinished:,} of {customers:,} customers had not left long after the run ended."
            " Their waits and their fates are missing from the measures."
        )
    horizon = float(f"{observed:.12g}") if ran_out else plan.horizon
    run = Run(plan.engine, plan.seed, count, horizon, plan.warmup, confidence, customers, 0.0)
    if best.gains:
        varying = [name for name, one in whole.items() if one.basis == "often"]
        own = [best.gains.get(name, 1.0) for name in varying if not declared(name).rescales]
        run = replace(run, gain=median(own or [1.0]))
    lasts, hits = longest_burst(plan, replications)
    spread = {}
    usual = {}
    if plan.distributions:
        spread = distributions(
            done.histograms, confidence, hits, lasts, distributions_of(plan.scenario)
        )
        usual = percentiles.usual(confidence)
    if plan.fixed:
        usual = {time: certain(own) for time, own in usual.items()}
    if count > 1:  # a single replication has a note of its own
        asked = [name for name in plan.measures if percentile_named(name)]
        doubts += too_few_beyond(asked, whole, by_bin)
        notes += _unasked_notes(whole, usual, asked)
    return Simulation(
        whole,
        run,
        plan,
        tuple(doubts),
        tuple(notes),
        tuple(Bin(*_span(plan, index), found) for index, found in enumerate(by_bin)),
        _settling(plan, replications),
        spread,
        usual,
        best.gains,
        input_chances(plan, replications),
    )


def certain(found: Mapping[Key, Estimate]) -> dict[Key, Estimate]:
    """The estimates of a run in which nothing is random."""
    return {
        key: one if one.value is None else Estimate(one.value, one.value, one.value, "constant")
        for key, one in found.items()
    }


def _unasked_notes(
    whole: dict[str, Estimate], usual: dict[str, dict[int, Estimate]], asked: list[str]
) -> Iterator[str]:
    """A percentile that merely came along, as each class's does, casts no doubt on the run."""
    found = {f"{time}_p{at}": one for time, own in usual.items() for at, one in own.items()}
    found |= {name: one for name, one in whole.items() if percentile_named(name)}
    return too_few_beyond([name for name in found if name not in asked], found)


def _settling(plan: Plan, replications: list[Replication]) -> Settling | None:
    """Without a pilot, the observed time has to show whether the warm-up was enough."""
    found = plan.settling
    if not found:
        if not plan.warmup:
            return None
        series = diagnosis.series_of(replications, 64)
        found = settling(series, plan.warmup, plan.horizon / series.shape[1], plan.warmup)
    return replace(found, curves={name: found.curves[name] for name in watched_in(plan.scenario)})


def _span(plan: Plan, index: int) -> tuple[float, float]:
    """A bin's times: within the period where the bins are folded, or else on the run's clock."""
    start = 0.0 if plan.period else plan.warmup
    edges = (min(edge * plan.slots.width, plan.horizon) + start for edge in (index, index + 1))
    first, last = (float(f"{edge:.12g}") for edge in edges)
    return first, last
