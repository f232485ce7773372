"""The view of an exact solution."""

from collections.abc import Iterator

from analytic import Solution
from tandemq.report.blocks import Block, Lead, Text
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.bins import by_bin
from tandemq.report.views.distributions import distribution_blocks, percentile_blocks, tail_blocks
from tandemq.report.views.measures import brief, measure_table, table_rows, table_title
from tandemq.report.views.view import View
from tandemq.report.words.headlines import answer, chosen, human, in_units, key_figures
from tandemq.report.words.wording import Wording
from tandemq.results.solved import Solved
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate


class SolvedView(View[Solved]):
    @property
    def title(self) -> str:
        return self.titled("exact solution")

    def blocks(self) -> Iterator[Block]:
        result, solution = self.result, self.result.record
        scenario, measures, asked = result.scenario, result.measures, result.asked
        names = chosen(measures, asked)
        # The usual sentence is on the stay, which may have been too much work.
        first = asked if asked or "time_in_system" in measures else names[:2]
        yield Lead(answer(scenario, measures, first))
        yield key_figures(scenario, measures, names)
        yield from span_blocks(scenario, solution)
        rows = table_rows([scenario], measures, asked, self.in_full)
        cells = {name: [brief(measures[name])] for name in rows}
        yield measure_table(["value"], cells, table_title(asked, self.in_full), self.in_full)
        yield Text(f"{result.solver}\n{in_units(scenario)}".strip())
        yield from by_bin(scenario, solution.bins, asked, "The values are exact.")
        yield from percentile_blocks(solution.percentiles)
        yield from distribution_blocks(result.masses)
        yield from tail_blocks(solution.tails, scenario.time_unit)

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.result.scenario, say, self.result.measures)


def span_blocks(scenario: Scenario, solution: Solution | None) -> Iterator[Block]:
    """A sentence on the period or the horizon, if the solve followed the clock."""
    if solution and solution.period:
        span = length_of_time(solution.period, scenario)
        text = f"These figures are of the periodic steady state, over its period of {span}."
        yield Text(text, needed=True)
    elif solution and solution.horizon:
        yield from_empty("system", solution.horizon, scenario)


def from_empty(what: str, horizon: float, scenario: Scenario) -> Text:
    """The sentence that warns of a transient."""
    return Text(
        f"These figures are of a {what} that starts empty and is observed for"
        f" {length_of_time(horizon, scenario)}. They are no steady state.",
        needed=True,
    )


def length_of_time(time: float, scenario: Scenario) -> str:
    """A time of the scenario as people say it."""
    return human("time_in_system", Estimate(time, error=0), scenario).value
