"""The view of a scenario's description."""

import math
from collections.abc import Iterator

from tandemq.report.blocks import Block, KeyFigure, KeyFigures, Lead, Text, TextTable, Tone
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.view import View
from tandemq.report.words.amounts import amount
from tandemq.report.words.headlines import in_units
from tandemq.report.words.wording import Wording
from tandemq.results.description import Description, Rows
from tandemq.text.numbers import number
from tandemq_core.support.estimate import Estimate

HEADINGS = {"scv": "squared cv", "correlation": "lag-1 correlation", "peak_rate": "peak rate"}
TONES: dict[bool | None, Tone] = {True: "good", None: "doubtful", False: "bad"}


class DescriptionView(View[Description]):
    @property
    def title(self) -> str:
        return self.titled("description")

    def blocks(self) -> Iterator[Block]:
        yield Lead(self.result.stability, TONES[self.result.stable])
        yield KeyFigures(list(self._key_figures()))
        yield _table("arrivals", self.result.arrivals)
        laws = self.result.laws
        sizes = {key: row for key, row in laws.items() if key.endswith((".size", ".output"))}
        yield _table(
            "durations", {key: row for key, row in self.result.laws.items() if key not in sizes}
        )
        if sizes:
            yield _table("sizes", sizes)
        yield _table("load", self.result.loads)
        yield Text(
            "A squared cv is the variance over the squared mean, of gaps for arrivals; it is 1 for"
            " Poisson arrivals and exponential times. Demand and capacity are rates of customers:"
            f" before any give up, and with full groups. {in_units(self.result.scenario)}".strip()
        )
        rows = [
            [name, "yes" if engine["applies"] else "no", engine["remark"]]
            for name, engine in self.result.engines.items()
        ]
        yield TextTable(["engine", "applies", "remark"], rows, align="llw")

    def _key_figures(self) -> Iterator[KeyFigure]:
        def said(value: float, unit: str) -> str:
            return amount(Estimate(value, error=0), unit, self.result.scenario.time_unit).value

        rate = sum(row["rate"] for row in self.result.arrivals.values())
        yield KeyFigure("Rate of arrivals", said(rate, "rate"))
        for stage, row in zip(self.result.scenario.stages, self.result.loads.values(), strict=True):
            yield KeyFigure(f"Load on stage {stage}", said(row["load"], "probability"))
            if math.isfinite(row["capacity"]):
                yield KeyFigure(f"Capacity of stage {stage}", said(row["capacity"], "rate"))

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.result.scenario, say)


def _table(heading: str, rows: Rows) -> TextTable:
    keys = list(dict.fromkeys(key for row in rows.values() for key in row))
    return TextTable(
        [heading, *(HEADINGS.get(key, key) for key in keys)],
        [[name, *(_cell(row.get(key, "")) for key in keys)] for name, row in rows.items()],
        align="l" + "".join("l" if key == "kind" else "r" for key in keys),
    )


def _cell(value: str | float | None) -> str:
    return value if isinstance(value, str) else number(value)
