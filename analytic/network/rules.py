"""What a model hands over: the components and rules of each side, and its events.

An event has a rule for each side that it touches. The back may also signal to the front that it has
changed their context.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from analytic.linalg.kronecker import FRONT
from analytic.network.moves import Moves, Quantity, Rule
from analytic.network.states import Component, Windows
from tandemq_core.support.arrays import Flags, Indices

SIGNALS = "signals"  # a column of the moves, and no part of the state
TIME = "time"  # the label of the terms that move nothing, and count what a state holds
# A pair of states in which both guards of an immediate transition hold is never entered, but a
# Kronecker product cannot leave it out. An event with this label makes it transient.
LOOK = "look"

Guard = Callable[[Moves], Flags]


class Event(NamedTuple):
    """Its rate is the product of those that its two rules give. No rule means no change."""

    label: str
    rules: tuple[Rule | None, Rule | None]  # by side


class Immediate(NamedTuple):
    """A transition in no time. It happens once the sides have settled, if both guards hold.

    Each of its `outcomes` is a rule for each side, whose chances multiply.
    """

    guards: tuple[Guard, Guard]
    outcomes: Sequence[tuple[Rule, Rule]]
    is_last: bool = False  # no other follows it in the same instant


@dataclass
class SideRules:
    components: list[Component] = field(default_factory=list)
    allowed: list[Guard] = field(default_factory=list)  # which combinations
    settle: Rule = lambda moves: moves  # what follows any event at once
    conclude: Callable[[Moves], None] = lambda moves: None  # counts what an instant has come to
    truncate: Callable[[Moves, Windows], Moves] = lambda moves, windows: moves
    levels: dict[str, Quantity] = field(default_factory=dict)
    empty: list[Quantity] = field(default_factory=list)  # these are least in the first state

    def size(self, windows: Windows) -> int:
        return prod(component.size(windows) for component in self.components)


class Shared(NamedTuple):
    """A part of the context: a number below `values`, as each side knows it."""

    values: int
    known: tuple[Quantity, Quantity]


@dataclass
class Network:
    sides: tuple[SideRules, SideRules] = field(default_factory=lambda: (SideRules(), SideRules()))
    events: list[Event] = field(default_factory=list)
    immediate: list[Immediate] = field(default_factory=list)  # the first that can happen does
    shared: list[Shared] = field(default_factory=list)
    on_signal: Rule = lambda moves: moves  # what the front does for each signal of the back

    def context(self, side: int, moves: Moves) -> Indices:
        """The one in which each of this side's moves now is."""
        context = np.zeros(len(moves), np.int64)
        for values, known in self.shared:
            context = context * values + known[side](moves)
        return context

    def on(self, side: int, label: str, rule: Rule) -> None:
        """Add an event of one side alone."""
        self.events.append(Event(label, (rule, None) if side == FRONT else (None, rule)))

    def observe(self, side: int, observer: Callable[[Moves], None]) -> None:
        """Add something to be counted for as long as a state lasts."""

        def rule(moves: Moves) -> Moves:
            observer(moves)
            return moves.none()

        self.on(side, TIME, rule)
