"""Named values as horizontal bars, with their intervals."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tandemq.report.charts.figures import COLOURS, INK, panels
from tandemq.report.charts.hover import Spot, on_hover
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Bars(NamedTuple):
    """One panel. `readings` are what a pointer finds on each bar."""

    title: str
    values: Mapping[str, Estimate]
    readings: Sequence[str]


def draw_bars(figure: "Figure", charts: Sequence[Bars]) -> None:
    """The panels, one below the other."""
    height = 0.8 + 0.22 * max(len(chart.values) for chart in charts)
    column = panels(figure, len(charts), across=1, height=height)
    for axes, (title, values, readings) in zip(column, charts, strict=True):
        value, low, high = np.array([bar[:3] for bar in values.values()], float).reshape(-1, 3).T
        places = np.arange(len(values))
        axes.barh(places, value, color=COLOURS[0], height=0.6)
        axes.hlines(places, low, high, color=INK)
        axes.set_yticks(places, list(values))
        on_hover(axes, map(Spot, np.column_stack([value, places]).tolist(), readings))
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        axes.set(title=title)
