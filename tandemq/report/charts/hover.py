"""What a chart tells a pointer: places on the figure, each with a text.

They are read off the curves, bars and bands that were drawn, unless the chart gives its own.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import tandemq.report.charts.backend  # noqa: F401

# isort: split
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from tandemq.text.numbers import estimate, grouped, number
from tandemq_core.support.arrays import Floats

MOST_DERIVED = 120  # places along one curve


class Area(NamedTuple):
    """A rectangle in the axes' data. A side that is not given reaches the edge of the axes."""

    left: float = -math.inf
    right: float = math.inf
    low: float = -math.inf
    high: float = math.inf


class Spot(NamedTuple):
    """A place on a chart that shows a text under the pointer.

    `where` is in the axes' data. A bar or a cell answers a pointer anywhere in its `area`.

    With the `address` of a study's point, `text` only names measures, a line each: the page has
    their values already.
    """

    where: Sequence[float]
    text: str
    address: str = ""
    area: Area | None = None


class Placed(NamedTuple):
    """A spot in thousandths of the figure, from its top left. `box` is left, top, right, bottom."""

    x: int
    y: int
    text: str
    address: str
    box: tuple[int, ...]


class Spots(Artist):
    """Draws nothing. It keeps a chart's readings with its axes, and lazily: only pages ask."""

    def __init__(self, spots: Iterable[Spot]) -> None:
        super().__init__()
        self.spots = spots
        self.wording: Callable[[str], str] = str
        self.set_in_layout(False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"spots": (), "wording": str, "stale_callback": None}

    def said(self) -> list[Spot]:
        return [
            spot if spot.address else spot._replace(text=self.wording(spot.text))
            for spot in self.spots
        ]


def on_hover(axes: Axes, spots: Iterable[Spot]) -> None:
    """Give the axes these readings, in place of the bare coordinates of its curves and bars."""
    axes.add_artist(Spots(spots))


def placed(figure: Figure) -> Iterator[Placed]:
    """The spots in view on a figure that has been drawn."""
    for axes in figure.axes:
        given = axes.findobj(Spots)
        spots = (
            [spot for measure in given for spot in measure.said()]
            if given
            else list(_derived(axes))
        )
        if axes.yaxis_inverted():  # it is a list, read downward: each spot has its whole row
            spots = [
                spot._replace(area=Area(low=spot.where[1], high=spot.where[1])) for spot in spots
            ]
        yield from _in_view(axes, spots) if spots else ()


def _in_view(axes: Axes, spots: Sequence[Spot]) -> Iterator[Placed]:
    limits = np.sort([axes.get_xlim(), axes.get_ylim()]).T
    to_figure = axes.transData + axes.figure.transFigure.inverted()
    view = axes.get_position().padded(0.005)
    for spot in spots:
        where, box = np.array(spot.where, float), []
        if spot.area:  # it answers even if its value is undefined, or off the scale
            where = np.clip(np.nan_to_num(where), *limits)
            corners = np.clip(np.reshape(spot.area, (2, 2)).T, *limits)
            box = np.sort(_thousandths(to_figure.transform(corners)), axis=0).ravel().tolist()
        elif len(where) == 3:
            from mpl_toolkits.mplot3d.proj3d import proj_transform

            where = np.ravel(proj_transform(*where, axes.get_proj())[:2])  # type: ignore[attr-defined]
        if view.contains(*(shares := to_figure.transform(where))):
            x, y = _thousandths(shares).tolist()
            yield Placed(x, y, spot.text, spot.address, tuple(box))


def _thousandths(shares: Floats) -> Any:
    return np.rint(1000 * ([0, 1] + shares * [1, -1])).astype(int)


def _derived(axes: Axes) -> Iterator[Spot]:
    names = filter(None, [axes.get_title("left"), axes.get_ylabel()])
    up = ", ".join(names).replace("\n", " ") or "value"
    across = axes.get_xlabel().replace("\n", " ") or "at"
    for name, colour, points, sides in _curves(axes):
        opening = "" if name.startswith("_") else f"{name}\n"
        outline = _outline(axes, colour)
        step = 1 if sides else len(points) // MOST_DERIVED + 1
        for index in range(0, len(points), step):
            x, y = points[index]
            value, interval = estimate(y, *_around(outline, x, y), ends=True)
            reading = f"{value} ({interval})" if " to " in interval else number(y, 3)
            text = f"{opening}{across}: {grouped(number(x, 4))}\n{up}: {grouped(reading)}"
            yield Spot((x, y), text, area=Area(*sides[index]) if sides else None)


class _Curve(NamedTuple):
    """Bars and steps have `sides`. Bars have no colour: any interval on one is its own."""

    label: str
    colour: Any
    points: Floats
    sides: Sequence[tuple[float, float]] = ()


def _curves(axes: Axes) -> Iterator[_Curve]:
    for line in axes.lines:
        if line.get_transform() == axes.transData:
            yield _Curve(str(line.get_label()), line.get_color(), np.asarray(line.get_xydata()))
    for patch in axes.patches:
        if isinstance(patch, StepPatch):
            values, edges, _ = patch.get_data()
            points = np.column_stack([(edges[1:] + edges[:-1]) / 2, values])
            sides = list(itertools.pairwise(edges)) if len(values) <= MOST_DERIVED else []
            yield _Curve(str(patch.get_label()), patch.get_edgecolor(), points, sides)
    for bars in axes.containers:
        if getattr(bars, "orientation", None) == "vertical":
            tops = np.array([(bar.get_center()[0], bar.get_height()) for bar in bars])
            yield _Curve("_", None, tops, [tuple(bar.get_bbox().intervalx) for bar in bars])


def _outline(axes: Axes, colour: Any) -> Floats:
    """The corners of the bands and interval bars that go with a curve: those of its colour."""
    corners = [np.empty((0, 2))]
    for shapes in axes.collections:
        painted = [*shapes.get_facecolor(), *shapes.get_edgecolor()]
        if colour is None or (painted and _hue(painted[0]) == _hue(colour)):
            corners += [np.asarray(path.vertices) for path in shapes.get_paths()]
    return np.concatenate(corners)


def _hue(colour: Any) -> tuple[float, ...] | None:
    """All greys count as one."""
    parts = to_rgb(colour)
    return parts if max(parts) - min(parts) > 0.15 else None


def _around(outline: Floats, x: float, y: float) -> tuple[float | None, float | None]:
    """The interval at x. A band in steps has two there, and the better centred one is meant."""
    ends = np.unique(outline[np.isclose(outline[:, 0], x, rtol=1e-12, atol=1e-12), 1])[:8].tolist()
    pairs = [(low, high) for low, high in itertools.combinations(ends, 2) if low <= y <= high]
    return min(pairs, key=lambda pair: abs(sum(pair) - 2 * y)) if pairs else (None, None)
