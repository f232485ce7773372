"""Closing in on a simulated boundary from both sides, so that the answer is on its safe side.

A *level* is a value of the goal's key, signed so that higher is better (see `boundary.py`). A
*candidate* is a setting of the other varied keys. Each round tests every candidate at a level on
either side of the estimated boundary, on fresh random numbers. A level is *safe* if the one-sided
intervals of all constraints hold there for some candidate, and *beyond* if every candidate fails.

While a side has no such level, its test moves twice as far from the estimate in each round. Once
it has one, the test is halfway to it. The replications grow when a round brings no progress.
Round r takes the share 4 / ((r + 3) (r + 4)) of the risk, and these sum to 1.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from sim import CONFIDENCE
from tandemq.evaluate.points import Point
from tandemq.problem.space import Position
from tandemq.studies.optimize.boundary import Boundary
from tandemq.studies.optimize.selection import first_stage
from tandemq.studies.optimize.trials import Verdict
from tandemq_core.support import limits

CANDIDATES = 8  # at most, in the first round
FIRST_REACH = 2  # margins from the estimate, on a side where nothing is known yet
NEAREST = 0.45  # margins from the estimate
PROGRESS = 0.7  # a round is to leave no more than this of the gap
FEW_REPLICATIONS = 300  # below this they grow fourfold, and from there twofold
USUAL_REPLICATIONS = 1_600  # of one test, unless a margin is given
USUAL_CUSTOMERS = 60_000_000
LAST_TRIES = 2  # rounds without progress at the most replications
MOST_ROUNDS = 40


class Confirmation:
    """Tests a simulated boundary.

    `safe` is the best position shown to be feasible, and `beyond` the next shown not to be.
    """

    def __init__(self, boundary: Boundary, start: Position) -> None:
        self.trials = boundary.trials
        self.search_axis = boundary.search_axis
        self.goal = boundary.goal
        self.candidates = self._candidates(start, boundary.beyond or start)
        self.centre = self.search_axis.level(start) + (self.search_axis.axis.step or 0) / 2
        self.replications = first_stage(self.trials.evaluator.options)
        self.safe: Position | None = None
        self._failed: list[Position] = []
        self._rounds = 0
        self._customers = 0
        self._first_runs = dict(self.trials.outcomes)

    @property
    def beyond(self) -> Position | None:
        above = (
            position for position in self._failed if self.search_axis.level(position) > self._low
        )
        return min(above, key=self.search_axis.level, default=None) if self.safe else None

    @property
    def is_close(self) -> bool:
        if self._low == self.search_axis.top:
            return True
        return bool(self.beyond) and self.search_axis.is_close(
            self._low, self._high, simulated=True
        )

    @property
    def _low(self) -> float:
        return self.search_axis.level(self.safe) if self.safe else -math.inf

    @property
    def _high(self) -> float:
        return self.search_axis.level(beyond) if (beyond := self.beyond) else math.inf

    @property
    def _growth(self) -> int:
        return 4 if self.replications < FEW_REPLICATIONS else 2

    def run(self) -> None:
        """Test in rounds, until `safe` and `beyond` are within the margin or nothing is gained."""
        search_axis, tries = self.search_axis, LAST_TRIES
        risk = 1 - (self.trials.evaluator.options.confidence or CONFIDENCE)
        for number in range(1, MOST_ROUNDS + 1):
            levels = sorted(set(self._levels(number)))
            positions = [
                search_axis.moved(candidate, level)
                for level in levels
                for candidate in self.candidates
            ]
            if self.is_close or not (positions and tries):
                return
            gap = self._high - self._low
            share = (
                4
                / ((number + 3) * (number + 4))
                / len(positions)
                / max(len(self.goal.constraints), 1)
            )
            tests = self.trials.test(positions, self.goal, self.replications, risk * share)
            self._rounds = number
            self._customers += sum(_customers(test) for test in tests)
            self._learn(dict(zip(positions, tests, strict=True)), levels)
            left = self._high - self._low
            progress = left <= PROGRESS * gap and math.isfinite(left)
            if progress or all(test.met is not None for test in tests):
                continue
            if self._is_worth_more(tests):
                self.replications *= self._growth
                self.candidates = self.candidates[: max(2, len(self.candidates) // 2)]
            else:
                tries -= 1

    def facts(self) -> dict[str, Any]:
        """The result's `selection`. If `adjacent`, no value lies between `safe` and `beyond`."""
        search_axis, low, high = self.search_axis, self._low, self._high
        return {
            "margin": search_axis.margin_at(low, simulated=True)
            if self.safe
            else search_axis.margin,
            "settled": self.is_close,
            "adjacent": bool(self.beyond)
            and search_axis.inside((low + high) / 2, low, high) is None,
            "rounds": self._rounds,
            "most_replications": self.replications,
            "customers": self._customers,
        }

    def _candidates(self, start: Position, beyond: Position) -> list[Position]:
        """The settings that came nearest just beyond the boundary."""
        search_axis, outcomes = self.search_axis, self.trials.outcomes
        past = [
            tried
            for tried, outcome in outcomes.items()
            if isinstance(outcome, Point) and search_axis.level(tried) >= search_axis.level(beyond)
        ]
        past.sort(key=lambda tried: self.goal.slack(outcomes[tried]), reverse=True)
        return list(dict.fromkeys(search_axis.other_keys(tried) for tried in [start, *past]))[
            :CANDIDATES
        ]

    def _levels(self, number: int) -> Iterator[float]:
        """The levels that the round of this number tests."""
        search_axis, low, high = self.search_axis, self._low, self._high
        margin = self._margin()
        reach = max(FIRST_REACH * margin, (search_axis.axis.step or 0) / 2) * 2 ** (number - 1)
        for direction, gap in ((-1, self.centre - low), (1, high - self.centre)):
            distance = max(NEAREST * margin, min(gap / 2, reach))
            level = search_axis.inside(self.centre + direction * distance, low, high, margin)
            if level is not None and (distance < gap or search_axis.axis.step):
                yield level
        if not self.safe:  # the feasible stretch may be narrower than the reach
            of_leader = [
                run for run in self._first_runs if search_axis.other_keys(run) == self.candidates[0]
            ]
            if of_leader:
                yield search_axis.level(
                    max(of_leader, key=lambda tried: self.goal.slack(self._first_runs[tried]))
                )

    def _margin(self) -> float:
        """The margin at the estimate. It is 0 for a listed key, whose levels have no scale."""
        if self.search_axis.axis.values:
            return 0.0
        return self.search_axis.margin_at(self.centre, simulated=True)

    def _learn(self, tests: Mapping[Position, Verdict], levels: list[float]) -> None:
        """Take in a round: move `safe`, `beyond` and the estimate, and drop beaten candidates."""
        search_axis = self.search_axis
        slacks = {position: self.goal.slack(test.outcome) for position, test in tests.items()}
        leaders = []
        for level in levels:
            here = [search_axis.moved(candidate, level) for candidate in self.candidates]
            here.sort(
                key=lambda setting: (tests[setting].met is True, slacks[setting]), reverse=True
            )
            leaders.append(here[0])
            if tests[here[0]].met and level > self._low:
                self.safe = here[0]
            elif all(tests[setting].met is False for setting in here):
                self._failed.append(here[0])
        self._recentre(levels, [slacks[leader] for leader in leaders])
        # Where the leader may be feasible, a candidate that is not has a nearer boundary.
        open_ = [search_axis.level(leader) for leader in leaders if tests[leader].met is not False]
        level = max(open_, default=levels[0])
        at = {candidate: search_axis.moved(candidate, level) for candidate in self.candidates}
        kept = [
            candidate
            for candidate in self.candidates
            if not open_ or tests[at[candidate]].met is not False
        ]
        self.candidates = sorted(kept, key=lambda setting: slacks[at[setting]], reverse=True)

    def _recentre(self, levels: list[float], slacks: list[float]) -> None:
        """Where the slack, as a straight line between two levels, runs out."""
        last = max((i for i, slack in enumerate(slacks) if slack >= 0), default=None)
        if last is None:
            centre = min(self.centre, levels[0])
        elif last == len(levels) - 1:
            centre = max(self.centre, levels[-1])
        else:
            drop = slacks[last] - slacks[last + 1]
            share = slacks[last] / drop if drop < limits.LARGEST else 0.5
            centre = levels[last] + share * (levels[last + 1] - levels[last])
        self.centre = min(max(centre, self._low), self._high)

    def _is_worth_more(self, tests: list[Verdict]) -> bool:
        """Whether more replications are affordable, and could decide the tests left open."""
        points = [test.outcome for test in tests if test.met is None]
        runs = [point for point in points if isinstance(point, Point) and point.run]
        within_tolerance = all(
            constraint.tolerance
            and point.get(constraint.measure).half_width <= constraint.tolerance
            for point in runs
            for constraint in self.goal.constraints
        )
        if not runs or (within_tolerance and self.goal.constraints):
            return False
        more = self._growth * self.replications
        if self.search_axis.margin and not all(point.doubts for point in runs):
            return more <= limits.SELECTION_REPLICATIONS
        return (
            more <= USUAL_REPLICATIONS
            and self._growth * max(map(_customers, tests)) <= USUAL_CUSTOMERS
        )


def _customers(test: Verdict) -> int:
    run = test.outcome.run if isinstance(test.outcome, Point) else None
    return int(run["customers"]) if run else 0
