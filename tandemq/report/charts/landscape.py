"""A measure over a study's grid: lines with bands for one key, a heat map or a surface for two."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import tandemq.report.charts.backend  # noqa: F401

# isort: split
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tandemq.evaluate.points import Point
from tandemq.report.charts.figures import COLOURS, GREY, INK, MARKERS, VERBATIM, is_narrow
from tandemq.report.charts.hover import Area, Spot, on_hover
from tandemq.report.charts.typesetting import IN_CELL
from tandemq.report.words.amounts import amount
from tandemq.report.words.labels import abridged, told_apart
from tandemq.results.grid import moving
from tandemq.text.numbers import grouped
from tandemq.text.values import spelt
from tandemq_core.scenario.measures import declared
from tandemq_core.support.arrays import Floats

STAR: Any = {"marker": "*", "ms": 15, "mfc": COLOURS[1], "mec": "white", "ls": "", "zorder": 9}
CROSS: Any = {"marker": "X", "ms": 7, "mfc": INK, "mec": "white", "ls": "", "zorder": 8}
RING: Any = {
    "marker": "o",
    "ms": 4.5,
    "mfc": "white",
    "mec": INK,
    "mew": 0.8,
    "ls": "",
    "zorder": 7,
}
LABELLED_CELLS = 8  # along each side, at most, for a heat map to print its values
MOST_BLANKS = 10_000  # cells of a heat map, for the blank ones to answer a pointer
NAME_LETTERS = 40  # of a value of a key

_TIMES = "mean value low mode high first per_extra period max_wait stage1_wait stage2_wait"
_KEY_UNITS = {
    **dict.fromkeys([*_TIMES.split(), "time_in_system", "means"], "{}"),
    **dict.fromkeys(["rate", "rates", "place_cost", "server1_cost", "server2_cost"], "per {}"),
    **dict.fromkeys(["min_group", "max_group", "buffer"], "customers"),
    **dict.fromkeys(["servers", "stage1_servers", "stage2_servers"], "servers"),
}


@dataclass(frozen=True)
class Landscape:
    """One measure at the points of a grid. Beyond two keys, a cell shows the best of its points."""

    varied: Mapping[str, Sequence[Any]]
    points: Sequence[Point]
    measure: str
    sign: int
    time_unit: str | None
    best: Point | None
    best_word: str
    contenders: Sequence[Point] = ()
    allowed: Callable[[Point], bool] = lambda point: True

    @property
    def keys(self) -> list[str]:
        return moving(self.varied)[:2]

    @cached_property
    def cells(self) -> dict[tuple[int, ...], Point]:
        def merit(point: Point) -> tuple[bool, ...] | tuple[bool, bool, bool, float]:
            signed = self.sign * point.value(self.measure)
            return point is self.best, self.allowed(point), not point.doubts, signed

        defined = [point for point in self.points if not math.isnan(point.value(self.measure))]
        return {self.cell(point): point for point in sorted(defined, key=merit)}

    def cell(self, point: Point) -> tuple[int, ...]:
        return tuple(self.scales[key].rank(point.set[key]) for key in self.keys)

    @cached_property
    def scales(self) -> dict[str, "Scale"]:
        return {key: self._every_scale[key] for key in self.keys}

    @cached_property
    def _every_scale(self) -> dict[str, "Scale"]:
        return scales_of(self.varied, self.time_unit)

    def spot(self, point: Point, *where: float) -> Spot:
        return Spot(where, self.measure, address(self._every_scale, point.set))

    def cell_spots(self, lift: float) -> Iterator[Spot]:
        """A spot for each cell of a heat map, `lift` above its centre. A blank one says why."""
        shape = [len(scale.ranks) for scale in self.scales.values()]
        for x, y in np.ndindex(*shape) if math.prod(shape) <= MOST_BLANKS else sorted(self.cells):
            if point := self.cells.get((x, y)):
                at = address(self._every_scale, point.set)
            else:
                ranks = dict(zip(self.keys, (x, y), strict=True))
                at = ",".join(str(ranks.get(key, 0)) for key in self._every_scale)
            yield Spot((x, y + lift), self.measure, at, Area(x - 0.5, x + 0.5, y - 0.5, y + 0.5))

    def table(self, read: Callable[[Point], float | None]) -> Floats:
        """A row for each value of the first key. NaN where there is no point."""
        table = np.full([len(scale.ranks) for scale in self.scales.values()], np.nan)
        for cell, point in self.cells.items():
            table[cell] = read(point)
        return table

    @property
    def values(self) -> Floats:
        return self.table(lambda point: point.value(self.measure))

    @property
    def label(self) -> str:
        return f"{self.measure} ({declared(self.measure).unit_label(self.time_unit)})"

    def marks(self) -> list[tuple[str, list[Point], dict[str, Any]]]:
        """The points that stand out: what to call them, and how to draw them."""
        doubtful = [point for point in self.cells.values() if point.doubts]
        best = [self.best] if self.best else []
        values = (spelt(point.set[key]) for point in best for key in self.keys)
        at = ", ".join(abridged(value, NAME_LETTERS) for value in values)
        marks = [
            (f"{self.best_word}, at {f'({at})' if len(self.keys) > 1 else at}", best, STAR),
            ("not told apart from it", list(self.contenders), RING),
            ("not to be trusted", doubtful, CROSS),
        ]
        return [mark for mark in marks if mark[1]]


class Scale:
    """A key's values along an axis: numbers in rising order, and anything else as it was given."""

    def __init__(self, key: str, values: Sequence[Any], time_unit: str | None) -> None:
        numbers = [value for value in values if type(value) in (int, float) and abs(value) < 1e300]
        self.numeric = len(numbers) == len(values)
        self.whole = all(type(value) is int for value in values)
        names = dict.fromkeys(map(spelt, sorted(values) if self.numeric else values))
        self.ranks = {name: rank for rank, name in enumerate(names)}
        self.places = np.array(list(names) if self.numeric else range(len(names)), dtype=float)
        unit = _KEY_UNITS.get(key.rpartition(".")[2], "").format(time_unit or "unit of time")
        self.label = f"{key} ({unit})" if unit and numbers else key

    def rank(self, value: Any) -> int:
        return self.ranks[str(value) if type(value) is int else spelt(value)]  # str is much faster

    @property
    def names(self) -> list[str]:
        """The values in order, short enough for a label."""
        if self.numeric:
            return [*map(grouped, self.ranks)]
        return told_apart(list(self.ranks), NAME_LETTERS)

    def mark_places(self, axis: Axis) -> None:
        if not self.numeric:
            self.mark_ranks(axis, 12, self.places)
        elif self.whole:
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))

    def mark_ranks(self, axis: Axis, most: int, at: Floats | None = None) -> None:
        names = self.names
        most = max(3, min(most, 5 * most // max(map(len, names)))) if self.numeric else 12
        step = math.ceil(len(names) / most)
        axis.set_ticks((np.arange(len(names)) if at is None else at)[::step], names[::step])
        for text in axis.get_ticklabels():
            text.set_gid(VERBATIM)


def scales_of(varied: Mapping[str, Sequence[Any]], time_unit: str | None) -> dict[str, Scale]:
    """A Scale for each varied key."""
    return {key: Scale(key, values, time_unit) for key, values in varied.items()}


def address(scales: Mapping[str, Scale], settings: Mapping[str, Any]) -> str:
    """How a page's sliders know a point: by its rank along each key, as in "3,17"."""
    return ",".join(str(scale.rank(settings[key])) for key, scale in scales.items())


def lines(figure: Figure, land: Landscape) -> None:
    """The first key along the bottom, and a line for each value of a second."""
    axes, (across, *others) = figure.add_subplot(), land.scales.values()
    names = [f"{land.keys[1]} = {name}" for other in others for name in other.names]
    columns = [
        table.reshape(len(across.ranks), -1).T
        for table in (
            land.values,
            land.table(lambda point: point[land.measure].low),
            land.table(lambda point: point[land.measure].high),
        )
    ]
    for index, (values, low, high) in enumerate(zip(*columns, strict=True)):
        name = names[index] if names else None
        _line(axes, across, values, low, high, index, name)
    barred = [point for point in land.cells.values() if not land.allowed(point)]
    square = {"marker": "s", "ms": 9, "mfc": "none", "mec": GREY, "ls": ""}
    for name, points, style in [*land.marks(), ("breaks a constraint", barred, square)]:
        if points:
            places = [across.places[land.cell(point)[0]] for point in points]
            axes.plot(places, [point.value(land.measure) for point in points], label=name, **style)
    on_hover(
        axes,
        (
            land.spot(point, across.places[cell[0]], point.value(land.measure))
            for cell, point in sorted(land.cells.items())
        ),
    )
    axes.set(xlabel=across.label, ylabel=land.label)
    across.mark_places(axes.xaxis)
    legend(figure, axes)


def _line(
    axes: Axes,
    across: Scale,
    values: Floats,
    low: Floats,
    high: Floats,
    index: int,
    name: str | None,
) -> None:
    colour, x = COLOURS[index % len(COLOURS)], across.places
    marker = MARKERS[index % len(MARKERS)] if len(x) <= 60 else ""
    style = "-" if across.numeric else ""
    axes.plot(
        x, values, color=colour, marker=marker or ".", ms=4 if marker else 1, ls=style, label=name
    )
    if across.numeric:
        axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
    else:
        axes.margins(x=0.15)
    if marker:  # a band cannot show the interval of a point that has no neighbour
        axes.vlines(x, low, high, color=colour, lw=1, alpha=0.5 if across.numeric else 1)


def heat_map(figure: Figure, land: Landscape) -> None:
    """Draw the measure in colours over two keys."""
    axes, (across, up) = figure.add_subplot(), land.scales.values()
    values = land.values.T
    image = axes.imshow(values, origin="lower", aspect="auto", interpolation="nearest")
    figure.colorbar(image, label=land.label, location="top" if is_narrow(figure) else "right")
    labelled = max(values.shape) <= LABELLED_CELLS
    if labelled and land.cells:
        spread = np.nanmax(values) - np.nanmin(values)
        unit = "probability" if declared(land.measure).unit == "probability" else ""
        for (column, row), point in land.cells.items():
            ink = "white" if values[row, column] < np.nanmin(values) + 0.55 * spread else INK
            text = amount(point[land.measure], unit, None).value
            axes.text(
                column, row - 0.1, text, ha="center", va="center", color=ink, size=8, gid=IN_CELL
            )
    for name, points, style in land.marks():
        x, y = np.array([land.cell(point) for point in points]).T
        axes.plot(x, y + 0.22 * labelled, label=name, clip_on=False, **style)
    hatch = {"fill": False, "hatch": "//", "lw": 0, "edgecolor": GREY}
    barred = land.table(lambda point: None if land.allowed(point) else 1).T
    extra = []
    if not np.isnan(barred).all():
        edges = (np.arange(count + 1) - 0.5 for count in values.shape[::-1])
        axes.pcolor(*edges, barred, facecolor="none", hatch="//", edgecolor=GREY, lw=0)
        extra.append(Patch(label="breaks a constraint", **hatch))  # type: ignore[arg-type]
    on_hover(axes, land.cell_spots(0.22 if labelled else 0))
    axes.grid(False)
    axes.set(xlabel=across.label, ylabel=up.label)
    across.mark_ranks(axes.xaxis, 10 if is_narrow(figure) else 16)
    up.mark_ranks(axes.yaxis, 16)
    legend(figure, axes, extra)


def surface(figure: Figure, land: Landscape) -> None:
    """Draw the measure as a height over two keys."""
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    across, up = land.scales.values()
    draw_surface(axes, land)
    for name, points, style in land.marks():
        x, y = np.array([land.cell(point) for point in points]).T
        heights = [point.value(land.measure) for point in points]
        axes.plot(across.places[x], up.places[y], heights, label=name, **style)
    on_hover(
        axes,
        (
            land.spot(point, across.places[x], up.places[y], point.value(land.measure))
            for (x, y), point in sorted(land.cells.items())
        ),
    )
    axes.set(xlabel=across.label, ylabel=up.label, zlabel=land.label)
    for name, is_numeric in (("x", across.numeric), ("y", up.numeric), ("z", True)):
        if is_numeric:
            axes.locator_params(axis=name, nbins=4 if is_narrow(figure) else 6)
    if is_narrow(figure):  # there is no room beside the ticks
        axes.set_title(land.label)
        axes.zaxis.label.set_visible(False)
    legend(figure, axes)


def draw_surface(axes: Any, land: Landscape) -> None:
    """Two triangles a cell, where their corners exist, so that a gap in the grid stays one."""
    (across, up), heights = land.scales.values(), land.values
    corner = np.arange(heights.size).reshape(heights.shape)
    a, b, c, d = corner[:-1, :-1], corner[1:, :-1], corner[1:, 1:], corner[:-1, 1:]
    triangles = np.stack([[a, b, c], [a, c, d]], axis=-1).reshape(3, -1).T
    triangles = triangles[~np.isnan(heights.ravel()[triangles]).any(axis=1)]
    x, y = (mesh.ravel() for mesh in np.meshgrid(across.places, up.places, indexing="ij"))
    if len(triangles):
        z = np.nan_to_num(heights.ravel(), nan=np.nanmin(heights))
        axes.plot_trisurf(x, y, triangles, z, cmap="viridis", lw=0, antialiased=False)
    else:
        axes.scatter(x, y, heights.ravel())
    across.mark_places(axes.xaxis)
    up.mark_places(axes.yaxis)
    axes.view_init(elev=28, azim=-50)
    axes.set_box_aspect(None, zoom=0.88)


def legend(figure: Figure, axes: Axes, extra: Sequence[Patch] = ()) -> None:
    """Add a legend below the figure, if anything is labelled."""
    if handles := [*axes.get_legend_handles_labels()[0], *extra]:
        columns = 1 if is_narrow(figure) else 3
        figure.legend(handles=handles, loc="outside lower center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(handles) / columns))
