"""The result of `solve`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from tandemq.display.blocks import Block, Lead, Note, Text
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import count, number
from tandemq.display.wording import Wording
from tandemq.results.distributions import (
    Distribution,
    distribution_blocks,
    distribution_frame,
    distribution_rows,
)
from tandemq.results.flows import diagram
from tandemq.results.headlines import answer, chosen, key_figures
from tandemq.results.measures import Measured, in_units, measure_frame, measure_table
from tandemq.results.result import titled
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

    from analytic import Solution


class Solver(NamedTuple):
    """How a solution was reached.

    Attributes:
        method: The name of the method that was used.
        states: How many states of the Markov chain were solved for.
        residual: How far the probabilities are from satisfying the balance equations.
        truncated_mass: The estimated probability of the states that were left out.
        seconds: The wall-clock time.
    """

    method: str
    states: int
    residual: float
    truncated_mass: float
    seconds: float

    @classmethod
    def of(cls, solution: "Solution") -> "Solver":
        return cls(*(getattr(solution, name) for name in cls._fields))

    def __str__(self) -> str:
        return (
            f"Solved {count(self.states, 'state')} by the {self.method} method in"
            f" {number(self.seconds, 2)} s: residual {self.residual:.1g}, truncated mass"
            f" {self.truncated_mass:.1g}."
        )


@dataclass(frozen=True, repr=False, eq=False)
class Solved(Measured[Estimate]):
    """The result of `solve`. `result["p_loss"]` is a measure's Estimate.

    Attributes:
        scenario: What was solved.
        measures: Every measure's Estimate by name, with its `value` and absolute `error`.
        solver: The method, the number of states and the residual.
        distributions: A DataFrame; empty unless `distributions` was asked for.
        notes: What else is worth knowing.
    """

    scenario: Scenario
    _solution: "Solution"

    @cached_property
    def measures(self) -> Mapping[str, Estimate]:
        errors = self._solution.errors
        return {
            name: Estimate(value, error=errors[name])
            for name, value in self._solution.measures.items()
        }

    @property
    def solver(self) -> Solver:
        return Solver.of(self._solution)

    @property
    def distributions(self) -> "pd.DataFrame":
        """With `distributions=True`: the probability of each n."""
        return distribution_frame(self._distributions)

    @property
    def _distributions(self) -> dict[str, Distribution]:
        return {name: Distribution(one) for name, one in self._solution.distributions.items()}

    @property
    def title(self) -> str:
        return titled(self.scenario, "exact solution")

    def blocks(self) -> Iterator[Block]:
        cells = {
            name: number(one.value, error=one.half_width) for name, one in self.measures.items()
        }
        yield Lead(answer(self.scenario, self.measures))
        yield key_figures(self.scenario, self.measures, chosen(self.measures))
        yield measure_table(["value"], {name: [cells[name]] for name in cells})
        yield Text(f"{self.solver}\n{in_units(self.scenario)}".strip())
        yield from map(Note, self._solution.notes)
        if getattr(self.scenario.service_levels, "time_in_system", None) is not None:
            yield Note("p_done_within has no exact value. `simulate` estimates it.")
        yield from distribution_blocks(self._distributions)

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.scenario, say, self.measures)

    def content(self) -> dict[str, Any]:
        content: dict[str, Any] = {"measures": self._rows(), "solver": self.solver._asdict()}
        if self._solution.distributions:
            content["distributions"] = self._solution.distributions
        return content

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, self._rows())

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        if self._distributions:
            yield distribution_rows(self._distributions)

    def _rows(self) -> dict[str, dict[str, Any]]:
        return {name: one.to_dict() for name, one in self.measures.items()}
