"""A simulated search: feeding the selection procedure with batches of replications."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sim import CONFIDENCE, Experiment, RunOptions, Window
from tandemq.results.result import strict
from tandemq.studies.goals import Goal
from tandemq.studies.paired import mean_of
from tandemq.studies.points import Point, Skipped, Value, described
from tandemq.studies.selection import CUSTOMERS, Race, first_stage
from tandemq.studies.study import OUT_OF_TIME, Outcome
from tandemq.studies.windows import common_windows
from tandemq.studies.work.runner import Codec, Job, JobRunner
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.spelling import option
from validation import require_steady


class Batch(NamedTuple):
    """Some replications of one point. Only a batch that starts at the first is summed up."""

    values: Floats  # a row a replication, and a column for each measure of the goal
    customers: int
    point: Point | None = None
    window: Window | None = None
    rare: tuple[str, ...] = ()

    def stored(self) -> dict[str, Any]:
        return dict(strict(self._asdict()))

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> "Batch":
        point, window = stored["point"], stored["window"]
        return Batch(
            np.array(stored["values"], float),
            stored["customers"],
            point and Point.restored(point),
            window and Window(*window),
            tuple(stored["rare"]),
        )


BATCHES = Codec(Batch.stored, Batch.restored)


@dataclass(frozen=True)
class Decision:
    """Points are named by their index in the grid."""

    winner: int | None
    contenders: list[int]
    behind: dict[int, Value]  # each feasible-looking point's paired distance from the winner
    facts: dict[str, Any]
    doubts: list[str]


class Contest:
    """Fills in `outcomes`, where None marks a point that is to be simulated."""

    def __init__(self, runner: JobRunner, goal: Goal, outcomes: list[Outcome | None]) -> None:
        self.runner, self.goal, self.outcomes = runner, goal, outcomes
        self.size = first_stage(runner.options)
        self.confidence = runner.options.confidence or CONFIDENCE
        self.batches: dict[int, list[Batch]] = {}
        self.field: list[int] = []
        self.stopped = "It reached the limit on replications"

    def run(self, margin: float | None) -> Decision:
        self._first_stage()
        self.field = [i for i, one in enumerate(self.outcomes) if self.goal.applies_to(one)]
        if not self.field:
            return Decision(None, [], {}, {}, [])
        race = Race([self._rows(index) for index in self.field], self.confidence, self.size)
        margin = margin or race.usual_margin()
        tolerances = [
            one.tolerance or race.usual_tolerance(place, one.bound)
            for place, one in enumerate(self.goal.constraints)
        ]
        winner, contenders, settled = race.run(self._observe, margin, tolerances)
        self._pool()
        facts = {"margin": margin, "tolerances": tolerances, "settled": settled, **self._effort()}
        if winner is None:
            return Decision(None, [], {}, facts, [])
        doubts = list(self._sum_up(self.field[winner], margin, tolerances))
        if not settled:
            doubts.append(
                f"The search stopped early, so the best point is only the leader so far, with no"
                f" guarantee. {self.stopped}. Give a wider {option('margin')} or tolerance, or"
                " more time."
            )
        behind = {
            index: mean_of(race.lead(winner, place), self.confidence)
            for place, index in enumerate(self.field)
        }
        return Decision(
            self.field[winner], [self.field[i] for i in contenders], behind, facts, doubts
        )

    def _first_stage(self) -> None:
        rest = [index for index, outcome in enumerate(self.outcomes) if outcome is None]
        windows = common_windows(self.runner, rest, CUSTOMERS)
        spans = [(index, range(self.size), windows.get(index)) for index in rest]
        for index, batch in self._simulate("A first look at every point", spans):
            self.outcomes[index] = batch if isinstance(batch, Skipped) else batch.point
            if isinstance(batch, Batch):
                self.batches[index] = [batch]

    def _observe(self, wanted: Mapping[int, int]) -> dict[int, Floats] | None:
        counts = {self.field[place]: count for place, count in wanted.items()}
        spans = [
            (index, range(start, start + self.size), self.batches[index][0].window)
            for index, count in counts.items()
            for start in range(self.size * len(self.batches[index]), count, self.size)
        ]
        done = self._simulate(f"Telling {len(wanted):,} close points apart", spans)
        for index, batch in done:
            if isinstance(batch, Skipped):
                where = described(self.runner.study.grid[index])
                self.stopped = f"At {where}: {batch.reason.rstrip('.')}"
                return None
        for index, batch in done:
            assert isinstance(batch, Batch)
            self.batches[index].append(batch)
        return {place: self._rows(self.field[place]) for place in wanted}

    def _simulate(
        self, task: str, spans: list[tuple[int, range, Window | None]]
    ) -> list[tuple[int, Batch | Skipped]]:
        runner, lone = self.runner, len(spans) == 1  # a lone batch shares out its replications
        options = runner.options if lone else runner.alone
        deadline = runner.study.deadline
        work = partial(_batch, options=options, measures=self.goal.measures, deadline=deadline)
        jobs = [
            Job(f"batch {span.start}:{span.stop}", index, partial(work, window=window, span=span))
            for index, span, window in spans
        ]
        batches = runner.do(task, jobs, BATCHES, serial=lone)
        return [(job.point, batch) for job, batch in zip(jobs, batches, strict=True)]

    def _values(self, index: int) -> Floats:
        point = self.outcomes[index]
        assert isinstance(point, Point)
        known = np.array([[point.value(name) for name in self.goal.measures]])
        if index not in self.batches:
            return known
        values = np.concatenate([batch.values for batch in self.batches[index]])
        return np.where(np.isnan(values), known, values)  # a batch with no denominator adds nothing

    def _rows(self, index: int) -> Floats:
        objective, *others = self._values(index).T
        bounded = zip(self.goal.constraints, others, strict=True)
        slacks = (one.sign * (values - one.edge) for one, values in bounded)
        return np.column_stack([self.goal.sign * objective, *slacks])

    def _pool(self) -> None:
        """The goal's measures take in all of a point's batches. The others stay as first seen."""
        for index, (first, *later) in self.batches.items():
            if later and (point := first.point):
                numbers = point.numbers.copy()
                for name, values in zip(self.goal.measures, self._values(index).T, strict=True):
                    if name not in first.rare:
                        numbers[point.names.index(name)] = mean_of(values, self.confidence)[:3]
                run = {**(point.run or {}), "replications": self.size * (1 + len(later))}
                run["customers"] = sum(batch.customers for batch in self.batches[index])
                self.outcomes[index] = replace(point, numbers=numbers, run=run)

    def _sum_up(self, winner: int, margin: float, tolerances: list[float]) -> Iterator[str]:
        """Go over the winner's replications again, for all its measures and a closer diagnosis."""
        if winner not in self.batches:
            return
        first, *later = self.batches[winner]
        whole = range(self.size * (1 + len(later)))
        if later:
            ((_, batch),) = self._simulate("Summing up", [(winner, whole, first.window)])
            if isinstance(batch, Batch):
                self.outcomes[winner] = batch.point
        point = self.outcomes[winner]
        assert isinstance(point, Point)
        # The procedure takes a measure that never moved to be known exactly. Its bound may not.
        unsure = []
        _, low, high, _ = point[self.goal.measure]
        if low is None or high is None or high - low > 2 * margin:
            unsure.append(self.goal.measure)
        for one, tolerance in zip(self.goal.constraints, tolerances, strict=True):
            worst = point[one.measure].low if one.sign > 0 else point[one.measure].high
            if worst is None or one.slack(worst) < -tolerance:
                unsure.append(one.measure)
        for name in dict.fromkeys(name for name in unsure if name in first.rare):
            yield (
                f"{name} was seen too rarely for the guarantee to hold: at the best point it is"
                f" {point[name]}. Give a far longer {option('horizon')}."
            )

    def _effort(self) -> dict[str, int]:
        """`equal_customers`: if every point had as many replications as the one with the most."""
        most = max(map(len, self.batches.values()), default=0)
        everything = [batch for batches in self.batches.values() for batch in batches]
        return {
            "first_stage": self.size,
            "most_replications": most * self.size,
            "customers": sum(batch.customers for batch in everything),
            "equal_customers": most * sum(own[0].customers for own in self.batches.values()),
        }


def _batch(
    scenario: Scenario,
    options: RunOptions,
    window: Window | None,
    span: range,
    measures: list[str],
    deadline: float,
) -> Batch:
    if span.start == 0:
        require_steady(scenario, options)
    apart = first_stage(options)  # the size of a batch
    experiment = Experiment(scenario, options, CUSTOMERS, window, apart=apart)
    if len(list(experiment.run(span, deadline))) < len(span):
        raise NoAnswerError(OUT_OF_TIME.reason)
    found = experiment.pseudo_values()
    # A longer span only sums a point up, and has its replications in groups.
    missing = np.full(len(span), math.nan)
    columns = [found.get(name, missing) for name in measures]
    values = np.column_stack([column[:apart] for column in columns])
    if span.start:
        return Batch(values, experiment.customers)
    result = experiment.summary(options.confidence or CONFIDENCE)
    if window and result.doubts and len(span) == apart:
        return _batch(scenario, options, None, span, measures, deadline)  # it may need a longer one
    rare = tuple(name for name, estimate in result.estimates.items() if estimate.basis == "rare")
    return Batch(values, experiment.customers, Point.simulated(result), experiment.window, rare)
