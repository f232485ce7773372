"""One replication: an engine's events, from an empty start to its last customer's exit."""

import math
from collections.abc import Iterator

import numpy as np

from sim.engines import Engine, start_engine
from sim.events import EVENT
from sim.plan import Plan
from sim.recording.batches import Batching
from sim.recording.controls import Controls
from sim.recording.durations import NO_CELLS, Durations
from sim.recording.histograms import Histograms
from sim.recording.log import tell_observers
from sim.recording.tally import Tally
from sim.recording.tokens import Tokens
from sim.running.watchdog import Watchdog
from sim.statistics.formulas import formulas
from sim.statistics.sums import Batches, Powers, Replication, condense
from sim.streams.arrivals import replay_end
from sim.streams.centred_draws import NOT_KEPT
from sim.streams.draws import Seed
from tandemq_core.support.errors import InputError
from tandemq_core.support.units import with_unit

NO_EVENTS = np.empty(0, EVENT)


def observed_until(plan: Plan, index: int) -> float:
    """The end of the horizon, or just after the last arrival of a replay that runs out first."""
    last = replay_end(plan.scenario, Seed(plan.seed, index))
    if last < plan.warmup:
        unit = plan.scenario.time_unit
        raise InputError(
            f"The replay runs out at {with_unit(last, unit)}, within the warm-up of"
            f" {with_unit(plan.warmup, unit)}."
            " Shorten the warm-up."
        )
    return min(plan.warmup + plan.horizon, math.nextafter(last, math.inf) if last else 1e-100)


def stops(plan: Plan, engine: Engine, tally: Tally, until: float) -> Iterator[float]:
    """Times to run to: the end of the observed time, then on until its customers have left.

    Some may never leave, so the effort is bounded.
    """
    stop = end = float(tally.books["end"])
    yield stop
    effort = 10 * tally.moves + 100_000
    further = min(plan.autocorrelation_time, plan.horizon)
    while stop < until and tally.books["followed"] and tally.moves < effort:
        if engine.next_time == math.inf:
            return
        stop = min(end + further, until)
        yield stop
        further *= 2


def replicate(plan: Plan, index: int, deadline: float = math.inf) -> Replication:
    """Run replication `index`, unless the wall clock passes `deadline` first."""
    end = observed_until(plan, index)
    batching = Batching.of(plan) if plan.design else None
    controls = Controls(plan, np.append(batching.starts, end).clip(0, end)) if batching else None
    engine = start_engine(plan, index, controls.centred if controls else NOT_KEPT)
    tally = Tally(plan, end, batching.slots if batching else None)
    histograms = Histograms(plan.warmup, end) if plan.distributions else None
    durations = Durations(plan, tally) if plan.distributions or plan.percentiles else None
    tokens = Tokens(plan.scenario, tally) if plan.scenario.stage(2).is_continuous else None
    watchdog = Watchdog(tally, plan.scenario, deadline)
    is_pilot = index < 0
    for stop in stops(plan, engine, tally, end if is_pilot else math.inf):
        for block in engine.run(stop):
            tally.count(block)
            watchdog.check(block)
            if tokens:
                tokens.count(block)
            if controls:
                controls.count(block)
            if histograms:
                histograms.count(block)
            if durations:
                durations.count(block)
            tell_observers(plan, index, block)
    watchdog.require_nobody_stranded()
    tally.count(NO_EVENTS, until=end)
    if histograms:
        histograms.count(NO_EVENTS, until=end)
    cells = tally.cells
    batches: tuple[Batches, ...] = ()
    if batching and controls:
        controls.close()
        rules = formulas(plan.scenario, bool(plan.pickup_rule))
        top, bottom = rules.apply(np.add.reduceat(cells, batching.first_rows))
        batches = (Batches(controls.sums, controls.states, top, bottom),)
        cells = batching.coarse(cells, plan.slots)
    sums, series = condense(plan, cells)
    return Replication(
        sums,
        series,
        customers=tally.observed_arrivals,
        unfinished=int(tally.books["followed"]),
        peak=int(tally.books["peak"]),
        events=tally.moves,
        observed=end - plan.warmup,
        histograms=histograms.counts if histograms else {},
        durations=durations.cells() if durations else NO_CELLS,
        controls=np.array(Powers.of(controls.sums) if controls else ()),
        batches=batches,
    )
