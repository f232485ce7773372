"""A group's mean time, by least squares on relative errors: a line of terms, or a table."""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from tandemq_core.scenario.contents import Tabulated
from tandemq_core.support.arrays import Floats

Terms = dict[str, Floats]  # what each key of a linear law multiplies, for each group

_MOST_POINTS = 32
_KNOTS = (2, 3, 4, 6, 8, 12, 16)
_MISS = 0.05  # of a line, beyond which a table may take its place


class Means(NamedTuple):
    """A law without its shape, and the mean that it gives each of the log's groups."""

    law: dict[str, Any]
    of_groups: Floats
    parameters: int

    def bic(self, values: Floats) -> float:
        """By the gamma deviance, whose fitted means are right under any shape."""
        ratios = values / self.of_groups
        deviance = max(float(np.mean(ratios - 1 - np.log(ratios))), 1e-15)
        return round(len(values) * math.log(deviance) + self.parameters * math.log(len(values)), 6)

    def is_missed_by(self, line: "Means", values: Floats) -> bool:
        """Whether the line strays far from these means, and fits worse."""
        strays = np.abs(line.of_groups / self.of_groups - 1).max() > _MISS
        return bool(strays and self.bic(values) < line.bic(values))


def best_line(terms: Terms, values: Floats) -> Means:
    """With the terms that BIC keeps."""

    def line(kept: tuple[str, ...]) -> Means:
        coefficients, means = _least_squares(np.column_stack([terms[n] for n in kept]), values)
        keys = {name: x for name, x in zip(kept, coefficients.tolist(), strict=True) if x > 0}
        return Means({"kind": "linear", **keys}, means, len(kept))

    subsets = (kept for n in range(1, len(terms) + 1) for kept in combinations(terms, n))
    return min(map(line, subsets), key=lambda means: means.bic(values))


def best_table(by: str, x: Floats, values: Floats) -> Means:
    """A point at each x of a benchmark; else at as many quantiles of x as BIC keeps."""
    distinct, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    rises = (np.diff(np.bincount(which, values) / counts) >= 0).all()
    if len(distinct) <= _MOST_POINTS and (counts.min() >= 3 or rises):
        return _table(by, distinct, x, values)
    # Half are spaced by rank among the distinct values, or a common one would take them all.
    pool = np.append(x, np.repeat(distinct, len(x) // len(distinct)))
    levels = (np.linspace(0, 1, count) for count in _KNOTS if count <= max(len(x) / 3, 2))
    knots = (np.unique(np.quantile(pool, each, method="nearest")) for each in levels)
    return min((_table(by, each, x, values) for each in knots), key=lambda fit: fit.bic(values))


def _table(by: str, knots: Floats, x: Floats, values: Floats) -> Means:
    hats = np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
    times = np.maximum(_least_squares(hats, values)[0], values.min())
    points = np.column_stack([knots, times]).tolist()
    if len(points) > 1 and times[-1] < times[-2]:  # or larger groups would take ever less
        points.append([2 * points[-1][0], 2 * points[-1][1] - float(times.min())])
    law = {"kind": "table", "by": by, "points": points}
    return Means(law, table_times(law, x), len(knots))


def table_times(law: dict[str, Any], x: Any) -> Floats:
    """The mean times of a table at these members or totals."""
    points = tuple(map(tuple, law["points"]))
    return np.asarray(Tabulated.model_construct(points=points).mean_time(x, x, 0))


def _least_squares(design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The c ≥ 0 that minimises Σ ((value − x·c) / mean)², with the means of the round before."""
    means = np.full(len(values), values.mean())
    for _ in range(8):
        upper = np.asarray(np.linalg.qr(np.column_stack([design, values]) / means[:, None], "r"))
        coefficients = optimize.nnls(upper[:, :-1], upper[:, -1])[0]
        means = design @ coefficients
        means = np.maximum(means, 1e-9 * means.mean() + 1e-300)
    return coefficients, means


def positive(values: Floats) -> Floats:
    """A time of 0 is taken as a quarter of the least other."""
    return np.asarray(np.maximum(values, values[values > 0].min() / 4))
