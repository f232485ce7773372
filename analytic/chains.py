"""The chain itself, for those who want more than its measures."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from analytic.control.counting import require_listable
from analytic.control.refusals import guarded
from analytic.control.stability import require_stable
from analytic.control.strategy import Strategy
from analytic.linalg.kronecker import BACK, FRONT, KroneckerChain
from analytic.linalg.room import BYTES_PER_TRANSITION, require_fit
from analytic.model.pool import Pool
from analytic.model.regimes import ENVIRONMENT, STOPPED
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from analytic.network.states import Window, rows
from analytic.stationary import METHODS, checked_residual, prepare
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option


@dataclass(frozen=True)
class Chain:
    """A scenario's continuous-time Markov chain, truncated, with its stationary distribution.

    The n states are in order of level, number waiting at stage 2, servers, and arrival phase.

    Attributes:
        generator: Q, as an (n, n) scipy.sparse.csr_array whose rows sum to 0.
        states: A pandas.DataFrame with a row for each state. Its columns are stage1_customers,
            stage2_waiting, stage2_busy, busy_in_phase_1 and so on, and arrival_phase. Phases
            count from 1. An extension adds a column for each of its components.
        probabilities: π, of shape (n,), with πQ = 0 and a sum of 1.
    """

    generator: Any
    states: Any
    probabilities: Floats


def chain(scenario: Scenario, levels: int | None = None, method: str = "auto") -> Chain:
    """The chain with at most `levels` customers at stage 1, or truncated as in `solve`."""
    if levels is not None and not (isinstance(levels, int | np.integer) and levels >= 1):
        raise InputError(
            f"{option('levels')} is {levels!r}, and must be a whole number, 1 or more."
        )
    with guarded(scenario):
        if levels and scenario.stage1:
            strategy = _capped(scenario, int(levels), method)
        else:
            strategy = prepare(Tandem(scenario), method, None)
        require_listable(strategy.tandem, strategy.truncation)
        planned = strategy.tandem.chain(strategy.truncation)
        require_fit(planned.size, BYTES_PER_TRANSITION * planned.transition_count / planned.size)
        steady = strategy.solve_truncated().steady
        checked_residual(steady)
        states = _states(strategy.tandem, steady.chain)
        x, y = steady.chain.pairs()
        order = np.lexsort([x, y, states.get("stage1_customers", 0 * x)])
        generator = steady.chain.transitions().renumbered(np.argsort(order)).generator()
    import pandas as pd

    return Chain(generator, pd.DataFrame(rows(states, order)), steady.pi[order])


def _capped(scenario: Scenario, most: int, method: str) -> Strategy:
    """An arrival that finds `most` at stage 1 changes only the arrival phase."""
    require_choice(option("method"), str(method), METHODS)
    require_stable(Tandem(scenario))
    tandem = Tandem(scenario)
    first = tandem.first

    def customers(moves: Moves) -> Indices:
        return first.waiting(moves) + first.held(moves)

    tandem.deterrents.append(lambda moves: moves.split(customers(moves) < most))
    tandem.network.sides[FRONT].allowed.append(lambda moves: customers(moves) <= most)
    pinned = {line.name: Window(0, int(min(most, line.most))) for line in first.lines}
    return Strategy(tandem, method, None, pinned | {first.servers: Window(0, most)})


def _states(tandem: Tandem, chain: KroneckerChain) -> dict[str, Indices]:
    """The columns of the paper's model, and then those that tell any other states apart."""
    scenario, first, second = tandem.scenario, tandem.first, tandem.second
    front, back = (
        Moves.at(rows(side.columns, state))
        for side, state in zip(chain.sides, chain.pairs(), strict=True)
    )
    every = front.state | back.state
    columns = {}
    if scenario.stage1:
        columns["stage1_customers"] = first.waiting(front) + first.held(front)
    if scenario.stage2:
        columns["stage2_waiting"] = second.waiting(back)
        columns["stage2_busy"] = second.held(back)
        for phase, label in enumerate(second.work.labels):
            busy = second.pool.holding(np.eye(1, len(second.work.labels), phase)[0])
            name = f"busy_in_phase_{label + 1}" if label >= 0 else f"turning_in_phase_{-label}"
            columns[name] = busy.astype(np.int64)[back[second.servers]]
    columns["arrival_phase"] = every.pop(tandem.sources["arrivals"].name) + 1
    if scenario.environment:
        columns[ENVIRONMENT] = every[ENVIRONMENT] % len(scenario.states) + 1
    if scenario.modes:
        columns["mode"] = tandem.regimes.mode[every[ENVIRONMENT]] + 1
        phases = [regime.phases for regime in tandem.regimes.listed]
        for place, own in enumerate(zip_longest(*phases, fillvalue=STOPPED), 1):
            every[f"phase of clock {place}"] = np.array(own)[tandem.regimes.number(back)] + 1
    del every[ENVIRONMENT]
    for side, station in enumerate(tandem.stations):
        if len(station.lines) == 1:
            del every[station.lines[0].name]
        counted = side == BACK or (len(station.work.exits) <= 1 and not station.keeps)
        if type(station.pool) is Pool and counted and not (side == FRONT and len(first.speed) > 1):
            del every[station.servers]
    further = {name.replace(" ", "_").replace(".", "_"): one for name, one in every.items()}
    return columns | {name: column for name, column in further.items() if np.ptp(column)}
