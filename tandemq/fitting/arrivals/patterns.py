"""What follows the clock in a log: daily and weekly patterns, closed hours, and drift."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from tandemq_core.logs import ArrivalLog
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS, about, time_of_day

SLOTS = 96  # of a day: opening hours are found to the quarter of an hour
_CHANCE = 1e-4  # of a false alarm, at most
_MISSED = 15  # arrivals expected and absent, before a stretch counts as closed
_MOST_DAYS = 20_000


@dataclass(frozen=True)
class Pattern:
    """A cycle that the log's rate follows, such as a day or a week."""

    name: str  # "day" or "week"
    period: float
    strength: float

    @property
    def day(self) -> float:
        return self.period / (7 if self.name == "week" else 1)


def patterns(log: ArrivalLog) -> list[Pattern]:
    """The daily and the weekly pattern, where there is one. Plain numbers may be h, min or s."""
    cycles = []
    for unit in [log.unit] if log.unit else ["h", "min", "s"]:
        for name, days in (("day", 1), ("week", 7)):
            period = days * SECONDS["day"] / SECONDS[unit]
            if strength := _periodicity(log.clock, period):
                cycles.append(Pattern(name, period, strength))
    strongest = max(cycles, key=lambda pattern: pattern.strength, default=None)
    return [pattern for pattern in cycles if strongest and np.isclose(pattern.day, strongest.day)]


def _periodicity(clock: Floats, period: float) -> float:
    """The power at the period's strongest harmonic over that nearby, or 0 if chance explains it.

    Bursts raise the power at all low frequencies alike, so they do not pass for a pattern.
    """
    cycles = int(min(np.ptp(clock) / period + 0.02, 2000))
    if cycles < 2 or len(clock) * period / np.ptp(clock) < 5:
        return 0.0
    counts = np.histogram(clock - clock.min(), 84 * cycles, (0, cycles * period))[0]
    power = np.abs(np.fft.rfft(counts)) ** 2
    ratios = [0.0]
    for harmonic in range(cycles, 7 * cycles, cycles):
        near = [at for at in range(max(harmonic - 12, 1), harmonic + 13) if at % cycles]
        ratio = power[harmonic] / max(power[near].mean(), 1e-300)
        matters = 2 * np.sqrt(power[harmonic] / power[0]) > 0.05
        if matters and stats.f.sf(ratio, 2, 2 * len(near)) < _CHANCE / 6:
            ratios.append(float(ratio))
    return max(ratios)


def open_days_differ(log: ArrivalLog, day: float) -> bool:
    """Whether the open days' counts depend on the weekday, beyond chance and by over 10%."""
    days, which = np.unique(log.clock // day, return_inverse=True)
    totals = np.bincount(which, log.counts)
    days, counts = days[totals > 0][1:-1], totals[totals > 0][1:-1]
    weekdays = [counts[days % 7 == weekday] for weekday in np.unique(days % 7)]
    if not 1 < len(weekdays) < len(counts):
        return False
    means = [counts_on_day.mean() for counts_on_day in weekdays]
    return bool(np.ptp(means) > 0.1 * counts.mean() and _differ(weekdays, 100 * _CHANCE))


def _differ(groups: Iterable[Indices], chance: float) -> bool:
    """Whether an analysis of variance tells the groups' mean counts apart."""
    with warnings.catch_warnings(action="ignore"):  # of groups that are constant
        return bool(stats.f_oneway(*groups).pvalue < chance)


def drift(log: ArrivalLog) -> Iterator[str]:
    """Warnings that the log is not one steady stretch."""
    span = log.gaps.sum()
    if len(log.gaps) >= 100 and log.gaps.max() > 0.2 * span:
        yield (
            f"One gap, of {about(log.gaps.max(), log.unit)}, takes {log.gaps.max() / span:.0%} of "
            "the log's time and lowers the rate. Is it a break in the log, or a wrong date?"
        )
    elif len(log.gaps) >= 300:
        parts = np.histogram(np.cumsum(log.gaps), 60, (0, span))[0].reshape(6, 10)
        rates = parts.mean(axis=1) / parts.mean()
        if np.ptp(rates) > 0.25 and _differ(parts, _CHANCE):
            yield (
                f"The rate drifts: over sixths of the log it runs from {rates.min():.0%} to "
                f"{rates.max():.0%} of its mean. The model takes that for swings that come "
                "and go at random. The log holds too few of them to tell how another day will "
                "queue: fit a longer one, or leave a margin."
            )


def while_open(log: ArrivalLog, cycles: list[Pattern], *, whole_days: bool = False) -> ArrivalLog:
    """The log on a clock that stands still while the site is closed, with a note that says so."""
    day = cycles[0].day if cycles else SECONDS["day"] / SECONDS[log.unit] if log.unit else 0
    if not day or not day < np.ptp(log.clock) < _MOST_DAYS * day:
        return log
    position = log.clock / day * SLOTS
    position -= position.min() // (7 * SLOTS) * 7 * SLOTS
    slots = position.astype(int)
    counts = np.bincount(slots, minlength=(slots.max() // (7 * SLOTS) + 1) * 7 * SLOTS)
    closed, reasons = _closed(counts.reshape(-1, SLOTS), cycles, whole_days)
    removed = np.append(0, np.cumsum(closed))[slots] * day / SLOTS
    if not np.ptp(removed):
        return log
    clock = log.clock - removed
    gaps = log.gaps.copy()
    inner = gaps[len(gaps) + 1 - len(clock) :]
    inner[:] = np.where(np.diff(removed) > 0, np.maximum(np.diff(clock), day * 1e-12), inner)
    share = np.ptp(removed) / np.ptp(log.clock)
    note = (
        f"Nobody comes {', nor '.join(reasons)}. That time, {share:.0%} "
        "of the log's, was taken as closed and cut out, so the fit describes open time only. "
        f"To keep it, set {option('keep_closed', True)}."
    )
    return replace(log, times=log.times - removed, gaps=gaps, clock=clock, notes=(*log.notes, note))


def _closed(days: np.ndarray, cycles: list[Pattern], whole_days: bool) -> tuple[Flags, list[str]]:
    """Which slots are closed, from their counts: a row for each day of some whole weeks."""
    totals = days.sum(axis=1)
    closed, reasons = np.zeros(days.shape, dtype=bool), []
    if not whole_days:
        hours = _empty_runs(
            days.sum(axis=0), np.full(SLOTS, days.sum() / SLOTS), 4 if cycles else 16
        )
        closed |= hours
        starts, ends = (np.flatnonzero(hours & ~np.roll(hours, by)) for by in (1, -1))
        for start, end in zip(starts, np.roll(ends, -int(hours[0] & hours[-1])), strict=True):
            reasons.append(f"from {time_of_day(start / SLOTS)} to {time_of_day((end + 1) / SLOTS)}")
    first, last = np.flatnonzero(totals)[[0, -1]]
    if np.median(totals[totals > 0]) >= _MISSED and (count := (totals[first:last] == 0).sum()):
        closed[totals == 0] = True
        reasons.append(f"on {count:,} whole day{'s' * int(count > 1)}")
    if not whole_days and any(pattern.name == "week" for pattern in cycles):
        usual = np.tile(days[totals > 0].mean(axis=0), 7) * (last - first) / 7
        weekly = _empty_runs(days.reshape(-1, 7 * SLOTS).sum(axis=0), usual, 4)
        weekly = np.resize(weekly, days.shape)
        if (weekly & ~closed)[first:last].any():
            closed |= weekly
            reasons.append("in some further hours of each week")
    return closed.ravel(), reasons


def _empty_runs(counts: np.ndarray, expected: Floats, shortest: int) -> Flags:
    """The slots of a ring that lie in a long empty run where many arrivals were due."""
    turn = int(counts.argmax())
    counts, expected = np.roll(counts, -turn), np.roll(expected, -turn)
    runs, empty = np.cumsum(counts > 0), counts == 0
    long = (np.bincount(runs, empty) >= shortest) & (np.bincount(runs, expected * empty) >= _MISSED)
    return np.asarray(np.roll(empty & long[runs], turn))
