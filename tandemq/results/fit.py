"""The result of fitting one table of a scenario."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tandemq.results.diagnostics import Diagnostics
from tandemq.results.result import Result
from tandemq_core.logs import Reading
from tandemq_core.scenario.destination import by_the_clock, rounded
from tandemq_core.scenario.recorded import named
from tandemq_core.scenario.toml import table_for
from tandemq_core.support.spelling import option
from tandemq_core.support.units import conversion

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Candidate:
    """One fitted law that competes for a log, as a scenario's table."""

    name: str
    law: dict[str, Any]
    log_likelihood: float
    parameters: float
    curve: Any = None  # what to compute with; none for a law without a density
    distance: float | None = None  # the largest gap between its survival function and the log's

    def bic(self, observations: int) -> float:
        """The Bayesian information criterion. Lower is better."""
        return float(self.parameters * math.log(observations) - 2 * self.log_likelihood)


class Units(NamedTuple):
    """The units of time of a log and of its fit. None is one that nothing tells."""

    logged: str | None
    wanted: str | None

    @property
    def factor(self) -> float:
        return conversion(self.logged, self.wanted)

    @property
    def warnings(self) -> list[str]:
        if self.logged or not self.wanted:
            return []
        return [
            f"The log does not tell its unit of time, and was taken to count in {self.wanted}. "
            f"If it does not, set {option('unit')}."
        ]


class Feature(NamedTuple):
    """One number of the log, beside the model's. nan stands for what the log cannot tell."""

    name: str
    label: str
    log: float
    error: float  # the standard error of the log's
    model: float


class Queue(NamedTuple):
    """A measure of the queue at exponential servers, under the replayed log and the model."""

    servers: int
    load: float
    log: float
    model: float


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A table of a scenario, fitted to a log.

    Attributes:
        fitted: The table, as a dict. `scenario.replace({fit.key: fit})` takes the fit itself.
        key: Where the table belongs in a scenario.
        time_unit: The unit of its times, or None if nothing tells it.
        read: What was read from the log: rows, columns, unit, and the first and last time.
        observations: The number of gaps or durations, or of arrivals in a table of counts.
        log_likelihood: Their total, in the log's own unit. None for a law without a density.
        queues: For arrivals, rows of (servers, load, log, model): the mean number waiting at
            exponential servers. With a profile, the load is that of its busiest time.
        waits: The same rows for the p99 of the wait, in mean service times.
        written_to: The scenario file that was changed, if any.
    """

    subject: str
    read: Reading
    key: str
    chosen: Candidate
    candidates: tuple[Candidate, ...]
    observations: int
    events: int  # densities in the likelihood: each changes with the unit of time
    units: Units
    features: tuple[Feature, ...]
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]
    diagnostics: Diagnostics
    others: tuple[Candidate, ...] = ()  # printed for pasting too
    details: Mapping[str, Any] = field(default_factory=dict)
    written_to: Path | None = None
    queues: tuple[Queue, ...] = ()
    sampling_error: Mapping[str, float] | None = None  # for the scenario's `fits`
    waits: tuple[Queue, ...] = ()

    @property
    def source(self) -> str:
        return self.read.file

    @property
    def fitted(self) -> dict[str, Any]:
        """The scenario's table, in `time_unit`."""
        return deepcopy(self.chosen.law)

    @property
    def time_unit(self) -> str | None:
        return self.units.wanted

    @property
    def log_likelihood(self) -> float | None:
        """The total, in the log's own unit of time. A law without a density has none."""
        return self.scores(self.chosen)["log_likelihood"]

    @property
    def exit_status(self) -> int:
        """Every model of a real log is doubtful somewhere. That is shown, and stops no script."""
        return 0

    def to_toml(self, candidate: Candidate | None = None) -> str:
        """The fitted table to paste into a scenario; or that of another candidate."""
        law = rounded(by_the_clock(named((candidate or self.chosen).law), self.time_unit))
        heading, *lines = table_for(self.key, law).splitlines()
        if self.time_unit:
            heading += f'  # for time_unit = "{self.time_unit}"'
        return "\n".join([heading, *lines, ""])

    def scores(self, candidate: Candidate) -> dict[str, float | None]:
        """A candidate's log-likelihood and BIC in the log's own unit, and any distance."""
        shift = self.events * math.log(self.units.factor)
        logged = replace(candidate, log_likelihood=float(candidate.log_likelihood) + shift)
        finite = math.isfinite(logged.log_likelihood)
        scores = {"log_likelihood": logged.log_likelihood, "bic": logged.bic(self.observations)}
        distance = {} if logged.distance is None else {"distance": logged.distance}
        return {**{name: score if finite else None for name, score in scores.items()}, **distance}

    def content(self) -> dict[str, Any]:
        return {
            "fitted": named(self.chosen.law),
            "read": self.read,
            "key": self.key,
            "time_unit": self.time_unit,
            "observations": self.observations,
            **self.scores(self.chosen),
            "log_unit": self.units.logged,
            **self.details,
            "comparison": {
                each.name: {"log": each.log, "standard_error": each.error, "model": each.model}
                for each in self.features
            },
            **({"queues": [each._asdict() for each in self.queues]} if self.queues else {}),
            **({"waits": [each._asdict() for each in self.waits]} if self.waits else {}),
            "candidates": [
                {"name": each.name, **self.scores(each), "law": named(each.law)}
                for each in self.candidates
            ],
        }

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows = {each.name: (each.log, each.error, each.model) for each in self.features}
        frame = pd.DataFrame.from_dict(rows, "index", columns=["log", "standard_error", "model"])
        return frame.rename_axis("feature")

    def _run_doubts(self) -> tuple[str, ...]:
        return self.warnings

    def _notes(self) -> tuple[str, ...]:
        return self.remarks

    def _logs(self) -> list[str]:
        return [self.read.path]
