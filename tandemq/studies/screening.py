"""A race of many candidates, most of which are set aside after a glance.

Any of k candidates might win by luck, so each gets a k-th of the risk of being overrated. But only
the best can be wronged by being underrated. So a candidate's *ceiling*, an upper confidence bound
on its mean, needs no such division, and a short run gives a useful one.

The leader passes a rival as in any race, or else once its own mean is shown to be no more than the
margin below the rival's ceiling. Until a candidate enters the race it has only its ceilings, and
cannot win. One that the leader has not passed gets a closer look, or the leader gets more
observations, whichever costs less.

If the best lies under all its ceilings, a candidate that is worse by the margin can pass one only
by passing the best's true mean. That is one more way to err, which the race pays for.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tandemq.studies.selection import FIRST_STAGE, Observe, Race, Selection
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats

# Before a candidate enters: the replications of each glance, and their share of the usual horizon.
GLANCES = ((8, 1 / 4), (12, 1 / 2), (12, 1))
CEILINGS = 0.2  # the part of the risk for each glance's ceilings, and for those of the race
FAVOURITES = (16, 8, 4)  # how many go on from each glance at once, to give the race a leader
FEWEST = 24  # candidates, for a screen to save anything


class Glance(NamedTuple):
    """`ceilings` bound the objective and each slack. A higher `promise` looks better."""

    ceilings: Floats
    promise: tuple[float, float]
    number: int = 0

    @property
    def next_cost(self) -> float:
        """Of the next look, in observations of the race."""
        later = GLANCES[self.number + 1 :]
        return later[0][0] * later[0][1] if later else FIRST_STAGE


# A candidate with no answer. It is out, whatever the constraints.
GONE = Glance(np.array([-np.inf]), (-np.inf, -np.inf))

Entry = Floats | Glance
Promote = Callable[[list[int]], Mapping[int, Entry] | None]


def ceiling_risk(confidence: float, columns: int) -> float:
    """Of each bound of one glance."""
    return CEILINGS * (1 - confidence) / columns


class ScreenedRace(Race):
    """`promote` gives each candidate named its next glance or its first stage; or None, to stop."""

    def __init__(
        self,
        entries: Sequence[Entry],
        promote: Promote,
        confidence: float,
        first: int,
        plain: Callable[[int], Floats] | None = None,
    ) -> None:
        super().__init__([_rows(entry) for entry in entries], confidence, first, plain)
        self._spend((1 - CEILINGS * (len(GLANCES) + 1)) * (1 - confidence), extra_ways=1)
        self.waiting: dict[int, Glance] = {}
        self._promote = promote
        self._ceiling_risk = ceiling_risk(confidence, 1)
        self._ceilings = [np.inf] * len(entries)
        self._reached: dict[tuple[int, int], float] = {}
        self._take(dict(enumerate(entries)))

    def run(self, observe: Observe, margin: float, tolerances: Sequence[float]) -> Selection:
        def look(wanted: Mapping[int, int]) -> dict[int, Floats] | None:
            closer = [i for i in wanted if i in self.waiting]
            rest = {i: count for i, count in wanted.items() if i not in self.waiting}
            promoted = self._promote(closer) if closer else {}
            if promoted is None or (observed := observe(rest) if rest else {}) is None:
                return None
            return self._take({**promoted, **observed})

        return super().run(look, margin, tolerances)

    def ranked(self, field: Sequence[int]) -> list[int]:
        waiting = [i for i in field if i in self.waiting]
        waiting.sort(key=lambda i: self.waiting[i].promise, reverse=True)
        return super().ranked([i for i in field if i not in self.waiting]) + waiting

    def _take(self, entries: Mapping[int, Entry]) -> dict[int, Floats]:
        for i, entry in entries.items():
            if isinstance(entry, Glance):
                self.waiting[i], ceiling = entry, entry.ceilings[0]
            else:
                self.waiting.pop(i, None)
                self.exact[i], ceiling = len(entry) == 1, self._ceiling(entry[:, 0])
            self._ceilings[i] = min(self._ceilings[i], ceiling)
        return {i: _rows(entry) for i, entry in entries.items()}

    def _ceiling(self, values: Floats) -> float:
        if len(values) == 1:
            return float(values[0])
        counts = np.arange(self.first, len(values) + 1, self.first)
        means = values.cumsum()[counts - 1] / counts
        return float((means + self._reaches(values, counts, self._ceiling_risk)).min())

    def _reach(self, leader: int, margin: float) -> float:
        """The highest ceiling that the leader has passed."""
        values = self.rows[leader][:, 0]
        if self.exact[leader]:
            return float(values[0]) + margin
        if (key := (leader, len(values))) not in self._reached:
            means, line = self._path(values, margin)
            self._reached[key] = float((means - line).max())
        return self._reached[key]

    def _passes(self, leader: int, rival: int, margin: float) -> bool:
        if leader in self.waiting:
            return False
        if self._ceilings[rival] <= self._reach(leader, margin):
            return True
        return rival not in self.waiting and super()._passes(leader, rival, margin)

    def _feasible(self, candidate: int, tolerances: Sequence[float]) -> bool | None:
        if not (glance := self.waiting.get(candidate)):
            return super()._feasible(candidate, tolerances)
        return False if glance is GONE or (glance.ceilings[1:] < 0).any() else None

    def _wanted(
        self, leader: int, rivals: list[int], undecided: bool, margin: float
    ) -> dict[int, int]:
        if leader in self.waiting:  # none that entered is feasible
            return dict.fromkeys(self.ranked([leader, *rivals])[: FAVOURITES[1]], self.first)
        waiting = [i for i in rivals if i in self.waiting]
        if not waiting:
            return super()._wanted(leader, rivals, undecided, margin)
        waiting.sort(key=self._ceilings.__getitem__, reverse=True)
        more = self._needed(leader, np.array([self._ceilings[i] for i in waiting]), margin)
        looks = np.cumsum([0, *(self.waiting[i].next_cost for i in waiting)])
        # The cheapest plan looks closer at the highest few, and lets the leader pass the others.
        closer = waiting[: (looks + np.append(more, 0)).argmin()]
        grown = {leader: self._next_look(len(self.rows[leader]))} if closer != waiting else {}
        return dict.fromkeys(closer, self.first) | grown

    def _needed(self, leader: int, ceilings: Floats, margin: float) -> Floats:
        """About how many more observations the leader needs to pass each, as errors go by 1/√n."""
        values = self.rows[leader][:, 0]
        count, most = len(values), values.mean() + margin
        if self.exact[leader] or self._next_look(count) > limits.SELECTION_REPLICATIONS:
            return np.full(len(ceilings), np.inf)
        error, room = most - self._reach(leader, margin), most - ceilings
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            more = np.maximum(count * ((error / room) ** 2 - 1), self.first)
        return np.where(room > 0, more, np.inf)

    def _entered(self) -> list[int]:
        return [i for i in range(len(self.rows)) if i not in self.waiting]

    def _spread(self, leader: int, rival: int) -> float:
        """Half of what control variates gain makes the margin finer, and half saves work."""
        plain = self._variance(self._leads(leader, rival)[-1])
        return float(np.sqrt(plain * super()._spread(leader, rival)))

    def _told_apart(self, winner: int, other: int) -> bool:
        if winner in self.waiting:
            return False
        if other in self.waiting:
            return bool(self._ceilings[other] < self.rows[winner][:, 0].mean())
        return super()._told_apart(winner, other)


def _rows(entry: Entry) -> Floats:
    """The race keeps the place of a candidate that waits."""
    return np.zeros((1, len(entry.ceilings))) if isinstance(entry, Glance) else entry
