"""The view of a search with two goals."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from tandemq.evaluate.points import Point
from tandemq.report.blocks import Block, Picture, Text, TextTable
from tandemq.report.views.optimum import OptimumView, goal_label
from tandemq.report.words.headlines import in_words
from tandemq.results.optimum import Frontier
from tandemq.text.numbers import count, percent
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 40


class FrontierView(OptimumView[Frontier]):
    @property
    def title(self) -> str:
        return self.titled(f"the trade-off of {self._both}")

    def blocks(self) -> Iterator[Block]:
        if not (frontier := self.result.frontier):
            yield from super().blocks()
            return
        under = f" with {self.bounds}" if self.bounds else ""
        first, last = self._at(frontier[0]), self._at(frontier[-1])
        if len(frontier) == 1:
            yield self.answer(f"One point{under} is best in both {self._both}: {first}")
        else:
            yield self.answer(
                f"{len(frontier):,} points{under} cannot be beaten in both {self._both}. They run"
                f" from {first}, to {last}"
            )
        yield from self.key_figures()
        if limits := f"{self.reach()}\n{self._noise()}".strip():
            yield Text(limits, needed=True)
        yield Text(self.method())
        yield self._picture()
        yield self._frontier_table()

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """The frontier, or else one measure over the varied keys."""
        return super().plot(measure, kind) if measure or kind else self.figure(self._picture())

    @property
    def _both(self) -> str:
        return " and ".join(f"the {goal_label(goal)}" for goal in self.result.goals)

    def _picture(self) -> Picture:
        def draw(figure: "Figure") -> None:
            from tandemq.report.charts.scatter import trade_off

            trade_off(figure, self.result)

        caption = f"Bars are {percent(self.result.confidence)} intervals."
        return Picture("The frontier", draw, caption if self.result.simulated else "", 4.4)

    def _at(self, point: Point) -> str:
        values = self.values(point, (goal.measure for goal in self.result.goals if not goal.is_key))
        return f"{in_words(point.set)}, where {values}" if values else in_words(point.set)

    def _noise(self) -> str:
        unsure, contenders = self.result.choice.unsure, self.result.contenders
        if not self.result.simulated:
            return ""
        if not (unsure or contenders):
            return "The intervals leave no point's place open."
        return (
            f"The frontier is that of the estimates. Within their intervals, {len(unsure):,} of"
            f" its points may be beaten or infeasible, and {count(len(contenders), 'other')}"
            f" may belong to it. A longer {option('horizon')} would tell."
        )

    def _frontier_table(self) -> TextTable:
        frontier, contenders = self.result.frontier, self.result.contenders
        roles = dict.fromkeys(frontier, "") | dict.fromkeys(self.result.choice.unsure, "unsure")
        roles |= dict.fromkeys(contenders, "contender")
        shown = frontier[:: math.ceil(len(frontier) / MOST_ROWS)]
        shown += contenders[: MOST_ROWS - len(shown)]
        headings, rows, align = self.columns(shown)
        rows = [[*row, roles[point]] for row, point in zip(rows, shown, strict=True)]
        title = "The frontier"
        if len(rows) < len(roles):
            title += f" ({len(rows)} of {len(roles):,}; the JSON has all)"
        return TextTable([*headings, ""], rows, title, align + "l")
