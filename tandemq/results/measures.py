"""Results that hold a value for each measure, and their frames."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from tandemq.evaluate.points import UnknownMeasure, where_to_find
from tandemq.results.result import Result
from tandemq.text.spreadsheet import as_csv
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

V = TypeVar("V")
Percentiles = Mapping[str, Mapping[int, Estimate]]  # by time and percent


class Measured(Result, Generic[V]):
    """A result with a value for each measure: `result["p_loss"]` is one."""

    scenario: Scenario

    @property
    @abstractmethod
    def measures(self) -> Mapping[str, V]: ...

    def __getitem__(self, name: str) -> V:
        if name not in self.measures:
            hint = where_to_find(name, self.measures)
            raise UnknownMeasure(f"This result has no measure {name!r}. {hint}")
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def further_rows(self) -> Iterable["pd.DataFrame"]:
        """What else was asked for, to follow the measures in the CSV."""
        return ()

    def to_csv(self) -> str:
        import pandas as pd

        frame = pd.concat([self.to_frame(), *self.further_rows()])
        return as_csv(frame.assign(doubtful=True) if self.doubts else frame)


class Bin(Protocol):
    """The measures in a stretch of time: the solver's or the simulator's."""

    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def estimates(self) -> Mapping[str, Estimate]: ...


class Distribution(NamedTuple):
    """Probabilities of 0, 1, 2 and so on. An exact one has no intervals."""

    value: Floats
    low: Floats | None = None
    high: Floats | None = None

    def quantile(self, share: float) -> int:
        """The least n at or below which this share of the probability lies."""
        return int(np.searchsorted(np.cumsum(self.value), share * self.value.sum()))


def entries(estimates: Mapping[Any, Estimate]) -> dict[str, dict[str, Any]]:
    """Estimates as JSON holds them."""
    return {str(name): estimate.to_dict() for name, estimate in estimates.items()}


def bin_entries(bins: Sequence[Bin]) -> list[dict[str, Any]]:
    """Bins as JSON holds them."""
    return [
        {"start": span.start, "end": span.end, "measures": entries(span.estimates)} for span in bins
    ]


def bin_frame(
    bins: Sequence[Bin], parts: Sequence[str] = ("value", "low", "high")
) -> "pd.DataFrame":
    """A row for each bin and measure, with these `parts` of its estimate."""
    import pandas as pd

    rows = [
        {"start": span.start, "end": span.end, "measure": name, **estimate.to_dict()}
        for span in bins
        for name, estimate in span.estimates.items()
    ]
    return numeric(pd.DataFrame(rows, columns=["start", "end", "measure", *parts]))


def measure_frame(scenario: Scenario, rows: Mapping[str, Mapping[str, Any]]) -> "pd.DataFrame":
    """A row for each measure, with its unit and meaning. What is undefined is NaN."""
    import pandas as pd

    frame = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="measure"))
    return numeric(frame).assign(
        unit=[declared(name).unit_label(scenario.time_unit) for name in rows],
        meaning=[declared(name).meaning for name in rows],
    )


def percentile_frame(percentiles: Percentiles, parts: Sequence[str]) -> "pd.DataFrame":
    """A row for each time and percent, with these `parts` of its estimate."""
    import pandas as pd

    rows = [
        (time, percent, *(getattr(estimate, part) for part in parts))
        for time, estimates in percentiles.items()
        for percent, estimate in estimates.items()
    ]
    return numeric(pd.DataFrame(rows, columns=["measure", "percentile", *parts]))


def percentile_rows(frame: "pd.DataFrame", measures: Iterable[str]) -> "pd.DataFrame":
    """The percentiles as rows of a CSV, each named as a measure. Those among `measures` go."""
    names = frame["measure"] + "_p" + frame["percentile"].astype(str)
    rows = frame.drop(columns="percentile").assign(measure=names).set_index("measure")
    return rows.drop(list(measures), errors="ignore")


def distribution_frame(distributions: Mapping[str, Distribution]) -> "pd.DataFrame":
    """A row for each measure and n."""
    import pandas as pd

    parts = [
        pd.DataFrame(
            {"measure": name, "n": range(len(distribution.value))} | _columns(distribution)
        )
        for name, distribution in distributions.items()
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["measure", "n"])


def distribution_rows(distributions: Mapping[str, Distribution]) -> "pd.DataFrame":
    """The same for a CSV, in which they follow the measures, as P(stage1_waiting=3)."""
    frame = distribution_frame(distributions)
    names = [f"P({name}={n})" for name, n in zip(frame["measure"], frame.pop("n"), strict=True)]
    return frame.assign(measure=names, unit="probability").set_index("measure")


def _columns(distribution: Distribution) -> dict[str, Floats]:
    return {name: part for name, part in distribution._asdict().items() if part is not None}


def numeric(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The frame, in which a column that holds only None is still one of numbers."""
    return frame.astype({name: float for name in frame if frame[name].isna().all()})
