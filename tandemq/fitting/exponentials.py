"""exp(A t) at many times t, and its gradient, without a subtraction.

Times are rounded to seven binary digits, so a log of any length has at most a few thousand
distinct ones. Each is the sum of two smaller ones, so its exponential is one matrix product,
and the same products run backward give the integrals that EM needs.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import inlined, kernel

DIGITS = 7
BLOCK = 100_000  # rows in one compiled call: a short wait for Ctrl-C, and constant memory
_TAYLOR_TERMS = 14


@dataclass(frozen=True)
class TimeGrid:
    """An addition chain: times[0] is `step`, and times[k] = times[left[k]] + times[right[k]]."""

    step: float
    times: Floats
    left: Indices
    right: Indices

    @staticmethod
    def through(times: Floats) -> tuple["TimeGrid", Indices]:
        """A grid, and the node of each of these times."""
        step = max(times[times > 0].min() / 2**DIGITS, times.mean() / 2**24, times.max() / 2**46)
        mantissa, exponent = np.frexp(np.maximum(np.round(times / step), 1))
        rounded = np.ldexp(np.round(np.ldexp(mantissa, DIGITS)), exponent - DIGITS).astype(np.int64)
        used = np.unique(rounded)
        nodes = 2 ** np.arange(int(used[-1]).bit_length())
        while used.size:  # dropping its lowest binary digit gives a time's larger part
            nodes = np.union1d(nodes, used)
            used = used & (used - 1)
            used = used[used > 0]
        lowest = nodes & -nodes
        right = np.where(lowest == nodes, nodes // 2, lowest)
        grid = TimeGrid(
            step, nodes * step, nodes.searchsorted(nodes - right), nodes.searchsorted(right)
        )
        return grid, nodes.searchsorted(rounded)

    def exponentials(self, generator: Floats) -> Floats:
        """exp(A t) at each node, (nodes, n, n), for the (n, n) `generator` A."""
        table = np.zeros((len(self.times), *generator.shape))
        table[0] = np.maximum(expm(generator * self.step), 0)
        _products(table, self.left, self.right)
        return table

    def gradient(self, generator: Floats, table: Floats, weights: Floats) -> Floats:
        """The gradient in A of Σ ⟨weights[k], exp(A t_k)⟩. It uses `weights` up.

        For weights from a likelihood, entry (i, i) is the expected time in phase i, and entry
        (i, j) times the rate from i to j is the expected number of such jumps. `weights` and
        `table` are (nodes, n, n). The integral at node 0 is by Van Loan (1978).
        """
        _adjoint_products(table, weights, self.left, self.right)
        n = len(generator)
        scale = weights[0].max()
        block = np.zeros((2 * n, 2 * n))  # its exponential holds the integral
        block[:n, :n] = block[n:, n:] = generator.T * self.step
        block[:n, n:] = weights[0] / scale
        return np.asarray(np.maximum(expm(block)[:n, n:], 0) * scale * self.step)


def without_decay(generator: Floats) -> tuple[Floats, float]:
    """A + ηI and η, the slowest rate of decay: exp((A + ηI) t) cannot underflow at a long t."""
    decay = -float(np.linalg.eigvals(generator).real.max())
    return generator + decay * np.eye(len(generator)), decay


def squarings(generator: Floats, longest: float) -> tuple[Floats, float]:
    """exp(A h), exp(2 A h), exp(4 A h), ... and h, from which `advance` makes any exp(A t)."""
    step = 0.5 / max(np.abs(generator).sum(axis=1).max(), 1 / longest)
    powers = [np.maximum(expm(generator * step), 0)]
    for _ in range(max(math.ceil(math.log2(longest / step)), 0) + 1):
        powers.append(powers[-1] @ powers[-1])
    return np.array(powers), step


@inlined
def advance(
    vector: Floats, time: float, generator: Floats, powers: Floats, step: float, spare: Floats
) -> None:
    """vector ← vector · exp(A time), with the time not rounded. `spare` is (2, n) scratch.

    Whole steps come from `powers` by their binary digits, and the rest from a Taylor series.
    """
    whole = np.floor(time / step)
    rest = time - whole * step
    term = spare[0]
    product = spare[1]
    for i in range(len(vector)):
        term[i] = vector[i]
    for order in range(1, _TAYLOR_TERMS):
        row_times(term, generator, product)
        for i in range(len(vector)):
            term[i] = product[i] * rest / order
            vector[i] += term[i]
    for digit in range(len(powers)):
        half = np.floor(whole / 2)
        if whole > 2 * half:
            row_times(vector, powers[digit], product)
            for i in range(len(vector)):
                vector[i] = product[i]
        whole = half


@inlined
def row_times(row: Floats, matrix: Floats, out: Floats) -> float:
    """out ← row · matrix. Returns its sum."""
    total = 0.0
    for j in range(len(row)):
        entry = 0.0
        for i in range(len(row)):
            entry += row[i] * matrix[i, j]
        out[j] = entry
        total += entry
    return total


@kernel
def _products(table: Floats, left: Indices, right: Indices) -> None:
    """table[k] = table[left[k]] · table[right[k]]"""
    for node in range(1, len(table)):
        for i in range(table.shape[1]):
            row_times(table[left[node], i], table[right[node]], table[node, i])


@kernel
def _adjoint_products(table: Floats, weights: Floats, left: Indices, right: Indices) -> None:
    """Reverse-mode differentiation of `_products`: each node's weight passes to its factors."""
    n = table.shape[1]
    for node in range(len(table) - 1, 0, -1):
        first, second = left[node], right[node]
        for i in range(n):
            for j in range(n):
                to_first = to_second = 0.0
                for k in range(n):
                    to_first += weights[node, i, k] * table[second, j, k]
                    to_second += table[first, k, i] * weights[node, k, j]
                weights[first, i, j] += to_first
                weights[second, i, j] += to_second
