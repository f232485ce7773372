"""The points that a search has tried: solved where they can be, and simulated otherwise."""

from collections.abc import Sequence
from typing import NamedTuple

from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import OUT_OF_TIME, Point, Skipped
from tandemq.evaluate.requests import Answer, Request, Sampling
from tandemq.problem.goals import Goal
from tandemq.problem.space import Position, Space
from tandemq.studies.optimize.selection import CUSTOMERS, first_stage
from tandemq.studies.points import Tried, point_of, point_requests, unreached
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits


class OutOfTime(Exception):
    """Ends a search where it stands."""


class Verdict(NamedTuple):
    """Whether a point is feasible. `met` is None where its intervals leave that open."""

    outcome: Tried
    met: bool | None


class Trials:
    """The latest outcome at each position that was tried. The order never depends on the workers.

    `start` is the position nearest the scenario's own values.
    """

    def __init__(
        self, evaluator: Evaluator, scenario: Scenario, space: Space, measures: Sequence[str]
    ) -> None:
        self.evaluator = evaluator
        self.space = space
        self.start = space.position_of(scenario)
        self.outcomes: dict[Position, Tried] = {}
        self._scenario = scenario
        self._measures = measures
        self._requests: dict[Position, Request] = {}
        self._unused = 2 * limits.SELECTION_REPLICATIONS  # past those of the final selection
        self._searching: range | None = None

    def evaluate(self, positions: Sequence[Position]) -> list[Tried]:
        """The outcome at each. Simulated ones share random numbers that no verdict rests on."""
        if rest := self._solve(positions):
            self._searching = self._searching or self._fresh(first_stage(self.evaluator.options))
            self._simulate("Searching", rest, self._searching, None)
        return [self.outcomes[position] for position in positions]

    def test(
        self, positions: Sequence[Position], goal: Goal, replications: int, risk: float
    ) -> list[Verdict]:
        """Test feasibility on fresh random numbers. Each constraint's verdict has this risk."""
        unsolved = self._solve(positions)
        rest = [at for at in positions if at in unsolved or self.is_simulated(at)]
        task, span = "Closing in on the boundary", self._fresh(replications)
        runs = self._simulate(task, rest, span, risk if goal.constraints else None)
        return [_verdict(runs.get(at) or self.outcomes[at], goal) for at in positions]

    @property
    def requests(self) -> list[Request]:
        """One for each position, in the order of `outcomes`."""
        return list(self._requests.values())

    def unless_simulated(self) -> list[Tried | None]:
        """The outcomes, with None for each that is only a search's estimate."""
        return [None if self.is_simulated(at) else self.outcomes[at] for at in self.outcomes]

    def points(self) -> dict[Point, Position]:
        """The position of each point that has an answer."""
        return {point: at for at, point in self.outcomes.items() if isinstance(point, Point)}

    def is_simulated(self, position: Position | None) -> bool:
        outcome = None if position is None else self.outcomes.get(position)
        return isinstance(outcome, Point) and outcome.method == "simulation"

    @property
    def simulates(self) -> bool:
        """Whether any point so far had to be simulated."""
        return self._searching is not None

    def _fresh(self, replications: int) -> range:
        self._unused += replications
        return range(self._unused - replications, self._unused)

    def _solve(self, positions: Sequence[Position]) -> list[Position]:
        """Take in the new positions, and give those of them that are to be simulated."""
        new = [at for at in dict.fromkeys(positions) if at not in self._requests]
        if not new:
            return []
        requests = point_requests(
            self._scenario,
            map(self.space.settings, new),
            self._measures,
            Sampling(CUSTOMERS),
            first=len(self._requests),
        )
        self._requests |= zip(new, requests, strict=True)
        solved = dict(zip(new, self.evaluator.solve(requests), strict=True))
        for at, outcome in solved.items():
            self.outcomes[at] = point_of(outcome) if outcome else unreached(self._requests[at])
        self._require_time(list(solved.values()))
        return [at for at, outcome in solved.items() if outcome is None]

    def _simulate(
        self, task: str, positions: list[Position], replications: range, risk: float | None
    ) -> dict[Position, Answer | Skipped]:
        requests = [
            self._requests[at].sampled(replications=replications, risk=risk) for at in positions
        ]
        runs = dict(zip(positions, self.evaluator.simulate(requests, task), strict=True))
        for at, outcome in runs.items():
            if isinstance(outcome, Answer) or not self.is_simulated(at):
                self.outcomes[at] = point_of(outcome)
        self._require_time(list(runs.values()))
        return runs

    def _require_time(self, outcomes: Sequence[object]) -> None:
        kinds = {outcome.kind for outcome in outcomes if isinstance(outcome, Skipped)}
        if self.evaluator.out_of_time and OUT_OF_TIME.kind in kinds:
            raise OutOfTime


def _verdict(outcome: Answer | Tried, goal: Goal) -> Verdict:
    """From a test's bounds; or from what is known, if the point was solved or refused."""
    if isinstance(outcome, Skipped) and not outcome.is_infeasible:
        return Verdict(outcome, None)
    if not isinstance(outcome, Answer):
        return Verdict(outcome, goal.slack(outcome) >= 0)
    verdicts = [bound.verdict(outcome.bounds.get(bound.measure)) for bound in goal.constraints]
    if False in verdicts:
        return Verdict(outcome.point, False)
    return Verdict(outcome.point, None if None in verdicts or outcome.point.doubts else True)
