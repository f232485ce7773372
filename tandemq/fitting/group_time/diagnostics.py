"""Fitted group times beside those of their log."""

from collections.abc import Sequence

import numpy as np

from tandemq.fitting.group_time.laws import means_under
from tandemq.results.diagnostics import Curves, GroupDiagnostics, LinearDiagnostics
from tandemq.results.fit import Candidate
from tandemq_core.logs import DurationLog
from tandemq_core.support.arrays import Floats

_GROUPS_SHOWN = 2000
_GROUPS_AVERAGED = 100  # for a law's survival over the log's mix of sizes


def by_size(log: DurationLog, laws: Sequence[Candidate], largest: int) -> GroupDiagnostics:
    """Each law's mean for sizes up to the `largest`, and its survival. The chosen law is first."""
    shown = _every_so_many(len(log.values), _GROUPS_SHOWN)
    sizes, times = log.sizes[shown], log.values[shown]
    covered, expected = np.arange(1, largest + 1), means_under(laws[0], sizes)
    ratios = np.sort(times / expected)
    grid = np.linspace(0, 1.1 * np.quantile(ratios, 0.995), 200)
    averaged = _every_so_many(len(sizes), _GROUPS_AVERAGED)
    at = np.outer(grid, expected[averaged])
    survival = {}
    for law in laws:
        if law.curve:
            shares = law.curve.survival(at.ravel(), np.tile(sizes[averaged], len(grid)))
            survival[law.name] = shares.reshape(at.shape).mean(axis=1)
    means = Curves(covered.astype(float), {law.name: means_under(law, covered) for law in laws})
    return GroupDiagnostics(sizes.astype(float), times, means, ratios, Curves(grid, survival))


def linear(times: Floats, means: Floats) -> LinearDiagnostics:
    """The law's mean for some of the groups, and their times."""
    shown = _every_so_many(len(times), _GROUPS_SHOWN)
    return LinearDiagnostics(means[shown], times[shown])


def _every_so_many(count: int, wanted: int) -> slice:
    return slice(None, None, max(count // wanted, 1))
