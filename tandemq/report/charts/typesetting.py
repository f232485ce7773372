"""Fits a figure's text to its room, so that no label covers another or leaves the figure.

Constrained layout makes room for a label's thickness, and takes no notice of its length.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedLocator, NullFormatter
from matplotlib.transforms import Bbox

from tandemq.report.words.labels import abridged, told_apart, wrapped

VERBATIM = "verbatim"  # the gid of a text that is the user's own
IN_CELL = "in-cell"  # the gid of a text that must stay within one unit of x
LONGEST = 110  # letters of any label
LONGEST_UPRIGHT = 24  # letters of a tick's label that is turned on end
NAMES_SHARE = 0.42  # of the figure's width, for the names of rows
SMALLEST = 5.5  # points
GAP = 4.0  # points between the labels of neighbouring ticks
LEADING = 1.25  # font sizes from one line to the next
ZOOMS = (0.88, 0.78, 0.68, 0.58, 0.48)
MOST_PASSES = 4
POINTS = 72  # in an inch


def typeset(figure: Figure) -> None:
    """Wrap, turn or thin out the labels. The figure grows by the lines that this adds."""
    width = POINTS * figure.get_figwidth()
    for text in figure.texts:
        _wrap(text, text.get_text(), 0.95 * width)
    for legend in figure.findobj(Legend):
        grid = legend.axes.get_gridspec() if legend.axes else None
        _fit_legend(figure, legend, 0.75 * width / grid.ncols if grid else 0.96 * width)
    for axes in figure.axes:
        if is_named(axes.yaxis):
            _wrap_names(axes.yaxis, NAMES_SHARE * width)
    whole = {text: text.get_text() for axes in figure.axes for text in _captions(axes)}
    for _ in range(MOST_PASSES):  # each change moves the axes, and so the room of the others
        _lay_out(figure)
        before = _state(figure)
        added = [_fit_axes(axes, whole) for axes in figure.axes]
        _grow(figure, _rows(figure) * max(added, default=0))
        if _state(figure) == before:
            break
    else:
        _lay_out(figure)
    for axes in figure.axes:
        _fit_cells(axes)
        if axes.name == "3d" and len(figure.axes) == 1:
            _zoom_out(figure, axes)


def is_named(axis: Axis) -> bool:
    """Whether the ticks were chosen one by one, each with its label."""
    return isinstance(axis.get_major_locator(), FixedLocator)


def _lay_out(figure: Figure) -> None:
    if figure.axes and (engine := figure.get_layout_engine()):
        engine.execute(figure)


def _fit_axes(axes: Axes, whole: dict[Text, str]) -> float:
    """Returns the height, in points, that the axes need beyond what they had."""
    across, up = (pixels * _points_per_pixel(axes) for pixels in axes.bbox.size)
    if axes.name == "3d":
        for text in _captions(axes):
            if text.get_rotation_mode() == "anchor":  # an axis's label, and not the title
                text.set_text(_in_two_lines(whole[text], text, 0.5 * min(across, up)))
            else:
                _wrap(text, whole[text], across)
        return 0
    added = 0.0
    for text in _captions(axes):
        if text is axes.yaxis.label:
            _wrap(text, whole[text], up)
        else:
            added += _wrap(text, whole[text], across)
    return added + _part_columns(axes.xaxis) + _part_rows(axes.yaxis, up)


def _pad_slanted(axis: Axis, zoom: float) -> None:
    """In three dimensions a label is centred on its place, so a larger one must move outward."""
    texts = (text for _, text in _in_view(axis))
    widths = (_width(text.get_text(), text.get_fontproperties().copy()) for text in texts)
    widest = max(widths, default=0)
    axis.set_tick_params(pad=0.32 * widest / zoom)
    axis.labelpad = (4 + 0.72 * widest + 8 * axis.label.get_text().count("\n")) / zoom


def _zoom_out(figure: Figure, axes: Any) -> None:
    """Shrink a box of three dimensions until its labels are clear of the edges and the legend."""
    for zoom in ZOOMS:
        axes.set_box_aspect(None, zoom=zoom)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            _pad_slanted(axis, zoom)
        figure.draw_without_rendering()
        boxes = [text.get_window_extent() for text in _captions(axes)]
        labels = Bbox.union([*boxes, axes.zaxis.get_tightbbox(for_layout_only=True)])
        floor = max((legend.get_window_extent().y1 for legend in figure.legends), default=0)
        if labels.x0 >= 0 and labels.x1 <= figure.bbox.x1 and labels.y0 >= floor:
            return


def _captions(axes: Axes) -> list[Text]:
    """The titles, and the label of each axis."""
    titles = [
        child for child in axes.get_children() if type(child) is Text and child not in axes.texts
    ]
    labels = [child.label for child in axes.get_children() if isinstance(child, Axis)]
    return [text for text in (*titles, *labels) if text.get_text() and text.get_visible()]


def _wrap(text: Text, words: str, room: float) -> float:
    """Set the text to these words, in lines that fit. Returns the height that it gained."""
    before = text.get_text().count("\n")
    text.set_text(_in_lines(abridged(words, LONGEST), text, room))
    return (text.get_text().count("\n") - before) * LEADING * float(text.get_fontsize())


def _in_lines(words: str, like: Text, room: float) -> str:
    font = like.get_fontproperties().copy()
    return "\n".join(wrapped(words, room, lambda line: _width(line, font)))


def _in_two_lines(words: str, like: Text, room: float) -> str:
    tries = (_in_lines(abridged(words, letters), like, room) for letters in range(LONGEST, 4, -4))
    return next((lines for lines in tries if lines.count("\n") < 2), "…")


@cache
def _width(line: str, font: FontProperties) -> float:
    return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0])


def _fit_legend(figure: Figure, legend: Legend, room: float) -> None:
    scale, texts = POINTS / figure.dpi, legend.get_texts()
    before = legend.get_window_extent()
    labels = told_apart([text.get_text() for text in texts], LONGEST)
    for share in (0.85, 0.6, 0.4, 0.24, 0.15):  # of the room, for one entry
        if scale * legend.get_window_extent().width <= room:
            break
        for text, label in zip(texts, labels, strict=True):
            text.set_text(_in_lines(label, text, share * room))
    _grow(figure, scale * (legend.get_window_extent().height - before.height))


def _wrap_names(axis: Axis, room: float) -> None:
    texts = axis.get_ticklabels()
    names = told_apart([text.get_text() for text in texts], LONGEST)
    axis.set_ticklabels(
        [_in_lines(name, text, room) for name, text in zip(names, texts, strict=True)]
    )


def _part_columns(axis: Axis) -> float:
    """Wrap crowded names, or else turn them on end. Thin numbers out. Returns the height added."""
    if _crowding(axis, minor=True) > 1:
        axis.set_minor_formatter(NullFormatter())
    if (crowding := _crowding(axis)) <= 1:
        return 0
    texts = axis.get_ticklabels()
    if texts[0].get_gid() != VERBATIM or texts[0].get_rotation():
        _thin_out(axis, crowding)
        return 0
    font = texts[0].get_fontproperties().copy()
    names = [text.get_text().replace("\n", " ") for text in texts]
    room = _points_per_pixel(axis.axes) * axis.axes.bbox.width / len(names) - 2 * GAP
    if all(_width(word, font) <= room for name in names for word in name.split()):
        lines = [_in_lines(name, texts[0], room) for name in names]
        if lines != [text.get_text() for text in texts]:
            axis.set_ticklabels(lines)
            return LEADING * font.get_size() * max(line.count("\n") for line in lines)
    names = told_apart(names, LONGEST_UPRIGHT)
    axis.set_ticklabels(names, rotation=90)
    return max(_width(name, font) for name in names)


def _part_rows(axis: Axis, height: float) -> float:
    """Crowded names get more height, which is returned. Crowded numbers are thinned out."""
    if (crowding := _crowding(axis)) <= 1:
        return 0
    if is_named(axis):
        return height * (1.02 * crowding - 1)
    _thin_out(axis, crowding)
    return 0


def _thin_out(axis: Axis, crowding: float) -> None:
    kept = _in_view(axis)[:: int(crowding) + 1]
    axis.set_ticks([place for place, _ in kept], [text.get_text() for _, text in kept])


def _in_view(axis: Axis, minor: bool = False) -> Sequence[tuple[float, Text]]:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    ticks = zip(axis.get_ticklocs(minor=minor), axis.get_ticklabels(minor=minor), strict=False)
    return [
        (at, text) for at, text in ticks if low - slack <= at <= high + slack and text.get_text()
    ]


def _crowding(axis: Axis, minor: bool = False) -> float:
    """The room that neighbouring labels need over the room that they have, at its worst."""
    is_across = axis is axis.axes.xaxis
    gap = GAP / _points_per_pixel(axis.axes) if is_across else 0
    boxes = [text.get_window_extent() for _, text in _in_view(axis, minor)]
    spans = [box.intervalx if is_across else box.intervaly for box in boxes]
    ratios = [
        ((end - start + next_end - next_start) / 2 + gap)
        / max(abs(next_start + next_end - start - end) / 2, 1)
        for (start, end), (next_start, next_end) in pairwise(spans)
    ]
    return float(max(ratios, default=0))


def _fit_cells(axes: Axes) -> None:
    """The values in a heat map shrink to fit their cells. If that takes too much, they go."""
    if not (texts := [text for text in axes.texts if text.get_gid() == IN_CELL]):
        return
    left, right = axes.get_xlim()
    room = 0.9 * axes.bbox.width / abs(right - left)
    factor = min(room / max(text.get_window_extent().width for text in texts), 1)
    for text in texts:
        size = factor * float(text.get_fontsize())
        text.set(fontsize=size, visible=size >= SMALLEST)


def _state(figure: Figure) -> list[object]:
    """All that a pass may change."""
    texts = [text.get_text() for axes in figure.axes for text in _captions(axes)]
    rulers = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    return [figure.get_figheight(), *texts, *(axis.get_major_locator() for axis in rulers)]


def _rows(figure: Figure) -> int:
    grids = (axes.get_gridspec() for axes in figure.axes)
    return max((grid.nrows for grid in grids if grid), default=1)


def _grow(figure: Figure, points: float) -> None:
    if points > 0:
        figure.set_figheight(figure.get_figheight() + points / POINTS)


def _points_per_pixel(axes: Axes) -> float:
    return float(POINTS / axes.figure.dpi)
