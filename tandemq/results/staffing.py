"""The result of `staff`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sim import RunOptions
from tandemq.evaluate.points import Point, Skipped
from tandemq.problem.rosters import Roster, ShiftRules, paid
from tandemq.problem.staffing import Staffing, StaffingProblem
from tandemq.problem.targets import Performance, Targets, Verdict
from tandemq.results.data_error import InputUncertainty
from tandemq.results.grid import idle_options
from tandemq.results.model_doubts import Aim, HiddenLoss, hidden_losses
from tandemq.results.result import Result
from tandemq.results.stay import largest_cause
from tandemq.text.numbers import count, number
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd


class Trial(NamedTuple):
    """A plan that was tried, and how it fared."""

    staffing: Staffing
    performance: Performance
    roster: Roster = ()  # the shifts that give it, once they are chosen


class Findings(NamedTuple):
    """Where a search ended. `ample` is the plan with the most servers that it tried."""

    best: Trial
    ample: Trial
    finished: bool
    confidence: float  # of the intervals
    customers: int  # in all its runs
    notes: tuple[str, ...] = ()


class ErlangPlan(NamedTuple):
    """The two-step plan: Erlang C's numbers, and then the cheapest shifts that cover them.

    It has how it fares if there was time, and the measures that Erlang C ignores.
    """

    servers: Staffing
    roster: Roster
    outcome: Performance | Skipped | None
    ignored: tuple[str, ...]

    @property
    def performance(self) -> Performance | None:
        return self.outcome if isinstance(self.outcome, Performance) else None


@dataclass(frozen=True, repr=False, eq=False)
class Staffed(Result):
    """The result of `staff`. `to_frame()` has a row for each interval.

    Attributes:
        feasible: Whether the plan was confirmed to meet the constraints. If not, it is the
            nearest miss.
        servers: The number who serve in each interval.
        plan: The same as `period` and `steps`, as a scenario takes them. `period` is None if the
            scenario has none.
        server_time: The servers times their time on shift, in one period. Without a period, in
            one unit of time.
        shifts: Each a dict of its `start` in the period, its `length`, and the `count` who work
            it. If no lengths were given, each lasts one interval.
        paid_time: Their counts times their lengths.
        intervals: A Point for each, with the constrained measures.
        whole: A Point with every measure over the whole period.
        erlang_servers: The number who serve in each interval, if shifts cover what Erlang C gives.
        data_error: If asked for, an InputUncertainty: how often the plan still holds.
        scenario: The system as it was given.
    """

    scenario: Scenario
    options: RunOptions
    problem: StaffingProblem
    rules: ShiftRules
    targets: Targets
    shown: Sequence[str]
    findings: Findings
    erlang: ErlangPlan
    widened: Performance | None = None  # the plan's, with the data's error
    data_error: InputUncertainty | None = None
    file_notes: tuple[str, ...] = ()
    file_doubts: tuple[str, ...] = ()

    @property
    def servers(self) -> tuple[int, ...]:
        return self.findings.best.staffing

    @property
    def erlang_servers(self) -> tuple[int, ...]:
        return self.erlang.servers

    @property
    def plan(self) -> dict[str, Any]:
        return self.problem.shifts(self.servers)

    @property
    def server_time(self) -> float:
        return sum(self.servers) * self.problem.width

    @property
    def roster(self) -> Roster:
        return self.findings.best.roster

    @property
    def shifts(self) -> list[dict[str, Any]]:
        return self._listed(self.roster)

    @property
    def paid_time(self) -> float:
        return self._time(paid(self.roster))

    def _time(self, intervals: int) -> float:
        return float(f"{intervals * self.problem.width:.12g}")

    def _listed(self, roster: Roster) -> list[dict[str, Any]]:
        return [
            {"start": self._time(start), "length": self._time(length), "count": count}
            for start, length, count in (roster if self.problem.period else ())
        ]

    @property
    def intervals(self) -> tuple[Point, ...]:
        return self._performance.intervals

    @property
    def whole(self) -> Point:
        return self._performance.whole

    @property
    def verdict(self) -> Verdict:
        """Whether the plan meets the constraints, for the inputs as they stand."""
        return self.targets.verdict(self.targets.judged(self.findings.best.performance))

    @property
    def feasible(self) -> bool:
        return self.findings.finished and self.verdict == "met"

    @property
    def hidden_losses(self) -> list[HiddenLoss]:
        """The losses that flatter the plan's waits."""
        aims = [Aim(bound.measure, bound.sign, bound.bound) for bound in self.targets.constraints]
        return hidden_losses(aims, self.whole, self.scenario)

    @property
    def model_doubts(self) -> tuple[str, ...]:
        return (*super().model_doubts, *(loss.doubt for loss in self.hidden_losses))

    def where(self, interval: int) -> str:
        """The end of a sentence that names a judged interval; empty if there is only the whole."""
        problem = self.problem
        if not problem.period or self.targets.overall:
            return ""
        return f" in the interval from {problem.label(problem.edges[interval])}"

    def limits(self) -> Iterator[str]:
        """Why each missed constraint is missed, judged by what ample servers would do."""
        targets, ample = self.targets, self.findings.ample
        points, with_ample = (
            targets.judged(self.findings.best.performance),
            targets.judged(ample.performance),
        )
        excess, excess_with_ample = targets.excess(points), targets.excess(with_ample)
        for row, constraint in enumerate(targets.constraints if self.findings.finished else ()):
            at, name = int(excess[row].argmax()), constraint.measure
            if targets.verdicts(points[at])[row] != "missed":
                continue
            most = max(ample.staffing) if targets.overall else ample.staffing[at]
            there = f"with {count(most, 'server')}, it is {with_ample[at][name]}{self.where(at)}"
            noise = 0.1 if self.whole.run else 1e-3
            if (
                excess_with_ample[row, at] <= 0
                or excess_with_ample[row, at] > excess[row, at] + noise
            ):
                direction = "more" if excess_with_ample[row, at] <= 0 else "fewer"
                yield (
                    f"{name} needs {direction} servers than the rest of the plan allows: {there}."
                    " Loosen one of the constraints."
                )
            else:
                cause = largest_cause(ample.performance.whole, name)
                stage = self.problem.stage
                yield f"The servers of stage {stage} do not limit {name}: {there}. {cause}".strip()

    def _records(
        self, servers: Sequence[int], performance: Performance | None
    ) -> list[dict[str, Any]]:
        problem = self.problem
        return [
            {
                "start": problem.edges[at],
                "end": problem.edges[at + 1] if problem.period else None,
                "demand": problem.demand[at],
                "servers": servers[at],
                "measures": {name: performance.intervals[at][name].to_dict() for name in self.shown}
                if performance
                else None,
            }
            for at in range(problem.intervals)
        ]

    def content(self) -> dict[str, Any]:
        problem, targets = self.problem, self.targets
        other = self.erlang.performance
        return {
            "plan": self.plan,
            "server_time": self.server_time,
            "shifts": self.shifts,
            "paid_time": self.paid_time,
            "shrinkage": self.rules.shrinkage,
            "feasible": self.feasible,
            "limits": list(self.limits()),
            "stage": problem.stage,
            "subject_to": [str(constraint) for constraint in targets.constraints],
            "tolerances": [constraint.tolerance for constraint in targets.constraints],
            "overall": targets.overall,
            "intervals": self._records(self.servers, self._performance),
            "whole": self.whole,
            "erlang_c": {
                "plan": problem.shifts(self.erlang_servers),
                "server_time": sum(self.erlang_servers) * problem.width,
                "shifts": self._listed(self.erlang.roster),
                "paid_time": self._time(paid(self.erlang.roster)),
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
            {name: ours[name] for name in ("start", "end", "demand")}
            | flat(ours)
            | {f"erlang_c_{name}": cell for name, cell in flat(other).items()}
            for ours, other in zip(
                content["intervals"], content["erlang_c"]["intervals"], strict=True
            )
        ]
        frame = pd.DataFrame(rows)
        return frame.assign(doubtful=True) if self.doubts else frame

    def _sheets(self) -> "dict[str, pd.DataFrame]":
        """Beside the intervals: the shifts by the clock, and the number on shift in each."""
        import pandas as pd

        problem, intervals = self.problem, self.to_frame()
        if not problem.period:
            return {"intervals": intervals}
        intervals.insert(0, "from", [problem.label(time) for time in problem.edges[:-1]])
        intervals.insert(4, "on_shift", self.rules.on_shift(self.roster))
        shifts = pd.DataFrame(self.shifts, columns=["start", "length", "count"])
        ends = [(shift.start + shift.length) % problem.intervals for shift in self.roster]
        shifts.insert(0, "from", [problem.label(start) for start in shifts["start"]])
        shifts.insert(1, "to", [problem.label(problem.edges[end]) for end in ends])
        return {"intervals": intervals, "shifts": shifts}

    def _how_far_confirmed(self) -> str:
        best = self.findings.best.performance
        verdicts = [self.targets.verdict([point]) for point in self.targets.judged(best)]
        met, missed = verdicts.count("met"), verdicts.count("missed")
        how = "Solved exactly"
        if best.whole.run:
            how = f"In its last run, of {best.whole.run['customers']:,} customers"
        if len(verdicts) == 1:
            outcome = {"met": "meets", "unsure": "may meet", "missed": "misses"}[verdicts[0]]
            return f"{how}, it {outcome} the constraints."
        return (
            f"{how}, it meets the constraints in {met} of {len(verdicts)} intervals, and clearly"
            f" misses in {missed}."
        )

    @property
    def _performance(self) -> Performance:
        return self.widened or self.findings.best.performance

    def _run_doubts(self) -> Iterator[str]:
        yield from self.file_doubts
        yield from self.data_error.doubts if self.data_error else ()
        if not self.findings.finished:
            yield (
                "The time limit ended the search. The plan is neither least nor confirmed."
                f" {self._how_far_confirmed()}"
            )
            return  # the search's own runs are short, and their doubts say nothing of the system
        if self.verdict == "missed":
            yield "No plan was found that meets the constraints."
        elif self.verdict == "unsure":
            yield (
                "The runs were too short to confirm the plan. Give a wider tolerance, as in"
                f" {option('subject_to', 'p_wait<=0.2 +- 0.02')}."
            )
        yield from self.whole.doubts

    def _notes(self) -> Iterator[str]:
        problem = self.problem
        yield from self.file_notes
        if not problem.period:
            yield "Nothing else in the scenario follows the clock, so one number serves."
        if any(state.servers(problem.stage) is not None for state in self.scenario.states):
            yield "States of the environment that set the servers override this plan."
        if any(
            dict(mode)[f"stage{problem.stage}_servers"] is not None for mode in self.scenario.modes
        ):
            yield "Modes that set the servers override this plan."
        waiting = [point.value(f"stage{problem.stage}_waiting") for point in self.intervals]
        stranded = np.where(self.servers, 0, waiting)
        if stranded.max() > 0.01:
            yield (
                f"From {problem.label(problem.edges[stranded.argmax()])} nobody is on shift, while"
                f" {number(stranded.max(), 2)} customers wait on average. A bound on"
                f" stage{problem.stage}_waiting would keep servers on for them."
            )
        yield from self.findings.notes
        if not self.whole.run:
            yield from idle_options(self.options)
        yield from self.whole.notes
        yield from self.data_error.notes if self.data_error else ()
