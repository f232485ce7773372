"""One replication: an engine's events, from an empty start to its last customer's exit."""

import math
import time
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from sim.events import EVENT, Records
from sim.plan import Plan
from sim.rows import tell_observers
from sim.statistics.histograms import Histograms
from sim.statistics.sums import Replication, condense
from sim.streams.arrivals import replay_end
from sim.streams.blocks import Seed
from sim.tally import Tally
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError
from tandemq_core.support.workers import stop_if_abandoned

NO_EVENTS = np.empty(0, EVENT)


class Engine(Protocol):
    def run(self, until: float) -> Iterator[Records]:
        """Blocks of the events before `until`."""

    @property
    def next_time(self) -> float:
        """No event comes before this."""


class OutOfTime(Exception):
    """The time limit passed in the middle of a replication."""


def start_engine(plan: Plan, index: int) -> Engine:
    if plan.engine == "simpy":
        from sim.model.tandem import Tandem

        return Tandem(plan.scenario, Seed(plan.seed, index), plan.pickup_rule)
    from sim.compiled.engine import CompiledTandem

    return CompiledTandem(plan.scenario, Seed(plan.seed, index))


def observed_until(plan: Plan, index: int) -> float:
    """The end of the horizon, or just after the last arrival of a replay that runs out first."""
    last = replay_end(plan.scenario, Seed(plan.seed, index))
    if last < plan.warmup:
        raise InputError(
            f"The replay runs out at {last:g}, within the warm-up of {plan.warmup:g}."
            " Shorten the warm-up."
        )
    return min(plan.warmup + plan.horizon, math.nextafter(last, math.inf) if last else 1e-100)


def stops(plan: Plan, engine: Engine, tally: Tally, until: float) -> Iterator[float]:
    """Times to run to: the end of the observed time, then on until its customers have left.

    Some may never leave, so the effort is bounded.
    """
    yield (stop := (end := float(tally.books["end"])))
    effort, further = 10 * tally.events + 100_000, min(plan.memory, plan.horizon)
    while stop < until and tally.books["followed"] and tally.events < effort:
        if engine.next_time == math.inf:
            return
        yield (stop := min(end + further, until))
        further *= 2


def replicate(plan: Plan, index: int, deadline: float = math.inf) -> Replication:
    """Run replication `index`, unless the wall clock passes `deadline` first."""
    end, engine = observed_until(plan, index), start_engine(plan, index)
    tally = Tally(plan, end)
    histograms = Histograms(plan.warmup, end, plan.memory) if plan.distributions else None
    watchdog = Watchdog(tally, deadline)
    is_pilot = index < 0
    for stop in stops(plan, engine, tally, end if is_pilot else math.inf):
        for block in engine.run(stop):
            tally.count(block)
            watchdog.check(block)
            if histograms:
                histograms.count(block)
            tell_observers(plan, index, block)
    tally.count(NO_EVENTS, until=end)
    if histograms:
        histograms.count(NO_EVENTS, until=end)
    sums, series = condense(plan, tally.cells)
    return Replication(
        sums,
        series,
        customers=tally.observed_arrivals,
        unfinished=int(tally.books["followed"]),
        peak=int(tally.books["peak"]),
        events=tally.events,
        observed=end - plan.warmup,
        histograms=histograms.counts if histograms else {},
    )


class Watchdog:
    """Stops a replication that is abandoned, out of time, eating memory, or getting nowhere."""

    def __init__(self, tally: Tally, deadline: float = math.inf) -> None:
        self.tally, self.deadline, self.at_once = tally, deadline, 0

    def check(self, block: Records) -> None:
        stop_if_abandoned()
        if time.time() > self.deadline:
            raise OutOfTime
        if not len(block):
            return
        books, now = self.tally.books, block[-1]["time"]
        if books["inside"] > limits.CUSTOMERS_INSIDE:
            raise TooLargeError(
                f"At time {now:g}, more than the limit of {limits.CUSTOMERS_INSIDE:,} customers are"
                " inside: a queue keeps growing. Add stage1.servers, a stage1.patience or a"
                " stage1.buffer, or shorten the horizon."
            )
        self.at_once = self.at_once + len(block) if block[0]["time"] == now else 0
        allowed = limits.EVENTS_AT_ONCE + limits.EVENTS_PER_CUSTOMER * books["arrivals"]
        if (
            self.at_once > limits.EVENTS_AT_ONCE + 8 * books["inside"]
            or self.tally.events > allowed
        ):
            raise TooLargeError(
                f"The run makes no headway: by time {now:g} it has had {self.tally.events:,} events"
                f" for {books['arrivals']:,} customers. Something repeats in almost no time. Look"
                " at stage1.service with a low stage2.loss_probability, at stage1.retrial.delay,"
                " and at failures and shifts."
            )
