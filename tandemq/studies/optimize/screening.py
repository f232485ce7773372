"""Selection among many candidates, most of which are set aside after short screening runs.

Any of k candidates might win by chance, so each gets a k-th of the risk of being overrated. But
only the best can be wronged by being underrated. So an upper confidence bound on a candidate's mean
needs no such division, and a short run gives a useful one.

The leader passes a rival as in `selection.py`, or else once its own mean is shown to be no more
than the margin below the rival's upper bound. Until a candidate has had its first stage it has only
its bounds, and cannot win. One that the leader has not passed gets a longer run, or the leader gets
more observations, whichever costs less.

If the best lies under all its bounds, a candidate that is worse by the margin can pass one only by
passing the best's true mean. That is one more way to err, which takes its share of the risk.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tandemq.studies.optimize.selection import (
    FIRST_STAGE,
    Observe,
    Selection,
    SequentialSelection,
)
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats


class ScreeningRun(NamedTuple):
    """A short run: its replications, and their share of the usual horizon."""

    replications: int
    share: float


SCREENING_RUNS = (ScreeningRun(8, 1 / 4), ScreeningRun(12, 1 / 2), ScreeningRun(12, 1))
BOUNDS = 0.2  # the part of the risk for each screening run's bounds, and for those that follow
PROMOTED = (16, 8, 4)  # how many go on from each screening run at once, to give a first leader
FEWEST = 24  # candidates, for screening to save anything


class Screened(NamedTuple):
    """A candidate after its screening run of this `number`.

    `upper_bounds` are of the objective and of each slack. A higher `promise` is better.
    """

    upper_bounds: Floats
    promise: tuple[float, float]
    number: int = 0

    @property
    def next_cost(self) -> float:
        """The cost of its next run, in observations of full length."""
        later = SCREENING_RUNS[self.number + 1 :]
        return later[0].replications * later[0].share if later else FIRST_STAGE


# A candidate with no answer. It is out, whatever the constraints.
ELIMINATED = Screened(np.array([-np.inf]), (-np.inf, -np.inf))

Entry = Floats | Screened
Promote = Callable[[list[int]], Mapping[int, Entry] | None]


def screening_replications(number: int) -> range:
    """Which replications a screening run has: past the procedure's own, and any earlier run's."""
    start = limits.SELECTION_REPLICATIONS + sum(run.replications for run in SCREENING_RUNS[:number])
    return range(start, start + SCREENING_RUNS[number].replications)


def bound_risk(confidence: float, columns: int) -> float:
    """The risk of each bound of one screening run."""
    return BOUNDS * (1 - confidence) / columns


class ScreenedSelection(SequentialSelection):
    """The procedure, for candidates of which some have had only screening runs.

    `promote` gives each candidate named its next such run or its first stage; or None, to stop.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        promote: Promote,
        confidence: float,
        first: int,
        plain: Callable[[int], Floats] | None = None,
    ) -> None:
        super().__init__([_rows(entry) for entry in entries], confidence, first, plain)
        self._share_out((1 - BOUNDS * (len(SCREENING_RUNS) + 1)) * (1 - confidence), extra_errors=1)
        self.screened: dict[int, Screened] = {}
        self._promote = promote
        self._bound_risk = bound_risk(confidence, 1)
        self._upper_bounds = [np.inf] * len(entries)
        self._passed: dict[tuple[int, int], float] = {}
        self._take(dict(enumerate(entries)))

    def run(self, observe: Observe, margin: float, tolerances: Sequence[float]) -> Selection:
        def advance(wanted: Mapping[int, int]) -> dict[int, Floats] | None:
            promoted_next = [i for i in wanted if i in self.screened]
            rest = {i: count for i, count in wanted.items() if i not in self.screened}
            promoted = self._promote(promoted_next) if promoted_next else {}
            if promoted is None or (observed := observe(rest) if rest else {}) is None:
                return None
            return self._take({**promoted, **observed})

        return super().run(advance, margin, tolerances)

    def ranked(self, candidates: Sequence[int]) -> list[int]:
        screened = [i for i in candidates if i in self.screened]
        screened.sort(key=lambda i: self.screened[i].promise, reverse=True)
        return super().ranked([i for i in candidates if i not in self.screened]) + screened

    def _take(self, entries: Mapping[int, Entry]) -> dict[int, Floats]:
        for i, entry in entries.items():
            if isinstance(entry, Screened):
                self.screened[i], upper_bound = entry, entry.upper_bounds[0]
            else:
                self.screened.pop(i, None)
                self.exact[i], upper_bound = len(entry) == 1, self._upper_bound(entry[:, 0])
            self._upper_bounds[i] = min(self._upper_bounds[i], upper_bound)
        return {i: _rows(entry) for i, entry in entries.items()}

    def _upper_bound(self, values: Floats) -> float:
        if len(values) == 1:
            return float(values[0])
        counts = np.arange(self.first, len(values) + 1, self.first)
        means = values.cumsum()[counts - 1] / counts
        return float((means + self._half_widths(values, counts, self._bound_risk)).min())

    def _highest_passed(self, leader: int, margin: float) -> float:
        """The highest upper bound that the leader has passed."""
        values = self.rows[leader][:, 0]
        if self.exact[leader]:
            return float(values[0]) + margin
        if (key := (leader, len(values))) not in self._passed:
            means, line = self._path(values, margin)
            self._passed[key] = float((means - line).max())
        return self._passed[key]

    def _passes(self, leader: int, rival: int, margin: float) -> bool:
        if leader in self.screened:
            return False
        if self._upper_bounds[rival] <= self._highest_passed(leader, margin):
            return True
        return rival not in self.screened and super()._passes(leader, rival, margin)

    def _feasible(self, candidate: int, tolerances: Sequence[float]) -> bool | None:
        if not (screened := self.screened.get(candidate)):
            return super()._feasible(candidate, tolerances)
        return False if screened is ELIMINATED or (screened.upper_bounds[1:] < 0).any() else None

    def _wanted(
        self, leader: int, rivals: list[int], undecided: bool, margin: float
    ) -> dict[int, int]:
        if leader in self.screened:  # none that entered is feasible
            return dict.fromkeys(self.ranked([leader, *rivals])[: PROMOTED[1]], self.first)
        screened = [i for i in rivals if i in self.screened]
        if not screened:
            return super()._wanted(leader, rivals, undecided, margin)
        screened.sort(key=self._upper_bounds.__getitem__, reverse=True)
        more = self._needed(leader, np.array([self._upper_bounds[i] for i in screened]), margin)
        costs = np.cumsum([0, *(self.screened[i].next_cost for i in screened)])
        # The cheapest plan runs the highest few again, and lets the leader pass the others.
        promoted_next = screened[: (costs + np.append(more, 0)).argmin()]
        grown = (
            {leader: self._next_count(len(self.rows[leader]))} if promoted_next != screened else {}
        )
        return dict.fromkeys(promoted_next, self.first) | grown

    def _needed(self, leader: int, upper_bounds: Floats, margin: float) -> Floats:
        """About how many more observations the leader needs to pass each, as errors go by 1/√n."""
        values = self.rows[leader][:, 0]
        count, most = len(values), values.mean() + margin
        if self.exact[leader] or self._next_count(count) > limits.SELECTION_REPLICATIONS:
            return np.full(len(upper_bounds), np.inf)
        error, slack = most - self._highest_passed(leader, margin), most - upper_bounds
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            more = np.maximum(count * ((error / slack) ** 2 - 1), self.first)
        return np.where(slack > 0, more, np.inf)

    def _unscreened(self) -> list[int]:
        return [i for i in range(len(self.rows)) if i not in self.screened]

    def _spread(self, leader: int, rival: int) -> float:
        """Half of what control variates gain makes the margin finer, and half saves work."""
        plain = self._variance(self._leads(leader, rival)[-1])
        return float(np.sqrt(plain * super()._spread(leader, rival)))

    def _told_apart(self, winner: int, other: int) -> bool:
        if winner in self.screened:
            return False
        if other in self.screened:
            return bool(self._upper_bounds[other] < self.rows[winner][:, 0].mean())
        return super()._told_apart(winner, other)


def _rows(entry: Entry) -> Floats:
    """A candidate that is only screened keeps its place with a row of zeros."""
    return np.zeros((1, len(entry.upper_bounds))) if isinstance(entry, Screened) else entry
