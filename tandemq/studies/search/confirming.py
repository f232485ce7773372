"""Closing in on a simulated boundary from both sides, so that the answer is on its safe side.

Each round tests a level on either side of the estimated boundary, on fresh random numbers. A level
is *safe* if the one-sided intervals of all constraints hold there, and *beyond* if one of them
fails. The levels halve their distance from the estimate, and the replications grow when that
brings no progress. Round r takes the share 4 / ((r + 3) (r + 4)) of the risk, and these sum to 1.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from sim import CONFIDENCE
from tandemq.studies.points import Point
from tandemq.studies.search.boundary import Boundary
from tandemq.studies.search.space import Place
from tandemq.studies.search.trials import Test, room
from tandemq.studies.selection import first_stage
from tandemq_core.support import limits

RIVALS = 8  # settings of the other keys that are tested at first
FIRST_REACH = 2  # margins from the estimate, on a side where nothing is known yet
NEAREST = 0.45  # margins from the estimate
PROGRESS = 0.7  # a round is to leave no more than this of the gap
FEW_REPLICATIONS = 300  # fewer grow fourfold, and more are costly enough to grow twofold
USUAL_REPLICATIONS = 1_600  # of one test, unless a margin is given
USUAL_CUSTOMERS = 60_000_000
LAST_TRIES = 2  # rounds without progress at the greatest effort
MOST_ROUNDS = 40


class Confirmation:
    """`safe` is the best place shown to be feasible, and `beyond` the next shown not to be."""

    def __init__(self, boundary: Boundary, start: Place) -> None:
        self.trials = boundary.trials
        self.ladder = boundary.ladder
        self.bounds = boundary.bounds
        self.rivals = self._rivals(start, boundary.beyond or start)
        self.centre = self.ladder.level(start) + (self.ladder.axis.step or 0) / 2
        self.replications = first_stage(self.trials.runner.options)
        self.safe: Place | None = None
        self._failed: list[Place] = []
        self._rounds = 0
        self._customers = 0
        self._looks = dict(self.trials.outcomes)

    @property
    def beyond(self) -> Place | None:
        above = (one for one in self._failed if self.ladder.level(one) > self._low)
        return min(above, key=self.ladder.level, default=None) if self.safe else None

    @property
    def is_close(self) -> bool:
        if self._low == self.ladder.top:
            return True
        return bool(self.beyond) and self.ladder.is_close(self._low, self._high, simulated=True)

    @property
    def _low(self) -> float:
        return self.ladder.level(self.safe) if self.safe else -math.inf

    @property
    def _high(self) -> float:
        return self.ladder.level(beyond) if (beyond := self.beyond) else math.inf

    @property
    def _growth(self) -> int:
        return 4 if self.replications < FEW_REPLICATIONS else 2

    def run(self) -> None:
        ladder, tries = self.ladder, LAST_TRIES
        risk = 1 - (self.trials.runner.options.confidence or CONFIDENCE)
        for number in range(1, MOST_ROUNDS + 1):
            levels = sorted(set(self._levels(number)))
            places = [ladder.moved(one, level) for level in levels for one in self.rivals]
            if self.is_close or not (places and tries):
                return
            gap = self._high - self._low
            share = 4 / ((number + 3) * (number + 4)) / len(places) / max(len(self.bounds), 1)
            tests = self.trials.test(places, self.bounds, self.replications, risk * share)
            self._rounds = number
            self._customers += sum(_customers(test) for test in tests)
            self._learn(dict(zip(places, tests, strict=True)), levels)
            left = self._high - self._low
            progress = left <= PROGRESS * gap and math.isfinite(left)
            if progress or all(test.met is not None for test in tests):
                continue
            if self._is_worth_more(tests):
                self.replications *= self._growth
                self.rivals = self.rivals[: max(2, len(self.rivals) // 2)]
            else:
                tries -= 1

    def facts(self) -> dict[str, Any]:
        """`adjacent`: no value of the key lies between the answer and the one beyond it."""
        ladder, low, high = self.ladder, self._low, self._high
        return {
            "margin": ladder.wanted(low, simulated=True) if self.safe else ladder.margin,
            "settled": self.is_close,
            "adjacent": bool(self.beyond) and ladder.inside((low + high) / 2, low, high) is None,
            "rounds": self._rounds,
            "most_replications": self.replications,
            "customers": self._customers,
        }

    def _rivals(self, start: Place, beyond: Place) -> list[Place]:
        """The settings that came nearest just beyond the boundary."""
        ladder, outcomes = self.ladder, self.trials.outcomes
        past = [one for one in outcomes if ladder.level(one) >= ladder.level(beyond)]
        past = [one for one in past if isinstance(outcomes[one], Point)]
        past.sort(key=lambda one: room(outcomes[one], self.bounds), reverse=True)
        return list(dict.fromkeys(ladder.moved(one, 0) for one in [start, *past]))[:RIVALS]

    def _levels(self, number: int) -> Iterator[float]:
        ladder, low, high = self.ladder, self._low, self._high
        margin = self._margin()
        reach = max(FIRST_REACH * margin, (ladder.axis.step or 0) / 2) * 2 ** (number - 1)
        for way, gap in ((-1, self.centre - low), (1, high - self.centre)):
            distance = max(NEAREST * margin, min(gap / 2, reach))
            level = ladder.inside(self.centre + way * distance, low, high, margin)
            if level is not None and (distance < gap or ladder.axis.step):
                yield level
        if not self.safe:  # the feasible stretch may be narrower than the reach
            own = [one for one in self._looks if ladder.moved(one, 0) == self.rivals[0]]
            if own:
                yield ladder.level(max(own, key=lambda one: room(self._looks[one], self.bounds)))

    def _margin(self) -> float:
        """In levels. Those of a list only number its values."""
        if self.ladder.axis.values:
            return 0.0
        return self.ladder.wanted(self.centre, simulated=True)

    def _learn(self, tests: Mapping[Place, Test], levels: list[float]) -> None:
        ladder = self.ladder
        rooms = {place: room(test.outcome, self.bounds) for place, test in tests.items()}
        leaders = []
        for level in levels:
            here = [ladder.moved(one, level) for one in self.rivals]
            here.sort(key=lambda one: (tests[one].met is True, rooms[one]), reverse=True)
            leaders.append(here[0])
            if tests[here[0]].met and level > self._low:
                self.safe = here[0]
            elif all(tests[one].met is False for one in here):
                self._failed.append(here[0])
        self._recentre(levels, [rooms[one] for one in leaders])
        # Where the leader may be feasible, a rival that is not has a nearer boundary.
        open_ = [ladder.level(one) for one in leaders if tests[one].met is not False]
        level = max(open_, default=levels[0])
        at = {one: ladder.moved(one, level) for one in self.rivals}
        kept = [one for one in self.rivals if not open_ or tests[at[one]].met is not False]
        self.rivals = sorted(kept, key=lambda one: rooms[at[one]], reverse=True)

    def _recentre(self, levels: list[float], rooms: list[float]) -> None:
        """Where the room, as a straight line between two levels, runs out."""
        last = max((i for i, one in enumerate(rooms) if one >= 0), default=None)
        if last is None:
            centre = min(self.centre, levels[0])
        elif last == len(levels) - 1:
            centre = max(self.centre, levels[-1])
        else:
            drop = rooms[last] - rooms[last + 1]
            share = rooms[last] / drop if drop < limits.LARGEST else 0.5
            centre = levels[last] + share * (levels[last + 1] - levels[last])
        self.centre = min(max(centre, self._low), self._high)

    def _is_worth_more(self, tests: list[Test]) -> bool:
        points = [one.outcome for one in tests if one.met is None]
        runs = [point for point in points if isinstance(point, Point) and point.run]
        fine = all(
            point.get(one.measure).half_width <= (one.tolerance or -1)
            for point in runs
            for one in self.bounds
        )
        if not runs or (fine and self.bounds):
            return False
        more = self._growth * self.replications
        if self.ladder.margin and not all(point.doubts for point in runs):
            return more <= limits.SELECTION_REPLICATIONS
        return (
            more <= USUAL_REPLICATIONS
            and self._growth * max(map(_customers, tests)) <= USUAL_CUSTOMERS
        )


def _customers(test: Test) -> int:
    run = test.outcome.run if isinstance(test.outcome, Point) else None
    return int(run["customers"]) if run else 0
