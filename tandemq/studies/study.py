"""Working through a grid: solving what can be solved, simulating the rest, and losing nothing."""

import hashlib
import json
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import copy_context
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

import analytic
from scenario.laws import Custom
from scenario.measures import MEASURES, measures_of
from scenario.model import Scenario
from scenario.support import errors
from scenario.support.progress import COMPILING, listening, report
from scenario.tables import shown
from sim.options import RunOptions
from sim.workers import cores, in_order, stop_if_abandoned
from tandemq.api import require_scenario, run_options
from tandemq.studies.checkpoint import Checkpoint
from tandemq.studies.goals import require_measure
from tandemq.studies.grid import Grid
from tandemq.studies.points import Point, Skipped, described, stored_settings
from tandemq.studies.spilling import Spill

Outcome = Point | Skipped
T = TypeVar("T")

KINDS: dict[type[errors.TandemqError], str] = {
    errors.InputError: "impossible",
    errors.UnstableError: "unstable",
    errors.TooLargeError: "too large",
    errors.UnsupportedError: "unsupported",
    errors.NoAnswerError: "unanswered",
}
OUT_OF_TIME = Skipped("unanswered", "The time limit passed before this point was done.")
SIMULATED_ONLY = "p_done_within"
_NOT_IN_RESULTS = ("workers", "executor", "time_limit", "observers", "bins", "distributions")
_DECLARED = [measure.name for measure in MEASURES]
_KEY_MISTAKES = ("is not a known key", "cannot be set", "is not a dotted key")


def study_options(keywords: Mapping[str, Any]) -> RunOptions:
    for name in sorted(keywords.keys() & {"bins", "distributions"}):
        raise errors.InputError(f"{name} is an option of simulate, and not of a study.")
    return run_options(keywords)


def method_of(by: str, options: RunOptions, measures: Iterable[str] = ()) -> str:
    """`by`, or simulation where the question is one that the solver cannot be asked."""
    if by not in ("auto", "exact", "simulation"):
        raise errors.InputError(f"by is {shown(by)}, and must be auto, exact or simulation.")
    asked = {
        "a run from empty (--warmup 0)": options.warmup == 0,
        "a pickup rule": options.pickup_rule,
        "observers": options.observers,
        SIMULATED_ONLY: SIMULATED_ONLY in measures,
    }
    needs = [what for what, given in asked.items() if given]
    if needs and by == "exact":
        raise errors.UnsupportedError(f"The exact solver cannot give {needs[0]}. Use --by auto.")
    return "simulation" if needs else by


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    grid: Grid
    by: str
    options: RunOptions
    deadline: float

    @classmethod
    def begin(
        cls, scenario: Scenario, vary: Any, by: str, options: RunOptions, measures: Iterable[str]
    ) -> "Study":
        require_scenario(scenario)
        deadline = time.time() + (options.time_limit or math.inf)
        study = cls(scenario, Grid(vary), method_of(by, options, measures), options, deadline)
        study._require_known_keys()
        study._require_measures(measures)
        return study

    def _require_known_keys(self) -> None:
        """A misspelt key would make every point impossible. Say so once, and at once."""
        reshaped = any(
            key.endswith("kind") or any(isinstance(value, dict | list) for value in axis)
            for key, axis in self.grid.axes.items()
        )
        first = self.variant(0)
        if isinstance(first, Skipped) and not reshaped:
            for line in first.reason.splitlines():
                if any(words in line for words in _KEY_MISTAKES):
                    raise errors.InputError(f"--vary {line}")

    def _require_measures(self, names: Iterable[str]) -> None:
        """Some exist only at some points, as p_short_group does where there is a timer."""
        missing = set(names)
        known: dict[str, None] = {}
        for index in range(len(self.grid)):
            if not missing:
                return
            if isinstance(variant := self.variant(index), Scenario):
                known |= dict.fromkeys(measure.name for measure in measures_of(variant))
                missing -= known.keys()
                if any(name.partition("[")[0] not in _DECLARED for name in missing):
                    break
        for name in sorted(missing) if known else ():
            require_measure(name, known)

    def variant(self, index: int) -> Scenario | Skipped:
        return attempt(partial(self.possible, index))

    def possible(self, index: int) -> Scenario:
        return self.scenario.replace(self.grid[index])

    @property
    def alone(self) -> RunOptions:
        """The options for work that has one worker to itself, wherever that is."""
        return replace(self.options, workers=1, executor=None, time_limit=None)

    def identity(self, **question: Any) -> dict[str, Any]:
        """All that the results depend on: a checkpoint must match it."""
        axes = json.dumps(stored_settings(self.grid.axes)).encode()
        options = {one.name: getattr(self.options, one.name) for one in fields(RunOptions)}
        options["pickup_rule"] = _code_digest(self.options.pickup_rule)
        settings = {name: value for name, value in options.items() if name not in _NOT_IN_RESULTS}
        what = {"scenario": digest(self.scenario), "vary": hashlib.sha256(axes).hexdigest()[:16]}
        return dict(stored_settings(what | {"by": self.by} | question | settings))

    def key(self, kind: str, index: int, variant: Scenario, book: Checkpoint) -> str:
        """A varied log or function may change between runs, and its points are then done again."""
        return f"{kind} {index} {digest(variant)}" if book.path else ""

    @property
    def workers(self) -> int:
        executor = self.options.executor
        usual = getattr(executor, "_max_workers", 32) if executor else cores()
        return int(usual) if executor else self.options.workers or usual

    def solve(self, book: Checkpoint) -> list[Outcome | None]:
        """Each point's exact answer, or why it has none; None if it is to be simulated."""
        outcomes: list[Outcome | None] = [None] * len(self.grid)

        def jobs() -> Iterator[Job]:
            for index in range(len(self.grid)):
                if isinstance(variant := self.variant(index), Skipped):
                    outcomes[index] = variant
                elif self.by == "exact" or (self.by == "auto" and not analytic.obstacles(variant)):
                    work = partial(_solved, variant, self.by)
                    yield Job(index, self.key("exact", index, variant, book), work)

        with analytic.blas_threads(1):
            for job, outcome in self.through(jobs(), book, SOLVED):
                outcomes[job.index] = outcome
                report("Solving the points", job.index + 1, len(self.grid))
        return outcomes

    def through(
        self, jobs: Iterable["Job"], book: Checkpoint, codec: "Codec", serial: bool = False
    ) -> Iterator[tuple["Job", Any]]:
        """Each job with its result, from the checkpoint or else done now and saved there."""
        restored, started = deque[Job](), deque[Job]()

        def fresh() -> Iterator[Callable[[], Any]]:
            for job in jobs:
                stored = job.key in book
                (restored if stored else started).append(replace(job, work=None))
                if not stored and job.work:
                    yield partial(_in_time, job.work, self.deadline)

        with closing(self._map(fresh(), serial, codec.simulates)) as results:  # type: ignore[type-var]
            for result in results:
                job = started.popleft()
                # A refusal is quick to repeat, and may not hold on another machine.
                keep = book.path and result is not None and not isinstance(result, Skipped)
                if keep and (record := codec.store(result)) is not None:
                    book.save(job.key, record)
                yield job, result
        yield from ((job, codec.restore(book[job.key])) for job in restored)

    def _map(self, works: Iterable[Callable[[], T]], serial: bool, simulates: bool) -> Iterator[T]:
        options, outer = self.options, copy_context()
        in_python = simulates and (options.engine == "simpy" or options.pickup_rule is not None)
        if options.observers and simulates:  # they are the user's, and must hear in this process
            serial = True

        def hear(task: str, done: float, total: float | None) -> None:
            stop_if_abandoned()
            if task == COMPILING:
                outer.copy().run(report, task, done, total)

        elsewhere = not serial and (options.executor or (in_python and self.workers > 1))
        workers = 1 if serial else self.workers
        with closing(Spill(workers)) as spill:
            yield from in_order(
                partial(_run, None) if elsewhere else partial(spill.run, partial(_run, hear)),
                works,
                workers=workers if elsewhere else spill.threads,
                executor=None if serial else options.executor,
                processes=in_python,
            )

    def finished(
        self, outcomes: Iterable[Outcome | None]
    ) -> tuple[tuple[Point, ...], tuple[Skipped, ...]]:
        """The outcomes with their settings. A study with no point at all is an error."""
        points, skipped = [], []
        for settings, outcome in zip(self.grid, outcomes, strict=True):
            if isinstance(outcome, Point):
                points.append(replace(outcome, set=settings))
            else:
                skipped.append(replace(outcome or OUT_OF_TIME, set=settings))
        if not points:
            one = next((one for one in skipped if one.kind != "impossible"), skipped[0])
            error = next(error for error, kind in KINDS.items() if kind == one.kind)
            raise error(
                f"No point of the grid has an answer. At {described(one.set)}: {one.reason}"
            )
        return tuple(points), tuple(skipped)


@dataclass(frozen=True, slots=True)
class Job:
    """`work` can be sent to another machine. `index` is the point's, and `key` the checkpoint's."""

    index: int
    key: str
    work: Callable[[], Any] | None


@dataclass(frozen=True)
class Codec:
    """How a result goes into a checkpoint and comes back. What `store` makes None is not kept."""

    store: Callable[[Any], Any]
    restore: Callable[[Any], Any]
    simulates: bool = False


def _unless_cut_short(point: Point) -> dict[str, Any] | None:
    return None if point.run and point.run["cut_short"] else point.to_dict()


SOLVED = Codec(_unless_cut_short, Point.restored)
SIMULATED = Codec(_unless_cut_short, Point.restored, simulates=True)


def attempt(work: Callable[[], T]) -> T | Skipped:
    try:
        return work()
    except errors.TandemqError as error:
        kind = next(kind for known, kind in KINDS.items() if isinstance(error, known))
        return Skipped(kind, str(error))


@contextmanager
def named(label: str) -> Iterator[None]:
    """Say which of several scenarios a refusal is about."""
    try:
        yield
    except errors.TandemqError as error:
        raise type(error)(f"{label}: {error}") from None


def digest(scenario: Scenario) -> str:
    """A file only names a law from Python, so a few of its draws stand for it."""
    whole = hashlib.sha256(scenario.fingerprint().encode())
    for _, law in scenario.tables():
        if isinstance(law, Custom):
            whole.update(law.sample(np.random.default_rng(0), 16).tobytes())
    return whole.hexdigest()[:16]


def _code_digest(function: Any) -> str | None:
    if function is None:
        return None
    code = getattr(function, "__code__", None)
    held = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    values = [
        *getattr(code, "co_consts", ()),
        *held,
        *(getattr(function, "__defaults__", ()) or ()),
    ]
    simple = [value for value in values if isinstance(value, int | float | str)]
    parts = [getattr(function, "__name__", ""), getattr(code, "co_code", b""), simple]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _run(listener: Any, work: Callable[[], T]) -> T:
    with listening(listener):
        return work()


def _in_time(work: Callable[[], T], deadline: float) -> T | Skipped:
    return OUT_OF_TIME if time.time() > deadline else attempt(work)


def _solved(scenario: Scenario, by: str) -> Point | None:
    try:
        return Point.solved(analytic.solve(scenario, threads=1))
    except (errors.TooLargeError, errors.NoAnswerError, errors.UnsupportedError):
        if by == "exact":
            raise
        return None
