"""From a scenario and the user's options to a plan: the engine, the warm-up and the horizon."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sim import refusals, timescales
from sim.options import RunOptions
from sim.plan import Plan, Slots, Window, pieces
from sim.replication import OutOfTime, replicate
from sim.statistics.sums import Replication
from sim.streams.arrivals import replay_end
from sim.streams.blocks import Seed
from sim.warmup import run_pilot
from tandemq_core.scenario.arrivals import Trace
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.recorded import Recorded
from tandemq_core.scenario.workload import arrival_rate
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError, UnsupportedError
from tandemq_core.support.workers import in_order

REPLICATIONS = 32
CUSTOMERS = 3_200_000  # in a run of that many replications
SEGMENTS = 16
MEMORIES_IN_HORIZON = 40
CYCLES_IN_HORIZON = 10
LONGEST = {"compiled": 1_200_000, "simpy": 40_000}  # customers to which we stretch a replication


def make_plan(
    scenario: Scenario,
    options: RunOptions,
    customers: float = CUSTOMERS,
    window: Window | None = None,
) -> Plan:
    """Without a horizon, 32 replications see `customers` in all, or more if the memory is long.

    A `window` takes the place of the pilot.
    """
    refusals.require_affordable(scenario)
    logs = [table for _, table in scenario.tables() if isinstance(table, Recorded)]
    plan = Plan(
        scenario,
        "simpy" if needs_simpy(options) else "compiled",
        options.seed,
        options.replications or REPLICATIONS,
        warmup=0.0 if options.warmup == "auto" else options.warmup,
        horizon=options.horizon or _rounded(customers / REPLICATIONS / arrival_rate(scenario)),
        slots=Slots(1.0),
        memory=timescales.service_time(scenario),
        pickup_rule=options.pickup_rule,
        notes=tuple(note for log in logs for note in log.recording.notes),
    )
    period, last = timescales.period(scenario), replay_end(scenario, Seed(options.seed, 0))
    if math.isfinite(last):
        plan = _replay(plan, options, last)
    elif options.warmup == 0:
        plan = replace(plan, steady=False, horizon=options.horizon or period or plan.horizon)
    else:
        refusals.require_steady_state(scenario)
        # Before the pilot too, which runs whole periods.
        _require_finite_work(_in_whole_periods(plan, options, period) if period else plan, options)
        if window:
            plan = _within(plan, window)
        elif options.warmup == "auto" or not period:
            plan = _settled(plan, options, period)
        plan = _in_whole_periods(plan, options, period) if period else plan
    _require_finite_work(plan, options)
    return replace(
        with_horizon(plan, plan.horizon, options.bins),
        log_until=plan.log_until or plan.warmup + plan.horizon,
        binned=bool(options.bins),
        distributions=options.distributions,
        observers=tuple(options.observers),
    )


def replications(
    plan: Plan, indices: Iterable[int], options: RunOptions, deadline: float = math.inf
) -> Iterator[Replication]:
    """These replications in order, on all the workers that the options allow."""
    here = bool(plan.observers)  # an observer is of no use in another process
    return in_order(
        partial(replicate, plan, deadline=deadline),
        indices,
        workers=1 if here else options.workers,
        executor=None if here else options.executor,
        processes=plan.engine == "simpy",
    )


@cache
def compile_ahead(engine: str) -> None:
    """Load or compile the kernels in the calling thread, before any clock starts."""
    law = {"kind": "deterministic", "value": 1}
    scenario = Scenario(
        arrivals={"kind": "mmpp", "rates": [1], "generator": [[0]]},
        stage1={"servers": 1, "service": law},
        stage2={"servers": 1, "buffer": 1, "service": law},
    )
    replicate(Plan(scenario, engine, 0, 1, 0.0, 1.0, Slots(1.0), 1.0), -1)  # type: ignore[arg-type]


def needs_simpy(options: RunOptions) -> bool:
    calls_python = bool(options.pickup_rule or options.observers)
    if calls_python and options.engine == "compiled":
        raise UnsupportedError("A pickup rule or an observer needs the engine simpy, or auto.")
    return calls_python or options.engine == "simpy"


def _replay(plan: Plan, options: RunOptions, last: float) -> Plan:
    """A log is one stretch of history, not a steady state: it is replayed from an empty start."""
    paced = any(state.arrival_factor != 1 for state in plan.scenario.states)
    if paced:  # each replication runs out at its own time
        ends = (replay_end(plan.scenario, Seed(plan.seed, i)) for i in range(plan.replications))
        last = max(ends)
    wanted = options.horizon or math.inf
    horizon = min(wanted, max(last - plan.warmup, limits.SMALLEST) * (1 + 1e-13))
    notes = [
        f"The replay keeps the log's clock, so its first arrival comes at {start:.6g}."
        for source in plan.scenario.sources.values()
        if isinstance(source, Trace) and (start := timescales.replay_start(plan.scenario, source))
    ]
    plan = replace(plan, notes=(*plan.notes, *notes))
    return replace(plan, steady=False, horizon=horizon, log_until=plan.warmup + wanted)


def _within(plan: Plan, window: Window) -> Plan:
    memory = window.memory or plan.memory
    return replace(plan, warmup=window.warmup, horizon=window.horizon, memory=memory)


def _settled(plan: Plan, options: RunOptions, period: float | None) -> Plan:
    """Take the memory from a pilot; and, unless a warm-up is given, one and a horizon to suit."""
    scenario, rate = plan.scenario, arrival_rate(plan.scenario)
    # The engines give the same events, so the quicker one flies the pilot where it can.
    trial = plan if plan.pickup_rule else replace(plan, engine="compiled")
    compile_ahead(trial.engine)
    most = max(LONGEST[trial.engine], (options.horizon or 0) * rate / 4)
    if given := options.warmup != "auto":
        most = min(most, (plan.warmup + plan.horizon) * rate)
    started, allowed = time.time(), options.time_limit or math.inf
    run = partial(replications, options=options, deadline=started + allowed)
    try:
        pilot = run_pilot(trial, period, most, run, started + allowed / 2)
    except OutOfTime:
        raise NoAnswerError(
            f"The pilot run did not end within the time limit of {allowed:.3g} s. Raise the limit,"
            " or set the warm-up yourself."
        ) from None
    memory = pilot.memory if not period or pilot.memory > period else plan.memory
    if given:
        return replace(plan, memory=max(memory, plan.memory))
    warmup = _rounded(max(pilot.warmup, min(timescales.failure_settling(scenario), most / rate)))
    cycle = max(timescales.regime_cycles(scenario).values(), default=0)
    needed = min(max(MEMORIES_IN_HORIZON * memory, CYCLES_IN_HORIZON * cycle), most / rate)
    doubt = (
        f"A pilot run of {pilot.settling.times[-1]:.3g} did not settle: a queue keeps growing, or"
        " the system's memory is longer than that. Add capacity, or give a far longer horizon."
    )
    return replace(
        plan,
        warmup=warmup,
        horizon=options.horizon or max(plan.horizon, _rounded(needed) * pilot.settled),
        memory=memory,
        settling=replace(pilot.settling, warmup=warmup),
        doubts=() if pilot.settled else (doubt,),
    )


def _in_whole_periods(plan: Plan, options: RunOptions, period: float) -> Plan:
    """A steady state that repeats is averaged over whole periods, from the start of one."""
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
    period = timescales.period(plan.scenario) if plan.steady else None
    if not bins:
        width = period * pieces(horizon / SEGMENTS, period) if period else horizon / SEGMENTS
        slots = Slots(width, segments=pieces(horizon, width))
    elif not period:
        slots = Slots(bins, pieces(horizon, bins))
    elif math.isclose(pieces(period, bins) * bins, period):
        slots = Slots(bins, pieces(period, bins), min(SEGMENTS, pieces(horizon, period)))
    else:
        raise InputError(
            f"bins is {bins:g}, and must divide the period ({period:g}) to fold on it."
        )
    if slots.bins > (most := limits.BINS // len(plan.scenario.kinds)):
        raise TooLargeError(
            f"bins of {bins:g} cut the run into {slots.bins:,.7g}, above the limit of {most:,}."
            " Widen them, or shorten the horizon."
        )
    return replace(plan, horizon=horizon, slots=slots)


def _require_finite_work(plan: Plan, options: RunOptions) -> None:
    customers = (plan.warmup + plan.horizon) * arrival_rate(plan.scenario) * plan.replications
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
