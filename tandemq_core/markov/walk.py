"""Sampling a Markovian arrival process or a phase-type law, move by move."""

import numpy as np

from tandemq_core.markov.chains import cumulative, off_diagonal
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel


class Walk:
    """A path of a MAP from a phase at time 0. D1 holds the moves that bring an arrival."""

    def __init__(self, D0: Floats, D1: Floats, phase: int) -> None:
        self._stays = -1 / np.diag(D0)
        self._moves = cumulative(np.hstack([off_diagonal(D0), D1]))
        self._time = 0.0
        self._phase = self._after_arrival = phase

    def advance(self, exponentials: Floats, uniforms: Floats) -> tuple[Floats, Indices]:
        """Make a move for each pair of draws, and overwrite the exponentials.

        Gives the times of the n arrivals, and n + 1 phases: before the first, and after each.
        """
        phases = np.empty(len(uniforms) + 1, np.int64)
        phases[0] = self._after_arrival
        count, self._time, self._phase = _steps(
            self._stays, self._moves, self._time, self._phase, uniforms, exponentials, phases
        )
        self._after_arrival = int(phases[count])
        return exponentials[:count], phases[: count + 1]


@kernel
def _steps(
    stays: Floats,
    moves: Floats,
    time: float,
    phase: int,
    picks: Floats,
    times: Floats,
    entered: Indices,
) -> tuple[int, float, int]:
    """Take one step for each pick. `times` comes in as unit exponentials, and is overwritten."""
    count = 0
    for step in range(len(picks)):
        time += times[step] * stays[phase]
        move = 0
        while picks[step] >= moves[phase, move]:
            move += 1
        if move >= len(stays):
            move -= len(stays)
            times[count] = time
            count += 1
            entered[count] = move
        phase = move
    return count, time, phase


def times_to_absorption(
    rates: Floats, jumps: Floats, starts: Indices, rng: np.random.Generator
) -> Floats:
    """Of chains that start in these phases. `jumps` are cumulative chances, with the exit last."""
    times, chains, phases = np.zeros(len(starts)), np.arange(len(starts)), starts.astype(np.int64)
    rates, jumps = (np.array(part, np.float64, order="C") for part in (rates, jumps))
    count = len(starts)
    while count:
        stays, picks = rng.standard_exponential(count), rng.random(count)
        count = _jump(rates, jumps, stays, picks, chains, phases, times)
    return times


@kernel
def _jump(
    rates: Floats,
    jumps: Floats,
    stays: Floats,
    picks: Floats,
    chains: Indices,
    phases: Indices,
    times: Floats,
) -> int:
    """Move each of the first chains once. Those that go on come first again, and are counted."""
    count = 0
    for at in range(len(picks)):
        chain, phase = chains[at], phases[at]
        times[chain] += stays[at] / rates[phase]
        following = 0
        for chance in jumps[phase]:
            following += picks[at] >= chance
        chains[count], phases[count] = chain, following
        count += following < len(rates)
    return count
