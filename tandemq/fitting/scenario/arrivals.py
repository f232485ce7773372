"""Arrivals: steady, or by the clock if the log shows that."""

import numpy as np
from scipy import stats

from tandemq.fitting.arrivals import fit_arrival_log
from tandemq.fitting.arrivals.patterns import open_days_differ, patterns
from tandemq.fitting.request import Units
from tandemq.fitting.scenario.cycles import day_in, period_of
from tandemq.results.fit import Fit
from tandemq_core.logs import ArrivalLog, JourneyLog
from tandemq_core.support.arrays import Floats


def arrival_log(log: JourneyLog, times: Floats) -> ArrivalLog:
    return ArrivalLog(
        times - times[0], np.diff(times), times, log.unit, log.dated, log.reading, (), ()
    )


def fitted(log: ArrivalLog, period: float | None, seed: int) -> Fit:
    """Closed hours stay in, so that arrivals and shifts keep one clock."""
    units = Units(log.unit, log.unit)
    return fit_arrival_log(log, units, period=period, keep_closed=True, seed=seed)


def period(log: ArrivalLog) -> float | None:
    """After how long the rate of arrival repeats; None if it is steady."""
    if log.gaps.var() < log.gaps.mean() ** 2 / 6:  # a timetable, which is no rate
        return None
    found = patterns(log)
    day = found[0].day if found else day_in(log.unit)
    if day and (found or log.dated):
        weekly = any(pattern.name == "week" for pattern in found)
        if weekly or _has_closed_days(log.clock, day) or (found and open_days_differ(log, day)):
            return 7 * day
    if day and found and log.dated:
        return day
    own = period_of(log.clock, None, log.unit)
    if own or found:
        return own or day
    return day if day and log.dated and _follows_the_clock(log.clock, day) else None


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


def _follows_the_clock(clock: Floats, day: float) -> bool:
    """In a log too short to show a day twice, whether the rate moves far and slowly."""
    if not day / 4 <= np.ptp(clock) < 3 * day:
        return False
    counts = np.histogram(clock, 48)[0].reshape(8, 6)
    means = counts.mean(axis=1)
    return bool(np.ptp(means) > 0.5 * means.mean() and stats.f_oneway(*counts).pvalue < 1e-4)
