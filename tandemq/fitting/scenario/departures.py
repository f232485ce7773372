"""Whether groups leave by a timetable, and by which."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from tandemq.fitting.scenario.cycles import day_in
from tandemq.fitting.scenario.entry import Entry
from tandemq.fitting.scenario.groups import Groups, PickupRule
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.units import SECONDS, WEEKDAYS, clock_label

_ON_TIME = 0.9  # the share of the groups that a timetable must explain
_FEWEST = 10  # departures, or groups left behind, that show anything
_LATE = (60, 180, 600)  # seconds by which the times of one departure may be spread
_CHANCE = 0.002  # that a weekday which has a departure never shows it


class Timetable(NamedTuple):
    """The scenario's `departures`, and their instants throughout the log."""

    value: Any
    instants: Floats
    slack: float  # how far from its instant a group may leave

    @property
    def entry(self) -> Entry:
        return Entry("stage2.departures", self.value, "the times at which groups left")

    def on_time(self, times: Floats) -> Floats:
        """Each as its departure's instant, if it has one."""
        nearest = self.following(times - self.slack)
        return np.where(nearest <= times + self.slack, nearest, times)

    def following(self, times: Floats) -> Floats:
        """The first instant from each time on."""
        return np.asarray(np.append(self.instants, np.inf)[self.instants.searchsorted(times)])

    def preceding(self, times: Floats) -> Floats:
        """The last instant before each time."""
        return np.asarray(np.append(-np.inf, self.instants)[self.instants.searchsorted(times)])


def timetable(groups: Groups, unit: str | None) -> Timetable | None:
    """Groups that leave as their members come, or as another is done, need no timetable."""
    left, near = np.unique(groups.picked), 1.5 * groups.tick
    done = np.sort(groups.done)
    at_an_end = done.searchsorted(left + near) > done.searchsorted(left - near)
    if len(left) < _FEWEST or np.mean(groups.oldest_waits <= near) > 0.5 or at_an_end.mean() > 0.9:
        return None
    day = day_in(unit)
    gap = _even_gap(left, groups.tick, unit)
    is_daily = bool(day and (not gap or np.isclose(day / gap, round(day / gap))))
    found = [_daily(groups, left, unit)] if unit and day and is_daily else []
    found += [_regular(left, gap, groups.tick, unit if is_daily else None)] if gap else []
    for each in filter(None, found):
        if np.isin(each.on_time(groups.picked), each.instants).mean() >= _ON_TIME:
            return each
    return None


def _even_gap(left: Floats, tick: float, unit: str | None) -> float | None:
    """The longest gap on whose multiples the times lie, by the length of their mean phasor."""
    gaps = np.quantile(np.diff(left), [0.05, 0.1, 0.25, 0.5, 0.75, 0.9], method="nearest")
    scales = [1.0, *(SECONDS[name] / SECONDS[unit] for name in ("s", "min") if unit)]
    rounded = {float(f"{gap / x:.{n}g}") * x for gap in gaps for x in scales for n in (1, 2, 3, 4)}
    for gap in sorted((gap for gap in rounded if gap > 2.5 * tick), reverse=True):
        # A short log of few instants must not fit by luck, or lie within one gap.
        if abs(_phasor(left, gap)) > 0.95 and len(np.unique(np.round(left / gap))) >= _FEWEST:
            return float(gap)
    return None


def _phasor(times: Floats, gap: float) -> complex:
    return complex(np.exp(2j * np.pi * times / gap).mean())


def _regular(left: Floats, gap: float, tick: float, unit: str | None) -> Timetable | None:
    """With a `unit`, the gap divides a day, and the departures keep their place on the clock."""
    phase = float(np.angle(_phasor(left, gap)) / (2 * np.pi) * gap)
    numbers = np.round((left - phase) / gap)
    if np.mean(np.diff(np.unique(numbers)) == 1) < 0.1:  # some few of many instants
        return None
    value: dict[str, Any] = {"every": gap}
    if unit and abs(phase) > tick:
        value["from"] = _label(phase % gap, unit)
    slack = float(np.quantile(np.abs(left - phase - numbers * gap), 0.98)) + tick / 2
    return Timetable(value, phase + gap * np.arange(numbers[0] - 1, numbers[-1] + 2), slack)


def _daily(groups: Groups, left: Floats, unit: str) -> Timetable | None:
    """The times of day around which the departures of many days lie."""
    day = SECONDS["day"] / SECONDS[unit]
    spreads = [late / SECONDS[unit] for late in _LATE if late / SECONDS[unit] > groups.tick]
    for spread in (1.5 * groups.tick, *spreads):
        clusters = _clusters(left, day, spread)
        if sum(map(len, clusters)) >= 0.95 * len(left):
            break
    else:
        return None
    times = np.sort([np.quantile(each, 0.5, method="lower") % day for each in clusters])
    slack = float(np.quantile([np.ptp(each) for each in clusters], 0.9)) + groups.tick / 2
    if np.median(np.diff(times, append=times[0] + day)) < max(3 * slack, 2.5 * groups.tick):
        return None
    days = np.arange(left[0] // day - 1, left[-1] // day + 2).astype(np.int64)
    instants = days[:, None] * day + times
    used = left.searchsorted(instants + slack, "right") > left.searchsorted(instants - slack)
    runs = _by_weekday(used, (left[0] <= instants + slack) & (instants <= left[-1] + slack), days)
    value = _as_written(times, runs, slack, unit)
    if isinstance(value, dict) and runs.all() and not _stops(groups, times, value["every"], day):
        return _regular(left, value["every"], groups.tick, unit)
    return Timetable(value, instants[runs[days % 7]], slack)


def _clusters(left: Floats, day: float, spread: float) -> list[Floats]:
    """Times of day that lie close together, apart from the rest, and come on several days."""
    folded = (left + spread) % day - spread
    order = np.argsort(folded)
    parts = np.split(order, np.flatnonzero(np.diff(folded[order]) > spread) + 1)
    narrow = [rows for rows in parts if np.ptp(folded[rows]) <= 2 * spread]
    repeated = [rows for rows in narrow if np.ptp(left[rows]) > day / 2]
    if not repeated or np.mean([len(rows) for rows in repeated]) < 3:
        return []
    # A departure that was seldom needed is one all the same, if the others are exact.
    exact = all(np.ptp(folded[rows]) <= spread / 2 for rows in repeated)
    is_most = sum(map(len, repeated)) >= _ON_TIME * len(left)
    grain = np.gcd.reduce([round(folded[rows[0]] / day * 86_400) for rows in repeated] + [3600])
    on_grain = [rows for rows in narrow if round(folded[rows[0]] / day * 86_400) % grain == 0]
    return [folded[rows] for rows in (on_grain if exact and is_most and grain > 60 else repeated)]


def _by_weekday(used: Flags, seen: Flags, days: Indices) -> Flags:
    """By weekday and time: whether the departure runs. The arguments are by day and time."""
    uses, chances = (
        np.array([x[days % 7 == d].sum(axis=0) for d in range(7)]) for x in (used, seen)
    )
    share = uses.sum(axis=0) / ((chances * (uses > 0)).sum(axis=0) + 1)
    is_closed = ~uses.any(axis=1, keepdims=True) & chances.all(axis=1, keepdims=True)
    return np.asarray((uses > 0) | ~(is_closed | ((1 - share) ** chances < _CHANCE)))


def _as_written(times: Floats, runs: Flags, slack: float, unit: str) -> Any:
    """Even gaps on the same days become a table, and anything else a list."""
    labels = [_label(time, unit) for time in times]
    days = [list(_ranges_of_days(own)) for own in runs.T]
    gaps = np.diff(times)
    if len(times) > 4 and len(days[0]) == 1 and (runs == runs[:, :1]).all():
        minute = 60 / SECONDS[unit]
        gap = float(np.median(gaps)) if slack < minute else round(np.median(gaps) / minute) * minute
        steps = np.round((times - times[0]) / gap)
        is_even = np.abs(times - times[0] - steps * gap).max() <= slack
        if is_even and len(times) > 0.9 * (steps[-1] + 1):
            last = _label(times[0] + steps[-1] * gap, unit)
            return {"every": gap, "from": days[0][0] + labels[0], "to": last}
    return [named + label for label, own in zip(labels, days, strict=True) for named in own]


def _stops(groups: Groups, times: Floats, gap: float, day: float) -> bool:
    """Whether even departures pause overnight: some who came in time for a next one had to wait."""
    if not np.isclose(day / gap, round(day / gap)):
        return True
    since_last = (groups.joined[groups.firsts] - times[-1]) % day
    pause = times[0] + day - times[-1]
    in_time = (since_last > 0) & (since_last < pause - gap)
    return bool(in_time.sum() >= 3 or pause > day / 2)


def _ranges_of_days(runs: Flags) -> Iterator[str]:
    """As in "Mon-Fri "; or "" for all days."""
    for is_run, own in groupby(range(7), key=lambda weekday: runs[weekday]):
        names = [WEEKDAYS[weekday][:3].title() for weekday in own]
        if is_run:
            yield "" if len(names) == 7 else "-".join(dict.fromkeys([names[0], names[-1]])) + " "


def _label(time: float, unit: str) -> str:
    return str(clock_label(round(time * SECONDS[unit]) % SECONDS["day"], SECONDS["day"], "s"))


def pickup_rule(groups: Groups, table: Timetable, kinds: Indices) -> PickupRule:
    """The rule that explains most of who was left behind, and that no group has broken.

    Groups of different `kinds` wait in different lines. A lack of servers leaves customers behind
    too, but it lets a small and young group go now and then.
    """
    sizes, waits = np.concatenate(list(_left_behind(groups, table, kinds)), axis=1)
    best, most = PickupRule(1, np.inf), max(_FEWEST, 0.02 * len(groups.sizes))
    for least in range(2, int(groups.sizes.max()) + 1):
        short = np.sort(groups.oldest_waits[groups.sizes < least])
        strays = len(groups.sizes) // 500
        timer = float(short[strays]) if len(short) > strays else np.inf
        explained = float(((sizes < least) & (waits < timer - table.slack)).sum())
        if explained > 1.05 * most:
            best, most = PickupRule(least, float(f"{timer:.4g}")), explained
    return best


def _left_behind(groups: Groups, table: Timetable, kinds: Indices) -> Iterator[Floats]:
    """For each line: how many were left at each departure that left any, and the oldest's wait."""
    instants = table.instants[table.instants <= groups.picked.max()]
    for kind in np.unique(kinds):
        own = groups.only(kinds == kind)
        joined = np.sort(own.joined)
        gone = np.sort(np.repeat(own.picked, own.sizes)).searchsorted(instants, "right")
        counts = joined.searchsorted(instants - table.slack) - gone
        some = counts > 0
        yield np.array([counts[some], instants[some] - joined[gone[some]]])
