"""The result of `validate`."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import TYPE_CHECKING, Any, NamedTuple

from sim import Run
from tandemq.display.blocks import (
    Block,
    Doubt,
    KeyFigure,
    Lead,
    Note,
    Picture,
    Text,
    TextTable,
    Tone,
)
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import down_to, estimate, number, percent, power
from tandemq.display.wording import Wording
from tandemq.results.bins import bin_entries, bin_frame, by_bin, clock_of
from tandemq.results.estimates import account
from tandemq.results.headlines import chosen, human, key_figures, reading
from tandemq.results.measures import (
    Measured,
    declared,
    entries,
    in_units,
    led_by,
    measure_frame,
    measure_table,
)
from tandemq.results.result import titled
from tandemq.results.simulated import Simulated
from tandemq.results.solved import Solver, span_blocks, span_entry
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate
from validation import Compared, Unchecked, Validation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Look(NamedTuple):
    """A verdict is told by word and shape as well as by colour."""

    word: str
    tone: Tone
    marker: str


MOST_MISSES = 30  # that are listed, of those in bins
LOOKS = {
    "agree": Look("agree", "good", "o"),
    "inconclusive": Look("inconclusive", "doubtful", "s"),
    "disagree": Look("DISAGREE", "bad", "X"),
    None: Look("", "plain", ""),
}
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
        verdict: "agree", "disagree" or "inconclusive".
        summary: The verdict's grounds, and the smallest fault that the run would have seen.
        measures: By name, each Estimate with its `exact` value, `verdict` and `resolution`.
        unchecked: By name, why a value that was claimed, named or shown has no firm verdict.
        bins: A DataFrame of the measures for each bin; empty unless bins were checked.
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

    @property
    def unchecked(self) -> dict[str, str]:
        return {name: str(reason) for name, reason in self._validation.unchecked.items()}

    @property
    def bins(self) -> "pd.DataFrame":
        """With `bins=WIDTH`: a row for each bin and measure, with its exact value and verdict."""
        return bin_frame(self._validation.bins, Compared._fields)

    @cached_property
    def simulation(self) -> Simulated:
        return Simulated(self.scenario, self._validation.simulation)

    @cached_property
    def _unjudged(self) -> Simulated:
        """The simulation, less any bins that are shown with their verdicts."""
        run = self._validation.simulation
        return Simulated(self.scenario, replace(run, bins=()) if self._validation.bins else run)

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
        yield Lead(f"Verdict: {self.verdict}. {validation.tally}", LOOKS[self.verdict].tone)
        if validation.grounds:
            yield Text(validation.grounds, needed=True)
        missed = [name for name, one in measures.items() if one.verdict == "disagree"]
        judged = {name: one for name, one in measures.items() if one.verdict}
        first = [*missed, *validation.simulation.plan.measures, *(() if self.solver else judged)]
        names = chosen(judged, first)
        figures = key_figures(scenario, measures, names, self.run.confidence, beside=self._held)
        yield replace(figures, figures=[self._sharpened(one) for one in figures.figures])
        yield from span_blocks(scenario, validation.solution)
        yield Picture(
            "Each estimate against its exact value",
            self._draw_forest,
            f"The bars are {confidence} intervals that hold together. One that misses the line"
            " is a disagreement.",
        )
        errors = validation.solution.errors if validation.solution else {}
        yield measure_table(
            ["exact" if self.solver else "given", "estimate", f"{confidence} interval", "verdict"],
            {name: _cells(one, errors.get(name, 0.0)) for name, one in measures.items()},
            [
                "plain" if one.verdict == "agree" else LOOKS[one.verdict].tone
                for one in measures.values()
            ],
            align="rrrl",
        )
        lines = [self.solver, f"{account(self.run, scenario.time_unit)} {in_units(scenario)}"]
        yield Text("\n".join(str(line) for line in lines if line) + f"\nVerdict: {self.verdict}.")
        yield from map(Note, validation.solution.notes if validation.solution else ())
        yield from self._bin_blocks()
        yield from self._unjudged.further_blocks(
            getattr(validation.solution, "distributions", None)
        )
        if self.verdict == "inconclusive":
            yield Doubt(" ".join(["This run is inconclusive.", *self._remedies()]))

    def _remedies(self) -> Iterator[str]:
        obstacles = self._validation.obstacles
        yield from (remedy for reason, remedy in REMEDIES.items() if reason in obstacles)
        if obstacles and Unchecked.TOO_LITTLE not in obstacles:
            return
        if self._validation.bins:
            yield "Raise the replications, or widen the bins."
        else:
            yield "Raise the horizon or the replications."

    def _bin_blocks(self) -> Iterator[Block]:
        if not (bins := self._validation.bins):
            return
        clock = clock_of(self.scenario, bins)
        level = percent(self.run.confidence)
        rows = []
        missed = []
        for span in bins:
            votes: Counter[str | None] = Counter(one.verdict for one in span.estimates.values())
            counts = (str(votes[verdict]) for verdict in LOOKS if verdict)
            rows.append([clock.label(span.start), *counts, LOOKS[span.verdict].word or "no vote"])
            missed += [
                (span, name) for name, one in span.estimates.items() if one.verdict == "disagree"
            ]
        if missed:
            more = " (JSON and CSV hold more)" if len(missed) > MOST_MISSES else ""
            yield TextTable(
                [
                    "from",
                    "measure",
                    "exact" if self.solver else "given",
                    "estimate",
                    f"{level} interval",
                ],
                [
                    [clock.label(span.start), name, *_cells(span.estimates[name])[:-1]]
                    for span, name in missed[:MOST_MISSES]
                ],
                f"Disagreements in the bins{more}",
                "rlrrr",
            )
        first = [*dict.fromkeys(name for _, name in missed)][:2]
        caption = f"Bands are {level} intervals that hold together. The exact values are dashed."
        asked = [*self._validation.simulation.plan.measures, *first]
        yield from by_bin(self.scenario, bins, asked, caption)
        headings = ["from", "agree", "inconclusive", "disagree", "verdict"]
        yield TextTable(headings, rows, "The measures' verdicts in each bin", "rrrrl", folded=True)

    def _held(self, name: str) -> str:
        one = self.measures[name]
        exact = human(name, Estimate(one.exact, error=0), self.scenario).value
        return f"{'exact' if self.solver else 'given'}: {exact}, {LOOKS[one.verdict].word}"

    def _sharpened(self, figure: KeyFigure) -> KeyFigure:
        """The usual three digits may hide that a value lies outside its interval."""
        one, unit = self.measures[figure.name], declared(figure.name).unit
        if not (digits := _apart(one, 100 if unit == "probability" else 1)):
            return figure
        label = declared(figure.name).unit_label(self.scenario.time_unit)
        suffixes = {"probability": "%", "rate": f" {label}", "money": f" {label}"}
        suffix = suffixes.get(unit, f" {label}" if label == self.scenario.time_unit else "")
        exact, value, low, high = (part + suffix for part in digits)
        beside = f"{'exact' if self.solver else 'given'}: {exact}, {LOOKS['disagree'].word}"
        return figure._replace(value=value, interval=f"{low} to {high}", beside=beside)

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        return self.simulation._diagrams(say)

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
            "unchecked": self.unchecked,
            "inputs": self._validation.inputs,
            "measures": entries(self.measures),
            "solver": self.solver._asdict() if self.solver else None,
        }
        solution = self._validation.solution
        if exact := getattr(solution, "distributions", None):
            content["exact_distributions"] = exact
        if bins := self._validation.bins:
            pairs = zip(bin_entries(bins), bins, strict=True)
            content["bins"] = [entry | {"verdict": one.verdict} for entry, one in pairs]
        if horizon := self._validation.horizon:
            content["horizon"] = horizon
        elif bins:
            content["period"] = bins[-1].end
        return {"verdict": self.verdict} | content | span_entry(solution)

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, entries(self.measures))

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        if self._validation.bins:
            yield self.bins.set_index("measure")
        judged = [name for name in self.measures if name not in self.simulation.measures]
        yield from (rows.drop(judged, errors="ignore") for rows in self._unjudged.further_rows())


def _apart(one: Compared, factor: float = 1) -> list[str]:
    """The exact value, the estimate and its ends, with digits enough to show that they disagree."""
    parts = [factor * x for x in (one.exact, one.value, one.low, one.high) if x is not None]
    if one.verdict != "disagree" or len(parts) < 4:
        return []
    exact, _, low, high = parts
    miss = max(low - exact, exact - high)
    last = power(min(miss, (high - low) / 2 or miss)) - 1
    return [down_to(part, last) for part in parts]


def _cells(one: Compared, error: float = 0.0) -> list[str]:
    if digits := _apart(one):
        return [*digits[:2], " to ".join(digits[2:]), LOOKS[one.verdict].word]
    absent = one.exact is None and one.verdict is None and one.value is not None
    exact = "" if absent else number(one.exact, error=error)
    cells = estimate(one.value, one.low, one.high, ends=one.verdict == "disagree")
    return [exact, *cells, LOOKS[one.verdict].word]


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
