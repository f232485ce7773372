"""Distributions of counts, and the percentiles and tails of times."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from analytic import TailCurve
from tandemq.report.blocks import Block, Picture, TextTable
from tandemq.report.views.measures import brief
from tandemq.results.measures import Distribution, Percentiles
from tandemq.text.numbers import estimate, number
from tandemq_core.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = (0.5, 0.9, 0.95, 0.99)
MOST_ROWS = 31
UNSEEN = 1e-4  # of the probability, in a tail that neither table nor figure shows
SMALLEST_SHOWN = 1e-12  # the solver's absolute accuracy
DECADES = 5  # of the log scale of a time's tail
MARKS = 6  # of a bar, for each decade
TAIL_ROWS = 6  # for each time


def percentile_blocks(percentiles: Percentiles) -> Iterator[Block]:
    """The table of percentiles, if there are any."""
    columns = percentiles.values()
    rows = [
        [f"{at}%", *(brief(column[at]) if at in column else "" for column in columns)]
        for at in sorted({percent for column in columns for percent in column})
    ]
    if rows:
        yield TextTable(["", *percentiles], rows, "Percentiles of times")


def distribution_blocks(
    distributions: Mapping[str, Distribution], exact: Mapping[str, Floats] | None = None
) -> Iterator[Block]:
    """A picture and two tables. Estimated distributions may have `exact` ones drawn over them."""
    shown = {name: masses for name, masses in distributions.items() if masses.value.sum() > 0}
    if not shown:
        return

    def draw(figure: "Figure") -> None:
        from tandemq.report.charts.distributions import counts

        counts(figure, shown, exact or {}, UNSEEN)

    yield Picture("Distributions", draw)
    yield TextTable(
        ["", *(f"{share:.0%}" for share in QUANTILES)],
        [[name, *(str(shown[name].quantile(share)) for share in QUANTILES)] for name in shown],
        title="Quantiles of the distributions",
    )
    end = min(max(masses.quantile(1 - UNSEEN) for masses in shown.values()) + 1, MOST_ROWS)
    yield TextTable(
        ["n", *shown],
        [[str(n), *(_mass(masses, n) for masses in shown.values())] for n in range(end)],
        title="Probability of each n (JSON and CSV hold them all)",
        align="r" * (len(shown) + 1),
        folded=True,
    )


def tail_blocks(curves: Mapping[str, TailCurve], time_unit: str | None) -> Iterator[Block]:
    """A picture and a table of the tails. A time that is all but always 0 has none."""
    shown = {time: curve for time, curve in curves.items() if curve.times[-1] > 0}
    if not shown:
        return

    def draw(figure: "Figure") -> None:
        from tandemq.report.charts.distributions import tails

        tails(figure, shown, time_unit, DECADES)

    caption = "The chance that a customer's time exceeds each value, on a log scale."
    yield Picture("Tails of the times", draw, caption)
    rows = [
        [
            "" if at else time,
            number(curve.times[at], 4),
            *_chance(curve.chances[at], curve.errors[at]),
        ]
        for time, curve in shown.items()
        for at in range(0, len(curve.times), max(len(curve.times) // (TAIL_ROWS - 1), 1))
    ]
    headings = ["", "t", "chance of more", f"log scale, from 1e-{DECADES} to 1"]
    yield TextTable(headings, rows, "Tails of the times (JSON holds more)", "lrrl", folded=True)


def _chance(chance: float, error: float) -> tuple[str, str]:
    length = round(MARKS * (DECADES + math.log10(chance))) if chance > error else 0
    return number(chance, 4, error), "#" * length


def _mass(masses: Distribution, n: int) -> str:
    if n >= len(masses.value):
        return ""
    if masses.low is None or masses.high is None:
        return number(masses.value[n], 4, SMALLEST_SHOWN if masses.value[n] else 0)
    return estimate(masses.value[n], masses.low[n], masses.high[n])[0]
