"""Measures bin by bin, as steps with their bands."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tandemq.report.charts.figures import COLOURS, panels
from tandemq.report.charts.hover import Area, Spot, on_hover
from tandemq.report.words.clock import TimeLabels
from tandemq.report.words.headlines import axis_unit, reading, with_unit
from tandemq.results.measures import Bin
from tandemq_core.scenario.model import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SPOTS = 700  # bins that answer a pointer, in each panel


def by_bin(
    figure: "Figure", scenario: Scenario, clock: TimeLabels, bins: Sequence[Bin], names: list[str]
) -> None:
    """A panel for each measure. The exact values of a validation are drawn over its estimates."""
    unit = clock.unit
    edges = np.array([(span.start, span.end) for span in bins]).ravel()
    width = bins[0].end - bins[0].start
    step = math.ceil(len(bins) / 6)
    if clock.is_followed:  # a step that divides the bins falls on round hours, or on whole days
        step = next(
            (n for n in range(math.ceil(len(bins) / 7), 2 * step) if not len(bins) % n), step
        )
    ticks = np.minimum(edges[0] + np.arange(0, len(bins) + 1, step) * width, edges[-1])
    for axes, name in zip(panels(figure, len(names), height=2.0), names, strict=True):
        estimates = [span.estimates[name] for span in bins]
        steps = np.array([(each.value, each.low, each.high) for each in estimates], dtype=float)
        value, low, high = steps.repeat(2, axis=0).T
        axes.fill_between(edges, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
        axes.plot(edges, value, linewidth=1.3)
        exact = np.array(
            [getattr(span.estimates[name], "exact", None) for span in bins], dtype=float
        )
        if np.isfinite(exact).any():
            axes.plot(edges, exact.repeat(2), "--", color=COLOURS[1], linewidth=1.1)
        on_hover(axes, _spots(scenario, clock, bins, name))
        axes.set(title=name, xlabel=with_unit("time", unit))
        axes.set(ylabel=axis_unit(name, unit), xlim=(edges[0], edges[-1]))
        axes.set_xticks(ticks)
        if clock.is_followed:
            axes.set_xticks(ticks, ["\n".join(clock.label(at).rsplit(" ", 1)) for at in ticks])
            axes.set_xlabel("time")
        if not (value < 0).any():
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _spots(scenario: Scenario, clock: TimeLabels, bins: Sequence[Bin], name: str) -> Iterator[Spot]:
    for span in bins[:: len(bins) // MOST_SPOTS + 1]:
        estimate = span.estimates[name]
        text = f"From {clock.label(span.start)}\n{reading(name, estimate, scenario)}"
        middle = (span.start + span.end) / 2
        yield Spot((middle, estimate.value or 0), text, area=Area(span.start, span.end))
