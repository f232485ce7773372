"""The result of `explain`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tandemq.display.blocks import Block, Doubt, Lead, Note, Picture, Text, TextTable
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import percent
from tandemq.display.wording import Wording, capitalised
from tandemq.results.flows import diagram
from tandemq.results.headlines import chart_label, chosen, human, key_figures, label, stated
from tandemq.results.measures import declared
from tandemq.results.result import Result, titled
from tandemq.studies.explaining.parts import LOSSES, PARTS, largest
from tandemq.studies.explaining.utilisation import Utilisation
from tandemq.studies.points import Point, Skipped, Value, spelt
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_BOTTLENECKS = {
    "stage1.servers": "the servers of stage 1",
    "stage2.servers": "the servers of stage 2",
    "stage1.buffer": "the places in queue 1",
    "stage2.buffer": "the places in buffer 2",
}
NEGLIGIBLE = 0.001  # of the measure: a smaller gain points to no bottleneck


@dataclass(frozen=True)
class Lever:
    """What one step would do, such as one more server.

    Attributes:
        set: The step, as `Scenario.replace` takes it.
        words: The same in words.
        after: The measure's Estimate after the step.
        change: That, less its value now.
        p_loss_change: The change in p_loss, since a step may save time by losing customers.
        doubts: Reasons not to trust these numbers.
    """

    set: Mapping[str, Any]
    words: str
    after: Value
    change: Value
    p_loss_change: Value
    doubts: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in ("after", "change", "p_loss_change")}
        return {"set": self.set, "words": self.words, **_dicts(values), "doubts": self.doubts}


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Result):
    """The result of `explain`. `to_frame()` has a row for each part, loss, lever and elasticity.

    Attributes:
        measure: The measure that is explained.
        point: A Point with every measure of the scenario as it is.
        time: The mean time of an arrival in each place. They add up to time_in_system.
        losses: The share of arrivals lost in each way. They add up to p_loss.
        levers: A Lever for each step, the most helpful first.
        elasticities: d ln|measure| / d ln(key) by dotted key, the largest first.
        bottleneck: The key whose step helps most, or None if none clearly helps.
        utilisation: By stage, the share of their time on shift for which its servers are busy.
        overtime: By stage, the share of its work that is done after a server's shift has ended.
            If shifts were solved, this is a lower bound, and `utilisation` an upper one.
        confidence: Of each interval, if it was simulated.
        scenario: The system.
    """

    scenario: Scenario
    measure: str
    point: Point
    time: Mapping[str, Value]
    losses: Mapping[str, Value]
    levers: tuple[Lever, ...]
    elasticities: Mapping[str, Value]
    confidence: float
    rare: bool
    fixed: tuple[str, ...]
    skipped: tuple[tuple[str, Skipped], ...]
    doubtful: tuple[tuple[str, str], ...]
    busy: Mapping[int, Utilisation]

    def ranked(self) -> Self:
        levers = sorted(self.levers, key=lambda one: -self._gain(one))
        sizes = sorted(self.elasticities.items(), key=lambda pair: -abs(pair[1].value or 0))
        return replace(self, levers=tuple(levers), elasticities=dict(sizes))

    @property
    def title(self) -> str:
        return titled(self.scenario, f"what drives the {label(self.measure)}")

    @property
    def bottleneck(self) -> str | None:
        return next(iter(best.set)) if (best := self._best) else None

    @property
    def utilisation(self) -> dict[str, float]:
        return {f"stage{stage}": one.share for stage, one in self.busy.items()}

    @property
    def overtime(self) -> dict[str, float]:
        return {f"stage{stage}": one.overtime for stage, one in self.busy.items()}

    @property
    def _best(self) -> Lever | None:
        least = NEGLIGIBLE * abs(self.point.value(self.measure))
        clear = (one for one in self.levers if self._gain(one) > max(one.change.half_width, least))
        return next(clear, None)

    def _gain(self, lever: Lever) -> float:
        return declared(self.measure).sign * (lever.change.value or 0)

    def blocks(self) -> Iterator[Block]:
        answer, *more = self._sentences()
        yield Lead(answer, "doubtful" if self.run_doubts else "plain")
        names = chosen(self.point, [self.measure])
        yield key_figures(self.scenario, self.point, names, self.confidence)
        yield from [Text(" ".join(more), needed=True)] * bool(more)
        yield Picture("Where the time goes, and what moves it", self._draw)
        unit = f" ({self.scenario.time_unit})" if self.scenario.time_unit else ""
        yield _shares(f"Where an arrival's time goes{unit}", "time", self.time, PARTS)
        if largest(self.losses):
            seen = {name: one for name, one in self.losses.items() if one.value}
            yield _shares("Where customers are lost", "of arrivals", seen, LOSSES)
        yield Text(" ".join(_how_busy(stage, one) for stage, one in self.busy.items()))
        yield self._lever_table()
        rows = [[key, str(value)] for key, value in self.elasticities.items()]
        title = f"Elasticities: 1% more of a key changes {self.measure} by this many percent"
        yield TextTable(["key", "elasticity"], rows, title)
        yield Text(
            "Solved exactly. Only the digits that are sure are shown."
            if self.point.method == "exact"
            else f"Simulated on common random numbers, with {percent(self.confidence)} intervals."
        )
        yield from self._warnings()

    @property
    def run_doubts(self) -> tuple[str, ...]:
        return tuple(one.text for one in self._warnings() if isinstance(one, Doubt))

    def _sentences(self) -> Iterator[str]:
        now = capitalised(stated([self.measure], self.point.get, self.scenario))
        if (best := self._best) and (key := self.bottleneck):
            limit = _BOTTLENECKS.get(key, key)
            after = human(self.measure, best.after, self.scenario)
            yield f"{now}, and the bottleneck is {limit}: {best.words} would make it {after}."
        else:
            yield f"{now}, and no single step clearly improves it."
        if most := largest(self.time):
            yield f"The largest part of a stay, {most[1]}, is {PARTS[most[0]]}."
        if most := largest(self.losses):
            yield f"Of those who are lost, {most[1]} are lost {LOSSES[most[0]]}."

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.scenario, say, self.point)

    def _lever_table(self) -> TextTable:
        rows = []
        with_losses = self.measure.partition("[")[0] != "p_loss" and bool(largest(self.losses))
        for lever in self.levers:
            (value,) = lever.set.values()
            step = lever.words + ("" if isinstance(value, Mapping) else f" ({spelt(value)})")
            lost = [str(lever.p_loss_change)] * with_losses
            rows.append([step, lever.after.middle, str(lever.change), *lost])
        headings = ["step", self.measure, "change", *["change in p_loss"] * with_losses]
        return TextTable(headings, rows, "One step at a time, the most helpful first")

    def _warnings(self) -> Iterator[Note | Doubt]:
        yield from map(Note, self.point.notes)
        if "buffer_2" in self.time:
            advice = f" {option('by', 'simulation')} may split it." * (self.point.method == "exact")
            yield Note(f"The wait in buffer 2 could not be split into its two causes.{advice}")
        if self.fixed:
            yield Note(f"There is no rate or mean to move in {', '.join(self.fixed)}.")
        if not self.point[self.measure].value:
            yield Note(f"{self.measure} is 0 or undefined, and so has no elasticities.")
        if self.point.value(self.measure) < 0:
            yield Note(f"{self.measure} is negative, so a positive elasticity makes it lower.")
        for what, refusal in self.skipped:
            kind = Doubt if refusal.kind == "unanswered" else Note
            yield kind(f"There is no answer for {what}. {refusal.reason}")
        yield from map(Doubt, self.point.doubts)
        if self.rare:
            yield Doubt(
                f"{self.measure} rests on few events, so the intervals of its elasticities may be"
                f" too narrow. Give a longer {option('horizon')}."
            )
        if not self.point.doubts:
            yield from (Doubt(f"Near the present {key}: {doubt}") for key, doubt in self.doubtful)
            for lever in self.levers:
                kind = Doubt if lever is self._best else Note
                yield from (kind(f"With {lever.words}: {doubt}") for doubt in lever.doubts[:1])

    def _draw(self, figure: "Figure") -> None:
        from tandemq.display.figures import COLOURS, INK, panels
        from tandemq.display.hover import Spot, on_hover

        unit = self.scenario.time_unit or "time"
        charts = {
            f"an arrival's stay ({unit})": {PARTS[name]: one for name, one in self.time.items()},
            f"change in {self.measure}": {one.words: one.change for one in self.levers},
            f"elasticity of {self.measure}": self.elasticities,
        }
        measures = dict(zip(charts, ["time_in_system", self.measure, None], strict=True))
        height = 0.8 + 0.22 * max(map(len, charts.values()))
        every = panels(figure, len(charts), across=1, height=height)
        for axes, (title, values) in zip(every, charts.items(), strict=True):
            value, low, high = (
                np.array([one[:3] for one in values.values()], float).reshape(-1, 3).T
            )
            places = np.arange(len(values))
            axes.barh(places, value, color=COLOURS[0], height=0.6)
            axes.hlines(places, low, high, color=INK)
            axes.set_yticks(places, list(values))
            measure = measures[title]
            said = [
                human(measure, one, self.scenario) if measure else one for one in values.values()
            ]
            heading = capitalised(chart_label(title).partition(" (")[0])
            texts = [f"{name}\n{heading}: {one}" for name, one in zip(values, said, strict=True)]
            on_hover(axes, map(Spot, np.column_stack([value, places]).tolist(), texts))
            axes.invert_yaxis()
            axes.grid(axis="y", visible=False)
            axes.set(title=title)

    def content(self) -> dict[str, Any]:
        return {
            "measure": self.measure,
            "value": self.point[self.measure].to_dict(),
            "method": self.point.method,
            "time": _dicts(self.time),
            "losses": _dicts(self.losses),
            "bottleneck": self.bottleneck,
            "utilisation": self.utilisation,
            "overtime": self.overtime,
            "levers": self.levers,
            "elasticities": _dicts(self.elasticities),
            "measures": self.point.to_dict()["measures"],
        }

    def to_frame(self) -> "pd.DataFrame":
        """`kind` is time, loss, lever or elasticity. A lever's value is its change."""
        import pandas as pd

        kinds = {
            "time": self.time,
            "loss": self.losses,
            "lever": {one.words: one.change for one in self.levers},
            "elasticity": self.elasticities,
        }
        frame = pd.DataFrame(
            {"kind": kind, "name": name, **value.to_dict()}
            for kind, values in kinds.items()
            for name, value in values.items()
        )
        return frame.assign(doubtful=True) if self.doubts else frame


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


def _dicts(values: Mapping[str, Value]) -> dict[str, dict[str, Any]]:
    return {name: value.to_dict() for name, value in values.items()}


def _shares(
    title: str, heading: str, parts: Mapping[str, Value], words: Mapping[str, str]
) -> TextTable:
    whole = sum(one.value or 0 for one in parts.values())
    rows = [
        [words[name], str(one), f"{(one.value or 0) / (whole or 1):.1%}"]
        for name, one in parts.items()
    ]
    return TextTable(["", heading, "share"], rows, title)
