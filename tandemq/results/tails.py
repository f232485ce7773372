"""The exact distributions of the times: their usual percentiles, and their tails."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tandemq.display.blocks import Block, Picture, TextTable
from tandemq.display.numbers import number
from tandemq.results.headlines import label
from tandemq.results.measures import numeric
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from analytic import TailCurve

Percentiles = Mapping[str, Mapping[int, Estimate]]
Tails = Mapping[str, "TailCurve"]

DECADES = 5  # of the log scale
MARKS = 6  # of a bar, for each decade
ROWS = 6  # of a table, for each time


def percentile_table(percentiles: Percentiles) -> TextTable:
    def cell(found: Estimate | None) -> str:
        return number(found.value, error=found.half_width) if found else ""

    percents = sorted({percent for own in percentiles.values() for percent in own})
    rows = [[f"{at}%", *(cell(own.get(at)) for own in percentiles.values())] for at in percents]
    return TextTable(["", *percentiles], rows, "Percentiles of times")


def percentile_frame(percentiles: Percentiles) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        (time, percent, one.value, one.error)
        for time, own in percentiles.items()
        for percent, one in own.items()
    ]
    return numeric(pd.DataFrame(rows, columns=["measure", "percentile", "value", "error"]))


def tail_frame(tails: Tails) -> "pd.DataFrame":
    import pandas as pd

    rows = [(time, *point) for time, curve in tails.items() for point in zip(*curve, strict=True)]
    return pd.DataFrame(rows, columns=["measure", "time", "value", "error"])


def tail_blocks(tails: Tails, time_unit: str | None) -> Iterator[Block]:
    """A time that is all but always 0 has no tail to show."""
    shown = {time: curve for time, curve in tails.items() if curve.times[-1] > 0}
    if not shown:
        return
    caption = "The chance that a customer's time exceeds each value, on a log scale."
    yield Picture("Tails of the times", partial(_draw, shown, time_unit), caption)
    rows = [
        [
            "" if at else time,
            number(curve.times[at], 4),
            *_chance(curve.chances[at], curve.errors[at]),
        ]
        for time, curve in shown.items()
        for at in range(0, len(curve.times), max(len(curve.times) // (ROWS - 1), 1))
    ]
    headings = ["", "t", "chance of more", f"log scale, from 1e-{DECADES} to 1"]
    yield TextTable(headings, rows, "Tails of the times (JSON holds more)", "lrrl", folded=True)


def _chance(chance: float, error: float) -> tuple[str, str]:
    length = round(MARKS * (DECADES + math.log10(chance))) if chance > error else 0
    return number(chance, 4, error), "#" * length


def _draw(tails: Tails, time_unit: str | None, figure: "Figure") -> None:
    from tandemq.display.figures import panels

    for axes, (time, curve) in zip(
        panels(figure, len(tails), height=2.1), tails.items(), strict=True
    ):
        axes.plot(curve.times, np.where(curve.chances > curve.errors, curve.chances, np.nan))
        axes.set(xlabel=f"time ({time_unit})" if time_unit else "time", ylabel="chance of more")
        axes.set(yscale="log", xlim=(0, curve.times[-1]), ylim=(10.0**-DECADES, 1.5))
        axes.set_title(label(time).removeprefix("mean ").capitalize())
