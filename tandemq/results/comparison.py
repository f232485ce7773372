"""The result of a comparison."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from sim import CONFIDENCE, RunOptions
from tandemq.display.amounts import Amount
from tandemq.display.blocks import Block, Doubt, KeyFigures, Lead, Note, Picture, Text, TextTable
from tandemq.display.diagram import Diagram
from tandemq.display.labels import abridged
from tandemq.display.numbers import down_to, percent, power
from tandemq.display.wording import Wording, capitalised
from tandemq.results.data_error import InputUncertainty
from tandemq.results.flows import diagram
from tandemq.results.grid import headlines, idle_options
from tandemq.results.headlines import chosen, human_alike, key_figures, listed
from tandemq.results.headlines import label as named
from tandemq.results.measures import (
    UnknownMeasure,
    declared,
    in_units,
    led_by,
    numeric,
    where_to_find,
)
from tandemq.results.model_doubts import Aim, hidden_losses, with_losses
from tandemq.results.result import Result, readings_of, titled
from tandemq.studies.points import Point, Value
from tandemq_core.logs import Reading
from tandemq_core.scenario.files import logs_named
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.paths import Location

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

WIDEST = 100.0  # per cent, on the picture's axis
MOST_DIAGRAMS = 4


class Contrast(NamedTuple):
    """A scenario's value of a measure, the baseline's, and the change, all rounded alike."""

    own: Amount
    base: Amount
    change: str  # as in "higher by 3 s"
    change_with_interval: str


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
    changes: Sequence[str] | None  # that made the Markov model, if there is one
    data_error: InputUncertainty | None = None

    @property
    def baseline(self) -> str:
        return next(iter(self.scenarios))

    @property
    def scenario(self) -> Scenario:
        return self.scenarios[self.baseline]

    @property
    def title(self) -> str:
        if self.changes is not None:
            return titled(self.scenario, "beside its nearest Markov model")
        return f"Compared with {self.baseline}: {', '.join(self.differences)}"

    def __getitem__(self, name: str) -> Value:
        """A measure's difference, the second scenario's less the first's."""
        if name not in (second := next(iter(self.differences.values()))):
            raise UnknownMeasure(f"No measure {name!r} is in both. {where_to_find(name, second)}")
        return second[name]

    def __iter__(self) -> Iterator[str]:
        return iter(next(iter(self.differences.values())))

    def blocks(self) -> Iterator[Block]:
        if self.changes is not None and not self.changes:
            yield Lead("This scenario is a Markov model already: nothing was replaced or dropped.")
        else:
            yield from self._best_leads()
            yield from map(self._lead, self._variants)
        yield self._key_figures()
        yield Text(f"{self._method()} {in_units(self.scenario)}".strip())
        yield from self.data_error.blocks() if self.data_error else ()
        if self.changes:
            rows = [change.split(": ", 1) for change in self.changes]
            yield TextTable(["key", "in the Markov model"], rows, "What was changed", "lw")
        rows_drawn = max(map(len, self.differences.values())) * (1 + len(self.differences)) / 2
        caption = f"An arrow stands for a difference beyond {WIDEST:g}%, or one from 0."
        yield Picture("The differences", self._draw, caption, 1.3 + 0.22 * rows_drawn)
        yield from map(self._table, self.differences)
        if not self.points[self.baseline].run:
            yield from idle_options(self.options)
        for label, point in self.points.items():
            yield from (Note(f"{label}: {note}") for note in point.notes)
            yield from (Doubt(f"{label}: {doubt}") for doubt in point.doubts)
        yield from self.data_error.warnings() if self.data_error else ()

    def _resting_on(self) -> Iterable[Scenario]:
        return self.scenarios.values()

    def _readings(self) -> Mapping[str, Reading]:
        each = (readings_of(scenario, label) for label, scenario in self.scenarios.items())
        return {key: read for readings in each for key, read in readings.items()}

    def _own_texts(self) -> Iterable[Any]:
        return self.scenarios

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        for label in [self.baseline, *self._variants][:MOST_DIAGRAMS]:
            scenario = self.scenarios[label]
            drawn = diagram(scenario, say, self.points[label], self.options.warmup != 0)
            yield drawn._replace(title=f"The system: {label}")

    def _logs(self) -> Iterable[Location]:
        return logs_named(self.scenarios)

    def _leading(self, names: Iterable[str]) -> list[str]:
        """The measures that the opening sentences speak of."""
        return headlines(names, self.options.measures)[: max(3, len(self.options.measures))]

    @cached_property
    def _rankings(self) -> dict[str, list[str]]:
        """For each leading measure that differs, the scenarios that can be trusted, best first."""
        sound = [label for label, point in self.points.items() if not point.doubts]
        rankings = {}
        for name in self._leading(self.points[self.baseline].names):
            values = {label: self.points[label].value(name) for label in sound}
            defined = [label for label in sound if not math.isnan(values[label])]
            if len(set(map(values.__getitem__, defined))) > 1:
                rankings[name] = sorted(defined, key=values.__getitem__, reverse=_is_gain(name))
        return rankings

    @property
    def _variants(self) -> list[str]:
        """The scenarios but the first, from the best by the leading measure."""
        ranked = next(iter(self._rankings.values()), [])
        return [label for label in dict.fromkeys([*ranked, *self.points]) if label != self.baseline]

    def _best_leads(self) -> Iterator[Lead]:
        """Among three scenarios or more, the best by each leading measure."""
        if len(self.scenarios) < 3 or not self._rankings:
            return
        sentences = [self._best_by(name, ranked) for name, ranked in self._rankings.items()]
        doubted = [label for label, point in self.points.items() if point.doubts]
        if doubted:
            sentences.append(f"This leaves out what is in doubt: {listed(doubted)}.")
        yield Lead("\n".join(sentences), "doubtful" if doubted else "good")

    def _best_by(self, name: str, ranked: Sequence[str]) -> str:
        best, *others = ranked
        value = self._contrast(best, name).own.value
        word = "highest" if _is_gain(name) else "lowest"
        sentence = f"The {named(name)} is {word}, {value}, with {best}."
        losses = hidden_losses(
            [Aim(name, 1 if _is_gain(name) else -1)], self.points[best], self.scenarios[best]
        )
        sentence = with_losses(sentence, losses)
        if close := [other for other in others if not self._is_apart(name, best, other)]:
            sentence += f" It is not clearly different with {listed(close)}."
        return sentence

    def _is_apart(self, name: str, one: str, other: str) -> bool:
        """Two variants have no interval for their difference, so theirs must not overlap."""
        gaps = [self._gap(label, name) for label in (one, other) if label != self.baseline]
        if len(gaps) == 1:
            return _clear(gaps[0])
        (low, high), (other_low, other_high) = map(_ends, gaps)
        return high < other_low or other_high < low

    def _gap(self, label: str, name: str) -> Value:
        return self.differences.get(label, {}).get(name, Value(None))

    def _lead(self, label: str) -> Lead:
        found, base = self.differences[label], self.points[self.baseline]
        parts = []
        for name in self._leading(found):
            if found[name].value is not None:
                parts.append(f"the {named(name)} is {self._contrast(label, name).change}")
        doubtful = base.doubts or self.points[label].doubts
        opening = "In the Markov model" if self.changes else f"From {self.baseline} to {label}"
        words = f"{opening}, {listed(parts)}."
        return Lead(words, "doubtful" if doubtful else "plain")

    def _key_figures(self) -> KeyFigures:
        label = self._variants[0]
        found = self.differences[label]
        own = {name: self.points[label][name] for name in found}
        names = chosen(own, headlines(found, self.options.measures))
        level = self.options.confidence or CONFIDENCE
        title = f"{label}, against {self.baseline}"
        block = key_figures(self.scenarios[label], own, names, level, title)
        figures = []
        for figure in block.figures:
            contrast = self._contrast(label, figure.name)
            value, interval = contrast.own
            beside = f"against {contrast.base.value}: {contrast.change_with_interval}"
            figures.append(figure._replace(value=value, interval=interval, beside=beside))
        return replace(block, figures=figures)

    def _contrast(self, label: str, name: str) -> Contrast:
        gap = self._gap(label, name)
        values = [self.points[one].get(name) for one in (label, self.baseline)]
        if gap.value is None or not _clear(gap):
            own, base = human_alike(name, values, self.scenario)
            words = "the same" if gap.error is not None else "not clearly different"
            words = "no difference can be given" if gap.value is None else words
            return Contrast(own, base, words, words)
        values.append(gap if gap.value > 0 else gap.negated())
        own, base, size = human_alike(name, values, self.scenario)
        if declared(name).unit == "probability":
            size = Amount(size.value.replace("%", " points"), size.interval.replace("%", ""))
        direction = "higher" if gap.value > 0 else "lower"
        return Contrast(own, base, f"{direction} by {size.value}", f"{direction} by {size}")

    def _method(self) -> str:
        if not (run := self.points[self.baseline].run):
            level = percent(self.options.confidence or CONFIDENCE)
            wider = f" for the fits, with {level} intervals; * marks those that leave out 0"
            return f"All values are exact{wider if self.data_error else ''}."
        runs = f"{run['replications']:,} replications (seed {self.options.seed})"
        level = f"Each difference has its own {percent(self.options.confidence or CONFIDENCE)}"
        if all(point.run for point in self.points.values()):
            how = f"Each scenario had {runs} on the same random numbers. {level} paired interval"
        else:
            how = f"The scenario had {runs}, and the Markov model is exact. {level} interval"
        return f"{how}; * marks those that leave out 0."

    def _share(self, gap: float | None, name: str) -> float:
        size = abs(self.points[self.baseline].value(name))
        if gap is None:
            return math.nan
        return gap / size if size else gap and math.copysign(math.inf, gap)

    def _table(self, label: str) -> TextTable:
        base, other, rows = self.points[self.baseline], self.points[label], []
        for name, gap in led_by(self.options.measures, self.differences[label]).items():
            share = self._share(gap.value, name)
            change = percent(share, 2) if _clear(gap) and math.isfinite(share) else ""
            star = "*" * (_clear(gap) and gap.error is None)
            rows.append([name, *_middles(base[name], other[name]), str(gap), change, star])
        headings = ["measure", self.baseline, label, "difference", "change", ""]
        return TextTable(headings, rows, f"{label} less {self.baseline}", "lrrrrl")

    def _draw(self, figure: "Figure") -> None:
        import numpy as np

        from tandemq.display.figures import COLOURS, INK, VERBATIM, is_narrow
        from tandemq.display.hover import Spot, on_hover
        from tandemq.results.pictures import MARKERS

        axes, known = figure.add_subplot(), self.differences.values()
        names = list(dict.fromkeys(name for found in known for name in found))
        if is_narrow(figure):
            figure.set_figheight(1.25 * figure.get_figheight())
        for place, (label, found) in enumerate(self.differences.items()):
            shares = [[self._share(end, name) for end in found[name][:3]] for name in found]
            value, low, high = np.clip(100 * np.array(shares), -WIDEST, WIDEST).T
            rows = np.array([names.index(name) for name in found], float)
            rows += 0.8 * ((place + 0.5) / len(known) - 0.5)
            colour, inside = COLOURS[place % len(COLOURS)], np.abs(value) < WIDEST
            texts = map(partial(self._reading, label), found)
            on_hover(axes, map(Spot, zip(value, rows, strict=True), texts))
            axes.hlines(rows, low, high, color=colour)
            marker = MARKERS[place % len(MARKERS)]
            axes.plot(value[inside], rows[inside], marker, ms=4, color=colour, label=str(place))
            for edge, arrow in ((-WIDEST, "<"), (WIDEST, ">")):
                axes.plot(value[value == edge], rows[value == edge], arrow, color=colour)
        axes.axvline(0, color=INK, lw=0.8)
        axes.set_yticks(range(len(names)), names)
        axes.set(
            ylim=(len(names) - 0.4, -0.6), xlabel=f"change from {abridged(self.baseline, 40)} (%)"
        )
        axes.xaxis.label.set_gid(VERBATIM)
        legend = figure.legend(loc="outside upper center", ncols=1 if is_narrow(figure) else 3)
        for text, label in zip(legend.get_texts(), self.differences, strict=True):
            text.set_text(label)  # given earlier, one that begins with _ would be left out
            text.set_gid(VERBATIM)

    def _reading(self, label: str, name: str) -> str:
        own, base, _, change = self._contrast(label, name)
        measure = capitalised(named(name, self.scenarios[label]))
        return f"{label}\n{measure}: {own}\nagainst {base}: {change}"

    def content(self) -> dict[str, Any]:
        sides = [
            {"label": label}
            | {key: entry for key, entry in point.to_dict().items() if key != "set"}
            | {"scenario": self.scenarios[label]}
            for label, point in self.points.items()
        ]
        differences = [
            {"label": label, "measures": {name: gap.to_dict() for name, gap in found.items()}}
            for label, found in self.differences.items()
        ]
        run = {"seed": self.options.seed, "confidence": self.options.confidence or CONFIDENCE}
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
            for label, found in self.differences.items()
            for name, gap in found.items()
        ]
        return numeric(pd.DataFrame(rows))


def _is_gain(name: str) -> bool:
    return declared(name).sign > 0


def _middles(*values: Value) -> list[str]:
    """Two estimates down to the same digit: the second of the narrower interval's half-width."""
    halves = [one.half_width for one in values]
    if not all(
        one.value and one.error is None and 1e-9 * abs(one.value) < one.half_width < math.inf
        for one in values
    ):
        return [one.middle for one in values]
    return [down_to(one.value or 0, power(min(halves)) - 1) for one in values]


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
