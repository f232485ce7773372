"""A Markovian arrival process by maximum likelihood.

The likelihood of gaps t_1 ... t_n is φ · exp(D0 t_1) D1 ⋯ exp(D0 t_n) D1 · 1, where φ is the
stationary phase just after an arrival. EM sets each rate to the expected number of its jumps over
the expected time in its phase, as Rydén (1996) does for an MMPP. Parameters are one array of shape
(2, phases, phases): D0 without its diagonal, and D1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from tandemq.fitting.em import multistart
from tandemq.fitting.exponentials import (
    BLOCK,
    TimeGrid,
    advance,
    row_times,
    squarings,
    without_decay,
)
from tandemq_core.markov import choose, phase_after_arrival, stationary
from tandemq_core.markov.walk import Walk
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel
from tandemq_core.support.threads import one_blas_thread

SEARCHED = 30_000  # gaps on which the starts compete; the best is then fitted to all of them
_OVERLAP = 300  # gaps on each side of a block, over which its phase is forgotten


@dataclass(frozen=True)
class SearchLength:
    """How many starts, cycles and rounds the EM search gets."""

    starts: int  # random ones
    cycles: int  # of SQUAREM, for each start
    rounds: tuple[tuple[int, int], ...]  # then for the best so many, so many more


THOROUGH = SearchLength(24, 8, ((8, 25), (3, 60), (1, 200)))
QUICK = SearchLength(3, 4, ((2, 8), (1, 20)))


@dataclass(frozen=True)
class Process:
    """A Markovian arrival process: the rates of its moves without and with an arrival."""

    D0: Floats
    D1: Floats

    @staticmethod
    def of(parameters: Floats) -> "Process":
        return Process(parameters[0] - np.diag(parameters.sum(axis=(0, 2))), parameters[1])

    def after_arrival(self) -> Floats:
        return phase_after_arrival(self.D0, self.D1)

    def stationary(self) -> Floats:
        return stationary(self.D0 + self.D1)

    @property
    def rate(self) -> float:
        return float(self.stationary() @ self.D1.sum(axis=1))

    @property
    def law(self) -> dict[str, Any]:
        return {"kind": "map", "D0": (self.D0 + 0.0).tolist(), "D1": self.D1.tolist()}

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """So many gaps, from the steady state."""
        path = Walk(self.D0, self.D1, int(choose(rng, self.after_arrival(), 1)[0]))
        blocks: list[Floats] = []
        while sum(map(len, blocks)) < count:
            holding, moving = rng.random((BLOCK, 2)).T
            blocks.append(path.advance(-np.log1p(-holding), moving.copy())[0])
        return np.diff(np.concatenate([[0.0], *blocks])[: count + 1])

    @one_blas_thread()
    def log_likelihood(self, gaps: Floats) -> float:
        """Exact: the gaps are not rounded."""
        generator, decay = without_decay(self.D0)
        powers, step = squarings(generator, gaps.max())
        phase = self.after_arrival()
        total = -decay * gaps.sum()
        size = BLOCK // len(phase)
        for start in range(0, len(gaps), size):
            total += _filter(phase, gaps[start : start + size], generator, powers, step, self.D1)
        return float(total)


def fits(gaps: Floats, seed: int, effort: SearchLength = THOROUGH) -> Iterator[Process]:
    """The best process found with 2, 3, 4, ... phases. Each has the log's own mean rate."""
    mean = gaps.mean()
    scaled = gaps / mean
    rng = np.random.default_rng(seed)
    sample = stretches(scaled, SEARCHED)
    search = _Likelihood(sample)
    whole = _Likelihood(scaled)
    best = np.array([[[0.0]], [[1.0]]])
    while True:
        phases = best.shape[1] + 1
        task = f"Fitting {phases} phases"
        starts = [
            *_with_a_phase_split(best),
            *(_random_start(phases, sample, rng) for _ in range(effort.starts)),
        ]
        rounds = [(len(starts), effort.cycles), *effort.rounds]
        optima = [iterate.parameters for iterate in multistart(search.step, starts, rounds, task)]
        if len(sample) < len(scaled):
            cycles = max(15, 3_000_000 // len(scaled))
            iterates = multistart(
                whole.step, optima[:3], [(3, 1), (1, cycles)], f"{task} to every row"
            )
            optima = [iterates[0].parameters]
        best = optima[0]
        yield _tidied(best, sample, mean)


class _Likelihood:
    """The step of EM on one series of gaps.

    The series is read as a ring, so that every phase is left as often as it is entered. Otherwise
    a regime that came once would get no way back, and a wrong share.
    """

    def __init__(self, gaps: Floats) -> None:
        self.grid, nodes = TimeGrid.through(gaps)
        self.span = self.grid.times[nodes].sum()
        self.nodes = np.pad(nodes, _OVERLAP, mode="wrap")

    def step(self, parameters: Floats) -> tuple[float, Floats]:
        """The log-likelihood L, and new rates: q[i, j]·(∂L/∂q[i, j]) / (expected time in i)."""
        process = Process.of(parameters)
        generator, decay = without_decay(process.D0)
        table = self.grid.exponentials(generator)
        steps = table @ process.D1
        start = process.after_arrival()
        weights = np.zeros_like(table)
        log_likelihood = -decay * self.span
        forward = np.empty((min(BLOCK + 2 * _OVERLAP, len(self.nodes)) + 1, len(start)))
        for first in range(0, len(self.nodes) - 2 * _OVERLAP, BLOCK):
            forward[0] = start
            block = self.nodes[first : first + BLOCK + 2 * _OVERLAP]
            log_likelihood += _forward_backward(steps, block, forward, weights)
        arrivals = process.D1 * np.tensordot(table, weights, axes=([0, 1], [0, 1]))
        gradient = self.grid.gradient(generator, table, weights @ process.D1.T)
        jumps = np.array([parameters[0] * gradient, arrivals])
        return log_likelihood, jumps / np.diag(gradient)[:, None]


@kernel
def _forward_backward(steps: Floats, nodes: Indices, forward: Floats, weights: Floats) -> float:
    """The log-likelihood of a block, by the scaled forward-backward recursions.

    Its gradient in steps[k] = exp(D0 t_k)·D1 is added to weights[k]; both are (nodes, n, n).
    `nodes` gives each gap's k, and forward[0] the first phase. Rabiner (1989).
    """
    n = steps.shape[1]
    end = len(nodes)
    log_likelihood = 0.0
    product = 1.0
    for gap in range(end):
        scale = row_times(forward[gap], steps[nodes[gap]], forward[gap + 1])
        for i in range(n):
            forward[gap + 1, i] *= 1 / scale
        if _OVERLAP <= gap < end - _OVERLAP:
            product *= scale
            if not 1e-50 < product < 1e50:  # a logarithm costs as much as the rest of the loop
                log_likelihood += math.log(product)
                product = 1.0
    backward = np.ones(n)
    previous = np.ones(n)
    for gap in range(end - 1, _OVERLAP - 1, -1):
        node = nodes[gap]
        total = 0.0
        for i in range(n):
            entry = 0.0
            for j in range(n):
                entry += steps[node, i, j] * backward[j]
            previous[i] = entry
            total += forward[gap, i] * entry
        if gap < end - _OVERLAP:
            for i in range(n):
                share = forward[gap, i] * (1 / total)
                for j in range(n):
                    weights[node, i, j] += share * backward[j]
        for i in range(n):
            backward[i] = previous[i] * (1 / total)
    return log_likelihood + math.log(product)


@kernel
def _filter(
    phase: Floats, gaps: Floats, generator: Floats, powers: Floats, step: float, D1: Floats
) -> float:
    """phase ← phase·exp(D0 t)·D1, normalised, for each gap t. Returns Σ log of the norms."""
    spare = np.ones((2, len(phase)))
    log_likelihood = 0.0
    for gap in gaps:
        advance(phase, gap, generator, powers, step, spare)
        scale = row_times(phase, D1, spare[0])
        for i in range(len(phase)):
            phase[i] = spare[0, i] / scale
        log_likelihood += math.log(scale)
    return log_likelihood


def stretches(gaps: Floats, total: int, count: int = 10) -> Floats:
    """Unbroken stretches from all over a long log, so that correlations survive."""
    if len(gaps) <= total:
        return gaps
    length = total // count
    firsts = np.linspace(0, len(gaps) - length, count).astype(int)
    return np.concatenate([gaps[first : first + length] for first in firsts])


def _with_a_phase_split(parameters: Floats) -> Iterator[Floats]:
    """Starts with one more phase: each phase split into two in parallel, or two in series."""
    n = parameters.shape[1]
    for phase in range(n):
        copied = [*range(n), phase]
        parallel, series = (parameters[:, copied][:, :, copied] for _ in range(2))
        parallel[:, :, [phase, n]] /= 2
        parallel[1, [phase, n], [phase, n]] *= 1.8
        parallel[1, [phase, n], [n, phase]] *= 0.2
        parallel[:, phase] *= 1.5
        parallel[:, n] /= 1.5
        series[:, :, n] = series[:, phase] = 0
        series[:, n] *= 2
        series[0, phase, n] = series[:, n].sum()
        yield _with_all_jumps(parallel)
        yield _with_all_jumps(series)


def _random_start(phases: int, gaps: Floats, rng: np.random.Generator) -> Floats:
    """A random start: branches of one or more phases in series, each for a range of gaps."""
    breaks = rng.random(phases - 1) < rng.choice([0.4, 0.7, 1.0])
    branches = np.split(np.arange(phases), np.flatnonzero(breaks) + 1)
    levels = (rng.permutation(len(branches)) + rng.random(len(branches))) / len(branches)
    means = np.maximum(np.quantile(gaps, 0.03 + 0.96 * levels), 1e-6)
    heads = [branch[0] for branch in branches]
    staying = rng.choice([0.0, 0.7, 0.95, 0.995])
    parameters = np.zeros((2, phases, phases))
    for branch, mean in zip(branches, means, strict=True):
        rate = len(branch) / mean
        parameters[0, branch[:-1], branch[1:]] = rate
        parameters[1, branch[-1], heads] = rate * (1 - staying) * rng.dirichlet(np.ones(len(heads)))
        parameters[1, branch[-1], branch[0]] += rate * staying
    return _with_all_jumps(parameters, rng.choice([1e-3, 3e-2]) * (1.05 - staying))


def _with_all_jumps(parameters: Floats, share: float = 1e-3) -> Floats:
    """With every jump possible: a rate of 0 stays 0 under EM."""
    n = parameters.shape[1]
    dense: Floats = parameters + share / n * parameters.sum(axis=(0, 2))[:, None]
    np.fill_diagonal(dense[0], 0)
    return dense


def _tidied(parameters: Floats, sample: Floats, mean: float) -> Process:
    """In the log's unit and at its rate, fastest phase first, without jumps that never happen."""
    order = np.argsort(-parameters.sum(axis=(0, 2)))
    parameters = parameters[:, order][:, :, order]
    process = Process.of(parameters)
    flows = parameters * process.stationary()[:, None]
    log_likelihood = process.log_likelihood(sample)
    for rare in (1e-3 / len(sample), 1e-9, 1e-14):
        pruned = np.where(flows < rare, 0, parameters)
        connected = connected_components(pruned.sum(axis=0) > 0, connection="strong")[0] == 1
        if connected and Process.of(pruned).log_likelihood(sample) > log_likelihood - 0.01:
            parameters = pruned
            break
    return Process.of(parameters / (Process.of(parameters).rate * mean))
