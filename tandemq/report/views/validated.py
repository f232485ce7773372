"""The view of a validation."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from tandemq.report.blocks import Block, KeyFigure, Lead, Picture, Text, TextTable, Tone
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.bins import by_bin, labels_for
from tandemq.report.views.measures import measure_table, table_rows, table_title
from tandemq.report.views.simulated import SimulatedView, account
from tandemq.report.views.solved import span_blocks
from tandemq.report.views.view import View
from tandemq.report.words.headlines import chosen, human, key_figures, reading
from tandemq.report.words.wording import Wording
from tandemq.results.validated import Validated
from tandemq.text.numbers import down_to, estimate, number, percent, power
from tandemq_core.scenario.measures import declared
from tandemq_core.support.estimate import Estimate
from validation import Compared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_MISSES = 30  # that are listed, of those in bins
WORDS = {
    "agree": "agree",
    "consistent": "consistent",
    "inconclusive": "inconclusive",
    "disagree": "DISAGREE",
    None: "",
}
TONES: dict[str | None, Tone] = {
    "agree": "good",
    "consistent": "good",
    "inconclusive": "doubtful",
    "disagree": "bad",
    None: "plain",
}


class ValidatedView(View[Validated]):
    @property
    def title(self) -> str:
        if self.result.checks:
            return self.titled("checks of a simulation")
        against = "the exact solution" if self.result.solver else "the given values"
        return self.titled(f"simulation against {against}")

    def blocks(self) -> Iterator[Block]:
        result, validation = self.result, self.result.record
        scenario, checks, solution = result.scenario, result.measures, validation.solution
        yield Lead(f"Verdict: {result.verdict}. {validation.tally}", TONES[result.verdict])
        if validation.grounds:
            yield Text(validation.grounds, needed=True)
        if result.checks:
            yield from self._consistency_blocks()
            return
        judged = {name: check for name, check in checks.items() if check.verdict}
        names = chosen(judged, [*self._missed, *self._asked, *(() if solution else judged)])
        figures = key_figures(scenario, checks, names, result.run.confidence, beside=self._held)
        yield replace(figures, figures=[*map(self._sharpened, figures.figures)])
        yield from span_blocks(scenario, solution)
        yield Picture(
            "Each estimate against its exact value",
            self._draw,
            f"The bars are {self._level} intervals that hold together. One that misses the line"
            " is a disagreement.",
        )
        yield self._table()
        lines = [result.solver, account(result.run, scenario), f"Verdict: {result.verdict}."]
        yield Text("\n".join(str(line) for line in lines if line))
        yield from self._bin_blocks()
        exact = solution.distributions if solution else None
        yield from SimulatedView(result.unjudged).further_blocks(exact)

    def _consistency_blocks(self) -> Iterator[Block]:
        checks = self.result.checks
        rows = [[check.name, WORDS[check.verdict], check.summary] for check in checks]
        tones = [TONES[check.verdict] for check in checks]
        yield TextTable(["check", "verdict", "grounds"], rows, "The checks", "llw", tones=tones)
        blocks = SimulatedView(self.result.simulation, self.in_full).blocks()
        yield from (block for block in blocks if not isinstance(block, Lead))

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.result.scenario, say, self.result.simulation.measures)

    @property
    def _asked(self) -> tuple[str, ...]:
        return tuple(self.result.record.simulation.plan.measures)

    @property
    def _missed(self) -> list[str]:
        checks = self.result.measures
        names = [name for name in dict.fromkeys([*self._asked, *checks]) if name in checks]
        return [name for name in names if checks[name].verdict == "disagree"]

    @property
    def _level(self) -> str:
        return percent(self.result.run.confidence)

    @property
    def _source(self) -> str:
        return "exact" if self.result.solver else "given"

    def _table(self) -> TextTable:
        """A disagreement always has its row, and so has a value that the user claimed."""
        result, solution = self.result, self.result.record.solution
        checks, exact = result.measures, solution.estimates if solution else {}
        errors = {name: value.half_width for name, value in exact.items()}
        usual = table_rows([result.scenario], checks, self._asked, self.in_full)
        claimed = [] if solution else [name for name in checks if checks[name].exact is not None]
        rows = {name: checks[name] for name in (*usual, *self._missed, *claimed)}
        return measure_table(
            [self._source, "estimate", f"{self._level} interval", "verdict"],
            {name: _cells(check, errors.get(name, 0.0)) for name, check in rows.items()},
            table_title(self._asked, self.in_full),
            symbols=True,
            tones=[
                "plain" if row.verdict == "agree" else TONES[row.verdict] for row in rows.values()
            ],
            align="rrrl",
        )

    def _bin_blocks(self) -> Iterator[Block]:
        if not (bins := self.result.record.bins):
            return
        clock = labels_for(self.result.scenario, bins)
        missed = [
            (span, name)
            for span in bins
            for name, check in span.estimates.items()
            if check.verdict == "disagree"
        ]
        if missed:
            more = " (JSON and CSV hold more)" if len(missed) > MOST_MISSES else ""
            yield TextTable(
                ["from", "measure", self._source, "estimate", f"{self._level} interval"],
                [
                    [clock.label(span.start), name, *_cells(span.estimates[name])[:-1]]
                    for span, name in missed[:MOST_MISSES]
                ],
                f"Disagreements in the bins{more}",
                "rlrrr",
            )
        first = [*dict.fromkeys(name for _, name in missed)][:2]
        caption = (
            f"Bands are {self._level} intervals that hold together. The exact values are dashed."
        )
        yield from by_bin(self.result.scenario, bins, [*self._asked, *first], caption)
        verdicts, rows = ("agree", "inconclusive", "disagree"), []
        for span in bins:
            votes: Counter[str | None] = Counter(check.verdict for check in span.estimates.values())
            counts = (str(votes[verdict]) for verdict in verdicts)
            rows.append([clock.label(span.start), *counts, WORDS[span.verdict] or "no vote"])
        title = "The measures' verdicts in each bin"
        yield TextTable(["from", *verdicts, "verdict"], rows, title, "rrrrl", folded=True)

    def _held(self, name: str) -> str:
        check = self.result.measures[name]
        exact = human(name, Estimate(check.exact, error=0), self.result.scenario).value
        return f"{self._source}: {exact}, {WORDS[check.verdict]}"

    def _sharpened(self, figure: KeyFigure) -> KeyFigure:
        """The usual three digits may hide that a value lies outside its interval."""
        measure, time_unit = declared(figure.name), self.result.scenario.time_unit
        check = self.result.measures[figure.name]
        if not (digits := _apart(check, 100 if measure.unit == "probability" else 1)):
            return figure
        label = measure.unit_label(time_unit)
        suffixes = {"probability": "%", "rate": f" {label}", "money": f" {label}"}
        suffix = suffixes.get(measure.unit, f" {label}" if label == time_unit else "")
        exact, value, low, high = (part + suffix for part in digits)
        beside = f"{self._source}: {exact}, {WORDS['disagree']}"
        return figure._replace(value=value, interval=f"{low} to {high}", beside=beside)

    def _draw(self, figure: "Figure") -> None:
        from tandemq.report.charts.forest import against_exact

        checks, scenario = self.result.measures, self.result.scenario
        against_exact(
            figure,
            checks,
            TONES,
            lambda name: f"{reading(name, checks[name], scenario)}\n{self._held(name)}",
        )


def _apart(check: Compared, factor: float = 1) -> list[str]:
    """The exact value, the estimate and its ends, with digits enough to show that they disagree."""
    parts = [factor * x for x in (check.exact, check.value, check.low, check.high) if x is not None]
    if check.verdict != "disagree" or len(parts) < 4:
        return []
    exact, _, low, high = parts
    miss = max(low - exact, exact - high)
    last = power(min(miss, (high - low) / 2 or miss)) - 1
    return [down_to(part, last) for part in parts]


def _cells(check: Compared, error: float = 0.0) -> list[str]:
    if digits := _apart(check):
        return [*digits[:2], " to ".join(digits[2:]), WORDS[check.verdict]]
    absent = check.exact is None and check.verdict is None and check.value is not None
    exact = "" if absent else number(check.exact, error=error)
    cells = estimate(check.value, check.low, check.high, ends=check.verdict == "disagree")
    return [exact, *cells, WORDS[check.verdict]]
