"""Stage 2 as seen by one marked customer who waits in it."""

import numpy as np

from analytic.moves import Flags, Floats, Ints, Moves
from analytic.stage2 import Stage2

NEGLIGIBLE = 1e-18


class Tagged:
    """A state is one of stage 2 with the number behind the customer; or gave up; or picked up.

    Those behind matter only in that they complete a group. Once there are enough of them, and
    if they cannot give up again, later ones are not counted.
    """

    def __init__(self, stage: Stage2, accepted: Floats) -> None:
        """`accepted` is the rate of entries by state, which shows what lengths never occur."""
        by_length = np.bincount(stage.waiting, accepted / accepted.sum())
        longest = np.count_nonzero(np.cumsum(by_length[::-1]) > NEGLIGIBLE)
        counted = longest if stage.patience and stage.min_group > 1 else stage.min_group
        self.stage = stage
        self.places = stage.waiting.clip(max=counted) * (stage.waiting <= longest)
        self.first = np.cumsum(self.places) - self.places
        self.gave_up = int(self.places.sum())
        self.picked, self.size = self.gave_up + 1, self.gave_up + 2

    def start(self, attempts: Floats) -> Floats:
        """Where an entry puts the customer, given attempts[state of stage 2, anything else]."""
        stage, entries = self.stage, self.stage.entries
        at_once = stage.starts_group[entries.source]
        state = np.where(at_once, self.picked, self.first[entries.target])
        chance = entries.rate * (at_once | (self.places[entries.target] > 0))
        start = np.zeros((self.size, attempts.shape[1]))
        np.add.at(start, state, chance[:, None] * attempts[entries.source])
        return start

    def own(self) -> Moves:
        moves = self._services() + self._abandonments()
        entries = self.entries()
        return moves + entries.at(self.stage.cross_rate * entries.rate)

    def entries(self) -> Moves:
        moves, behind, state = self._copies(self.stage.entries)
        counted = behind + 1 < self.places[moves.target]
        after = np.where(counted, self.first[moves.target] + behind + 1, state)
        after[self.stage.starts_group[moves.source]] = self.picked
        return Moves.of(self.size, state, after, moves.rate)

    def full(self) -> Flags:
        return np.append(np.repeat(self.stage.full, self.places), [False, False])

    def _services(self) -> Moves:
        moves, behind, state = self._copies(self.stage.services)
        stays = behind < self.stage.waiting[moves.target]
        after = np.where(stays, self.first[moves.target] + behind, self.picked)
        return Moves.of(self.size, state, after, moves.rate)

    def _abandonments(self) -> Moves:
        moves, behind, state = self._copies(self.stage.abandonments)
        ahead, each = self.stage.waiting[moves.source] - 1 - behind, self.stage.patience
        shorter = self.first[moves.target] + behind
        return (
            Moves.of(self.size, state, shorter, each * ahead)
            + Moves.of(self.size, state, shorter - 1, each * behind)
            + Moves.of(self.size, state, self.gave_up, each)
        )

    def _copies(self, moves: Moves) -> tuple[Moves, Ints, Ints]:
        """Each move once for every place of the customer, with the number behind and the state."""
        places = self.places[moves.source]
        copies = moves[np.repeat(np.arange(len(places)), places)]
        behind = np.arange(len(copies.rate)) - np.repeat(np.cumsum(places) - places, places)
        return copies, behind, self.first[copies.source] + behind
