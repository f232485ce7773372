"""The view of a whole scenario's fit, with its backtest."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tandemq.report.blocks import Block, Code, Lead, Picture, Text, TextTable
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.view import View
from tandemq.report.words.headlines import chosen, human, key_figures, label
from tandemq.report.words.wording import Wording, wording_of
from tandemq.results.scenario_fit import MISS, Backtested, ScenarioFit
from tandemq.text.numbers import estimate, number
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScenarioFitView(View[ScenarioFit]):
    @property
    def title(self) -> str:
        return f"A scenario fitted to {Path(self.result.read.file).name}"

    def blocks(self) -> Iterator[Block]:
        yield self._lead()
        yield Text(str(self.result.read), needed=True)
        model = self._estimates()
        names = chosen(
            model, [name for name, pair in self.result.backtest.items() if pair.log or pair.value]
        )
        title = "The model, beside the log"
        yield key_figures(self.result.scenario, model, names, 0.95, title, self._logged)
        yield Text(
            "Taken as "
            + ", ".join(f"{role}: {name!r}" for role, name in self.result.columns.items())
            + "."
        )
        if self.result.written_to:
            yield Text(f"Written to {self.result.written_to}.", needed=True)
            yield TextTable(
                ("key", "from the log"), list(self.result.origins.items()), "What was fitted", "lw"
            )
        else:
            yield Code(self.result.text.rstrip(), "The scenario")
        yield from self._hourly()
        rows = [
            (
                name,
                number(pair.log, 4),
                *estimate(pair.value, pair.low, pair.high),
                _percent(pair.miss),
            )
            for name, pair in self.result.backtest.items()
        ]
        yield TextTable(("", "log", "model", "95% interval", "miss"), rows, "Backtest")

    def _estimates(self) -> dict[str, Estimate]:
        return {
            name: Estimate(pair.value, pair.low, pair.high)
            for name, pair in self.result.backtest.items()
        }

    def _logged(self, name: str) -> str:
        logged = Estimate(self.result.backtest[name].log, error=0)
        return f"log: {human(name, logged, self.result.scenario)}"

    def wording(self) -> Wording:
        """The log's servers are real ones, also where the model's are effective."""
        return wording_of(self.result.scenario.model_copy(update={"fits": ()}), self.users_texts())

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.result.scenario, say)

    def _lead(self) -> Lead:
        first, *more = self.result.scenario.stages
        text = f"Fitted a scenario with {'stages 1 and 2' if more else f'stage {first}'}."
        misses = {name: abs(pair.miss or 0) for name, pair in self.result.backtest.items()}
        worst = max(misses, key=lambda name: misses[name])
        if misses[worst] <= MISS:
            within = max(math.ceil(100 * misses[worst]), 1)
            text += f" Its backtest is within {within}% of the log"
        else:
            text += f" Its backtest misses the log by over {MISS:.0%},"
            text += f" most in the {label(worst)} ({worst})"
        text += ", after calibration." if self.result.calibrations else "."
        if self.result.scenario.time_unit:
            text += f" Times are in {self.result.scenario.time_unit}."
        return Lead(text, "doubtful" if self.result.warnings else "plain")

    def _hourly(self) -> Iterator[Block]:
        hours = self.result.backtest_by_hour
        names = [name for name, pair in self.result.backtest.items() if pair.log or pair.value]
        names = [
            name for name in names if name in ("p_loss", "group_size") or name.endswith("wait")
        ]
        if not hours or not names:
            return
        rows = [
            [hour.label, f"{hour.customers:,}", *(_pair(hour.measures[name]) for name in names)]
            for hour in hours
        ]
        yield TextTable(("from", "customers", *names), rows, "Backtest by the hour: log / model")

        def draw(figure: "Figure") -> None:
            from tandemq.report.charts.fits import draw_hours

            draw_hours(figure, hours, names, self.result.scenario.time_unit)

        yield Picture("The log and the model over the day", draw, "Bands are 95% intervals.")


def _percent(miss: float | None) -> str:
    return f"{round(100 * miss):+}%" if miss is not None and math.isfinite(miss) else ""


def _pair(pair: Backtested) -> str:
    return " / ".join("-" if value is None else number(value, 3) for value in pair[:2])
