"""Which stage's servers a column names, in a log of two stages."""

from collections.abc import Mapping

import numpy as np

from tandemq_core.logs.roles import STAGES
from tandemq_core.support.arrays import Floats, Indices

_FEW, _MANY = 0.05, 0.25  # shares of the rows


def stage_of(names: Indices, times: Mapping[str, Floats], by_title: int | None) -> int:
    """The stage whose services the names fit better. `by_title` holds, unless it clearly does not.

    `names` has a number for each row's name, and 0 for none.
    """
    misfits = {stage: _misfit(names, times, stage) for stage in STAGES}
    better = min(misfits, key=misfits.__getitem__)
    if by_title is None or (misfits[by_title] > _MANY and misfits[better] < _FEW):
        return better
    return by_title


def _misfit(names: Indices, times: Mapping[str, Floats], stage: int) -> float:
    """The share of rows that speak against these being the stage's servers."""
    started, ended = (times[event] for event in STAGES[stage])
    is_named = names > 0
    against = is_named != np.isfinite(started)
    order = np.lexsort((started, names))
    earlier, later = order[:-1], order[1:]
    overlaps = (names[earlier] == names[later]) & (started[later] < ended[earlier])
    if stage == 2:  # a group's members share a server, and overlap
        overlaps &= started[earlier] != started[later]
    against[later] |= overlaps & is_named[later]
    if stage == 2:
        order = np.lexsort((ended, started))
        together = (np.diff(started[order]) == 0) & (np.diff(ended[order]) == 0)
        against[order[1:]] |= together & (np.diff(names[order]) != 0)
    return float(against.mean())
