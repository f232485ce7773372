"""Each law's draws against its own distribution function, which shares no code with its sampler."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from tandemq_core.markov import PhaseType
from tandemq_core.scenario import groups, laws
from tandemq_core.scenario.contents import ByContents
from tandemq_core.scenario.custom import Custom
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats

DRAWS, MOST_DRAWS = 1_000_000, 12_000_000  # of one law, and of all
FEWEST_DRAWS = 5_000
LEVELS = np.array([1e-3, 0.01, *np.arange(1, 10) / 10, 0.99, 0.999])  # of the quantiles tested
LARGEST_GROUP = 32  # whose law is tested: some laws draw for every member
MOST_PHASES = 200
NEAR = 1e-9  # a point stands this far, relatively, to either side of a value that may be an atom

Sampler = Callable[[Generator, int], Floats]
Cdf = Callable[[Floats], Floats]


class DrawTests(NamedTuple):
    """Keys of laws: those tested, those whose draws missed, and those with no known function."""

    tested: list[str]
    missed: list[str]
    unknown: list[str]
    draws: int


def check_draws(scenario: Scenario, seed: int, risk: float) -> DrawTests:
    """Binomial tests of the share below each of some points, which miss by chance at this `risk`.

    They are exact for any law, also one with atoms or with no mean.
    """
    from scipy.stats import binom

    listed = list(_laws(scenario))
    known = [(key, sample, cdf) for key, sample, cdf in listed if cdf]
    count = max(min(DRAWS, MOST_DRAWS // max(len(known), 1)), FEWEST_DRAWS)
    each_tail = risk / (4 * len(LEVELS) * max(len(known), 1))
    missed = []
    for index, (key, sample, cdf) in enumerate(known):
        rng = np.random.default_rng([abs(seed), index])
        marks = np.quantile(sample(rng, FEWEST_DRAWS), LEVELS, method="lower")
        points = np.concatenate([marks * (1 - NEAR), marks * (1 + NEAR)])
        below = np.sort(sample(rng, count)).searchsorted(points, "right")
        shares = cdf(points)
        too_few = binom.cdf(below, count, np.clip(shares - NEAR, 0, 1))
        too_many = binom.sf(below - 1, count, np.clip(shares + NEAR, 0, 1))
        if not np.minimum(too_few, too_many).min() >= each_tail:
            missed.append(key)
    unknown = [key for key, _, cdf in listed if not cdf]
    return DrawTests([key for key, _, _ in known], missed, unknown, count)


def _laws(scenario: Scenario) -> Iterator[tuple[str, Sampler, Cdf | None]]:
    for key, table in scenario.tables():
        if isinstance(table, Duration) and not laws.never_ends(table):
            yield key, table.sample, _cdf(table)
        elif isinstance(table, groups.GroupLaw) and not isinstance(table, groups.BySize):
            sizes = scenario.group_sizes
            for size in sorted({min(end, LARGEST_GROUP) for end in (sizes[0], sizes[-1])}):
                if cdf := _group_cdf(table, size):  # else only its parts are tested
                    yield f"{key} for a group of {size}", partial(table.sample, size=size), cdf


def _cdf(law: Duration) -> Cdf | None:
    from scipy import optimize, special, stats

    known: Any = None
    match law:
        case laws.Deterministic():
            return partial(_share_up_to, np.array([law.value]))
        case laws.Empirical():
            return partial(_share_up_to, np.sort(law.recording.values))
        case laws.Uniform() if law.low == law.high:
            return partial(_share_up_to, np.array([law.low]))
        case laws.Uniform():
            known = stats.uniform(law.low, law.high - law.low)
        case laws.Triangular():
            width = law.high - law.low
            known = stats.triang((law.mode - law.low) / width, law.low, width)
        case laws.Erlang():
            known = stats.erlang(law.phases, scale=law.mean / law.phases)
        case laws.Gamma():
            known = stats.gamma(1 / law.cv**2, scale=law.mean * law.cv**2)
        case laws.Lognormal():
            squared = 1 + law.cv**2
            known = stats.lognorm(math.sqrt(math.log(squared)), scale=law.mean / math.sqrt(squared))
        case laws.Weibull():
            ratio = 1 + law.cv**2  # of the second moment to the square of the first
            power = optimize.brentq(lambda x: special.binom(2 * x, x) - ratio, 0, 50, xtol=1e-15)
            known = stats.weibull_min(1 / power, scale=law.mean / special.gamma(1 + power))
        case laws.Pareto():
            known = stats.pareto(law.shape, scale=law.mean * (law.shape - 1) / law.shape)
        case Custom():
            known = law.source
    if cdf := getattr(known, "cdf", None):
        return lambda points: np.asarray(cdf(points), float)
    return _in_phases(law.phase_type())


def _group_cdf(law: groups.GroupLaw, size: int) -> Cdf | None:
    if isinstance(law, groups.Slowest):
        each = _cdf(law.each)
        return (lambda points: each(points) ** size) if each else None
    if isinstance(law, groups.Scaled | ByContents):
        shape = _cdf(law.shape) if law.shape and law.mean_of(size) else None
        scale = law.shape.expectation / law.mean_of(size) if shape and law.shape else 0.0
        return (lambda points: shape(points * scale)) if shape else None
    sizes = range(size, size + 1)
    phases = law.phases(sizes) if (law.phase_count(sizes) or math.inf) <= MOST_PHASES else None
    return _in_phases(phases)


def _in_phases(law: PhaseType | None) -> Cdf | None:
    """1 - β·exp(S·x)·1"""
    from scipy.linalg import expm

    if not law or len(law.S) > MOST_PHASES:
        return None
    return lambda points: np.array([1 - (law.beta @ expm(law.S * x)).sum() for x in points])


def _share_up_to(values: Floats, points: Floats) -> Floats:
    return values.searchsorted(points, "right") / len(values)
