"""All that follows from an event in the same instant, in a network with immediate transitions.

A guard is a product of one mask for each side. So the pairs of moves that it lets through are a
product, and the others are two more: those that fail at the front, and those that fail only at the
back. Each way through the guards is thus one Kronecker term, and ends in no vanishing state.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analytic.linalg.kronecker import BACK, FRONT, SIDES
from analytic.network.moves import Moves
from analytic.network.rules import LOOK, SIGNALS, Event, Network
from tandemq_core.support.arrays import Flags, Indices

Pair = tuple[Moves, Moves]  # by side; any two whose sources share a context go together


class Outcome(NamedTuple):
    """Moves that end the instant. A side is `untouched` if all its states stay as they are."""

    moves: Pair
    untouched: tuple[bool, bool] = False, False


class Instants:
    """Follows moves from `sources`, whose states have these `contexts`, to the end of the instant.

    Attributes:
        counted: Each step on the way. A side's ledger holds what it counted in that step, and the
            other side's moves give the rate by which that is to be multiplied.
    """

    def __init__(self, network: Network, sources: Pair, contexts: tuple[Indices, Indices]) -> None:
        self.network = network
        self.contexts = contexts
        self.counted: list[Pair] = []
        self._guards = [self._guards_of(side, sources[side]) for side in SIDES]

    def outcomes(self, event: Event, start: Pair) -> Iterator[Outcome]:
        """The ways in which an event can end."""
        if event.label == LOOK:
            yield from map(Outcome, self.ended(start, only_changed=True))
            return
        rules = event.rules
        front, back = (
            rule(moves) if rule else moves for rule, moves in zip(rules, start, strict=True)
        )
        for pair in self._settled(front, back):
            signals = pair[BACK][SIGNALS][0]
            yield from self.after(pair, (not (rules[FRONT] or signals), not rules[BACK]))

    def _settled(self, front: Moves, back: Moves) -> Iterator[Pair]:
        """After what each side does by itself, with a pair for each number of signals."""
        back = self.network.sides[BACK].settle(back.set(SIGNALS, np.zeros(len(back), np.int64)))
        self.counted.append((front, back))
        for sending in back.divided(SIGNALS):
            hearing = front.afresh()
            for _ in range(sending[SIGNALS][0]):
                hearing = self.network.on_signal(hearing)
            pair = self.network.sides[FRONT].settle(hearing), sending.afresh()
            self.counted.append(pair)
            yield pair

    def after(self, settled: Pair, untouched: tuple[bool, bool]) -> Iterator[Outcome]:
        """From the moves of an event, once each side has settled.

        Most are quiet: they change no guard of their side, so the other side need not be asked.
        """
        front, back = settled
        quiet_front, seen_front = front.split(self._is_quiet(FRONT, front))
        quiet_back, seen_back = back.split(self._is_quiet(BACK, back))
        if len(quiet_front) and len(quiet_back):
            yield Outcome((quiet_front, quiet_back), untouched)
        for pair in (seen_front, back), (quiet_front, seen_back):
            yield from map(Outcome, self.ended(pair))

    def ended(self, start: Pair, only_changed: bool = False) -> Iterator[Pair]:
        """After every immediate transition. With `only_changed`, only if any happens."""
        waiting = [(start, 0, False)]  # each with the first transition not yet ruled out
        while waiting:
            pair, rank, has_changed = waiting.pop()
            if not (matched := self._matched(pair)):
                continue
            if rank == len(self.network.immediate):
                if has_changed or not only_changed:
                    yield matched
                continue
            guards, outcomes, is_last = self.network.immediate[rank]
            front, failing_front = matched[FRONT].split(guards[FRONT](matched[FRONT]))
            back, failing_back = matched[BACK].split(guards[BACK](matched[BACK]))
            if not (firing := self._matched((front, back))):
                waiting.append((matched, rank + 1, has_changed))
                continue
            for rest in (failing_front, matched[BACK]), (front, failing_back):
                waiting.append((rest, rank + 1, has_changed))
            following = len(self.network.immediate) if is_last else 0
            for of_front, of_back in outcomes:
                moved = of_front(firing[FRONT].afresh()), of_back(firing[BACK].afresh())
                waiting += [(pair, following, True) for pair in self._settled(*moved)]

    def one_to_one(self, pair: Pair) -> Iterator[Pair]:
        """In parts, in none of which two contexts lead to the same one. The methods rely on it."""
        sources = [self.contexts[side][pair[side].source] for side in SIDES]
        old, first = np.unique(sources[BACK], return_index=True)
        new = self.network.context(BACK, pair[BACK])[first]
        while len(old):
            chosen = np.unique(new, return_index=True)[1]
            front, back = (pair[side].where(np.isin(sources[side], old[chosen])) for side in SIDES)
            if len(front):
                yield front, back
            old, new = np.delete(old, chosen), np.delete(new, chosen)

    def _matched(self, pair: Pair) -> Pair | None:
        """Without the moves that have no partner; None if that leaves none."""
        front, back = (self.contexts[side][pair[side].source] for side in SIDES)
        has_partner = np.isin(front, back)
        if not has_partner.any():
            return None
        return pair[FRONT].where(has_partner), pair[BACK].where(np.isin(back, front))

    def _is_quiet(self, side: int, moves: Moves) -> Flags:
        return np.asarray(
            (self._guards_of(side, moves) == self._guards[side][:, moves.source]).all(0)
        )

    def _guards_of(self, side: int, moves: Moves) -> Flags:
        return np.array([immediate.guards[side](moves) for immediate in self.network.immediate])
