"""Components and events, put together as a chain of Kronecker terms.

An event's rule for one side, with all that follows from it in the same instant, gives that side's
factor of the event's term. The event has a term for each number of signals from the back, and for
each way through the immediate transitions.
"""

from collections.abc import Iterator
from dataclasses import replace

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
from analytic.network.instants import Instants
from analytic.network.moves import Moves, Rule
from analytic.network.rules import SIGNALS, TIME, Event, Network
from analytic.network.states import Directory, Phases, Windows, combinations
from tandemq_core.support.arrays import Flags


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
        moves = self.start()
        if rule:
            moves = rule(moves)
        for _ in range(signals):
            moves = self.network.on_signal(moves)
        if len(moves):
            moves = self._ended(self.rules.settle(moves))
        target = self.directory.find(moves.state)
        factors: dict[int, Factor] = {}
        for sent in np.flatnonzero(np.bincount(moves[SIGNALS], minlength=1)).tolist() or [0]:
            chosen = moves[SIGNALS] == sent
            every = Transitions(size, moves.source, target, moves.rate)[chosen]
            # The other side's rate is the same for any signals, so one term holds all tallies.
            tallies = () if factors else tuple(moves.ledger)
            factors[sent] = Factor(every[every.target >= 0], every.outflow(), tallies)
        return factors

    def start(self) -> Moves:
        """A move from each state to itself, for a rule to begin with."""
        return Moves.at(self.side.columns | {SIGNALS: np.zeros(self.side.size, np.int64)})

    def factor_of(self, moves: Moves) -> Factor:
        """Of moves that have reached the end of their instant."""
        moves = self._ended(moves.afresh())
        every = Transitions(
            self.side.size, moves.source, self.directory.find(moves.state), moves.rate
        )
        return Factor(every[every.target >= 0], every.outflow(), tuple(moves.ledger))

    def tallies_of(self, moves: Moves) -> Factor:
        """A factor that moves nothing, with the rate and the ledger of these moves."""
        rate = np.bincount(moves.source, moves.rate, self.side.size).astype(float)
        return Factor(Transitions.sum(self.side.size, []), rate, tuple(moves.ledger))

    def _ended(self, moves: Moves) -> Moves:
        self.rules.conclude(moves)
        return self.rules.truncate(moves, self.windows)


def assemble(network: Network, front: Listing, back: Listing) -> KroneckerChain:
    """The chain on the states that each side can reach from its first."""
    listings = front, back
    sides = front.side, back.side
    if not network.immediate:
        terms = [term for event in network.events for term in _terms(event, front, back)]
        return _reachable_part(sides, terms)
    instants = Instants(
        network, (front.start(), back.start()), (sides[0].context, sides[1].context)
    )
    terms = []
    for event in network.events:
        is_still = event.label == TIME
        terms += _terms(event, front, back) if is_still else _cascades(event, listings, instants)
    return _reachable_part(_once_started(listings, instants), terms)


def _terms(event: Event, front: Listing, back: Listing) -> Iterator[Term]:
    label, rules = event
    for signals, of_back in back.factors(rules[BACK]).items():
        of_front = front.factors(rules[FRONT], signals)[0]
        if signals and of_back.tallies:
            yield _tallies_alone(label, front.factors(rules[FRONT])[0], of_back)
            of_back = of_back._replace(tallies=())
        yield Term(label, (of_front, of_back))


def _cascades(
    event: Event, listings: tuple[Listing, Listing], instants: Instants
) -> Iterator[Term]:
    """An event's terms where immediate transitions may follow it."""
    front, back = listings
    for moves, untouched in instants.outcomes(event, (front.start(), back.start())):
        for part in [moves] if any(untouched) else instants.one_to_one(moves):
            first, second = (
                listing.identity if untouched[side] else listing.factor_of(part[side])
                for side, listing in enumerate(listings)
            )
            yield Term(event.label, (first, second))
    while instants.counted:
        first_moves, second_moves = instants.counted.pop()
        if first_moves.ledger or second_moves.ledger:
            yield Term(event.label, (front.tallies_of(first_moves), back.tallies_of(second_moves)))


def _once_started(listings: tuple[Listing, Listing], instants: Instants) -> tuple[Side, Side]:
    """The sides, with those first states to which the immediate transitions lead at time 0."""
    front, back = (listing.start().where(listing.side.initial) for listing in listings)
    initial = [np.zeros(listing.side.size, bool) for listing in listings]
    for pair in instants.ended((front, back)):
        for side, listing in enumerate(listings):
            initial[side][listing.factor_of(pair[side]).moves.target] = True
    return replace(listings[0].side, initial=initial[0]), replace(
        listings[1].side, initial=initial[1]
    )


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
    context, phase = network.context(index, states), np.zeros(len(states), np.int64)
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
    return side.only(order)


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
    front, back = (sides[side].only(kept[side]) for side in SIDES)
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
