"""A pilot run, which finds the transient and the autocorrelation time."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.plan import Plan, Settling, Slots, pieces
from sim.planning.refusals import require_clearing_of_flow
from sim.statistics.series import autocorrelation_time, mser, settling
from sim.statistics.sums import Replication
from tandemq_core.support.progress import report

Replicator = Callable[[Plan, Iterable[int]], Iterable[Replication]]

REPLICATIONS, SEGMENTS = 8, 64
FIRST_CUSTOMERS = 1_000
# In autocorrelation times:
PILOT_LENGTH = 20
WARMUP_LENGTH = 8  # the start's effect falls by about e in each


class Pilot(NamedTuple):
    warmup: float
    autocorrelation_time: float
    settled: bool
    settling: Settling


def run_pilot(plan: Plan, most_customers: float, run: Replicator, deadline: float) -> Pilot:
    """Run ever longer pilots, until one is long beside its transient and autocorrelation time."""
    period = plan.period
    gap = 1 / plan.workload.arrival_rate
    length = min(
        max(FIRST_CUSTOMERS * gap, 2 * PILOT_LENGTH * plan.autocorrelation_time),
        most_customers * gap,
    )
    while True:
        report("Finding the warm-up")
        started = time.time()
        slots = _slots(length, period)
        length = slots.width * slots.segments
        trial = replace(plan, warmup=0.0, horizon=length, slots=slots, observers=())
        runs = list(run(trial, range(-REPLICATIONS, 0)))
        series = np.array([run.series for run in runs])
        # Both are counted in segments.
        transient = max(mser(curve) for curve in series.mean(axis=0).T)
        tau = autocorrelation_time(series[:, max(transient, slots.segments // 4) :])
        settled = transient < slots.segments // 2 and tau <= max(1, slots.segments / PILOT_LENGTH)
        effort = max(length / gap, max(run.events for run in runs) / 10)
        hurried = time.time() + 8 * (time.time() - started) > deadline
        if settled or hurried or 2 * effort > most_customers:
            break
        length *= min(4, most_customers / effort)
    if not settled:
        require_clearing_of_flow(trial, runs)
    warmup = min((transient + WARMUP_LENGTH * tau) * slots.width, length)
    if period and slots.width == period and tau < 1:  # the days are hardly correlated
        warmup = min(warmup, (transient + 1 + math.ceil(16 * (tau - 0.5))) * period)
    return Pilot(warmup, tau * slots.width, settled, settling(series, 0, slots.width, warmup))


def _slots(length: float, period: float | None) -> Slots:
    """A repeating system is looked at in whole periods."""
    if not period:
        return Slots(length / SEGMENTS, segments=SEGMENTS)
    width = period * pieces(length / SEGMENTS, period)
    return Slots(width, segments=max(pieces(length, width), 8))
