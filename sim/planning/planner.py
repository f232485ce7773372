"""From a scenario and the user's options to a plan: the engine, the warm-up and the horizon."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from sim.options import CUSTOMERS, REPLICATIONS, RunOptions
from sim.plan import Plan, Slots, Window, is_extended, pieces
from sim.planning import refusals, timescales
from sim.planning.design import design_of
from sim.planning.pilot import WARMUP_LENGTH, run_pilot
from sim.running.watchdog import OutOfTime
from sim.running.workers import compile_ahead, replications
from sim.streams.arrivals import replay_end, replay_start
from sim.streams.draws import Seed
from tandemq_core.scenario.arrivals import Trace
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.randomness import is_fixed_replay
from tandemq_core.scenario.recorded import Recorded
from tandemq_core.scenario.workload import Workload
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import about, with_unit

SEGMENTS = 16
HORIZON_LENGTH = 40  # autocorrelation times
LEAN_WARMUP = 4  # likewise
CYCLES_IN_HORIZON = 10
LONGEST = {"compiled": 1_200_000, "simpy": 40_000}  # customers to which we stretch a replication


def make_plan(
    scenario: Scenario,
    options: RunOptions,
    customers: float = CUSTOMERS,
    window: Window | None = None,
) -> Plan:
    """Without a horizon, 32 replications see `customers` in all; more in a slow system.

    A `window` takes the place of the pilot.
    """
    workload = Workload.of(scenario)
    refusals.require_affordable(scenario, workload)
    logs = [table for _, table in scenario.tables() if isinstance(table, Recorded)]
    plan = Plan(
        scenario,
        workload,
        options.chosen_engine,
        options.seed,
        options.replications or REPLICATIONS,
        warmup=0.0 if options.warmup == "auto" else options.warmup,
        horizon=options.horizon or _rounded(customers / REPLICATIONS / workload.arrival_rate),
        slots=Slots(1.0),
        autocorrelation_time=timescales.service_time(workload),
        regime_cycles=timescales.regime_cycles(scenario),
        pickup_rule=options.pickup_rule,
        notes=tuple(note for log in logs for note in log.recording.notes),
    )
    period = workload.period
    last = replay_end(scenario, Seed(options.seed, 0))
    if math.isfinite(last):
        plan = _replay(plan, options, last)
    elif options.warmup == 0:
        plan = replace(plan, steady=False, horizon=options.horizon or period or plan.horizon)
    else:
        refusals.require_steady_state(scenario, workload)
        # Before the pilot too, which runs whole periods.
        _require_finite_work(_in_whole_periods(plan, options), options)
        if window:
            plan = _within(plan, window)
        elif options.warmup == "auto" or not period:
            plan = _settled(plan, options)
        plan = _in_whole_periods(plan, options)
    _require_finite_work(plan, options)
    return replace(
        with_horizon(plan, plan.horizon, options.bins),
        log_until=plan.log_until or plan.warmup + plan.horizon,
        binned=bool(options.bins),
        distributions=options.distributions,
        observers=tuple(options.observers),
        design=None if options.plain else design_of(scenario, workload),
    )


def _replay(plan: Plan, options: RunOptions, last: float) -> Plan:
    """A log is one stretch of history, not a steady state: it is replayed from an empty start."""
    paced = any(state.arrival_factor != 1 for state in plan.scenario.states)
    if paced:  # each replication runs out at its own time
        ends = (replay_end(plan.scenario, Seed(plan.seed, i)) for i in range(plan.replications))
        last = max(ends)
    wanted = options.horizon or math.inf
    horizon = min(wanted, max(last - plan.warmup, limits.SMALLEST) * (1 + 1e-13))
    unit = plan.scenario.time_unit
    notes = [
        f"The replay keeps the log's clock, so its first arrival comes at {with_unit(start, unit)}."
        for source in plan.scenario.sources.values()
        if isinstance(source, Trace) and (start := replay_start(plan.scenario, source))
    ]
    if plan.scenario.timetables:
        notes += [
            f"The trace's rate plays the log {source.pace:.3g} times as fast, so its daily pattern"
            " no longer lines up with the shifts or the profile. To keep it, fit a profile."
            for source in plan.scenario.sources.values()
            if isinstance(source, Trace) and not math.isclose(source.pace, 1)
        ]
    if fixed := is_fixed_replay(plan.scenario) and not plan.pickup_rule:
        notes.append(
            "Nothing in this replay is random, so it ran once. Its values are those of this very"
            " log, and another log would give others."
        )
    plan = replace(plan, notes=(*plan.notes, *notes), fixed=fixed)
    return replace(plan, steady=False, horizon=horizon, log_until=plan.warmup + wanted)


def _within(plan: Plan, window: Window) -> Plan:
    tau = window.autocorrelation_time or plan.autocorrelation_time
    return replace(plan, warmup=window.warmup, horizon=window.horizon, autocorrelation_time=tau)


def _settled(plan: Plan, options: RunOptions) -> Plan:
    """A pilot gives the autocorrelation time; and a warm-up and a horizon, unless one is given."""
    rate = plan.workload.arrival_rate
    # The engines give the same events, so the quicker one flies the pilot where it can.
    trial = plan if plan.pickup_rule else replace(plan, engine="compiled")
    compile_ahead(trial.engine, is_extended(plan.scenario))
    most = max(LONGEST[trial.engine], (options.horizon or 0) * rate / 4)
    given = options.warmup != "auto"
    if given:
        most = min(most, (plan.warmup + plan.horizon) * rate)
    started = time.time()
    allowed = options.time_limit or math.inf
    run = partial(replications, options=options, deadline=started + allowed)
    try:
        pilot = run_pilot(trial, most, run, started + allowed / 2)
    except OutOfTime:
        raise NoAnswerError(
            f"The pilot run did not end within the time limit of {allowed:.3g} s. Raise the limit,"
            " or set the warm-up yourself."
        ) from None
    tau = pilot.autocorrelation_time
    if plan.period and tau <= plan.period:  # a pilot in whole periods cannot resolve it
        tau = plan.autocorrelation_time
    if given:
        return replace(plan, autocorrelation_time=max(tau, plan.autocorrelation_time))
    longest = most / rate
    warmup = _rounded(max(pilot.warmup, min(timescales.failure_settling(plan.scenario), longest)))
    horizon = plan.horizon
    if pilot.settled:
        cycle = max(plan.regime_cycles.values(), default=0)
        needed = max(HORIZON_LENGTH * tau, CYCLES_IN_HORIZON * cycle)
        horizon = max(horizon, _rounded(min(needed, longest)))
    doubt = (
        f"A pilot run of {about(pilot.settling.times[-1], plan.scenario.time_unit)} did not settle:"
        " a queue keeps growing, or"
        " the system's autocorrelation time is longer than that. Add capacity, or give a far longer"
        " horizon."
    )
    return replace(
        plan,
        warmup=warmup,
        horizon=options.horizon or horizon,
        autocorrelation_time=tau,
        settling=replace(pilot.settling, warmup=warmup),
        doubts=() if pilot.settled else (doubt,),
    )


def _in_whole_periods(plan: Plan, options: RunOptions) -> Plan:
    """A steady state that repeats is averaged over whole periods, from the start of one."""
    period = plan.period
    if not period:
        return plan
    warmup, horizon = (period * pieces(span, period) for span in (plan.warmup, plan.horizon))
    if options.warmup == "auto":
        warmup = period * max(1, round(plan.warmup / period))
    elif not options.bins:
        warmup = plan.warmup
    notes = [
        f"The {name} was raised to {whole:g}, a whole number of periods."
        for name, given, whole in (
            ("warm-up", options.warmup, warmup),
            ("horizon", options.horizon, horizon),
        )
        if isinstance(given, float) and not math.isclose(given, whole)
    ]
    settling = plan.settling and replace(plan.settling, warmup=warmup)
    return replace(
        plan, warmup=warmup, horizon=horizon, settling=settling, notes=(*plan.notes, *notes)
    )


def with_horizon(plan: Plan, horizon: float, bins: float | None) -> Plan:
    """The plan with this horizon, cut up into bins, and into segments for the diagnosis."""
    period, unit = plan.period, plan.scenario.time_unit
    if not bins:
        width = period * pieces(horizon / SEGMENTS, period) if period else horizon / SEGMENTS
        slots = Slots(width, segments=pieces(horizon, width))
    elif not period:
        slots = Slots(bins, pieces(horizon, bins))
    elif math.isclose(pieces(period, bins) * bins, period):
        slots = Slots(bins, pieces(period, bins), min(SEGMENTS, pieces(horizon, period)))
    else:
        raise InputError(
            f"{option('bins')} is {with_unit(bins, unit)}, and must divide the period"
            f" ({with_unit(period, unit)}) to fold on it."
        )
    if slots.bins > (most := limits.BINS // len(plan.scenario.kinds)):
        raise TooLargeError(
            f"bins of {with_unit(slots.width, unit)} cut the run into {slots.bins:,.7g}, above"
            f" the limit of {most:,}. Widen them, or shorten the horizon."
        )
    return replace(plan, horizon=horizon, slots=slots)


def shortened_to(plan: Plan, share: float, options: RunOptions) -> Plan:
    """A share of the horizon, after a lean warm-up.

    The usual warm-up is the transient and then some autocorrelation times τ. The lean one is the
    transient or 4 τ, whichever is longer. Over a horizon of 10 τ, that leaves a bias of about
    e⁻⁴ / 10 of the start's distance from the mean: far less than a short run can resolve.
    """
    tau = plan.autocorrelation_time
    transient = max(plan.warmup - WARMUP_LENGTH * tau, timescales.failure_settling(plan.scenario))
    lean = max(transient, LEAN_WARMUP * tau)
    warmup = plan.warmup if plan.period else min(plan.warmup, _rounded(lean))
    plan = _in_whole_periods(replace(plan, warmup=warmup, horizon=share * plan.horizon), options)
    plan = replace(plan, log_until=plan.warmup + plan.horizon)
    return with_horizon(plan, plan.horizon, options.bins)


def fitted_to_time(plan: Plan, options: RunOptions, deadline: float) -> Plan:
    """Shorten replications that are too long for a useful number of them to end in time."""
    period = plan.workload.period
    probed = LONGEST[plan.engine] / 10 / plan.workload.arrival_rate
    if plan.warmup + plan.horizon <= 2 * probed or (plan.binned and not plan.period):
        return plan
    probe = replace(plan, warmup=0.0, steady=False, binned=False, observers=())
    started = time.time()
    next(replications(with_horizon(probe, probed, None), [-1], RunOptions(workers=1)))
    affordable = probed * (deadline - time.time()) / (time.time() - started + 1e-3)
    if affordable > min(plan.replications, 8) * (plan.warmup + plan.horizon):
        return plan
    horizon = max(affordable / min(plan.replications, 32) - plan.warmup, affordable / 64, probed)
    horizon = period * math.ceil(horizon / period) if period else float(f"{horizon:.2g}")
    if horizon >= plan.horizon:
        return plan
    return replace(with_horizon(plan, horizon, options.bins), log_until=plan.warmup + horizon)


def _require_finite_work(plan: Plan, options: RunOptions) -> None:
    customers = (plan.warmup + plan.horizon) * plan.workload.arrival_rate * plan.replications
    if customers > limits.CUSTOMERS and not options.time_limit:
        raise TooLargeError(
            f"The run would take {customers:.3g} customers, above the limit of"
            f" {limits.CUSTOMERS:.0e}. Lower the horizon, the warm-up or the replications, or give"
            " a time limit."
        )
    if plan.warmup + plan.horizon == plan.warmup:
        raise InputError("The horizon is lost in rounding beside the warm-up. Lengthen it.")


def _rounded(time: float) -> float:
    """Up, to three digits."""
    step = 10.0 ** (np.floor(np.log10(time)) - 2)
    return float(f"{pieces(time, step) * step:.3g}")
