"""The times at which customers come, for every kind of arrivals."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from sim.events import Records
from sim.instants import on_grid
from sim.streams.centred_draws import PHASE, CentredDraws, next_arrival, source_name
from sim.streams.conditions import spells
from sim.streams.draws import LARGEST_BLOCK, Seed, block_sizes
from sim.streams.walks import centred_of, walk
from tandemq_core.markov import PeriodicRate, choose
from tandemq_core.scenario.arrivals import AnyArrivals, Poisson, Profile, Renewal, Trace
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.timetable import common_period
from tandemq_core.support.arrays import Floats

FIRST_BLOCK = 1024

Paces = Iterator[tuple[Floats, Floats]]  # blocks of n + 1 times, and the n factors between them


def arrival_times(scenario: Scenario, stage: int, seed: Seed) -> Iterator[Floats]:
    """Blocks of the times at which customers come to a stage from outside."""
    return _batched(_instants(scenario, stage, seed), scenario, stage, seed)


def logged(column: Records, scenario: Scenario, stage: int, seed: Seed) -> Iterator[Records]:
    """A column of a trace's log, in the blocks of `arrival_times`. A batch shares its row's."""

    def by_row(rest: Records) -> Iterator[Records]:
        for times in _instants(scenario, stage, seed):
            yield rest[: len(times)]
            rest = rest[len(times) :]

    seed = seed.unrecorded
    return _batched(by_row(column), scenario, stage, seed)


def replay_start(scenario: Scenario, source: Trace) -> float:
    """Timestamps keep their place on the clock, if anything else follows one."""
    period = common_period(scenario.timetables)
    return source.recording.start % period if period else 0.0


def replay_end(scenario: Scenario, seed: Seed) -> float:
    """When the first of the replayed logs runs out; infinity if there is none."""
    replayed = [at for at, source in scenario.sources.items() if isinstance(source, Trace)]
    lasts = (deque(_instants(scenario, at, seed), maxlen=1)[0][-1] for at in replayed)
    return float(min(lasts, default=math.inf))


def _instants(scenario: Scenario, stage: int, seed: Seed) -> Iterator[Floats]:
    source = scenario.sources[stage]
    name = source_name(scenario, stage)
    gaps = _Gaps(seed.centred, name)
    times = _on_own_clock(source, seed.rng("arrivals", stage), gaps)
    if isinstance(source, Trace) and (start := replay_start(scenario, source)):
        times = (on_grid(block + start) for block in times)
    paces = []
    if any(state.arrival_factor != 1 for state in scenario.states):
        paces.append(_weather(scenario, seed.unrecorded))
    if isinstance(source, Profile) and source.swing_length:
        paces.append(_swings(source, seed.rng("swing", stage), seed.centred, f"{name}.swing"))
    if paces:
        times = _paced(times, reduce(_multiplied, paces), source)
    if isinstance(source, Profile):
        times = map(_rate_of(source).when_due, times)
    return map(gaps.dated, times) if gaps.wanted else times


class _Gaps:
    """The centred gaps, which are drawn on the process's own clock and dated on the run's.

    Each is dated at the arrival that opens its gap: any later state would tell of its length.
    """

    def __init__(self, centred: CentredDraws, name: str) -> None:
        self.centred = centred
        self.wanted = name in centred
        self.names = (name, f"{name} (its phases)", PHASE)
        self.undated = np.empty((0, 0))  # a row for each name, or for the first alone
        self.last = 0.0

    def add(self, deviations: Floats) -> None:
        self.undated = np.hstack([self.undated, deviations]) if self.undated.size else deviations

    def dated(self, times: Floats) -> Floats:
        opened = np.append(self.last, times[:-1])
        for name, row in zip(self.names, self.undated, strict=False):
            self.centred.add(name, opened, row[: len(times)])
        self.undated = self.undated[:, len(times) :]
        self.last = times[-1]
        return times


def _on_own_clock(source: AnyArrivals, rng: np.random.Generator, noted: _Gaps) -> Iterator[Floats]:
    """A profile's own clock is the number of arrivals expected so far; any other's is the time."""
    match source:
        case Poisson(rate=rate):
            return _summed(lambda n: rng.exponential(1 / rate, n), rate, noted)
        case Profile():
            if bursts := source.burst_matrices():
                return _walked(*bursts, rng, noted)
            return _summed(rng.standard_exponential, 1, noted)
        case Renewal(gaps=gaps, pace=pace):
            return _summed(lambda n: gaps.sample(rng, n) / pace, source.batch_rate, noted, on_grid)
        case Trace(pace=pace):
            times = source.recording.values
            starts = range(0, len(times), LARGEST_BLOCK)
            return (on_grid(times[start : start + LARGEST_BLOCK] / pace) for start in starts)
    return _walked(*source.matrices(), rng, noted)


def _walked(D0: Floats, D1: Floats, rng: np.random.Generator, noted: _Gaps) -> Iterator[Floats]:
    blocks = walk(D0, D1, rng, FIRST_BLOCK)
    if not noted.wanted:
        yield from (times for times, _ in blocks)
        return
    gaps, score, next_score = next_arrival(D0, D1)
    start = 0.0
    for times, phases in blocks:
        deviations = centred_of(times, phases, start, gaps, score, next_score)
        deviations[0] /= gaps.min()
        deviations[2, 0] += 0 if start else score[phases[0]]
        noted.add(deviations)
        start = times[-1]
        yield times


def _summed(
    draw: Callable[[int], Floats],
    rate: float,
    noted: _Gaps,
    tidy: Callable[[Floats], Floats] = np.asarray,
) -> Iterator[Floats]:
    time = 0.0
    for size in block_sizes(FIRST_BLOCK):
        gaps = draw(size)
        if noted.wanted:
            noted.add(gaps[None] * rate - 1)
        times = tidy(time + gaps.cumsum())
        time = times[-1]
        yield times


def _weather(scenario: Scenario, seed: Seed) -> Paces:
    assert scenario.environment
    factors = np.array([state.arrival_factor for state in scenario.states])
    return ((edges, factors[states]) for edges, states in spells(scenario.environment, seed))


def _swings(profile: Profile, rng: np.random.Generator, centred: CentredDraws, name: str) -> Paces:
    assert profile.swing and profile.swing_length
    variance = profile.swing.cv**2
    done = 0
    for size in block_sizes(64):
        edges = np.linspace(done, done + size, size + 1) * profile.swing_length
        factors = rng.gamma(1 / variance, variance, size)
        centred.add(name, edges[:-1], factors - 1)
        yield edges, factors
        done += size


def _multiplied(first: Paces, second: Paces) -> Paces:
    """Both paces at once."""
    sources = (first, second)
    heads = [next(source) for source in sources]
    start = 0.0
    while True:
        end = min(edges[-1] for edges, _ in heads)
        joint = np.union1d(*(edges[(start <= edges) & (edges <= end)] for edges, _ in heads))
        one, other = (pace[edges.searchsorted(joint[:-1], "right") - 1] for edges, pace in heads)
        yield joint, one * other
        start = end
        heads = [next(sources[at]) if head[0][-1] == end else head for at, head in enumerate(heads)]


def _paced(blocks: Iterator[Floats], paces: Paces, source: AnyArrivals) -> Iterator[Floats]:
    """Run the process's own clock at these paces."""
    waiting = np.empty(0)
    reached = 0.0
    for edges, factors in paces:
        edges = _rate_of(source).expected_by(edges) if isinstance(source, Profile) else edges
        own = np.append(reached, np.diff(edges) * factors).cumsum()
        reached = own[-1]
        while not len(waiting) or waiting[0] < reached:
            if not len(waiting):
                waiting = next(blocks, waiting)
            if not len(waiting):
                return
            due, waiting = np.split(waiting, [waiting.searchsorted(reached)])
            spell = own.searchsorted(due, "right") - 1
            if len(due):
                yield edges[spell] + (due - own[spell]) / factors[spell]


def _rate_of(profile: Profile) -> PeriodicRate:
    return PeriodicRate(profile.edges, profile.levels)


def _batched(
    blocks: Iterator[Floats], scenario: Scenario, stage: int, seed: Seed
) -> Iterator[Floats]:
    """Each entry, once for every member of its batch."""
    batch = scenario.sources[stage].batch
    if not batch:
        yield from blocks
        return
    shares, rng = np.array(batch), seed.rng("batch", stage)
    most = 4 * LARGEST_BLOCK // len(shares)
    mean = shares @ np.arange(1, len(shares) + 1) / shares.sum()
    for block in blocks:
        for start in range(0, len(block), most):
            times = block[start : start + most]
            members = 1 + choose(rng, shares, len(times))
            seed.centred.add(f"{source_name(scenario, stage)}.batch", times, members - mean)
            yield np.repeat(times, members)
