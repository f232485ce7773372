"""Pictures of points that lie on no grid: those that a search tried, and a frontier."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tandemq.evaluate.points import Point
from tandemq.report.charts.figures import COLOURS, GREY, INK, panels
from tandemq.report.charts.hover import Spot, on_hover
from tandemq.report.charts.landscape import (
    CROSS,
    RING,
    STAR,
    Landscape,
    Scale,
    address,
    legend,
    scales_of,
)
from tandemq.results.optimum import Optimum
from tandemq_core.scenario.measures import declared

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DOT: Any = {"marker": "o", "ms": 3.5, "ls": "", "color": COLOURS[0]}
BARRED: Any = {"marker": "x", "ms": 4, "ls": "", "color": GREY, "alpha": 0.6}
BEATEN: Any = DOT | {"color": GREY, "alpha": 0.5}
IN_VIEW = 4  # times the bound: near instability, values grow without limit
MOST_PANELS = 12


def tried_points(
    figure: "Figure", land: Landscape, keys: Sequence[str], bounds: Sequence[float]
) -> None:
    """The measure against each key, with the bounds on it."""
    keys = keys[:MOST_PANELS]
    sound = [point for point in land.points if not point.doubts]
    groups = [
        ("tried", [point for point in sound if land.allowed(point)], DOT),
        ("breaks a constraint", [point for point in sound if not land.allowed(point)], BARRED),
        ("not to be trusted", [point for point in land.points if point.doubts], CROSS),
        (land.best_word, [land.best] if land.best else [], STAR),
    ]
    row = panels(figure, len(keys), across=3, height=3.3 if len(keys) == 1 else 2.4)
    for axes, key in zip(row, keys, strict=True):
        scale = Scale(key, land.varied[key], land.time_unit)
        for name, points, style in (group for group in groups if group[1]):
            across = [scale.places[scale.rank(point.set[key])] for point in points]
            axes.plot(across, [point.value(land.measure) for point in points], label=name, **style)
        spots = (
            land.spot(point, scale.places[scale.rank(point.set[key])], point.value(land.measure))
            for point in land.points
        )
        on_hover(axes, sorted(spots, key=lambda spot: spot.where[0]))
        for place, bound in enumerate(bounds):
            axes.axhline(bound, color=INK, lw=0.8, ls="--", label=None if place else "bound")
        highest = max([*bounds, land.best.value(land.measure)]) if bounds and land.best else 0
        if 0 < IN_VIEW * highest < axes.get_ylim()[1]:
            axes.set_ylim(0, IN_VIEW * highest)
        axes.set(xlabel=scale.label, ylabel=land.label)
        scale.mark_places(axes.xaxis)
    legend(figure, row[0])


def trade_off(figure: "Figure", result: Optimum) -> None:
    """The second goal against the first. The view is the frontier's."""
    axes, goals, unit = figure.add_subplot(), result.goals, result.scenario.time_unit
    close = {*result.frontier, *result.contenders}
    rest = [point for point in result.points if point not in close]
    rest = [point for point in rest if all(goal.applies_to(point) for goal in goals)]

    def plot(points: Sequence[Point], name: str, style: dict[str, Any]) -> None:
        if points:
            x, y = ([goal.sign * goal.score(point) for point in points] for goal in goals)
            axes.plot(x, y, label=name, **style)

    plot(result.frontier, "frontier", DOT | {"ls": "-", "lw": 1, "ms": 5, "zorder": 8})
    plot(result.contenders, "may belong to it", RING)
    _bars(axes, result)
    if len(result.frontier) > 1:
        axes.margins(0.15)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    plot([point for point in rest if not result.goal.miss(point)], "beaten", BEATEN)
    plot([point for point in rest if result.goal.miss(point)], "breaks a constraint", BARRED)
    scales, names = scales_of(result.varied, unit), "\n".join(result.asked)
    on_hover(
        axes,
        (
            Spot(
                [goal.sign * goal.score(point) for goal in goals], names, address(scales, point.set)
            )
            for point in (*result.frontier, *result.contenders, *rest)
        ),
    )
    for goal, axis in zip(goals, (axes.xaxis, axes.yaxis), strict=True):
        if goal.is_key:
            scale = Scale(goal.measure, result.varied[goal.measure], unit)
            scale.mark_places(axis)
            label = scale.label
        else:
            label = f"{goal.measure} ({declared(goal.measure).unit_label(unit)})"
        axis.set_label_text(f"{label}: {'higher' if goal.sign > 0 else 'lower'} is better")
    legend(figure, axes)


def _bars(axes: "Axes", result: Optimum) -> None:
    rows = [[goal.estimate(point)[:3] for point in result.frontier] for goal in result.goals]
    if result.frontier:
        (x, left, right), (y, low, high) = np.array(rows, float).transpose(0, 2, 1)
        axes.hlines(y, left, right, color=COLOURS[0], lw=1)
        axes.vlines(x, low, high, color=COLOURS[0], lw=1)
