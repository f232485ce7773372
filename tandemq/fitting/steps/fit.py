"""From a benchmark of an LLM server to the time of its steps, and the delay before them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tandemq.fitting.request import FitOptions, units_for
from tandemq.fitting.steps import backtest
from tandemq.fitting.steps.estimation import Problem, Run
from tandemq.fitting.steps.replays import Limits
from tandemq.results.step_fit import AMPLE, PARAMETERS, StepFit
from tandemq_core.logs.benchmarks import Load, read_benchmark
from tandemq_core.scenario.contents import STEP_TERMS, TYPICAL_STEP
from tandemq_core.scenario.destination import Destination, Fitted, rounded
from tandemq_core.scenario.edits import value_at
from tandemq_core.scenario.fits import MOST_ERROR
from tandemq_core.scenario.model import Scenario, require_scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError, NotWrittenError, TooLargeError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import one_blas_thread
from tandemq_core.support.units import about

LIMITS = ("max_group", "max_size", "memory")
LOOSE = 0.25  # a parameter is not pinned down if two standard errors are this share of it
NEGLIGIBLE = 0.05  # of its scale: a coefficient hardly matters below it, or the delay below a TTFT
MOST_STEPS = 2e8  # that a benchmark may take, if each request were alone


@one_blas_thread()
def fit_steps(data: Any, even: bool, scenario: Scenario | None, options: FitOptions) -> StepFit:
    """Fit under the limits of the `scenario`, or of the file that the fit is written to."""
    target = Destination.at(options.into)
    tables, time_unit = _stated(scenario, target, options.time_unit)
    stated = _limits(tables)
    benchmark = read_benchmark(data, options.reading)
    units = units_for(benchmark.unit, time_unit, target)
    runs = benchmark.runs_in(units.wanted)
    _require_fitting(runs, stated, even, benchmark.reading.file)
    problem = Problem(runs, stated, even, options.seed)
    everything = np.ones(len(problem.blocks), bool)
    is_timed = np.isfinite(problem.measured[0])
    has_halves = is_timed[problem.is_late].any() and is_timed[~problem.is_late].any()
    early = problem.best(~problem.is_late) if has_halves else None
    parameters = problem.best(everything)
    covariance = problem.covariance(parameters)
    errors = np.sqrt(np.diag(covariance))
    small = np.append(NEGLIGIBLE * problem.scales[:3], np.nanpercentile(problem.measured[0], 5))
    is_loose = 2 * errors > LOOSE * np.maximum(parameters, small)
    is_loose[0] |= all(map(_is_overloaded, runs))
    checked = backtest.of(problem, parameters, early)
    law = {"kind": "continuous"} | dict(zip(STEP_TERMS, parameters.tolist(), strict=False))
    if value_at(tables, "stage2.service.kind") == "continuous":
        law |= {"shape": shape} if (shape := value_at(tables, "stage2.service.shape")) else {}
    unpinned = tuple(name for name, loose in zip(PARAMETERS, is_loose, strict=True) if loose)
    fit = StepFit(
        rounded(law),
        rounded(float(parameters[3])),
        units.wanted,
        benchmark.reading,
        stated,
        dict(zip(PARAMETERS, errors.tolist(), strict=True)),
        unpinned,
        checked,
        _sampling_error(problem, parameters, covariance),
        (*benchmark.notes, *_notes(runs, even, tables)),
        (
            *units.warnings,
            *benchmark.doubts,
            *_doubts(unpinned, parameters, errors, stated, units.wanted),
            *backtest.doubts(checked),
        ),
    )
    return _written(fit, target) if target else fit


def _stated(
    scenario: Scenario | None, target: Destination | None, time_unit: str | None
) -> tuple[Mapping[str, Any], str | None]:
    """The tables that state the server's limits, and the unit that the answer is to have."""
    if scenario is None:
        return target.tables if target else {}, time_unit
    require_scenario(scenario)
    if target:
        raise InputError(f"Give {option('into')} or a scenario: each states the server's limits.")
    return scenario.to_dict(), time_unit or scenario.time_unit


def _limits(tables: Mapping[str, Any]) -> Limits:
    """Those of stage 2, and of its fleet if that has one entry."""
    fleet = value_at(tables, "stage2.fleet") or ()
    owners = ["stage2", *(f"stage2.fleet.{number}" for number in range(1, len(fleet) + 1))]
    found: dict[str, float] = {}
    for owner in owners:
        for name in LIMITS:
            if (value := value_at(tables, f"{owner}.{name}")) is None:
                continue
            if type(value) not in (int, float) or not 1 <= value <= 1e15 or value % 1:
                raise InputError(f"{owner}.{name} is {value!r}, and must be a whole number from 1.")
            if owner != "stage2" and len(fleet) > 1:
                raise InputError(
                    f"{owner}.{name} gives one entry of the fleet a limit of its own, and a"
                    " benchmark is of one server. Fit into a scenario that has only that server."
                )
            found[name] = int(min(value, found.get(name, value)))
    return found


def _require_fitting(runs: Sequence[Run], stated: Limits, even: bool, place: str) -> None:
    if even and not any(isinstance(run, Load) and not run.burstiness for run in runs):
        raise InputError(
            f"{place} tells how its requests arrived, so {option('even', True)} cannot apply. It"
            " is for a table with a row for each load."
        )
    tokens = [
        (run.prompt * 1000, run.output * 1000) if isinstance(run, Load) else run[1:3]
        for run in runs
    ]
    budget = stated.get("max_size", math.inf)
    if sum(np.sum(prompts / budget + outputs) for prompts, outputs in tokens) > MOST_STEPS:
        raise TooLargeError(
            f"{place} takes over {MOST_STEPS:,.0f} steps, which is too many to fit. Keep a part"
            f" of it with {option('where')}, and check that its tokens are those of one request."
        )
    times = np.concatenate([np.ravel([run.ttft, run.tpot]) for run in runs])
    if not limits.SMALLEST**0.1 < np.nanmin(times) <= np.nanmax(times) < limits.LARGEST**0.1:
        raise InputError(
            f"{place}: the latencies run from {np.nanmin(times):.3g} to {np.nanmax(times):.3g},"
            " which is beyond any fit. Is one of them a code for a missing value?"
        )


def _is_overloaded(run: Run) -> bool:
    """Whether the server was full for nearly all of it, so that no step was a light one."""
    if isinstance(run, Load):
        return run.rate == run.concurrency == math.inf
    ttft = run.ttft[np.isfinite(run.ttft)]
    return bool(np.median(ttft[len(ttft) // 2 :]) > 20 * np.percentile(ttft, 5))


def _sampling_error(problem: Problem, parameters: Floats, covariance: Floats) -> dict[str, Any]:
    """The keys of the law's FitRecord, whose errors are shares of a typical step."""
    weights = np.array(TYPICAL_STEP) / (parameters[:3] @ TYPICAL_STEP)
    shares = covariance[:3, :3] * np.outer(weights, weights)
    values, axes = np.linalg.eigh(shares)
    factors = (axes * np.sqrt(values.clip(0, MOST_ERROR**2)))[:, ::-1]
    return {
        "observations": int(np.isfinite(problem.measured[0]).sum()),
        "blocks": int(problem.blocks.max()) + 1,
        "error": float(f"{min(math.sqrt(max(shares.sum(), 0)), MOST_ERROR):.3g}"),
        "term_errors": [[float(f"{entry:.4g}") for entry in row] for row in factors.tolist()],
    }


def _notes(runs: Sequence[Run], even: bool, tables: Mapping[str, Any]) -> Iterator[str]:
    loads = [run for run in runs if isinstance(run, Load)]
    if not even and any(load.burstiness is None for load in loads):
        yield (
            "Arrivals were taken to be Poisson. If they were evenly spaced, set"
            f" {option('even', True)}."
        )
    if any(load.lengths is None for load in loads):
        yield "Lengths were taken to be uniform from half to 1.5 times their mean."
    if value_at(tables, "stage2.servers") not in (None, 1):
        yield "The benchmark was taken to be of one server, whatever stage2.servers is."


def _doubts(
    unpinned: Sequence[str], parameters: Floats, errors: Floats, stated: Limits, unit: str | None
) -> Iterator[str]:
    if not stated:
        yield (
            "No limit of the server is stated, so none was applied. Give stage2.max_group,"
            f" stage2.max_size and stage2.memory in the scenario of {option('into')}."
        )
    if unpinned:
        ranges = ", ".join(
            f"{name} ({about(value, unit)} ± {about(2 * error, unit)})"
            for name, value, error in zip(PARAMETERS, parameters, errors, strict=True)
            if name in unpinned
        )
        yield (
            f"The benchmark cannot pin down {ranges}. The model may be wrong at other loads and"
            " lengths. Add runs at a light load, and with short and long prompts and outputs."
        )


def _is_only_a_delay(stage: Any) -> bool:
    """Whether a file's stage 1 is missing, takes no time, or has a fixed time and no queue."""
    if not isinstance(stage, Mapping) or stage.keys() - {"servers", "service"}:
        return False
    servers = stage.get("servers")
    is_ample = isinstance(servers, int) and servers >= AMPLE / 10
    is_fixed = value_at(stage, "service.kind") == "deterministic"
    return "service" not in stage or (is_fixed and (is_ample or not stage["service"].get("value")))


def _written(fit: StepFit, target: Destination) -> StepFit:
    """The fit, once it is in the user's file. A stage 1 that is more than a delay is kept."""
    entries = [Fitted(fit.key, fit.fitted, fit.sampling_error, fit.warnings)]
    notes = []
    if _is_only_a_delay(target.tables.get("stage1") or {}):
        error = min(fit.errors["delay"] / (fit.delay or math.inf), MOST_ERROR)
        counts = {name: fit.sampling_error[name] for name in ("observations", "blocks")}
        sampled = counts | {"error": float(f"{error:.3g}")} if fit.delay else None
        entries += [
            Fitted("stage1.servers", fit.stage1["servers"]),
            Fitted("stage1.service", fit.stage1["service"], sampled),
        ]
    else:
        notes.append(
            "The scenario has a stage 1 of its own, which was kept. The delay of"
            f" {about(fit.delay, fit.time_unit)} was not written: that stage must cover it."
        )
    try:
        notes += target.write_all(entries)
    except InputError as error:
        message = f"{error}\nPaste this in yourself:\n{fit.to_toml().rstrip()}"
        raise NotWrittenError(message, fit) from None
    return replace(fit, written_to=target.path, remarks=(*fit.remarks, *notes))
