"""The result of `solve`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from analytic import Solution
from tandemq.results.measures import (
    Distribution,
    Measured,
    bin_entries,
    bin_frame,
    distribution_frame,
    distribution_rows,
    entries,
    measure_frame,
    percentile_frame,
    percentile_rows,
)
from tandemq.text.numbers import count, number
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd


class Solver(NamedTuple):
    """How a solution was reached.

    Attributes:
        method: The name of the method that was used.
        states: How many states of the Markov chain were solved for.
        residual: How far the probabilities are from satisfying the balance equations. None
            if the solve followed the clock.
        truncated_mass: The estimated probability of the states that were left out.
        seconds: The wall-clock time.
    """

    method: str
    states: int
    residual: float | None
    truncated_mass: float
    seconds: float

    @classmethod
    def of(cls, solution: Solution) -> "Solver":
        return cls(
            solution.method,
            solution.states,
            solution.residual,
            solution.truncated_mass,
            solution.seconds,
        )

    def __str__(self) -> str:
        residual = "" if self.residual is None else f" residual {self.residual:.1g},"
        return (
            f"Solved {count(self.states, 'state')} by the {self.method} method in"
            f" {number(self.seconds, 2)} s:{residual} truncated mass"
            f" {self.truncated_mass:.1g}."
        )


@dataclass(frozen=True, repr=False, eq=False)
class Solved(Measured[Estimate]):
    """The result of `solve`. `result["p_loss"]` is a measure's Estimate.

    Attributes:
        scenario: What was solved.
        measures: Every measure's Estimate by name, with its `value` and absolute `error`. A
            percentile, such as `time_to_done_p99`, is among them if it was asked for.
        solver: The method, the number of states and the residual.
        bins: A DataFrame of the measures bin by bin; empty unless `bins` was given.
        distributions, percentiles, tails: DataFrames; empty unless `distributions` was asked for.
        notes: What else is worth knowing.
    """

    scenario: Scenario
    record: Solution  # all that the solver gave
    asked: tuple[str, ...] = ()

    @property
    def measures(self) -> Mapping[str, Estimate]:
        return self.record.estimates

    @property
    def solver(self) -> Solver:
        return Solver.of(self.record)

    @property
    def bins(self) -> "pd.DataFrame":
        """With `bins=WIDTH`: a row for each bin and measure."""
        return bin_frame(self.record.bins, ("value", "error"))

    @property
    def distributions(self) -> "pd.DataFrame":
        """With `distributions=True`: the probability of each n."""
        return distribution_frame(self.masses)

    @property
    def percentiles(self) -> "pd.DataFrame":
        """With `distributions=True`: the 50th, 90th, 95th and 99th of each time."""
        return percentile_frame(self.record.percentiles, ("value", "error"))

    @property
    def tails(self) -> "pd.DataFrame":
        """With `distributions=True`: the chance that each time exceeds each of some values."""
        import pandas as pd

        tails = self.record.tails.items()
        rows = [(time, *point) for time, curve in tails for point in zip(*curve, strict=True)]
        return pd.DataFrame(rows, columns=["measure", "time", "value", "error"])

    @property
    def masses(self) -> dict[str, Distribution]:
        """The distributions as arrays."""
        return {name: Distribution(shares) for name, shares in self.record.distributions.items()}

    def content(self) -> dict[str, Any]:
        record = self.record
        asked = {
            "bins": bin_entries(record.bins),
            "distributions": record.distributions,
            "percentiles": {time: entries(usual) for time, usual in record.percentiles.items()},
            "tails": {time: curve._asdict() for time, curve in record.tails.items()},
        }
        always = {"measures": entries(self.measures), "solver": self.solver._asdict()}
        return always | span_entry(record) | {key: part for key, part in asked.items() if part}

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, entries(self.measures))

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        if self.record.bins:
            yield self.bins.set_index("measure")
        if self.masses:
            yield distribution_rows(self.masses)
        if self.record.percentiles:
            yield percentile_rows(self.percentiles, self.measures)

    def _notes(self) -> tuple[str, ...]:
        return self.record.notes


def span_entry(solution: Solution | None) -> dict[str, float]:
    """The JSON's period or horizon, if the solve followed the clock."""
    spans = {"period": solution.period, "horizon": solution.horizon} if solution else {}
    return {name: span for name, span in spans.items() if span}
