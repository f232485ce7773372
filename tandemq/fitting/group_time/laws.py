"""The laws by group size that compete for a log."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from tandemq.fitting.duration.families import named_laws
from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.duration.phases import PhaseCurve, fit_phases
from tandemq.fitting.group_time.means import best_table, positive, table_times
from tandemq.results.fit import Candidate
from tandemq_core.logs import DurationLog
from tandemq_core.markov import PhaseType
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import InputError, NoAnswerError
from tandemq_core.support.spelling import option

MOST_TRIED = 4  # phases, unless more are asked for: the chain grows fast with phases and servers
_PRIOR_ROWS = 2  # at each size, drawn from the scaled law: they speak for sizes that the log lacks


@dataclass(frozen=True)
class SizeMeans:
    """The log's durations at each size that it has."""

    sizes: Indices
    counts: Indices
    means: Floats
    cv: float  # within a size, pooled

    @staticmethod
    def of(log: DurationLog) -> "SizeMeans":
        sizes, which, counts = np.unique(log.sizes, return_inverse=True, return_counts=True)
        if len(sizes) < 2 or len(log.values) < 4:
            raise InputError(
                f"{log.place}: a law by size needs at least four groups, of two sizes. For groups "
                f"of one size, fit a duration with {option('key', 'stage2.service')}."
            )
        if sizes[-1] > limits.FITTED_GROUP_SIZE:
            raise InputError(
                f"{log.place} has a group of {sizes[-1]:,}, above the limit of "
                f"{limits.FITTED_GROUP_SIZE:,} for a fit. "
                f"Is {option('size_column')} the right column?"
            )
        means = np.maximum(np.bincount(which, log.values) / counts, 1e-6 * log.values.mean())
        squares = ((log.values / means[which] - 1) ** 2).sum()
        return SizeMeans(sizes, counts, means, math.sqrt(squares / max(len(which) - len(sizes), 1)))

    def departs_from(self, line: Floats) -> bool:
        """Whether the means miss the line by 2% or more, and fail its lack-of-fit F-test."""
        misses = self.means / line[self.sizes - 1] - 1
        freedom = self.counts.sum() - len(self.sizes)
        if not freedom:  # a benchmark with a row for each size, whose noise only its order shows
            return bool(np.abs(misses).max() > 0.1 and (np.diff(self.means) >= 0).all())
        if np.abs(misses).max() < 0.02:
            return False
        tested = max(len(self.sizes) - 2, 1)
        ratio = self.counts @ misses**2 / tested / max(self.cv, 1e-9) ** 2
        return bool(stats.f.sf(ratio, tested, freedom) < 1e-4)

    def interpolated(self, sizes: Indices, slope: float) -> Floats:
        """The log's own means, joined by straight lines, and continued upward at `slope`."""
        beyond = slope * np.maximum(sizes - self.sizes[-1], 0)
        return np.asarray(np.interp(sizes, self.sizes, self.means) + beyond)


def scaled_laws(seen: Observations, sizes: SizeMeans) -> Iterator[Candidate]:
    """The candidates whose mean grows linearly with the group's size, one for each family."""
    per_extra, first = np.polyfit(sizes.sizes - 1, sizes.means, 1)
    line = first + per_extra * (seen.sizes - 1)
    if (
        first > 0
        and per_extra > -1e-12 * first
        and np.allclose(seen.values, line, rtol=1e-9, atol=0)
    ):
        shape = {"kind": "deterministic", "value": 1.0}
        law = {
            "kind": "scaled",
            "first": float(first),
            "per_extra": max(float(per_extra), 0.0),
            "shape": shape,
        }
        yield Candidate("scaled deterministic", law, math.inf, 2)
        return
    fitted = list(named_laws(seen))
    for each in fitted:
        # A law with an end to its range has means of its own, which must not stray far.
        misses = each.curve.means(sizes.sizes) / fitted[0].curve.means(sizes.sizes) - 1
        if np.abs(misses).max() > 0.005 + 6 * sizes.cv / math.sqrt(seen.events):
            continue
        of_one, of_two = each.curve.means(np.array([1, 2])).tolist()
        law = {
            "kind": "scaled",
            "first": of_one,
            "per_extra": of_two - of_one,
            "shape": each.curve.table(1.0),
        }
        yield replace(each, name=f"scaled {each.name}", law=law)


def by_size_law(seen: Observations, means: Floats) -> Candidate:
    """One shape, stretched to the log's own mean at each size."""
    scales = means[seen.sizes - 1]
    sizes = len(np.unique(seen.sizes))
    ratios = np.maximum(seen.values, seen.tick / 4) / scales
    if np.ptp(ratios) < 1e-9:
        laws = [{"kind": "deterministic", "value": mean} for mean in means.tolist()]
        return Candidate(
            "by_size deterministic", {"kind": "by_size", "laws": laws}, math.inf, sizes
        )
    shapes = named_laws(Observations(ratios, seen.censored, np.ones_like(seen.sizes), seen.weights))
    fitted = []
    for shape in shapes:
        curve = replace(shape.curve, by_size=means / shape.curve.standard_mean)
        log_likelihood = seen.log_likelihood(curve)
        parameters = shape.parameters - 1 + sizes
        fitted.append(Candidate(f"by_size {shape.name}", {}, log_likelihood, parameters, curve))
    best = min(fitted, key=lambda each: each.bic(seen.events))
    laws = [best.curve.table(mean) for mean in means.tolist()]
    return replace(best, law={"kind": "by_size", "laws": laws})


def table_law(log: DurationLog, seen: Observations, sizes: Indices) -> Candidate:
    """A table by members, whose curve covers these sizes."""
    table = best_table("members", log.sizes.astype(float), positive(log.values))
    stretched = by_size_law(seen, table_times(table.law, sizes))
    shape = {"shape": stretched.curve.table(1.0)} if stretched.curve else {}
    return replace(
        stretched,
        name=stretched.name.replace("by_size", "table"),
        law=table.law | shape,
        parameters=stretched.parameters - len(np.unique(log.sizes)) + table.parameters,
    )


def phase_type_law(
    seen: Observations,
    sizes: SizeMeans,
    scaled: Candidate,
    means: Floats,
    phases: int | None,
    seed: int,
) -> Candidate:
    """One S, and for each size a β that gives exactly the wanted mean."""
    anchors = np.union1d(sizes.sizes, np.geomspace(1, len(means), 30).round().astype(np.int64))
    levels = (np.arange(8) + 0.5) / 8
    shape = scaled.curve.quantiles(levels) if scaled.curve else np.ones(8)
    values = np.outer(means[anchors - 1], shape / shape.mean()).ravel()
    uncensored = np.zeros(len(values), dtype=bool)
    prior = Observations(
        values, uncensored, anchors.repeat(8), np.full(len(values), _PRIOR_ROWS / 8)
    )
    points = seen.thinned().spread().joined(prior)
    fitted = []
    for order in [phases] if phases else range(2, MOST_TRIED + 1):
        beta, S = fit_phases(points, order, in_a_row=True, seed=seed)
        every = np.column_stack(
            [np.interp(np.arange(len(means)) + 1, anchors, each) for each in beta.T]
        )
        curve = PhaseCurve(_with_means(PhaseType(every, S), means))
        law = {
            "kind": "phase_type",
            "S": curve.law.S.tolist(),
            "beta_by_size": curve.law.beta.tolist(),
        }
        parameters = order + (order - 1) * len(sizes.sizes)
        fitted.append(
            Candidate(
                f"phase_type, {order} phases", law, seen.log_likelihood(curve), parameters, curve
            )
        )
    # Few phases cannot be regular, and too much variation would lengthen every queue.
    narrow = [each for each in fitted if cv_under(each, sizes) < 1.1 * sizes.cv]
    by_bic = min(narrow, key=lambda each: each.bic(seen.events), default=None)
    best = by_bic or min(fitted, key=lambda each: cv_under(each, sizes))
    if not np.allclose(best.curve.means(np.arange(len(means)) + 1), means, rtol=1e-4, atol=0):
        raise NoAnswerError(
            "No phase-type law with the log's means was found. Look for stray rows."
        )
    return best


def _with_means(law: PhaseType, means: Floats) -> PhaseType:
    """The nearest law of phases in series that has these means, one for each row of β."""
    stays = -1 / np.diag(law.S)
    stays[-1] = min(stays[-1], means.min())
    stays[0] += max(means.max() - stays.sum(), 0)
    remaining = np.cumsum(stays[::-1])[::-1]
    beta = np.array(
        [_tilted(row, remaining, mean) for row, mean in zip(law.beta, means, strict=True)]
    )
    S = np.diag(1 / stays[:-1], k=1) - np.diag(1 / stays)
    return PhaseType(beta / beta.sum(axis=1, keepdims=True), S)


def _tilted(beta: Floats, remaining: Floats, mean: float) -> Floats:
    """Exponential tilting: b ∝ β·exp(c·remaining), with c such that b·remaining = mean.

    `remaining` is the mean time to absorption from each phase. All three vectors are (n,).
    """
    log_beta = np.log(beta + 1e-12)

    def tilted(tilt: float) -> Floats:
        return np.asarray(special.softmax(log_beta + math.sinh(tilt) * remaining / mean))

    def miss(tilt: float) -> float:
        return float(tilted(tilt) @ remaining / mean - 1)

    ends = (-25.0, 25.0)
    if miss(ends[0]) < 0 < miss(ends[1]):
        row = tilted(optimize.brentq(miss, *ends))
    else:
        row = tilted(min(ends, key=lambda end: abs(miss(end))))
    return np.where(row < 1e-9, 0, row)


def means_under(law: Candidate, sizes: Indices) -> Floats:
    """A law's mean time for groups of these sizes."""
    if law.curve:
        return np.asarray(law.curve.means(sizes))
    if "points" in law.law:
        return table_times(law.law, sizes)
    if "laws" in law.law:
        return np.array([law.law["laws"][size - 1]["value"] for size in sizes])
    return np.asarray(law.law["first"] + law.law["per_extra"] * (sizes - 1))


def cv_under(law: Candidate, sizes: SizeMeans) -> float:
    """Within a size, pooled over the log's sizes."""
    if not isinstance(law.curve, PhaseCurve):
        return float(law.curve.cv) if law.curve else 0.0
    scv = law.curve.law.scv[sizes.sizes - 1]
    return math.sqrt(np.average(scv, weights=sizes.counts))
