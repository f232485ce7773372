"""Fitted models beside their logs. The log is grey, and the chosen model is blue."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from tandemq.report.charts.figures import panels
from tandemq.report.words.headlines import with_unit
from tandemq.results.diagnostics import (
    ArrivalDiagnostics,
    DurationDiagnostics,
    GroupDiagnostics,
    LinearDiagnostics,
    Rates,
    Series,
)
from tandemq.results.fit import Fit, Queue
from tandemq.results.scenario_fit import Hour
from tandemq.results.step_fit import LATENCIES, StepFit, misses_of
from tandemq.text.numbers import count
from tandemq_core.scenario.measures import declared

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOG, BAND = "#4B5563", "#D1D5DB"
_STYLES = ("-", "--", ":")  # of the chosen law and its rivals


def draw_fit(figure: "Figure", fit: Fit) -> None:
    """The panels that suit the fit's kind."""
    unit = fit.time_unit
    match fit.diagnostics:
        case ArrivalDiagnostics() as arrivals:
            _arrivals(figure, arrivals, fit.queues, unit)
        case Rates() as rates:
            _rates(panels(figure, 1, height=3.2)[0], rates, unit)
        case DurationDiagnostics() as durations:
            _durations(figure, durations, unit)
        case GroupDiagnostics() as groups:
            _group_times(figure, groups, unit)
        case LinearDiagnostics() as groups:
            _linear(figure, groups, unit)


def draw_runs(figure: "Figure", fit: StepFit) -> None:
    """Each run's mean latencies in the benchmark, against the model's."""
    names = [name for name in LATENCIES if misses_of(fit.backtest, name)]
    for axes, name in zip(panels(figure, len(names), height=3.2), names, strict=True):
        pairs = np.array([run.measures[name][:2] for run in fit.backtest if name in run.measures])
        axes.plot(*[[pairs.min(), pairs.max()]] * 2, color=LOG, label="equal")
        axes.plot(*pairs.T, ".", color="C0", label="runs")
        labels = (with_unit(f"{whose} {name}", fit.time_unit) for whose in ("measured", "model's"))
        axes.set(xscale="log", yscale="log", xlabel=next(labels), ylabel=next(labels))
        axes.legend()


def draw_hours(
    figure: "Figure", hours: Sequence[Hour], names: Sequence[str], unit: str | None
) -> None:
    """A backtest over the day: a panel for each measure."""
    is_day = ":" in hours[0].label
    width = hours[0].end - hours[0].start
    places = [round(hour.start / width) for hour in hours]
    middles = (np.arange(24) + 0.5) * (1 if is_day else width)
    for axes, name in zip(panels(figure, len(names), height=2.8), names, strict=True):
        table = np.full((24, 4), np.nan)
        table[places] = np.array([hour.measures[name] for hour in hours], dtype=float)
        log, value, low, high = table.T
        axes.plot(middles, value, label="model")
        axes.fill_between(middles, low, high, alpha=0.25, linewidth=0)
        axes.plot(middles, log, "o", color=LOG, markersize=3.5, label="log")
        axes.set_title(with_unit(name, unit if declared(name).unit == "time" else None))
        axes.set_xlabel("hour of the day" if is_day else with_unit("time in the period", unit))
        axes.set_ylim(bottom=0)
    figure.axes[0].legend()


def _arrivals(
    figure: "Figure", curves: ArrivalDiagnostics, queues: Sequence[Queue], unit: str | None
) -> None:
    grid = panels(figure, 6 if curves.correlations else 4, height=2.6)
    for axes, (_, rows) in zip(grid[:2], groupby(queues, lambda row: row.servers), strict=True):
        _queues(axes, list(rows))
    _rates(grid[2], curves.rates, unit)
    axes, gaps = grid[3], curves.gaps
    axes.semilogy(gaps.times, gaps.log, ".", color=LOG, markersize=4, label="log")
    axes.semilogy(gaps.times, gaps.model, label="model")
    axes.semilogy(gaps.times, gaps.poisson, "--", linewidth=1, label="Poisson")
    axes.set(title="Share of gaps that are longer", xlabel=with_unit("gap", unit))
    axes.set_ylim(gaps.log[-1] / 2, 1.5)
    axes.legend()
    if curves.correlations and curves.dispersions:
        _series(grid[4], curves.correlations, poisson=0)
        grid[4].set(title="Correlation of gaps", xlabel="lag")
        _series(grid[5], curves.dispersions, poisson=1)
        grid[5].set(title="Variance of counts over their mean", xlabel=with_unit("window", unit))
        if min(curves.dispersions.log.min(), curves.dispersions.model.min()) > 0:
            grid[5].set_yscale("log")


def _queues(axes: "Axes", rows: list[Queue]) -> None:
    servers, loads, logged, fitted = zip(*rows, strict=True)
    axes.plot(loads, logged, "o", color=LOG, markersize=5, label="log, replayed")
    axes.plot(loads, fitted, color="C0", label="model")
    axes.set(
        title=f"Mean number waiting, {count(servers[0], 'server')}", xlabel="load", xticks=loads
    )
    if min(*logged, *fitted) > 0:
        axes.set_yscale("log")
    axes.legend()


def _rates(axes: "Axes", rates: Rates, unit: str | None) -> None:
    axes.stairs(rates.log.values, rates.log.edges, color=BAND, fill=True)
    axes.stairs(rates.model.values, rates.model.edges, baseline=None, color="C0", linewidth=1.5)
    if rates.is_periodic:
        axes.set(title="Rate over the period", xlabel=with_unit("time in the period", unit))
    else:
        axes.set(title="Rate along the log", xlabel=with_unit("time", unit))
    axes.set_ylabel(f"arrivals per {unit or 'unit of time'}")
    axes.locator_params("x", nbins=5)


def _series(axes: "Axes", series: Series, poisson: float) -> None:
    at, logged, errors, fitted = series
    low = np.maximum(logged - 2 * errors, logged / 4) if poisson else logged - 2 * errors
    axes.fill_between(at, low, logged + 2 * errors, color=BAND, linewidth=0)
    axes.semilogx(at, logged, ".", color=LOG, markersize=4)
    axes.semilogx(at, fitted, color="C0")
    axes.axhline(poisson, color="C1", linestyle="--", linewidth=1)


def _durations(figure: "Figure", curves: DurationDiagnostics, unit: str | None) -> None:
    body, tail = panels(figure, 2, height=3.2)
    times, shares = np.append(0, curves.times), np.append(1, curves.shares)
    margin = 2 * np.append(0, curves.errors)
    for axes, (grid, laws) in ((body, curves.body), (tail, curves.tail)):
        axes.fill_between(times, shares - margin, shares + margin, step="post", color=BAND, lw=0)
        axes.step(times, shares, where="post", color=LOG, linewidth=1, label="log (Kaplan–Meier)")
        for (name, survival), style in zip(laws.items(), _STYLES, strict=False):
            axes.plot(grid, survival, style, label=name)
        axes.set(xlabel=with_unit("duration", unit), xlim=(0, grid[-1]))
    body.set(title="Share that last longer", ylim=(0, 1.02))
    body.legend()
    least = curves.shares[curves.shares > 0].min(initial=1)
    tail.set(title="The same, on a logarithmic scale", yscale="log", ylim=(least / 2, 1.1))


def _group_times(figure: "Figure", groups: GroupDiagnostics, unit: str | None) -> None:
    means, shape = panels(figure, 2, height=3.2)
    alpha = 0.25 if len(groups.sizes) > 300 else 0.9
    means.plot(groups.sizes, groups.times, ".", color=LOG, alpha=alpha, ms=4, mew=0, label="log")
    longer = 1 - np.arange(len(groups.ratios)) / len(groups.ratios)
    shape.step(groups.ratios, longer, color=LOG, linewidth=1)
    for rank, (name, style) in enumerate(zip(groups.means.laws, _STYLES, strict=False)):
        means.plot(groups.means.grid, groups.means.laws[name], style, color=f"C{rank}", label=name)
        if name in groups.survival.laws:
            shape.plot(groups.survival.grid, groups.survival.laws[name], style, color=f"C{rank}")
    means.set(title="Time by size, and each law's mean", xlabel="group size")
    means.set(ylabel=with_unit("time", unit), ylim=(0, 1.3 * np.quantile(groups.times, 0.998)))
    means.locator_params("x", integer=True)
    means.legend(loc="upper left")
    shape.set(title="Share that last longer", xlabel="time over the mean at its size")
    shape.set_xlim(0, groups.survival.grid[-1])


def _linear(figure: "Figure", groups: LinearDiagnostics, unit: str | None) -> None:
    (axes,) = panels(figure, 1, height=3.2)
    axes.plot(groups.means, groups.times, ".", color=LOG, alpha=0.4, markersize=4, label="log")
    axes.axline((groups.means.min(),) * 2, slope=1, label="law")
    axes.set(xlabel=with_unit("the law's mean", unit), ylabel=with_unit("time in the log", unit))
    axes.legend()
