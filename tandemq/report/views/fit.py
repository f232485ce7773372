"""The view of a fit of one table."""

import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from tandemq.report.blocks import Block, Code, KeyFigure, KeyFigures, Lead, Picture, Text, TextTable
from tandemq.report.views.view import View
from tandemq.report.words.amounts import amount
from tandemq.report.words.wording import capitalised
from tandemq.results import diagnostics
from tandemq.results.fit import Feature, Fit, Queue
from tandemq.text.numbers import number
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"rate": "rate", "mean": "time", "longer": "probability"}  # by a feature's first word
_PICTURES: dict[type, tuple[str, str]] = {
    diagnostics.ArrivalDiagnostics: (
        "The arrivals and their model",
        "Bands reach two standard errors each way.",
    ),
    diagnostics.Rates: ("The counts and their profile", ""),
    diagnostics.DurationDiagnostics: (
        "The durations and the best laws",
        "The band reaches two standard errors each way.",
    ),
    diagnostics.GroupDiagnostics: ("Group times and their laws", ""),
    diagnostics.LinearDiagnostics: ("Group times and their law", ""),
}


class FitView(View[Fit]):
    @property
    def title(self) -> str:
        return f"{self.result.subject} fitted to {Path(self.result.source).name}"

    def blocks(self) -> Iterator[Block]:
        if self.result.chosen.law["kind"] == "trace":
            yield from self._replay()
            return
        unit = f" Times are in {self.result.time_unit}." if self.result.time_unit else ""
        yield Lead(
            f"Fitted to {self.result.observations:,} observations: {self.result.chosen.name}.{unit}"
        )
        yield Text(str(self.result.read), needed=True)
        kinds = groupby(self.result.features, lambda each: each.name.partition("_")[0])
        firsts = [next(alike) for _, alike in kinds]
        shown = firsts if len(firsts) > 1 else self.result.features
        figures = [self._key_figure(each) for each in shown[:6]]
        yield KeyFigures(figures, "The model, beside the log")
        rows = [
            (each.label, _cell(each.log, 4), _cell(2 * each.error, 2), _cell(each.model, 4))
            for each in self.result.features
        ]
        yield TextTable(("", "log", "± 2 s.e.", "model"), rows, "The log beside the model")
        if self.result.queues:
            yield self._queues(self.result.queues, "The mean number waiting at exponential servers")
            yield self._queues(self.result.waits, "The p99 of the wait there, in mean services")
        title, caption = _PICTURES[type(self.result.diagnostics)]
        yield Picture(title, self._draw, caption)
        yield self._ranking()
        yield from self._tables()

    def _replay(self) -> Iterator[Block]:
        (rate,) = self.result.features
        pace = amount(Estimate(rate.log, error=0), "rate", self.result.time_unit).value
        yield Lead(f"A replay of {self.result.observations:,} arrivals, at a mean rate of {pace}.")
        yield Text(str(self.result.read), needed=True)
        yield Picture("The rate along the log", self._draw, "")
        yield from self._tables()

    def _tables(self) -> Iterator[Block]:
        if self.result.written_to:
            yield Text(f"Written to {self.result.written_to}, as {self.result.key}.", needed=True)
        yield Code(
            self.result.to_toml().rstrip(),
            "What was written" if self.result.written_to else "For your scenario",
            needed=True,
        )
        for other in () if self.result.written_to else self.result.others:
            solver = ", for the exact solver" if other.law["kind"] == "phase_type" else ""
            yield Code(self.result.to_toml(other).rstrip(), f"Or{solver}: {other.name}")

    def _draw(self, figure: "Figure") -> None:
        from tandemq.report.charts.fits import draw_fit

        draw_fit(figure, self.result)

    def _key_figure(self, feature: Feature) -> KeyFigure:
        unit = _UNITS.get(feature.name.partition("_")[0], "")
        model = amount(Estimate(feature.model, error=0), unit, self.result.time_unit).value
        reach = 2 * feature.error
        logged = Estimate(feature.log, feature.log - reach, feature.log + reach)
        log = amount(
            logged if reach > 0 else Estimate(feature.log, error=0), unit, self.result.time_unit
        )
        label = "rate" if unit == "rate" else feature.label
        return KeyFigure(
            capitalised(label), model, beside=f"log: {log}" if math.isfinite(feature.log) else ""
        )

    def _queues(self, queues: tuple[Queue, ...], title: str) -> TextTable:
        load = "peak load" if self.result.chosen.law["kind"] == "profile" else "load"
        rows = [
            (str(each.servers), str(each.load), _cell(each.log, 3), _cell(each.model, 3))
            for each in queues
        ]
        return TextTable(("servers", load, "log, replayed", "model"), rows, title)

    def _ranking(self) -> TextTable:
        scores = [self.result.scores(each) for each in self.result.candidates]
        least = min((each["bic"] for each in scores if each["bic"] is not None), default=0.0)
        rows = []
        for candidate, score in zip(self.result.candidates, scores, strict=True):
            height, bic = score["log_likelihood"], score["bic"]
            cells = (
                ["", ""]
                if height is None or bic is None
                else [f"{height:,.1f}", f"{bic - least:,.1f}"]
            )
            cells += [] if candidate.distance is None else [f"{candidate.distance:.3f}"]
            mark = " (chosen)" if candidate.name == self.result.chosen.name else ""
            rows.append([candidate.name + mark, *cells])
        headings = ("", "log-likelihood", "BIC above best", "largest miss")[: len(rows[0])]
        return TextTable(headings, rows, "The models that were tried")


def _cell(value: float, digits: int) -> str:
    return number(value, digits) if math.isfinite(value) else ""
