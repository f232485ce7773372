"""How many servers there were, over the day or the week.

A log does not say who was available, but each start of a service bounds it. If the customer had
to wait, all servers were busy, and their number is the number then in service. If not, there were
at least so many.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from tandemq.fitting.scenario.cycles import calendar_periods, day_in, period_of, possible_periods
from tandemq_core.support.arrays import Flags, Floats, Indices

_ORDERLY = 0.9  # the share of delayed starts that must agree, for the log to show an exact plan
_SPELL = 10  # mean services


@dataclass(frozen=True)
class Jobs:
    """A stage's services, of single customers or of groups."""

    started: Floats
    delayed: Flags
    busy: Indices  # servers, just after each start
    servers: Indices  # 0 where the log names none
    starts: Floats  # sorted
    ends: Floats  # sorted
    stranded: Floats  # times at which work was waiting
    overlaps: int  # jobs that began before their server's last had ended
    at_work: Indices  # servers at each start who were busy, or between two of their jobs
    timetabled: bool = False

    @staticmethod
    def of(
        ready: Floats, started: Floats, ended: Floats, servers: Indices, lost: Floats, tick: float
    ) -> "Jobs":
        """`ready` is when each could have started, and `lost` when customers gave up waiting."""
        mean = float(np.nanmean(ended - started))
        ended = np.where(np.isnan(ended), started + mean, ended)
        order = np.lexsort((started, servers))
        earlier, later = order[:-1], order[1:]
        same = (servers[earlier] == servers[later]) & (servers[later] > 0)
        overlap = same & (started[later] < ended[earlier] - 1.5 * tick)
        if overlap.mean() < 0.25:  # more, and a name is that of a team or of a many-handed server
            ended[earlier[overlap]] = started[later[overlap]]
        starts, ends = np.sort(started), np.sort(ended)
        busy = np.maximum(_in_service(starts, ends, started), 1)
        delayed = started - ready > max(1.5 * tick, mean / 100)
        shares = np.linspace(0.05, 0.95, 4)[:, None]
        waiting = ready[delayed] + shares * (started - ready)[delayed]
        stranded = np.append(waiting, lost)
        # A server is at work between two of its starts that are not far apart.
        pauses = started[later] - started[earlier]
        usual = np.median(pauses[same]) if same.any() else 0
        spells = same & (pauses < max(_SPELL * mean, 2 * usual))
        begun, over = (np.sort(started[rows[spells]]) for rows in (earlier, later))
        at_work = np.maximum(busy, _in_service(begun, over, started))
        overlaps = int(overlap.sum())
        return Jobs(started, delayed, busy, servers, starts, ends, stranded, overlaps, at_work)

    def at_departures(self, ready: Floats, departures: Floats) -> "Jobs":
        """Under a timetable, all servers are busy just after a departure that leaves work ready."""

        def leaves_work(times: Floats) -> Flags:
            return np.asarray(_in_service(np.sort(ready), self.starts, times) > 0)

        stranded = departures[leaves_work(departures)]
        return replace(self, delayed=leaves_work(self.started), stranded=stranded, timetabled=True)

    def period(self, of_arrivals: float | None, unit: str | None) -> float | None:
        """After how long the number of servers repeats: best shown by a plan that is exact."""
        delays = self.started[self.delayed]
        signs = [(delays, self.busy[self.delayed]), (self.started, self.busy)]
        candidates = [of_arrivals, *calendar_periods(unit)]
        for times, values in [*signs, (delays, None)]:
            candidates += possible_periods(times, values, unit)
        best, agreement = None, _agreement(self, _Slots(None, 1))
        for period in filter(None, dict.fromkeys(candidates)):
            slots = _Slots.of(period, unit, fine=True)
            # With few starts in a slot, or one cycle, any plan would agree.
            used = len(np.unique(slots.at(self.started))) if self.timetabled else slots.count
            tested = len(self.started) >= 5 * used and np.ptp(self.started) > 1.9 * period
            if tested and (score := _agreement(self, slots)) > agreement + 0.02:
                best, agreement = period, score
        if agreement >= _ORDERLY:
            if self.timetabled and not best:  # its few slots show little, so the names decide
                is_steady = self.at_work.max() == self.busy.max() or not self.delayed.any()
                return None if is_steady else of_arrivals or day_in(unit)
            return best or of_arrivals
        own_periods = (period_of(times, values, unit) for times, values in signs)
        return of_arrivals or next(filter(None, own_periods), None)


def _in_service(starts: Floats, ends: Floats, times: Floats) -> Indices:
    return np.asarray(starts.searchsorted(times, "right") - ends.searchsorted(times, "right"))


class _Slots(NamedTuple):
    """Equal parts of the period. Without one, all time is one slot."""

    period: float | None
    count: int  # type: ignore[assignment]

    @staticmethod
    def of(period: float | None, unit: str | None, *, fine: bool) -> "_Slots":
        """Quarters or halves of an hour, where the period is a day or a week."""
        if period is None:
            return _Slots(None, 1)
        known = calendar_periods(unit)
        for at in np.flatnonzero(np.isclose(known, period)):
            days = 1 if at < len(known) / 2 else 7
            return _Slots(period, days * (96 if fine else 48))
        return _Slots(period, 120 if fine else 24)

    def cells(self, times: Floats) -> Indices:
        """The slot of each time, counted on through the cycles."""
        width = self.period / self.count if self.period else np.inf
        return np.asarray(np.floor(times / width + 1e-9), dtype=np.int64)

    def at(self, times: Floats) -> Indices:
        return self.cells(times) % self.count

    def most(self, slots: Indices, values: Indices) -> Indices:
        most = np.zeros(self.count, dtype=np.int64)
        np.maximum.at(most, slots, values)
        return most


class Staffing(NamedTuple):
    """Servers in equal slots of the period. They need not be whole yet."""

    period: float | None
    levels: Floats
    orderly: bool  # nobody waited beside a free server, so the log shows the plan itself
    delays: int  # the starts that tell the number exactly

    def table(self, factor: float = 1.0, always_open: bool = False) -> int | dict[str, Any]:
        """As a scenario has it: a number, or shifts."""
        whole = np.maximum(np.round(self.levels * factor), (self.levels > 0) | always_open)
        if self.period is None or not np.ptp(whole):
            return int(whole[0])
        changes = np.flatnonzero(np.diff(whole, prepend=-1))
        steps = [[float(at * self.period / len(whole)), int(whole[at])] for at in changes]
        return {"period": self.period, "steps": steps}


def staffing(
    jobs: Jobs, period: float | None, unit: str | None, arrivals: Mapping[str, Any]
) -> Staffing:
    """Estimate the number of servers, or their shifts.

    `arrivals` is their fitted table, which tells when the site is closed.
    """
    slots = _Slots.of(period, unit, fine=True)
    orderly = _agreement(jobs, slots) >= _ORDERLY
    if orderly:
        levels = _exact_levels(jobs, slots)
    else:
        slots = _Slots.of(period, unit, fine=False)
        levels = _mean_levels(jobs, slots)
    if jobs.timetabled:  # a slot with no departure keeps the servers of the last one
        worked = np.unique(slots.at(jobs.started))
        levels = levels[worked[worked.searchsorted(np.arange(slots.count), "right") - 1]]
    else:
        levels = _with_unworked_slots(levels, jobs, slots, orderly)
        levels[_closed(jobs, slots, arrivals)] = 0
    return Staffing(period, levels, orderly, int(jobs.delayed.sum()))


def _agreement(jobs: Jobs, slots: _Slots) -> float:
    """The share of delayed starts at which as many were in service as ever are in that slot."""
    at = slots.at(jobs.started)
    agrees = (jobs.busy == slots.most(at, jobs.busy)[at])[jobs.delayed]
    return float(agrees.mean()) if agrees.size else 1.0


def _named(jobs: Jobs, slots: _Slots) -> tuple[Indices, Indices]:
    """For each slot of each cycle that has any, its slot and the number of names at work."""
    known = jobs.servers > 0
    cells, base = slots.cells(jobs.started[known]), jobs.servers.max() + 1
    cells, counts = np.unique(
        np.unique(cells * base + jobs.servers[known]) // base, return_counts=True
    )
    return cells % slots.count, counts


def _exact_levels(jobs: Jobs, slots: _Slots) -> Floats:
    """The most in service. Where nobody waited that is a lower bound, and neighbours help."""
    at = slots.at(jobs.started)
    most = slots.most(at, jobs.busy)
    known = (slots.most(at[jobs.delayed], jobs.busy[jobs.delayed]) == most) & (most > 0)
    least = slots.most(at, jobs.at_work)
    if slots.period:
        least = np.maximum(least, slots.most(*_named(jobs, slots)))
    nearby = ndimage.maximum_filter1d(np.where(known, 0, least), 9, mode="wrap")
    levels = np.where(known, most, nearby).astype(float)
    if known.any():
        places = np.flatnonzero(known)
        following = places.searchsorted(np.arange(slots.count))
        sides = np.sort(
            [most[places[following - 1]], most[places[following % len(places)]]], axis=0
        )
        for side in sides[::-1]:
            fits = ~known & (side >= most) & (side <= 1.3 * nearby + 1)
            levels[fits] = side[fits]
    return levels


def _mean_levels(jobs: Jobs, slots: _Slots) -> Floats:
    """The mean number available, by Kaplan and Meier: a start without delay is a censored count."""
    at, top = slots.at(jobs.started), int(jobs.busy.max()) + 1
    cells = at * top + jobs.busy
    every, exact = (
        np.bincount(some, minlength=slots.count * top).reshape(-1, top)
        for some in (cells, cells[jobs.delayed])
    )
    at_risk = every[:, ::-1].cumsum(axis=1)[:, ::-1]
    more_than = np.cumprod(1 - exact / np.maximum(at_risk, 1), axis=1)
    most = slots.most(at, jobs.busy)
    levels = (more_than * (np.arange(top) < most[:, None])).sum(axis=1)
    if slots.period:  # what is left of the law lies at the number of names, if that is higher
        where, names = _named(jobs, slots)
        cycles = np.maximum(np.bincount(where, minlength=slots.count), 1)
        usual = np.bincount(where, names, slots.count) / cycles
        levels += more_than[:, -1] * np.maximum(usual - most, 0)
    return np.asarray(levels)


def _with_unworked_slots(levels: Floats, jobs: Jobs, slots: _Slots, orderly: bool) -> Floats:
    """Where no service starts though work waits, only those in service are there. Else, one is."""
    at = slots.at(jobs.stranded)
    fewest = np.full(slots.count, np.inf)
    np.minimum.at(fewest, at, _in_service(jobs.starts, jobs.ends, jobs.stranded))
    unworked = np.bincount(slots.at(jobs.started), minlength=slots.count) == 0
    shown = unworked & np.isfinite(fewest)
    # Few come while a site is closed, so what some slots of a stretch show holds for all of it.
    stretches = np.cumsum(~unworked) % max((~unworked).sum(), 1)
    empty = np.bincount(stretches, shown & (fewest == 0))[stretches] >= 2
    levels = np.where(shown & orderly, fewest, np.maximum(levels, 1))
    return np.where(unworked & empty, 0.0, levels)


def _closed(jobs: Jobs, slots: _Slots, arrivals: Mapping[str, Any]) -> Flags:
    """Slots without arrivals or work, from two hours after the last, when any queue has gone."""
    if slots.period is None or arrivals.get("period") != slots.period:
        return np.zeros(slots.count, dtype=bool)
    starts, rates = np.array(arrivals["steps"]).T
    edges = np.arange(slots.count) * slots.period / slots.count
    steps = starts.searchsorted(edges[:, None] + [0.01 * edges[1], 0.99 * edges[1]]) - 1
    active = (rates[steps] > 0).any(axis=1)
    active[slots.at(jobs.started)] = True
    after = 8 if slots.count in (96, 672) else 4
    return np.asarray(~np.any([np.roll(active, by) for by in range(after + 1)], axis=0))
