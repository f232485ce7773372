"""The result of `describe`: what can be said of a scenario before any long work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tandemq.results.result import Result
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.recorded import Recorded
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd

Rows = Mapping[str, Mapping[str, Any]]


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

    def _notes(self) -> Iterator[str]:
        if self.scenario.timetables:
            command = "solve" if self.engines["exact"]["applies"] else "simulate"
            yield (
                "The loads are means over the period, and a peak can be far above them."
                f" `{command}` with {option('bins')} shows each part of the period."
            )
        for key, table in self.scenario.tables():
            if isinstance(table, Recorded) and table.file:
                yield from (f"{key}: {note}" for note in table.recording.notes)
