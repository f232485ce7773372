"""A whole simulation: plan it, run its replications, and sum them up."""

import math
import time
from contextlib import suppress
from dataclasses import replace

from scenario.load import arrival_rate
from scenario.model import Scenario
from scenario.support import limits
from scenario.support.errors import NoAnswerError
from scenario.support.progress import report
from sim import diagnosis, planning, precision, timescales
from sim.estimates import burst_size, estimates
from sim.options import RunOptions
from sim.plan import Plan
from sim.replication import OutOfTime
from sim.results import Bin, Run, Simulation
from sim.statistics import histograms
from sim.statistics.formulas import formulas
from sim.statistics.sums import Replication
from sim.warmup import settling

CONFIDENCE = 0.95
KEPT, KEPT_BYTES, KEPT_HISTOGRAMS = 1024, 100_000_000, 32


class Pool:
    """Replications, summed into a bounded number of independent groups."""

    def __init__(self) -> None:
        self.groups: list[Replication] = []
        self.histograms: list[Replication] = []
        self.count = 0

    def add(self, one: Replication) -> None:
        most = min(KEPT, max(KEPT_BYTES // one.sums.nbytes, 8))
        self._fold(self.groups, replace(one, histograms={}), most)
        if one.histograms:
            self._fold(self.histograms, replace(one, sums=one.sums[:0]), KEPT_HISTOGRAMS)
        self.count += 1

    def _fold(self, groups: list[Replication], one: Replication, most: int) -> None:
        if self.count < most:
            groups.append(one)
        else:
            groups[self.count % most] += one


def simulate(
    scenario: Scenario,
    options: RunOptions | None = None,
    *,
    customers: float = planning.CUSTOMERS,
    level: float | None = None,
) -> Simulation:
    """`level` is each interval's own confidence, where several are to hold together."""
    options = options or RunOptions()
    confidence = options.confidence or CONFIDENCE
    wanted = precision.chosen(options, formulas(scenario).names)
    if options.precision:
        options = replace(options, time_limit=options.time_limit or precision.TIME_LIMIT)
        customers = min(customers, planning.CUSTOMERS) * precision.FIRST_ROUND
    planning.compile_ahead("simpy" if planning.needs_simpy(options) else "compiled")
    started = time.time()
    deadline = started + (options.time_limit or math.inf)
    whole = planning.make_plan(scenario, options, customers)
    plan = _fitted_to_time(whole, options, deadline) if options.time_limit else whole
    pool, goal = Pool(), plan.replications
    with suppress(OutOfTime):
        while pool.count < goal:
            first_round = not pool.count
            report("Simulating", pool.count, goal)
            for one in planning.replications(plan, range(pool.count, goal), options, deadline):
                pool.add(one)
                report("Simulating", pool.count, goal)
            if options.precision and not plan.doubts:
                found = estimates(plan, pool.groups, level or confidence)[0]
                worst = max(precision.shortfall(found[name], options.precision) for name in wanted)
                goal = min(precision.next_count(goal, worst, first_round), limits.REPLICATIONS)
    if not pool.count:
        raise NoAnswerError(
            f"No replication ended within the time limit of {options.time_limit:g} s. Raise the"
            " limit, or shorten the horizon or the warm-up."
        )
    result = summarise(plan, pool.groups, level or confidence, pool.histograms)
    doubts, cut_short = list(result.doubts), pool.count < goal or plan is not whole
    if options.precision:
        doubts += filter(None, [precision.missed(result.estimates, wanted, options.precision)])
    notes = result.notes
    if cut_short:
        notes += (
            f"The time limit of {options.time_limit:g} s cut the run to {pool.count:,}"
            f" replications with a horizon of {plan.horizon:g}.",
        )
    seconds = time.time() - started
    run = replace(result.run, confidence=confidence, seconds=seconds, cut_short=cut_short)
    return replace(result, run=run, doubts=tuple(doubts), notes=notes)


def _fitted_to_time(plan: Plan, options: RunOptions, deadline: float) -> Plan:
    """Shorten replications that are too long for a useful number of them to end in time."""
    period, rate = timescales.period(plan.scenario), arrival_rate(plan.scenario)
    probed = planning.LONGEST[plan.engine] / 10 / rate
    if plan.warmup + plan.horizon <= 2 * probed or (plan.binned and not (period and plan.steady)):
        return plan
    probe = replace(plan, warmup=0.0, steady=False, binned=False, observers=())
    started = time.time()
    next(
        planning.replications(
            planning.with_horizon(probe, probed, None), [-1], RunOptions(workers=1)
        )
    )
    affordable = probed * (deadline - time.time()) / (time.time() - started + 1e-3)
    if affordable > min(plan.replications, 8) * (plan.warmup + plan.horizon):
        return plan
    horizon = max(affordable / min(plan.replications, 32) - plan.warmup, affordable / 64, probed)
    horizon = period * math.ceil(horizon / period) if period else float(f"{horizon:.2g}")
    if horizon >= plan.horizon:
        return plan
    return replace(
        planning.with_horizon(plan, horizon, options.bins), log_until=plan.warmup + horizon
    )


def summarise(
    plan: Plan,
    replications: list[Replication],
    confidence: float,
    with_histograms: list[Replication] | None = None,
) -> Simulation:
    whole, *by_bin = estimates(plan, replications, confidence)
    count = sum(one.count for one in replications)
    customers = sum(one.customers for one in replications)
    observed = sum(one.observed for one in replications) / count
    doubts = [*plan.doubts, *diagnosis.doubts(plan, replications)]
    notes = [*plan.notes, *diagnosis.notes(plan, replications)]
    ran_out = plan.log_until > plan.warmup + plan.horizon or observed < plan.horizon * (1 - 1e-9)
    if ran_out:
        notes.append(f"The replay ran out at {plan.warmup + observed:.10g}, which ended the run.")
    if unfinished := sum(one.unfinished for one in replications):
        # The last few of a log may wait for ever for a group that nobody comes to complete.
        harmless = ran_out and unfinished < count * plan.scenario.stage2.min_group
        (notes if harmless else doubts).append(
            f"{unfinished:,} of {customers:,} customers had not left long after the run ended."
            " Their waits and their fates are missing from the measures."
        )
    horizon = float(f"{observed:.12g}") if ran_out else plan.horizon
    run = Run(plan.engine, plan.seed, count, horizon, plan.warmup, confidence, customers, 0.0)
    series = diagnosis.series_of(replications, 64)
    curves = settling(series, plan.warmup, plan.horizon / series.shape[1], plan.warmup)
    spread = (with_histograms or [], confidence, burst_size(plan), plan.memory)
    return Simulation(
        whole,
        run,
        plan,
        tuple(doubts),
        tuple(notes),
        tuple(Bin(*_span(plan, index), found) for index, found in enumerate(by_bin)),
        plan.settling or (curves if plan.warmup else None),
        histograms.distributions(*spread) if with_histograms else {},
        histograms.percentiles(*spread) if with_histograms else {},
    )


def _span(plan: Plan, index: int) -> tuple[float, float]:
    """A bin's times: within the period where the bins are folded, or else on the run's clock."""
    start = 0.0 if plan.steady and timescales.period(plan.scenario) else plan.warmup
    edges = (min(edge * plan.grid.width, plan.horizon) + start for edge in (index, index + 1))
    first, last = (float(f"{edge:.12g}") for edge in edges)
    return first, last
