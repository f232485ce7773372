"""The view of a simulation."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from sim import Run
from tandemq.report.blocks import Block, Lead, Picture, Text
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.page.html import Exhibits
from tandemq.report.page.replay import replay
from tandemq.report.views.bins import by_bin
from tandemq.report.views.data_error import data_error_blocks
from tandemq.report.views.distributions import distribution_blocks, percentile_blocks
from tandemq.report.views.measures import measure_table, table_rows, table_title
from tandemq.report.views.solved import from_empty
from tandemq.report.views.view import View
from tandemq.report.words.headlines import answer, chosen, in_units, joined, key_figures
from tandemq.report.words.wording import Wording
from tandemq.results.simulated import Simulated
from tandemq.text.numbers import count, estimate, number, percent
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENGINES = {"compiled": "compiled", "simpy": "SimPy"}


class SimulatedView(View[Simulated]):
    @property
    def title(self) -> str:
        return self.titled("simulation")

    def blocks(self) -> Iterator[Block]:
        result = self.result
        scenario, measures, run = result.scenario, result.measures, result.run
        asked = result.record.plan.measures
        yield Lead(answer(scenario, measures, asked), "doubtful" if result.run_doubts else "plain")
        yield key_figures(scenario, measures, chosen(measures, asked), run.confidence)
        if not result.record.steady:
            yield from_empty("run", run.horizon, scenario)
        rows = table_rows([scenario], measures, asked, self.in_full)
        yield measure_table(
            ["estimate", f"{percent(run.confidence)} interval"],
            {name: estimate(*measures[name][:3]) for name in rows},
            table_title(asked, self.in_full),
            symbols=self.in_full,
        )
        yield Text(account(run, scenario))
        yield from data_error_blocks(result.data_error)
        yield from self.further_blocks()

    def further_blocks(self, exact: Mapping[str, Floats] | None = None) -> Iterator[Block]:
        """Bins, distributions and the warm-up. `exact` distributions are drawn over ours."""
        scenario, simulation = self.result.scenario, self.result.record
        caption = f"Bands are {percent(simulation.run.confidence)} intervals."
        yield from by_bin(scenario, simulation.bins, simulation.plan.measures, caption)
        yield from percentile_blocks(simulation.percentiles)
        yield from distribution_blocks(self.result.masses, exact)
        if not (settling := simulation.settling):
            return

        def draw(figure: "Figure") -> None:
            from tandemq.report.charts.distributions import warm_up

            warm_up(figure, settling, scenario.time_unit)

        caption = (
            "The mean over several runs that started empty. The shaded time is discarded from every"
            " replication, and the curves should have levelled off before it ends."
        )
        yield Picture("Warm-up", draw, caption, folded=True)

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.result.scenario, say, self.result.measures)

    def exhibits(self, say: Wording) -> Exhibits:
        return super().exhibits(say)._replace(replay=replay(self.result.record.plan, say))


def account(run: Run, scenario: Scenario) -> str:
    """A few sentences on what was simulated."""
    warmup = joined(number(run.warmup, 4), scenario.time_unit)
    start = f"after a warm-up of {warmup}" if run.warmup else "starting empty"
    gain = f"Control variates divided a typical measure's variance by {number(run.gain, 2)}."
    return joined(
        f"Simulated {count(run.customers, 'customer')} on the {ENGINES[run.engine]} engine in"
        f" {number(run.seconds, 2)} s: {count(run.replications, 'replication')} of"
        f" {joined(number(run.horizon), scenario.time_unit)}, {start}. The seed is {run.seed}.",
        gain if run.gain > 1.05 else "",
        in_units(scenario),
    )
