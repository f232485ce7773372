"""A Markovian arrival process by maximum likelihood.

The likelihood of gaps t_1 ... t_n is φ · exp(D0 t_1) D1 ⋯ exp(D0 t_n) D1 · 1, where φ is the
stationary phase just after an arrival. EM (Rydén's, for any MAP) sets each rate to the expected
number of its jumps over the expected time in its phase. Parameters are one array of shape
(2, phases, phases): D0 without its diagonal, and D1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from tandemq.fitting.climb import race
from tandemq.fitting.exponentials import BLOCK, Ladder, advance, doublings, row_times, without_decay
from tandemq_core.markov import stationary
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel

SEARCHED = 30_000  # gaps on which the starts compete; the winner then climbs on all of them
_MARGIN = 300  # gaps on each side of a block, over which its phase is forgotten
_STARTS = 24


@dataclass(frozen=True)
class Process:
    D0: Floats
    D1: Floats

    @staticmethod
    def of(parameters: Floats) -> "Process":
        return Process(parameters[0] - np.diag(parameters.sum(axis=(0, 2))), parameters[1])

    def after_arrival(self) -> Floats:
        flow = self.stationary() @ self.D1
        return flow / float(flow.sum())

    def stationary(self) -> Floats:
        return stationary(self.D0 + self.D1)

    @property
    def rate(self) -> float:
        return float(self.stationary() @ self.D1.sum(axis=1))

    def log_likelihood(self, gaps: Floats) -> float:
        """Exact: the gaps are not rounded."""
        generator, decay = without_decay(self.D0)
        powers, step = doublings(generator, gaps.max())
        phase, total = self.after_arrival(), -decay * gaps.sum()
        size = BLOCK // len(phase)
        for start in range(0, len(gaps), size):
            total += _filter(phase, gaps[start : start + size], generator, powers, step, self.D1)
        return float(total)


def fits(gaps: Floats, seed: int) -> Iterator[Process]:
    """The best process found with 2, 3, 4, ... phases. Each has the log's own mean rate."""
    mean = gaps.mean()
    scaled, rng = gaps / mean, np.random.default_rng(seed)
    sample = _stretches(scaled)
    search, whole = _Likelihood(sample), _Likelihood(scaled)
    best = np.array([[[0.0]], [[1.0]]])
    while True:
        phases = best.shape[1] + 1
        task = f"Fitting {phases} phases"
        starts = [*_grown(best), *(_guess(phases, sample, rng) for _ in range(_STARTS))]
        heats = [(len(starts), 8), (8, 25), (3, 60), (1, 200)]
        found = [climber.parameters for climber in race(search.step, starts, heats, task)]
        if len(sample) < len(scaled):
            leaps = max(15, 3_000_000 // len(scaled))
            field = race(whole.step, found[:3], [(3, 1), (1, leaps)], f"{task} to every row")
            found = [field[0].parameters]
        best = found[0]
        yield _tidied(best, sample, mean)


class _Likelihood:
    """EM's step on one series of gaps, read as a ring so that every phase is left as often as
    it is entered. Otherwise a regime that came once would get no way back, and a wrong share."""

    def __init__(self, gaps: Floats) -> None:
        self.ladder, nodes = Ladder.through(gaps)
        self.span = self.ladder.times[nodes].sum()
        self.nodes = np.pad(nodes, _MARGIN, mode="wrap")

    def step(self, parameters: Floats) -> tuple[float, Floats]:
        process = Process.of(parameters)
        generator, decay = without_decay(process.D0)
        table = self.ladder.exponentials(generator)
        moves, start = table @ process.D1, process.after_arrival()
        weights, height = np.zeros_like(table), -decay * self.span
        forward = np.empty((min(BLOCK + 2 * _MARGIN, len(self.nodes)) + 1, len(start)))
        for first in range(0, len(self.nodes) - 2 * _MARGIN, BLOCK):
            forward[0] = start
            block = self.nodes[first : first + BLOCK + 2 * _MARGIN]
            height += _forward_backward(moves, block, forward, weights)
        arrivals = process.D1 * np.tensordot(table, weights, axes=([0, 1], [0, 1]))
        gradient = self.ladder.gradient(generator, table, weights @ process.D1.T)
        jumps = np.array([parameters[0] * gradient, arrivals])
        return height, jumps / np.diag(gradient)[:, None]


@kernel
def _forward_backward(moves: Floats, nodes: Indices, forward: Floats, weights: Floats) -> float:
    """Add to weights[k] the gradient of the log-likelihood in moves[k] = exp(D0 t_k) D1."""
    n, end = moves.shape[1], len(nodes)
    height, product = 0.0, 1.0
    for gap in range(end):
        scale = row_times(forward[gap], moves[nodes[gap]], forward[gap + 1])
        for i in range(n):
            forward[gap + 1, i] *= 1 / scale
        if _MARGIN <= gap < end - _MARGIN:
            product *= scale
            if not 1e-50 < product < 1e50:  # a logarithm costs as much as the rest of the loop
                height, product = height + math.log(product), 1.0
    later, earlier = np.ones(n), np.ones(n)
    for gap in range(end - 1, _MARGIN - 1, -1):
        node, total = nodes[gap], 0.0
        for i in range(n):
            entry = 0.0
            for j in range(n):
                entry += moves[node, i, j] * later[j]
            earlier[i] = entry
            total += forward[gap, i] * entry
        if gap < end - _MARGIN:
            for i in range(n):
                share = forward[gap, i] * (1 / total)
                for j in range(n):
                    weights[node, i, j] += share * later[j]
        for i in range(n):
            later[i] = earlier[i] * (1 / total)
    return height + math.log(product)


@kernel
def _filter(
    phase: Floats, gaps: Floats, generator: Floats, powers: Floats, step: float, D1: Floats
) -> float:
    spare, height = np.ones((2, len(phase))), 0.0
    for gap in gaps:
        advance(phase, gap, generator, powers, step, spare)
        scale = row_times(phase, D1, spare[0])
        for i in range(len(phase)):
            phase[i] = spare[0, i] / scale
        height += math.log(scale)
    return height


def _stretches(gaps: Floats, count: int = 10) -> Floats:
    """Unbroken stretches from all over a long log, so that correlations survive."""
    if len(gaps) <= SEARCHED:
        return gaps
    length = SEARCHED // count
    firsts = np.linspace(0, len(gaps) - length, count).astype(int)
    return np.concatenate([gaps[first : first + length] for first in firsts])


def _grown(parameters: Floats) -> Iterator[Floats]:
    """Starts with one more phase: each phase split into two side by side, or two in a row."""
    n = parameters.shape[1]
    for phase in range(n):
        twins = [*range(n), phase]
        beside, in_a_row = (parameters[:, twins][:, :, twins] for _ in range(2))
        beside[:, :, [phase, n]] /= 2
        beside[1, [phase, n], [phase, n]] *= 1.8
        beside[1, [phase, n], [n, phase]] *= 0.2
        beside[:, phase] *= 1.5
        beside[:, n] /= 1.5
        in_a_row[:, :, n] = in_a_row[:, phase] = 0
        in_a_row[:, n] *= 2
        in_a_row[0, phase, n] = in_a_row[:, n].sum()
        yield _opened(beside)
        yield _opened(in_a_row)


def _guess(phases: int, gaps: Floats, rng: np.random.Generator) -> Floats:
    """A random start: branches of one or more phases in a row, each for a range of gaps."""
    cuts = rng.random(phases - 1) < rng.choice([0.4, 0.7, 1.0])
    branches = np.split(np.arange(phases), np.flatnonzero(cuts) + 1)
    levels = (rng.permutation(len(branches)) + rng.random(len(branches))) / len(branches)
    means = np.maximum(np.quantile(gaps, 0.03 + 0.96 * levels), 1e-6)
    heads, staying = [branch[0] for branch in branches], rng.choice([0.0, 0.7, 0.95, 0.995])
    parameters = np.zeros((2, phases, phases))
    for branch, mean in zip(branches, means, strict=True):
        rate = len(branch) / mean
        parameters[0, branch[:-1], branch[1:]] = rate
        parameters[1, branch[-1], heads] = rate * (1 - staying) * rng.dirichlet(np.ones(len(heads)))
        parameters[1, branch[-1], branch[0]] += rate * staying
    return _opened(parameters, rng.choice([1e-3, 3e-2]) * (1.05 - staying))


def _opened(parameters: Floats, share: float = 1e-3) -> Floats:
    """With every jump possible: EM never opens one that is shut."""
    n = parameters.shape[1]
    opened: Floats = parameters + share / n * parameters.sum(axis=(0, 2))[:, None]
    np.fill_diagonal(opened[0], 0)
    return opened


def _tidied(parameters: Floats, sample: Floats, mean: float) -> Process:
    """In the log's unit and at its rate, fastest phase first, without jumps that never happen."""
    order = np.argsort(-parameters.sum(axis=(0, 2)))
    parameters = parameters[:, order][:, :, order]
    process = Process.of(parameters)
    flows = parameters * process.stationary()[:, None]
    height = process.log_likelihood(sample)
    for rare in (1e-3 / len(sample), 1e-9, 1e-14):
        pruned = np.where(flows < rare, 0, parameters)
        connected = connected_components(pruned.sum(axis=0) > 0, connection="strong")[0] == 1
        if connected and Process.of(pruned).log_likelihood(sample) > height - 0.01:
            parameters = pruned
            break
    return Process.of(parameters / (Process.of(parameters).rate * mean))
