"""The result of `compare`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from sim import CONFIDENCE, RunOptions
from tandemq.evaluate.points import Point, UnknownMeasure, Value, where_to_find
from tandemq.results.data_error import InputUncertainty
from tandemq.results.grid import idle_options
from tandemq.results.measures import numeric
from tandemq.results.result import Result, readings_of
from tandemq_core.logs import Reading
from tandemq_core.scenario.files import logs_named
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.paths import Location

if TYPE_CHECKING:
    import pandas as pd


class Simplification(NamedTuple):
    """What became of a key on the way to the nearest Markov model."""

    key: str
    words: str


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The result of `compare`. `result["p_loss"]` is the second scenario's less the first's.

    Attributes:
        scenarios: Each Scenario, by label.
        baseline: The label of the first, which is also `scenario`.
        points: Each scenario's own measures, as a Point, by label.
        differences: By label and then by measure, the Estimate of a value less the first's.
        changes: With `markov=True`, what was replaced or dropped to reach the Markov model.
        data_error: If asked for, an InputUncertainty: which input contributes most.
    """

    scenarios: Mapping[str, Scenario]
    points: Mapping[str, Point]
    differences: Mapping[str, Mapping[str, Value]]
    options: RunOptions
    simplifications: Sequence[Simplification] | None  # None, unless there is a Markov model
    data_error: InputUncertainty | None = None

    @property
    def baseline(self) -> str:
        return next(iter(self.scenarios))

    @property
    def scenario(self) -> Scenario:
        return self.scenarios[self.baseline]

    @property
    def changes(self) -> list[str] | None:
        if self.simplifications is None:
            return None
        return [f"{key}: {words}" for key, words in self.simplifications]

    @property
    def confidence(self) -> float:
        return self.options.confidence or CONFIDENCE

    def __getitem__(self, name: str) -> Value:
        """A measure's difference, the second scenario's less the first's."""
        if name not in (second := next(iter(self.differences.values()))):
            raise UnknownMeasure(f"No measure {name!r} is in both. {where_to_find(name, second)}")
        return second[name]

    def __iter__(self) -> Iterator[str]:
        return iter(next(iter(self.differences.values())))

    @property
    def readings(self) -> Mapping[str, Reading]:
        each = (readings_of(scenario, label) for label, scenario in self.scenarios.items())
        return {key: read for readings in each for key, read in readings.items()}

    def content(self) -> dict[str, Any]:
        sides = [
            {"label": label}
            | {key: entry for key, entry in point.to_dict().items() if key != "set"}
            | {"scenario": self.scenarios[label]}
            for label, point in self.points.items()
        ]
        differences = [
            {"label": label, "measures": {name: gap.to_dict() for name, gap in gaps.items()}}
            for label, gaps in self.differences.items()
        ]
        run = {"seed": self.options.seed, "confidence": self.confidence}
        whole = {"baseline": self.baseline, "differences": differences, "scenarios": sides}
        markov = {} if self.changes is None else {"changes": list(self.changes)}
        return whole | markov | ({"run": run} if self.points[self.baseline].run else {})

    def to_frame(self) -> "pd.DataFrame":
        """A row for each measure of each scenario but the first, with the difference's ends."""
        import pandas as pd

        base = self.points[self.baseline]
        rows = [
            {
                "scenario": label,
                "measure": name,
                "baseline": base[name].value,
                "value": self.points[label][name].value,
                "difference": gap.value,
                "low": gap.low,
                "high": gap.high,
                "unit": declared(name).unit_label(self.scenario.time_unit),
            }
            for label, gaps in self.differences.items()
            for name, gap in gaps.items()
        ]
        return numeric(pd.DataFrame(rows))

    def _logs(self) -> Iterable[Location]:
        return logs_named(self.scenarios)

    def _resting_on(self) -> Mapping[str, Scenario]:
        return self.scenarios

    def _run_doubts(self) -> Iterator[str]:
        for label, point in self.points.items():
            yield from (f"{label}: {doubt}" for doubt in point.doubts)
        yield from self.data_error.doubts if self.data_error else ()

    def _notes(self) -> Iterator[str]:
        if not self.points[self.baseline].run:
            yield from idle_options(self.options)
        for label, point in self.points.items():
            yield from (f"{label}: {note}" for note in point.notes)
        yield from self.data_error.notes if self.data_error else ()
