"""Distributions of counts, tails of times, and the course of a warm-up."""

from collections.abc import Mapping

import numpy as np

from analytic import TailCurve
from sim import Settling
from tandemq.report.charts.figures import COLOURS, GREY, INK, VERBATIM, panels
from tandemq.report.words.headlines import with_unit
from tandemq.results.measures import Distribution
from tandemq_core.scenario.measures import DISTRIBUTIONS
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.arrays import Floats

# isort: split
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

MOST_BARS = 80


def counts(
    figure: Figure,
    distributions: Mapping[str, Distribution],
    exact: Mapping[str, Floats],
    unseen: float,
) -> None:
    """Bars for each distribution, less tails of `unseen`. Any `exact` one is drawn over it."""
    grid = panels(figure, len(distributions), height=2.1)
    for axes, (name, masses) in zip(grid, distributions.items(), strict=True):
        n = np.arange(max(masses.quantile(unseen) - 1, 0), masses.quantile(1 - unseen) + 1)
        if len(n) <= MOST_BARS:
            axes.bar(n, masses.value[n], color=COLOURS[5])
            if masses.low is not None and masses.high is not None:
                axes.vlines(n, masses.low[n], masses.high[n], color=INK, linewidth=1)
        else:
            n = n[:: len(n) // 1000 + 1]
            axes.plot(n, masses.value[n])
            if masses.low is not None and masses.high is not None:
                axes.fill_between(n, masses.low[n], masses.high[n], alpha=0.25, linewidth=0)
        if name in exact:
            n = n[n < len(exact[name])]
            axes.plot(n, exact[name][n], "o", color=COLOURS[1], ms=3, label="exact")
            axes.legend()
        axes.set(xlabel=DISTRIBUTIONS[name], ylabel="probability", ylim=(0, None))
        axes.set_title(name, gid=VERBATIM)  # in plain words, the name would be that of the mean
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        axes.grid(axis="x", visible=False)


def tails(figure: Figure, curves: Mapping[str, TailCurve], unit: str | None, decades: int) -> None:
    """The chance that each time is longer, on a log scale."""
    row = panels(figure, len(curves), height=2.1)
    for axes, (time, curve) in zip(row, curves.items(), strict=True):
        axes.plot(curve.times, np.where(curve.chances > curve.errors, curve.chances, np.nan))
        axes.set(xlabel=with_unit("time", unit), ylabel="chance of more")
        axes.set(yscale="log", xlim=(0, curve.times[-1]), ylim=(10.0**-decades, 1.5))
        axes.set_title(TIMES[time].label.capitalize())


def warm_up(figure: Figure, settling: Settling, unit: str | None) -> None:
    """The mean numbers over time from an empty start, with the discarded time shaded."""
    grid = panels(figure, len(settling.curves), across=3, height=2.2)
    for axes, (label, curve) in zip(grid, settling.curves.items(), strict=True):
        axes.plot(settling.times, curve, linewidth=1)
        axes.axvspan(0, settling.warmup, color=GREY, alpha=0.18, linewidth=0, label="warm-up")
        axes.set(title=label, xlabel=with_unit("time", unit))
        axes.set(ylabel="mean number", xlim=(0, None), ylim=(0, 1.15 * max(curve) or 1))
        axes.locator_params(axis="x", nbins=4)
    grid[0].legend(loc="lower right")
