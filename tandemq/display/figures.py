"""One look for every figure. Matplotlib is used without pyplot, so no global state changes."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogFormatterMathtext, NullFormatter, StrMethodFormatter

from tandemq.display.blocks import Picture, Tone
from tandemq.display.characters import printable
from tandemq.display.hover import Spots

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
INK, GREY = "#222222", "#6B7280"
TONES: dict[Tone, str] = {
    "plain": GREY,
    "good": COLOURS[0],
    "doubtful": COLOURS[4],
    "bad": "#B2182B",
}
WIDE, NARROW = 8.4, 4.0  # inches: on a desk, and on a phone
VERBATIM = "verbatim"  # the gid of a text that is the user's own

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
    "font.size": 9.5,
    "legend.frameon": False,
    "image.cmap": "viridis",
    "svg.hashsalt": "tandemq",
    "text.parse_math": False,  # a user's $ is a dollar
    "text.usetex": False,
}


class ShownFigure(Figure):
    """A figure that a notebook shows even though pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png", dpi=100)


def drawn(picture: Picture, width: float = WIDE) -> Figure:
    with _styled():
        figure = ShownFigure(figsize=(width, picture.height), layout="constrained")
        picture.draw(figure)
        for axes in figure.axes:
            _plain_ticks(axes)
        for text in figure.findobj(mpl.text.Text):
            text.set_text(printable(text.get_text()))
    return figure


def encoded(figure: Figure, kind: str, dpi: int = 160) -> bytes:
    """The figure as the bytes of a png, svg or pdf file."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with _styled(), io.BytesIO() as file:
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated)
        return file.getvalue()


def reword(figure: Figure, label: Callable[[str], str], sentence: Callable[[str], str]) -> None:
    """Put each text into other words, once, and show probabilities as percentages."""

    def said(text: mpl.text.Text) -> str:
        words = text.get_text()
        return words if text.get_gid() == VERBATIM else label(words)

    every = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    named = [axis for axis in every if isinstance(axis.get_major_locator(), FixedLocator)]
    ticks = {axis: [*map(said, axis.get_ticklabels())] for axis in named}
    for axis in every:
        if "probability" in axis.get_label_text() and axis not in named:
            axis.set_major_formatter(lambda share, _: f"{round(100 * share, 10) + 0:g}%")
    for text in set(figure.findobj(mpl.text.Text)):
        text.set_text(said(text))
    for axis, labels in ticks.items():  # their formatters would bring back the old ones
        if is_narrow(figure) and axis is axis.axes.yaxis:
            labels = [textwrap.fill(one, 28, max_lines=2, placeholder="…") for one in labels]
            axis.set_tick_params(labelsize=7)
        axis.set_ticklabels([*map(printable, labels)])
    for given in figure.findobj(Spots):
        given.wording = sentence


def is_narrow(figure: Figure) -> bool:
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


def _plain_ticks(axes: Axes) -> None:
    """Logarithmic axes label their ticks in the mathematical markup that is switched off."""
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            low, high = sorted(axis.get_view_interval())
            plain = StrMethodFormatter("{x:g}")
            axis.set_major_formatter(plain)
            axis.set_minor_formatter(plain if high < 8 * low else NullFormatter())
        axis.get_ticklabels()  # makes the labels now, while the style holds
