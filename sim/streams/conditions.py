"""Timetables, failures and the environment, as one stream of changes for the engines.

None of them depends on the customers, so each can be drawn ahead of the run.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sim.events import Records
from sim.instants import on_grid
from sim.streams.centred_draws import LONG_REPAIRS, MOST_KINDS, NEAR_FAILURES, WEATHER, CentredDraws
from sim.streams.draws import Seed, block_sizes, in_time_order, merged
from sim.streams.walks import walk
from tandemq_core.markov import off_diagonal, stationary
from tandemq_core.scenario.environment import Environment
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.stages import Failures
from tandemq_core.scenario.timetable import Timetable
from tandemq_core.support.arrays import Floats, Indices

# What changes. The value is the state, the number on shift, the server, or the factor's step.
NEW_STATE, NEW_SHIFT, FAILURE, REPAIR, DEPARTURE, NEW_FACTOR = range(6)
CHANGE = np.dtype(
    [("time", "f8"), ("what", "i1"), ("stage", "i1"), ("pool", "i2"), ("value", "i4")], align=True
)


def changes(scenario: Scenario, seed: Seed) -> Iterator[Records]:
    sources: list[Iterator[Records]] = []
    if scenario.environment:
        path = spells(scenario.environment, seed)
        sources.append(_changes(edges[:-1], NEW_STATE, 0, states) for edges, states in path)
    elif scenario.modes:  # the first mode takes effect with the first state
        sources.append(iter([_changes(np.zeros(1), NEW_STATE, 0, 0)]))
    for number in (1, 2):
        stage = scenario.stage(number)
        for place, pool in enumerate(stage.pools):
            if pool.shifts:
                sources.append(_repeated(pool.shifts, NEW_SHIFT, number, place))
        if stage.failures:
            servers = scenario.most_servers(number)
            sources.append(_failures(stage.failures, number, servers, seed))
    if departures := scenario.departures:
        sources.append(_repeated(departures, DEPARTURE, 2))
    if factor := scenario.stage(1).service_factor:
        sources.append(_repeated(factor, NEW_FACTOR, 1))
    return merged(sources, CHANGE)


def spells(environment: Environment, seed: Seed) -> Iterator[tuple[Floats, Indices]]:
    """Blocks of the environment's path: n states, and the n + 1 times that bound them."""
    generator = np.array(environment.generator)
    if len(generator) == 1:
        yield np.array([0, 1e200]), np.zeros(1, np.int64)
        return
    start = 0.0
    leaving = np.diag(np.diag(generator))
    for ends, states in walk(leaving, generator - leaving, seed.rng("environment"), 64):
        edges = np.append(start, ends)
        _centre_spells(seed.centred, generator, edges, states, first=not start)
        yield edges, states[:-1]
        start = ends[-1]


def _centre_spells(
    centred: CentredDraws, generator: Floats, edges: Floats, states: Indices, first: bool
) -> None:
    """A spell's length and the next state, as the time that each state gets beyond its mean."""
    if WEATHER not in centred:
        return
    stays = -1 / np.diag(generator)
    moves = off_diagonal(generator) * stays[:, None]
    now, following = states[:-1], states[1:]
    for state in range(min(len(stays), MOST_KINDS)):
        longer = (now == state) * (np.diff(edges) / stays[state] - 1)
        centred.add(f"environment.states[{state + 1}]", edges[:-1], longer)
        entered = (following == state) - moves[now, state]
        centred.add(f"environment.states[{state + 1}]", edges[1:], entered)
    unusual = (states != stationary(generator).argmax()).astype(float)
    centred.add(WEATHER, edges, np.append(unusual[0] if first else 0, np.diff(unusual)))


def _repeated(timetable: Timetable, what: int, stage: int, pool: int = 0) -> Iterator[Records]:
    starts = timetable.edges[:-1]
    levels = np.arange(len(starts)) if what == NEW_FACTOR else timetable.levels
    done = 0
    for size in block_sizes(64):
        count = 1 + size // len(starts)
        periods = np.arange(done, done + count)[:, None]
        done += count
        yield _changes(on_grid(periods * timetable.period + starts), what, stage, levels, pool)


def _failures(failures: Failures, stage: int, servers: int, seed: Seed) -> Iterator[Records]:
    uptimes, repairs = seed.rng("uptime", stage), seed.rng("repair", stage)
    drawn_until = np.zeros(servers)
    pending = np.empty(0, CHANGE)
    for size in block_sizes(64):
        # Only those who lag draw more, so that no server's future runs far ahead of the rest.
        behind = np.flatnonzero(drawn_until <= drawn_until.mean() * (1 + 1e-12))
        n = len(behind) * (1 + size // servers)
        cycles = [failures.uptime.sample(uptimes, n), failures.repair.sample(repairs, n)]
        spans = np.column_stack(cycles).reshape(len(behind), -1)
        times = on_grid(drawn_until[behind, None] + spans.cumsum(axis=1))
        if LONG_REPAIRS in seed.centred:
            edges = np.column_stack([drawn_until[behind], times])
            _centre_cycles(seed.centred, failures, stage, edges, spans)
        drawn_until[behind] = times[:, -1]
        what = np.tile([FAILURE, REPAIR], spans.shape[1] // 2)
        pending = in_time_order([pending, _changes(times, what, stage, behind[:, None])])
        cut = pending["time"].searchsorted(drawn_until.min(), "right")
        yield pending[:cut]
        pending = pending[cut:]


def _centre_cycles(
    centred: CentredDraws, failures: Failures, stage: int, edges: Floats, spans: Floats
) -> None:
    """`spans` are uptimes and repairs in turn, a row for each server, and `edges` bound them."""

    def centre(name: str, times: Floats, values: Floats) -> None:
        order = times.argsort(axis=None, kind="stable")
        centred.add(name, times.ravel()[order], values.ravel()[order])

    for at, (key, law) in enumerate([("uptime", failures.uptime), ("repair", failures.repair)]):
        if (name := f"stage{stage}.failures.{key}") in centred:
            centre(name, edges[:, at:-1:2], spans[:, at::2] / law.expectation - 1)
    failed = edges[:, 1::2]
    nearly_mended = np.maximum(failed, edges[:, 2::2] - failures.repair.expectation)
    nearly_failed = np.maximum(edges[:, :-1:2], failed - 2 * failures.repair.expectation)
    spells = {LONG_REPAIRS: (failed, nearly_mended), NEAR_FAILURES: (nearly_failed, failed)}
    for name, (starts, ends) in spells.items():
        centre(name, starts, np.ones_like(starts))
        centre(name, ends, -np.ones_like(ends))


def _changes(times: Floats, what: Any, stage: int, value: Any, pool: int = 0) -> Records:
    block = np.empty(times.shape, CHANGE)
    block["time"], block["what"], block["stage"], block["value"] = times, what, stage, value
    block["pool"] = pool
    return block.ravel()
