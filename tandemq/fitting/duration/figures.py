"""Fitted laws beside their log."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tandemq.fitting.candidate import Candidate
from tandemq.fitting.duration.survival import Survival
from tandemq.fitting.figures import BAND, LOG, panels, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def duration(
    curve: Survival, laws: Sequence[Candidate], unit: str | None, figure: "Figure"
) -> None:
    body, tail = panels(figure, 2, 3.2)
    most = curve.times[min(int(np.searchsorted(-curve.shares, -0.01)), len(curve.times) - 1)]
    for axes, end in ((body, most or curve.times[-1]), (tail, curve.times[-1])):
        times, shares = np.append(0, curve.times), np.append(1, curve.shares)
        margin = 2 * np.append(0, curve.errors)
        axes.fill_between(
            times, shares - margin, shares + margin, step="post", color=BAND, linewidth=0
        )
        axes.step(times, shares, where="post", color=LOG, linewidth=1, label="log (Kaplan–Meier)")
        grid = np.linspace(0, 1.05 * end, 300)
        for law, style in zip(laws, ("-", "--", ":"), strict=False):
            axes.plot(grid, curve.under(law, grid), style, label=law.name)
        axes.set(xlabel=with_unit("duration", unit), xlim=(0, 1.05 * end))
    body.set(title="Share that last longer", ylim=(0, 1.02))
    body.legend()
    least = curve.shares[curve.shares > 0].min(initial=1)
    tail.set(title="The same, on a logarithmic scale", yscale="log", ylim=(least / 2, 1.1))
