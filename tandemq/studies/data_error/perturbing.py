"""A fitted table, moved as another log of the same length might have moved it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline

from tandemq.fitting.sampling_error import queue_memory
from tandemq_core.markov import PhaseType, count_dispersions
from tandemq_core.scenario.arrivals import Map, Poisson, Profile, Renewal
from tandemq_core.scenario.contents import STEP_TERMS, TYPICAL_STEP, ByContents, Continuous
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.fits import FitRecord
from tandemq_core.scenario.groups import BetaBySize, BySize, Scaled
from tandemq_core.scenario.laws import Exponential, Pareto
from tandemq_core.scenario.tables import Table
from tandemq_core.support.arrays import Floats

_POWERS = np.geomspace(1 / 4, 4, 17)
_STRENGTHS = np.geomspace(0.004, 2.5, 14)


class Move(NamedTuple):
    """One resample of one fit."""

    value: float  # a factor on the rate, the mean or the odds
    cv: float  # a factor on the variability
    slope: float  # a change in the elasticity of a group's time by its size
    step_error: float  # of a profile's step that held all the arrivals
    seed: Sequence[int]  # for those steps
    scores: Sequence[float] = (0.0, 0.0, 0.0)  # independent, and about standard normal


class Bend(NamedTuple):
    """If X has mean 1, then X^power has the mean `norm`, and `ratio` times the cv of X."""

    power: float = 1.0
    norm: float = 1.0
    ratio: float = 1.0


class Reshaped(Duration):
    """A power of a law's draws, so that all resamples can share their random numbers."""

    law: Duration
    bend: Bend
    own_mean: float
    mean: float

    def sample(self, rng: Generator, n: int) -> Floats:
        draws = self.law.sample(rng, n) / self.own_mean
        return draws**self.bend.power * (self.mean / self.bend.norm)

    def moments(self) -> tuple[float, float]:
        return self.mean, self.law.scv * (self.mean * self.bend.ratio) ** 2

    def phase_type(self) -> PhaseType | None:
        phases = self.law.phase_type() if self.bend.power == 1 else None
        return phases and PhaseType(phases.beta, phases.S * (self.own_mean / self.mean))


def perturbed(table: Any, fit: FitRecord, moves: Sequence[Move]) -> list[Any]:
    """The table under each move."""
    match table:
        case float():
            return [table * move.value / (1 + table * (move.value - 1)) for move in moves]
        case Duration():
            return _laws(table, moves)
        case Poisson() if any(move.cv != 1 for move in moves):
            gaps = Exponential.model_construct(mean=1.0)
            rest = {key: value for key, value in table if key != "kind"}
            return perturbed(Renewal.model_construct(gaps=gaps, **rest), fit, moves)
        case Poisson():
            return [_with(table, rate=table.rate * move.value) for move in moves]
        case Renewal():
            pairs = zip(_laws(table.gaps, moves), moves, strict=True)
            return [_with(table, gaps=law, rate=table.batch_rate * x.value) for law, x in pairs]
        case Map():
            return _maps(table, fit.observations, moves)
        case Profile():
            return [_profile(table, move) for move in moves]
        case Continuous():
            return [_steps(table, fit, move) for move in moves]
    return _group_laws(table, fit.size or 1, moves)


def _with(table: Table, **changes: Any) -> Any:
    return table.model_copy(update=changes)


def _laws(law: Duration, moves: Sequence[Move]) -> list[Duration]:
    pairs = zip(moves, _bends(law, moves), strict=True)
    return [_reshaped(law, move.value, bend) for move, bend in pairs]


def _bends(law: Duration, moves: Sequence[Move]) -> list[Bend]:
    """The power that gives each move's cv, from a fixed sample of the law."""
    if all(move.cv == 1 for move in moves) or not law.scv or isinstance(law, Pareto):
        return [Bend(ratio=move.cv) for move in moves]
    draws = law.sample(np.random.default_rng(0), 30_000)
    raised = (draws / draws.mean()) ** _POWERS[:, None]
    ratios = raised.std(axis=1) / raised.mean(axis=1) / (draws.std() / draws.mean())
    logs = np.interp(np.log([move.cv for move in moves]), np.log(ratios), np.log(_POWERS))
    norms = np.exp(CubicSpline(np.log(_POWERS), np.log(raised.mean(axis=1)))(logs))
    return [
        Bend(math.exp(x), norm, move.cv) for x, norm, move in zip(logs, norms, moves, strict=True)
    ]


def _reshaped(law: Duration, factor: float, bend: Bend) -> Duration:
    mean = law.expectation
    if isinstance(law, Pareto):  # no sample could tell the mean of its powers
        return Pareto.model_construct(mean=mean * factor, shape=1 + (law.shape - 1) / bend.ratio)
    if not mean:
        return law
    return Reshaped.model_construct(law=law, bend=bend, own_mean=mean, mean=mean * factor)


def _maps(process: Map, observations: int, moves: Sequence[Move]) -> list[Map]:
    """Busy phases run faster and quiet ones slower, or the reverse, to change the counts' spread.

    Phase i runs at the pace exp(s·h_i), where h is the logarithm of the rate that follows it.
    """
    rate = process.batch_rate
    D0, D1 = (part / rate for part in process.matrices())
    window = queue_memory(lambda k: count_dispersions(D0, D1, np.array([k]))[0], observations)
    ahead = np.linalg.solve(np.eye(len(D0)) - (D0 + D1) * window / 4, D1.sum(axis=1))
    busy = np.log(np.maximum(ahead, 1e-9))
    busy /= max(np.abs(busy).max(), 1e-6)

    def paced(strength: float, mean_rate: float) -> Map:
        paces = np.exp(strength * busy)[:, None]
        rows = {"D0": D0 * paces, "D1": D1 * paces}
        tuples = {key: tuple(map(tuple, part.tolist())) for key, part in rows.items()}
        return process.model_copy(update={**tuples, "rate": mean_rate})

    strengths = np.concatenate([-_STRENGTHS[::-1], [0], _STRENGTHS])
    windows = np.array([window])
    spreads = np.sqrt([count_dispersions(*paced(s, 1).matrices(), windows)[0] for s in strengths])
    spreads /= spreads[len(_STRENGTHS)]
    calmest = spreads[: len(_STRENGTHS) + 1].argmin()  # beyond it, busy and quiet change places
    rising = np.maximum.accumulate(spreads[calmest:])
    chosen = np.interp([move.cv for move in moves], rising, strengths[calmest:])
    return [paced(s * (x.cv != 1), rate * x.value) for s, x in zip(chosen, moves, strict=True)]


def _profile(profile: Profile, move: Move) -> Profile:
    """Each step moves by itself too, and by more if it holds few of the arrivals."""
    shares = profile.levels * np.diff(profile.edges) / (profile.average * profile.period)
    errors = np.minimum(move.step_error / np.sqrt(np.maximum(shares, 1e-300)), 1)
    factors = np.exp(errors * np.random.default_rng(move.seed).standard_normal(len(shares)))
    rates = profile.levels * factors * (move.value / (shares @ factors))
    steps = tuple(zip(profile.edges[:-1].tolist(), rates.tolist(), strict=True))
    swing = profile.swing and _with(profile.swing, cv=profile.swing.cv * move.cv)
    return profile.model_copy(update={"steps": steps, "rate": None, "swing": swing})


def _steps(law: Continuous, fit: FitRecord, move: Move) -> Continuous:
    """The three coefficients move together. None falls below a hundredth of itself."""
    terms = np.array([getattr(law, term) for term in STEP_TERMS])
    shares = np.dot(fit.term_errors or np.zeros((3, 3)), move.scores)
    moved = np.maximum(terms + shares * law.typical_step / TYPICAL_STEP, terms / 100)
    return law.model_copy(update=dict(zip(STEP_TERMS, moved.tolist(), strict=True)))


def _group_laws(
    law: Scaled | ByContents | BySize | BetaBySize, size: int, moves: Sequence[Move]
) -> list[Any]:
    """The slope turns about the mean time at `size`."""
    if isinstance(law, BetaBySize):
        return [_with(law, S=tuple(map(tuple, np.divide(law.S, x.value).tolist()))) for x in moves]
    if isinstance(law, BySize):
        pairs = zip(moves, _bends(law.laws[size - 1], moves), strict=True)
        return [_by_size(law, size, move, bend) for move, bend in pairs]
    shapes = _laws(law.shape, moves) if law.shape else [None] * len(moves)
    return [
        _with(law, shape=shape, **_line(law, size, move))
        for shape, move in zip(shapes, moves, strict=True)
    ]


def _by_size(law: BySize, size: int, move: Move, bend: Bend) -> BySize:
    laws = tuple(
        _reshaped(of_size, move.value * (members / size) ** move.slope, bend)
        for members, of_size in enumerate(law.laws, 1)
    )
    return law.model_copy(update={"laws": laws})


def _line(law: Scaled | ByContents, size: int, move: Move) -> dict[str, Any]:
    if isinstance(law, ByContents):
        return law.stretched(move.value)
    mean = law.mean_of(size)
    steepest = (mean - law.first / 20) / (size - 1) if size > 1 else math.inf
    per_extra = min(max(law.per_extra + move.slope * mean / size, 0), steepest)
    return {
        "first": (mean - per_extra * (size - 1)) * move.value,
        "per_extra": per_extra * move.value,
    }
