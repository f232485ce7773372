"""Which of the customers who were picked up at one instant are one group.

Two servers may start at one instant too: by chance on a coarse clock, as a shift begins, or when
a batch arrives. The largest group sets the capacity, so a few such ties must not count as groups.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tandemq.fitting.scenario.visits import Visits
from tandemq_core.support.arrays import Flags, Floats, Indices

_SIGNIFICANCE = 1e-3
_MARGIN = 1.5  # on the ties expected by chance, since starts are no Poisson process
_NEAR = 0.1  # of a mean service: over so short a lag, starts are about as dense as at a lag of 0
_FEWEST_FULL = 5  # groups, to show a limit
_STRAYS = 0.2  # the share of the full groups that may contradict it


class Grouping(NamedTuple):
    """One way to divide the customers who were picked up into groups."""

    order: Indices  # of the members: group by group, and the oldest first
    firsts: Indices  # where each group starts in that order
    in_turn: bool  # members are done one after another


def grouping(members: Visits, labels: Indices) -> Grouping:
    """The groups among those who were served. `labels` are the log's own, and 0 for none."""
    # Only those with the same server and label can be a group. 0 stands for neither.
    names = members.servers * (labels.max() + 1) + labels
    everybody = np.ones(len(names), dtype=bool)
    # Real groups that are rare stand out only among those who had to wait.
    waited = members.waits > 1.5 * members.tick
    in_turn = any(_is_in_turn(members.only(some), names[some]) for some in (everybody, waited))
    keys = [names, members.started]
    if not in_turn and not labels.any():
        keys.insert(0, np.nan_to_num(members.ended, nan=-1.0))
    order = np.lexsort((members.joined, *keys))
    firsts = np.flatnonzero(np.append(True, ~_alike([key[order] for key in keys])))
    firsts = _parted(members.only(order), names[order], firsts, in_turn)
    return Grouping(order, firsts, in_turn and len(firsts) < len(order))


def _alike(keys: list[np.ndarray]) -> Flags:
    """Whether each row has the keys of the one before it."""
    return np.asarray(np.all([np.diff(key) == 0 for key in keys], axis=0))


def _is_in_turn(members: Visits, names: Indices) -> bool:
    """Whether ties are beyond chance, and those who tie are mostly done at different times."""
    order = np.lexsort((members.ended, names, members.started))
    tied = _alike([names[order], members.started[order]])
    lags = np.diff(members.ended[order])[tied]
    lags = lags[np.isfinite(lags)]
    if not lags.size or np.mean(lags > 1.5 * members.tick) <= 0.5:
        return False
    ties = _pairs_within(0.0, members.started, names)
    return _is_beyond_chance(ties, _expected_ties(members, names))


def _parted(members: Visits, names: Indices, firsts: Indices, in_turn: bool) -> Indices:
    """`firsts`, with each tie that is larger than a server takes cut into several groups.

    The members are in order, tie by tie. Where the log shows no limit, a limit of 1 is tried.
    """
    sizes = np.diff(firsts, append=len(names))
    shown = _full_size(members, firsts, sizes)
    limit = shown or 1
    if sizes.max() <= limit:
        return firsts
    places = np.arange(len(names)) - np.repeat(firsts, sizes)
    parted = np.flatnonzero(places % limit == 0)
    groups = members.only(parted)
    same_end = 1.0 if in_turn else _chance_of_equal_times(groups)
    if shown and same_end > 0.5 and not names.any():
        # The ends tell nothing, so the limit decides, if there were servers enough.
        needs_more = _most_at_once(members, parted) > _most_at_once(members, firsts)
        if not needs_more:
            return parted
    if in_turn:
        return firsts
    parts = np.ceil(sizes / limit)[np.isfinite(members.ended[firsts])]
    ties = int((parts * (parts - 1) / 2).sum())
    expected = _expected_ties(groups, names[parted]) * same_end
    return firsts if _is_beyond_chance(ties, expected) else parted


def _full_size(members: Visits, firsts: Indices, sizes: Indices) -> int | None:
    """The most that a server takes, if the log shows it.

    A tie that leaves somebody waiting is one full group, or several.
    """
    picked = members.started[firsts]
    oldest_from = np.append(np.minimum.accumulate(members.joined[::-1])[::-1], np.inf)
    oldest_left = oldest_from[members.started.searchsorted(picked, "right")]
    full = sizes[oldest_left < picked - members.tick / 2]
    common = np.flatnonzero(np.bincount(full) >= max(_FEWEST_FULL, _STRAYS * len(full)))
    if not common.size or np.mean(full % common[0] > 0) > _STRAYS:
        return None
    return int(common[0])


def _most_at_once(members: Visits, firsts: Indices) -> int:
    """The most servers that these groups held at one time."""
    starts = members.started[firsts]
    ends = np.sort(np.maximum.reduceat(members.ended, firsts))
    return int((starts.searchsorted(starts, "right") - ends.searchsorted(starts, "right")).max())


def _expected_ties(jobs: Visits, names: Indices) -> float:
    """How many pairs of starts chance would tie: half as many as lie at each lag of a few ticks."""
    lags = max(round(_NEAR * float(np.nanmean(jobs.ended - jobs.started)) / jobs.tick), 1)
    near = _pairs_within((lags + 0.5) * jobs.tick, jobs.started, names)
    near -= _pairs_within(0.0, jobs.started, names)
    if not names.any():
        near += 1  # a short log may show none, though ties are possible
    return near / lags / 2


def _pairs_within(lag: float, times: Floats, names: Indices) -> int:
    """The number of pairs with one name whose times are at most `lag` apart."""
    keys = np.sort(names + 1j * times)  # by name, and then by time
    return int((keys.searchsorted(keys + 1j * lag, "right") - np.arange(len(keys)) - 1).sum())


def _chance_of_equal_times(jobs: Visits) -> float:
    """That two services last equally many ticks."""
    ticks = np.round((jobs.ended - jobs.started) / jobs.tick)
    counts = np.unique(ticks[np.isfinite(ticks)], return_counts=True)[1]
    return float(((counts / counts.sum()) ** 2).sum())


def _is_beyond_chance(ties: int, expected: float) -> bool:
    return bool(stats.poisson.sf(ties - 1, _MARGIN * expected) < _SIGNIFICANCE)
