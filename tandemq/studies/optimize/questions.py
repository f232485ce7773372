"""The three kinds of question that `optimize` answers: a best point, a boundary, a frontier.

Each has its candidates as a list of requests, or finds them by a search and keeps them in Trials.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from tandemq.evaluate.differences import unpaired_difference
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Point, Skipped, Value
from tandemq.evaluate.requests import Request
from tandemq.problem.goals import Goal
from tandemq.results.optimum import Choice
from tandemq.studies import sweep
from tandemq.studies.optimize.boundary import Boundary
from tandemq.studies.optimize.confirmation import Confirmation
from tandemq.studies.optimize.frontier import explore, is_sure, not_ruled_out, pareto_set
from tandemq.studies.optimize.pattern_search import Budget, PatternSearch
from tandemq.studies.optimize.ranking import RankingAndSelection
from tandemq.studies.optimize.trials import OutOfTime, Trials
from tandemq.studies.points import Tried, gathered, point_of
from tandemq_core.support.spelling import option

LISTED = 500  # whole ranges with no more points than this are tried whole
SOLVING = Budget(LISTED, sample=6, starts=3, finest=1e-6, points=1_000)
SIMULATING = Budget(LISTED, sample=6, starts=2, finest=1 / 128, points=300)

Candidates = Sequence[Request] | Trials


class Finding(NamedTuple):
    """The points that were tried, and which of them are chosen."""

    points: tuple[Point, ...]
    skipped: tuple[Skipped, ...]
    choice: Choice


def best(evaluator: Evaluator, candidates: Candidates, goal: Goal, margin: float | None) -> Finding:
    """The best feasible point. Those that a search simulated are ranked on fresh random numbers."""
    doubts: list[str] = []
    if isinstance(candidates, Trials):
        with _within_time(doubts):
            _search(candidates, goal)
        requests, known = candidates.requests, candidates.unless_simulated()
    else:
        requests = list(candidates)
        known = [point_of(outcome) if outcome else None for outcome in evaluator.solve(requests)]
    tried = [outcome for outcome in known if outcome]
    choice = None
    if len(tried) < len(known):
        ranking = RankingAndSelection(evaluator, goal, requests, known)
        choice, tried = ranking.run(margin and float(margin)), ranking.outcomes()
    if isinstance(candidates, Trials) and doubts:
        choice, tried = None, _or_first_runs(tried, candidates)
    points, skipped = gathered(tried, evaluator, unstable_answers=True)
    choice = choice or replace(_exact_choice(points, goal, margin or 0.0), doubts=tuple(doubts))
    return Finding(points, skipped, choice)


def boundary(trials: Trials, goal: Goal, margin: float | None) -> Finding:
    """How far the goal's key can go. A simulated answer is confirmed on fresh random numbers."""
    search, confirmation = Boundary(trials, goal, margin), None
    doubts: list[str] = []
    with _within_time(doubts):
        search.run(trials.start)
        start = search.best or search.nearest()
        if start and (trials.is_simulated(start) or trials.is_simulated(search.beyond)):
            confirmation = Confirmation(search, start)
            confirmation.run()
    winner, beyond, facts = search.best, search.beyond, {}
    if confirmation and (confirmation.safe or not doubts):
        winner, beyond = confirmation.safe, confirmation.beyond
        facts = confirmation.facts()
    points, skipped = gathered(trials.outcomes.values(), trials.evaluator, unstable_answers=True)
    choice = Choice(selection=facts, doubts=tuple(doubts))
    if winner and isinstance(chosen := trials.outcomes[winner], Point):
        trusted = (point for point in points if not point.doubts)
        gaps = {point: goal.score(chosen) - goal.score(point) for point in trusted}
        behind = {point: Value(gap, error=0.0) for point, gap in gaps.items() if gap >= 0}
        past = trials.outcomes[beyond] if beyond else None
        choice = replace(choice, best=chosen, behind=behind, beyond=past)
    return Finding(points, skipped, choice)


def frontier(evaluator: Evaluator, candidates: Candidates, goals: Sequence[Goal]) -> Finding:
    """The Pareto set. Points that a search simulated are judged afresh, as in a sweep."""
    doubts: list[str] = []
    if isinstance(candidates, Trials):
        with _within_time(doubts):
            explore(candidates, goals)
        known = candidates.unless_simulated()
        pairs = zip(candidates.requests, known, strict=True)
        rest = [replace(request, sampling=sweep.SAMPLING) for request, point in pairs if not point]
        simulated = map(point_of, evaluator.simulate(evaluator.in_common_windows(rest)))
        tried = _or_first_runs([point or next(simulated) for point in known], candidates)
    else:
        requests = [replace(request, sampling=sweep.SAMPLING) for request in candidates]
        tried = [point_of(outcome) for outcome in evaluator.evaluate(requests)]
    points, skipped = gathered(tried, evaluator, unstable_answers=True)
    front = pareto_set(points, goals)
    contenders = not_ruled_out(points, front, goals) if front else []
    choice = Choice(
        contenders=tuple(contenders),
        doubts=tuple(doubts),
        frontier=tuple(front),
        unsure=tuple(point for point in front if not is_sure(point, front + contenders, goals)),
    )
    return Finding(points, skipped, choice)


@contextmanager
def _within_time(doubts: list[str]) -> Iterator[None]:
    try:
        yield
    except OutOfTime:
        doubts.append(
            "The time limit stopped the search, so this is only the best so far, with no guarantee."
            f" Raise {option('time_limit')}; a {option('checkpoint')} keeps the work."
        )


def _or_first_runs(tried: Sequence[Tried], trials: Trials) -> list[Tried]:
    """With the search's own runs, where no time was left for fresh ones."""
    pairs = zip(tried, trials.outcomes.values(), strict=True)
    return [final if isinstance(final, Point) else first for final, first in pairs]


def _search(trials: Trials, goal: Goal) -> None:
    def merit(outcome: Tried) -> tuple[float, ...]:
        if not goal.applies_to(outcome):
            return (-math.inf,)
        return -goal.miss(outcome), not outcome.doubts, goal.score(outcome)

    trials.evaluate([trials.start, *trials.space.diagonal()])
    search = PatternSearch(
        list(trials.space.axes.values()),
        lambda positions: [merit(outcome) for outcome in trials.evaluate(positions)],
        SIMULATING if trials.simulates else SOLVING,
    )
    search.run([trials.start])


def _exact_choice(points: Iterable[Point], goal: Goal, margin: float) -> Choice:
    """Contenders are within the margin of the best, or within the solver's own error."""
    feasible = (point for point in points if goal.applies_to(point) and not goal.miss(point))
    if not (ranked := sorted(feasible, key=lambda point: -goal.score(point))):
        return Choice()
    winner, behind = ranked[0], {}
    for point in ranked:
        better, worse = (winner[goal.measure], point[goal.measure])[:: goal.sign]
        behind[point] = unpaired_difference(better, worse)
    contenders = tuple(point for point in ranked[1:] if (behind[point].value or 0) <= margin)
    return Choice(winner, contenders, behind)
