"""A whole simulation: plan it, and run replications until there are enough."""

import math
import time
from contextlib import suppress
from dataclasses import replace

from sim import planning, precision, timescales
from sim.estimates import estimates
from sim.options import CONFIDENCE, RunOptions
from sim.plan import Plan, Window
from sim.replication import OutOfTime
from sim.results import Simulation
from sim.statistics.formulas import formulas
from sim.statistics.sums import Pool
from sim.summary import summarise
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import arrival_rate
from tandemq_core.support import limits
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.progress import report


def simulate(
    scenario: Scenario,
    options: RunOptions | None = None,
    *,
    customers: float = planning.CUSTOMERS,
    level: float | None = None,
    window: Window | None = None,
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
    whole = planning.make_plan(scenario, options, customers, window)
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
