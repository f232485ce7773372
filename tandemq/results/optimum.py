"""The result of `optimize`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tandemq.display.blocks import Block, Doubt, Lead, Note, Text, TextTable, Tone
from tandemq.display.numbers import count, number, percent
from tandemq.results.grid import GridResult, headlines, some_of
from tandemq.results.result import titled
from tandemq.studies.goals import Goal
from tandemq.studies.points import Point, Value, described

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tandemq.results.pictures import Landscape

MOST_ROWS = 12
FEWEST_ROWS = 5


@dataclass(frozen=True)
class Choice:
    best: Point | None
    contenders: tuple[Point, ...]
    behind: Mapping[Point, Value]  # how much worse than the best
    selection: Mapping[str, Any]  # empty, unless the procedure ran
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(GridResult):
    """The result of `optimize`. `to_frame()` has a row for each point, the best first.

    Attributes:
        best: The chosen Point, or None if no point meets the constraints.
        nearest: In that case, the Point that misses them by least.
        contenders: The points that could not be told apart from the best.
        selection: Of a simulated search: its `margin`, `tolerances`, `customers` and more.
        scenario: The system before any value was varied.
        points: A Point for each combination with an answer, in the order of the grid.
        skipped: A Skipped for each of the others, with its reason.
        confidence: Of each interval at a simulated point.
    """

    goal: Goal
    choice: Choice

    @property
    def best(self) -> Point | None:
        return self.choice.best

    @property
    def contenders(self) -> tuple[Point, ...]:
        return self.choice.contenders

    @property
    def selection(self) -> Mapping[str, Any]:
        return self.choice.selection

    @property
    def nearest(self) -> Point | None:
        return None if self.best else next(iter(self._listed()), None)

    @property
    def title(self) -> str:
        return titled(self.scenario, f"the {self.goal.superlative} {self.goal.measure}")

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """A Matplotlib figure, with the best point marked. `kind` is lines, heatmap or surface."""
        return self._plotted(measure or self.goal.measure, kind)

    def landscape(self, measure: str) -> "Landscape":
        from tandemq.results.pictures import Landscape

        marked, word = (self.best, "best") if self.best else (self.nearest, "nearest miss")
        close = {self.best, *self.contenders}
        return Landscape(
            *(self.grid, self.points, measure, self.goal.sign, self.scenario.time_unit),
            *(marked, word, self.contenders),
            allowed=lambda point: point in close or not self.goal.miss(point),
        )

    def _listed(self) -> list[Point]:
        """The best, its contenders, and then the next; or the nearest misses."""
        if not self.best:
            measure, sign = self.goal.measure, self.goal.sign
            eligible = filter(self.goal.applies_to, self.points)
            return sorted(
                eligible, key=lambda one: (self.goal.miss(one), -sign * one.value(measure))
            )
        behind, close = self.choice.behind, [self.best, *self.contenders]
        rest = sorted(behind.keys() - set(close), key=lambda one: (behind[one].value, repr(one)))
        return close + [point for point in rest if not self.goal.miss(point)]

    def blocks(self) -> Iterator[Block]:
        yield from self._lead()
        if self.best or self.nearest:
            yield Text(self._guarantee())
            yield self.picture(self.goal.measure)
            yield self._table()
        yield from self._best_table()
        yield from self.skipped_table(impossible=False)
        yield from self.warnings()

    def _lead(self) -> Iterator[Lead]:
        bounds = " and ".join(map(str, self.goal.constraints))
        if best := self.best:
            tone: Tone = "doubtful" if self.doubts else "good"
            values = ", ".join(f"{name} {best[name]}" for name in dict.fromkeys(self.goal.measures))
            under = f" with {bounds}" if bounds else ""
            yield Lead(f"The best{under} is {described(best.set)}: {values}.", tone)
        elif near := self.nearest:
            values = ", ".join(
                f"{name} {near[name]}" for name in dict.fromkeys(self.goal.measures[1:])
            )
            miss = f"The nearest miss is {described(near.set)}: {values}."
            yield Lead(f"No point has {bounds}. {miss}", "bad")

    def _guarantee(self) -> str:
        facts, goal = self.selection, self.goal
        if not facts:
            ties = f" {count(len(self.contenders), 'other point')} can be called as good."
            return self.method_words() + ties * bool(self.contenders)
        slack = " and ".join(
            f"{one.measure} to within {number(tolerance)}"
            for one, tolerance in zip(goal.constraints, facts["tolerances"], strict=True)
        )
        chance = f"With probability at least {percent(self.confidence)},"
        within = f"better by more than {number(facts['margin'])} in {goal.measure}"
        if not self.best:
            promise = f"{chance} no point clearly meets the constraints, judging {slack}."
        elif self.doubts:
            promise = "No guarantee holds: see the doubt."
        elif slack:
            promise = (
                f"{chance} this point meets the constraints, judging {slack}, and no point that"
                f" clearly meets them is {within}."
            )
        else:
            promise = f"{chance} no point is {within}."
        ties = f" {count(len(self.contenders), 'other point')} could not be told apart from it."
        counts = dict.fromkeys(f"{facts[name]:,}" for name in ("first_stage", "most_replications"))
        return (
            f"{promise}{ties * bool(self.contenders)}\n{self.method_words()} Kim and Nelson's"
            f" sequential procedure gave each {' to '.join(counts)} replications:"
            f" {facts['customers']:,} customers."
        )

    def _table(self) -> TextTable:
        close = 1 + len(self.contenders)
        points = self._listed()[: min(max(FEWEST_ROWS, close), MOST_ROWS)]
        names = list(dict.fromkeys(self.goal.measures))
        rows = [[*self.cells(point), *(str(point[name]) for name in names)] for point in points]
        headings, align = [*self.grid.keys, *names], self.key_alignment() + "r" * len(names)
        if not self.best:
            return TextTable(headings, rows, "The nearest misses", align)
        for place, (row, point) in enumerate(zip(rows, points, strict=True)):
            role = "best" if not place else "contender" if place < close else ""
            row += [
                str(self.choice.behind[point]) if place else "",
                "DOUBT" if point.doubts else role,
            ]
        title = "The leading points" + f" (the JSON has all {close:,})" * (close > len(points))
        return TextTable([*headings, "worse by", ""], rows, title, align + "rl")

    def _best_table(self) -> Iterator[Block]:
        if best := self.best:
            names = [name for name in headlines(best.names) if name not in self.goal.measures]
            others = ", ".join(f"{name} {best[name]}" for name in names)
            yield from [Text(f"Also at the best point: {others}.")] * bool(names)

    def warnings(self) -> Iterator[Doubt | Note]:
        yield from self.common_warnings()
        names = " or ".join(dict.fromkeys(self.goal.measures))
        if undefined := [point for point in self.points if not self.goal.applies_to(point)]:
            yield Note(f"Left out, because {names} is undefined: {some_of(undefined)}.")
        if not self.best:
            found = len(undefined) < len(self.points)
            yield Doubt("No point meets the constraints." if found else "No point has an answer.")
        else:
            yield from (Doubt(f"At the best point: {doubt}") for doubt in self.best.doubts)
        yield from map(Doubt, self.choice.doubts)
        if doubtful := [one for one in self.points if one.doubts and one is not self.best]:
            words = f"Passed over, on estimates not to be trusted: {some_of(doubtful)}."
            close = not self.best or set(doubtful) & set(self.contenders)
            yield (Doubt if close else Note)(f"{words} {doubtful[0].doubts[0]}")
        if unknown := [one for one in self.skipped if one.kind not in ("impossible", "unstable")]:
            words = (
                f"A better point may have been missed: there is no answer at {some_of(unknown)}."
            )
            yield Doubt(f"{words} {unknown[0].reason}")

    def content(self) -> dict[str, Any]:
        goal = {
            "maximize" if self.goal.sign > 0 else "minimize": self.goal.measure,
            "subject_to": [str(constraint) for constraint in self.goal.constraints],
        }
        contenders = [
            point.to_dict() | {"worse_by": self.choice.behind[point].to_dict()}
            for point in self.contenders
        ]
        answer = {"best": self.best, "contenders": contenders, "nearest": self.nearest}
        procedure = {"selection": self.selection or None, "candidates": len(self.points)}
        return answer | {"goal": goal} | procedure | self.about()

    def to_frame(self) -> "pd.DataFrame":
        """Every point, the best first. `status` is best, contender, feasible or infeasible."""
        listed = self._listed()
        ranks = {point: rank for rank, point in enumerate(listed)}
        roles = dict.fromkeys(listed if self.best else (), "feasible")
        roles |= dict.fromkeys(self.contenders, "contender")
        statuses = [
            "best" if one is self.best else roles.get(one, "infeasible") for one in self.points
        ]
        order = sorted(range(len(statuses)), key=lambda row: ranks.get(self.points[row], math.inf))
        return super().to_frame().assign(status=statuses).iloc[order].reset_index(drop=True)
