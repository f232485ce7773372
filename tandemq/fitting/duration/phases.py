"""Phase-type laws by EM, with right censoring and an initial vector β for each group size.

A time t has the likelihood β·exp(S t)·s, where s = -S·1, or β·exp(S t)·1 if it is censored.
Asmussen, Nerman and Olsson (1996); Olsson (1996).

Parameters are one array with a column for each phase and one for the exit. It has a row of rates
for each phase, and below them a row of starting probabilities for each size in the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.em import multistart
from tandemq.fitting.exponentials import BLOCK, TimeGrid, advance, squarings, without_decay
from tandemq_core.markov import PhaseType
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel
from tandemq_core.support.threads import one_blas_thread


@dataclass(frozen=True)
class PhaseCurve:
    """A phase-type law whose row r − 1 of `beta` serves groups of r."""

    law: PhaseType

    @one_blas_thread()
    def _log_weighted(self, times: Floats, sizes: Indices, ends: Floats) -> Floats:
        """log(β exp(S t) · ends)"""
        generator, decay = without_decay(self.law.S)
        powers, step = squarings(generator, max(times.max(), 1 / decay))
        logarithms = np.empty(len(times))
        size = BLOCK // len(ends)
        for start in range(0, len(times), size):
            rows = slice(start, start + size)
            vectors = self.law.beta[sizes[rows] - 1]
            _advance_each(vectors, times[rows], generator, powers, step)
            logarithms[rows] = vectors @ ends
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(logarithms, 0)) - decay * times

    def log_density(self, times: Floats, sizes: Indices) -> Floats:
        return self._log_weighted(times, sizes, self.law.exits)

    def survival(self, times: Floats, sizes: Indices) -> Floats:
        return np.exp(self._log_weighted(times, sizes, np.ones(len(self.law.S))))

    def means(self, sizes: Indices) -> Floats:
        return self.law.moment(1)[sizes - 1]

    @property
    def cv(self) -> float:
        """That of a group of 1."""
        return float(np.sqrt(self.law.scv[0]))


@kernel
def _advance_each(
    vectors: Floats, times: Floats, generator: Floats, powers: Floats, step: float
) -> None:
    spare = np.ones((2, len(generator)))
    for row in range(len(times)):
        advance(vectors[row], times[row], generator, powers, step, spare)


def fit_phases(data: Observations, phases: int, *, in_a_row: bool, seed: int) -> PhaseType:
    """The best law found, with a row of β for each distinct size, in rising order.

    Phases in series, entered anywhere, can express every acyclic law: Cumani (1982).
    Without `in_a_row` they are in parallel: a hyperexponential law.
    """
    likelihood = _Likelihood(data)
    starts = list(_starts(likelihood, phases, in_a_row, np.random.default_rng(seed)))
    rounds = [(len(starts), 6), (2, 20), (1, 100)]
    best = multistart(likelihood.step, starts, rounds, f"Fitting {phases} phases")[0]
    beta, S = _law(best.parameters)
    beta = np.where(beta < 1e-9, 0, beta)
    return PhaseType(beta / beta.sum(axis=1, keepdims=True), S / likelihood.unit)


def _law(parameters: Floats) -> PhaseType:
    n = parameters.shape[1] - 1
    rates = parameters[:n]
    beta = parameters[n:, :n]
    return PhaseType(
        beta / beta.sum(axis=1, keepdims=True), rates[:, :n] - np.diag(rates.sum(axis=1))
    )


class _Likelihood:
    def __init__(self, data: Observations) -> None:
        self.unit = float(data.values @ data.weights / data.events)
        self.grid, nodes = TimeGrid.through(data.values / self.unit)
        data = data.merged(nodes.astype(float))
        self.values = data.values / self.unit
        self.weights = data.weights
        midpoints = np.log(self.grid.times[1:] * self.grid.times[:-1]) / 2
        nodes = midpoints.searchsorted(np.log(self.values))
        self.span = self.grid.times[nodes] @ data.weights
        ending = (len(self.grid.times), 2)  # at which node, and whether censored
        self.ends = np.ravel_multi_index((nodes, data.censored), ending)
        self.rows = np.unique(data.sizes, return_inverse=True)[1]
        self.by_end = _summing(self.ends, 2 * len(self.grid.times))
        self.by_row = _summing(self.rows, self.rows.max() + 1)

    def step(self, parameters: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and new parameters.

        Each rate becomes the expected number of its jumps over the expected time in its phase,
        and each β the expected shares of the starts.
        """
        beta, S = _law(parameters)
        n = len(S)
        generator, decay = without_decay(S)
        table = self.grid.exponentials(generator)
        ends = np.array([parameters[:n, n], np.ones(n)])
        backward = (ends @ table.transpose(0, 2, 1)).reshape(-1, n)[self.ends]
        starts = beta[self.rows]
        likelihoods = np.einsum("ki,ki->k", starts, backward)
        starts *= (self.weights / likelihoods)[:, None]
        forward = (self.by_end @ starts).reshape(-1, 2, n)
        gradient = self.grid.gradient(generator, table, forward.transpose(0, 2, 1) @ ends)
        exits = forward[:, 0].ravel() @ table.reshape(-1, n)
        better = np.zeros_like(parameters)
        better[:n] = (
            parameters[:n] * np.column_stack([gradient, exits]) / np.diag(gradient)[:, None]
        )
        better[n:, :n] = self.by_row @ (starts * backward)
        better[n:] /= better[n:].sum(axis=1, keepdims=True)
        return self.weights @ np.log(likelihoods) - decay * self.span, better


def _summing(groups: Indices, count: int) -> sparse.csr_array:
    """The matrix that adds up the rows of each group."""
    entries = (np.ones(len(groups)), (groups, np.arange(len(groups))))
    return sparse.csr_array(entries, shape=(count, len(groups)))


def _starts(
    data: _Likelihood, n: int, in_a_row: bool, rng: np.random.Generator
) -> Iterator[Floats]:
    """Means of the phases: all equal, and spread over narrow and wide ranges of the data."""
    levels = [np.linspace(edge, 1 - edge, n) for edge in (0.25, 0.02)]
    levels += [np.sort(rng.random(n)) for _ in range(2)]
    spread = [
        np.quantile(data.values, at, weights=data.weights, method="inverted_cdf") for at in levels
    ]
    rescaled = [each * 2 / each.sum() for each in spread]
    for unnudged in [np.full(n, 1 / n), *rescaled, spread[1]]:
        means = unnudged * np.linspace(0.9, 1.1, n)  # EM would keep equal phases equal
        parameters = np.zeros((n + data.by_row.shape[0], n + 1))
        if in_a_row:  # the slowest phase first
            parameters[np.arange(n), np.arange(1, n + 1)] = 1 / means[::-1]
        else:
            parameters[:n, n] = 1 / means
        parameters[n:, :n] = 1 / n
        yield parameters
