"""A rate that repeats in steps, as a change of clock: from time to expected arrivals, and back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tandemq_core.support.arrays import Floats


class PeriodicRate(NamedTuple):
    """`edges` run from 0 to the period, and there is one of the `rates` between each two."""

    edges: Floats
    rates: Floats

    def expected_by(self, times: ArrayLike) -> Floats:
        """The number of arrivals that are expected from 0 to each time."""
        expected = self._at_edges()
        periods, rest = np.divmod(times, self.edges[-1])
        return np.asarray(periods * expected[-1] + np.interp(rest, self.edges, expected))

    def when_due(self, counts: Floats) -> Floats:
        """The inverse of `expected_by`. It passes over the steps of rate 0."""
        expected = self._at_edges()
        periods = np.floor(counts / expected[-1])
        rest = np.clip(counts - periods * expected[-1], 0, np.nextafter(expected[-1], 0))
        return np.asarray(periods * self.edges[-1] + np.interp(rest, expected, self.edges))

    def _at_edges(self) -> Floats:
        return np.append(0, np.diff(self.edges) * self.rates).cumsum()
