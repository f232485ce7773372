"""A pilot run, which finds how long the system takes to settle and how long it remembers."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.plan import Plan, Settling, Slots, pieces
from sim.statistics.formulas import WATCHED
from sim.statistics.sums import Replication
from tandemq_core.scenario.workload import arrival_rate
from tandemq_core.support.arrays import Floats
from tandemq_core.support.progress import report

Replicator = Callable[[Plan, Iterable[int]], Iterable[Replication]]

REPLICATIONS, SEGMENTS = 8, 64
FIRST_CUSTOMERS = 1_000
MEMORIES_IN_PILOT = 20
MEMORIES_IN_WARMUP = 8  # the start's effect falls by about e in each


class Pilot(NamedTuple):
    warmup: float
    memory: float
    settled: bool
    settling: Settling


def run_pilot(
    plan: Plan, period: float | None, most_customers: float, run: Replicator, deadline: float
) -> Pilot:
    """Run ever longer pilots until one is long beside both its transient and its memory."""
    gap = 1 / arrival_rate(plan.scenario)
    length = min(
        max(FIRST_CUSTOMERS * gap, 2 * MEMORIES_IN_PILOT * plan.memory), most_customers * gap
    )
    while True:
        report("Finding the warm-up")
        started, slots = time.time(), _slots(length, period)
        length = slots.width * slots.segments
        trial = replace(plan, warmup=0.0, horizon=length, slots=slots, observers=())
        runs = list(run(trial, range(-REPLICATIONS, 0)))
        series = np.array([one.series for one in runs])
        cut = max(mser(curve) for curve in series.mean(axis=0).T)
        memory = memory_in_segments(series[:, max(cut, slots.segments // 4) :])
        settled = cut < slots.segments // 2 and memory <= max(1, slots.segments / MEMORIES_IN_PILOT)
        effort = max(length / gap, max(one.events for one in runs) / 10)
        hurried = time.time() + 8 * (time.time() - started) > deadline
        if settled or hurried or 2 * effort > most_customers:
            break
        length *= min(4, most_customers / effort)
    warmup = min((cut + MEMORIES_IN_WARMUP * memory) * slots.width, length)
    if period and slots.width == period and memory < 1:  # the days hardly remember each other
        warmup = min(warmup, (cut + 1 + math.ceil(16 * (memory - 0.5))) * period)
    return Pilot(warmup, memory * slots.width, settled, settling(series, 0, slots.width, warmup))


def _slots(length: float, period: float | None) -> Slots:
    """A repeating system is looked at in whole periods."""
    if not period:
        return Slots(length / SEGMENTS, segments=SEGMENTS)
    width = period * pieces(length / SEGMENTS, period)
    return Slots(width, segments=max(pieces(length, width), 8))


def mser(curve: Floats) -> int:
    """How many points to drop so that the mean of the rest is most precise (White, 1997).

    Only the first half is tried: a cut at the middle means that the curve has not settled.
    """
    rest = len(curve) - np.arange(len(curve) // 2 + 1)
    level = (curve - curve[-1])[::-1]
    sums, squares = level.cumsum()[rest - 1], (level**2).cumsum()[rest - 1]
    noise = (1e-9 * np.abs(curve).max()) ** 2
    return int(np.argmin(np.maximum((squares - sums**2 / rest) / rest**2, noise)))


def correlations(series: Floats, lag: int) -> Floats:
    """The autocorrelation of each watched number, over replications and segments.

    It is taken about the mean of all replications, so one that stays apart counts as memory.
    """
    apart = series - series.mean(axis=(0, 1))
    variance = (apart**2).mean(axis=(0, 1))
    moves = variance > (1e-6 * series.mean(axis=(0, 1))) ** 2
    covariance = (apart[:, lag:] * apart[:, :-lag]).mean(axis=(0, 1))
    return np.where(moves, covariance / np.maximum(variance, 1e-300), 0.0)


def memory_in_segments(series: Floats) -> float:
    """The longest integrated autocorrelation time, each summed until its first negative term."""
    memory, open_ = np.full(series.shape[2], 0.5), np.ones(series.shape[2], bool)
    for lag in range(1, series.shape[1] // 2 + 1):
        rho = correlations(series, lag)
        open_ &= rho > 0.05
        if not open_.any():
            break
        memory += rho * open_
    return float(memory.max())


def settling(series: Floats, start: float, width: float, warmup: float) -> Settling:
    times = start + width * (np.arange(series.shape[1]) + 0.5)
    curves = dict(zip(WATCHED, series.mean(axis=0).T.tolist(), strict=True))
    return Settling(times.tolist(), curves, warmup)
