"""Groups of one class, and servers with limits of their own: a choice among several `Batches`.

Which of two ready classes goes first turns on who has waited longer. So classes of one priority are
held in order, and one with a priority of its own is only counted.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from analytic.model.disciplines import Batches
from analytic.model.jobs import batch_rules
from analytic.model.keys import Claims, anything
from analytic.model.lines import Line
from analytic.model.mixes import Mix
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from tandemq_core.support.arrays import Flags, Indices
from tandemq_core.support.limits import UNLIMITED

CLAIMS: Claims = {
    **anything("stage2.group_by stage2.fleet.max_group"),
    **anything("service min_group max_group", "classes.stage2."),
}


def extend(tandem: Tandem) -> None:
    scenario, second = tandem.scenario, tandem.second
    stage = scenario.stage(2)
    if not (second.lines and (stage.group_by or stage.fleet)):
        return
    homes = {mix.example: (line, mix) for line in second.lines for mix in line.rates}
    rules: list[list[Batches]] = [[] for _ in stage.pools]
    for entry, kind, thresholds, sizes, sorts in batch_rules(scenario, tandem.regimes):
        if not stage.group_by:
            rules[entry].append(Batches(thresholds, sizes, sorts))
        elif kind in homes:
            rules[entry].append(OfOneClass(*homes[kind], thresholds, sizes, sorts))
    second.discipline = Choice(rules, lambda moves: second.pool.offers(moves[second.servers]))


class OfOneClass(Batches):
    """Batches of the customers of one mix, who wait in `line` among others."""

    def __init__(self, line: Line, mix: Mix, *settings: Any) -> None:
        super().__init__(*settings)
        self.line, self.mix = line, mix

    def waiting(self, lines: Sequence[Line], moves: Moves) -> Indices:
        return self.line.members(moves)[self.mix]

    def members(self, lines: Sequence[Line], moves: Moves) -> Iterator[tuple[Mix, Indices]]:
        yield self.mix, self.size(lines, moves)

    def take(self, lines: Sequence[Line], moves: Moves) -> Moves:
        return self.line.take_of(moves, self.mix, self.size(lines, moves))

    def precedence(self, lines: Sequence[Line], moves: Moves) -> Indices:
        """The place of its first customer, with the lines in a row."""
        ahead = sum(line.length(moves) for line in lines[: lines.index(self.line)])
        return np.asarray(ahead + self.line.first_of(moves, self.mix))


class Choice(Batches):
    """The first server who is offered a ready class takes the one whose first customer is ahead.

    Args:
        rules: By entry of the fleet, one for each class; or one for all.
        offers: By entry and state, the turn in which its server is offered work, or UNLIMITED.
    """

    def __init__(self, rules: list[list[Batches]], offers: Callable[[Moves], Indices]) -> None:
        self.rules, self.offers = rules, offers
        every = [rule for own in rules for rule in own]
        self.thresholds = np.concatenate([rule.thresholds.ravel() for rule in every])
        self.sizes = range(min(r.sizes[0] for r in every), max(r.sizes[-1] for r in every) + 1)
        self.fewest = min(rule.fewest for rule in every)
        self.most_needed = 1 + max(sum(rule.most_needed - 1 for rule in own) for own in rules)

    def most_unready(self, environment: Indices, openings: Indices) -> Indices:
        unready = [[rule.most_unready(environment, openings) for rule in own] for own in self.rules]
        return np.asarray(np.sum(unready, axis=1).max(axis=0))

    def is_ready(self, lines: Sequence[Line], moves: Moves, openings: Indices) -> Flags:
        return np.asarray(self._ready(lines, moves, openings).any(axis=(0, 1)))

    def choices(
        self, lines: Sequence[Line], moves: Moves, openings: Indices
    ) -> Iterator[tuple[Moves, Batches, int]]:
        ready = self._ready(lines, moves, openings)
        entries = np.where(ready.any(axis=1), self.offers(moves), UNLIMITED).argmin(axis=0)
        places = [
            rule.precedence(lines, moves) if isinstance(rule, OfOneClass) else 0 * openings
            for rule in self.rules[0]
        ]
        for entry, own in enumerate(self.rules):
            first = np.where(ready[entry], places, UNLIMITED).argmin(axis=0)
            for index, rule in enumerate(own):
                if len(chosen := moves.where((entries == entry) & (first == index))):
                    yield chosen, rule, entry

    def _ready(self, lines: Sequence[Line], moves: Moves, openings: Indices) -> Flags:
        """By entry, class and state."""
        ready = [[rule.is_ready(lines, moves, openings) for rule in own] for own in self.rules]
        return np.asarray(ready & (self.offers(moves) < UNLIMITED)[:, None])
