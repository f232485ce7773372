"""Control variates: how much of each measure's error the inputs' luck explains, and taking it out.

A replication's residual y - r·x is regressed on the controls c, whose means are zero, and β·c is
subtracted from its numerator y: Nelson (1990). β is learnt from short batches of *other*
folds of replications, so it adds no bias and costs no degree of freedom.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sim.plan import Plan
from sim.statistics import diagnosis, tails
from sim.statistics.formulas import FormulaTable, formulas
from sim.statistics.sums import Batches, Powers, Replication, Sums
from tandemq_core.scenario.measures import declared, split_class
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.threads import blas_threads

FOLDS, FEWEST_REPLICATIONS = 7, 8
# Each fold learns from the three after it, in a ring. Two folds that learnt from each other would
# have correlated errors, which the spread among replications does not show.
_TEACHERS = (np.arange(FOLDS)[:, None] + np.arange(1, 1 + FOLDS // 2)) % FOLDS
FEWEST_ARRIVALS = 2_000
FEWEST_BATCHES = 24  # in which a control must have moved
OFTEN = 100  # stretches that must see a measure's event
# Ridge penalties on the weighted controls, of which each measure takes the one that predicts best.
PENALTIES = (1e3, 1.0, 3e-2, 3e-4)
LEAST_PENALTY = 1e-5
LEAST_SAVING = 0.1  # of the variance
# A fiftieth of the plain error stays, to cover the second-order error of a ratio when the fit is
# nearly perfect. So no variance is divided by more than about 2,500.
TAKEN = 0.98
_ROUNDING = 1e-12


class Controlled(NamedTuple):
    """`replications` have their numerators corrected. The rest is by measure."""

    replications: list[Replication]
    gains: dict[str, float]  # the plain variance over this one, where controls are used
    slopes: dict[str, Floats]  # β, averaged over the folds


def controlled(plan: Plan, plain: list[Replication], spared: Collection[str] = ()) -> Controlled:
    """Measures that are `spared` stay plain, as do those that controls cannot be trusted with."""
    nothing = Controlled(plain, {}, {})
    # Without a steady state, a narrower interval would only mislead more.
    if not _can_rest_on_means(plan, plain) or any(diagnosis.doubts(plan, plain)):
        return nothing
    rules = formulas(plan.scenario, bool(plan.pickup_rule))
    sums = Sums(*np.stack([one.sums[:, 0] for one in plain], axis=1))
    ratios = sums.top.sum(axis=0) / np.maximum(sums.bottom.sum(axis=0), 1e-300)
    residuals = sums.top - ratios * sums.bottom
    moves = residuals.std(axis=0) > 1e-9 * np.abs(sums.top).mean(axis=0)
    origins = _origins(rules.names)
    moves &= origins == np.arange(len(origins))
    with blas_threads(1):
        folds = [_Fold.of(plan, plain[at::FOLDS], ratios) for at in range(FOLDS)]
        slopes, shares = _cross_fitted(plan, folds)
        used = moves & _often_seen(rules, sums) & (shares < 1) & ~np.isin(rules.names, [*spared])
        identities = _identities(np.concatenate([fold.residuals for fold in folds]) * moves)
        luck = np.array([Powers(*one.controls).first.ravel() for one in plain])
        while used.any():
            final = TAKEN * slopes @ identities.reconciler(shares * used)
            taken = np.zeros_like(residuals)
            for at in range(FOLDS):
                taken[at::FOLDS] = luck[at::FOLDS] @ final[at]
            gains, fits = _outcome(rules, sums, residuals, taken)
            if fits[used].all():
                break
            used &= fits
    chosen = [(rules.names[at], at) for at in np.flatnonzero(used)]
    if not chosen:
        return nothing
    shares_it = _outcome(rules, sums, residuals, taken[:, origins])[1]
    taken = np.where(shares_it & ~np.isin(rules.names, [*spared]), taken[:, origins], taken)
    return Controlled(
        [_less(one, row) for one, row in zip(plain, taken, strict=True)],
        {name: float(gains[at]) for name, at in chosen},
        {name: final[:, :, at].mean(axis=0) for name, at in chosen},
    )


def corrected(plan: Plan, plain: list[Replication], slopes: dict[str, Floats]) -> list[Replication]:
    """With `slopes` that were learnt apart, so that the replications stay independent."""
    names = formulas(plan.scenario, bool(plan.pickup_rule)).names
    none = np.zeros(Powers(*plain[0].controls).first.size)
    matrix = np.column_stack([slopes.get(names[at], none) for at in _origins(names)])
    return [_less(one, Powers(*one.controls).first.ravel() @ matrix) for one in plain]


def _origins(names: list[str]) -> Indices:
    """For each measure, that whose correction it takes: its own, or that of one it rescales."""
    origins = [(declared(name).rescales, split_class(name).suffix, name) for name in names]
    return np.array([names.index(one + suffix if one else name) for one, suffix, name in origins])


def _less(one: Replication, taken: Floats) -> Replication:
    sums = one.sums.copy()
    Sums(*sums).top[0] -= taken
    return replace(one, sums=sums)


def _can_rest_on_means(plan: Plan, plain: list[Replication]) -> bool:
    """Whether the run is large enough, and its tails light enough, for controls to be normal."""
    if not plan.design or len(plain) < FEWEST_REPLICATIONS:
        return False
    customers, time = diagnosis.seen(plan, plain)
    arrivals = customers * plan.workload.rates[1] / plan.workload.arrival_rate
    if arrivals < FEWEST_ARRIVALS:
        return False
    return not tails.any_heavy(plan.scenario, plan.workload, customers, time)


def _often_seen(rules: FormulaTable, sums: Sums) -> Flags:
    totals = Sums(*np.sum(sums, axis=1))
    above = np.where(np.isfinite(rules.low), totals.above_low, totals.defined)
    below = np.where(np.isfinite(rules.high), totals.below_high, totals.defined)
    seen = np.minimum(np.minimum(above, below), totals.defined)
    return np.asarray((seen >= np.minimum(OFTEN, totals.stretches / 2)) & (rules.low < rules.high))


def _outcome(
    rules: FormulaTable, sums: Sums, residuals: Floats, taken: Floats
) -> tuple[Floats, Flags]:
    """Each measure's gain; and whether it has one, and stays well within its range."""
    top, total = sums.top - taken, sums.bottom.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = top.sum(axis=0) / total
        squares = ((top - values * sums.bottom) ** 2).sum(axis=0)
        gains = (residuals**2).sum(axis=0) / squares
        room = 2 * np.sqrt(squares) / total
        return gains, (gains > 1) & (rules.low + room < values) & (values < rules.high - room)


class _Fold(NamedTuple):
    """The batches of some replications, a row each, less their means."""

    controls: Floats
    changes: Floats  # of the weights, from a batch's start to its end
    residuals: Floats
    powers: Floats
    weights: Floats  # their means

    @staticmethod
    def of(plan: Plan, replications: list[Replication], ratios: Floats) -> "_Fold":
        kept = [batches for replication in replications for batches in replication.batches]
        controls, states, top, bottom = Batches(*map(np.stack, zip(*kept, strict=True)))

        def centred(values: Floats) -> Floats:
            # Outside a steady state, each batch of a replication has a mean of its own.
            apart = values - values.mean(axis=(0, 1) if plan.steady else 0)
            return np.asarray(apart.reshape(-1, *values.shape[2:]))

        return _Fold(
            centred(controls),
            centred(np.diff(states, axis=1)),
            centred(top - ratios * bottom),
            np.array(Powers.of(controls.reshape(-1, *controls.shape[2:]))),
            states.mean(axis=(0, 1)),
        )


def _cross_fitted(plan: Plan, folds: list[_Fold]) -> tuple[Floats, Floats]:
    """β by fold, control and measure; and the share of each variance left, or 1 if too much.

    A short batch hands some of its luck on to the next. The change of the state stands for that in
    the regression, and nowhere else: the estimate never assumes that it has a mean of zero.
    """
    usable = _usable(plan, Powers(*np.sum([fold.powers for fold in folds], axis=0)))
    inputs, weights = usable.shape
    # Each weight is taken about its mean, so that a penalty leaves the unweighted control alone.
    about_mean = np.eye(weights)
    about_mean[0, 1:] = -np.mean([fold.weights[1:] for fold in folds], axis=0)
    basis = np.kron(np.eye(inputs), about_mean)[:, usable.ravel()]
    count = basis.shape[1]
    rows = [
        np.hstack([fold.controls.reshape(len(fold.controls), -1) @ basis, fold.changes])
        for fold in folds
    ]
    grams = np.array([own.T @ own for own in rows])
    crosses = np.array([own.T @ fold.residuals for own, fold in zip(rows, folds, strict=True)])
    squares = sum((fold.residuals**2).sum(axis=0) for fold in folds)
    sizes = np.diag(grams.sum(axis=0))
    scales = np.where(sizes > _ROUNDING, 1 / np.sqrt(np.maximum(sizes, _ROUNDING)), 0)
    grams *= np.outer(scales, scales)
    crosses *= scales[:, None]

    def fitted(part: slice, penalties: Floats) -> tuple[Floats, Floats]:
        """Each fold's slopes from its teachers, and the squared error on the folds themselves."""
        gram, cross = grams[:, part, part], crosses[:, part]
        slopes = np.linalg.solve(
            gram[_TEACHERS].sum(1) + np.diag(penalties), cross[_TEACHERS].sum(1)
        )
        return slopes, squares + (slopes * (gram @ slopes - 2 * cross)).sum(axis=(0, 1))

    weighted = np.append(usable.nonzero()[1] > 0, np.zeros(weights, bool))
    fits = [
        fitted(slice(None), np.where(weighted, penalty, LEAST_PENALTY)) for penalty in PENALTIES
    ]
    slopes, errors = map(np.array, zip(*fits, strict=True))
    best = np.take_along_axis(slopes, errors.argmin(axis=0)[None, None, None], axis=0)[0]
    without = np.minimum(fitted(slice(count, None), np.full(weights, LEAST_PENALTY))[1], squares)
    shares = errors.min(axis=0) / np.maximum(without, 1e-300)
    # A saving must stand out from the noise of its own estimate.
    helps = shares < 1 - LEAST_SAVING - 2 / math.sqrt(sum(map(len, rows)))
    return basis * scales[:count] @ best[:, :count], np.where(helps, shares.clip(1e-4), 1.0)


def _usable(plan: Plan, powers: Powers) -> Flags:
    """By input and weight, the controls that have shown their spread.

    Until somebody has given up, the control of patience is just the time spent waiting, and would
    seem to explain all of it.
    """
    assert plan.design
    both_ways = np.minimum(powers.rises, powers.falls) >= FEWEST_BATCHES
    smooth = ~np.array(list(plan.design.inputs.values()))
    both_ways[:, 0] |= smooth & ((powers.rises + powers.falls)[:, 0] >= FEWEST_BATCHES)
    return np.asarray(both_ways & both_ways[:, :1])


class _Identities(NamedTuple):
    """The linear relations among measures that hold in every batch, such as parts and their sum."""

    rows: Floats  # A, with A·(residuals / scales) = 0
    scales: Floats

    def reconciler(self, variances: Floats) -> Floats:
        """The matrix that makes corrections keep the relations, and is 0 where `variances` are.

        It is the weighted least-squares projection I - Aᵀ·(A·V·Aᵀ)⁻¹·A·V, on scaled corrections.
        """
        leaning = self.rows * variances
        normal = leaning @ self.rows.T + 1e-14 * np.eye(len(self.rows))
        projection = np.eye(len(variances)) - self.rows.T @ np.linalg.solve(normal, leaning)
        return np.asarray(((variances > 0) / self.scales)[:, None] * projection * self.scales)


def _identities(residuals: Floats) -> _Identities:
    sizes = np.linalg.norm(residuals, axis=0)
    scales = np.where(sizes > 0, sizes, 1)
    scaled = residuals / scales
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    return _Identities(vectors[:, values < _ROUNDING].T, scales)


def input_chances(plan: Plan, plain: list[Replication]) -> dict[str, float]:
    """For each input, the chance that its controls' means would lie as far from zero as they do.

    Batches of a control are uncorrelated, so each has a t-test, on Hall's (1992) transformation
    for skewness. An input's chance is that of its worst control, times their number (Bonferroni).
    """
    if not plan.design or not _can_rest_on_means(plan, plain):
        return {}
    count = sum(one.count for one in plain)
    powers = Powers(*np.sum([one.controls for one in plain], axis=0))
    n = count * len(plain[0].batches[0].top)
    mean = powers.first / n
    variance = np.maximum(powers.second / n - mean**2, 1e-12 * mean**2 + 1e-100)
    skew = (powers.third / n - 3 * mean * variance - mean**3) / variance**1.5 / math.sqrt(n)
    t = mean * np.sqrt((n - 1) / variance)
    bent = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    chances = 2 * stdtr(n - 1, -np.minimum(np.abs(bent), np.abs(t)))
    return {
        name: min(1.0, float(own[tested].min() * tested.sum()))
        for name, own, tested in zip(
            plan.design.inputs, chances, _usable(plan, powers), strict=True
        )
        if tested.any()
    }
