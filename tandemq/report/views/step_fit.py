"""The view of a fit of continuous batching, with its backtest."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tandemq.report.blocks import Block, Code, Lead, Picture, Text, TextTable
from tandemq.report.views.view import View
from tandemq.results.scenario_fit import Backtested
from tandemq.results.step_fit import LATENCIES, PARAMETERS, StepFit, median_miss, misses_of
from tandemq.text.numbers import number
from tandemq_core.support.units import conversion, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEANINGS = (
    "of each step",
    "for each token computed",
    "for each token held",
    "outside the steps, for each request",
)


class StepFitView(View[StepFit]):
    @property
    def title(self) -> str:
        return f"Steps fitted to {Path(self.result.read.file).name}"

    def blocks(self) -> Iterator[Block]:
        fit = self.result
        yield self._lead()
        yield Text(str(fit.read), needed=True)
        if fit.limits:
            stated = ", ".join(f"{name} = {value:,}" for name, value in fit.limits.items())
            yield Text(f"Fitted for one server, under {stated}.", needed=True)
        values = fit.fitted | {"delay": fit.delay}
        rows = [
            (
                name,
                with_unit(values[name], fit.time_unit, ".3g"),
                f"±{2 * fit.errors[name]:.2g}",
                meaning + (": not pinned down" if name in fit.unpinned else ""),
            )
            for name, meaning in zip(PARAMETERS, _MEANINGS, strict=True)
        ]
        yield TextTable(("", "time", "2 s.e.", ""), rows, "The coefficients", "lrrw")
        if fit.written_to:
            yield Text(f"Written to {fit.written_to}.", needed=True)
        else:
            yield Code(fit.to_toml().rstrip(), "For your scenario", needed=True)
        if len(fit.backtest) > 1:
            yield Picture("The model against the benchmark", self._draw, "Each dot is a run.")
        yield self._backtest()

    def _lead(self) -> Lead:
        runs = self.result.backtest
        misses = [
            f"{name.upper()} by {miss:.1%}"
            + (f" (at worst {max(misses_of(runs, name)):.0%})" if runs[1:] else "")
            for name in LATENCIES
            if (miss := median_miss(runs, name)) is not None
        ]
        where = f"In the median of {len(runs)} runs, the" if runs[1:] else "The"
        text = f"{where} model misses the mean {' and '.join(misses)}."
        if any(run.held_out for run in runs):
            text += " That is on the second half of the requests, after a fit to the first."
        return Lead(text, "doubtful" if self.result.warnings else "plain")

    def _backtest(self) -> TextTable:
        unit = self.result.time_unit
        per_second = conversion("s", unit)
        rows = [
            (
                run.label,
                number(run.rate * per_second, 3) if math.isfinite(run.rate) else "at once",
                f"{run.prompt:,.0f}",
                f"{run.output:,.0f}",
                *(cell for name in LATENCIES for cell in _cells(run.measures.get(name))),
            )
            for run in self.result.backtest
        ]
        rate = "per s" if unit else "rate"
        headings = ("", rate, "prompt", "output", "ttft", "miss", "tpot", "miss")
        return TextTable(headings, rows, "Backtest" + (f", in {unit}" if unit else ""))

    def _draw(self, figure: "Figure") -> None:
        from tandemq.report.charts.fits import draw_runs

        draw_runs(figure, self.result)


def _cells(pair: Backtested | None) -> tuple[str, str]:
    if pair is None:
        return "", ""
    return number(pair.log, 3), f"{round(100 * (pair.miss or 0)):+}%"
