"""Stage 2 as seen by one tagged customer who waits in it."""

import numpy as np

from analytic.linalg.transitions import Transitions
from analytic.model.stage2 import Stage2Chain
from tandemq_core.support.arrays import Flags, Floats, Indices

NEGLIGIBLE = 1e-18


class TaggedChain:
    """A state is one of stage 2 with the number behind the customer; or gave up; or picked up.

    Those behind matter only in that they complete a group. Once there are enough of them, and
    if they cannot give up again, later ones are not counted.
    """

    def __init__(self, stage: Stage2Chain, accepted: Floats) -> None:
        """`accepted` is the rate of entries by state, which shows what lengths never occur."""
        by_length = np.bincount(stage.waiting, accepted / accepted.sum())
        longest = np.count_nonzero(np.cumsum(by_length[::-1]) > NEGLIGIBLE)
        counted = longest if stage.patience_rate and stage.min_group > 1 else stage.min_group
        self.stage = stage
        self.places = np.where(stage.waiting <= longest, stage.waiting.clip(max=counted), 0)
        self.first = np.cumsum(self.places) - self.places
        self.gave_up = int(self.places.sum())
        self.picked = self.gave_up + 1
        self.size = self.gave_up + 2

    def start(self, attempts: Floats) -> Floats:
        """Where an entry puts the customer, given attempts[state of stage 2, anything else]."""
        entries = self.stage.entries
        at_once = self.stage.starts_group[entries.source]
        state = np.where(at_once, self.picked, self.first[entries.target])
        chance = np.where(at_once | (self.places[entries.target] > 0), entries.rate, 0)
        start = np.zeros((self.size, attempts.shape[1]))
        np.add.at(start, state, chance[:, None] * attempts[entries.source])
        return start

    def local(self) -> Transitions:
        transitions = self._services() + self._abandonments()
        entries = self.entries()
        return transitions + entries.with_rates(self.stage.cross_rate * entries.rate)

    def entries(self) -> Transitions:
        transitions, behind, state = self._copies(self.stage.entries)
        counted = behind + 1 < self.places[transitions.target]
        after = np.where(counted, self.first[transitions.target] + behind + 1, state)
        after[self.stage.starts_group[transitions.source]] = self.picked
        return Transitions.of(self.size, state, after, transitions.rate)

    def full(self) -> Flags:
        return np.append(np.repeat(self.stage.full, self.places), [False, False])

    def _services(self) -> Transitions:
        transitions, behind, state = self._copies(self.stage.services)
        stays = behind < self.stage.waiting[transitions.target]
        after = np.where(stays, self.first[transitions.target] + behind, self.picked)
        return Transitions.of(self.size, state, after, transitions.rate)

    def _abandonments(self) -> Transitions:
        transitions, behind, state = self._copies(self.stage.abandonments)
        ahead = self.stage.waiting[transitions.source] - 1 - behind
        each = self.stage.patience_rate
        shorter = self.first[transitions.target] + behind
        return (
            Transitions.of(self.size, state, shorter, each * ahead)
            + Transitions.of(self.size, state, shorter - 1, each * behind)
            + Transitions.of(self.size, state, self.gave_up, each)
        )

    def _copies(self, transitions: Transitions) -> tuple[Transitions, Indices, Indices]:
        """Each transition once for each place of the customer; the number behind; the state."""
        places = self.places[transitions.source]
        copies = transitions[np.repeat(np.arange(len(places)), places)]
        behind = np.arange(len(copies.rate)) - np.repeat(np.cumsum(places) - places, places)
        return copies, behind, self.first[copies.source] + behind
