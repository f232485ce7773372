"""Measures bin by bin, as through the hours of a day."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sim import Bin
from tandemq.display.blocks import Block, Picture, TextTable
from tandemq.display.numbers import number, percent, with_interval
from tandemq.display.terminal import GAP, WIDTH
from tandemq.results.estimates import bounds
from tandemq.results.measures import declared, numeric
from tandemq_core.scenario.model import Scenario

if TYPE_CHECKING:
    import pandas as pd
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


def bin_blocks(scenario: Scenario, bins: Sequence[Bin], confidence: float) -> Iterator[Block]:
    if not bins:
        return
    names = [name for name in FEATURED if name in bins[0].estimates]
    yield Picture(
        "Bin by bin",
        partial(_draw, scenario, bins, names),
        f"Bands are {percent(confidence)} intervals. A customer counts in the bin of its arrival.",
    )
    columns = [["from", *(number(one.start, 9) for one in bins)]]
    for name in names:
        column = [name, *(with_interval(*bounds(one.estimates[name])) for one in bins)]
        if sum(max(map(len, cells)) + len(GAP) for cells in (*columns, column)) <= WIDTH:
            columns.append(column)
    headings, *rows = zip(*columns, strict=True)
    title = "Each bin (JSON and CSV hold every measure)"
    yield TextTable(headings, rows, title, align="r" * len(headings), folded=True)


def bin_frame(bins: Sequence[Bin]) -> "pd.DataFrame":
    """A row for each bin and measure."""
    import pandas as pd

    rows = [
        {"start": one.start, "end": one.end, "measure": name, **estimate.to_dict()}
        for one in bins
        for name, estimate in one.estimates.items()
    ]
    return numeric(pd.DataFrame(rows, columns=["start", "end", "measure", "value", "low", "high"]))


def _draw(scenario: Scenario, bins: Sequence[Bin], names: list[str], figure: "Figure") -> None:
    from tandemq.display.figures import COLOURS, panels

    unit = scenario.time_unit
    known = declared(scenario)
    edges = np.array([(one.start, one.end) for one in bins]).ravel()
    width = bins[0].end - bins[0].start
    for axes, name in zip(panels(figure, len(names), height=2.0), names, strict=True):
        steps = np.array([bounds(one.estimates[name]) for one in bins], dtype=float)
        value, low, high = steps.repeat(2, axis=0).T
        axes.fill_between(edges, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
        axes.plot(edges, value, linewidth=1.3)
        axes.set(title=name, xlabel=f"time ({unit})" if unit else "time")
        axes.set(ylabel=known[name].unit_label(unit), xlim=(edges[0], edges[-1]))
        axes.set_xticks(edges[0] + np.arange(0, len(bins) + 1, math.ceil(len(bins) / 6)) * width)
        if not (value < 0).any():
            axes.set_ylim(bottom=0)
