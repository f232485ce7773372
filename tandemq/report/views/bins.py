"""Measures bin by bin, as through the hours of a day."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from tandemq.report.blocks import Block, Picture, TextTable
from tandemq.report.terminal import GAP, WIDTH
from tandemq.report.views.measures import brief
from tandemq.report.words.clock import TimeLabels
from tandemq.results.measures import Bin
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In order of interest: the table takes as many as fit.
FEATURED = (
    "arrival_rate",
    "p_loss",
    "time_in_system",
    "p_done_within",
    "stage1_waiting",
    "stage2_waiting",
    "stage1_busy",
    "stage2_busy",
    "group_size",
    "profit",
)


def by_bin(
    scenario: Scenario, bins: Sequence[Bin], asked: Sequence[str], caption: str
) -> Iterator[Block]:
    """The charts and the table of the bins, if there are any."""
    if not bins:
        return
    shared = [name for name in bins[0].estimates if all(name in span.estimates for span in bins)]
    featured = [name for name in dict.fromkeys([*asked, *FEATURED]) if name in shared]
    if not (names := featured or shared[: len(FEATURED)]):
        return
    clock = labels_for(scenario, bins)

    def draw(figure: "Figure") -> None:
        from tandemq.report.charts import bins as charts

        charts.by_bin(figure, scenario, clock, bins, names)

    yield Picture("Bin by bin", draw, f"{caption} A customer counts in the bin of its arrival.")
    columns = [["from", *(clock.label(span.start) for span in bins)]]
    for name in names:
        column = [name, *(brief(span.estimates[name], 5) for span in bins)]
        if sum(max(map(len, cells)) + len(GAP) for cells in (*columns, column)) <= WIDTH:
            columns.append(column)
    headings, *rows = zip(*columns, strict=True)
    title = "Each bin (JSON and CSV hold every measure)"
    yield TextTable(headings, rows, title, align="r" * len(headings), folded=True)


def labels_for(scenario: Scenario, bins: Sequence[Bin]) -> TimeLabels:
    """What names the times of these bins."""
    return TimeLabels(Workload.of(scenario).period, scenario.time_unit, bins[-1].end)
