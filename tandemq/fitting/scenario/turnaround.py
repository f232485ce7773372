"""The time that a named server of stage 2 needs between two groups, such as its way back.

No log records it, but each of a server's gaps bounds it. The server was back by its next pickup,
and was not back at any earlier chance to leave with a group that was ready. A gap may also hold
a break or a night, so the likelihood mixes the law with a broad one for such absences.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from tandemq.fitting.scenario.departures import Timetable
from tandemq.fitting.scenario.entry import Entry
from tandemq.fitting.scenario.groups import Groups
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.units import about

KEY = "stage2.turnaround"
_FEWEST = 10  # gaps
_MOST = 4_000  # gaps in a likelihood
_CLEAR = 4.0  # the gain in log-likelihood over no turnaround at all
_NEGLIGIBLE, _LONGEST = 0.02, 10.0  # of a trip
_UNSURE = 0.1  # of a trip with its turnaround
_CVS = (0.005, 1.5)
_MOST_ABSENT = 0.6

Cdf = Callable[[Floats, float], Floats]  # of times over the mean, at a cv


def _lognormal(x: Floats, cv: float) -> Floats:
    sigma = math.sqrt(math.log1p(cv**2))
    return np.asarray(special.ndtr(np.log(np.maximum(x, 1e-300)) / sigma + sigma / 2))


_LAWS: dict[str, Cdf] = {
    "gamma": lambda x, cv: special.gammainc(cv**-2, x / cv**2),
    "lognormal": _lognormal,
}


class Gaps(NamedTuple):
    """For each group whose server took another: bounds on the time at which that was back."""

    groups: Indices
    done: Floats
    away: Floats  # the last chance that it missed, or else `done`
    back: Floats

    @staticmethod
    def of(groups: Groups, ready: Floats, table: Timetable | None) -> "Gaps":
        """`ready` is when each group could have left."""
        order = np.lexsort((groups.picked, groups.servers))
        one, following = order[:-1], order[1:]
        same = (groups.servers[one] == groups.servers[following]) & (groups.servers[one] > 0)
        slack = max(1.5 * groups.tick, table.slack if table else 0)
        kept = same & (groups.picked[following] >= groups.done[one] - slack)
        done, back = groups.done[one[kept]], groups.picked[following[kept]]
        delayed = np.flatnonzero(groups.picked - ready > 1.5 * groups.tick)
        delayed = delayed[np.argsort(ready[delayed])]
        until = np.append(-np.inf, np.maximum.accumulate(groups.picked[delayed]))
        away = np.minimum(until[ready[delayed].searchsorted(back - groups.tick)], back)
        away = table.preceding(away) if table else away
        return Gaps(one[kept], done, np.maximum(away, done), np.maximum(back, done))


class Turnaround(NamedTuple):
    """`free` is when each group's server was free again, as far as can be told."""

    entry: Entry | None
    free: Floats
    doubts: tuple[str, ...] = ()


def turnaround(
    groups: Groups, ready: Floats, table: Timetable | None, unit: str | None
) -> Turnaround:
    """The likeliest law, if the gaps clearly show one. Without enough gaps there is no entry."""
    gaps = Gaps.of(groups, ready, table)
    if len(gaps.groups) < max(_FEWEST, len(groups.sizes) / 4):
        return Turnaround(None, groups.done)
    trip = float(np.nanmean(groups.done - groups.picked))
    blur = max(groups.tick, trip / 1000, table.slack if table else 0)
    likelihood = _Likelihood(gaps, blur, trip)
    law = min((likelihood.best(kind) for kind in _LAWS), key=likelihood.cost)
    low, high = likelihood.range_of_mean(law)
    shown = likelihood.cost(likelihood.none(law)) - likelihood.cost(law) > _CLEAR
    shown &= law.mean > max(_NEGLIGIBLE * trip, 1.5 * groups.tick)
    is_unsure = high - low > 2 * _UNSURE * (trip + law.mean * shown)
    if table:  # there it only matters which departure a server makes
        earliest, latest = (table.following(gaps.done + mean) for mean in (low * shown, high))
        is_unsure = bool(np.mean(earliest < latest) > 2 * _UNSURE)
    doubts = []
    if is_unsure:
        doubts.append(
            "Few groups waited for a server of stage 2, so the log hardly shows how long one needs"
            f" between two groups: anything from {about(low, unit) if shown else 0} to"
            f" {about(high, unit)}. That matters with fewer servers. Set {KEY} if you know it."
        )
    if not shown:
        entry = Entry(KEY, None, "servers took their next group at once")
        return Turnaround(
            None if doubts or high > _UNSURE * trip else entry, groups.done, tuple(doubts)
        )
    free = groups.done + law.mean
    missed = np.minimum(gaps.away + groups.tick / 2, gaps.back)
    within = np.clip(free[gaps.groups], missed, gaps.back)
    free[gaps.groups] = np.where(law.is_absence(gaps.away - gaps.done), free[gaps.groups], within)
    origin = (
        f"{len(gaps.groups):,} gaps between a server's groups, in"
        f" {np.count_nonzero(gaps.away > gaps.done):,} of which work waited"
    )
    error = {"observations": len(gaps.groups), "blocks": len(gaps.groups)}
    spread = {"error": float(f"{min((high - low) / 4 / law.mean, 1):.3g}")}
    return Turnaround(Entry(KEY, law.table(), origin, error | spread), free, tuple(doubts))


class _Law(NamedTuple):
    kind: str
    mean: float
    cv: float
    absent: float  # the share of the gaps that hold an absence

    def is_absence(self, lengths: Floats) -> Floats:
        return np.asarray(_LAWS[self.kind](lengths / self.mean, max(self.cv, 0.05)) > 0.9995)

    def table(self) -> dict[str, float | str]:
        if self.cv < 0.02:
            return {"kind": "deterministic", "value": float(f"{self.mean:.4g}")}
        return {"kind": self.kind, "mean": self.mean, "cv": self.cv}


class _Likelihood:
    """Of intervals, each widened by the `blur` of the clock. An absence is log-uniform."""

    def __init__(self, gaps: Gaps, blur: float, trip: float) -> None:
        kept = slice(None, None, math.ceil(len(gaps.groups) / _MOST))
        self.low = np.maximum(gaps.away - gaps.done - blur, 0)[kept]
        self.high = (gaps.back - gaps.done + blur)[kept]
        self.least, self.most = min(blur, trip) / 4, _LONGEST * trip
        ends = trip / 20, max(float(self.high.max()), self.most)
        logs = np.log(np.clip([self.low, self.high], *ends))
        self.of_absence = (logs[1] - logs[0]) / math.log(ends[1] / ends[0]) + 1e-9

    def cost(self, law: _Law) -> float:
        below, above = (_LAWS[law.kind](x / law.mean, law.cv) for x in (self.low, self.high))
        mass = (1 - law.absent) * np.maximum(above - below, 0) + law.absent * self.of_absence
        return float(-np.log(mass).sum())

    def best(self, kind: str) -> _Law:
        """The best of a grid, refined by Nelder and Mead's search."""
        bounds = np.log([(self.least, self.most), _CVS, (1e-4, _MOST_ABSENT)])

        def cost(point: Floats) -> float:
            return self.cost(_Law(kind, *np.exp(point).tolist()))

        means = np.geomspace(self.least, self.most, 40)
        grid = (np.log([mean, cv, 0.05]) for mean in means for cv in (0.15, 0.6))
        start: Floats = np.clip(min(grid, key=cost), bounds[:, 0], bounds[:, 1])
        steps = np.diag(np.where(start + 0.2 > bounds[:, 1], -0.2, 0.2))
        settings = {"initial_simplex": [start, *(start + steps)], "xatol": 1e-3, "fatol": 0.01}
        found = optimize.minimize(
            cost, start, method="Nelder-Mead", bounds=bounds, options=settings
        )
        return _Law(kind, *np.exp(found.x).tolist())

    def none(self, law: _Law) -> _Law:
        """The likeliest in which servers are back at once, or else absent."""
        shares = law.absent, *np.geomspace(1e-4, _MOST_ABSENT, 12).tolist()
        return min((_Law("gamma", self.least, 0.1, share) for share in shares), key=self.cost)

    def range_of_mean(self, law: _Law) -> tuple[float, float]:
        """The means whose likelihood is within e² of the best, with this cv or the least."""
        near = law.mean * np.exp(np.sinh(np.linspace(-3, 3, 31)) / 30)
        means = np.r_[np.geomspace(self.least, self.most, 50), near, 0.98 * self.high.min()]
        limit = self.cost(law) + 2
        likely = [
            mean
            for mean in means.tolist()
            if any(self.cost(law._replace(mean=mean, cv=cv)) <= limit for cv in (law.cv, _CVS[0]))
        ]
        return min(likely), max(likely)
