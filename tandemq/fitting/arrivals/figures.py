"""Fitted arrivals beside their log."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from tandemq.fitting.arrivals.processes import Model
from tandemq.fitting.arrivals.profile import Profile
from tandemq.fitting.arrivals.traffic import SideBySide
from tandemq.fitting.figures import BAND, LOG, panels, with_unit
from tandemq.results.fit import Queue
from tandemq_core.logs import ArrivalLog
from tandemq_core.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def arrivals(
    log: ArrivalLog,
    model: Model,
    both: SideBySide,
    queues: Sequence[Queue],
    unit: str | None,
    figure: "Figure",
) -> None:
    scales, logged, errors, fitted = both
    one, many, rate, gaps, *others = panels(figure, 6 if len(scales.windows) > 1 else 4, 2.6)
    for axes, (_, rows) in zip((one, many), groupby(queues, lambda row: row.servers), strict=True):
        _queues(axes, list(rows))
    _rate(rate, log, model, unit)
    levels = 1 - np.geomspace(1, 1 / len(log.gaps), 150)
    times = np.quantile(log.gaps, levels)
    gaps.semilogy(times, 1 - levels, ".", color=LOG, markersize=4, label="log")
    gaps.semilogy(times, model.survival(times), label="model")
    gaps.semilogy(times, np.exp(-logged.rate * times), "--", linewidth=1, label="Poisson")
    gaps.set(
        title="Share of gaps that are longer",
        xlabel=with_unit("gap", unit),
        ylim=(0.5 / len(log.gaps), 1.5),
    )
    gaps.legend()
    if not others:
        return
    lags, (correlation, dispersion) = np.arange(1.0, scales.lags + 1), others
    _beside(correlation, lags, logged.correlations, errors.correlations, fitted.correlations, 0)
    correlation.set(title="Correlation of gaps", xlabel="lag")
    _beside(
        dispersion, scales.windows, logged.dispersions, errors.dispersions, fitted.dispersions, 1
    )
    dispersion.set(title="Variance of counts over their mean", xlabel=with_unit("window", unit))
    if min(logged.dispersions.min(), fitted.dispersions.min()) > 0:
        dispersion.set_yscale("log")


def counts(profile: Profile, unit: str | None, figure: "Figure") -> None:
    (axes,) = panels(figure, 1, 3.2)
    _profile(axes, profile, unit)
    axes.set(ylabel=f"arrivals per {unit or 'unit of time'}")


def _queues(axes: "Axes", rows: list[Queue]) -> None:
    servers, loads, logged, fitted = zip(*rows, strict=True)
    axes.plot(loads, logged, "o", color=LOG, markersize=5, label="log, replayed")
    axes.plot(loads, fitted, color="C0", label="model")
    title = f"Mean number waiting, {servers[0]} server{'s' * (servers[0] > 1)}"
    axes.set(title=title, xlabel="load", xticks=loads)
    if min(*logged, *fitted) > 0:
        axes.set_yscale("log")
    axes.legend()


def _profile(axes: "Axes", profile: Profile, unit: str | None) -> None:
    edges = np.linspace(0, profile.period, len(profile.counts) + 1)
    axes.stairs(profile.counts / np.maximum(profile.exposure, 1e-300), edges, color=BAND, fill=True)
    steps = [*profile.starts, profile.period]
    axes.stairs(profile.rates, steps, baseline=None, color="C0", linewidth=1.5)
    axes.set(title="Rate over the period", xlabel=with_unit("time in the period", unit))


def _rate(axes: "Axes", log: ArrivalLog, model: Model, unit: str | None) -> None:
    if model.profile:
        _profile(axes, model.profile, unit)
    else:
        times = np.cumsum(log.gaps)
        counts, edges = np.histogram(times, np.clip(len(times) // 50, 2, 200), (0, times[-1]))
        axes.stairs(counts / np.diff(edges), edges, color=BAND, fill=True)
        axes.axhline(model.rate)
        axes.set(title="Rate along the log", xlabel=with_unit("time", unit))
    axes.set_ylabel(f"arrivals per {unit or 'unit of time'}")
    axes.locator_params("x", nbins=5)


def _beside(
    axes: "Axes", at: Floats, logged: Floats, errors: Floats, fitted: Floats, poisson: float
) -> None:
    low = np.maximum(logged - 2 * errors, logged / 4) if poisson else logged - 2 * errors
    axes.fill_between(at, low, logged + 2 * errors, color=BAND, linewidth=0)
    axes.semilogx(at, logged, ".", color=LOG, markersize=4)
    axes.semilogx(at, fitted, color="C0")
    axes.axhline(poisson, color="C1", linestyle="--", linewidth=1)
