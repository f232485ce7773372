"""Doing a study's jobs: side by side, within its time limit, and none of them twice."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import analytic
from sim import RunOptions
from tandemq.studies.exactness import DECLINED, may_solve, solved
from tandemq.studies.points import Point, Skipped
from tandemq.studies.study import OUT_OF_TIME, Outcome, Study, attempt
from tandemq.studies.work.checkpoint import Checkpoint, begun_as
from tandemq.studies.work.hybrid import HybridPool
from tandemq.studies.work.identity import digest, identity
from tandemq_core.scenario.measures import needs_tagging
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.paths import Location
from tandemq_core.support.progress import COMPILING, Listener, listening, report
from tandemq_core.support.spelling import keeping_spelling
from tandemq_core.support.workers import capacity, parallel_map, stop_if_abandoned

T = TypeVar("T")
_Task = Callable[[], tuple[int, Any]]


class Job(NamedTuple):
    """`work` takes the scenario at that `point` of the grid, and can be sent to another machine."""

    name: str
    point: int
    work: Callable[[Scenario], Any]


class Codec(NamedTuple):
    """How a result goes into a checkpoint and comes back. What `store` makes None is not kept."""

    store: Callable[[Any], Any]
    restore: Callable[[Any], Any]
    simulates: bool = True


def _unless_cut_short(point: Point) -> dict[str, Any] | None:
    return None if point.run and point.run["cut_short"] else point.to_dict()


SIMULATED = Codec(_unless_cut_short, Point.restored)
SOLVED = SIMULATED._replace(simulates=False)


class JobRunner:
    """The workers and the checkpoint of one study, for as long as it lasts."""

    def __init__(self, study: Study, checkpoint: Location | None, **question: Any) -> None:
        # Such measures once turned auto into simulation, which their checkpoints record.
        was_simulated = study.by == "auto" and any(map(needs_tagging, study.measures))
        if was_simulated and checkpoint and begun_as(checkpoint).get("by") == "simulation":
            study = replace(study, by="simulation")
        self.study, self.options = study, study.options
        self.workers = capacity(self.options.workers, self.options.executor)
        self._checkpoint = Checkpoint(checkpoint, identity(study, **question))
        self._pool = HybridPool(self.workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._checkpoint.close()
        self._pool.close()

    @property
    def alone(self) -> RunOptions:
        """The options for work that has one worker to itself, wherever that is."""
        return replace(self.options, workers=1, executor=None, time_limit=None)

    @property
    def stored_jobs(self) -> set[str]:
        """The sorts of work that the checkpoint held when it was opened."""
        return self._checkpoint.jobs

    def solve(self, indices: Iterable[int] | None = None) -> list[Outcome | None]:
        """Each point's exact answer, or why it has none; None if it is to be simulated."""
        by = self.study.by
        # Solving comes first. So once a checkpoint holds anything else, what is left is simulated.
        # That does not hold for a search, which names a few points at a time.
        simulating = indices is None and bool(self.stored_jobs - {"exact"})
        indices = range(len(self.study.grid)) if indices is None else indices

        def solvable(variant: Scenario) -> bool:
            return by == "exact" or (by == "auto" and not simulating and may_solve(variant))

        solve = partial(solved, by=by, measures=self.study.measures, threads=1)
        work = partial(_solved_or_false, solve, by, self.study.deadline)
        jobs = [Job("exact", index, work) for index in indices]
        with analytic.blas_threads(1):
            found = self.do("Solving the points", jobs, SOLVED, only_if=solvable)
        pairs = zip(jobs, found, strict=True)
        self.study.declined.update(job.point for job, one in pairs if one is False)
        return [None if one is False else one for one in found]

    def do(
        self,
        task: str,
        jobs: Sequence[Job],
        codec: Codec,
        *,
        serial: bool = False,
        only_if: Callable[[Scenario], bool] = lambda variant: True,
    ) -> list[Any]:
        """Each job's result or refusal: from the checkpoint, or else done now and saved there."""
        checkpoint = self._checkpoint
        results: list[Any] = [None] * len(jobs)
        running: dict[int, str] = {}  # the key of each, by its place
        passed = 0

        def fresh() -> Iterator[_Task]:
            nonlocal passed
            for place, job in enumerate(jobs):
                passed += 1
                if self.study.out_of_time and not checkpoint.has_work_at(job.point):
                    results[place] = OUT_OF_TIME
                elif isinstance(variant := self.study.variant(job.point), Skipped):
                    results[place] = variant
                elif (key := self._key(job, variant)) in checkpoint:
                    results[place] = codec.restore(checkpoint[key])
                elif only_if(variant):
                    running[place] = key
                    work = keeping_spelling(partial(job.work, variant))
                    yield partial(_in_time, place, work, self.study.deadline)

        with closing(self._map(fresh(), serial, codec.simulates)) as done:
            for place, result in done:
                key = running.pop(place)
                results[place] = result
                # A refusal is quick to repeat, and may not hold on another machine.
                keep = key and not isinstance(result, Skipped | bool | None)
                if keep and (record := codec.store(result)) is not None:
                    checkpoint.save(key, record)
                report(task, passed - len(running), len(jobs))
        return results

    def _key(self, job: Job, variant: Scenario) -> str:
        """A varied log or function may change between runs, and its points are then done again."""
        return f"{job.name} {job.point} {digest(variant)}" if self._checkpoint.path else ""

    def _map(
        self, tasks: Iterable[_Task], serial: bool, simulates: bool
    ) -> Generator[tuple[int, Any], None, None]:
        """Each task's place and result, as it ends."""
        options, outer = self.options, copy_context()
        in_python = simulates and (options.engine == "simpy" or options.pickup_rule is not None)

        def hear(task: str, done: float, total: float | None) -> None:
            stop_if_abandoned()
            if task == COMPILING:
                outer.copy().run(report, task, done, total)

        here = partial(_run, hear)
        if serial or (simulates and options.observers):  # observers must hear in this process
            yield from map(here, tasks)
        elif options.executor or (in_python and self.workers > 1):
            yield from parallel_map(
                partial(_run, None),
                tasks,
                workers=options.workers,
                executor=options.executor,
                processes=True,
                ordered=False,
            )
        else:
            anywhere = partial(self._pool.run, here)
            yield from parallel_map(anywhere, tasks, workers=self._pool.threads, ordered=False)


def _run(listener: Listener | None, work: Callable[[], T]) -> T:
    with listening(listener):
        return work()


def _in_time(place: int, work: Callable[[], T], deadline: float) -> tuple[int, T | Skipped]:
    return place, OUT_OF_TIME if time.time() > deadline else attempt(work)


class _Overdue(Exception):
    """Stops a solve from within its report of progress."""


def _solved_or_false(
    solve: Callable[[Scenario], Point], by: str, deadline: float, scenario: Scenario
) -> Outcome | bool:
    """False sets a point that the solver declined apart from one that it was never given."""
    return unless_declined(partial(solve, scenario), by, deadline) or False


def unless_declined(solve: Callable[[], T], by: str, deadline: float) -> T | Skipped | None:
    """A solve that stops at the deadline. None if it is refused, and `by` does not insist."""
    outer = copy_context()

    def hear(task: str, done: float, total: float | None) -> None:
        outer.run(report, task, done, total)
        if task != COMPILING and time.time() > deadline:
            raise _Overdue

    try:
        with listening(hear):
            return solve()
    except _Overdue:
        return OUT_OF_TIME
    except DECLINED:
        if by == "exact":
            raise
        return None
