"""Stretches of a log that are far from the same hours of like days: a surge, or an outage.

Counts are compared as 2·√count, on which scale Poisson's have a variance of 1.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from tandemq.fitting.arrivals.profile import days_in
from tandemq_core.logs import ArrivalLog
from tandemq_core.logs.reading import by_the_clock
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, SECONDS, WEEKDAYS, about

_CELLS = 48  # of a day
_FAR = 6.0  # standard deviations
_FACTOR = 2.0  # the least by which a stretch differs from its like days
_FEWEST_LIKE = 3
_MOST_DAYS = 1500
_RARE = 1 / 10  # of the days. More incidents than that are the log's nature.


class Incident(NamedTuple):
    """The cells from `first` to `end` of one day, and the like day that is usual there."""

    day: int
    first: int
    end: int
    usual_day: int


def without_incidents(log: ArrivalLog, period: float) -> ArrivalLog:
    """The log with a like day's arrivals in place of each incident's, and a note on each."""
    days = days_in(period, log.unit)
    length = period / (days or 1)
    cells = _CELLS if log.width <= length / _CELLS else round(length / log.width)
    start = log.clock.min() // length * length
    if cells < 2 or not _FEWEST_LIKE < np.ptp(log.clock) / length < _MOST_DAYS:
        return log
    width = length / cells
    if log.width and not np.isclose(width / log.width, round(width / log.width)):
        return log
    at = np.floor((log.clock - start) / width + 1e-6).astype(np.int64)
    counts = np.bincount(at, log.counts, (at.max() // cells + 1) * cells).astype(float)
    counts[: at.min()] = counts[at.max() + 1 :] = np.nan
    by_day = counts.reshape(-1, cells)
    found = list(_incidents(by_day, 7 if days else 1, needs_peer=days == 7))
    if not found or len({each.day for each in found}) > max(_RARE * len(by_day), 2):
        return log
    rows, shifts, notes = np.arange(len(at)), np.zeros(len(at)), []
    for day, first, end, usual_day in found:
        kept = (at[rows] < day * cells + first) | (at[rows] >= day * cells + end) | (shifts != 0)
        lent = np.flatnonzero((at >= usual_day * cells + first) & (at < usual_day * cells + end))
        rows = np.append(rows[kept], lent)
        shifts = np.append(shifts[kept], np.full(len(lent), (day - usual_day) * length))
        came, usual = by_day[[day, usual_day], first:end].sum(axis=1)
        notes.append(
            _note(log, start + day * length + first * width, (end - first) * width, came, usual)
        )
    return replace(_rearranged(log, rows, shifts), notes=(*log.notes, *notes))


def _incidents(counts: Floats, week: int, needs_peer: bool) -> Iterator[Incident]:
    """`counts` are by day and cell, and nan beyond the log. A day's peers are whole weeks away."""
    roots = 2 * np.sqrt(counts)
    for day in np.flatnonzero(np.nansum(counts, axis=1)).tolist():
        others = np.arange(len(counts)) != day
        peers = others & ((np.arange(len(counts)) - day) % week == 0)
        like = peers if peers.sum() >= _FEWEST_LIKE else peers | (others & _resembling(roots, day))
        seen = np.isfinite(roots[day]) & (np.isfinite(roots[like]).sum(axis=0) >= _FEWEST_LIKE)
        if not seen.any():
            continue
        usual = np.full(len(seen), np.nan)
        usual[seen] = np.nanmedian(roots[like][:, seen], axis=0)
        spread = _spread((roots[like] - usual)[:, np.nan_to_num(usual) > 0])
        for sign in 1, -1:
            odd = np.nan_to_num(sign * (roots[day] - usual)) > 2 * spread
            odd[1:-1] |= odd[:-2] & odd[2:]
            for (cells,) in ndimage.find_objects(ndimage.label(odd)[0]):
                totals = counts[:, cells].sum(axis=1)
                known = np.isfinite(totals)
                if needs_peer and not (peers & known).any():
                    continue
                if _stands_out(totals[day], totals[like & known], totals[peers & known], spread):
                    days = np.flatnonzero(like & known)
                    middle = days[np.argsort(totals[days])[len(days) // 2]]
                    yield Incident(day, cells.start, cells.stop, int(middle))


def _resembling(roots: Floats, day: int) -> Flags:
    """The days that are near this one in most of the cells in which either has arrivals."""
    active = np.isfinite(roots + roots[day]) & (np.nan_to_num(roots + roots[day]) > 0)
    near = np.abs(roots - roots[day]) <= np.maximum(0.25 * roots[day], 2.5)
    return np.asarray((near & active).sum(axis=1) > 0.6 * active.sum(axis=1))


def _spread(deviations: Floats) -> float:
    """A standard deviation that outliers do not move, and at least Poisson's."""
    known = deviations[np.isfinite(deviations)]
    return max(float(np.quantile(np.abs(known), 0.9)) / 1.645, 1.0) if known.size else 1.0


def _stands_out(came: float, like: Floats, peers: Floats, spread: float) -> bool:
    """What also happens on the same day of another week is no incident."""
    if len(like) < _FEWEST_LIKE:
        return False
    usual = float(np.median(like))
    spread = max(spread, stats.median_abs_deviation(2 * np.sqrt(like), scale="normal"))
    is_far = abs(2 * np.sqrt(came) - 2 * np.sqrt(usual)) > _FAR * spread
    recurs = np.abs(np.sqrt(peers) - np.sqrt(came)) < np.abs(np.sqrt(peers) - np.sqrt(usual))
    is_alone = recurs.sum() <= len(peers) // 8
    return bool(is_far and is_alone and not usual / _FACTOR <= came <= usual * _FACTOR)


def _rearranged(log: ArrivalLog, rows: Indices, shifts: Floats) -> ArrivalLog:
    """The log of these rows, each moved by its shift."""
    order = np.argsort(log.times[rows] + shifts, kind="stable")
    rows, shifts = rows[order], shifts[order]
    times = log.times[rows] + shifts
    counts = None if log.counts is None else log.counts[rows]
    gaps = np.diff(times).round(9)
    return replace(log, times=times, gaps=gaps, clock=log.clock[rows] + shifts, counts=counts)


def _note(log: ArrivalLog, start: float, length: float, came: float, usual: float) -> str:
    when = f"time {start:,.8g}"
    if log.origin is not None and log.unit:
        when = by_the_clock(log.origin + start * SECONDS[log.unit]).removesuffix(":00")
        when = f"{WEEKDAYS[int(start * SECONDS[log.unit] // DAY) % 7].title()} {when}"
    return (
        f"In the {about(length, log.unit)} from {when}, {came:,.0f} came, where like days have"
        f" {usual:,.0f}. That was taken as an incident, and left out of the profile. To keep it,"
        f" set {option('keep_incidents', True)}."
    )
