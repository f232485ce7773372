"""What a chart tells a pointer: places on the figure, each with a text.

They are read off the curves, bars and bands that were drawn, unless the chart gives its own.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from tandemq.display.numbers import estimate, number
from tandemq_core.support.arrays import Floats

MOST_DERIVED = 120  # places along one curve


class Spot(NamedTuple):
    """`where` is in the axes' data.

    With the `address` of a study's point, `text` only names measures, a line each: the page has
    their values already.
    """

    where: Sequence[float]
    text: str
    address: str = ""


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


def placed(figure: Figure) -> Iterator[Spot]:
    """The spots in view on a figure that has been drawn, in thousandths from its top left."""
    for axes in figure.axes:
        given = axes.findobj(Spots)
        spots = [spot for one in given for spot in one.said()] if given else list(_derived(axes))
        if not spots:
            continue
        points = np.array([spot.where for spot in spots], float)
        if points.shape[1] == 3:
            from mpl_toolkits.mplot3d.proj3d import proj_transform

            points = np.column_stack(proj_transform(*points.T, axes.get_proj())[:2])  # type: ignore[attr-defined]
        shares = figure.transFigure.inverted().transform(axes.transData.transform(points))
        view = axes.get_position().padded(0.005)
        for spot, (x, y) in zip(spots, shares.tolist(), strict=True):
            if view.x0 <= x <= view.x1 and view.y0 <= y <= view.y1:
                yield spot._replace(where=(round(1000 * x), round(1000 * (1 - y))))


def _derived(axes: Axes) -> Iterator[Spot]:
    up = ", ".join(filter(None, [axes.get_title("left"), axes.get_ylabel()])) or "value"
    for name, colour, points in _curves(axes):
        opening = "" if name.startswith("_") else f"{name}\n"
        outline = _outline(axes, colour)
        for x, y in points[:: len(points) // MOST_DERIVED + 1]:
            value, interval = estimate(y, *_around(outline, x, y), ends=True)
            reading = f"{value} ({interval})" if " to " in interval else number(y, 3)
            yield Spot(
                (x, y), f"{opening}{axes.get_xlabel() or 'at'}: {number(x, 4)}\n{up}: {reading}"
            )


def _curves(axes: Axes) -> Iterator[tuple[str, Any, Floats]]:
    """The label, colour and points of each. Bars have no colour: any interval on one is its own."""
    for line in axes.lines:
        if line.get_transform() == axes.transData:
            yield str(line.get_label()), line.get_color(), np.asarray(line.get_xydata())
    for patch in axes.patches:
        if isinstance(patch, StepPatch):
            values, edges, _ = patch.get_data()
            points = np.column_stack([(edges[1:] + edges[:-1]) / 2, values])
            yield str(patch.get_label()), patch.get_edgecolor(), points
    for bars in axes.containers:
        if getattr(bars, "orientation", None) == "vertical":
            yield "_", None, np.array([(bar.get_center()[0], bar.get_height()) for bar in bars])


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
