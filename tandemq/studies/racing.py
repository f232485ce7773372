"""A simulated search: feeding the selection procedure with batches of replications."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from sim import CONFIDENCE, Window
from tandemq.studies.batches import BATCHES, Batch, batch_of, glance_at
from tandemq.studies.goals import Goal
from tandemq.studies.paired import mean_of, unpaired_difference
from tandemq.studies.points import Point, Skipped, Value, described
from tandemq.studies.screening import (
    FAVOURITES,
    FEWEST,
    GLANCES,
    GONE,
    Entry,
    Glance,
    ScreenedRace,
    ceiling_risk,
)
from tandemq.studies.selection import CUSTOMERS, Race, first_stage
from tandemq.studies.study import OUT_OF_TIME, Outcome
from tandemq.studies.windows import common_windows
from tandemq.studies.work.runner import Job, JobRunner
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.spelling import option

_NO_BOUNDS = np.array([[-math.inf], [math.inf]])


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
        self.glances: dict[int, list[Batch]] = {}
        self.windows: dict[int, Window | None] = {}
        self.field: list[int] = []
        self.stopped = "It reached the limit on replications"

    def run(self, margin: float | None) -> Decision:
        if not (race := self._race()):
            return Decision(None, [], {}, {}, [])
        margin = margin or race.usual_margin()
        tolerances = [
            one.tolerance or race.usual_tolerance(place, one.bound)
            for place, one in enumerate(self.goal.constraints)
        ]
        winner, contenders, settled = race.run(self._observe, margin, tolerances)
        self._pool()
        facts = {"margin": margin, "tolerances": tolerances, "settled": settled, **self._effort()}
        defined = [self.goal.applies_to(self.outcomes[index]) for index in self.field]
        if winner is None or not defined[winner]:
            return Decision(None, [], {}, facts, [])
        doubts = list(self._sum_up(self.field[winner], margin, tolerances))
        if not settled:
            doubts.append(
                f"The search stopped early, so the best point is only the leader so far, with no"
                f" guarantee. {self.stopped}. Give a wider {option('margin')} or tolerance, or"
                " more time."
            )
        behind = {
            index: self._behind(race, winner, place)
            for place, index in enumerate(self.field)
            if defined[place]
        }
        close = [self.field[place] for place in contenders if defined[place]]
        return Decision(self.field[winner], close, behind, facts, doubts)

    def _race(self) -> Race | None:
        """After a first look at every point: only a glance, if they are many."""
        options = self.runner.options
        rest = [index for index, outcome in enumerate(self.outcomes) if outcome is None]
        self.windows |= common_windows(self.runner, rest, CUSTOMERS)
        study = self.runner.study
        possible = (i for i in rest if study.out_of_time or isinstance(study.variant(i), Scenario))
        many = len(list(islice(possible, FEWEST))) == FEWEST
        screened = many and not options.plain and not options.replications
        self._look("A first look at every point", rest, glance=screened)
        self._enter_favourites()
        self.field = [i for i in range(len(self.outcomes)) if self._entry(i) is not GONE]
        if not self.field:
            return None
        if screened:
            entries = [self._entry(index) for index in self.field]
            return ScreenedRace(entries, self._promote, self.confidence, self.size, self._plain)
        controlled = any(first.plain is not None for first, *_ in self.batches.values())
        rows = [self._rows(index) for index in self.field]
        return Race(rows, self.confidence, self.size, self._plain if controlled else None)

    def _enter_favourites(self) -> None:
        """They give the race its first leader, and its default margin and tolerances."""
        while rest := list(filter(self._waits, self.glances)):
            for count in FAVOURITES:
                rest = list(filter(self._waits, rest))
                rest.sort(key=lambda index: self._glance(index).promise, reverse=True)
                rest = rest[:count]
                if not self._look("A closer look at the favourites", rest, glance=True):
                    return
            if any(self.goal.applies_to(self.outcomes[index]) for index in self.batches):
                return

    def _look(self, task: str, indices: list[int], glance: bool) -> bool:
        """Each point's next glance, or else its first batch. False if out of time."""
        jobs = []
        for index in indices:
            number = len(self.glances.get(index, ()))
            jobs.append(
                self._glance_job(index, number)
                if glance and number < len(GLANCES)
                else self._batch_job(index, range(self.size))
            )
        in_time = True
        for index, batch in self._simulate(task, jobs):
            if isinstance(batch, Batch):
                self.outcomes[index] = batch.point
                (self.glances if batch.is_glance else self.batches).setdefault(index, []).append(
                    batch
                )
                self.windows[index] = batch.window
            elif index in self.glances and batch.reason == OUT_OF_TIME.reason:
                self._stop(index, batch)
                in_time = False
            else:
                self.outcomes[index] = batch
        return in_time

    def _promote(self, places: list[int]) -> dict[int, Entry] | None:
        indices = [self.field[place] for place in places]
        if not self._look(f"A closer look at {len(indices):,} points", indices, glance=True):
            return None
        return {place: self._entry(self.field[place]) for place in places}

    def _observe(self, wanted: Mapping[int, int]) -> dict[int, Floats] | None:
        counts = {self.field[place]: count for place, count in wanted.items()}
        jobs = [
            self._batch_job(index, range(start, start + self.size))
            for index, count in counts.items()
            for start in range(self.size * len(self.batches[index]), count, self.size)
        ]
        done = self._simulate(f"Telling {len(wanted):,} close points apart", jobs)
        for index, batch in done:
            if isinstance(batch, Skipped):
                self._stop(index, batch)
                return None
        for index, batch in done:
            assert isinstance(batch, Batch)
            self.batches[index].append(batch)
        return {place: self._rows(self.field[place]) for place in wanted}

    def _stop(self, index: int, cause: Skipped) -> None:
        self.stopped = f"At {described(self.runner.study.grid[index])}: {cause.reason.rstrip('.')}"

    def _batch_job(self, index: int, span: range) -> Job:
        slopes = (self.batches[index][0].slopes or {}) if span.start else None
        work = partial(batch_of, window=self.windows.get(index), span=span, slopes=slopes)
        return Job(f"batch {span.start}:{span.stop}", index, work)

    def _glance_job(self, index: int, number: int) -> Job:
        window = self.windows.get(index)
        risk = ceiling_risk(self.confidence, len(self.goal.measures))
        return Job(
            f"glance {number}", index, partial(glance_at, window=window, number=number, risk=risk)
        )

    def _simulate(self, task: str, jobs: list[Job]) -> list[tuple[int, Batch | Skipped]]:
        runner, lone = self.runner, len(jobs) == 1  # a lone batch shares out its replications
        options = runner.options if lone else runner.alone
        rest = {
            "options": options,
            "measures": self.goal.measures,
            "deadline": runner.study.deadline,
        }
        jobs = [job._replace(work=partial(job.work, **rest)) for job in jobs]
        batches = runner.do(task, jobs, BATCHES, serial=lone) if jobs else []
        return [(job.point, batch) for job, batch in zip(jobs, batches, strict=True)]

    def _waits(self, index: int) -> bool:
        """Whether the point has only been glanced at."""
        glanced = index in self.glances and index not in self.batches
        return glanced and isinstance(self.outcomes[index], Point)

    def _entry(self, index: int) -> Entry:
        if self._waits(index):
            return self._glance(index)
        return self._rows(index) if self.goal.applies_to(self.outcomes[index]) else GONE

    def _glance(self, index: int) -> Glance:
        goal, last = self.goal, self.glances[index][-1]
        number = len(self.glances[index]) - 1
        if not goal.applies_to(last.point):  # a longer run may yet define it
            return Glance(np.full(len(goal.measures), np.inf), (-math.inf, -math.inf), number)
        ceilings = self._signed(np.where(np.isnan(last.values), _NO_BOUNDS, last.values)).max(
            axis=0
        )
        return Glance(ceilings, (-goal.miss(last.point), goal.score(last.point)), number)

    def _behind(self, race: Race, winner: int, place: int) -> Value:
        indices = self.field[winner], self.field[place]
        if not any(map(self._waits, indices)):
            return mean_of(race.lead(winner, place), self.confidence)
        if place == winner:
            return Value(0.0, error=0.0)
        points = [one for index in indices if isinstance(one := self.outcomes[index], Point)]
        better, worse = [point[self.goal.measure] for point in points][:: self.goal.sign]
        return unpaired_difference(better, worse)

    def _values(self, index: int) -> Floats:
        point = self.outcomes[index]
        assert isinstance(point, Point)
        known = np.array([[point.value(name) for name in self.goal.measures]])
        if index not in self.batches:
            return known
        values = np.concatenate([batch.values for batch in self.batches[index]])
        return np.where(np.isnan(values), known, values)  # a batch with no denominator adds nothing

    def _rows(self, index: int) -> Floats:
        return self._signed(self._values(index))

    def _plain(self, place: int) -> Floats:
        index = self.field[place]
        values = self._values(index)[:, 0]
        for number, batch in enumerate(self.batches.get(index, ())):
            if batch.plain is not None:
                values[number * self.size : (number + 1) * self.size] = batch.plain
        return self.goal.sign * values

    def _signed(self, values: Floats) -> Floats:
        """From the goal's measures to the objective and the slacks, of which more is better."""
        objective, *others = values.T
        bounded = zip(self.goal.constraints, others, strict=True)
        slacks = (one.sign * (column - one.edge) for one, column in bounded)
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
            job = self._batch_job(winner, whole)
            ((_, batch),) = self._simulate("Summing up", [job])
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
        everything = chain(*self.batches.values(), *self.glances.values())
        firsts = sum(own[0].customers for own in self.batches.values())
        screened = len(self.glances.keys() - self.batches.keys())
        firsts += screened * firsts // max(len(self.batches), 1)
        return {
            "first_stage": self.size,
            "most_replications": most * self.size,
            "customers": sum(batch.customers for batch in everything),
            "equal_customers": most * firsts,
        } | ({"screened": screened} if screened else {})
