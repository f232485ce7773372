"""The view of a staffing plan."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tandemq.evaluate.points import Point, Skipped, Value
from tandemq.problem.goals import Constraint
from tandemq.problem.rosters import Roster, paid
from tandemq.problem.targets import Performance, Verdict, exact_tolerance
from tandemq.report.blocks import Block, KeyFigure, KeyFigures, Lead, Picture, Text, TextTable, Tone
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.data_error import data_error_blocks
from tandemq.report.views.view import View
from tandemq.report.words.amounts import amount
from tandemq.report.words.headlines import (
    AS_FITTED,
    bounded,
    chosen,
    joined,
    key_figures,
    plainly,
    stated,
    with_losses,
)
from tandemq.report.words.wording import Wording
from tandemq.results.staffing import Staffed
from tandemq.text.numbers import count, number, percent
from tandemq_core.scenario.destination import by_the_clock
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.units import SECONDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TONES: dict[Verdict, Tone] = {"met": "plain", "unsure": "doubtful", "missed": "bad"}
_PERIODS = {3600: "an hour", 86_400: "a day", 604_800: "a week"}  # by their seconds
_MARKS: dict[Verdict, str] = {"met": "", "unsure": " ?", "missed": " !"}


class StaffedView(View[Staffed]):
    @property
    def title(self) -> str:
        return self.titled(f"servers for stage {self.result.problem.stage}")

    def blocks(self) -> Iterator[Block]:
        result = self.result
        yield self._lead()
        yield self._key_figures()
        yield from (Text(limit, needed=True) for limit in result.limits())
        if result.is_fit_doubted:
            yield Text(AS_FITTED, needed=True)
        yield from data_error_blocks(result.data_error)
        yield Text(self._beside_erlang(), needed=True)
        if result.problem.period:
            has_bands = result.whole.run or result.data_error
            caption = f"Bands are {percent(result.findings.confidence)} intervals."
            yield Picture("Interval by interval", self._draw, caption if has_bands else "")
            yield from self._roster()
        yield self._table()
        is_widened = result.targets.constraints != result.targets.stated
        yield Text(self._method(), needed=bool(is_widened and result.whole.run))

    def _roster(self) -> Iterator[Block]:
        rules = self.result.rules
        caption = ""
        if rules.shrinkage:
            caption = f"More are on shift, since {percent(rules.shrinkage)} of their time is lost."
        yield Picture("Those who serve", self._draw_grid, caption, opens=True)
        if not rules.lengths:
            return
        caption = "Each bar says how many work that shift, and when it starts."
        yield Picture("The shifts", self._draw_shifts, caption, opens=True)
        problem = self.result.problem
        rows = [
            (
                problem.label(problem.edges[start]),
                problem.label(problem.edges[(start + length) % problem.intervals]),
                self._length(length),
                str(people),
            )
            for start, length, people in self.result.roster
        ]
        yield TextTable(("from", "to", "length", "people"), rows, "The roster", "llrr")

    def _length(self, intervals: int) -> str:
        time = Estimate(intervals * self.result.problem.width, error=0.0)
        return amount(time, "time", self.result.scenario.time_unit).value

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        if any(self.result.servers):
            yield diagram(self._scenario, say, self.result.whole)

    @cached_property
    def _scenario(self) -> Scenario:
        """With the plan in it. With nobody on shift, there is no such scenario."""
        result, problem = self.result, self.result.problem
        if not any(result.servers):
            return result.scenario
        servers = by_the_clock(problem.setting(result.servers), result.scenario.time_unit)
        return result.scenario.replace({problem.key: servers})

    def wording(self) -> Wording:
        """A bare "server" is one of the stage that is staffed."""
        say = super().wording()
        say.stages = (self.result.problem.stage,)
        return say

    def _lead(self) -> Lead:
        result, problem = self.result, self.result.problem
        wanted = bounded(result.targets.constraints, result.scenario)
        size = self._size(result.roster)
        if problem.period:
            wanted += " over the whole period" if result.targets.overall else " in every interval"
            seconds = problem.period * SECONDS.get(result.scenario.time_unit or "", 0)
            each = _PERIODS.get(round(seconds), "a period")
            on_shift = result.rules.on_shift(result.roster)
            lengths = " or ".join(map(self._length, result.rules.lengths))
            each += f" in shifts of {lengths}" if lengths else ""
            size += f" {each}, with {on_shift.min()} to {on_shift.max()} on shift"
        if result.feasible:
            answer = f"To keep {wanted}, stage {problem.stage} needs {size}"
            tone: Tone = "doubtful" if result.doubts else "good"
            return Lead(with_losses(answer, result.hidden_losses), tone)
        worst = self._worst(result.findings.best.performance)
        if result.findings.finished and result.verdict == "missed":
            miss = f"The nearest miss has {size}: {worst}."
            return Lead(f"No plan was found with {wanted}. {miss}", "bad")
        answer = f"The best plan so far for {wanted} has {size}: {worst}"
        return Lead(with_losses(answer, result.hidden_losses), "doubtful")

    def _key_figures(self) -> KeyFigures:
        result, problem = self.result, self.result.problem
        names = chosen(result.whole, result.shown)[:5]
        title = "With this plan, over the whole period" if problem.period else "With this plan"
        block = key_figures(result.scenario, result.whole, names, result.findings.confidence, title)
        where = "who serve" if result.rules.shrinkage else "on shift"
        fewest, most = min(result.servers), max(result.servers)
        servers = KeyFigure(
            joined(f"Servers at stage {problem.stage}", "" if not problem.period else where),
            f"{fewest} to {most}" if fewest < most else str(most),
        )
        return replace(block, figures=[servers, *block.figures])

    def _size(self, roster: Roster) -> str:
        problem, rules, unit = (
            self.result.problem,
            self.result.rules,
            self.result.scenario.time_unit,
        )
        if not problem.period:
            servers = count(rules.serving(roster)[0], "server")
            return f"{servers}, of {paid(roster)} on shift" if rules.shrinkage else servers
        time, is_paid = paid(roster) * problem.width, bool(rules.lengths or rules.shrinkage)
        if unit and problem.period * SECONDS[unit] >= SECONDS["h"]:
            hours = number(time * SECONDS[unit] / SECONDS["h"])
            return f"{hours} {'paid hours' if is_paid else 'server-hours'}"
        return joined(f"a {'paid' if is_paid else 'server'} time of {number(time)}", unit)

    def _worst(self, performance: Performance) -> str:
        """The value that is furthest beyond its bound, or nearest to it."""
        result, targets = self.result, self.result.targets
        points = targets.judged(performance)
        row, column = divmod(int(targets.excess(points).argmax()), len(points))
        name = targets.constraints[row].measure
        return stated([name], points[column].get, result.scenario) + result.where(column)

    def _beside_erlang(self) -> str:
        erlang, targets = self.result.erlang, self.result.targets
        how = ", with shifts to cover it in a second step," if self.result.rules.lengths else ""
        words = f"Erlang C{how} would plan {self._size(erlang.roster)}"
        if isinstance(erlang.outcome, Skipped):
            words += f", which would not work. {erlang.outcome.reason}"
        elif erlang.outcome is None:
            words += "."
        else:
            verdicts = [targets.verdict([point]) for point in targets.judged(erlang.outcome)]
            if missed := verdicts.count("missed"):
                where = f" in {missed} of {len(verdicts)} intervals" if len(verdicts) > 1 else ""
                words += f", and miss{where}: {self._worst(erlang.outcome)}."
            else:
                words += f", with no clear miss: at worst, {self._worst(erlang.outcome)}."
            if erlang.outcome.whole.run and not self.result.whole.run:
                words += " Its plan was simulated."
        if ignored := " or ".join(erlang.ignored):
            words += f" It cannot plan for {ignored}, beyond keeping up with the load."
        return words

    def _table(self) -> TextTable:
        result, problem, targets = self.result, self.result.problem, self.result.targets
        erlang = result.erlang.performance
        servers = np.array([result.servers, result.erlang_servers], float).T
        rows: list[list[str]] = []
        tones = []
        for at in range(problem.intervals if problem.period else 0):
            points = result.intervals[at], erlang.intervals[at] if erlang else None
            cells = self._row(
                problem.demand[at], servers[at].tolist(), *points, not targets.overall
            )
            is_closed = not (problem.demand[at] or servers[at].any())
            if is_closed and rows and rows[-1][1:] == cells:
                continue
            rows.append([problem.label(problem.edges[at]), *cells])
            tones.append(_TONES["met" if targets.overall else targets.verdict(points[:1])])
        is_judged = targets.overall or not problem.period
        points = result.whole, erlang.whole if erlang else None
        means = servers.mean(axis=0).tolist()
        rows.append(["all", *self._row(problem.demand.mean(), means, *points, is_judged)])
        headings = ["from", "demand", "servers", *result.shown, "Erlang C"]
        headings += [f"its {name}" for name in targets.measures] if erlang else []
        unit = result.scenario.time_unit or "unit of time"
        title = f"The plan. Demand is in customers per {unit}. ! marks a miss"
        if result.whole.run or result.data_error or (erlang and erlang.whole.run):
            title += ", and ? a value too close to tell"
        return TextTable(headings, rows, title, tones=[*tones, "plain"])

    def _row(
        self,
        demand: float,
        servers: list[float],
        ours: Point,
        erlang: Point | None,
        is_judged: bool,
    ) -> list[str]:
        """The cells of an interval. `servers` has this plan's number, and Erlang C's."""
        cells = [number(demand, 4), number(servers[0], 4)]
        cells += [*self._cells(ours, self.result.shown, is_judged, str), number(servers[1], 4)]
        if erlang:
            names = self.result.targets.measures
            cells += self._cells(erlang, names, is_judged, lambda value: value.middle)
        return cells

    def _cells(
        self, point: Point, names: Sequence[str], is_judged: bool, spell: Callable[[Value], str]
    ) -> list[str]:
        targets = self.result.targets
        verdicts = zip(targets.constraints, targets.verdicts(point), strict=True)
        marks = {
            bound.measure: _MARKS[verdict]
            for bound, verdict in verdicts
            if is_judged and verdict != "met"
        }
        return [_cell(name, point[name], spell) + marks.get(name, "") for name in names]

    def _method(self) -> str:
        result, findings, run = self.result, self.result.findings, self.result.whole.run
        tolerances = " and ".join(
            f"{bound.measure} to within {self._tolerance(bound)}"
            for bound in result.targets.constraints
            if run or exact_tolerance(bound)
        )
        if not run:
            return f"Solved exactly, judging {tolerances}." if tolerances else "Solved exactly."
        how = "Checked on fresh random numbers" if findings.finished else "Simulated"
        return (
            f"{how}, with {run['customers']:,} customers and {percent(findings.confidence)}"
            f" intervals, judging {tolerances}. All runs together had {findings.customers:,}."
        )

    def _tolerance(self, bound: Constraint) -> str:
        tolerance = bound.tolerance or 0
        if declared(bound.measure).unit != "probability":
            return plainly(tolerance, bound.measure, self.result.scenario)
        points = number(100 * tolerance)
        return f"{points} percentage {'point' if points == '1' else 'points'}"

    def _draw(self, figure: "Figure") -> None:
        from tandemq.report.charts.staffing import draw_plan

        draw_plan(figure, self.result)

    def _draw_grid(self, figure: "Figure") -> None:
        from tandemq.report.charts.roster import draw_grid

        draw_grid(figure, self.result)

    def _draw_shifts(self, figure: "Figure") -> None:
        from tandemq.report.charts.roster import draw_shifts

        draw_shifts(figure, self.result)


def _cell(name: str, value: Value, spell: Callable[[Value], str]) -> str:
    """A share is in percent."""
    if value.value is None:
        return "-"
    if declared(name).unit != "probability":
        return spell(value)
    if value.error is not None:
        return percent(value.value, 4)
    middle, _, rest = spell(Value(*(x and 100 * x for x in value[:3]))).partition(" ")
    return f"{middle}% {rest}".rstrip()
