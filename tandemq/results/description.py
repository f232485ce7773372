"""The result of `describe`: what can be said of a scenario before any long work."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tandemq.display.amounts import amount
from tandemq.display.blocks import Block, KeyFigure, KeyFigures, Lead, Note, Text, TextTable, Tone
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import number
from tandemq.display.wording import Wording
from tandemq.results.flows import diagram
from tandemq.results.measures import in_units
from tandemq.results.result import Result, titled
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.recorded import Recorded
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd

Rows = Mapping[str, Mapping[str, Any]]

HEADINGS = {"scv": "squared cv", "correlation": "lag-1 correlation", "peak_rate": "peak rate"}
TONES: dict[bool | None, Tone] = {True: "good", None: "doubtful", False: "bad"}


@dataclass(frozen=True, repr=False, eq=False)
class Description(Result):
    """The result of `describe`.

    Attributes:
        scenario: What is described.
        arrivals: By key: the kind, the rate, and the variability and correlation of the gaps.
        laws: By key: the kind, mean and squared coefficient of variation of each duration or size.
        loads: By stage: its servers, demand, capacity and load.
        stable: Whether there is a steady state. None if only a simulation can tell.
        stability: The grounds for that, in words.
        states: The size of the Markov chain. None if the scenario is not Markovian.
        engines: By engine: whether it applies, and a remark.
    """

    scenario: Scenario
    arrivals: Rows
    laws: Rows
    loads: Rows
    stable: bool | None
    stability: str
    states: int | None
    engines: Rows

    @property
    def title(self) -> str:
        return titled(self.scenario, "description")

    def blocks(self) -> Iterator[Block]:
        yield Lead(self.stability, TONES[self.stable])
        yield KeyFigures(list(self._key_figures()))
        yield _table("arrivals", self.arrivals)
        sizes = {key: row for key, row in self.laws.items() if key.endswith(".size")}
        yield _table("durations", {key: row for key, row in self.laws.items() if key not in sizes})
        if sizes:
            yield _table("sizes", sizes)
        yield _table("load", self.loads)
        yield Text(
            "A squared cv is the variance over the squared mean, of gaps for arrivals; it is 1 for"
            " Poisson arrivals and exponential times. Demand and capacity are rates of customers:"
            f" before any give up, and with full groups. {in_units(self.scenario)}".strip()
        )
        rows = [
            [name, "yes" if one["applies"] else "no", one["remark"]]
            for name, one in self.engines.items()
        ]
        yield TextTable(["engine", "applies", "remark"], rows, align="llw")
        if self.scenario.timetables:
            command = "solve" if self.engines["exact"]["applies"] else "simulate"
            yield Note(
                "The loads are means over the period, and a peak can be far above them."
                f" `{command}` with {option('bins')} shows each part of the period."
            )
        for key, table in self.scenario.tables():
            if isinstance(table, Recorded) and table.file:
                yield from (Note(f"{key}: {note}") for note in table.recording.notes)

    def _key_figures(self) -> Iterator[KeyFigure]:
        def said(value: float, unit: str) -> str:
            return amount(Estimate(value, error=0), unit, self.scenario.time_unit).value

        rate = sum(row["rate"] for row in self.arrivals.values())
        yield KeyFigure("Rate of arrivals", said(rate, "rate"))
        for stage, row in zip(self.scenario.stages, self.loads.values(), strict=True):
            yield KeyFigure(f"Load on stage {stage}", said(row["load"], "probability"))
            if math.isfinite(row["capacity"]):
                yield KeyFigure(f"Capacity of stage {stage}", said(row["capacity"], "rate"))

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.scenario, say)

    def content(self) -> dict[str, Any]:
        names = ("stable", "stability", "states", "arrivals", "laws", "loads", "engines")
        return {name: getattr(self, name) for name in names}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        whole = {"system": {"stable": self.stable, "states": self.states}}
        rows = [
            (part, quantity, value)
            for table in (whole, self.arrivals, self.laws, self.loads, self.engines)
            for part, row in table.items()
            for quantity, value in row.items()
        ]
        return pd.DataFrame(rows, columns=["part", "quantity", "value"])


def _table(heading: str, rows: Rows) -> TextTable:
    keys = list(dict.fromkeys(key for row in rows.values() for key in row))
    return TextTable(
        [heading, *(HEADINGS.get(key, key) for key in keys)],
        [[name, *(_cell(row.get(key, "")) for key in keys)] for name, row in rows.items()],
        align="l" + "".join("l" if key == "kind" else "r" for key in keys),
    )


def _cell(value: str | float | None) -> str:
    return value if isinstance(value, str) else number(value)
