"""The fitted model's latencies beside the benchmark's."""

from collections.abc import Iterator, Sequence

import numpy as np

from tandemq.fitting.steps.estimation import Problem, mean_latencies
from tandemq.results.scenario_fit import Backtested
from tandemq.results.step_fit import LATENCIES, BacktestedRun, median_miss
from tandemq_core.logs.benchmarks import Load
from tandemq_core.support.arrays import Floats

DOUBTED = 0.15  # a median miss


def of(problem: Problem, parameters: Floats, early: Floats | None) -> tuple[BacktestedRun, ...]:
    """A row for each run. One of requests is judged on its second half, by the `early` fit."""
    rows = []
    for number, run in enumerate(problem.runs):
        own, fitted = problem.owners == number, parameters
        is_held_out = early is not None and not isinstance(run, Load)
        if early is not None and is_held_out:
            own, fitted = own & problem.is_late, early
        measured = problem.measured[:, own]
        model = np.where(np.isfinite(measured), problem.latencies(fitted)[:, own], np.nan)
        pairs = np.column_stack([mean_latencies(measured), mean_latencies(model)])
        measures = {
            name: Backtested(logged, modelled, None, None)
            for name, (logged, modelled) in zip(LATENCIES, pairs.tolist(), strict=True)
            if np.isfinite(logged + modelled)
        }
        if isinstance(run, Load):
            label, sizes = run.label, (run.rate, run.prompt, run.output)
        else:
            label = f"run {number + 1}" + (", second half" if is_held_out else "")
            rate = (len(run.arrived) - 1) / run.arrived[-1] if run.arrived[-1] else np.inf
            sizes = float(rate), float(run.prompts.mean()), float(run.outputs.mean())
        rows.append(BacktestedRun(label, *sizes, is_held_out, measures))
    return tuple(rows)


def doubts(rows: Sequence[BacktestedRun]) -> Iterator[str]:
    for name in LATENCIES:
        if (miss := median_miss(rows, name)) and miss > DOUBTED:
            yield (
                f"The backtest misses {name} by {miss:.0%} in a typical run. Check the server's"
                " limits. Prefix caching and speculative decoding are not in the model."
            )
