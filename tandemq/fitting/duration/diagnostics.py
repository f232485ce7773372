"""The survival functions of fitted laws beside that of their log."""

from collections.abc import Sequence

import numpy as np

from tandemq.fitting.duration.survival import Survival
from tandemq.results.diagnostics import Curves, DurationDiagnostics
from tandemq.results.fit import Candidate

_LAWS_SHOWN = 3


def of_durations(curve: Survival, laws: Sequence[Candidate]) -> DurationDiagnostics:
    """The body ends where 1% of the log last longer, and the tail with the log."""

    def up_to(end: float) -> Curves:
        grid = np.linspace(0, 1.05 * end, 300)
        return Curves(grid, {law.name: curve.under(law, grid) for law in laws[:_LAWS_SHOWN]})

    most = curve.times[min(int(np.searchsorted(-curve.shares, -0.01)), len(curve.times) - 1)]
    body, tail = up_to(most or curve.times[-1]), up_to(curve.times[-1])
    return DurationDiagnostics(curve.times, curve.shares, curve.errors, body, tail)
