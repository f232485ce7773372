"""Arrivals: steady, or by the clock if the log shows that."""

import warnings

import numpy as np
from scipy import stats

from tandemq.fitting.arrivals import Choices, fit_arrival_log
from tandemq.fitting.arrivals.patterns import open_days_differ, patterns
from tandemq.fitting.scenario.cycles import day_in, period_of
from tandemq.results.fit import Fit, Units
from tandemq_core.logs import ArrivalLog, JourneyLog
from tandemq_core.support.arrays import Floats, Indices


def arrival_log(log: JourneyLog, times: Floats) -> ArrivalLog:
    """Some arrival times of a log of customers, in the form that the fit of arrivals takes."""
    since_first, gaps = times - times[0], np.diff(times)
    return ArrivalLog(
        since_first, gaps, times, log.unit, log.dated, log.reading, (), (), origin=log.origin
    )


def fitted(log: ArrivalLog, period: float | None, seed: int) -> Fit:
    """Closed hours stay in, so that arrivals and shifts keep one clock."""
    units = Units(log.unit, log.unit)
    choices = Choices(period=period, keep_closed=True, keep_incidents=True)
    return fit_arrival_log(log, units, choices, "arrivals", seed)


def period(log: ArrivalLog) -> float | None:
    """After how long the rate of arrival repeats; None if it is steady."""
    if log.gaps.var() < log.gaps.mean() ** 2 / 6:  # a timetable, which is no rate
        return None
    cycles = patterns(log)
    day = cycles[0].day if cycles else day_in(log.unit)
    if day and (cycles or (log.dated and _differs_by_hour(log.clock, day))):
        weekly = any(pattern.name == "week" for pattern in cycles) or open_days_differ(log, day)
        if weekly or _has_closed_days(log.clock, day):
            return 7 * day
        if log.dated:
            return day
    by_clock = period_of(log.clock, None, log.unit)
    if by_clock or cycles:
        return by_clock or day
    if day and log.dated and _has_closed_days(log.clock, day):
        return 7 * day
    return day if day and log.dated and _drifts_in_one_day(log.clock, day) else None


def _differs_by_hour(clock: Floats, day: float) -> bool:
    """A test for a few days, which are too few for a periodogram: each day is a replication."""
    if not 2 * day <= np.ptp(clock) < 60 * day:
        return False
    blocks = (clock // (day / 8)).astype(np.int64)
    counts = np.bincount(blocks - blocks.min())[1:-1]
    return _differ([counts[at::8] for at in range(8)], 1e-3)


def _differ(groups: list[Indices], chance: float) -> bool:
    """Whether the groups' mean counts are far apart, and beyond chance."""
    means = np.array([group.mean() for group in groups])
    with warnings.catch_warnings(action="ignore"):  # of groups that are constant
        return bool(np.ptp(means) > 0.5 * means.mean() and stats.f_oneway(*groups).pvalue < chance)


def _has_closed_days(clock: Floats, day: float) -> bool:
    """Whether some weekday is always nearly empty."""
    days = (clock // day).astype(np.int64)
    if not 6 <= np.ptp(days) < 20_000:
        return False
    counts = np.bincount(days - days.min())
    weekdays = (np.arange(len(counts)) + days.min()) % 7
    # The first and last days may be cut short.
    busiest = [counts[weekdays == weekday].max() for weekday in np.unique(weekdays[1:-1])]
    return bool(np.median(counts) >= 20 and min(busiest) < np.median(counts) / 3)


def _drifts_in_one_day(clock: Floats, day: float) -> bool:
    """In a log too short to show a day twice, whether the rate moves far and slowly."""
    is_short = day / 4 <= float(np.ptp(clock)) < 2 * day
    return is_short and _differ(list(np.histogram(clock, 48)[0].reshape(8, 6)), 1e-4)
