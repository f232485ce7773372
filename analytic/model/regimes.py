"""What both sides know beside their own counts: the environment, the mode, and the mode's clocks.

A *regime* is a mode, with a phase for each of its clocks. State k of the column ENVIRONMENT is
state k mod n of the environment, in regime k div n. Without modes there is one regime.
"""

from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from analytic.model.pool import Work
from analytic.network.moves import Moves
from tandemq_core.markov import PhaseType
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Indices
from tandemq_core.support.errors import TooLargeError

ENVIRONMENT = "environment"
STOPPED = -1  # the phase of a clock that is not running


class Regime(NamedTuple):
    """`phases` has one for each switch. Only a clock of several phases is ever not STOPPED."""

    mode: int
    phases: tuple[int, ...]

    def with_phase(self, place: int, phase: int) -> "Regime":
        return self._replace(phases=(*self.phases[:place], phase, *self.phases[place + 1 :]))


class Regimes:
    """All of a scenario's, in order. A mode is entered in its first.

    Attributes:
        clocks: By mode and switch, the phases of `after`; None if there is none.
        first: The number of the regime in which the system starts.
        all_recur: False once it is known that the system leaves some for good.
        mode: By state of the column, the mode's number.
        states: By state of the column, the settings.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.clocks = [[_clock(switch.delay) for switch in own] for own in scenario.switches] or [
            []
        ]
        ranges = [[_phases(clock) for clock in own] for own in self.clocks]
        self.first = 0
        self.all_recur = True
        self.environment_states = len(scenario.states)
        if scenario.modes:
            _require_few(sum(prod(map(len, own)) for own in ranges) * self.environment_states)
        self.listed = [
            Regime(mode, phases) for mode, own in enumerate(ranges) for phases in product(*own)
        ]
        self.mode = np.repeat([regime.mode for regime in self.listed], self.environment_states)
        by_mode = [scenario.states_in(mode) for mode in scenario.operating_modes]
        self.states = [state for regime in self.listed for state in by_mode[regime.mode]]

    def number(self, moves: Moves) -> Indices:
        """That of the regime in which each move now is."""
        return moves[ENVIRONMENT] // self.environment_states

    def distance_from_first(self, moves: Moves) -> Indices:
        return np.abs(self.number(moves) - self.first)

    def entry_to(self, mode: int) -> Regime:
        return Regime(mode, (STOPPED,) * len(self.clocks[mode]))


def _clock(law: Duration | None) -> Work | None:
    phases = law.phase_type() if law else None
    return Work.of(PhaseType(phases.beta[None], phases.S)) if phases else None


def _phases(clock: Work | None) -> range:
    """An exponential clock has no memory, so the condition alone tells whether it runs."""
    count = len(clock.exits) if clock else 0
    return range(STOPPED, count if count > 1 else 0)


def _require_few(count: int) -> None:
    if count > limits.SOLVER_PHASES:
        raise TooLargeError(
            f"modes: with the phases of their clocks and the environment they make {count:,}"
            f" combinations, and the solver takes {limits.SOLVER_PHASES:,} at most. Use fewer"
            " phases, or simulate."
        )
