"""The three kinds of question that `optimize` answers: a best point, a boundary, a frontier."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from tandemq.results.optimum import Choice
from tandemq.studies.goals import Goal
from tandemq.studies.paired import unpaired_difference
from tandemq.studies.points import Point, Skipped, Value
from tandemq.studies.search.boundary import Boundary
from tandemq.studies.search.climbing import Climb, Effort
from tandemq.studies.search.confirming import Confirmation
from tandemq.studies.search.frontier import explore, not_ruled_out, unbeaten
from tandemq.studies.search.space import Place, Tried
from tandemq.studies.search.trials import OutOfTime, Trials
from tandemq.studies.study import Outcome
from tandemq.studies.sweeping import simulate_rest
from tandemq.studies.work.runner import JobRunner
from tandemq_core.support.spelling import option

LISTED = 500  # whole ranges with no more points than this are tried whole
SOLVING = Effort(LISTED, sample=6, starts=3, finest=1e-6, points=1_000)
SIMULATING = Effort(LISTED, sample=6, starts=2, finest=1 / 128, points=300)


class Answer(NamedTuple):
    points: tuple[Point, ...]
    skipped: tuple[Skipped, ...]
    choice: Choice


def best(runner: JobRunner, goal: Goal, margin: float | None) -> Answer:
    """The points that a search simulated enter the selection on fresh random numbers."""
    doubts: list[str] = []
    if trials := _trials(runner):
        with _in_time(doubts):
            _climb(trials, goal)
        outcomes = _exact_outcomes(trials)
    else:
        outcomes = runner.solve()
    verdict = None
    if None in outcomes:
        from tandemq.studies.racing import Contest

        verdict = Contest(runner, goal, outcomes).run(margin and float(margin))
    if trials and doubts:
        outcomes, verdict = _or_first_looks(outcomes, trials), None
    points, skipped = runner.study.finished(outcomes, unstable_answers=True)
    if not verdict:
        choice = _exact_choice(points, goal, margin or 0.0)
        return Answer(points, skipped, replace(choice, doubts=tuple(doubts)))
    indices = (index for index, one in enumerate(outcomes) if isinstance(one, Point))
    at = dict(zip(indices, points, strict=True))
    choice = Choice(
        None if verdict.winner is None else at[verdict.winner],
        tuple(at[index] for index in verdict.contenders),
        {at[index]: gap for index, gap in verdict.behind.items()},
        verdict.facts,
        tuple(verdict.doubts),
    )
    return Answer(points, skipped, choice)


def boundary(runner: JobRunner, goal: Goal, margin: float | None) -> Answer:
    trials = _trials(runner)
    assert trials
    search, confirmation = Boundary(trials, goal, margin), None
    doubts: list[str] = []
    with _in_time(doubts):
        search.run(trials.space.place_of(runner.study.scenario))
        start = search.best or search.nearest()
        if start and (trials.is_simulated(start) or trials.is_simulated(search.beyond)):
            confirmation = Confirmation(search, start)
            confirmation.run()
    winner, beyond, facts = search.best, search.beyond, {}
    if confirmation and (confirmation.safe or not doubts):
        winner, beyond = confirmation.safe, confirmation.beyond
        facts = confirmation.facts()
    points, skipped = runner.study.finished(trials.outcomes.values(), unstable_answers=True)
    places = sorted(trials.outcomes, key=lambda place: isinstance(trials.outcomes[place], Skipped))
    at: dict[Place | None, Outcome] = dict(zip(places, (*points, *skipped), strict=True))
    choice = Choice(None, (), {}, facts, tuple(doubts))
    if isinstance(point := at.get(winner), Point):
        gaps = {one: goal.score(point) - goal.score(one) for one in points if not one.doubts}
        behind = {one: Value(gap, error=0.0) for one, gap in gaps.items() if gap >= 0}
        choice = replace(choice, best=point, behind=behind, beyond=at.get(beyond))
    return Answer(points, skipped, choice)


def frontier(runner: JobRunner, goals: Sequence[Goal]) -> Answer:
    """The points that a search simulated are judged on fresh random numbers, as in a sweep."""
    doubts: list[str] = []
    if trials := _trials(runner):
        with _in_time(doubts):
            explore(trials, goals, trials.space.place_of(runner.study.scenario))
        outcomes = _or_first_looks(simulate_rest(runner, _exact_outcomes(trials)), trials)
    else:
        outcomes = [*simulate_rest(runner, runner.solve())]
    points, skipped = runner.study.finished(outcomes, unstable_answers=True)
    front = unbeaten(points, goals)
    close = not_ruled_out(points, front, goals) if front else []
    choice = Choice(None, tuple(close), {}, {}, tuple(doubts), frontier=tuple(front))
    return Answer(points, skipped, choice)


def _trials(runner: JobRunner) -> Trials | None:
    """None for a grid, whose points are all known beforehand."""
    grid = runner.study.grid
    return Trials(runner, grid) if isinstance(grid, Tried) else None


@contextmanager
def _in_time(doubts: list[str]) -> Iterator[None]:
    try:
        yield
    except OutOfTime:
        doubts.append(
            "The time limit stopped the search, so this is only the best so far, with no guarantee."
            f" Raise {option('time_limit')}; a {option('checkpoint')} keeps the work."
        )


def _exact_outcomes(trials: Trials) -> list[Outcome | None]:
    return [None if trials.is_simulated(place) else one for place, one in trials.outcomes.items()]


def _or_first_looks(outcomes: Sequence[Outcome | None], trials: Trials) -> list[Outcome | None]:
    """Where no time was left for a second look."""
    pairs = zip(outcomes, trials.outcomes.values(), strict=True)
    return [final if isinstance(final, Point) else first for final, first in pairs]


def _climb(trials: Trials, goal: Goal) -> None:
    def merit(outcome: Outcome) -> tuple[float, ...]:
        if not goal.applies_to(outcome):
            return (-math.inf,)
        return -goal.miss(outcome), not outcome.doubts, goal.score(outcome)

    space = trials.space
    guess = space.place_of(trials.runner.study.scenario)
    trials.look([guess, *space.landmarks()])
    effort = SIMULATING if trials.simulates else SOLVING
    axes = list(space.axes.values())
    Climb(axes, lambda places: [*map(merit, trials.look(places))], effort).run([guess])


def _exact_choice(points: Iterable[Point], goal: Goal, margin: float) -> Choice:
    """Contenders are within the margin of the best, or within the solver's own error."""
    feasible = (point for point in points if goal.applies_to(point) and not goal.miss(point))
    if not (ranked := sorted(feasible, key=lambda point: -goal.score(point))):
        return Choice(None, (), {}, {})
    winner, behind = ranked[0], {}
    for point in ranked:
        better, worse = (winner[goal.measure], point[goal.measure])[:: goal.sign]
        behind[point] = unpaired_difference(better, worse)
    contenders = tuple(point for point in ranked[1:] if (behind[point].value or 0) <= margin)
    return Choice(winner, contenders, behind, {})
