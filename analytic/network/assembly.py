"""Components and events, put together as a chain of Kronecker terms.

An event has a rule for each side that it touches. The rule, with all that follows from it in the
same instant, gives that side's factor of the event's term. The back may also signal to the front
that it has changed their context, and the event then has a term for each number of signals.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from analytic.linalg.kronecker import (
    BACK,
    FRONT,
    SIDES,
    Factor,
    KroneckerChain,
    Side,
    Term,
    by_spread,
)
from analytic.linalg.room import require_side
from analytic.linalg.transitions import Transitions
from analytic.network.moves import Moves, Quantity, Rule
from analytic.network.states import Component, Directory, Phases, Windows, combinations, rows
from tandemq_core.support.arrays import Flags, Indices

SIGNALS = "signals"  # a column of the moves, and no part of the state
TIME = "time"  # the label of the terms that move nothing, and count what a state holds


class Event(NamedTuple):
    """Its rate is the product of those that its two rules give. No rule means no change."""

    label: str
    rules: tuple[Rule | None, Rule | None]  # by side


@dataclass
class SideRules:
    components: list[Component] = field(default_factory=list)
    allowed: list[Callable[[Moves], Flags]] = field(default_factory=list)  # which combinations
    settle: Rule = lambda moves: moves  # what follows any event at once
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
    shared: list[Shared] = field(default_factory=list)
    on_signal: Rule = lambda moves: moves  # what the front does for each signal of the back

    def on(self, side: int, label: str, rule: Rule) -> None:
        """Add an event of one side alone."""
        self.events.append(Event(label, (rule, None) if side == FRONT else (None, rule)))

    def observe(self, side: int, observer: Callable[[Moves], None]) -> None:
        """Add something to be counted for as long as a state lasts."""

        def rule(moves: Moves) -> Moves:
            observer(moves)
            return moves.none()

        self.on(side, TIME, rule)


class Listing:
    """The states of one side in some windows, and the factors that have been asked of it."""

    def __init__(self, network: Network, index: int, windows: Windows) -> None:
        self.network = network
        self.rules = network.sides[index]
        self.windows = windows
        self.side = _side(network, index, windows)
        self.directory = Directory(self.side.columns)
        size = self.side.size
        self.identity = Factor(Transitions.diagonal(size), np.ones(size), identity=True)
        self._known: dict[tuple[Rule | None, int], dict[int, Factor]] = {}

    def factors(self, rule: Rule | None, signals: int = 0) -> dict[int, Factor]:
        """What a rule and so many signals do to this side, by the signals that it sends."""
        if not (rule or signals):
            return {0: self.identity}
        if (rule, signals) not in self._known:
            self._known[rule, signals] = self._applied(rule, signals)
        return self._known[rule, signals]

    def _applied(self, rule: Rule | None, signals: int) -> dict[int, Factor]:
        size = self.side.size
        moves = Moves.at(self.side.columns | {SIGNALS: np.zeros(size, np.int64)})
        if rule:
            moves = rule(moves)
        for _ in range(signals):
            moves = self.network.on_signal(moves)
        if len(moves):
            moves = self.rules.truncate(self.rules.settle(moves), self.windows)
        target = self.directory.find(moves.state)
        factors: dict[int, Factor] = {}
        for sent in np.flatnonzero(np.bincount(moves[SIGNALS], minlength=1)).tolist() or [0]:
            chosen = moves[SIGNALS] == sent
            every = Transitions(size, moves.source, target, moves.rate)[chosen]
            # The other side's rate is the same for any signals, so one term holds all tallies.
            tallies = () if factors else tuple(moves.ledger)
            factors[sent] = Factor(every[every.target >= 0], every.outflow(), tallies)
        return factors


def assemble(network: Network, front: Listing, back: Listing) -> KroneckerChain:
    """The chain on the states that each side can reach from its first."""
    terms = []
    for label, rules in network.events:
        for signals, of_back in back.factors(rules[BACK]).items():
            of_front = front.factors(rules[FRONT], signals)[0]
            if signals and of_back.tallies:
                terms.append(_tallies_alone(label, front.factors(rules[FRONT])[0], of_back))
                of_back = of_back._replace(tallies=())
            terms.append(Term(label, (of_front, of_back)))
    return _reachable_part((front.side, back.side), terms)


def _tallies_alone(label: str, front: Factor, back: Factor) -> Term:
    """The back's tallies for an event that always signals."""
    no_moves = back.moves[np.zeros(len(back.moves), bool)]
    return Term(label, (front._replace(tallies=()), back._replace(moves=no_moves)))


def _side(network: Network, index: int, windows: Windows) -> Side:
    rules = network.sides[index]
    require_side(rules.size(windows))
    states = Moves.at(combinations(rules.components, windows))
    for allowed in rules.allowed:
        states = states.where(allowed(states))
    context, phase = np.zeros((2, len(states)), np.int64)
    for values, known in network.shared:
        context = context * values + known[index](states)
    for component in rules.components:
        if isinstance(component, Phases):
            phase = phase * component.phases + states[component.name]
    levels = {name: level(states) for name, level in rules.levels.items()}
    initial = np.ones(len(states), bool)
    for quantity in rules.empty:
        values_now = quantity(states)
        initial &= values_now == values_now[initial].min()
    order = np.lexsort([*reversed(states.state.values()), *by_spread(levels), context])
    side = Side(states.state, context, levels, phase, initial)
    return _rows_of(side, order)


def _rows_of(side: Side, chosen: Flags | Indices) -> Side:
    columns, levels = rows(side.columns, chosen), rows(side.levels, chosen)
    return Side(columns, side.context[chosen], levels, side.phase[chosen], side.initial[chosen])


def _reachable_part(sides: tuple[Side, Side], terms: list[Term]) -> KroneckerChain:
    """A move counts only in a context where the other side can make its half of the term."""
    contexts = max(int(side.context[-1]) for side in sides) + 1
    kept = [np.ones(side.size, bool) for side in sides]

    def possible(term: Term, side: int) -> Transitions:
        moves, other = term.factors[side].moves, term.factors[1 - side]
        if other.identity:
            return moves
        able = np.zeros(contexts, bool)
        able[sides[1 - side].context[(other.rate > 0) & kept[1 - side]]] = True
        return moves[able[sides[side].context[moves.source]]]

    changed = True
    while changed:
        changed = False
        for side in SIDES:
            moves = [possible(term, side) for term in terms if not term.factors[side].identity]
            reached = Transitions.sum(sides[side].size, moves).reachable(sides[side].initial)
            reached &= np.isin(sides[side].context, sides[1 - side].context[kept[1 - side]])
            changed |= bool((kept[side] & ~reached).any())
            kept[side] &= reached
    for side in SIDES:
        if not kept[side].all():
            terms = [_restricted(term, side, kept[side]) for term in terms]
    front, back = (_rows_of(sides[side], kept[side]) for side in SIDES)
    happen = [term for term in terms if term.label == TIME or _can_happen(term)]
    return KroneckerChain((front, back), tuple(happen))


def _can_happen(term: Term) -> bool:
    return all(factor.rate.any() or factor.tallies for factor in term.factors)


def _restricted(term: Term, side: int, kept: Flags) -> Term:
    factor = term.factors[side]
    number = np.cumsum(kept) - 1
    tallies = []
    for tally in factor.tallies:
        held = kept[tally.state]
        state = number[tally.state[held]]
        tallies.append(
            tally._replace(state=state, rate=tally.rate[held], amount=tally.amount[held])
        )
    new = Factor(factor.moves.among(kept), factor.rate[kept], tuple(tallies), factor.identity)
    return Term(
        term.label, (new, term.factors[BACK]) if side == FRONT else (term.factors[FRONT], new)
    )
