"""Measures bin by bin, as through the hours of a day."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sim import Bin, Simulation
from tandemq.display.blocks import Block, Picture, TextTable
from tandemq.display.numbers import number, percent
from tandemq.display.terminal import GAP, WIDTH
from tandemq.results.estimates import bounds, brief
from tandemq.results.headlines import axis_unit, reading
from tandemq.results.measures import numeric
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.units import clock_label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tandemq.display.hover import Spot

MOST_SPOTS = 700  # bins that answer a pointer, in each panel
ROUNDING = 1e-9  # of a period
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


class Clock(NamedTuple):
    """Names the times up to `end` by the clock, if the period is a day or a week."""

    period: float | None
    unit: str | None
    end: float

    @property
    def is_followed(self) -> bool:
        return clock_label(0, self.period, self.unit) is not None

    def label(self, time: float) -> str:
        label = clock_label(time, self.period, self.unit)
        if not (label and self.period):
            return number(time, 9)
        if self.end <= self.period * (1 + ROUNDING):
            return label
        cycle = "week" if label[0].isalpha() else "day"
        return f"{cycle} {1 + int(time / self.period + ROUNDING)} {label}"


def bin_blocks(simulation: Simulation) -> Iterator[Block]:
    bins, plan = simulation.bins, simulation.plan
    if not bins:
        return
    wanted = dict.fromkeys([*plan.measures, *FEATURED])
    names = [name for name in wanted if name in bins[0].estimates]
    clock = Clock(plan.workload.period, plan.scenario.time_unit, bins[-1].end)
    yield Picture(
        "Bin by bin",
        partial(_draw, plan.scenario, clock, bins, names),
        f"Bands are {percent(simulation.run.confidence)} intervals. A customer counts in the bin"
        " of its arrival.",
    )
    columns = [["from", *(clock.label(one.start) for one in bins)]]
    for name in names:
        column = [name, *(brief(one.estimates[name]) for one in bins)]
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


def _draw(
    scenario: Scenario, clock: Clock, bins: Sequence[Bin], names: list[str], figure: "Figure"
) -> None:
    from tandemq.display.figures import COLOURS, panels
    from tandemq.display.hover import on_hover

    unit = clock.unit
    edges = np.array([(one.start, one.end) for one in bins]).ravel()
    width = bins[0].end - bins[0].start
    step = math.ceil(len(bins) / 6)
    if clock.is_followed:  # a step that divides the bins falls on round hours, or on whole days
        step = next(
            (n for n in range(math.ceil(len(bins) / 7), 2 * step) if not len(bins) % n), step
        )
    ticks = edges[0] + np.arange(0, len(bins) + 1, step) * width
    for axes, name in zip(panels(figure, len(names), height=2.0), names, strict=True):
        steps = np.array([bounds(one.estimates[name]) for one in bins], dtype=float)
        value, low, high = steps.repeat(2, axis=0).T
        axes.fill_between(edges, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
        axes.plot(edges, value, linewidth=1.3)
        on_hover(axes, _spots(scenario, clock, bins, name))
        axes.set(title=name, xlabel=f"time ({unit})" if unit else "time")
        axes.set(ylabel=axis_unit(name, unit), xlim=(edges[0], edges[-1]))
        axes.set_xticks(ticks)
        if clock.is_followed:
            axes.set_xticks(ticks, ["\n".join(clock.label(at).rsplit(" ", 1)) for at in ticks])
            axes.set_xlabel("time")
        if not (value < 0).any():
            axes.set_ylim(bottom=0)


def _spots(scenario: Scenario, clock: Clock, bins: Sequence[Bin], name: str) -> Iterator["Spot"]:
    from tandemq.display.hover import Spot

    for start, end, estimates in bins[:: len(bins) // MOST_SPOTS + 1]:
        if (value := estimates[name].value) is not None:
            text = f"From {clock.label(start)}\n{reading(name, estimates[name], scenario)}"
            yield Spot(((start + end) / 2, value), text)
