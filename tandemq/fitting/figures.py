"""What the figures of fits share. The log is grey, and the chosen model is blue."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOG, BAND = "#4B5563", "#D1D5DB"


def panels(figure: "Figure", count: int, height: float) -> list["Axes"]:
    from tandemq.display import figures  # Matplotlib is slow to load, and seldom needed

    return figures.panels(figure, count, height=height)


def with_unit(what: str, unit: str | None) -> str:
    return f"{what} ({unit})" if unit else what
