"""Doing a study's jobs: side by side, within its time limit, and none of them twice."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import analytic
from sim import RunOptions
from tandemq.display.files import Location
from tandemq.studies.points import Point, Skipped
from tandemq.studies.study import OUT_OF_TIME, Outcome, Study, attempt
from tandemq.studies.work.checkpoint import Checkpoint
from tandemq.studies.work.identity import digest, identity
from tandemq.studies.work.spilling import Spill
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import errors
from tandemq_core.support.progress import COMPILING, Listener, listening, report
from tandemq_core.support.workers import cores, in_order, stop_if_abandoned

T = TypeVar("T")

UNKNOWN_WORKERS = 32  # of an executor that does not say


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


class Workshop:
    """The workers and the checkpoint of one study, for as long as it lasts."""

    def __init__(self, study: Study, checkpoint: Location | None, **question: Any) -> None:
        self.study, self.options = study, study.options
        self.workers = self.options.workers or cores()
        if executor := self.options.executor:
            self.workers = getattr(executor, "_max_workers", UNKNOWN_WORKERS)
        self._book = Checkpoint(checkpoint, identity(study, **question))
        self._spill = Spill(self.workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._book.close()
        self._spill.close()

    @property
    def alone(self) -> RunOptions:
        """The options for work that has one worker to itself, wherever that is."""
        return replace(self.options, workers=1, executor=None, time_limit=None)

    def solve(self) -> list[Outcome | None]:
        """Each point's exact answer, or why it has none; None if it is to be simulated."""
        by = self.study.by

        def solvable(variant: Scenario) -> bool:
            return by == "exact" or (by == "auto" and not analytic.obstacles(variant))

        work = partial(_solved, by=by)
        jobs = [Job("exact", index, work) for index in range(len(self.study.grid))]
        with analytic.blas_threads(1):
            return self.do("Solving the points", jobs, SOLVED, only_if=solvable)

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
        book, results = self._book, list[Any]([None] * len(jobs))
        started = deque[tuple[int, str]]()

        def fresh() -> Iterator[Callable[[], Any]]:
            for place, job in enumerate(jobs):
                if isinstance(variant := self.study.variant(job.point), Skipped):
                    results[place] = variant
                elif (key := self._key(job, variant)) in book:
                    results[place] = codec.restore(book[key])
                elif only_if(variant):
                    started.append((place, key))
                    yield partial(_in_time, job.work, variant, self.study.deadline)

        with closing(self._map(fresh(), serial, codec.simulates)) as done:
            for result in done:
                place, key = started.popleft()
                results[place] = result
                # A refusal is quick to repeat, and may not hold on another machine.
                keep = key and result is not None and not isinstance(result, Skipped)
                if keep and (record := codec.store(result)) is not None:
                    book.save(key, record)
                report(task, place + 1, len(jobs))
        return results

    def _key(self, job: Job, variant: Scenario) -> str:
        """A varied log or function may change between runs, and its points are then done again."""
        return f"{job.name} {job.point} {digest(variant)}" if self._book.path else ""

    def _map(
        self, works: Iterable[Callable[[], T]], serial: bool, simulates: bool
    ) -> Generator[T, None, None]:
        options, outer = self.options, copy_context()
        in_python = simulates and (options.engine == "simpy" or options.pickup_rule is not None)

        def hear(task: str, done: float, total: float | None) -> None:
            stop_if_abandoned()
            if task == COMPILING:
                outer.copy().run(report, task, done, total)

        here = partial(_run, hear)
        if serial or (simulates and options.observers):  # observers must hear in this process
            yield from map(here, works)
        elif options.executor or (in_python and self.workers > 1):
            away = partial(_run, None)
            yield from in_order(
                away, works, workers=self.workers, executor=options.executor, processes=True
            )
        else:
            yield from in_order(partial(self._spill.run, here), works, workers=self._spill.threads)


def _run(listener: Listener | None, work: Callable[[], T]) -> T:
    with listening(listener):
        return work()


def _in_time(work: Callable[[Scenario], T], variant: Scenario, deadline: float) -> T | Skipped:
    return OUT_OF_TIME if time.time() > deadline else attempt(partial(work, variant))


def _solved(scenario: Scenario, by: str) -> Point | None:
    try:
        return Point.solved(analytic.solve(scenario, threads=1))
    except (errors.TooLargeError, errors.NoAnswerError, errors.UnsupportedError):
        if by == "exact":
            raise
        return None
