"""Arrivals at the same instant. A MAP has none, and its likelihood grows without bound on them."""

from dataclasses import replace

import numpy as np

from tandemq_core.logs import ArrivalLog
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import about


def untied(log: ArrivalLog, ties: str | None, seed: int) -> tuple[ArrivalLog, Indices | None]:
    """The log without ties and with a note on them, and the size of each batch if any."""
    tied = log.gaps == 0
    if not tied.any():
        return log, None
    tick = _tick(log.gaps[~tied])
    share = f"{tied.sum():,} of {len(tied):,} gaps are 0"
    if (ties or _cause(log.gaps, tick)) == "batch":
        log, sizes = _batches(log)
        note = (
            f"{share}. Arrivals at one instant were taken as a batch, and the fit is to the "
            f"instants. To spread them, set {option('ties', 'spread')}; if they are the items of "
            f"one order, set {option('id_column')}."
        )
        return replace(log, notes=(*log.notes, note)), sizes
    # Given their number in a tick, Poisson arrivals lie evenly at random in it.
    shifts = np.random.default_rng(seed).random(len(log.times)) * tick
    order = np.argsort(log.times + shifts)
    times, clock = (log.times + shifts)[order], (log.clock + shifts)[order]
    note = (
        f"{share}, as the times are in steps of {about(tick, log.unit)}. Each arrival was put at "
        "random within its step, so the fit says nothing of finer detail. If the ties are true "
        f"batches, set {option('ties', 'batch')}."
    )
    gaps = np.maximum(np.diff(times), tick * 1e-9)
    return replace(log, times=times, gaps=gaps, clock=clock, notes=(*log.notes, note)), None


def in_batches(gaps: Floats, sizes: Indices) -> Floats:
    """The gaps from customer to customer, where each of these gaps ends with so many."""
    apart = np.zeros(sizes.sum())
    apart[sizes.cumsum() - sizes] = gaps
    return apart


def _tick(gaps: Floats) -> float:
    """The step of the clock that wrote the log. A few finer times do not count."""
    for tick in np.quantile(gaps, [0.02, 0.002], method="lower"):
        if (np.abs(gaps / tick - np.round(gaps / tick)) < 1e-3).mean() > 0.97:
            return float(tick)
    return float(gaps.min())


def _cause(gaps: Floats, tick: float) -> str:
    """Rounding makes gaps of one step about as often as gaps of none. Batches do not."""
    ties, near = (gaps == 0).sum(), ((gaps > 0) & (gaps < 1.5 * tick)).sum()
    too_many = near < 0.3 * (gaps > 0).sum() and ties > max(4 * near + 5, 0.01 * len(gaps))
    too_few = near > 0.5 * len(gaps) and ties < 0.05 * near  # a timetable, with a few pairs
    return "batch" if too_many or too_few else "spread"


def _batches(log: ArrivalLog) -> tuple[ArrivalLog, Indices]:
    apart = np.append(True, log.gaps[len(log.gaps) + 1 - len(log.times) :] > 0)
    sizes = np.diff(np.flatnonzero(apart), append=len(apart))
    if sizes.max() > limits.BATCH_SIZE:
        raise InputError(
            f"{log.place}: {sizes.max():,} arrivals share one instant, and a batch holds at most "
            f"{limits.BATCH_SIZE:,}. Mend those rows, or set {option('ties', 'spread')}."
        )
    gaps = log.gaps[log.gaps > 0]
    instants = replace(log, times=log.times[apart], gaps=gaps, clock=log.clock[apart])
    return instants, sizes
