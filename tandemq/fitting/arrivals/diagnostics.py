"""The curves of fitted arrivals beside those of their log."""

import numpy as np

from tandemq.fitting.arrivals.processes import Model
from tandemq.fitting.arrivals.profile import Profile
from tandemq.fitting.arrivals.traffic import SideBySide
from tandemq.results.diagnostics import ArrivalDiagnostics, GapSurvival, Rates, Series, Steps
from tandemq_core.support.arrays import Floats


def of_gaps(gaps: Floats, model: Model, features: SideBySide) -> ArrivalDiagnostics:
    """The rate, the law of the gaps, their correlations and the dispersion of counts."""
    scales, logged, errors, fitted = features
    levels = 1 - np.geomspace(1, 1 / len(gaps), 150)
    times = np.quantile(gaps, levels)
    survival = GapSurvival(times, 1 - levels, model.survival(times), np.exp(-logged.rate * times))
    rates = of_profile(model.profile) if model.profile else along_the_log(gaps, model.rate)
    if len(scales.windows) <= 1:
        return ArrivalDiagnostics(rates, survival, None, None)
    lags = np.arange(1.0, scales.lags + 1)
    return ArrivalDiagnostics(
        rates,
        survival,
        Series(lags, logged.correlations, errors.correlations, fitted.correlations),
        Series(scales.windows, logged.dispersions, errors.dispersions, fitted.dispersions),
    )


def of_profile(profile: Profile) -> Rates:
    """The log's rate in each slot of the period, and the profile's steps."""
    edges = np.linspace(0, profile.period, len(profile.counts) + 1)
    logged = Steps(edges, profile.counts / np.maximum(profile.exposure, 1e-300))
    return Rates(logged, Steps(np.append(profile.starts, profile.period), profile.rates), True)


def along_the_log(gaps: Floats, rate: float) -> Rates:
    """The log's rate from its start to its end, beside one steady rate."""
    times = np.cumsum(gaps)
    counts, edges = np.histogram(times, np.clip(len(times) // 50, 2, 200), (0, times[-1]))
    return Rates(
        Steps(edges, counts / np.diff(edges)), Steps(edges[[0, -1]], np.array([rate])), False
    )
