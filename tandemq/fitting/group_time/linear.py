"""A `linear` law: a group's time from its members, and the total and the largest of their sizes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import optimize

from tandemq.fitting import sampling_error
from tandemq.fitting.duration.families import named_laws
from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.group_time import diagnostics
from tandemq.results.fit import Candidate, Feature, Fit, Units
from tandemq_core.logs import DurationLog
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

Terms = dict[str, Floats]  # what each key of the law multiplies, for each group


def fit_linear(log: DurationLog, units: Units) -> Fit:
    """The terms that BIC keeps, by least squares on relative errors; then the likeliest shape."""
    terms, count = _terms(log), len(log.values)
    if count < len(terms) + 2:
        raise InputError(f"{log.place}: a linear law needs at least {len(terms) + 2} groups here.")
    values = np.maximum(log.values, log.values[log.values > 0].min() / 4)
    subsets = (kept for n in range(1, len(terms) + 1) for kept in combinations(terms, n))
    lines = (_line({name: terms[name] for name in kept}, values) for kept in subsets)
    keys = min(lines, key=lambda keys: round(_bic(keys, terms, values), 6))
    means = _means(keys, terms)
    candidates = sorted(_shaped(keys, values / means, means), key=lambda each: each.bic(count))
    features = list(_features(values, means))
    return Fit(
        subject="Group times",
        read=log.reading,
        key="stage2.service",
        chosen=candidates[0],
        candidates=tuple(candidates),
        observations=count,
        events=count,
        units=units,
        features=tuple(features),
        sampling_error=sampling_error.of_group_times(values, means),
        remarks=log.notes,
        warnings=(*units.warnings, *log.doubts, *_doubts(terms, keys, features)),
        diagnostics=diagnostics.linear(values, means),
    )


def _terms(log: DurationLog) -> Terms:
    members = log.sizes.astype(float)
    total, largest = log.amounts.get("total"), log.amounts.get("largest")
    terms = {"base": np.ones(len(members)), "per_member": members}
    if total is not None:
        terms["per_size"] = total
    if largest is not None:
        terms |= {"per_largest": largest, "per_padded": members * largest}
    if total is not None and largest is not None and (largest > 1.001 * total).mean() > 0.1:
        raise InputError(
            f"{log.place}: a group's largest size is above its total. Are "
            f"{option('total_column')} and {option('largest_column')} the wrong way round?"
        )
    return terms


def _means(keys: dict[str, float], terms: Terms) -> Floats:
    means = np.sum([value * terms[name] for name, value in keys.items()], axis=0)
    return np.asarray(np.maximum(means, 1e-9 * means.mean() + 1e-300))


def _line(terms: Terms, values: Floats) -> dict[str, float]:
    """The c ≥ 0 that minimises Σ ((value − x·c) / mean)², with the means of the round before."""
    design = np.column_stack(list(terms.values()))
    means = np.full(len(values), values.mean())
    for _ in range(8):
        upper = np.asarray(np.linalg.qr(np.column_stack([design, values]) / means[:, None], "r"))
        coefficients = optimize.nnls(upper[:, :-1], upper[:, -1])[0]
        keys = dict(zip(terms, coefficients.tolist(), strict=True))
        means = _means(keys, terms)
    return keys


def _bic(keys: dict[str, float], terms: Terms, values: Floats) -> float:
    """By the gamma deviance, whose fitted means are right under any shape."""
    ratios = values / _means(keys, terms)
    deviance = max(float(np.mean(ratios - 1 - np.log(ratios))), 1e-15)
    return len(values) * math.log(deviance) + len(keys) * math.log(len(values))


def _shaped(keys: dict[str, float], ratios: Floats, means: Floats) -> Iterator[Candidate]:
    law = {"kind": "linear", **{name: value for name, value in keys.items() if value > 0}}
    if np.ptp(ratios) < 1e-6:
        yield Candidate("linear", law, math.inf, len(keys))
        return
    ones = np.ones(len(ratios), dtype=np.int64)
    for shape in named_laws(Observations.of(ratios, ones == 0, ones)):
        yield replace(
            shape,
            name=f"linear {shape.name}",
            law=law | {"shape": shape.curve.table(1.0)},
            log_likelihood=shape.log_likelihood - float(np.log(means).sum()),
            parameters=shape.parameters - 1 + len(keys),
        )


def _features(values: Floats, means: Floats) -> Iterator[Feature]:
    """The log's mean beside the law's, from the quickest groups to the slowest."""
    parts = np.array_split(np.argsort(means, kind="stable"), int(np.clip(len(values) // 10, 1, 5)))
    for number, rows in enumerate(parts, start=1):
        error = float((values - means)[rows].std() / math.sqrt(len(rows)))
        label = f"mean of part {number} of {len(parts)}, by expected time"
        yield Feature(
            f"mean_part_{number}",
            label,
            float(values[rows].mean()),
            error,
            float(means[rows].mean()),
        )


def _doubts(terms: Terms, keys: dict[str, float], features: list[Feature]) -> Iterator[str]:
    if (count := len(terms["base"])) < 20:
        yield f"{count} groups are too few to tell one term or shape from another."
    scaled = {name: x / (np.linalg.norm(x) or 1) for name, x in terms.items()}
    twins = [
        pair for pair in combinations(terms, 2) if scaled[pair[0]] @ scaled[pair[1]] > 1 - 1e-9
    ]
    for first, other in twins:
        if keys.get(first) or keys.get(other):
            yield (
                f"This log cannot tell {first} from {other}, since they always grow together. The "
                "law may be wrong for groups that are made up otherwise."
            )
    worst = max(features, key=lambda first: abs(first.model / first.log - 1))
    if abs(worst.model - worst.log) > max(4 * worst.error, 0.05 * worst.log):
        yield (
            f"The times are not linear in these columns: the {worst.label}, is off by "
            f"{worst.model / worst.log - 1:+.0%}."
        )
