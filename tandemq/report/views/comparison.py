"""The view of a comparison."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from tandemq.evaluate.points import Value
from tandemq.report.blocks import Block, KeyFigures, Lead, Picture, Text, TextTable
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.data_error import data_error_blocks
from tandemq.report.views.measures import table_rows
from tandemq.report.views.view import View
from tandemq.report.words.amounts import Amount
from tandemq.report.words.headlines import (
    chosen,
    human_alike,
    in_units,
    joined,
    key_figures,
    listed,
    with_losses,
)
from tandemq.report.words.headlines import label as named
from tandemq.report.words.wording import Wording, capitalised
from tandemq.results.comparison import Comparison
from tandemq.results.grid import headlines
from tandemq.results.model_doubts import Aim, hidden_losses
from tandemq.text.numbers import down_to, percent, power
from tandemq_core.scenario.measures import declared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDEST = 100.0  # per cent, on the picture's axis
MOST_DIAGRAMS = 4


class Contrast(NamedTuple):
    """A scenario's value of a measure, the baseline's, and the change, all rounded alike."""

    after: Amount
    before: Amount
    change: str  # as in "higher by 3 s"
    change_with_interval: str


class ComparisonView(View[Comparison]):
    @property
    def title(self) -> str:
        if self.result.simplifications is not None:
            return self.titled("beside its nearest Markov model")
        return f"Compared with {self.result.baseline}: {', '.join(self.result.differences)}"

    def blocks(self) -> Iterator[Block]:
        result, differences = self.result, self.result.differences
        if result.simplifications is not None and not result.simplifications:
            yield Lead("This scenario is a Markov model already: nothing was replaced or dropped.")
        else:
            yield from self._best_leads()
            yield from map(self._lead, self._variants)
        yield self._key_figures()
        yield Text(joined(self._method(), in_units(result.scenario)))
        yield from data_error_blocks(result.data_error)
        if changes := result.simplifications:
            yield TextTable(["key", "in the Markov model"], changes, "What was changed", "lw")
        rows_drawn = max(map(len, differences.values())) * (1 + len(differences)) / 2
        caption = f"An arrow stands for a difference beyond {WIDEST:g}%, or one from 0."
        yield Picture("The differences", self._draw, caption, 1.3 + 0.22 * rows_drawn)
        yield from map(self._table, differences)

    def users_texts(self) -> Iterable[Any]:
        return self.result.scenarios

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        for label in [self.result.baseline, *self._variants][:MOST_DIAGRAMS]:
            drawn = diagram(self.result.scenarios[label], say, self.result.points[label])
            yield drawn._replace(title=f"The system: {label}")

    def _leading(self, names: Iterable[str]) -> list[str]:
        """The measures that the opening sentences speak of."""
        return headlines(names, self.result.options.measures)[
            : max(3, len(self.result.options.measures))
        ]

    @cached_property
    def _rankings(self) -> dict[str, list[str]]:
        """For each leading measure that differs, the scenarios that can be trusted, best first."""
        sound = [label for label, point in self.result.points.items() if not point.doubts]
        rankings = {}
        for name in self._leading(self.result.points[self.result.baseline].names):
            values = {label: self.result.points[label].value(name) for label in sound}
            defined = [label for label in sound if not math.isnan(values[label])]
            if len(set(map(values.__getitem__, defined))) > 1:
                rankings[name] = sorted(defined, key=values.__getitem__, reverse=_is_gain(name))
        return rankings

    @property
    def _variants(self) -> list[str]:
        """The scenarios but the first, from the best by the leading measure."""
        ranked = next(iter(self._rankings.values()), [])
        return [
            label
            for label in dict.fromkeys([*ranked, *self.result.points])
            if label != self.result.baseline
        ]

    def _best_leads(self) -> Iterator[Lead]:
        """Among three scenarios or more, the best by each leading measure."""
        if len(self.result.scenarios) < 3 or not self._rankings:
            return
        sentences = [self._best_by(name, ranked) for name, ranked in self._rankings.items()]
        doubted = [label for label, point in self.result.points.items() if point.doubts]
        if doubted:
            sentences.append(f"This leaves out what is in doubt: {listed(doubted)}.")
        yield Lead("\n".join(sentences), "doubtful" if doubted else "good")

    def _best_by(self, name: str, ranked: Sequence[str]) -> str:
        best, *others = ranked
        value = self._contrast(best, name).after.value
        word = "highest" if _is_gain(name) else "lowest"
        sentence = f"The {named(name)} is {word}, {value}, with {best}"
        losses = hidden_losses(
            [Aim(name, 1 if _is_gain(name) else -1)],
            self.result.points[best],
            self.result.scenarios[best],
        )
        sentence = with_losses(sentence, losses)
        if close := [other for other in others if not self._is_apart(name, best, other)]:
            sentence += f" It is not clearly different with {listed(close)}."
        return sentence

    def _is_apart(self, name: str, first: str, second: str) -> bool:
        """Two variants have no interval for their difference, so theirs must not overlap."""
        gaps = [
            self._gap(label, name) for label in (first, second) if label != self.result.baseline
        ]
        if len(gaps) == 1:
            return _clear(gaps[0])
        (low, high), (other_low, other_high) = map(_ends, gaps)
        return high < other_low or other_high < low

    def _gap(self, label: str, name: str) -> Value:
        return self.result.differences.get(label, {}).get(name, Value(None))

    def _lead(self, label: str) -> Lead:
        gaps, base = self.result.differences[label], self.result.points[self.result.baseline]
        parts = []
        for name in self._leading(gaps):
            if gaps[name].value is not None:
                parts.append(f"the {named(name)} is {self._contrast(label, name).change}")
        doubtful = base.doubts or self.result.points[label].doubts
        opening = (
            "In the Markov model"
            if self.result.changes
            else f"From {self.result.baseline} to {label}"
        )
        words = f"{opening}, {listed(parts)}."
        return Lead(words, "doubtful" if doubtful else "plain")

    def _key_figures(self) -> KeyFigures:
        label = self._variants[0]
        gaps = self.result.differences[label]
        estimates = {name: self.result.points[label][name] for name in gaps}
        names = chosen(estimates, headlines(gaps, self.result.options.measures))
        level = self.result.confidence
        title = f"{label}, against {self.result.baseline}"
        block = key_figures(self.result.scenarios[label], estimates, names, level, title)
        figures = []
        for figure in block.figures:
            contrast = self._contrast(label, figure.name)
            value, interval = contrast.after
            beside = f"against {contrast.before.value}: {contrast.change_with_interval}"
            figures.append(figure._replace(value=value, interval=interval, beside=beside))
        return replace(block, figures=figures)

    def _contrast(self, label: str, name: str) -> Contrast:
        gap = self._gap(label, name)
        values = [self.result.points[side].get(name) for side in (label, self.result.baseline)]
        if gap.value is None or not _clear(gap):
            after, before = human_alike(name, values, self.result.scenario)
            words = "the same" if gap.error is not None else "not clearly different"
            words = "no difference can be given" if gap.value is None else words
            return Contrast(after, before, words, words)
        values.append(gap if gap.value > 0 else gap.negated())
        after, before, size = human_alike(name, values, self.result.scenario)
        if declared(name).unit == "probability":
            size = Amount(size.value.replace("%", " points"), size.interval.replace("%", ""))
        direction = "higher" if gap.value > 0 else "lower"
        return Contrast(after, before, f"{direction} by {size.value}", f"{direction} by {size}")

    def _method(self) -> str:
        if not (run := self.result.points[self.result.baseline].run):
            level = percent(self.result.confidence)
            wider = f" for the fits, with {level} intervals; * marks those that leave out 0"
            return f"All values are exact{wider if self.result.data_error else ''}."
        runs = f"{run['replications']:,} replications (seed {self.result.options.seed})"
        level = f"Each difference has its own {percent(self.result.confidence)}"
        if all(point.run for point in self.result.points.values()):
            how = f"Each scenario had {runs} on the same random numbers. {level} paired interval"
        else:
            how = f"The scenario had {runs}, and the Markov model is exact. {level} interval"
        return f"{how}; * marks those that leave out 0."

    def _share(self, gap: float | None, name: str) -> float:
        size = abs(self.result.points[self.result.baseline].value(name))
        if gap is None:
            return math.nan
        return gap / size if size else gap and math.copysign(math.inf, gap)

    def _table(self, label: str) -> TextTable:
        base, other, rows = self.result.points[self.result.baseline], self.result.points[label], []
        gaps = self.result.differences[label]
        scenarios = [self.result.scenario, self.result.scenarios[label]]
        for name in table_rows(scenarios, gaps, self.result.options.measures, self.in_full):
            gap = gaps[name]
            share = self._share(gap.value, name)
            change = percent(share, 2) if _clear(gap) and math.isfinite(share) else ""
            star = "*" if _clear(gap) and gap.error is None else ""
            rows.append([name, *_middles(base[name], other[name]), str(gap), change, star])
        headings = ["measure", self.result.baseline, label, "difference", "change", ""]
        return TextTable(headings, rows, f"{label} less {self.result.baseline}", "lrrrrl")

    def _reading(self, label: str, name: str) -> str:
        after, before, _, change = self._contrast(label, name)
        measure = capitalised(named(name, self.result.scenarios[label]))
        return f"{label}\n{measure}: {after}\nagainst {before}: {change}"

    def _draw(self, figure: "Figure") -> None:
        from tandemq.report.charts.forest import against_baseline

        shares = {
            label: {name: [self._share(end, name) for end in gap[:3]] for name, gap in gaps.items()}
            for label, gaps in self.result.differences.items()
        }
        against_baseline(figure, self.result.baseline, shares, WIDEST, self._reading)


def _is_gain(name: str) -> bool:
    return declared(name).sign > 0


def _middles(*values: Value) -> list[str]:
    """Two estimates down to the same digit: the second of the narrower interval's half-width."""
    halves = [side.half_width for side in values]
    if not all(
        side.value and side.error is None and 1e-9 * abs(side.value) < side.half_width < math.inf
        for side in values
    ):
        return [side.middle for side in values]
    return [down_to(side.value or 0, power(min(halves)) - 1) for side in values]


def _ends(gap: Value) -> tuple[float, float]:
    """The least and the most that a difference may be."""
    if gap.value is not None and gap.error is not None:
        return gap.value - gap.error, gap.value + gap.error
    return -math.inf if gap.low is None else gap.low, math.inf if gap.high is None else gap.high


def _clear(gap: Value) -> bool:
    """Whether the difference is surely not 0."""
    if gap.error is not None:
        return bool(gap.value)
    return (gap.low is not None and gap.low > 0) or (gap.high is not None and gap.high < 0)
