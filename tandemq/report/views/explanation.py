"""The view of an explanation."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from tandemq.evaluate.points import Value
from tandemq.report.blocks import Block, Lead, Picture, Text, TextTable
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.view import View
from tandemq.report.words.headlines import (
    chosen,
    human,
    joined,
    key_figures,
    label,
    stated,
    with_unit,
)
from tandemq.report.words.wording import Wording, capitalised
from tandemq.results.explanation import Explanation, Utilisation
from tandemq.results.stay import LOSSES, PARTS, largest, main_loss, main_part
from tandemq.text.numbers import percent
from tandemq.text.values import spelt
from tandemq_core.scenario.measures import split_class
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOTTLENECKS = {
    "stage1.servers": "the servers of stage 1",
    "stage2.servers": "the servers of stage 2",
    "stage1.buffer": "the places in queue 1",
    "stage2.buffer": "the places in buffer 2",
    "stage2.departures": "the timetable",
    "stage2.departures.every": "the timetable",
}


class ExplanationView(View[Explanation]):
    @property
    def title(self) -> str:
        return self.titled(f"what drives the {label(self.result.measure)}")

    def blocks(self) -> Iterator[Block]:
        result, scenario = self.result, self.result.scenario
        yield Lead(self._answer(), "doubtful" if result.run_doubts else "plain")
        names = chosen(result.point, [result.measure])
        yield key_figures(scenario, result.point, names, result.confidence)
        if causes := joined(main_part(result.time), main_loss(result.losses)):
            yield Text(causes, needed=True)
        yield Picture("Where the time goes, and what moves it", self._draw)
        title = with_unit("Where an arrival's time goes", scenario.time_unit)
        yield _shares(title, "time", result.time, PARTS)
        if seen := {name: share for name, share in result.losses.items() if share.value}:
            yield _shares("Where customers are lost", "of arrivals", seen, LOSSES)
        yield Text(" ".join(_how_busy(stage, busy) for stage, busy in result.busy.items()))
        yield self._lever_table()
        rows = [[key, str(value)] for key, value in result.elasticities.items()]
        title = f"Elasticities: 1% more of a key changes {result.measure} by this many percent"
        yield TextTable(["key", "elasticity"], rows, title)
        yield Text(
            "Solved exactly. Only the digits that are sure are shown."
            if result.point.method == "exact"
            else f"Simulated on common random numbers, with {percent(result.confidence)} intervals."
        )

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.result.scenario, say, self.result.point)

    def _answer(self) -> str:
        result = self.result
        now = capitalised(stated([result.measure], result.point.get, result.scenario))
        if not ((best := result.best_lever) and (key := result.bottleneck)):
            return f"{now}, and no single step clearly improves it."
        after = human(result.measure, best.after, result.scenario)
        bottleneck = _BOTTLENECKS.get(key, key)
        return f"{now}, and the bottleneck is {bottleneck}: {best.words} would make it {after}."

    def _lever_table(self) -> TextTable:
        result = self.result
        shows_loss = split_class(result.measure).whole != "p_loss" and largest(result.losses)
        rows = []
        for lever in result.levers:
            (value,) = lever.set.values()
            is_long = isinstance(value, Mapping) or "stage2.departures" in lever.set
            step = lever.words if is_long else f"{lever.words} ({spelt(value)})"
            rows.append([step, lever.after.middle, str(lever.change), str(lever.p_loss_change)])
        headings = ["step", result.measure, "change", "change in p_loss"]
        if not shows_loss:
            headings, rows = headings[:-1], [row[:-1] for row in rows]
        return TextTable(headings, rows, "One step at a time, the most helpful first")

    def _draw(self, figure: "Figure") -> None:
        from tandemq.report.charts.bars import Bars, draw_bars

        result, scenario, measure = self.result, self.result.scenario, self.result.measure
        stay = {PARTS[part]: time for part, time in result.time.items()}
        changes = {lever.words: lever.change for lever in result.levers}
        name = label(measure)
        charts = [
            Bars(
                f"an arrival's stay ({scenario.time_unit or 'time'})",
                stay,
                [
                    f"{part}\nAn arrival's stay: {human('time_in_system', time, scenario)}"
                    for part, time in stay.items()
                ],
            ),
            Bars(
                f"change in {measure}",
                changes,
                [
                    f"{step}\nChange in {name}: {human(measure, change, scenario)}"
                    for step, change in changes.items()
                ],
            ),
            Bars(
                f"elasticity of {measure}",
                result.elasticities,
                [
                    f"{key}\nElasticity of {name}: {size}"
                    for key, size in result.elasticities.items()
                ],
            ),
        ]
        draw_bars(figure, charts)


def _how_busy(stage: int, busy: Utilisation) -> str:
    opening = f"The servers of stage {stage} are busy"
    share, overtime = percent(busy.share, 3), percent(busy.overtime, 3)
    on_shift = f"{share} of their time on shift"
    finishing = "of their work is overtime, in which they finish a job after their shift."
    if busy.is_bound and busy.overtime:
        return f"{opening} up to {on_shift}, and at least {overtime} {finishing}"
    if busy.is_bound:
        apart = option("by", "simulation")
        return f"{opening} up to {on_shift}. That includes any overtime, which {apart} tells apart."
    if busy.overtime:
        return f"{opening} {on_shift}, and {overtime} {finishing}"
    return f"{opening} {share} of the time."


def _shares(
    title: str, heading: str, parts: Mapping[str, Value], words: Mapping[str, str]
) -> TextTable:
    whole = sum(part.value or 0 for part in parts.values())
    rows = [
        [words[name], str(part), f"{(part.value or 0) / (whole or 1):.1%}"]
        for name, part in parts.items()
    ]
    return TextTable(["", heading, "share"], rows, title)
