"""A profile from a count for each interval, such as orders by the hour."""

import math
from collections.abc import Iterator

import numpy as np

from tandemq.fitting.arrivals import diagnostics
from tandemq.fitting.arrivals.backtest import Backtest
from tandemq.fitting.arrivals.patterns import open_days_differ
from tandemq.fitting.arrivals.profile import Profile, days_in
from tandemq.fitting.arrivals.variation import Days, Variation, bursts_in_counts
from tandemq.results.fit import Candidate, Feature, Fit, Units
from tandemq_core.logs import ArrivalLog
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import about, conversion

_MOST_STEPS = 2016  # unless more are asked for: a week in steps of five minutes
_MOST_INTERVALS = 20_000_000
_FEWEST_REPLAYED, _MOST_REPLAYED = 200, 3_000_000  # arrivals


def fit_counts(
    log: ArrivalLog,
    period: float,
    steps: int | None,
    keep_closed: bool,
    key: str,
    units: Units,
    seed: int,
) -> Fit:
    """Each step's rate is its count over the time for which it was watched."""
    assert log.counts is not None
    day = _day(log)
    follows_clock = log.dated or (log.unit and period >= day)
    clock = log.clock if follows_clock or period < np.ptp(log.clock) else log.clock - log.clock[0]
    slots = _slots(log, period, steps)
    cells = np.floor(clock / log.width + 1e-6).astype(np.int64)
    offset = float(f"{max(clock[0] - cells[0] * log.width, 0) / log.width:.6f}") * log.width
    every = np.arange(cells[0], cells[-1] + 1)
    counts = np.bincount(cells - cells[0], log.counts).astype(float)
    listed = np.isin(every, cells)
    watched, notes = np.ones(len(every), dtype=bool), []
    if log.width < day < math.inf and not keep_closed:
        days = np.floor((every * log.width + offset) / day + 1e-9).astype(np.int64)
        watched = _on_open_days(days - days[0], counts, listed, period <= day)
        if closed := len(np.unique(days[~watched])):
            notes.append(
                f"Whole days without arrivals, {closed:,} in all, were taken as "
                f"closed, and left out. To count them, set {option('keep_closed', True)}."
            )
    if missing := int((watched & ~listed).sum()):
        notes.append(f"{missing:,} intervals have no row, and were taken as having no arrivals.")
    slot = every[watched] % slots
    profile = Profile(
        period,
        np.bincount(slot, counts[watched], slots).astype(float),
        np.bincount(slot, minlength=slots).astype(float) * log.width,
        np.arange(0, slots, slots // steps if steps else math.ceil(slots / _MOST_STEPS)),
    )
    if profile.unseen:
        notes.append(
            f"No row covers {about(profile.unseen, log.unit)} of the period, which got a rate of 0."
        )
    pairs = np.column_stack([profile.starts + offset, profile.rates]).tolist()
    pairs = [[0.0, pairs[-1][1]], *pairs] if offset else pairs
    due = profile.rates[np.searchsorted(profile.firsts, slot, "right") - 1] * log.width
    freedom = int((due > 0).sum() - (profile.rates > 0).sum())
    variation = _variation(every[watched], counts[watched], due, freedom, profile, log)
    law = {"kind": "profile", "period": period, "steps": pairs, **variation.keys(period)}
    name = f"profile, {len(pairs)} step{'s' * (len(pairs) > 1)}{variation.words}"
    if variation.bursts:
        notes.append(
            "The bursts match how the counts vary. Counts cannot show bursts much shorter than "
            f"{about(log.width, log.unit)}, which lengthen queues too."
        )
    chosen = Candidate(name, law, profile.log_likelihood, len(profile.firsts))
    features = list(_features(counts[watched], due, freedom, variation, log))
    backtest = _backtest(counts[watched], log.width, profile, variation, seed)
    return Fit(
        subject="Arrivals",
        read=log.reading,
        key=key,
        chosen=chosen,
        candidates=(chosen,),
        observations=int(counts.sum()),
        events=int(counts.sum()),
        units=units,
        features=tuple(features),
        sampling_error=variation.error(profile),
        queues=tuple(backtest.rows()) if backtest else (),
        waits=backtest.waits if backtest else (),
        remarks=(*log.notes, *notes),
        warnings=(
            *units.warnings,
            *log.doubts,
            *_doubts(log, features, period, day),
            *(backtest.doubts() if backtest else ()),
        ),
        diagnostics=diagnostics.of_profile(profile),
    )


def _day(log: ArrivalLog) -> float:
    return conversion("day", log.unit) if log.unit else math.inf


def natural_period(log: ArrivalLog) -> float:
    """A day; or a week, for counts by the day; or else the whole log."""
    day = _day(log)
    """A day for counts by the hour, a week for counts by the day, and else the whole log."""
    span = float(np.ptp(log.clock)) + log.width
    if log.dated and np.isclose(log.width, day):
        return 7 * day
    by_the_clock = day < math.inf and log.width < day and _divides(log.width, day)
    if by_the_clock and (span >= day or log.width >= day / (288 if log.dated else 24)):
        return day
    return float(f"{span:.12g}")


def _divides(part: float, whole: float) -> bool:
    return bool(np.isclose(whole / part, max(round(whole / part), 1), rtol=1e-6))


def _slots(log: ArrivalLog, period: float, steps: int | None) -> int:
    assert log.counts is not None
    interval = about(log.width, log.unit)
    if not log.counts.any():
        raise InputError(f"{log.place}: every count is 0. Is it the right column?")
    if max(period, np.ptp(log.clock)) > _MOST_INTERVALS * log.width:
        raise InputError(
            f"{log.place} and its period may span {_MOST_INTERVALS:,} intervals of {interval}. "
            "Is a date wrong?"
        )
    if not _divides(log.width * (steps or 1), period):
        part = f"each of {steps} steps of " if steps else ""
        raise InputError(
            f"{log.place} has a count for each {interval}, and {part}a period of "
            f"{about(period, log.unit)} must hold a whole number of those. Change "
            f"{option('steps' if steps else 'period')}."
        )
    return round(period / log.width)


def _on_open_days(days: Indices, counts: Floats, listed: Flags, daily: bool) -> Flags:
    """A closed day has no rows; or, in a daily profile, no arrivals where others have many."""
    totals = np.bincount(days, counts)
    is_open = (
        totals > 0
        if daily and np.median(totals[totals > 0]) >= 15
        else np.bincount(days, listed) > 0
    )
    return np.asarray(is_open[days])


def _variation(
    cells: Indices, counts: Floats, due: Floats, freedom: int, profile: Profile, log: ArrivalLog
) -> Variation:
    slots = len(profile.counts)
    in_period = days_in(profile.period, log.unit) or 1
    in_period = 1 if slots % in_period else in_period
    day = (cells - cells[0] // slots * slots) // (slots // in_period)
    came, expected = (np.bincount(day, each).astype(float) for each in (counts, due))
    days = Days(profile.period / in_period, in_period, came, expected)
    bursts = bursts_in_counts(day, counts, due, days, freedom)
    return Variation(bursts, days.swing_variance(bursts), days)


def _backtest(
    counts: Floats, width: float, profile: Profile, variation: Variation, seed: int
) -> Backtest | None:
    """Each count is replayed at random within its interval, as a trace does."""
    if not _FEWEST_REPLAYED <= counts.sum() <= _MOST_REPLAYED:
        return None
    intervals = np.repeat(np.arange(len(counts)), np.round(counts).astype(int))
    times = np.sort(intervals + np.random.default_rng(seed).random(len(intervals))) * width
    return Backtest(np.diff(times), variation.model(profile, seed), None, seed)


def _features(
    counts: Floats, due: Floats, freedom: int, variation: Variation, log: ArrivalLog
) -> Iterator[Feature]:
    time, total = len(counts) * log.width, float(counts.sum())
    label = f"rate{f' per {log.unit}' if log.unit else ''}, over the time that the rows cover"
    dispersion = (
        float(((counts - due)[due > 0] ** 2 / due[due > 0]).sum()) / freedom if freedom > 0 else 1
    )
    yield Feature(
        "rate", label, total / time, math.sqrt(total * dispersion) / time, float(due.sum()) / time
    )
    if freedom > 0:
        error = dispersion * math.sqrt(2 / freedom)
        yield Feature(
            "dispersion",
            "dispersion of counts about the profile",
            dispersion,
            error,
            variation.dispersion(due[due > 0]),
        )


def _doubts(log: ArrivalLog, features: list[Feature], period: float, day: float) -> Iterator[str]:
    if log.dated and np.isclose(period, day) and open_days_differ(log, day):
        yield (
            "The days of the week differ, which a daily profile cannot show. Set "
            f"{option('period', 'week')}."
        )
    for feature in features[1:]:
        ratio = feature.log / feature.model
        if ratio > 1.5 and ratio > 1 + 3 * feature.error / feature.log:
            yield (
                f"From period to period the counts vary {ratio:.2g} times as much as the "
                "model's, so its queues may be shorter than the real ones. Check a decision by "
                'replaying the log, with arrivals of kind = "trace".'
            )
