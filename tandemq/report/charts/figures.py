"""One look for every figure. Matplotlib is used without pyplot, so no global state changes."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import tandemq.report.charts.backend  # noqa: F401

# isort: split
import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, LogFormatterMathtext, NullFormatter, ScalarFormatter

from tandemq.report.blocks import Picture, Tone
from tandemq.report.charts import fonts
from tandemq.report.charts.hover import Spots
from tandemq.report.charts.typesetting import VERBATIM as VERBATIM
from tandemq.report.charts.typesetting import is_named, typeset
from tandemq.text.characters import MissingGlyphWarning, isolated, printable
from tandemq.text.numbers import in_full

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
MARKERS = "osD^vP<"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
INK, GREY = "#222222", "#6B7280"
TONES: dict[Tone, str] = {
    "plain": GREY,
    "good": COLOURS[0],
    "doubtful": COLOURS[4],
    "bad": "#B2182B",
}
WIDE, NARROW = 8.4, 4.0  # inches: on a desk, and on a phone

STYLE: Any = {
    "axes.prop_cycle": f"cycler('color', {list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#E5E7EB",
    "font.family": fonts.USUAL,
    "font.size": 9.5,
    "legend.frameon": False,
    "image.cmap": "viridis",
    "pdf.fonttype": 42,  # TrueType: publishers refuse Type 3
    "savefig.bbox": "standard",  # cropping would move the places that answer a pointer
    "svg.fonttype": "none",  # the viewer sets the text, with all the fonts that it has
    "svg.hashsalt": "tandemq",
    "text.parse_math": False,  # a user's $ is a dollar
    "text.usetex": False,
}


class ShownFigure(Figure):
    """A figure that a notebook shows even though pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png", dpi=100)


class FullNumbers(Formatter):
    """Labels ticks with all their digits, after multiplying them by `factor`."""

    def __init__(self, factor: float = 1, suffix: str = "") -> None:
        self.factor, self.suffix = factor, suffix

    def __call__(self, x: float, pos: int | None = None) -> str:
        return in_full(self.factor * x) + self.suffix

    def format_ticks(self, values: list[float]) -> list[str]:
        """On a linear scale, rounding can leave the tick at 0 a little beside it."""
        is_linear = isinstance(self.axis, Axis) and self.axis.get_scale() == "linear"
        noise = 1e-12 * max(map(abs, values), default=0) if is_linear else 0
        return [self(value if abs(value) > noise else 0) for value in values]


def drawn(picture: Picture, width: float = WIDE) -> Figure:
    """The picture as a figure of that width in inches, with its labels fitted to it."""
    with _styled():
        figure = ShownFigure(figsize=(width, picture.height), layout="constrained")
        picture.draw(figure)
        for axis in _every_axis(figure):
            _plain_ticks(axis)
        _retext(figure, printable)
        families = fonts.families_for(_all_text(figure))
        for text in figure.findobj(Text):
            text.set_fontfamily([*families, "sans-serif"])
        typeset(figure)
    return figure


def encoded(figure: Figure, kind: str, dpi: int = 160) -> bytes:
    """The figure as the bytes of a png, svg or pdf file."""
    if kind != "svg" and (missing := fonts.without_glyphs(_all_text(figure))):
        warnings.warn(
            f"No installed font has {missing[:12]}, so the {kind} shows boxes in their place."
            " Install one that does, such as Noto Sans, or write .svg or .html.",
            MissingGlyphWarning,
            stacklevel=2,
        )
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with _styled(), io.BytesIO() as file:
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated)
        content = file.getvalue()
    return isolated(content.decode()).encode() if kind == "svg" else content


def reword(figure: Figure, label: Callable[[str], str], sentence: Callable[[str], str]) -> None:
    """Put each text into other words, once, and show probabilities as percentages."""

    for axis in _every_axis(figure):
        if "probability" in axis.get_label_text() and not is_named(axis):
            axis.set_major_formatter(FullNumbers(100, "%"))
        if is_named(axis) and is_narrow(figure) and axis is axis.axes.yaxis:
            axis.set_tick_params(labelsize=7)
    _retext(figure, label, but=VERBATIM)
    for given in figure.findobj(Spots):
        given.wording = sentence


def is_narrow(figure: Figure) -> bool:
    """Whether the figure is drawn for a phone."""
    return figure.get_figwidth() < (WIDE + NARROW) / 2


def panels(figure: Figure, count: int, across: int = 2, height: float = 2.4) -> list[Axes]:
    """Axes in rows of `across`, or one below another on a phone. The figure grows to fit."""
    across = 1 if is_narrow(figure) else min(across, count)
    rows = math.ceil(count / across)
    figure.set_figheight(rows * height + 0.3)
    return [figure.add_subplot(rows, across, index + 1) for index in range(count)]


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def _every_axis(figure: Figure) -> list[Axis]:
    return [
        child for axes in figure.axes for child in axes.get_children() if isinstance(child, Axis)
    ]


def _all_text(figure: Figure) -> str:
    return "".join(text.get_text() for text in figure.findobj(Text))


def _retext(figure: Figure, change: Callable[[str], str], but: str = "") -> None:
    """Change each text once, unless its gid is `but`."""

    def changed(text: Text) -> str:
        return text.get_text() if text.get_gid() == but else change(text.get_text())

    named = filter(is_named, _every_axis(figure))
    ticks = {axis: [*map(changed, axis.get_ticklabels())] for axis in named}
    for text in set(figure.findobj(Text)):
        text.set_text(changed(text))
    for axis, labels in ticks.items():  # their formatters would bring back the old ones
        axis.set_ticklabels(labels)


def _plain_ticks(axis: Axis) -> None:
    """Write large and small numbers out, in place of a power of ten in the corner.

    Logarithmic axes would label their ticks in the mathematical markup that is switched off.
    """
    formatter = axis.get_major_formatter()
    low, high = sorted(axis.get_view_interval())
    if isinstance(formatter, LogFormatterMathtext):
        axis.set_major_formatter(FullNumbers())
        axis.set_minor_formatter(FullNumbers() if high < 8 * low else NullFormatter())
    elif isinstance(formatter, ScalarFormatter) and not 1e-3 < max(-low, high) < 1e4:
        axis.set_major_formatter(FullNumbers())
    axis.get_ticklabels()  # makes the labels now, while the style holds
