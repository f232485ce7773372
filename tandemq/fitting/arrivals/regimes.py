"""A MAP that queues as a log does: slow regimes, each of which sets the pace of a few fast phases.

Maximum likelihood attends to single gaps, and a busy queue feels swings over thousands. So the
log is cut into blocks of gaps, which are put into regimes by their rate. With the regimes'
generator Q and paces r, and a small MAP (F0, F1) for the gaps within blocks,

    D0 = Q ⊗ I + diag(r) ⊗ F0,    D1 = diag(r) ⊗ F1.

Q and r are then calibrated: moved as little as brings the MAP's queues to the replayed log's.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import least_squares

from tandemq.fitting.arrivals import markovian, queues
from tandemq.fitting.arrivals.markovian import Process
from tandemq_core.markov import off_diagonal
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.progress import report

NEAR = 1.15  # a factor between queues that is worth no more phases
FEWEST_GAPS = 200
# More loads than a result shows, so that the queues are right between and beyond those too.
_LOADS = (0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_WEIGHTS = np.array([0.3, 1, 1, 1, 1, 1, 0.5])
_SHAPES = ((2, 1), (3, 1), (4, 1), (2, 3), (3, 2), (6, 1), (2, 6), (3, 4))  # regimes, stages
_MOST_PHASES = 12  # the solver's chain grows with each
_FEWEST_BLOCKS = 12
_PACE_PRIOR, _JUMP_PRIOR = 0.2, 0.04  # what a move costs, against a miss of the same factor


@dataclass(frozen=True)
class Regimes:
    """Arrivals whose rate switches slowly among regimes, with a fast MAP within each."""

    jumps: Floats  # (k, k): the rates from regime to regime, with a diagonal of 0
    paces: Floats  # (k,)
    stages: int  # of the Erlang time in a regime: one surge has no exponential's long tail
    fast: Process

    @property
    def parameters(self) -> int:
        return int(np.count_nonzero(self.jumps) + len(self.paces) + self.fast.D0.size - 1)

    def process(self, rate: float = 1.0) -> Process:
        """The MAP, scaled to this mean rate."""
        onward = np.eye(self.stages, k=1) - np.eye(self.stages)
        last_to_first = np.eye(self.stages, k=1 - self.stages)
        staying = np.kron(np.diag(self.jumps.sum(axis=1)), onward)
        generator = self.stages * (staying + np.kron(self.jumps, last_to_first))
        paces = np.diag(self.paces.repeat(self.stages))
        D0 = np.kron(generator, np.eye(len(self.fast.D0))) + np.kron(paces, self.fast.D0)
        D1 = np.kron(paces, self.fast.D1).astype(float)
        scale = rate / Process(D0, D1).rate
        return Process(D0 * scale, D1 * scale)

    def moved(self, by: Floats) -> "Regimes":
        """`by` is (3k,): logarithms of factors on the paces, and on jumps out and jumps in."""
        pace, leaving, entering = np.exp(by.reshape(3, -1))
        jumps = self.jumps * np.outer(leaving, entering)
        return replace(self, jumps=jumps, paces=self.paces * pace)


def fit_regimes(gaps: Floats, seed: int) -> Regimes:
    """The fewest phases that queue as these gaps do, or else the nearest. Time is in mean gaps."""
    gaps = gaps / gaps.mean()
    replay = queues.replayed(gaps, 1.0, np.random.default_rng(seed), _LOADS)
    lengths = _block_lengths(len(gaps))

    @cache
    def within_blocks(length: int) -> list[Process]:
        return _fast_processes(gaps, length, seed)

    def miss(regimes: Regimes) -> float:
        return math.exp(np.abs(_misses(regimes, replay)).max())

    def starts(count: int, stages: int) -> Iterator[Regimes]:
        for length in lengths:
            fast = within_blocks(length)[: _MOST_PHASES // (count * stages)][-1]
            yield Regimes(*_chain(gaps, length, count), stages, fast)

    models: list[Regimes] = []
    misses: list[float] = []
    for done, shape in enumerate(_SHAPES):
        report("Matching the log's queues", done, len(_SHAPES))
        nearest = sorted(starts(*shape), key=miss)[:2]
        models += [_calibrated(start, replay) for start in nearest]
        misses += map(miss, models[len(misses) :])
        if min(misses) < NEAR:
            break
    enough = max(NEAR, 1.05 * min(misses))
    return next(each for each, factor in zip(models, misses, strict=True) if factor <= enough)


def _block_lengths(count: int) -> list[int]:
    longest = count // _FEWEST_BLOCKS
    return sorted({int(length) for length in np.geomspace(min(15, longest), longest, 6)})


def _blocks(gaps: Floats, length: int) -> tuple[Floats, Floats]:
    """The number of gaps in each block, and its duration."""
    edges = np.linspace(0, len(gaps), len(gaps) // length + 1).astype(int)
    return np.diff(edges).astype(float), np.add.reduceat(gaps, edges[:-1])


def _chain(gaps: Floats, length: int, count: int) -> tuple[Floats, Floats]:
    """The jumps and paces of up to `count` regimes.

    The blocks are read as a ring, so each regime keeps its share of the time.
    """
    sizes, durations = _blocks(gaps, length)
    regime = _clusters(np.log(sizes / durations), count)
    time = np.bincount(regime, durations)
    moves = np.zeros((len(time), len(time)))
    np.add.at(moves, (regime, np.roll(regime, -1)), 1)
    return off_diagonal(moves) / time[:, None], np.bincount(regime, sizes) / time


def _clusters(values: Floats, count: int) -> Indices:
    """The cluster of each value, by k-means from quantiles. Empty clusters get no number."""
    centres = np.quantile(values, (np.arange(count) + 0.5) / count)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of an empty cluster
        _, nearest = kmeans2(values, centres, iter=30, minit="matrix")
    return np.asarray(np.unique(nearest, return_inverse=True)[1])


def _fast_processes(gaps: Floats, length: int, seed: int) -> list[Process]:
    """MAPs of 1, 2, ... phases for the gaps relative to their block's mean, while BIC gains."""
    sizes, durations = _blocks(gaps, length)
    relative = gaps / np.repeat(durations / sizes, sizes.astype(int))
    sample = markovian.stretches(relative, 6000)
    fitted = [Process(-np.ones((1, 1)), np.ones((1, 1)))]

    def bic(process: Process) -> float:
        return process.D0.size * math.log(len(sample)) - 2 * process.log_likelihood(sample)

    for process in islice(markovian.fits(sample, seed, markovian.QUICK), 2):
        if bic(process) >= bic(fitted[-1]):
            break
        fitted.append(process)
    return fitted


def _misses(regimes: Regimes, replay: Floats) -> Floats:
    process = regimes.process()
    ratios = np.full(replay.shape, np.nan)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # of rates too far apart
        ratios = queues.log_ratios(queues.of_map(process.D0, process.D1, _LOADS), replay)
    return np.asarray(np.nan_to_num(ratios, nan=20, posinf=20) * _WEIGHTS).ravel()


def _calibrated(start: Regimes, replay: Floats) -> Regimes:
    """Least squares on the logarithms of the queues, with a ridge towards the start."""
    prior = np.repeat([_PACE_PRIOR, _JUMP_PRIOR, _JUMP_PRIOR], len(start.paces))

    def residuals(by: Floats) -> Floats:
        return np.append(_misses(start.moved(by), replay), prior * by)

    best = least_squares(residuals, np.zeros(len(prior)), bounds=(-4, 4), ftol=0.02, max_nfev=15)
    return start.moved(best.x)
