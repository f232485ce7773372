"""The named laws, by maximum likelihood. To add one, add a `Family` to `FAMILIES`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, stats

from tandemq.fitting.duration.observations import Observations
from tandemq.results.fit import Candidate
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.progress import report


@dataclass(frozen=True)
class Family:
    """A law is a scale times a standard law, whose shape is a few numbers within `bounds`."""

    kind: str
    distribution: Any
    arguments: Callable[..., tuple[float, ...]]  # shape → SciPy's arguments
    start: Callable[[Floats, float], tuple[float, ...]]  # values and their cv → scale and shape
    bounds: tuple[tuple[float, float], ...] = ()
    keys: Callable[["Member", float], dict[str, Any]] = lambda law, mean: {
        "mean": mean,
        "cv": law.cv,
    }
    bounded: bool = False  # its range has an end, which the data must not pass


@dataclass(frozen=True)
class Member:
    """A law of a family, with the scale first + (size − 1) · per_extra."""

    family: Family
    shape: tuple[float, ...]
    first: float
    per_extra: float = 0.0
    by_size: Floats | None = None  # a scale for each size, in place of the line

    def _standard(self, method: str, *values: Floats) -> Any:
        return getattr(self.family.distribution, method)(
            *values, *self.family.arguments(*self.shape)
        )

    def _scales(self, sizes: Indices) -> Floats:
        if self.by_size is not None:
            return self.by_size[sizes - 1]
        return self.first + self.per_extra * (sizes - 1.0)

    def log_density(self, times: Floats, sizes: Indices) -> Floats:
        scales = self._scales(sizes)
        return np.asarray(self._standard("logpdf", times / scales) - np.log(scales))

    def survival(self, times: Floats, sizes: Indices) -> Floats:
        return np.asarray(self._standard("sf", times / self._scales(sizes)))

    def means(self, sizes: Indices) -> Floats:
        return self._scales(sizes) * self.standard_mean

    def quantiles(self, levels: Floats) -> Floats:
        """Those of the law with mean 1."""
        return np.asarray(self._standard("ppf", levels) / self.standard_mean)

    @property
    def standard_mean(self) -> float:
        return float(self._standard("mean"))

    @property
    def cv(self) -> float:
        return float(self._standard("std")) / self.standard_mean

    def table(self, mean: float) -> dict[str, Any]:
        """The scenario's table for this shape at this mean."""
        return {"kind": self.family.kind, **self.family.keys(self, mean)}


def _ends(law: Member, mean: float) -> dict[str, float]:
    high = mean / law.standard_mean
    low = law.shape[0] * high
    if len(law.shape) == 1:
        return {"low": low, "high": high}
    return {"low": low, "mode": min(low + law.shape[1] * (high - low), high), "high": high}


def _mean_only(law: Member, mean: float) -> dict[str, float]:
    return {"mean": mean}


_LOG_CV = ((-12.0, 4.0),)
_SHARE = (0.0, 1 - 1e-9)

GAMMA = Family(
    "gamma",
    stats.gamma,
    lambda log_cv: (math.exp(-2 * log_cv), 0, math.exp(2 * log_cv)),
    lambda values, cv: (values.mean(), math.log(cv)),
    _LOG_CV,
)
FAMILIES = (
    Family("exponential", stats.expon, tuple, lambda values, cv: (values.mean(),), (), _mean_only),
    GAMMA,
    Family(
        "lognormal",
        stats.lognorm,
        lambda log_sigma: (math.exp(log_sigma),),
        lambda values, cv: (np.median(values), math.log(math.log1p(cv**2)) / 2),
        ((-12.0, 1.3),),  # a cv of up to 1000, a scenario's limit
    ),
    Family(
        "weibull",
        stats.weibull_min,
        lambda log_spread: (math.exp(-log_spread),),
        lambda values, cv: (values.mean(), math.log(min(cv, 2))),
        ((-12.0, 2.3),),
    ),
    Family(
        "pareto",
        stats.pareto,
        lambda log_excess: (1 + math.exp(log_excess),),
        lambda values, cv: (values.min() * (1 - 1e-9), -math.log(cv)),
        ((-4.0, 12.0),),
        lambda law, mean: {"mean": mean, "shape": 1 + math.exp(law.shape[0])},
        bounded=True,
    ),
    Family(
        "uniform",
        stats.uniform,
        lambda low: (low, 1 - low),
        lambda values, cv: (values.max() * (1 + 1e-6), values.min() / values.max() * (1 - 2e-6)),
        (_SHARE,),
        _ends,
        bounded=True,
    ),
    Family(
        "triangular",
        stats.triang,
        lambda low, mode: (mode, low, 1 - low),
        lambda values, cv: (values.max() * 1.01, values.min() / values.max() * 0.98, 0.4),
        (_SHARE, _SHARE),
        _ends,
        bounded=True,
    ),
)
KINDS = ("exponential", "erlang", *(family.kind for family in FAMILIES[1:]))


def named_laws(data: Observations) -> Iterator[Candidate]:
    """The best of each family. With several sizes, the mean is linear in the size."""
    thin = data.thinned()
    extra = 1 + (np.ptp(data.sizes) > 0)
    for done, family in enumerate(FAMILIES):
        report("Fitting the named laws", done, len(FAMILIES))
        member = _best(family, thin)
        fitted = [(member, extra + float(len(member.shape)))]
        if family is GAMMA:
            # Its whole number of phases counts as half a parameter. As a full one, Erlang could
            # never beat the gamma law that contains it.
            fitted += [(_best(each, thin), extra + 0.5) for each in _erlang_near(member)]
        for law, parameters in fitted:
            if (height := data.log_likelihood(law)) > -math.inf:
                table = law.table(law.first * law.standard_mean)
                yield Candidate(law.family.kind, table, height, parameters, law)


def _erlang_near(gamma: Member) -> Iterator[Family]:
    phases = max(round(gamma.cv**-2), 2)
    if phases <= limits.PHASES:
        yield replace(
            FAMILIES[0],
            kind="erlang",
            distribution=stats.gamma,
            arguments=lambda: (phases, 0, 1 / phases),
            keys=lambda law, mean: {"phases": phases, "mean": mean},
        )


def _best(family: Family, data: Observations) -> Member:
    """The family's likeliest law. With several sizes its means are held to `_line`, where its
    range allows: under a wrong shape the likeliest means are wrong, and they set the load."""
    grows = bool(np.ptp(data.sizes))
    first, per_extra = _line(data) if grows else (1.0, 0.0)
    values = np.where(data.rounded, np.maximum(data.values, data.tick / 4), data.values)
    values = values / (first + per_extra * (data.sizes - 1))
    levels = np.linspace(0, 1, 201)
    typical = np.quantile(values, levels, weights=data.weights, method="inverted_cdf")
    scale, *start = family.start(typical, max(typical.std() / typical.mean(), 1e-5))
    free = 0 if grows and not family.bounded else 1 + grows

    def member(point: Floats) -> Member:
        shape, stretches = tuple(point[free:].tolist()), np.exp(point[:free]) * scale
        if not free:
            stretches = np.array([1 / Member(family, shape, 1).standard_mean])
        return Member(family, shape, float(first * stretches[0]), float(per_extra * stretches[-1]))

    def cost(point: Floats) -> float:
        return min(-data.log_likelihood(member(point)), 1e300)

    return member(_search(cost, [*[0.0] * free, *start], [*[(-20, 20)] * free, *family.bounds]))


def _search(
    cost: Callable[[Floats], float], start: list[float], bounds: list[tuple[float, float]]
) -> Floats:
    """Nelder and Mead's, which does not mind a likelihood that ends at a cliff."""
    if not start:
        return np.empty(0)
    low, high = np.array(bounds).T
    point: Floats = np.clip(start, low, high)
    for size, within in ((0.1, 1e-3), (0.003, 1e-7)):  # afresh, in case the first search stalled
        steps = np.diag(np.where(point + size > high, -size, size))
        settings = {"initial_simplex": [point, *(point + steps)], "xatol": within, "fatol": 0.1}
        point = optimize.minimize(
            cost, point, method="Nelder-Mead", bounds=bounds, options=settings
        ).x
    return point


def _line(data: Observations) -> tuple[float, float]:
    """The mean at size 1 and its growth, by non-negative least squares on relative errors."""
    design = np.column_stack([np.ones(len(data.sizes)), data.sizes - 1])
    means = np.full(len(design), np.average(data.values, weights=data.weights))
    for _ in range(12):
        weights = np.sqrt(data.weights) / means
        first, per_extra = optimize.nnls(design * weights[:, None], data.values * weights)[0]
        first = max(first, 1e-3 * per_extra)
        means = design @ [first, per_extra]
    return float(first), float(per_extra)
