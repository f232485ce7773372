"""Trying points a few at a time: solved where they can be, and simulated otherwise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sim import CONFIDENCE, RunOptions
from tandemq.studies.goals import Constraint
from tandemq.studies.points import Point, Skipped
from tandemq.studies.search.space import Place, Tried
from tandemq.studies.selection import CUSTOMERS, first_stage
from tandemq.studies.study import OUT_OF_TIME, Outcome
from tandemq.studies.work.runner import Codec, Job, JobRunner
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.errors import NoAnswerError

IMPASSABLE = ("impossible", "unstable")
JOBS_PER_WORKER = 2  # with fewer, workers share each point's replications instead


class OutOfTime(Exception):
    """Ends a search where it stands."""


class Test(NamedTuple):
    """`met` is None where the intervals leave it open whether the constraints hold."""

    outcome: Outcome
    met: bool | None

    def stored(self) -> dict[str, Any]:
        return {"point": self.outcome.to_dict(), "met": self.met}

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> "Test":
        return Test(Point.restored(stored["point"]), stored["met"])


TESTS = Codec(Test.stored, Test.restored)


class Trials:
    """What is known of each point that was tried. The order never depends on the workers."""

    def __init__(self, runner: JobRunner, tried: Tried) -> None:
        self.runner = runner
        self.tried = tried
        self.space = tried.space
        self.outcomes: dict[Place, Outcome] = {}
        self._indices: dict[Place, int] = {}
        self._unused = 2 * limits.SELECTION_REPLICATIONS  # past those of the final selection
        self._scouting: range | None = None

    def look(self, places: Sequence[Place]) -> list[Outcome]:
        """A first look. All have the same random numbers, which no later verdict rests on."""
        if rest := self._solve(places):
            self._scouting = self._scouting or self._fresh(first_stage(self.runner.options))
            self._simulate("Searching", rest, self._scouting, (), 0.5)
        return [self.outcomes[place] for place in places]

    def test(
        self, places: Sequence[Place], bounds: Sequence[Constraint], replications: int, risk: float
    ) -> list[Test]:
        """On fresh random numbers. Each verdict is wrong with a probability of `risk` at most."""
        unsolved = self._solve(places)
        rest = [place for place in places if place in unsolved or self.is_simulated(place)]
        span = self._fresh(replications)
        tests = self._simulate("Closing in on the boundary", rest, span, bounds, risk)
        return [tests.get(place) or _known(self.outcomes[place], bounds) for place in places]

    def points(self) -> dict[Point, Place]:
        """The points with an answer, each with its settings."""
        return {
            replace(outcome, set=self.space.settings(place)): place
            for place, outcome in self.outcomes.items()
            if isinstance(outcome, Point)
        }

    def is_simulated(self, place: Place | None) -> bool:
        outcome = None if place is None else self.outcomes.get(place)
        return isinstance(outcome, Point) and outcome.method == "simulation"

    @property
    def simulates(self) -> bool:
        return self._scouting is not None

    def _fresh(self, replications: int) -> range:
        self._unused += replications
        return range(self._unused - replications, self._unused)

    def _solve(self, places: Sequence[Place]) -> list[Place]:
        """Take in the new places, and give those of them that are to be simulated."""
        new = [place for place in dict.fromkeys(places) if place not in self._indices]
        if not new:
            return []
        for place in new:
            self._indices[place] = len(self.tried)
            self.tried.visited.append(place)
        solved = self.runner.solve([self._indices[place] for place in new])
        found = dict(zip(new, solved, strict=True))
        self.outcomes |= {place: outcome or OUT_OF_TIME for place, outcome in found.items()}
        self._require_time(solved)
        return [place for place, outcome in found.items() if outcome is None]

    def _simulate(
        self, task: str, places: list[Place], span: range, bounds: Sequence[Constraint], risk: float
    ) -> dict[Place, Test]:
        runner = self.runner
        serial = len(places) < JOBS_PER_WORKER * runner.workers
        options = runner.options if serial else runner.alone
        work = partial(
            _tested, options=options, span=span, bounds=bounds, risk=risk, end=runner.study.deadline
        )
        jobs = [Job(f"test {span.start}:{span.stop}", self._indices[one], work) for one in places]
        done = runner.do(task, jobs, TESTS, serial=serial)
        tests = {}
        for place, found in zip(places, done, strict=True):
            tests[place] = _known(found, bounds) if isinstance(found, Skipped) else found
            if not (isinstance(found, Skipped) and self.is_simulated(place)):
                self.outcomes[place] = tests[place].outcome
        self._require_time(done)
        return tests

    def _require_time(self, results: Sequence[object]) -> None:
        unanswered = (isinstance(one, Skipped) and one.kind == OUT_OF_TIME.kind for one in results)
        if self.runner.study.out_of_time and any(unanswered):
            raise OutOfTime


def room(outcome: Outcome, bounds: Sequence[Constraint]) -> float:
    """The least slack, as a share of its bound: 0 or more if feasible. No doubted point is."""
    if isinstance(outcome, Skipped):
        return -math.inf
    slacks = [one.relative_slack(outcome.value(one.measure)) for one in bounds]
    return min([*slacks, -limits.SMALLEST if outcome.doubts else limits.LARGEST])


def _known(outcome: Outcome, bounds: Sequence[Constraint]) -> Test:
    if isinstance(outcome, Skipped) and outcome.kind not in IMPASSABLE:
        return Test(outcome, None)
    return Test(outcome, room(outcome, bounds) >= 0)


def _tested(
    scenario: Scenario,
    options: RunOptions,
    span: range,
    bounds: Sequence[Constraint],
    risk: float,
    end: float,
) -> Test:
    from sim import Experiment
    from validation import require_steady

    require_steady(scenario, options)
    experiment = Experiment(scenario, options, CUSTOMERS)
    if len(list(experiment.run(span, end))) < len(span):
        raise NoAnswerError(OUT_OF_TIME.reason)
    point = Point.simulated(experiment.summary(options.confidence or CONFIDENCE))
    if not bounds:
        return Test(point, None if point.doubts else True)
    estimates = experiment.estimates(1 - 2 * risk)
    verdicts = [one.verdict(estimates.get(one.measure)) for one in bounds]
    if False in verdicts:
        return Test(point, False)
    return Test(point, None if None in verdicts or point.doubts else True)
