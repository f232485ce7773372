"""The result of `staff`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sim import RunOptions
from tandemq.display.blocks import (
    Block,
    Doubt,
    KeyFigure,
    KeyFigures,
    Lead,
    Note,
    Picture,
    Text,
    TextTable,
    Tone,
)
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import count, number, percent
from tandemq.display.wording import Wording
from tandemq.results.flows import diagram
from tandemq.results.headlines import bounded, chosen, key_figures, stated
from tandemq.results.model_doubts import AS_FITTED, Aim, HiddenLoss, hidden_losses, with_losses
from tandemq.results.result import Result, titled
from tandemq.results.staffing_figure import draw_plan
from tandemq.studies.explaining.parts import largest_cause
from tandemq.studies.points import Point, Skipped, Value
from tandemq.studies.staffing.erlang import is_judged
from tandemq.studies.staffing.evaluation import Evaluation
from tandemq.studies.staffing.search import Findings
from tandemq.studies.staffing.targets import Verdict, leeway
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS

if TYPE_CHECKING:
    import pandas as pd

_TONES: dict[Verdict, Tone] = {"met": "plain", "unsure": "doubtful", "missed": "bad"}
_PERIODS = {3600: "an hour", 86_400: "a day", 604_800: "a week"}  # by their seconds
_MARKS: dict[Verdict, str] = {"met": "", "unsure": " ?", "missed": " !"}


@dataclass(frozen=True, repr=False, eq=False)
class Staffed(Result):
    """The result of `staff`. `to_frame()` has a row for each interval.

    Attributes:
        feasible: Whether the plan was confirmed to meet the constraints. If not, it is the
            nearest miss.
        servers: The number in each interval.
        plan: The same as `period` and `steps`, as a scenario takes them. `period` is None if the
            scenario has none.
        server_time: The servers times their time on shift, in one period. Without a period, in
            one unit of time.
        intervals: A Point for each, with the constrained measures.
        whole: A Point with every measure over the whole period.
        erlang_servers: The number that Erlang C gives for each interval.
        scenario: The system as it was given.
    """

    scenario: Scenario
    shown: Sequence[str]
    findings: Findings
    erlang_servers: tuple[int, ...]
    erlang: Evaluation | Skipped | None
    options: RunOptions
    written: tuple[Note | Doubt, ...] = ()

    @property
    def servers(self) -> tuple[int, ...]:
        return self.findings.best.staffing

    @property
    def plan(self) -> dict[str, Any]:
        return self.findings.rota.shifts(self.servers)

    @property
    def server_time(self) -> float:
        return sum(self.servers) * self.findings.rota.width

    @property
    def intervals(self) -> tuple[Point, ...]:
        return self.findings.best.found.intervals

    @property
    def whole(self) -> Point:
        return self.findings.best.found.whole

    @property
    def feasible(self) -> bool:
        return self.findings.finished and self._verdict(self.findings.best.found) == "met"

    @property
    def title(self) -> str:
        return titled(self.scenario, f"servers for stage {self.findings.rota.stage}")

    def blocks(self) -> Iterator[Block]:
        yield self._lead()
        yield self._key_figures()
        yield from (Text(limit, needed=True) for limit in self._limits())
        if self._is_fit_doubted:
            yield Text(AS_FITTED, needed=True)
        yield Text(self._beside_erlang(), needed=True)
        if self.findings.rota.period:
            caption = f"Bands are {percent(self.findings.level)} intervals." * bool(self.whole.run)
            yield Picture("Interval by interval", partial(draw_plan, self), caption)
        yield self._table()
        yield Text(self._method())
        yield from self._warnings()

    @property
    def run_doubts(self) -> tuple[str, ...]:
        return tuple(one.text for one in self._warnings() if isinstance(one, Doubt))

    @property
    def model_doubts(self) -> tuple[str, ...]:
        return (*super().model_doubts, *(loss.doubt for loss in self._hidden_losses))

    @property
    def _hidden_losses(self) -> list[HiddenLoss]:
        aims = [Aim(one.measure, one.sign, one.bound) for one in self.findings.targets.constraints]
        return hidden_losses(aims, self.whole, self.scenario)

    def _key_figures(self) -> KeyFigures:
        rota = self.findings.rota
        names = chosen(self.whole, self.shown)[:5]
        title = "With this plan" + ", over the whole period" * bool(rota.period)
        found = key_figures(self.scenario, self.whole, names, self.findings.level, title)
        fewest, most = min(self.servers), max(self.servers)
        crew = KeyFigure(
            f"Servers at stage {rota.stage}" + " on shift" * bool(rota.period),
            f"{fewest} to {most}" if fewest < most else str(most),
        )
        return replace(found, figures=[crew, *found.figures])

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        rota = self.findings.rota
        servers = self.plan if rota.period else self.servers[0]
        if servers:  # with nobody on shift, there is no such scenario
            planned = self.scenario.replace({f"stage{rota.stage}.servers": servers})
            yield diagram(planned, say, self.whole)

    def _wording(self) -> Wording:
        """A bare "server" is one of the stage that is staffed."""
        say = super()._wording()
        say.stages = (self.findings.rota.stage,)
        return say

    def _verdict(self, found: Evaluation) -> Verdict:
        targets = self.findings.targets
        return targets.verdict(targets.judged(found))

    def _place(self, interval: int) -> str:
        rota = self.findings.rota
        if not rota.period or self.findings.targets.overall:
            return ""
        return f" in the interval from {rota.label(rota.edges[interval])}"

    def _size(self, servers: Sequence[int]) -> str:
        rota, unit = self.findings.rota, self.scenario.time_unit
        if not rota.period:
            return count(servers[0], "server")
        time = sum(servers) * rota.width
        if unit and rota.period * SECONDS[unit] >= SECONDS["h"]:
            return f"{number(time * SECONDS[unit] / SECONDS['h'])} server-hours"
        return f"a server time of {number(time)} {unit or ''}".rstrip()

    def _worst(self, found: Evaluation) -> str:
        targets = self.findings.targets
        points = targets.judged(found)
        row, column = divmod(int(targets.excess(points).argmax()), len(points))
        name = targets.constraints[row].measure
        return stated([name], points[column].get, self.scenario) + self._place(column)

    def _lead(self) -> Lead:
        rota, targets = self.findings.rota, self.findings.targets
        wanted = bounded(targets.constraints, self.scenario)
        size = self._size(self.servers)
        if rota.period:
            wanted += " over the whole period" if targets.overall else " in every interval"
            seconds = rota.period * SECONDS.get(self.scenario.time_unit or "", 0)
            each = _PERIODS.get(round(seconds), "a period")
            size += f" {each}, with {min(self.servers)} to {max(self.servers)} on shift"
        if self.feasible:
            tone: Tone = "doubtful" if self.doubts else "good"
            answer = f"To keep {wanted}, stage {rota.stage} needs {size}."
            return Lead(with_losses(answer, self._hidden_losses), tone)
        worst = self._worst(self.findings.best.found)
        if self.findings.finished and self._verdict(self.findings.best.found) == "missed":
            return Lead(
                f"No plan was found with {wanted}. The nearest miss has {size}: {worst}.", "bad"
            )
        answer = f"The best plan so far for {wanted} has {size}: {worst}."
        return Lead(with_losses(answer, self._hidden_losses), "doubtful")

    def _limits(self) -> Iterator[str]:
        """Why each missed constraint is missed, judged by what ample servers would do."""
        targets, ample = self.findings.targets, self.findings.ample
        points, plenty = targets.judged(self.findings.best.found), targets.judged(ample.found)
        excess, left = targets.excess(points), targets.excess(plenty)
        for row, constraint in enumerate(targets.constraints if self.findings.finished else ()):
            at, name = int(excess[row].argmax()), constraint.measure
            if targets.verdicts(points[at])[row] != "missed":
                continue
            most = max(ample.staffing) if targets.overall else ample.staffing[at]
            there = f"with {count(most, 'server')}, it is {plenty[at][name]}{self._place(at)}"
            noise = 0.1 if self.whole.run else 1e-3
            if left[row, at] <= 0 or left[row, at] > excess[row, at] + noise:
                way = "more" if left[row, at] <= 0 else "fewer"
                yield (
                    f"{name} needs {way} servers than the rest of the plan allows: {there}."
                    " Loosen one of the constraints."
                )
            else:
                cause = largest_cause(ample.found.whole, name)
                stage = self.findings.rota.stage
                yield f"The servers of stage {stage} do not limit {name}: {there}. {cause}".strip()

    def _beside_erlang(self) -> str:
        rota, targets = self.findings.rota, self.findings.targets
        words = f"Erlang C would plan {self._size(self.erlang_servers)}"
        if isinstance(self.erlang, Skipped):
            words += f", which would not work. {self.erlang.reason}"
        elif self.erlang is None:
            words += "."
        else:
            verdicts = [targets.verdict([point]) for point in targets.judged(self.erlang)]
            if missed := verdicts.count("missed"):
                where = f" in {missed} of {len(verdicts)} intervals" * (len(verdicts) > 1)
                words += f", and miss{where}: {self._worst(self.erlang)}."
            else:
                words += f", with no clear miss: at worst, {self._worst(self.erlang)}."
        if isinstance(self.erlang, Evaluation) and self.erlang.whole.run and not self.whole.run:
            words += " Its plan was simulated."
        unknown = [one.measure for one in targets.constraints if not is_judged(rota, one)]
        if unknown:
            words += f" It cannot plan for {' or '.join(unknown)}, beyond keeping up with the load."
        return words

    def _cells(
        self, point: Point, names: Sequence[str], marked: bool, spell: Callable[[Value], str] = str
    ) -> list[str]:
        targets = self.findings.targets
        verdicts = zip(targets.constraints, targets.verdicts(point), strict=True)
        marks = {one.measure: _MARKS[verdict] for one, verdict in verdicts if verdict != "met"}
        return [
            ("-" if point[name].value is None else spell(point[name]))
            + marks.get(name, "") * marked
            for name in names
        ]

    def _table(self) -> TextTable:
        rota, targets = self.findings.rota, self.findings.targets
        other = self.erlang if isinstance(self.erlang, Evaluation) else None
        beside = targets.measures if other else []

        def row(servers: list[float], at: int | None) -> list[str]:
            marked = (at is None) == targets.overall or not rota.period
            own = self.whole if at is None else self.intervals[at]
            cells = [number(servers[0], 4), *self._cells(own, self.shown, marked)]
            cells.append(number(servers[1], 4))
            if other:
                theirs = other.whole if at is None else other.intervals[at]
                cells += self._cells(theirs, beside, marked, lambda one: one.middle)
            return cells

        both = np.array([self.servers, self.erlang_servers], float).T
        rows: list[list[str]] = []
        tones = []
        for at in range(rota.intervals if rota.period else 0):
            cells = [number(rota.demand[at], 4), *row(both[at].tolist(), at)]
            is_closed = not (rota.demand[at] or both[at].any())
            if is_closed and rows and rows[-1][1:] == cells:
                continue
            rows.append([rota.label(rota.edges[at]), *cells])
            verdict = "met" if targets.overall else targets.verdict([self.intervals[at]])
            tones.append(_TONES[verdict])
        rows.append(["all", number(rota.demand.mean(), 4), *row(both.mean(axis=0).tolist(), None)])
        headings = ["from", "demand", "servers", *self.shown, "Erlang C"]
        headings += [f"its {name}" for name in beside]
        unit = self.scenario.time_unit or "unit of time"
        title = f"The plan. Demand is in customers per {unit}. ! marks a miss"
        if self.whole.run or (other and other.whole.run):
            title += ", and ? a value too close to tell"
        return TextTable(headings, rows, title, tones=[*tones, "plain"])

    def _method(self) -> str:
        run = self.whole.run
        slack = " and ".join(
            f"{one.measure} to within {number(one.tolerance)}"
            for one in self.findings.targets.constraints
            if run or leeway(one)
        )
        if not run:
            return f"Solved exactly, judging {slack}." if slack else "Solved exactly."
        fresh = "Checked on fresh random numbers" if self.findings.finished else "Simulated"
        return (
            f"{fresh}, with {run['customers']:,} customers and {percent(self.findings.level)}"
            f" intervals, judging {slack}. All runs together had {self.findings.customers:,}."
        )

    def _warnings(self) -> Iterator[Note | Doubt]:
        rota = self.findings.rota
        yield from self.written
        if not rota.period:
            yield Note("Nothing else in the scenario follows the clock, so one number serves.")
        if any(state.servers(rota.stage) is not None for state in self.scenario.states):
            yield Note("States of the environment that set the servers override this plan.")
        waiting = [point.value(f"stage{rota.stage}_waiting") for point in self.intervals]
        stranded = np.where(self.servers, 0, waiting)
        if stranded.max() > 0.01:
            yield Note(
                f"From {rota.label(rota.edges[stranded.argmax()])} nobody is on shift, while"
                f" {number(stranded.max(), 2)} customers wait on average. A bound on"
                f" stage{rota.stage}_waiting would keep servers on for them."
            )
        yield from map(Note, (*self.findings.notes, *self.whole.notes))
        if not self.findings.finished:
            yield Doubt("The time limit ended the search. The plan is neither least nor confirmed.")
            return  # the search's own runs are short, and their doubts say nothing of the system
        if (verdict := self._verdict(self.findings.best.found)) == "missed":
            yield Doubt("No plan was found that meets the constraints.")
        elif verdict == "unsure":
            yield Doubt(
                "The runs were too short to confirm the plan. Give a wider tolerance, as in"
                f" {option('subject_to', 'p_wait<=0.2 +- 0.02')}."
            )
        yield from map(Doubt, self.whole.doubts)

    def _records(self, servers: Sequence[int], found: Evaluation | None) -> list[dict[str, Any]]:
        rota = self.findings.rota
        return [
            {
                "start": rota.edges[at],
                "end": rota.edges[at + 1] if rota.period else None,
                "demand": rota.demand[at],
                "servers": servers[at],
                "measures": {name: found.intervals[at][name].to_dict() for name in self.shown}
                if found
                else None,
            }
            for at in range(rota.intervals)
        ]

    def content(self) -> dict[str, Any]:
        rota, targets = self.findings.rota, self.findings.targets
        other = self.erlang if isinstance(self.erlang, Evaluation) else None
        return {
            "plan": self.plan,
            "server_time": self.server_time,
            "feasible": self.feasible,
            "limits": list(self._limits()),
            "stage": rota.stage,
            "subject_to": [str(one) for one in targets.constraints],
            "tolerances": [one.tolerance for one in targets.constraints],
            "overall": targets.overall,
            "intervals": self._records(self.servers, self.findings.best.found),
            "whole": self.whole,
            "erlang_c": {
                "plan": rota.shifts(self.erlang_servers),
                "server_time": sum(self.erlang_servers) * rota.width,
                "intervals": self._records(self.erlang_servers, other),
                "whole": other and other.whole,
            },
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each interval. Erlang C's columns start with `erlang_c_`."""
        import pandas as pd

        def flat(record: dict[str, Any]) -> dict[str, Any]:
            cells = {"servers": record["servers"]}
            for name, parts in (record["measures"] or {}).items():
                cells |= {name if at == "value" else f"{name}_{at}": x for at, x in parts.items()}
            return cells

        content = self.content()
        rows = [
            {name: own[name] for name in ("start", "end", "demand")}
            | flat(own)
            | {f"erlang_c_{name}": cell for name, cell in flat(other).items()}
            for own, other in zip(
                content["intervals"], content["erlang_c"]["intervals"], strict=True
            )
        ]
        frame = pd.DataFrame(rows)
        return frame.assign(doubtful=True) if self.doubts else frame
