"""The result of `sweep`."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tandemq.display.blocks import Block, Doubt, Lead, Note, Text, TextTable, Tone
from tandemq.results.grid import GridResult, headlines, some_of
from tandemq.results.result import titled
from tandemq.studies.points import Point, described
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tandemq.results.pictures import Landscape

MOST_ROWS = 1_000
_HIGHER_IS_BETTER = ("profit", "within", "p_start_at_once", "group_size", "_rate", "throughput")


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
        return titled(self.scenario, f"sweep over {', '.join(self.grid.keys)}")

    @property
    def shown(self) -> list[str]:
        return [name for name in self.chosen if name in self.names] or headlines(self.names)

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """A Matplotlib figure. `kind` is lines, heatmap or surface."""
        return self._plotted(measure or self.shown[0], kind)

    def landscape(self, measure: str) -> "Landscape":
        from tandemq.results.pictures import Landscape

        sign, ranked = _sign(measure), self._ranked(measure)
        word, best = "highest" if sign > 0 else "lowest", ranked[0] if ranked else None
        word += " estimate" * bool(best and best.method == "simulation")
        return Landscape(self.grid, self.points, measure, sign, self.scenario.time_unit, best, word)

    def _ranked(self, measure: str) -> list[Point]:
        """The points that can be trusted, best first."""
        sound = (one for one in self.points if not (one.doubts or math.isnan(one.value(measure))))
        return sorted(sound, key=lambda point: -_sign(measure) * point.value(measure))

    def blocks(self) -> Iterator[Block]:
        shown = self.shown
        yield from self._lead(shown[0])
        yield Text(self.method_words())
        yield from (self.picture(name) for name in shown[:4])
        yield self._table(shown)
        yield from self.skipped_table()
        yield from self.warnings()

    def _lead(self, measure: str) -> Iterator[Block]:
        if not (ranked := self._ranked(measure)):
            return
        best, worst = ranked[0], ranked[-1]
        if str(best[measure]) == str(worst[measure]):
            where = f"at {described(best.set)}" if best is worst else "at every point"
            yield Lead(f"{measure} is {best[measure]} {where}.")
            return
        words = ("highest", "lowest")[:: _sign(measure)]
        yield Lead(f"{measure} is {words[0]}, {best[measure]}, at {described(best.set)}.")
        luck = " Close estimates may be in the wrong order: `optimize` chooses with a guarantee."
        yield Text(
            f"It is {words[1]}, {worst[measure]}, at {described(worst.set)}."
            + luck * bool(self.simulated)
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
        if levels and levels.time_in_system is not None and len(self.simulated) < len(self.points):
            yield Note(
                f"p_done_within is simulated only. Use {option('by', 'simulation')} to get it."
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


def _sign(measure: str) -> int:
    """Which way users usually want a measure to go. It decides only what a sweep points out."""
    name = measure.partition("[")[0]
    return 1 if name.endswith(_HIGHER_IS_BETTER) and name != "return_rate" else -1
