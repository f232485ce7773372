"""The result of `validate`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import TYPE_CHECKING, Any, NamedTuple

from sim import Run
from tandemq.display.blocks import Block, Doubt, Lead, Note, Picture, Text, Tone
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import estimate, number, percent
from tandemq.display.wording import Wording
from tandemq.results.estimates import account
from tandemq.results.headlines import chosen, human, key_figures, reading
from tandemq.results.measures import Measured, in_units, led_by, measure_frame, measure_table
from tandemq.results.result import titled
from tandemq.results.simulated import Simulated
from tandemq.results.solved import Solver
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate
from validation import Compared, Validation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Look(NamedTuple):
    """A verdict is told by word and shape as well as by colour."""

    word: str
    tone: Tone
    marker: str


LOOKS = {
    "agree": Look("agree", "good", "o"),
    "inconclusive": Look("inconclusive", "doubtful", "s"),
    "disagree": Look("DISAGREE", "bad", "X"),
    None: Look("", "plain", ""),
}


@dataclass(frozen=True, repr=False, eq=False)
class Validated(Measured[Compared]):
    """The result of `validate`. `result["p_loss"]` is one measure, with its verdict.

    Attributes:
        scenario: What was checked.
        verdict: "agree", "disagree" or "inconclusive".
        summary: The verdict's grounds, and the smallest fault that the run would have seen.
        measures: By name, each Estimate with its `exact` value, `verdict` and `resolution`.
        simulation: The simulated side, as `simulate` gives it.
        run: Its engine, seed, replications, horizon and warm-up.
        solver: How the exact side was solved. None if the values were the user's own.
        doubts: Reasons not to trust the verdict.
        notes: What else is worth knowing.
    """

    scenario: Scenario
    _validation: Validation

    @property
    def measures(self) -> Mapping[str, Compared]:
        return self._validation.checks

    @property
    def verdict(self) -> str:
        return self._validation.verdict

    @property
    def summary(self) -> str:
        return self._validation.summary

    @cached_property
    def simulation(self) -> Simulated:
        return Simulated(self.scenario, self._validation.simulation)

    @property
    def run(self) -> Run:
        return self._validation.simulation.run

    @property
    def solver(self) -> Solver | None:
        solution = self._validation.solution
        return Solver.of(solution) if solution else None

    @property
    def exit_status(self) -> int:
        return 1 if self.verdict == "disagree" else super().exit_status

    @property
    def title(self) -> str:
        against = "the exact solution" if self.solver else "the given values"
        return titled(self.scenario, f"simulation against {against}")

    def blocks(self) -> Iterator[Block]:
        scenario, validation = self.scenario, self._validation
        measures = led_by(validation.simulation.plan.measures, self.measures)
        confidence = percent(self.run.confidence)
        tally, _, grounds = self.summary.partition(". ")
        yield Lead(f"Verdict: {self.verdict}. {tally.rstrip('.')}.", LOOKS[self.verdict].tone)
        yield from [Text(grounds, needed=True)] * bool(grounds)
        missed = [name for name, one in measures.items() if one.verdict == "disagree"]
        judged = {name: one for name, one in measures.items() if one.verdict}
        first = [*missed, *validation.simulation.plan.measures, *(() if self.solver else judged)]
        names = chosen(judged, first)
        yield key_figures(scenario, measures, names, self.run.confidence, beside=self._held)
        yield Picture(
            "Each estimate against its exact value",
            self._draw_forest,
            f"The bars are {confidence} intervals that hold together. One that misses the line"
            " is a disagreement.",
        )
        yield measure_table(
            ["exact" if self.solver else "given", "estimate", f"{confidence} interval", "verdict"],
            {name: self._cells(name) for name in measures},
            [
                "plain" if one.verdict == "agree" else LOOKS[one.verdict].tone
                for one in measures.values()
            ],
            align="rrrl",
        )
        lines = [self.solver, f"{account(self.run, scenario.time_unit)} {in_units(scenario)}"]
        yield Text("\n".join(str(line) for line in lines if line) + f"\nVerdict: {self.verdict}.")
        yield from map(Note, validation.solution.notes if validation.solution else ())
        exact = validation.solution.distributions if validation.solution else None
        yield from self.simulation.further_blocks(exact)
        if self.verdict == "inconclusive":
            yield Doubt("This run is inconclusive. Raise the horizon or the replications.")

    def _held(self, name: str) -> str:
        one = self.measures[name]
        exact = human(name, Estimate(one.exact, error=0), self.scenario).value
        return f"{'exact' if self.solver else 'given'}: {exact}, {LOOKS[one.verdict].word}"

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        return self.simulation._diagrams(say)

    def _cells(self, name: str) -> list[str]:
        one, solution = self.measures[name], self._validation.solution
        error = solution.errors.get(name, 0.0) if solution else 0.0
        absent = one.exact is None and one.verdict is None and one.value is not None
        exact = "" if absent else number(one.exact, error=error)
        cells = estimate(one.value, one.low, one.high, ends=one.verdict == "disagree")
        return [exact, *cells, LOOKS[one.verdict].word]

    def _draw_forest(self, figure: "Figure") -> None:
        from tandemq.display.figures import INK, TONES, is_narrow
        from tandemq.display.hover import Spot, on_hover

        rows = {name: one for name, one in self.measures.items() if _can_be_drawn(one)}
        figure.set_figheight((0.26 if is_narrow(figure) else 0.21) * len(rows) + 1.2)
        axes = figure.add_subplot()
        reaches = []
        seen = {}
        for row, one in enumerate(rows.values()):
            look = LOOKS[one.verdict]
            (value, low, high) = _differences(one)
            axes.hlines(row, low, high, color=TONES[look.tone], linewidth=2)
            (seen[one.verdict],) = axes.plot(value, row, look.marker, color=TONES[look.tone], ms=5)
            reaches.append(max(-low, high))
        texts = (f"{reading(name, rows[name], self.scenario)}\n{self._held(name)}" for name in rows)
        places = ((_differences(one)[0], row) for row, one in enumerate(rows.values()))
        on_hover(axes, map(Spot, places, texts))
        axes.axvline(0, color=INK, linewidth=0.8)
        _set_scale(axes, reaches, decades=1 if is_narrow(figure) else 3)
        axes.set_yticks(range(len(rows)), rows, fontsize=7.5 if is_narrow(figure) else 9)
        axes.set_ylim(len(rows), -1)
        axes.set_xlabel("difference (% of exact)")
        verdicts = map(str, seen)
        figure.legend(
            seen.values(), verdicts, loc="outside upper right", ncols=3, columnspacing=0.6
        )

    def content(self) -> dict[str, Any]:
        content = self.simulation.content() | {
            "summary": self.summary,
            "inputs": self._validation.inputs,
            "measures": self._rows(),
            "solver": self.solver._asdict() if self.solver else None,
        }
        if (solution := self._validation.solution) and solution.distributions:
            content["exact_distributions"] = solution.distributions
        return {"verdict": self.verdict} | content

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, self._rows())

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        judged = [name for name in self.measures if name.startswith("P(")]
        return (rows.drop(judged, errors="ignore") for rows in self.simulation.further_rows())

    def _rows(self) -> dict[str, dict[str, Any]]:
        return {name: one.to_dict() for name, one in self.measures.items()}


def _can_be_drawn(one: Compared) -> bool:
    return None not in (one.exact, one.value, one.verdict)


def _differences(one: Compared) -> list[float]:
    """The estimate and its bounds, less the exact value, in percent of it; at most 1000."""
    exact = one.exact or 0.0
    value = one.value or 0.0
    ends = [value if end is None else end for end in (value, one.low, one.high)]
    scale = abs(exact) or max(map(abs, ends)) or 1.0
    return [max(-1000, min(100 * (end - exact) / scale, 1000)) for end in ends]


def _set_scale(axes: "Axes", reaches: list[float], decades: int) -> None:
    """Linear for the usual interval, and logarithmic beyond if some reach much further."""
    reaches = [reach for reach in reaches if reach > 1e-6] or [1.0]
    furthest = max(reaches)
    usual = median(reaches)
    if furthest > 8 * usual:
        power = max(math.ceil(math.log10(usual)), math.floor(math.log10(furthest)) - decades)
        axes.set_xscale("symlog", linthresh=10.0**power, linscale=1.5)
    axes.set_xlim(-1.2 * furthest, 1.2 * furthest)
    axes.xaxis.set_major_formatter("{x:g}")
