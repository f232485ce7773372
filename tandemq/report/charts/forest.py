"""Differences with their intervals, a row for each measure."""

import math
from collections.abc import Callable, Mapping
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from tandemq.report.blocks import Tone
from tandemq.report.charts.figures import COLOURS, INK, MARKERS, TONES, VERBATIM, is_narrow
from tandemq.report.charts.hover import Spot, on_hover
from tandemq.report.words.labels import abridged
from validation import Compared

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A verdict is told by shape as well as by colour.
_VERDICT_MARKERS = {"agree": "o", "inconclusive": "s", "disagree": "X"}


def against_exact(
    figure: "Figure",
    checks: Mapping[str, Compared],
    tones: Mapping[str | None, Tone],
    reading: Callable[[str], str],
) -> None:
    """Each estimate of a validation, less its exact value."""
    rows = {name: check for name, check in checks.items() if _can_be_drawn(check)}
    figure.set_figheight((0.26 if is_narrow(figure) else 0.21) * len(rows) + 1.2)
    axes = figure.add_subplot()
    reaches = []
    seen = {}
    for row, check in enumerate(rows.values()):
        colour, verdict = TONES[tones[check.verdict]], str(check.verdict)
        value, low, high = _differences(check)
        axes.hlines(row, low, high, color=colour, linewidth=2)
        (seen[verdict],) = axes.plot(value, row, _VERDICT_MARKERS[verdict], color=colour, ms=5)
        reaches.append(max(-low, high))
    places = ((_differences(check)[0], row) for row, check in enumerate(rows.values()))
    on_hover(axes, map(Spot, places, map(reading, rows)))
    axes.axvline(0, color=INK, linewidth=0.8)
    _set_scale(axes, reaches, decades=1 if is_narrow(figure) else 3)
    axes.set_yticks(range(len(rows)), rows, fontsize=7.5 if is_narrow(figure) else 9)
    axes.set_ylim(len(rows), -1)
    axes.set_xlabel("difference (% of exact)")
    figure.legend(seen.values(), seen, loc="outside upper right", ncols=3, columnspacing=0.6)


def against_baseline(
    figure: "Figure",
    baseline: str,
    shares: Mapping[str, Mapping[str, list[float]]],
    widest: float,
    reading: Callable[[str, str], str],
) -> None:
    """The relative changes of a comparison: by scenario and measure, a value and its ends."""
    axes = figure.add_subplot()
    names = list(dict.fromkeys(name for changes in shares.values() for name in changes))
    if is_narrow(figure):
        figure.set_figheight(1.25 * figure.get_figheight())
    for place, (label, changes) in enumerate(shares.items()):
        value, low, high = np.clip(100 * np.array(list(changes.values())), -widest, widest).T
        rows = np.array([names.index(name) for name in changes], float)
        rows += 0.8 * ((place + 0.5) / len(shares) - 0.5)
        colour, inside = COLOURS[place % len(COLOURS)], np.abs(value) < widest
        texts = [reading(label, name) for name in changes]
        on_hover(axes, map(Spot, zip(value, rows, strict=True), texts))
        axes.hlines(rows, low, high, color=colour)
        marker = MARKERS[place % len(MARKERS)]
        axes.plot(value[inside], rows[inside], marker, ms=4, color=colour, label=str(place))
        for edge, arrow in ((-widest, "<"), (widest, ">")):
            axes.plot(value[value == edge], rows[value == edge], arrow, color=colour)
    axes.axvline(0, color=INK, lw=0.8)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=f"change from {abridged(baseline, 40)} (%)")
    axes.xaxis.label.set_gid(VERBATIM)
    legend = figure.legend(loc="outside upper center", ncols=1 if is_narrow(figure) else 3)
    for text, label in zip(legend.get_texts(), shares, strict=True):
        text.set_text(label)  # given earlier, one that begins with _ would be left out
        text.set_gid(VERBATIM)


def _can_be_drawn(check: Compared) -> bool:
    return None not in (check.exact, check.value, check.verdict)


def _differences(check: Compared) -> list[float]:
    """The estimate and its bounds, less the exact value, in percent of it; at most 1000."""
    exact = check.exact or 0.0
    value = check.value or 0.0
    ends = [value if end is None else end for end in (value, check.low, check.high)]
    scale = abs(exact) or max(map(abs, ends)) or 1.0
    return [max(-1000, min(100 * (end - exact) / scale, 1000)) for end in ends]


def _set_scale(axes: "Axes", reaches: list[float], decades: int) -> None:
    """Linear for the usual interval, and logarithmic beyond if some reach much further."""
    reaches = [reach for reach in reaches if reach > 1e-6] or [1.0]
    furthest = max(reaches)
    usual = median(reaches)
    if furthest > 8 * usual:
        power = max(math.ceil(math.log10(usual)), math.floor(math.log10(furthest)) - decades)
        axes.set_xscale("symlog", linthresh=10.0**power, linscale=1.5)
    axes.set_xlim(-1.2 * furthest, 1.2 * furthest)
    axes.xaxis.set_major_formatter("{x:g}")
