"""The result of fitting the steps of continuous batching."""

import statistics
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tandemq.results.result import Result
from tandemq.results.scenario_fit import Backtested
from tandemq_core.logs import Reading
from tandemq_core.scenario.contents import STEP_TERMS
from tandemq_core.scenario.toml import table_for

if TYPE_CHECKING:
    import pandas as pd

PARAMETERS = (*STEP_TERMS, "delay")
LATENCIES = ("ttft", "tpot")
AMPLE = 1_000  # servers of the stage 1 that stands for the delay


class BacktestedRun(NamedTuple):
    """A run's rate and mean tokens, and its mean latencies beside the model's."""

    label: str
    rate: float
    prompt: float
    output: float
    held_out: bool  # the model was fitted without the requests that it is judged on
    measures: dict[str, Backtested]


def misses_of(rows: Sequence[BacktestedRun], name: str) -> list[float]:
    """The size of each run's miss in this latency, as a share."""
    return [abs(row.measures[name].miss or 0) for row in rows if name in row.measures]


def median_miss(rows: Sequence[BacktestedRun], name: str) -> float | None:
    misses = misses_of(rows, name)
    return statistics.median(misses) if misses else None


@dataclass(frozen=True, repr=False, eq=False)
class StepFit(Result):
    """The time of an LLM server's steps, fitted to a benchmark.

    Attributes:
        fitted: The table for `stage2.service`. `scenario.replace({fit.key: fit})` takes the fit.
        delay: The fixed time that each request spends outside the server's steps.
        stage1: The table that stands for that delay.
        time_unit: The unit of its times, or None if nothing tells it.
        read: What was read from the benchmark.
        limits: The `max_group`, `max_size` and `memory` that it was fitted under.
        errors: The standard error of each coefficient, and of the delay.
        unpinned: The names of those that the benchmark cannot pin down.
        backtest: For each run, its `label`, `rate`, `prompt`, `output`, whether it was `held_out`,
            and `measures`: the `log`'s mean ttft and tpot, and the model's `value`.
        written_to: The scenario file that was changed, if any.
    """

    law: Mapping[str, Any]
    delay: float
    time_unit: str | None
    read: Reading
    limits: Mapping[str, float]
    errors: Mapping[str, float]
    unpinned: tuple[str, ...]
    backtest: tuple[BacktestedRun, ...]
    sampling_error: Mapping[str, Any]  # for the scenario's `fits`
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]
    written_to: Path | None = None

    @property
    def key(self) -> str:
        return "stage2.service"

    @property
    def fitted(self) -> dict[str, Any]:
        return deepcopy(dict(self.law))

    @property
    def stage1(self) -> dict[str, Any]:
        return {"servers": AMPLE, "service": {"kind": "deterministic", "value": self.delay}}

    @property
    def exit_status(self) -> int:
        """As for any fit, a doubt is shown, and stops no script."""
        return 0

    def to_toml(self) -> str:
        """The tables to paste into a scenario."""
        unit = f'# for time_unit = "{self.time_unit}"\n' if self.time_unit else ""
        return f"{unit}{table_for('stage1', self.stage1)}\n{table_for(self.key, self.fitted)}"

    def content(self) -> dict[str, Any]:
        return {
            "fitted": self.fitted,
            "delay": self.delay,
            "read": self.read,
            "key": self.key,
            "time_unit": self.time_unit,
            "limits": self.limits,
            "errors": self.errors,
            "unpinned": self.unpinned,
            "backtest": [_flat(row) for row in self.backtest],
        }

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(_flat, self.backtest)).set_index("label")

    def _run_doubts(self) -> tuple[str, ...]:
        return self.warnings

    def _notes(self) -> tuple[str, ...]:
        return self.remarks

    def _logs(self) -> list[str]:
        return [self.read.path]


def _flat(row: BacktestedRun) -> dict[str, Any]:
    flat = row._asdict()
    del flat["measures"]
    for name in LATENCIES:
        pair = row.measures.get(name, Backtested(None, None, None, None))
        flat |= {f"{name}_log": pair.log, f"{name}_model": pair.value}
    return flat
