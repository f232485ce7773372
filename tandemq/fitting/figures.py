"""Each fit beside its log. The log is grey, and the chosen model is blue."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tandemq.fitting.group_laws import means_under
from tandemq.fitting.observations import Candidate
from tandemq.fitting.processes import Model, Sampled
from tandemq.fitting.profile import Profile
from tandemq.fitting.survival import Survival
from tandemq.fitting.traffic import SideBySide
from tandemq_core.logs import ArrivalLog, DurationLog
from tandemq_core.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOG, BAND = "#4B5563", "#D1D5DB"


def _panels(figure: "Figure", count: int, height: float) -> list["Axes"]:
    from tandemq.display.figures import panels  # Matplotlib is slow to load, and seldom needed

    return panels(figure, count, height=height)


def _in(what: str, unit: str | None) -> str:
    return f"{what} ({unit})" if unit else what


def arrivals(
    log: ArrivalLog, model: Model, both: SideBySide, unit: str | None, figure: "Figure"
) -> None:
    scales, logged, errors, fitted = both
    rate, gaps, *others = _panels(figure, 4 if len(scales.windows) > 1 else 2, 2.6)
    _rate(rate, log, model, unit)
    levels = 1 - np.geomspace(1, 1 / len(log.gaps), 150)
    times = np.quantile(log.gaps, levels)
    gaps.semilogy(times, 1 - levels, ".", color=LOG, markersize=4, label="log")
    gaps.semilogy(times, model.survival(times), label="model")
    gaps.semilogy(times, np.exp(-logged.rate * times), "--", linewidth=1, label="Poisson")
    gaps.set(
        title="Share of gaps that are longer",
        xlabel=_in("gap", unit),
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
    dispersion.set(title="Variance of counts over their mean", xlabel=_in("window", unit))
    if min(logged.dispersions.min(), fitted.dispersions.min()) > 0:
        dispersion.set_yscale("log")


def counts(profile: Profile, unit: str | None, figure: "Figure") -> None:
    (axes,) = _panels(figure, 1, 3.2)
    _profile(axes, profile, unit)
    axes.set(ylabel=f"arrivals per {unit or 'unit of time'}")


def _profile(axes: "Axes", profile: Profile, unit: str | None) -> None:
    edges = np.linspace(0, profile.period, len(profile.counts) + 1)
    axes.stairs(profile.counts / np.maximum(profile.exposure, 1e-300), edges, color=BAND, fill=True)
    steps = [*profile.starts, profile.period]
    axes.stairs(profile.rates, steps, baseline=None, color="C0", linewidth=1.5)
    axes.set(title="Rate over the period", xlabel=_in("time in the period", unit))


def _rate(axes: "Axes", log: ArrivalLog, model: Model, unit: str | None) -> None:
    if isinstance(model, Sampled) and model.profile:
        _profile(axes, model.profile, unit)
    else:
        times = np.cumsum(log.gaps)
        counts, edges = np.histogram(times, np.clip(len(times) // 50, 2, 200), (0, times[-1]))
        axes.stairs(counts / np.diff(edges), edges, color=BAND, fill=True)
        axes.axhline(model.rate)
        axes.set(title="Rate along the log", xlabel=_in("time", unit))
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


def duration(
    curve: Survival, laws: Sequence[Candidate], unit: str | None, figure: "Figure"
) -> None:
    body, tail = _panels(figure, 2, 3.2)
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
        axes.set(xlabel=_in("duration", unit), xlim=(0, 1.05 * end))
    body.set(title="Share that last longer", ylim=(0, 1.02))
    body.legend()
    least = curve.shares[curve.shares > 0].min(initial=1)
    tail.set(title="The same, on a logarithmic scale", yscale="log", ylim=(least / 2, 1.1))


def group_time(
    log: DurationLog, laws: Sequence[Candidate], largest: int, unit: str | None, figure: "Figure"
) -> None:
    means, shape = _panels(figure, 2, 3.2)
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
        title="Time by size, and each law's mean", xlabel="group size", ylabel=_in("time", unit)
    )
    means.set_ylim(0, 1.3 * np.quantile(values, 0.998))
    means.locator_params("x", integer=True)
    means.legend(loc="upper left")
    shape.set(
        title="Share that last longer", xlabel="time over the mean at its size", xlim=(0, grid[-1])
    )
