"""Fitted group times beside their log."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tandemq.fitting.candidate import Candidate
from tandemq.fitting.figures import LOG, panels, with_unit
from tandemq.fitting.group_time.laws import means_under
from tandemq_core.logs import DurationLog
from tandemq_core.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def group_time(
    log: DurationLog, laws: Sequence[Candidate], largest: int, unit: str | None, figure: "Figure"
) -> None:
    means, shape = panels(figure, 2, 3.2)
    shown = slice(None, None, max(len(log.values) // 2000, 1))
    sizes, values = log.sizes[shown], log.values[shown]
    means.plot(
        sizes,
        values,
        ".",
        color=LOG,
        alpha=0.25 if len(sizes) > 300 else 0.9,
        markersize=4,
        markeredgewidth=0,
        label="log",
    )
    covered, own = np.arange(1, largest + 1), means_under(laws[0], sizes)
    ratios = np.sort(values / own)
    shape.step(ratios, 1 - np.arange(len(ratios)) / len(ratios), color=LOG, linewidth=1)
    grid = np.linspace(0, 1.1 * np.quantile(ratios, 0.995), 200)
    some = slice(None, None, max(len(sizes) // 100, 1))
    for order, (law, style) in enumerate(zip(laws, ("-", "--", ":"), strict=False)):
        means.plot(covered, means_under(law, covered), style, color=f"C{order}", label=law.name)
        if law.curve:
            times = np.outer(grid, own[some])
            shares = law.curve.survival(times.ravel(), np.tile(sizes[some], len(grid)))
            shape.plot(grid, shares.reshape(times.shape).mean(axis=1), style, color=f"C{order}")
    means.set(
        title="Time by size, and each law's mean",
        xlabel="group size",
        ylabel=with_unit("time", unit),
    )
    means.set_ylim(0, 1.3 * np.quantile(values, 0.998))
    means.locator_params("x", integer=True)
    means.legend(loc="upper left")
    shape.set(
        title="Share that last longer", xlabel="time over the mean at its size", xlim=(0, grid[-1])
    )


def linear(values: Floats, means: Floats, unit: str | None, figure: "Figure") -> None:
    (axes,) = panels(figure, 1, 3.2)
    shown = slice(None, None, max(len(values) // 2000, 1))
    axes.plot(means[shown], values[shown], ".", color=LOG, alpha=0.4, markersize=4, label="log")
    axes.axline((means.min(),) * 2, slope=1, label="law")
    axes.set(xlabel=with_unit("the law's mean", unit), ylabel=with_unit("time in the log", unit))
    axes.legend()
