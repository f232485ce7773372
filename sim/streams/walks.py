"""Paths of a Markov chain: the phases of a MAP, or the states of the environment."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from sim.streams.draws import block_sizes
from tandemq_core.markov import choose, stationary
from tandemq_core.markov.walk import Walk
from tandemq_core.support.arrays import Floats, Indices, unsigned
from tandemq_core.support.jit import kernel


def walk(D0: Floats, D1: Floats, rng: Generator, first: int) -> Iterator[tuple[Floats, Indices]]:
    """Blocks of the times of n moves by D1, and of n + 1 phases: before them, and after each.

    D0 and D1 are (n, n): the rates of a MAP's moves without and with an arrival. The chain
    starts in the stationary law of D0 + D1.
    """
    path = Walk(D0, D1, int(choose(rng, stationary(D0 + D1), 1)[0]))
    for size in block_sizes(first):
        times, phases = path.advance(rng.standard_exponential(size), rng.random(size))
        if len(times):
            yield times, phases


@kernel
def centred_of(
    times: Floats, phases: Indices, start: float, gaps: Floats, score: Floats, next_score: Floats
) -> Floats:
    """(3, n), for a walk's block: each gap and each score less its mean, and the score's step."""
    found = np.empty((3, len(times)))
    for at in range(len(times)):
        before, after = unsigned(phases[at]), unsigned(phases[at + 1])
        found[0, at] = times[at] - start - gaps[before]
        found[1, at] = score[after] - next_score[before]
        found[2, at] = score[after] - score[before]
        start = times[at]
    return found
