"""The steps of a profile: which days share a shape, and how finely that shape can be told.

Counts and exposures (the time watched) are by slot of the day, in their last axis. The first axis
parts the log's periods into folds, by which the steps are cross-validated.
"""

from itertools import combinations

import numpy as np
from scipy import stats
from scipy.special import xlogy

from tandemq_core.support.arrays import Floats, Indices

FOLDS = 5
_ALIKE = 0.01  # days share a shape unless chance would part them so far less often than this
_PENALTIES = (6.0, 4.0, 2.5, 1.5)  # of a step, in log-likelihood, to try after BIC's
_OWN_LEVEL = 5.0  # the penalty of a day that is busier or quieter than the others
_CLEAR_GAIN = 4.0  # in held-out log-likelihood, for which finer steps are taken
_IDLE = 0.02  # of the mean rate: a step below it may hold closed hours
_TINY = 1e-300


def stepped_rates(counts: Floats, exposure: Floats, dispersion: float) -> Floats:
    """The rate by day and slot, from (fold, day, slot). It is a day's level times a shape."""
    rates = np.zeros(counts.shape[1:])
    for days in _like_days(counts.sum(axis=0), exposure.sum(axis=0), dispersion):
        came, watched = counts[:, days], exposure[:, days]
        levels = _pooled_levels(came.sum(axis=0), watched.sum(axis=0), dispersion)
        came, watched = (x.reshape(-1, x.shape[-1]) for x in (came, watched * levels[:, None]))
        if came.any():
            firsts = _cross_validated(came, watched, dispersion)
            rates[days] = np.outer(levels, _by_slot(came.sum(axis=0), watched.sum(axis=0), firsts))
    return rates


def _like_days(counts: Floats, exposure: Floats, dispersion: float) -> list[list[int]]:
    """Groups are joined, the most alike first, by a likelihood-ratio test on their hours."""
    groups = [[day] for day in range(len(counts))]
    counts, exposure = (x.reshape(len(x), 24, -1).sum(axis=2) for x in (counts, exposure))

    def likeness(pair: tuple[list[int], ...]) -> float:
        came, watched = (
            np.array([x[days].sum(axis=0) for days in pair]) for x in (counts, exposure)
        )
        due = np.outer(*_levels_and_shape(came, watched)) * watched
        deviance = 2 * xlogy(came, came / np.maximum(due, _TINY)).sum() / dispersion
        freedom = (due > 0).all(axis=0).sum() - 1
        return float(stats.chi2.sf(deviance, freedom)) if freedom > 0 else 0.0

    while len(groups) > 1 and likeness(pair := max(combinations(groups, 2), key=likeness)) > _ALIKE:
        groups = [group for group in groups if group not in pair] + [pair[0] + pair[1]]
    return groups


def _levels_and_shape(counts: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """The likeliest rates of the form level[day] · shape[slot], by iterative scaling."""
    levels = np.ones(len(counts))
    for _ in range(8):
        shape = counts.sum(axis=0) / np.maximum(levels @ exposure, _TINY)
        levels = counts.sum(axis=1) / np.maximum(exposure @ shape, _TINY)
    return levels, shape


def _pooled_levels(counts: Floats, exposure: Floats, dispersion: float) -> Floats:
    """Days whose levels differ by no more than chance share one."""
    levels, shape = _levels_and_shape(counts, exposure)
    order = np.argsort(levels)
    came, due = counts.sum(axis=1)[order], (exposure @ shape)[order]
    levels[order] = _by_slot(came, due, partition(came, due, _OWN_LEVEL * dispersion))
    return levels


def _cross_validated(counts: Floats, exposure: Floats, dispersion: float) -> Indices:
    """BIC's steps, which flatten a smooth peak; or finer ones that foretell other days better."""
    came, watched = counts.sum(axis=0), exposure.sum(axis=0)
    rows = np.flatnonzero(counts.any(axis=1))
    held_out = [rows[fold::FOLDS] for fold in range(min(FOLDS, len(rows)))]

    def foretold(penalty: float) -> float:
        score = 0.0
        for fold in held_out:
            held_out_counts, held_out_time = counts[fold].sum(axis=0), exposure[fold].sum(axis=0)
            rest, rest_time = came - held_out_counts, np.maximum(watched - held_out_time, 0)
            rates = _by_slot(rest, rest_time, partition(rest, rest_time, penalty * dispersion))
            due = held_out_time * np.maximum(rates, _IDLE * came.sum() / watched.sum())
            score += xlogy(held_out_counts, due / due.sum()).sum()
        return score / dispersion

    penalty = float(np.log(came.sum()))
    if len(held_out) > 1:
        scores = {
            weight: foretold(weight) for weight in (penalty, *_PENALTIES) if weight <= penalty
        }
        scores[penalty] += _CLEAR_GAIN
        penalty = max(scores, key=scores.__getitem__)
    return _with_closed_hours(came, watched, partition(came, watched, penalty * dispersion))


def partition(counts: Floats, exposure: Floats, penalty: float) -> Indices:
    """The steps with the highest likelihood less a penalty for each, by dynamic programming."""
    arrivals, time = (np.append(0, np.cumsum(x)) for x in (counts, exposure))
    inside, watched = (np.abs(x[:, None] - x) for x in (arrivals, time))
    gains = xlogy(inside, inside / np.maximum(watched, 1e-12 * time[-1] + _TINY)) - penalty
    best, last_start = np.zeros(len(arrivals)), np.zeros(len(arrivals), dtype=np.int64)
    for end in range(1, len(arrivals)):
        scores = best[:end] + gains[end, :end]
        last_start[end] = scores.argmax()
        best[end] = scores[last_start[end]]
    firsts = [last_start[-1]]
    while firsts[-1]:
        firsts.append(last_start[firsts[-1]])
    return np.array(firsts[::-1])


def _with_closed_hours(counts: Floats, exposure: Floats, firsts: Indices) -> Indices:
    """A few late calls must not be spread over the night, which would then need servers."""
    idle = _by_slot(counts, exposure, firsts) < _IDLE * counts.sum() / exposure.sum()
    spells = np.flatnonzero(np.diff(idle & (counts == 0), prepend=0, append=0)).reshape(-1, 2)
    edges = spells[np.diff(spells).ravel() >= len(counts) / 12].ravel()
    return np.union1d(firsts, edges[edges < len(counts)])


def _by_slot(counts: Floats, exposure: Floats, firsts: Indices) -> Floats:
    came, watched = (np.add.reduceat(x, firsts) for x in (counts, exposure))
    rates = np.divide(came, watched, out=np.zeros(len(came)), where=watched > 0)
    return np.repeat(rates, np.diff(firsts, append=len(counts)))
