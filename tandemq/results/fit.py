"""The result of a fit."""

import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tandemq.display.amounts import amount
from tandemq.display.blocks import (
    Block,
    Code,
    Doubt,
    KeyFigure,
    KeyFigures,
    Lead,
    Note,
    Picture,
    Text,
    TextTable,
)
from tandemq.display.numbers import number
from tandemq.display.wording import capitalised
from tandemq.fitting.candidate import Candidate
from tandemq.fitting.destination import Destination, as_toml, by_the_clock
from tandemq.fitting.request import Units
from tandemq.results.result import NotWrittenError, Result
from tandemq_core.logs import Reading
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd


_UNITS = {"rate": "rate", "mean": "time", "longer": "probability"}  # by a feature's first word


class Feature(NamedTuple):
    """One number of the log, beside the model's. nan stands for what the log cannot tell."""

    name: str
    label: str
    log: float
    error: float  # the standard error of the log's
    model: float


class Queue(NamedTuple):
    """The mean number waiting at exponential servers, under the replayed log and the model."""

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
    picture: Picture
    others: tuple[Candidate, ...] = ()  # printed for pasting too
    details: Mapping[str, Any] = field(default_factory=dict)
    written_to: Path | None = None
    queues: tuple[Queue, ...] = ()
    sampling_error: Mapping[str, float] | None = None  # for the scenario's `fits`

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
        return self._scores(self.chosen)["log_likelihood"]

    @property
    def title(self) -> str:
        return f"{self.subject} fitted to {Path(self.source).name}"

    @property
    def exit_status(self) -> int:
        """Every model of a real log is doubtful somewhere. That is shown, and stops no script."""
        return 0

    def _logs(self) -> list[str]:
        return [self.source.partition(", sheet '")[0]]

    def to_toml(self) -> str:
        return self._toml(self.chosen) + "\n"

    def written(self, target: Destination | None) -> "Fit":
        if target is None:
            return self.warned()
        try:
            lacking = target.write(self.key, self.chosen.law, self.sampling_error, self.warnings)
        except InputError as error:
            message = f"{error}\nPaste this in yourself:\n{self.to_toml().rstrip()}"
            raise NotWrittenError(message, self) from None
        return replace(self, written_to=target.path, remarks=(*self.remarks, *lacking)).warned()

    def content(self) -> dict[str, Any]:
        return {
            "fitted": self.fitted,
            "read": self.read,
            "key": self.key,
            "time_unit": self.time_unit,
            "observations": self.observations,
            **self._scores(self.chosen),
            "log_unit": self.units.own,
            **self.details,
            "comparison": {
                each.name: {"log": each.log, "standard_error": each.error, "model": each.model}
                for each in self.features
            },
            **({"queues": [each._asdict() for each in self.queues]} if self.queues else {}),
            "candidates": [
                {"name": each.name, **self._scores(each), "law": each.law}
                for each in self.candidates
            ],
        }

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows = {each.name: (each.log, each.error, each.model) for each in self.features}
        frame = pd.DataFrame.from_dict(rows, "index", columns=["log", "standard_error", "model"])
        return frame.rename_axis("feature")

    def blocks(self) -> Iterator[Block]:
        unit = f" Times are in {self.time_unit}." if self.time_unit else ""
        yield Lead(f"Fitted to {self.observations:,} observations: {self.chosen.name}.{unit}")
        yield Text(str(self.read), needed=True)
        kinds = groupby(self.features, lambda each: each.name.partition("_")[0])
        firsts = [next(alike) for _, alike in kinds]
        shown = firsts if len(firsts) > 1 else self.features
        figures = [self._key_figure(each) for each in shown[:6]]
        yield KeyFigures(figures, "The model, beside the log")
        rows = [
            (each.label, _cell(each.log, 4), _cell(2 * each.error, 2), _cell(each.model, 4))
            for each in self.features
        ]
        yield TextTable(("", "log", "± 2 s.e.", "model"), rows, "The log beside the model")
        if self.queues:
            yield self._queues()
        yield self.picture
        yield self._ranking()
        if self.written_to:
            yield Text(f"Written to {self.written_to}, as {self.key}.", needed=True)
        yield Code(
            self._toml(self.chosen),
            "What was written" if self.written_to else "For your scenario",
            needed=True,
        )
        for other in () if self.written_to else self.others:
            solver = ", for the exact solver" * (other.law["kind"] == "phase_type")
            yield Code(self._toml(other), f"Or{solver}: {other.name}")
        yield from map(Note, self.remarks)
        yield from map(Doubt, self.warnings)

    def _key_figure(self, feature: Feature) -> KeyFigure:
        unit = _UNITS.get(feature.name.partition("_")[0], "")
        model = amount(Estimate(feature.model, error=0), unit, self.time_unit).value
        reach = 2 * feature.error
        logged = Estimate(feature.log, feature.log - reach, feature.log + reach)
        log = amount(logged if reach > 0 else Estimate(feature.log, error=0), unit, self.time_unit)
        label = "rate" if unit == "rate" else feature.label
        return KeyFigure(
            capitalised(label), model, beside=f"log: {log}" * math.isfinite(feature.log)
        )

    def _toml(self, candidate: Candidate) -> str:
        unit = f'  # for time_unit = "{self.time_unit}"' if self.time_unit else ""
        law = by_the_clock(candidate.law, self.time_unit)
        return as_toml(self.key, law).replace("\n", f"{unit}\n", 1)

    def _scores(self, candidate: Candidate) -> dict[str, float | None]:
        shift = self.events * math.log(self.units.factor)
        own = replace(candidate, log_likelihood=float(candidate.log_likelihood) + shift)
        finite = math.isfinite(own.log_likelihood)
        scores = {"log_likelihood": own.log_likelihood, "bic": own.bic(self.observations)}
        distance = {} if own.distance is None else {"distance": own.distance}
        return {**{name: score if finite else None for name, score in scores.items()}, **distance}

    def _queues(self) -> TextTable:
        load = "peak load" if self.chosen.law["kind"] == "profile" else "load"
        rows = [
            (str(each.servers), str(each.load), _cell(each.log, 3), _cell(each.model, 3))
            for each in self.queues
        ]
        headings = ("servers", load, "log, replayed", "model")
        return TextTable(headings, rows, "The mean number waiting at exponential servers")

    def _ranking(self) -> TextTable:
        scores = [self._scores(each) for each in self.candidates]
        least = min((each["bic"] for each in scores if each["bic"] is not None), default=0.0)
        rows = []
        for candidate, score in zip(self.candidates, scores, strict=True):
            height, bic = score["log_likelihood"], score["bic"]
            cells = (
                ["", ""]
                if height is None or bic is None
                else [f"{height:,.1f}", f"{bic - least:,.1f}"]
            )
            cells += [] if candidate.distance is None else [f"{candidate.distance:.3f}"]
            rows.append(
                [candidate.name + " (chosen)" * (candidate.name == self.chosen.name), *cells]
            )
        headings = ("", "log-likelihood", "BIC above best", "largest miss")[: len(rows[0])]
        return TextTable(headings, rows, "The models that were tried")


def _cell(value: float, digits: int) -> str:
    return number(value, digits) if math.isfinite(value) else ""
