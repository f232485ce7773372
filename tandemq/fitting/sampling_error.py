"""How far a fit could be off because its log is finite: the keys of a scenario's FitRecord.

An estimate's error is about the mean of its observations' influences. Where those depend on each
other, blocks of them are lengthened until the blocks' means do not: Flyvbjerg and Petersen (1989).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from tandemq_core.scenario.fits import MOST_ERROR
from tandemq_core.support.arrays import Flags, Floats, Indices

SamplingError = dict[str, float]

_FEWEST_BLOCKS = 8
_CHANCE = 0.01  # that independent observations are taken to depend on each other
_MOST_CORRELATION = 0.7  # of neighbouring blocks
_LIGHT_CENSORING = 0.05


class _Error(NamedTuple):
    size: float
    blocks: int


def of_durations(values: Floats, censored: Flags | None = None) -> SamplingError:
    """The values are in the log's order."""
    if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():  # sorted, and not by time
        order = np.random.default_rng(0).permutation(len(values))
        values, censored = values[order], None if censored is None else censored[order]
    if censored is not None and censored.mean() > _LIGHT_CENSORING:
        return _of_censored(values, ~censored)
    of_mean = values / values.mean() - 1
    error = _of_mean(of_mean)
    if of_mean.std() < 1e-9:
        return _keys(len(values), error)
    of_cv = (of_mean**2 / of_mean.var() - 1) / 2 - of_mean
    correlation = of_mean @ of_cv / (np.linalg.norm(of_mean) * np.linalg.norm(of_cv) or 1)
    return _keys(len(values), error, cv_error=_of_mean(of_cv).size, correlation=correlation)


def of_group_times(values: Floats, means: Floats, sizes: Indices | None = None) -> SamplingError:
    """The sampling error of a fitted group law.

    `means` are the law's, for each group. With `sizes`, the slope by size has an error too.
    """
    ratios = values / np.maximum(means, 1e-300)
    keys = of_durations(ratios)
    if sizes is None:
        return keys
    keys["size"] = round(float(sizes.mean()))
    if np.ptp(sizes):
        offsets = (sizes - sizes.mean()) / keys["size"]
        keys["shape_error"] = _rounded(_of_mean((ratios - 1) * offsets / offsets.var()).size)
    return keys


def of_gaps(gaps: Floats, batches: Floats | None, is_map: bool) -> SamplingError:
    """A MAP's variability is that of sums of as many gaps as a busy queue remembers."""
    relative = gaps / gaps.mean()
    error = _of_mean((1 if batches is None else batches / batches.mean()) - relative)
    if not is_map:
        alone = of_durations(gaps)
        correlation = -alone.get("correlation", 0)  # the rate is one over the mean
        return _keys(len(gaps), error, cv_error=alone.get("cv_error", 0), correlation=correlation)
    window = queue_memory(lambda k: float(_means(relative, k).var()) * k, len(gaps))
    squares = (_means(relative, window) - 1) ** 2
    by_chance = 1 / math.sqrt(2 * max(len(squares) - 1, 1))
    swings = max(_of_mean(squares / (squares.mean() or 1) / 2).size, by_chance)
    return _keys(len(gaps), error, cv_error=swings)


def queue_memory(dispersion: Callable[[int], float], observations: int) -> int:
    """The arrivals that a queue at a load ρ of 0.8 remembers: k = dispersion(k) / (1 - ρ)².

    It is at most a tenth of the log.
    """
    window, longest = 1, max(observations // 10, 1)
    while window < longest and window < 25 * dispersion(window):
        window = min(2 * window, longest)
    return window


def of_profile(
    came: Floats, due: Floats, in_period: int, dispersion: float, swing_variance: float
) -> SamplingError:
    """Days are the blocks: so many `came` on each, and were `due`; a period has `in_period`.

    `dispersion` is that of a step's count about its day's level, and is 1 for Poisson arrivals.
    """
    came, due = came[due > 0], due[due > 0]
    within_days = dispersion / came.sum()
    days = due.sum() ** 2 / (due @ due)
    error = _Error(math.sqrt(within_days + swing_variance / days), max(round(days), 1))
    if len(due) >= in_period + 2:
        seen = _of_mean((came - due) / due.mean())
        size = seen.size * math.sqrt((len(due) - 1) / (len(due) - in_period))
        error = _Error(max(size, error.size), min(seen.blocks, error.blocks))
    cv_error = 0.0
    if swing_variance:
        cv_error = (1 + within_days * days / swing_variance) / math.sqrt(
            2 * max(days - in_period, 1)
        )
    return _keys(round(came.sum()), error, cv_error=cv_error, shape_error=math.sqrt(within_days))


def of_share(happened: Flags) -> SamplingError | None:
    """The error of the odds. A share of 0 or 1 is taken as a rule of the system."""
    if happened.all() or not happened.any():
        return None
    return _keys(len(happened), _of_mean((happened - happened.mean()) / happened.var()))


def _of_censored(values: Floats, ended: Flags) -> SamplingError:
    """The scale's error, where the log shows the law: for a hazard that goes as t^(shape - 1)."""
    ended, values = ended[ended | (values > 0)], values[ended | (values > 0)]
    if not values.any():
        return _keys(len(values), _Error(MOST_ERROR, 1))
    logs = np.log(np.maximum(values, values[values > 0].min() / 2) / values.max())

    def cost(shape: float) -> float:
        return float(special.logsumexp(shape * logs) - math.log(shape) - shape * logs[ended].mean())

    shape = optimize.minimize_scalar(cost, bounds=(0.2, 20), method="bounded").x
    hazards = special.softmax(shape * logs) * ended.sum()
    error = _of_mean((hazards - ended) / (shape * ended.mean()))
    return _keys(len(values), error._replace(blocks=min(error.blocks, int(ended.sum()))))


def _of_mean(series: Floats) -> _Error:
    """The standard error of a stationary series' mean. What correlation is left counts as AR(1)."""
    levels = [series]
    while len(levels[-1]) >= 2 * _FEWEST_BLOCKS:
        levels.append(_means(levels[-1], 2))
    correlations = np.array([_neighbours(level) for level in levels])
    evidence = np.cumsum((correlations**2 * [len(level) for level in levels])[::-1])[::-1]
    independent = evidence < special.chdtri(np.arange(len(levels), 0, -1), _CHANCE)
    at = int(independent.argmax()) if independent.any() else len(levels) - 1
    left = 0.0 if independent[0] else min(correlations[at], _MOST_CORRELATION)
    blocks = len(levels[at]) * (1 - left) / (1 + left)
    variance = levels[at].var(ddof=1) if len(series) > 1 else 0.0
    return _Error(math.sqrt(variance / blocks), max(round(blocks), 1))


def _means(series: Floats, length: int) -> Floats:
    return np.asarray(series[: len(series) // length * length].reshape(-1, length).mean(axis=1))


def _neighbours(series: Floats) -> float:
    """The correlation at lag 1, where it is above 0."""
    centred = series - series.mean()
    return max(float(centred[1:] @ centred[:-1] / (centred @ centred or 1)), 0.0)


def _keys(observations: int, error: _Error, **others: float) -> SamplingError:
    keys = {name: _rounded(other) for name, other in others.items() if _rounded(other)}
    return {
        "observations": observations,
        "blocks": error.blocks,
        "error": _rounded(error.size),
    } | keys


def _rounded(error: float) -> float:
    return float(f"{round(min(error, MOST_ERROR), 9):.3g}")
