"""Choosing between the solver and the simulator, and getting a study's requests answered."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar, cast

import analytic
import sim
from sim import Plan, Resample, RunOptions, Simulation, Window
from tandemq.evaluate import exact, resamples, simulation
from tandemq.evaluate.checkpoint import older
from tandemq.evaluate.checkpoint.file import Checkpoint, heading_of
from tandemq.evaluate.checkpoint.identity import Study, identity, job_name, key_of
from tandemq.evaluate.paired import PairedRun
from tandemq.evaluate.points import OUT_OF_TIME, Skipped
from tandemq.evaluate.requests import Answer, Method, Outcome, Request, recording
from tandemq.evaluate.windows import common_windows
from tandemq.evaluate.workers.dispatch import Workers
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import TandemqError, UnsupportedError
from tandemq_core.support.paths import Location
from tandemq_core.support.progress import COMPILING, listening, report
from tandemq_core.support.spelling import keeping_spelling, option
from validation import require_steady

T = TypeVar("T")

LONG_RUN = 1_000_000  # customers
# With fewer simulations than this for each worker, the workers share each one's replications.
SHORT_RUNS_EACH, LONG_RUNS_EACH = 2, 8
PLAIN_SHARE = 0.1  # of the time limit, where resamples are to follow


class _Job(NamedTuple):
    """`work` takes the request and its changed scenario, and can be sent to another machine."""

    kind: str
    request: Request
    work: Callable[[Request, Scenario], Any]


class Evaluator:
    """Answers the requests of one study. Use it in a `with` statement.

    Args:
        options: The user's run options. Their time limit starts now.
        by: auto solves where that is quick, and simulates otherwise.
        study: What is asked, so that a checkpoint of another study is refused.
        checkpoint: A file that keeps each answer, and gives it again. It needs a `study`.
        interleaved: The study goes on asking the solver after it has begun to simulate.
        resampling: Leave most of the time limit to `resample`.

    Attributes:
        options, by: As given, unless the checkpoint was begun with an older release's defaults.
    """

    def __init__(
        self,
        options: RunOptions,
        by: str = "auto",
        study: Study | None = None,
        checkpoint: Location | None = None,
        *,
        interleaved: bool = False,
        resampling: bool = False,
    ) -> None:
        started, limit = time.time(), options.time_limit or math.inf
        self._time_limit = options.time_limit and (PLAIN_SHARE * limit if resampling else limit)
        self._deadline = started + (self._time_limit or math.inf)
        self._resampling_deadline = started + limit
        self.options, self.by = options, _method(by, options)
        self._path, self._identity = checkpoint, None
        if checkpoint is not None:
            assert study
            self.options, self.by = older.resumed(heading_of(checkpoint), study, options, self.by)
            self._identity = identity(study, self.options, self.by)
        if study:
            self.options = recording(self.options, study.measures)
        self._interleaved = interleaved
        self._declined: set[str] = set()

    def __enter__(self) -> Self:
        """Only now is the checkpoint opened, so that a mistake in the question leaves no file."""
        self._checkpoint = Checkpoint(self._path, self._identity)
        self._workers = Workers(self.options)
        # Solving comes first, so a resumed study that had begun to simulate has no more to solve.
        self._has_simulated = bool(self._checkpoint.kinds - {"exact", "resamples"})
        self._has_solved_all = self._has_simulated and not self._interleaved
        return self

    def __exit__(self, *failure: object) -> None:
        self._checkpoint.close()
        self._workers.close()

    @property
    def out_of_time(self) -> bool:
        return time.time() > self._deadline

    def evaluate(self, requests: Sequence[Request], task: str = "the points") -> list[Outcome]:
        """Each request's answer, or why it has none. `task` names them in the progress bar.

        Those that are simulated have common random numbers, and where they can, one window.
        """
        solved = self.solve(requests, f"Solving {task}")
        rest = [request for request, outcome in zip(requests, solved, strict=True) if not outcome]
        simulated = iter(self.simulate(self.in_common_windows(rest), f"Simulating {task}"))
        return [outcome or next(simulated) for outcome in solved]

    def solve(
        self, requests: Sequence[Request], task: str = "Solving the points", timed: bool = True
    ) -> list[Outcome | None]:
        """Each request's exact answer, or why it has none; None if it is to be simulated."""
        deadline = self._deadline if timed else math.inf
        # Threads may change the last digits, which must not steer a search.
        is_lone = len(requests) == 1 and not self._interleaved
        threads = self._workers.count if is_lone else 1
        work = partial(_solved, by=self.by, threads=threads, deadline=deadline)
        jobs = [_Job("exact", request, work) for request in requests]
        with analytic.blas_threads(None if is_lone else 1):
            outcomes = self._run(task, jobs, deadline, in_turn=is_lone, wanted=self._tries_solver)
        for request, outcome in zip(requests, outcomes, strict=True):
            if outcome is _Declined:
                self._declined.add(request.name)
        return [
            None if self._is_left_to_simulate(request, outcome) else outcome
            for request, outcome in zip(requests, outcomes, strict=True)
        ]

    def simulate(self, requests: Sequence[Request], task: str = "Simulating") -> list[Outcome]:
        """Each request's simulation, or why it has none."""
        is_long = any(request.sampling.customers >= LONG_RUN for request in requests)
        in_turn = len(requests) < self._workers.count * (
            LONG_RUNS_EACH if is_long else SHORT_RUNS_EACH
        )
        options = self.options if in_turn else self._alone
        work = partial(_simulated, options=options, deadline=self._deadline)
        jobs = [
            _Job("simulation", request, partial(work, declined=request.name in self._declined))
            for request in requests
        ]
        return self._run(task, jobs, self._deadline, in_turn=in_turn)

    def in_common_windows(self, requests: Sequence[Request]) -> list[Request]:
        """The requests, with one warm-up and horizon for those that have none and can share it."""
        if self.options.warmup != "auto":
            return list(requests)

        def workloads() -> Iterator[tuple[int, Workload]]:
            for index, request in enumerate(requests):
                if request.sampling.window or (self.out_of_time and not self._has_simulated):
                    continue
                if isinstance(scenario := request.changed_scenario(), Scenario):
                    yield index, Workload.of(scenario)

        def pilots(indices: list[int]) -> dict[int, Window]:
            work = partial(simulation.pilot, options=self._alone)
            jobs = [_Job("pilot", requests[index], work) for index in indices]
            outcomes = zip(
                indices, self._run("Finding the warm-up", jobs, self._deadline), strict=True
            )
            return {index: window for index, window in outcomes if isinstance(window, Window)}

        windows = common_windows(workloads(), pilots) if len(requests) > 1 else {}
        return [
            request.sampled(window=windows[index], may_replan=True) if index in windows else request
            for index, request in enumerate(requests)
        ]

    def can_solve(self, scenario: Scenario) -> bool:
        """Whether the scenario has a chain, and the options ask nothing that only a run gives."""
        return not _needs_simulation(self.options) and exact.has_chain(scenario)

    @property
    def has_declined(self) -> bool:
        """Whether the solver was tried on some request, and found it too much."""
        return bool(self._declined)

    def simulate_in_pairs(self, scenarios: Mapping[str, Scenario]) -> list[Answer]:
        """The same replications of each labelled scenario, with samples for their differences."""
        checkpoint = self._checkpoint
        keys = [
            key_of("paired", Request(side, name=name), side) for name, side in scenarios.items()
        ]
        if all(key in checkpoint for key in keys):
            return [Answer.restored(checkpoint[key]) for key in keys]
        options = simulation.with_time_left(self.options, self._deadline)
        run = PairedRun(scenarios, options, checkpoint)
        answers = run.answers()
        for key, answer in zip(keys if not run.cut_short else (), answers, strict=False):
            checkpoint.save(key, answer.stored())
        return answers

    def simulate_in_full(self, scenario: Scenario) -> Simulation:
        """All that the simulator gives for one scenario: distributions and its plan too."""
        require_steady(scenario, self.options)
        return sim.simulate(scenario, replace(self.options, time_limit=self._time_limit))

    def resample(
        self,
        request: Request,
        variants: Sequence[Scenario],
        effort: float = 0.0,
        part: tuple[int, int] = (0, 1),
        plan: Plan | None = None,
    ) -> list[Resample]:
        """The request's measures in each variant of its scenario, or in as many as time allows.

        They are solved if the request's method is exact. Otherwise each is simulated on about
        `effort` replications in its window, or of the `plan`. `part` is how many such calls are
        done, and of how many: the rest share the time that is left.
        """
        scenario = request.changed_scenario()
        assert isinstance(scenario, Scenario)
        key = key_of(f"resamples {len(variants)} {effort:g}", request, variants[0])
        if key in self._checkpoint:
            return resamples.restored(self._checkpoint[key])
        done, total = part
        deadline = time.time() + (self._resampling_deadline - time.time()) / (total - done)
        if request.method == "exact":
            runs = resamples.solved(request, variants, self.options)
        else:
            plan = plan or resamples.planned(request, scenario, self.options)
            runs = resamples.simulated(request, plan, variants, effort, self.options, deadline)
        finished: list[Resample] = []
        for resample in runs:
            finished.append(resample)
            report("Resampling the inputs", done + len(finished) / len(variants), total)
            if time.time() > deadline:
                break
        if self._checkpoint.path and len(finished) == len(variants):
            self._checkpoint.save(key, resamples.stored(finished))
        return finished

    @property
    def _alone(self) -> RunOptions:
        """The options for work that has one worker to itself, wherever that is."""
        return replace(self.options, workers=1, executor=None, time_limit=None)

    def _tries_solver(self, request: Request, scenario: Scenario) -> bool:
        method = request.method or self.by
        if method == "auto":
            return not self._has_solved_all and exact.has_chain(scenario)
        return method == "exact"

    def _is_left_to_simulate(self, request: Request, outcome: object) -> bool:
        """Also once time is up, since the checkpoint may hold the simulation."""
        if isinstance(outcome, Skipped) and outcome.is_out_of_time:
            method = request.method or self.by
            return method == "simulation" or (method == "auto" and self._has_simulated)
        return outcome is _Declined

    def _run(
        self,
        task: str,
        jobs: Sequence[_Job],
        deadline: float,
        *,
        in_turn: bool = False,
        wanted: Callable[[Request, Scenario], bool] = lambda request, scenario: True,
    ) -> list[Any]:
        """Each job's result or refusal: from the checkpoint, or else done now and saved there.

        A job that is not `wanted`, and is not in the checkpoint, gives None.
        """
        checkpoint = self._checkpoint
        results: list[Any] = [None] * len(jobs)
        running: dict[int, str] = {}  # the key of each, by its place
        passed = 0

        def fresh() -> Iterator[Callable[[], tuple[int, Any]]]:
            nonlocal passed
            for place, (kind, request, work) in enumerate(jobs):
                passed += 1
                if time.time() > deadline and not checkpoint.has_job(job_name(kind, request)):
                    results[place] = OUT_OF_TIME
                elif isinstance(scenario := request.changed_scenario(), Skipped):
                    results[place] = scenario
                elif (stored := self._stored(kind, request, scenario)) is not None:
                    results[place] = stored
                elif wanted(request, scenario):
                    running[place] = key_of(kind, request, scenario) if checkpoint.path else ""
                    # The worker needs neither the unchanged scenario nor the changes.
                    bare = replace(request, scenario=scenario, changes={})
                    yield partial(
                        _in_time, place, keeping_spelling(partial(work, bare, scenario)), deadline
                    )

        simulates = any(job.kind != "exact" for job in jobs)
        with closing(self._workers.map(fresh(), in_turn=in_turn, simulates=simulates)) as done:
            for place, result in done:
                results[place] = result
                self._save(running.pop(place), result)
                report(task, passed - len(running), len(jobs))
        for place, job in enumerate(jobs):  # in place, or a large sweep would be held twice
            results[place] = _with_changes(results[place], job.request)
        return results

    def _stored(self, kind: str, request: Request, scenario: Scenario) -> Answer | Window | None:
        checkpoint = self._checkpoint
        if not checkpoint.has_job(job_name(kind, request)):
            return None
        if (key := key_of(kind, request, scenario)) in checkpoint:
            value = checkpoint[key]
            return Window(*value) if kind == "pilot" else Answer.restored(value)
        for key in older.keys(kind, request, scenario):
            if key in checkpoint:
                return older.restored(checkpoint[key], request)
        return None

    def _save(self, key: str, result: object) -> None:
        """A refusal is not kept: it is quick to repeat, and may not hold on another machine."""
        if key and isinstance(result, Window):
            self._checkpoint.save(key, list(result))
        elif key and isinstance(result, Answer) and not (result.point.run or {}).get("cut_short"):
            self._checkpoint.save(key, result.stored())


def simulated_instead() -> str:
    """The note on what the solver declined."""
    return (
        "Solving would take far longer than simulating, or is beyond the solver, so this was"
        f" simulated. {option('by', 'exact')} insists on the solver."
    )


def _method(by: str, options: RunOptions) -> Method:
    """`by`, or simulation where the question is one that the solver cannot be asked."""
    require_choice("by", str(by), ("auto", "exact", "simulation"))
    need = _needs_simulation(options)
    if need and by == "exact":
        raise UnsupportedError(f"The exact solver cannot give {need}. Use {option('by', 'auto')}.")
    return "simulation" if need else cast(Method, str(by))


def _needs_simulation(options: RunOptions) -> str | None:
    if options.warmup == 0:
        return f"a run from empty ({option('warmup', 0)})"
    if options.pickup_rule:
        return "a pickup rule"
    return "observers" if options.observers else None


def _with_changes(result: Any, request: Request) -> Any:
    if isinstance(result, Answer):
        return replace(result, point=replace(result.point, set=request.changes))
    return replace(result, set=request.changes) if isinstance(result, Skipped) else result


def _in_time(place: int, work: Callable[[], T], deadline: float) -> tuple[int, T | Skipped]:
    if time.time() > deadline:
        return place, OUT_OF_TIME
    try:
        return place, work()
    except TandemqError as error:
        return place, Skipped.of(error)


def _simulated(
    request: Request, scenario: Scenario, options: RunOptions, deadline: float, declined: bool
) -> Answer:
    answer = simulation.simulated(request, scenario, options, deadline)
    return answer.remarked(notes=(simulated_instead(),)) if declined else answer


class _Declined:
    """Stands for the answer to a request that the solver found too much, and need not give."""


class _Overdue(Exception):
    """Stops a solve from within its report of progress."""


def _solved(
    request: Request, scenario: Scenario, by: Method, threads: int, deadline: float
) -> Outcome | type[_Declined]:
    """A solve that stops at the deadline."""
    outer = copy_context()
    insist = (request.method or by) == "exact"

    def hear(task: str, done: float, total: float | None) -> None:
        outer.run(report, task, done, total)
        if task != COMPILING and time.time() > deadline:
            raise _Overdue

    try:
        with listening(hear):
            return exact.solved(request, scenario, insist, threads)
    except _Overdue:
        return OUT_OF_TIME
    except exact.DECLINED:
        if insist:
            raise
        return _Declined
