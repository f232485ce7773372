"""The features of arrivals that a queue feels, for a log and for a model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tandemq_core.markov import count_dispersions, gap_statistics
from tandemq_core.support.arrays import Floats

_BATCHES = 20
_MOST_LAGS = 100


@dataclass(frozen=True)
class Traffic:
    """The statistics of a stream of arrivals that matter to a queue."""

    rate: float
    scv: float
    correlations: Floats  # of gaps 1, 2, 3, ... apart
    dispersions: Floats  # variance over mean of the counts in windows of each length


@dataclass(frozen=True)
class Scales:
    """The lags and the windows that a log is long enough to speak of."""

    lags: int
    windows: Floats  # three to each power of ten, from one mean gap

    @staticmethod
    def of(gaps: Floats) -> "Scales":
        multiples = np.outer(10.0 ** np.arange(5), [1, 2, 5]).ravel()
        windows = multiples[multiples * _BATCHES <= len(gaps)] * gaps.mean()
        return Scales(min(len(gaps) // 10, _MOST_LAGS), windows)


class SideBySide(NamedTuple):
    """The traffic statistics of a log, their standard errors, and those of a model."""

    scales: Scales
    log: Traffic
    errors: Traffic
    model: Traffic


def measured(gaps: Floats, scales: Scales) -> tuple[Traffic, Traffic]:
    """A series' features, and their standard errors by batch means."""
    mean = gaps.mean()
    relative = gaps / mean - 1
    scv = float(relative.var())
    correlations, correlation_errors = np.zeros((2, scales.lags))
    if scv > 1e-18 and scales.lags:
        for lag in range(1, scales.lags + 1):
            correlation = relative[lag:] @ relative[:-lag] / (len(gaps) * scv)
            correlations[lag - 1] = correlation
            terms = relative[lag:] * (relative[:-lag] - correlation * relative[lag:])
            correlation_errors[lag - 1] = _batch_means_error(terms) / scv
    times = np.cumsum(gaps)
    squares = []
    for window in scales.windows:
        counts = np.bincount((times / window + 1e-6).astype(np.int64))[1:-1]
        counts = counts if counts.any() else np.ones(1, dtype=np.int64)
        squares.append((counts - counts.mean()) ** 2 / counts.mean())
    values = Traffic(1 / mean, scv, correlations, np.array([each.mean() for each in squares]))
    errors = Traffic(
        _batch_means_error(relative) / mean,
        _batch_means_error(relative**2 - 2 * scv * relative),
        correlation_errors,
        np.array([_batch_means_error(each) for each in squares]),
    )
    return values, errors


def _batch_means_error(terms: Floats) -> float:
    """The standard error of the mean of terms that may be correlated."""
    means = [batch.mean() for batch in np.array_split(terms, min(_BATCHES, len(terms)))]
    return float(np.std(means, ddof=1) / np.sqrt(len(means))) if len(means) > 1 else np.inf


def of_map(D0: Floats, D1: Floats, scales: Scales) -> Traffic:
    """The exact features of a Markovian arrival process."""
    rate, scv, correlations = gap_statistics(D0, D1, scales.lags)
    return Traffic(rate, scv, np.array(correlations), count_dispersions(D0, D1, scales.windows))
