"""A group's time from its members and their sizes: a `linear` law, or a `table` by the total."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from tandemq.fitting import sampling_error
from tandemq.fitting.duration.families import named_laws
from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.group_time import diagnostics
from tandemq.fitting.group_time.means import Means, Terms, best_line, best_table, positive
from tandemq.results.fit import Candidate, Feature, Fit, Units
from tandemq_core.logs import DurationLog
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option


def fit_by_contents(log: DurationLog, units: Units, kind: str | None) -> Fit:
    """The means of this `kind`, or a line unless that misses; then the likeliest shape."""
    terms, count = _terms(log), len(log.values)
    if count < len(terms) + 2:
        raise InputError(f"{log.place}: a linear law needs at least {len(terms) + 2} groups here.")
    values = positive(log.values)
    best = line = best_line(terms, values)
    notes = []
    if "per_size" in terms and kind != "linear":
        table = best_table("total", terms["per_size"], values)
        best = table if kind or table.is_missed_by(line, values) else line
        notes = [] if kind or best is line else [_missed_note(line, table, terms["per_size"])]
    means = best.of_groups
    candidates = sorted(_shaped(best, values), key=lambda each: each.bic(count))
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
        remarks=(*log.notes, *notes),
        warnings=(
            *units.warnings,
            *log.doubts,
            *_no_total(terms, line),
            *_doubts(terms, best, features),
        ),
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


def _missed_note(line: Means, table: Means, totals: Floats) -> str:
    misses = line.of_groups / table.of_groups - 1
    worst = np.abs(misses).argmax()
    return (
        f"A line misses the times by {misses[worst]:+.0%} at a total of {totals[worst]:,.6g}, so a"
        f" table was taken. {option('law', 'linear')} keeps the line."
    )


def _no_total(terms: Terms, line: Means) -> Iterator[str]:
    """A total grows with the members, unless a budget caps it; and then the time does not."""
    members, totals = terms["per_member"], terms.get("per_size")
    if totals is None or members.max() < 2 * members.min() or not totals.all():
        return
    growth = np.polyfit(np.log(members), np.log(totals), 1)[0]
    largest = members.argmax()
    by_members = line.law.get("per_member", 0) * members[largest] / line.of_groups[largest]
    if growth < 0.3 and by_members > 0.25:
        yield (
            f"{option('total_column')} does not look like a total: it hardly grows with the number"
            " of members, though the time does. Is it the size of each member? Then multiply it"
            f" by {option('size_column')} in a column of its own, and name that."
        )


def _shaped(fitted: Means, values: Floats) -> Iterator[Candidate]:
    law, means, parameters = fitted
    ratios = values / means
    if np.ptp(ratios) < 1e-6:
        yield Candidate(law["kind"], law, math.inf, parameters)
        return
    ones = np.ones(len(ratios), dtype=np.int64)
    for shape in named_laws(Observations.of(ratios, ones == 0, ones)):
        yield replace(
            shape,
            name=f"{law['kind']} {shape.name}",
            law=law | {"shape": shape.curve.table(1.0)},
            log_likelihood=shape.log_likelihood - float(np.log(means).sum()),
            parameters=shape.parameters - 1 + parameters,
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


def _doubts(terms: Terms, fitted: Means, features: list[Feature]) -> Iterator[str]:
    if (count := len(terms["base"])) < 20:
        yield f"{count} groups are too few to tell one term or shape from another."
    scaled = {name: x / (np.linalg.norm(x) or 1) for name, x in terms.items()}
    twins = [
        pair for pair in combinations(terms, 2) if scaled[pair[0]] @ scaled[pair[1]] > 1 - 1e-9
    ]
    for first, other in twins:
        if fitted.law.get(first) or fitted.law.get(other):
            yield (
                f"This log cannot tell {first} from {other}, since they always grow together. The "
                "law may be wrong for groups that are made up otherwise."
            )
    worst = max(features, key=lambda first: abs(first.model / first.log - 1))
    if abs(worst.model - worst.log) > max(4 * worst.error, 0.05 * worst.log):
        how = (
            "are not linear in these columns"
            if "by" not in fitted.law
            else "follow more than the total"
        )
        yield (f"The times {how}: the {worst.label}, is off by {worst.model / worst.log - 1:+.0%}.")
