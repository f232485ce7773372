"""The result of `solve`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from analytic import Solution, SolutionInTime
from tandemq.display.amounts import amount
from tandemq.display.blocks import Block, Lead, Note, Text
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import count, number
from tandemq.display.wording import Wording
from tandemq.results.bins import bin_entries, bin_frame, by_bin
from tandemq.results.distributions import (
    Distribution,
    distribution_blocks,
    distribution_frame,
    distribution_rows,
)
from tandemq.results.flows import diagram
from tandemq.results.headlines import answer, chosen, key_figures
from tandemq.results.measures import (
    Measured,
    entries,
    in_units,
    led_by,
    measure_frame,
    measure_table,
)
from tandemq.results.result import titled
from tandemq.results.tails import (
    Percentiles,
    Tails,
    percentile_frame,
    percentile_table,
    tail_blocks,
    tail_frame,
)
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
    def of(cls, solution: Solution | SolutionInTime) -> "Solver":
        return cls(
            solution.method,
            solution.states,
            getattr(solution, "residual", None),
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


class _Bin(NamedTuple):
    start: float
    end: float
    estimates: Mapping[str, Estimate]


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
    _solution: Solution | SolutionInTime
    _asked: tuple[str, ...] = ()

    @cached_property
    def measures(self) -> Mapping[str, Estimate]:
        return self._solution.estimates

    @property
    def solver(self) -> Solver:
        return Solver.of(self._solution)

    @property
    def bins(self) -> "pd.DataFrame":
        """With `bins=WIDTH`: a row for each bin and measure."""
        return bin_frame(self._bins, ("value", "error"))

    @property
    def distributions(self) -> "pd.DataFrame":
        """With `distributions=True`: the probability of each n."""
        return distribution_frame(self._distributions)

    @property
    def percentiles(self) -> "pd.DataFrame":
        """With `distributions=True`: the 50th, 90th, 95th and 99th of each time."""
        return percentile_frame(self._percentiles)

    @property
    def tails(self) -> "pd.DataFrame":
        """With `distributions=True`: the chance that each time exceeds each of some values."""
        return tail_frame(self._tails)

    @cached_property
    def _bins(self) -> list[_Bin]:
        bins = getattr(self._solution, "bins", ())
        return [_Bin(_tidy(one.start), _tidy(one.end), one.estimates) for one in bins]

    @property
    def _distributions(self) -> dict[str, Distribution]:
        masses = getattr(self._solution, "distributions", {})
        return {name: Distribution(one) for name, one in masses.items()}

    @property
    def _percentiles(self) -> Percentiles:
        return getattr(self._solution, "percentiles", {})

    @property
    def _tails(self) -> Tails:
        return getattr(self._solution, "tails", {})

    @property
    def title(self) -> str:
        return titled(self.scenario, "exact solution")

    def blocks(self) -> Iterator[Block]:
        scenario, asked = self.scenario, self._asked
        cells = {
            name: [number(one.value, error=one.half_width)]
            for name, one in led_by(asked, self.measures).items()
        }
        names = chosen(self.measures, asked)
        # The usual sentence is on the stay, which may have been too much work.
        first = asked if asked or "time_in_system" in self.measures else names[:2]
        yield Lead(answer(scenario, self.measures, first))
        yield key_figures(scenario, self.measures, names)
        yield from span_blocks(scenario, self._solution)
        yield measure_table(["value"], cells)
        yield Text(f"{self.solver}\n{in_units(scenario)}".strip())
        yield from map(Note, self._solution.notes)
        yield from by_bin(scenario, self._bins, asked, "The values are exact.")
        if self._percentiles:
            yield percentile_table(self._percentiles)
        yield from distribution_blocks(self._distributions)
        yield from tail_blocks(self._tails, scenario.time_unit)

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        steady = "horizon" not in span_entry(self._solution)
        yield diagram(self.scenario, say, self.measures, steady)

    def content(self) -> dict[str, Any]:
        asked = {
            "bins": bin_entries(self._bins),
            "distributions": {name: one.value for name, one in self._distributions.items()},
            "percentiles": {time: entries(own) for time, own in self._percentiles.items()},
            "tails": {time: curve._asdict() for time, curve in self._tails.items()},
        }
        always = {"measures": entries(self.measures), "solver": self.solver._asdict()}
        return always | span_entry(self._solution) | {key: one for key, one in asked.items() if one}

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, entries(self.measures))

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        if self._bins:
            yield self.bins.set_index("measure")
        if self._distributions:
            yield distribution_rows(self._distributions)
        if self._percentiles:
            frame = self.percentiles
            names = frame["measure"] + "_p" + frame.pop("percentile").astype(str)
            rows = frame.assign(measure=names).set_index("measure")
            yield rows.drop(list(self.measures), errors="ignore")


def span_entry(solution: Solution | SolutionInTime | None) -> dict[str, float]:
    """For JSON: the period or the horizon, if the solve followed the clock."""
    if not isinstance(solution, SolutionInTime):
        return {}
    return {"period" if solution.periodic else "horizon": solution.end}


def span_blocks(scenario: Scenario, solution: Solution | SolutionInTime | None) -> Iterator[Block]:
    """The same in words."""
    if isinstance(solution, SolutionInTime):
        span = amount(Estimate(solution.end, error=0), "time", scenario.time_unit)
        yield Text(
            f"These figures are of the periodic steady state, over its period of {span}."
            if solution.periodic
            else f"These figures are of a system that starts empty and is observed for {span}."
            " They are no steady state.",
            needed=True,
        )


def _tidy(time: float) -> float:
    """An edge of a bin as the simulator writes it: 0.3, and not 0.30000000000000004."""
    return float(f"{time:.12g}")
