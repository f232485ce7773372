"""Ranking and selection among simulated points: feeding the procedure batches of replications."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from sim import CONFIDENCE
from tandemq.evaluate.differences import mean_of, unpaired_difference
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Point, Skipped, Value
from tandemq.evaluate.requests import Answer, Request, Sampling
from tandemq.problem.goals import Goal
from tandemq.results.optimum import Choice
from tandemq.studies.optimize.screening import (
    ELIMINATED,
    FEWEST,
    PROMOTED,
    SCREENING_RUNS,
    Entry,
    Screened,
    ScreenedSelection,
    bound_risk,
    screening_replications,
)
from tandemq.studies.optimize.selection import CUSTOMERS, SequentialSelection, first_stage
from tandemq.studies.points import Tried, unreached
from tandemq.text.values import described
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.spelling import option


class RankingAndSelection:
    """Chooses the best point. `known` has each request's outcome, or None if it is to be simulated.

    An *index* is a point's place among the requests. The procedure sees only the points that have
    an answer, and knows each by its place among those: its *candidate* number.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        goal: Goal,
        requests: Sequence[Request],
        known: Sequence[Tried | None],
    ) -> None:
        self._evaluator = evaluator
        self._goal = goal
        self._size = first_stage(evaluator.options)  # of a batch
        self._confidence = evaluator.options.confidence or CONFIDENCE
        sampling = Sampling(CUSTOMERS, samples=self._size)
        self._requests = [replace(request, sampling=sampling, only=True) for request in requests]
        self._outcomes = list(known)
        self._batches: dict[int, list[Answer]] = {}
        self._screening_runs: dict[int, list[Answer]] = {}
        self._indices: list[int] = []  # by candidate
        self._stopped = "It reached the limit on replications"

    def run(self, margin: float | None) -> Choice:
        """Simulate until one point is the best to within the margin, or time runs out."""
        if not (procedure := self._first_stage()):
            return Choice()
        margin = margin or procedure.usual_margin()
        tolerances = [
            constraint.tolerance or procedure.usual_tolerance(number, constraint.bound)
            for number, constraint in enumerate(self._goal.constraints)
        ]
        winner, contenders, settled = procedure.run(self._observe, margin, tolerances)
        self._pool_batches()
        facts = {"margin": margin, "tolerances": tolerances, "settled": settled, **self._work()}
        defined = [self._goal.applies_to(self._outcomes[index]) for index in self._indices]
        if winner is None or not defined[winner]:
            return Choice(selection=facts)
        self._summarise(self._indices[winner])
        doubts = list(self._rarity_doubts(self._indices[winner], margin, tolerances))
        if not settled:
            doubts.append(
                f"The search stopped early, so the best point is only the leader so far, with no"
                f" guarantee. {self._stopped}. Give a wider {option('margin')} or tolerance, or"
                " more time."
            )
        points = {
            candidate: self._point(index)
            for candidate, index in enumerate(self._indices)
            if defined[candidate]
        }
        return Choice(
            points[winner],
            tuple(points[candidate] for candidate in contenders if candidate in points),
            {point: self._behind(procedure, winner, rival) for rival, point in points.items()},
            facts,
            tuple(doubts),
        )

    def outcomes(self) -> list[Tried]:
        """Each request's latest outcome."""
        pairs = zip(self._requests, self._outcomes, strict=True)
        return [outcome or unreached(request) for request, outcome in pairs]

    def _first_stage(self) -> SequentialSelection | None:
        """Give every point its first batch; or if they are many, a screening run."""
        evaluator, options = self._evaluator, self._evaluator.options
        rest = [index for index, outcome in enumerate(self._outcomes) if outcome is None]
        windowed = evaluator.in_common_windows([self._requests[index] for index in rest])
        for index, request in zip(rest, windowed, strict=True):
            self._requests[index] = request
        possible = (
            request
            for request in windowed
            if evaluator.out_of_time or isinstance(request.changed_scenario(), Scenario)
        )
        are_many = len(list(islice(possible, FEWEST))) == FEWEST
        screens = are_many and not options.plain and not options.replications
        self._advance("A first run of every point", rest, screens)
        self._promote_the_most_promising()
        indices = range(len(self._outcomes))
        self._indices = [index for index in indices if self._entry(index) is not ELIMINATED]
        if not self._indices:
            return None
        if screens:
            entries = [self._entry(index) for index in self._indices]
            return ScreenedSelection(
                entries, self._promote, self._confidence, self._size, self._plain_objective
            )
        objective = self._goal.measure
        is_controlled = any(
            objective in first.plain_samples for first, *_ in self._batches.values()
        )
        rows = [self._rows(index) for index in self._indices]
        plain = self._plain_objective if is_controlled else None
        return SequentialSelection(rows, self._confidence, self._size, plain)

    def _promote_the_most_promising(self) -> None:
        """They give the procedure its first leader, and its default margin and tolerances."""
        while rest := list(filter(self._is_only_screened, self._screening_runs)):
            for count in PROMOTED:
                rest = list(filter(self._is_only_screened, rest))
                rest.sort(key=lambda index: self._screened(index).promise, reverse=True)
                rest = rest[:count]
                if not self._advance("Longer runs of the most promising", rest, screens=True):
                    return
            if any(self._goal.applies_to(self._outcomes[index]) for index in self._batches):
                return

    def _advance(self, task: str, indices: list[int], screens: bool) -> bool:
        """Give each point its next screening run, or else its first batch. False if out of time."""
        requests = []
        for index in indices:
            number = len(self._screening_runs.get(index, ()))
            if screens and number < len(SCREENING_RUNS):
                requests.append(self._screening_request(index, number))
            else:
                requests.append(self._batch_request(index, range(self._size)))
        in_time = True
        for index, outcome in zip(indices, self._evaluator.simulate(requests, task), strict=True):
            if isinstance(outcome, Answer):
                self._outcomes[index] = outcome.point
                runs = self._batches if outcome.samples else self._screening_runs
                runs.setdefault(index, []).append(outcome)
                self._requests[index] = self._requests[index].sampled(window=outcome.window)
            elif index in self._screening_runs and outcome.is_out_of_time:
                self._stop(outcome)
                in_time = False
            else:
                self._outcomes[index] = outcome
        return in_time

    def _promote(self, candidates: list[int]) -> dict[int, Entry] | None:
        indices = [self._indices[candidate] for candidate in candidates]
        if not self._advance(f"Longer runs of {len(indices):,} points", indices, screens=True):
            return None
        return {candidate: self._entry(self._indices[candidate]) for candidate in candidates}

    def _observe(self, wanted: Mapping[int, int]) -> dict[int, Floats] | None:
        """Bring the candidates up to these numbers of replications. None if that fails."""
        counts = {self._indices[candidate]: count for candidate, count in wanted.items()}
        spans = [
            (index, range(start, start + self._size))
            for index, count in counts.items()
            for start in range(self._size * len(self._batches[index]), count, self._size)
        ]
        requests = [self._batch_request(index, span) for index, span in spans]
        outcomes = self._evaluator.simulate(requests, f"Telling {len(wanted):,} close points apart")
        if refusals := [outcome for outcome in outcomes if isinstance(outcome, Skipped)]:
            self._stop(refusals[0])
            return None
        for (index, _), batch in zip(spans, outcomes, strict=True):
            assert isinstance(batch, Answer)
            self._batches[index].append(batch)
        return {candidate: self._rows(self._indices[candidate]) for candidate in wanted}

    def _stop(self, cause: Skipped) -> None:
        self._stopped = f"At {described(cause.set)}: {cause.reason.rstrip('.')}"

    def _batch_request(self, index: int, span: range) -> Request:
        """Later batches borrow the first one's slopes, so that all have about one variance."""
        request = self._requests[index].sampled(replications=span)
        if not span.start:
            return request.sampled(may_replan=len(span) == self._size)
        slopes = self._batches[index][0].slopes
        return request.sampled(slopes=slopes, summarised=False, may_replan=False)

    def _screening_request(self, index: int, number: int) -> Request:
        return self._requests[index].sampled(
            replications=screening_replications(number),
            shortened_to=SCREENING_RUNS[number].share,
            risk=bound_risk(self._confidence, len(self._goal.measures)),
            may_replan=False,
        )

    def _is_only_screened(self, index: int) -> bool:
        is_screened = index in self._screening_runs and index not in self._batches
        return is_screened and isinstance(self._outcomes[index], Point)

    def _point(self, index: int) -> Point:
        point = self._outcomes[index]
        assert isinstance(point, Point)
        return point

    def _entry(self, index: int) -> Entry:
        """What the procedure is told of a point."""
        if self._is_only_screened(index):
            return self._screened(index)
        return self._rows(index) if self._goal.applies_to(self._outcomes[index]) else ELIMINATED

    def _screened(self, index: int) -> Screened:
        """The bounds from the point's last screening run. A doubted run bounds nothing."""
        goal, runs = self._goal, self._screening_runs[index]
        point, number = runs[-1].point, len(runs) - 1
        if not goal.applies_to(point):  # a longer run may yet define it
            return Screened(np.full(len(goal.measures), np.inf), (-math.inf, -math.inf), number)
        bounds = {} if point.doubts else runs[-1].bounds
        ends = np.array([bounds.get(name, Value(None))[1:3] for name in goal.measures], float).T
        ends = np.where(np.isnan(ends), [[-math.inf], [math.inf]], ends)
        return Screened(
            self._signed(ends).max(axis=0), (-goal.miss(point), goal.score(point)), number
        )

    def _behind(self, procedure: SequentialSelection, winner: int, rival: int) -> Value:
        indices = self._indices[winner], self._indices[rival]
        if not any(map(self._is_only_screened, indices)):
            return mean_of(procedure.lead(winner, rival), self._confidence)
        if rival == winner:
            return Value(0.0, error=0.0)
        estimates = [self._point(index)[self._goal.measure] for index in indices]
        better, worse = estimates[:: self._goal.sign]
        return unpaired_difference(better, worse)

    def _values(self, index: int) -> Floats:
        """A row for each replication, and a column for each of the goal's measures."""
        names = self._goal.measures
        estimates = np.array([[self._point(index).value(name) for name in names]])
        if index not in self._batches:
            return estimates
        batches = [[batch.samples[name] for name in names] for batch in self._batches[index]]
        values = np.concatenate([np.column_stack(batch) for batch in batches])
        # A batch with no denominator adds nothing.
        return np.where(np.isnan(values), estimates, values)

    def _rows(self, index: int) -> Floats:
        return self._signed(self._values(index))

    def _plain_objective(self, candidate: int) -> Floats:
        index = self._indices[candidate]
        values = self._values(index)[:, 0]
        for number, batch in enumerate(self._batches.get(index, ())):
            if (plain := batch.plain_samples.get(self._goal.measure)) is not None:
                values[number * self._size : (number + 1) * self._size] = plain
        return self._goal.sign * values

    def _signed(self, values: Floats) -> Floats:
        """From the goal's measures to the objective and the slacks, of which more is better."""
        objective, *others = values.T
        bounded = zip(self._goal.constraints, others, strict=True)
        slacks = (constraint.sign * (column - constraint.edge) for constraint, column in bounded)
        return np.column_stack([self._goal.sign * objective, *slacks])

    def _pool_batches(self) -> None:
        """The goal's measures take in all of a point's batches. The others stay as first seen."""
        for index, (first, *later) in self._batches.items():
            if not later:
                continue
            point, numbers = first.point, first.point.numbers.copy()
            for name, values in zip(self._goal.measures, self._values(index).T, strict=True):
                if not first.is_rare(name):
                    numbers[point.names.index(name)] = mean_of(values, self._confidence)[:3]
            run = {**(point.run or {}), "replications": self._size * (1 + len(later))}
            run["customers"] = sum(batch.customers for batch in self._batches[index])
            self._outcomes[index] = replace(point, numbers=numbers, run=run)

    def _summarise(self, index: int) -> None:
        """Run the point's replications again as one, for all its measures and a diagnosis."""
        if len(batches := self._batches.get(index, ())) > 1:
            request = self._batch_request(index, range(self._size * len(batches)))
            (outcome,) = self._evaluator.simulate([request], "Summing up")
            if isinstance(outcome, Answer):
                self._outcomes[index] = outcome.point

    def _rarity_doubts(self, index: int, margin: float, tolerances: list[float]) -> Iterator[str]:
        """The procedure takes a measure that never moved to be known exactly. Its bound may not."""
        if index not in self._batches:
            return
        goal, point = self._goal, self._point(index)
        unsure = [goal.measure] if point[goal.measure].half_width > margin else []
        for constraint, tolerance in zip(goal.constraints, tolerances, strict=True):
            if not constraint.verdict(point[constraint.measure], tolerance):
                unsure.append(constraint.measure)
        for name in dict.fromkeys(filter(self._batches[index][0].is_rare, unsure)):
            yield (
                f"{name} was seen too rarely for the guarantee to hold: at the best point it is"
                f" {point[name]}. Give a far longer {option('horizon')}."
            )

    def _work(self) -> dict[str, int]:
        """What was simulated. `equal_customers`: had every point run as long as any."""
        most = max(map(len, self._batches.values()), default=0)
        runs = chain(*self._batches.values(), *self._screening_runs.values())
        first_stage = sum(batches[0].customers for batches in self._batches.values())
        screened = len(self._screening_runs.keys() - self._batches.keys())
        first_stage += screened * first_stage // max(len(self._batches), 1)
        work = {
            "first_stage": self._size,
            "most_replications": most * self._size,
            "customers": sum(run.customers for run in runs),
            "equal_customers": most * first_stage,
        }
        return work | {"screened": screened} if screened else work
