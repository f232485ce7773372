"""The result of `sweep`."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tandemq.display.blocks import Block, Doubt, Lead, Note, Text, TextTable, Tone
from tandemq.results.grid import GridResult, headlines, some_of
from tandemq.results.headlines import human, in_words, key_label, label
from tandemq.results.measures import declared
from tandemq.results.model_doubts import Aim, hidden_losses, with_losses
from tandemq.results.result import titled
from tandemq.studies.points import Point
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tandemq.results.pictures import Landscape

MOST_ROWS = 1_000


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(GridResult):
    """The result of `sweep`. `to_frame()` has a row for each point.

    Attributes:
        scenario: The system before any value was varied.
        points: A Point for each combination with an answer, in the order of the grid.
        skipped: A Skipped for each of the others, with its reason.
        confidence: Of each interval at a simulated point.
    """

    chosen: Sequence[str]

    @property
    def title(self) -> str:
        keys = (f"the {key_label(key)}" if key_label(key) else key for key in self.grid.keys)
        joint = " and " if len(self.grid.keys) == 2 else ", "
        return titled(self.scenario, f"sweep over {joint.join(keys)}")

    @cached_property
    def asked(self) -> list[str]:
        """Unless the user chose, one that is 0 or undefined throughout does not lead."""
        if self.chosen:
            return self.shown
        telling = [name for name in self.shown if any(one.get(name).value for one in self.points)]
        return telling or self.shown

    @cached_property
    def featured(self) -> Point | None:
        return next(iter(self._ranked(self.asked[0])), None)

    @property
    def shown(self) -> list[str]:
        return [name for name in self.chosen if name in self.names] or headlines(self.names)

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """A Matplotlib figure. `kind` is lines, heatmap or surface."""
        return self._plotted(measure or self.shown[0], kind)

    def landscape(self, measure: str) -> "Landscape":
        from tandemq.results.pictures import Landscape

        sign, ranked = declared(measure).sign, self._ranked(measure)
        word, best = "highest" if sign > 0 else "lowest", ranked[0] if ranked else None
        word += " estimate" * bool(best and best.method == "simulation")
        return Landscape(self.grid, self.points, measure, sign, self.scenario.time_unit, best, word)

    def _ranked(self, measure: str) -> list[Point]:
        """The points that can be trusted, best first."""
        sound = (one for one in self.points if not (one.doubts or math.isnan(one.value(measure))))
        return sorted(sound, key=lambda point: -declared(measure).sign * point.value(measure))

    def blocks(self) -> Iterator[Block]:
        shown = self.shown
        yield from self._lead(self.asked[0])
        yield from self.key_figures()
        yield Text(self.method_words())
        yield from (self.picture(name) for name in shown[:4])
        yield self._table(shown)
        yield from self.skipped_table()
        yield from self.warnings()

    def _lead(self, measure: str) -> Iterator[Block]:
        name = label(measure)
        if not (ranked := self._ranked(measure)):
            yield Lead(f"No point has a value of the {name} that can be trusted.", "doubtful")
            return
        best, worst = ranked[0], ranked[-1]
        most, least = (human(measure, one[measure], self.at(one)) for one in (best, worst))
        if str(best[measure]) == str(worst[measure]):
            where = f"with {in_words(best.set)}" if best is worst else "at every point"
            yield Lead(f"The {name} is {most} {where}.")
            return
        words = ("highest", "lowest")[:: declared(measure).sign]
        losses = hidden_losses([Aim(measure, declared(measure).sign)], best, self.at(best))
        answer = f"The {name} is {words[0]}, {most}, with {in_words(best.set)}."
        yield Lead(with_losses(answer, losses))
        luck = " Close estimates may be in the wrong order: `optimize` chooses with a guarantee."
        yield Text(
            f"The {name} is {words[1]}, {least}, with {in_words(worst.set)}."
            + luck * bool(self.simulated),
            needed=True,
        )

    def _table(self, shown: list[str]) -> TextTable:
        points, simulated = self.points[:MOST_ROWS], self.simulated
        rows = [[*self.cells(one), *(str(one.get(name)) for name in shown)] for one in points]
        headings, align = [*self.grid.keys, *shown], self.key_alignment() + "r" * len(shown)
        if 0 < len(simulated) < len(self.points) or any(point.doubts for point in simulated):
            headings, align = [*headings, ""], align + "l"
            for row, point in zip(rows, points, strict=True):
                row.append("DOUBT" if point.doubts else point.method)
        tones: list[Tone] = ["doubtful" if point.doubts else "plain" for point in points]
        part = f"The first {len(points):,} points (CSV and JSON have all)"
        title = part if len(points) < len(self.points) else "Points"
        return TextTable(headings, rows, title, align, tones=tones, folded=len(rows) > 40)

    def warnings(self) -> Iterator[Doubt | Note]:
        yield from self.common_warnings()
        levels = self.scenario.service_levels
        lacking = [point for point in self.points if "p_done_within" not in point.names]
        if levels and levels.time_in_system is not None and lacking:
            yield Note(
                f"p_done_within is left out at {some_of(lacking)}, as it is much work to solve."
                f" Ask for it with {option('measures', 'p_done_within')}."
            )
        if doubtful := [point for point in self.points if point.doubts]:
            yield Doubt(f"Not to be trusted at {some_of(doubtful)}. {doubtful[0].doubts[0]}")
        if unanswered := [one for one in self.skipped if one.kind == "unanswered"]:
            yield Doubt(f"No answer at {some_of(unanswered)}. {unanswered[0].reason}")

    def content(self) -> dict[str, Any]:
        return {"points": self.points, **self.about()}

    def to_json(self) -> str:
        """A line a point. They are encoded one by one, which takes a tenth of the memory."""
        rest = json.dumps(self._stored(self.about()), indent=2).removeprefix("{\n")
        lines = ",\n    ".join(json.dumps(one.to_dict(), allow_nan=False) for one in self.points)
        return f'{{\n  "points": [\n    {lines}\n  ],\n{rest}\n'
