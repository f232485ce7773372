"""Redraw Figures 2 to 11 of Dudin, Dudina and Dudin (2024), check its claims, and go beyond it."""

import argparse
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import tandemq as tq
from tandemq.cli.progress import showing_progress
from tandemq.report.blocks import Picture, TextTable
from tandemq.report.charts import figures
from tandemq.report.charts.landscape import draw_surface
from tandemq.report.terminal import as_text
from tandemq.report.views.sweep import SweepView
from tandemq.results.sweep import Sweep
from tandemq_core.markov import gap_statistics
from tandemq_core.scenario.measures import declared
from tandemq_core.support import files

LOW, HIGH = "stage2.min_group", "stage2.max_group"
GRID = {LOW: range(1, 31), HIGH: range(1, 31)}
PART = {LOW: [1, 2, 4, 6, 8, 10, 12, 16], HIGH: [10, 14, 18, 22, 26, 30]}  # for simulation
MARGIN = 0.01
FIGURES = {
    2: "stage1_waiting",
    3: "stage2_waiting",
    4: "stage2_busy",
    5: "group_size",
    6: "p_loss_1",
    7: "p_loss_2",
    8: "p_loss_full",
    9: "p_abandon_2",
    10: "p_abandon_2_accepted",
    11: "profit",
}
LOGNORMAL = {"kind": "lognormal", "mean": 1, "cv": 0.5}
VARIANTS: dict[str, dict[str, Any]] = {
    "Poisson arrivals": {"arrivals": {"kind": "poisson", "rate": 0.8}},
    "fixed patience": {
        "stage1.patience": {"kind": "deterministic", "value": 1 / 0.02},
        "stage2.patience": {"kind": "deterministic", "value": 1 / 0.03},
    },
    "lognormal trips": {
        "stage2.service": {"kind": "scaled", "first": 25, "per_extra": 6, "shape": LOGNORMAL}
    },
    "a timer of 10 min": {"stage2.max_wait": 10},
}


class Claim(NamedTuple):
    what: str
    printed: str
    computed: float | str
    misprint: str = ""

    @property
    def ours(self) -> str:
        return self.computed if isinstance(self.computed, str) else f"{self.computed:.6g}"

    @property
    def agrees(self) -> bool:
        """To the digits printed, which the paper sometimes rounds and sometimes cuts."""
        if isinstance(self.computed, str):
            return self.computed == self.printed
        last_digit = 10.0 ** -len(self.printed.partition(".")[2])
        return abs(self.computed - float(self.printed)) < last_digit

    @property
    def verdict(self) -> str:
        if self.agrees:
            return "agrees"
        return f"MISPRINT: {self.misprint}" if self.misprint else "DIFFERS"


def claims_on_the_grid(sweep: Sweep) -> Iterator[Claim]:
    table = sweep.to_frame().set_index([LOW, HIGH])
    profit, size = table["profit"], table["group_size"]

    def place(series: Any) -> str:
        return "({}, {})".format(*series.idxmax())

    yield Claim("best thresholds", "(4, 18)", place(profit))
    yield Claim("best profit", "0.340837", profit.max())
    large = profit[size >= 8 - 1e-9]
    yield Claim("best with group_size >= 8 (bound not printed)", "(6, 22)", place(large))
    yield Claim("its profit", "0.3147", large.max())
    yield Claim("best with min_group 1", "(1, 18)", place(profit.loc[[1]]))
    yield Claim("its profit", "0.32", profit[1].max())
    yield Claim("profit at (1, 30)", "0.2852", profit[1, 30])
    yield Claim("profit at (30, 30)", "-1.2471", profit[30, 30])
    yield Claim("profit at (1, 1)", "-1.4909", profit[1, 1], "a digit is missing")
    last_gain = profit[profit >= 0].index.get_level_values(LOW).max()
    yield Claim("min_group from which profit is always negative", "15", str(last_gain + 1))
    for low, printed in ((1, "5.26"), (2, "5.59"), (8, "9.66")):
        yield Claim(f"group_size at ({low}, 30)", printed, size[low, 30])
    for low, printed in ((20, "0.21"), (28, "0.006")):
        yield Claim(f"spread of group_size at min_group {low}", printed, np.ptp(size[low]))


def claims_on_the_inputs(scenario: tq.Scenario) -> Iterator[Claim]:
    matrices = scenario.arrivals.matrices()
    law = scenario.stage2.group_law.phases(range(1, 31))
    assert matrices and law
    rate, scv, (correlation,) = gap_statistics(*matrices)
    yield Claim("arrival rate", "0.8", rate)
    yield Claim("correlation of gaps", "1.37", correlation, "swapped with the next")
    yield Claim("squared variation of gaps", "0.128", scv, "swapped with the last")
    squared = law.moment(2) / law.moment(1) ** 2 - 1
    for size, printed in ((2, "3.09781"), (4, "4.03732"), (20, "1.70804")):
        cause = f"it is the square, {squared[size - 1]:.6g}"
        yield Claim(f"variation of a trip of {size}", printed, squared[size - 1] ** 0.5, cause)


def claims_in_the_formulas(scenario: tq.Scenario) -> Iterator[Claim]:
    """What two formulas would give at (4, 18), if taken as printed."""
    solved = tq.solve(scenario)
    chain = tq.chain(scenario)
    level = np.asarray(chain.states["stage1_customers"])
    stopped = (level * chain.probabilities)[level <= scenario.most_servers(1)].sum()
    busy, present = solved["stage1_busy"].value, solved["stage2_customers"].value
    mixed = solved["stage2_waiting_plus_busy"].value
    assert busy and present
    yield Claim("N_serv(1) by its formula", f"{stopped:.4f}", busy, "the sum stops at N1")
    yield Claim("customers at stage 2, by L(2)", f"{mixed:.4f}", present, "it counts groups")


def sheet(sweep: Sweep) -> Picture:

    def draw(figure: Figure) -> None:
        for place, (number, name) in enumerate(FIGURES.items(), 1):
            axes = figure.add_subplot(4, 3, place, projection="3d")
            draw_surface(axes, SweepView(sweep).landscape(name))
            unit = declared(name).unit_label(sweep.scenario.time_unit)
            axes.set(xlabel="min_group", ylabel="max_group")
            axes.set_title(f"Figure {number}: {declared(name).symbol}\n{name} ({unit})")

    return Picture("Figures 2 to 11", draw, height=13.0)


def beyond(scenario: tq.Scenario, folder: Path) -> TextTable:
    rows = []
    for name, changes in VARIANTS.items():
        variant = scenario.replace(changes)
        exact = name.startswith("Poisson")
        margin = None if exact else MARGIN
        found = tq.optimize(variant, GRID if exact else PART, maximize="profit", margin=margin)
        assert found.best
        # On other random numbers than those that chose the point, which would flatter it.
        chosen = variant.replace(found.best.set)
        gain = tq.compare(variant, chosen, by="auto", seed=2, replications=256)["profit"]
        close = np.array([list(one.set.values()) for one in (found.best, *found.contenders)])
        spans = " × ".join(f"{axis.min()}-{axis.max()}" for axis in close.T) * (len(close) > 1)
        place = "({}, {})".format(*close[0])
        rows.append([name, place, str(found.best["profit"]), str(gain), spans])
        save(found.plot(), folder / f"beyond-{name.split()[1].lower()}.png")
    headings = ["with", "best", "its profit", "gain over (4, 18)", "not told apart, within"]
    title = (
        f"Beyond the paper. Poisson arrivals are exact, on the whole grid. The rest is simulated"
        f" with a margin of {MARGIN}, on min_group {PART[LOW]} by max_group {PART[HIGH]}."
    )
    return TextTable(headings, rows, title)


def save(figure: Figure, path: Path, dpi: int = 100) -> None:
    """With a palette, which makes the file a third of the size."""
    image = Image.open(io.BytesIO(figures.encoded(figure, "png", dpi))).convert("RGB")
    with files.replacing(path) as file:
        palette = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        palette.save(file, "png", optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--into", type=Path, default=Path("build/paper"), help="for the pictures")
    parser.add_argument("--paper-only", action="store_true", help="do not go beyond the paper")
    given = parser.parse_args()
    given.into.mkdir(parents=True, exist_ok=True)
    scenario = tq.example("parcels")
    with showing_progress(quiet=False):
        sweep = tq.sweep(scenario, GRID)
    for number, name in FIGURES.items():
        save(sweep.plot(name, "surface"), given.into / f"figure-{number:02}.png")
    save(figures.drawn(sheet(sweep), width=11), given.into / "paper-figures.png", dpi=84)
    claims = [
        *claims_on_the_grid(sweep),
        *claims_on_the_inputs(scenario),
        *claims_in_the_formulas(scenario),
    ]
    rows = [[claim.what, claim.printed, claim.ours, claim.verdict] for claim in claims]
    table = TextTable(["claim", "paper", "computed", ""], rows, align="lrrw")
    print(as_text("The paper's claims", [table]), flush=True)
    if not given.paper_only:
        with showing_progress(quiet=False):
            table = beyond(scenario, given.into)
        print(as_text("Where the best thresholds move", [table]))
    print(f"The pictures are in {given.into}.")
    return any(claim.verdict == "DIFFERS" for claim in claims)


if __name__ == "__main__":
    sys.exit(main())
