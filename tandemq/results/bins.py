"""Measures bin by bin, as through the hours of a day."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from tandemq.display.blocks import Block, Picture, TextTable
from tandemq.display.numbers import number, percent
from tandemq.display.terminal import GAP, WIDTH
from tandemq.results.estimates import bounds, brief
from tandemq.results.headlines import axis_unit, reading
from tandemq.results.measures import entries, numeric
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.units import clock_label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from sim import Simulation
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


class Bin(Protocol):
    """The solver's or the simulator's."""

    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def estimates(self) -> Mapping[str, Estimate]: ...


def bin_blocks(simulation: "Simulation") -> Iterator[Block]:
    caption = f"Bands are {percent(simulation.run.confidence)} intervals."
    return by_bin(simulation.plan.scenario, simulation.bins, simulation.plan.measures, caption)


def by_bin(
    scenario: Scenario, bins: Sequence[Bin], asked: Sequence[str], caption: str
) -> Iterator[Block]:
    """Charts and a table. The exact values of a validation are drawn over its estimates."""
    if not bins:
        return
    shared = [name for name in bins[0].estimates if all(name in one.estimates for one in bins)]
    names = [name for name in dict.fromkeys([*asked, *FEATURED]) if name in shared]
    if not (names := names or shared[: len(FEATURED)]):
        return
    clock = clock_of(scenario, bins)
    yield Picture(
        "Bin by bin",
        partial(_draw, scenario, clock, bins, names),
        f"{caption} A customer counts in the bin of its arrival.",
    )
    columns = [["from", *(clock.label(one.start) for one in bins)]]
    for name in names:
        column = [name, *(_cell(one.estimates[name]) for one in bins)]
        if sum(max(map(len, cells)) + len(GAP) for cells in (*columns, column)) <= WIDTH:
            columns.append(column)
    headings, *rows = zip(*columns, strict=True)
    title = "Each bin (JSON and CSV hold every measure)"
    yield TextTable(headings, rows, title, align="r" * len(headings), folded=True)


def clock_of(scenario: Scenario, bins: Sequence[Bin]) -> Clock:
    return Clock(Workload.of(scenario).period, scenario.time_unit, bins[-1].end)


def bin_entries(bins: Sequence[Bin]) -> list[dict[str, Any]]:
    """As JSON holds them."""
    return [
        {"start": one.start, "end": one.end, "measures": entries(one.estimates)} for one in bins
    ]


def bin_frame(
    bins: Sequence[Bin], parts: Sequence[str] = ("value", "low", "high")
) -> "pd.DataFrame":
    """A row for each bin and measure, with these `parts` of its estimate."""
    import pandas as pd

    rows = [
        {"start": one.start, "end": one.end, "measure": name, **estimate.to_dict()}
        for one in bins
        for name, estimate in one.estimates.items()
    ]
    return numeric(pd.DataFrame(rows, columns=["start", "end", "measure", *parts]))


def _cell(found: Estimate) -> str:
    return brief(found) if found.error is None else number(found.value, 5, found.error)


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
    ticks = np.minimum(edges[0] + np.arange(0, len(bins) + 1, step) * width, edges[-1])
    for axes, name in zip(panels(figure, len(names), height=2.0), names, strict=True):
        steps = np.array([bounds(one.estimates[name]) for one in bins], dtype=float)
        value, low, high = steps.repeat(2, axis=0).T
        axes.fill_between(edges, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
        axes.plot(edges, value, linewidth=1.3)
        exact = np.array([getattr(one.estimates[name], "exact", None) for one in bins], dtype=float)
        if np.isfinite(exact).any():
            axes.plot(edges, exact.repeat(2), "--", color=COLOURS[1], linewidth=1.1)
        on_hover(axes, _spots(scenario, clock, bins, name))
        axes.set(title=name, xlabel=f"time ({unit})" if unit else "time")
        axes.set(ylabel=axis_unit(name, unit), xlim=(edges[0], edges[-1]))
        axes.set_xticks(ticks)
        if clock.is_followed:
            axes.set_xticks(ticks, ["\n".join(clock.label(at).rsplit(" ", 1)) for at in ticks])
            axes.set_xlabel("time")
        if not (value < 0).any():
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _spots(scenario: Scenario, clock: Clock, bins: Sequence[Bin], name: str) -> Iterator["Spot"]:
    from tandemq.display.hover import Area, Spot

    for one in bins[:: len(bins) // MOST_SPOTS + 1]:
        found = one.estimates[name]
        text = f"From {clock.label(one.start)}\n{reading(name, found, scenario)}"
        middle = (one.start + one.end) / 2
        yield Spot((middle, found.value or 0), text, area=Area(one.start, one.end))
