"""The result of `validate`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sim import Run
from tandemq.results.measures import Measured, bin_entries, bin_frame, entries, measure_frame
from tandemq.results.simulated import Simulated
from tandemq.results.solved import Solver, span_entry
from tandemq_core.scenario.model import Scenario
from validation import Check, Compared, Unchecked, Validation

if TYPE_CHECKING:
    import pandas as pd

REMEDIES = {
    Unchecked.TOLERANCE: "Give a tolerance of well under a tenth of the value.",
    Unchecked.NO_VALUE: "A measure needs an exact value, or one of yours, to be checked.",
    Unchecked.UNDEFINED: "Name only measures that this scenario defines.",
    Unchecked.PICKUP_RULE: "The exact values are those of the model without the pickup rule. Leave"
    " the rule out, or check it against values of your own.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Validated(Measured[Compared]):
    """The result of `validate`. `result["p_loss"]` is one measure, with its verdict.

    Attributes:
        scenario: What was checked.
        verdict: "agree", "disagree" or "inconclusive". With no exact solution, "consistent" takes
            the place of "agree".
        checks: With no exact solution, the four checks: each has a name, verdict and summary.
        summary: The verdict's grounds, and the smallest fault that the run would have seen.
        measures: By name, each Estimate with its `exact` value, `verdict` and `resolution`.
        unchecked: By name, why a value that was claimed, named or shown has no firm verdict.
        bins: A DataFrame of the measures for each bin; empty unless bins were checked.
        simulation: The simulated side, as `simulate` gives it.
        run: Its engine, seed, replications, horizon and warm-up.
        solver: How the exact side was solved. None if nothing was.
        doubts: Reasons not to trust the verdict.
        notes: What else is worth knowing.
    """

    scenario: Scenario
    record: Validation  # all that the validation gave

    @property
    def measures(self) -> Mapping[str, Compared]:
        return self.record.checks

    @property
    def verdict(self) -> str:
        return self.record.verdict

    @property
    def summary(self) -> str:
        return self.record.summary

    @property
    def checks(self) -> tuple[Check, ...]:
        return self.record.consistency

    @property
    def unchecked(self) -> dict[str, str]:
        return {name: str(reason) for name, reason in self.record.unchecked.items()}

    @property
    def bins(self) -> "pd.DataFrame":
        """With `bins=WIDTH`: a row for each bin and measure, with its exact value and verdict."""
        return bin_frame(self.record.bins, Compared._fields)

    @cached_property
    def simulation(self) -> Simulated:
        return Simulated(self.scenario, self.record.simulation)

    @cached_property
    def unjudged(self) -> Simulated:
        """The simulation, less any bins that are shown with their verdicts."""
        run = self.record.simulation
        return Simulated(self.scenario, replace(run, bins=()) if self.record.bins else run)

    @property
    def run(self) -> Run:
        return self.record.simulation.run

    @property
    def solver(self) -> Solver | None:
        solution = self.record.solution
        return Solver.of(solution) if solution else None

    @property
    def exit_status(self) -> int:
        return 1 if self.verdict == "disagree" else super().exit_status

    def content(self) -> dict[str, Any]:
        content = self.simulation.content() | {
            "summary": self.summary,
            "unchecked": self.unchecked,
            "inputs": self.record.inputs,
            "measures": entries(self.measures),
            "solver": self.solver._asdict() if self.solver else None,
        }
        if self.checks:
            content["checks"] = [check._asdict() for check in self.checks]
        solution = self.record.solution
        if solution and solution.distributions:
            content["exact_distributions"] = solution.distributions
        if bins := self.record.bins:
            pairs = zip(bin_entries(bins), bins, strict=True)
            content["bins"] = [entry | {"verdict": span.verdict} for entry, span in pairs]
        if horizon := self.record.horizon:
            content["horizon"] = horizon
        elif bins:
            content["period"] = bins[-1].end
        return {"verdict": self.verdict} | content | span_entry(solution)

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, entries(self.measures))

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        if self.record.bins:
            yield self.bins.set_index("measure")
        judged = [name for name in self.measures if name not in self.simulation.measures]
        yield from (rows.drop(judged, errors="ignore") for rows in self.unjudged.further_rows())

    def _run_doubts(self) -> Iterator[str]:
        yield from self.simulation.run_doubts
        if self.verdict == "inconclusive":
            yield " ".join(["This run is inconclusive.", *self._remedies()])

    def _notes(self) -> Iterator[str]:
        yield from self.record.solution.notes if self.record.solution else ()
        yield from self.record.simulation.notes

    def _pickup_rule(self) -> object:
        return self.record.simulation.plan.pickup_rule

    def _remedies(self) -> Iterator[str]:
        obstacles = self.record.obstacles
        yield from (remedy for reason, remedy in REMEDIES.items() if reason in obstacles)
        if obstacles and Unchecked.TOO_LITTLE not in obstacles:
            return
        if self.record.bins:
            yield "Raise the replications, or widen the bins."
        else:
            yield "Raise the horizon or the replications."
