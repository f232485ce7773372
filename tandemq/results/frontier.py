"""The result of `optimize` with two goals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tandemq.display.blocks import Block, Picture, Text, TextTable
from tandemq.display.numbers import count, percent
from tandemq.results.headlines import in_words
from tandemq.results.optimum import Optimum
from tandemq.results.result import titled
from tandemq.studies.points import Point
from tandemq.studies.search.frontier import is_sure
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 40


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Optimum):
    """An Optimum with two goals. It has the same attributes."""

    @property
    def title(self) -> str:
        return titled(self.scenario, f"the trade-off of {self._both}")

    @property
    def _both(self) -> str:
        return " and ".join(f"the {self._named(goal)}" for goal in self.goals)

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """A Matplotlib figure: the frontier, or else one measure over the varied keys."""
        return super().plot(measure, kind) if measure or kind else self._figure(self._picture())

    def _picture(self) -> Picture:
        def draw(figure: "Figure") -> None:
            from tandemq.results.scatter import trade_off

            trade_off(figure, self)

        caption = f"Bars are {percent(self.confidence)} intervals." * bool(self.simulated)
        return Picture("The frontier", draw, caption, 4.4)

    def _listed(self) -> list[Point]:
        if not self.frontier:
            return super()._listed()
        close = dict.fromkeys([*self.frontier, *self.contenders])
        rest = (one for one in self.points if self.goal.applies_to(one) and one not in close)
        return [*close, *(one for one in rest if not self.goal.miss(one))]

    def blocks(self) -> Iterator[Block]:
        if not (front := self.frontier):
            yield from super().blocks()
            return
        under = f" with {self._bounds}" * bool(self._bounds)
        if len(front) == 1:
            words = f"One point{under} is best in both {self._both}: {self._at(front[0])}."
        else:
            words = (
                f"{len(front):,} points{under} cannot be beaten in both {self._both}. They run from"
                f" {self._at(front[0])}, to {self._at(front[-1])}."
            )
        yield self._answer(words)
        yield from self.key_figures()
        limits = (self._reach() + self._noise()).strip()
        yield from [Text(limits, needed=True)] * bool(limits)
        yield Text(self.method_words())
        yield self._picture()
        yield self._frontier_table()
        yield from self.warnings()

    def _at(self, point: Point) -> str:
        values = self._values(point, (goal.measure for goal in self.goals if not goal.is_key))
        return in_words(point.set) + f", where {values}" * bool(values)

    def _unsure(self) -> list[Point]:
        close = [*self.frontier, *self.contenders]
        return [one for one in self.frontier if not is_sure(one, close, self.goals)]

    def _noise(self) -> str:
        if not self.simulated:
            return ""
        unsure = self._unsure()
        if not (unsure or self.contenders):
            return "\nThe intervals leave no point's place open."
        return (
            f"\nThe frontier is that of the estimates. Within their intervals, {len(unsure):,} of"
            f" its points may be beaten or infeasible, and {count(len(self.contenders), 'other')}"
            f" may belong to it. A longer {option('horizon')} would tell."
        )

    def _frontier_table(self) -> TextTable:
        roles = dict.fromkeys(self.frontier, "") | dict.fromkeys(self._unsure(), "unsure")
        roles |= dict.fromkeys(self.contenders, "contender")
        shown = self.frontier[:: -(-len(self.frontier) // MOST_ROWS)]
        shown += self.contenders[: MOST_ROWS - len(shown)]
        headings, rows, align = self._columns(shown)
        rows = [[*row, roles[point]] for row, point in zip(rows, shown, strict=True)]
        part = f" ({len(rows)} of {len(roles):,}; the JSON has all)" * (len(rows) < len(roles))
        return TextTable([*headings, ""], rows, f"The frontier{part}", align + "l")

    def content(self) -> dict[str, Any]:
        unsure = self._unsure()
        front = [point.to_dict() | {"sure": point not in unsure} for point in self.frontier]
        return {"frontier": front} | super().content()
