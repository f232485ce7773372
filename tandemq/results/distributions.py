"""Distributions of queue lengths, busy servers and group size, exact or estimated."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tandemq.display.blocks import Block, Picture, TextTable
from tandemq.display.numbers import estimate, number
from tandemq_core.scenario.measures import DISTRIBUTIONS
from tandemq_core.support.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

QUANTILES = (0.5, 0.9, 0.95, 0.99)
MOST_ROWS = 31
MOST_BARS = 80
UNSEEN = 1e-4  # of the probability, in a tail that neither table nor figure shows
SMALLEST_SHOWN = 1e-12  # the solver's absolute accuracy


class Distribution(NamedTuple):
    """Probabilities of 0, 1, 2 and so on. An exact one has no intervals."""

    value: Floats
    low: Floats | None = None
    high: Floats | None = None

    def quantile(self, share: float) -> int:
        return int(np.searchsorted(np.cumsum(self.value), share * self.value.sum()))

    def cell(self, n: int) -> str:
        if n >= len(self.value):
            return ""
        if self.low is None or self.high is None:
            return number(self.value[n], 4, SMALLEST_SHOWN if self.value[n] else 0)
        return estimate(self.value[n], self.low[n], self.high[n])[0]


def distribution_blocks(
    distributions: Mapping[str, Distribution], exact: Mapping[str, Floats] | None = None
) -> Iterator[Block]:
    """Estimated distributions may have `exact` ones to be drawn over them."""
    shown = {
        name: one for name, one in distributions.items() if one.value.sum() > 0
    }  # else no group
    if not shown:
        return
    yield Picture("Distributions", partial(_draw, shown, exact or {}))
    yield TextTable(
        ["", *(f"{share:.0%}" for share in QUANTILES)],
        [[name, *(str(one.quantile(q)) for q in QUANTILES)] for name, one in shown.items()],
        title="Quantiles of the distributions",
    )
    end = max(one.quantile(1 - UNSEEN) for one in shown.values()) + 1
    yield TextTable(
        ["n", *shown],
        [[str(n), *(one.cell(n) for one in shown.values())] for n in range(min(end, MOST_ROWS))],
        title="Probability of each n (JSON and CSV hold them all)",
        align="r" * (len(shown) + 1),
        folded=True,
    )


def distribution_frame(distributions: Mapping[str, Distribution]) -> "pd.DataFrame":
    """A row for each measure and n."""
    import pandas as pd

    parts = [
        pd.DataFrame({"measure": name, "n": range(len(one.value))} | _columns(one))
        for name, one in distributions.items()
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["measure", "n"])


def distribution_rows(distributions: Mapping[str, Distribution]) -> "pd.DataFrame":
    """The same for a CSV, in which they follow the measures, as P(stage1_waiting=3)."""
    frame = distribution_frame(distributions)
    names = [f"P({name}={n})" for name, n in zip(frame["measure"], frame.pop("n"), strict=True)]
    return frame.assign(measure=names, unit="probability").set_index("measure")


def _columns(distribution: Distribution) -> dict[str, Floats]:
    return {name: part for name, part in distribution._asdict().items() if part is not None}


def _draw(
    distributions: Mapping[str, Distribution], exact: Mapping[str, Floats], figure: "Figure"
) -> None:
    from matplotlib.ticker import MaxNLocator

    from tandemq.display.figures import COLOURS, INK, VERBATIM, panels

    grid = panels(figure, len(distributions), height=2.1)
    for axes, (name, one) in zip(grid, distributions.items(), strict=True):
        n = np.arange(max(one.quantile(UNSEEN) - 1, 0), one.quantile(1 - UNSEEN) + 1)
        if len(n) <= MOST_BARS:
            axes.bar(n, one.value[n], color=COLOURS[5])
            if one.low is not None and one.high is not None:
                axes.vlines(n, one.low[n], one.high[n], color=INK, linewidth=1)
        else:
            n = n[:: len(n) // 1000 + 1]
            axes.plot(n, one.value[n])
            if one.low is not None and one.high is not None:
                axes.fill_between(n, one.low[n], one.high[n], alpha=0.25, linewidth=0)
        if name in exact:
            n = n[n < len(exact[name])]
            axes.plot(n, exact[name][n], "o", color=COLOURS[1], ms=3, label="exact")
            axes.legend()
        axes.set(xlabel=DISTRIBUTIONS[name], ylabel="probability", ylim=(0, None))
        axes.set_title(name, gid=VERBATIM)  # in plain words, the name would be that of the mean
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        axes.grid(axis="x", visible=False)
