"""The result of `optimize`: a best point, the boundary of a key, or a frontier."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from tandemq.evaluate.points import Point, Skipped, Value
from tandemq.problem.goals import Goal
from tandemq.results.grid import GridResult, some_of
from tandemq.results.model_doubts import Aim, HiddenLoss, hidden_losses
from tandemq.text.numbers import number
from tandemq_core.scenario.edits import value_at
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Choice:
    """Which of a search's points are chosen, and what is to be said of that.

    Attributes:
        best: None if no point is feasible, or with two goals.
        contenders: The points that were not told apart from the best, or from the frontier.
        behind: By how much each point is worse than the best.
        selection: The facts of a simulated search.
        doubts, notes: Of the search itself.
        failures: Why the answer could not be written into a file.
        beyond: The nearest infeasible point past a key's best value.
        frontier: With two goals, the Pareto set.
        unsure: Those on the frontier whose intervals leave their place open.
    """

    best: Point | None = None
    contenders: tuple[Point, ...] = ()
    behind: Mapping[Point, Value] = field(default_factory=dict)
    selection: Mapping[str, Any] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()
    beyond: Point | Skipped | None = None
    frontier: tuple[Point, ...] = ()
    unsure: tuple[Point, ...] = ()


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Optimum(GridResult):
    """The result of `optimize`. `to_frame()` has a row for each point, the best first.

    Attributes:
        best: The chosen Point. None if no point meets the constraints, or with two goals.
        nearest: If no point meets them, the Point that misses them by least.
        limited_by: What holds that point back, or a key that is the goal: constraints, the end of
            a range, "unstable" or "impossible".
        boundary: If a key is the goal, the two values between which its limit lies. The first is
            the answer, and the second is None if nothing beyond it was shown to be infeasible.
        frontier: With two goals, the points that nothing beats on both.
        contenders: The points that could not be told apart from the best, or from the frontier.
        selection: Of a simulated search: its `margin`, `tolerances`, `customers` and more.
        data_error: If asked for, an InputUncertainty: how often the choice stands.
        scenario: The system before any value was varied.
        points: A Point for each combination with an answer, in the order of the grid or search.
        skipped: A Skipped for each of the others, with its reason.
        confidence: Of each interval at a simulated point.
    """

    goals: tuple[Goal, ...]
    choice: Choice

    @property
    def goal(self) -> Goal:
        return self.goals[0]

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
    def frontier(self) -> tuple[Point, ...]:
        return self.choice.frontier

    @property
    def boundary(self) -> tuple[float, float | None] | None:
        return None

    @property
    def nearest(self) -> Point | None:
        return None if self.best or self.frontier else next(iter(self.ranked()), None)

    @property
    def limited_by(self) -> tuple[str, ...]:
        if near := self.nearest:
            return (*map(str, self.goal.broken(near)), *self.ends(near, self.space.axes))
        return () if self.points else ("unstable",)

    @property
    def least_overloaded(self) -> Skipped:
        """Of the unstable points, the one whose busiest stage has the lowest load."""

        def load(point: Skipped) -> float:
            loads = Workload.of(self.scenario.replace(point.set)).loads
            return max(load.ratio for load in [load for load in loads if load.unbounded] or loads)

        return min((point for point in self.skipped if point.kind == "unstable"), key=load)

    @property
    def asked(self) -> list[str]:
        return [name for goal in self.goals for name in goal.measures] or ["time_in_system"]

    @cached_property
    def featured(self) -> Point | None:
        return self.best or next(iter(self.frontier), None) or self.nearest

    @property
    def is_partial(self) -> bool:
        """Whether only some of the space's points were tried."""
        return self.tried < self.space.size

    @property
    def model_doubts(self) -> tuple[str, ...]:
        return (*super().model_doubts, *(loss.doubt for loss in self.hidden_losses))

    @cached_property
    def hidden_losses(self) -> list[HiddenLoss]:
        """The losses that flatter the answer; or on a frontier, the greatest of each kind."""
        aims = [Aim(goal.measure, goal.sign) for goal in self.goals if not goal.is_key]
        aims += [
            Aim(constraint.measure, constraint.sign, constraint.bound)
            for constraint in self.goal.constraints
        ]
        points = [self.best] if self.best else self.frontier
        losses = [loss for point in points for loss in hidden_losses(aims, point, self.at(point))]
        losses.sort(key=lambda loss: loss.share)
        return list({loss.loss: loss for loss in losses}.values())

    def ranked(self) -> list[Point]:
        """The best, its contenders, and then the next; or the nearest misses."""
        goal = self.goal
        if not self.best:
            eligible = filter(goal.applies_to, self.points)
            return sorted(eligible, key=lambda point: (goal.miss(point), -goal.score(point)))
        behind, close = self.choice.behind, [self.best, *self.contenders]
        rest = sorted(behind.keys() - set(close), key=lambda at: (behind[at].value, repr(at)))
        return close + [point for point in rest if not goal.miss(point)]

    def ends(self, point: Point, keys: Iterable[str]) -> list[str]:
        """The ends of these keys' ranges at which the point lies, in words."""
        return [f"the {end} end of {key}" for key, end in self.space.ends(point.set, keys).items()]

    def open_ends(self, point: Point, keys: Iterable[str]) -> list[str]:
        """Those of the ends at which the range could be wider."""
        ends = self.space.ends(point.set, keys).items()
        return self.ends(point, [key for key, end in ends if self._can_pass(point, key, end)])

    def _can_pass(self, point: Point, key: str, end: str) -> bool:
        """Whether the scenario allows a value just past this end of the key's range."""
        value = point.set[key]
        is_whole = isinstance(value_at(self.at(point).to_dict(), key), int)
        step = 1 if is_whole else 1e-6 * (abs(value) or 1)
        try:
            self.scenario.replace(
                {**point.set, key: value + step if end == "high" else value - step}
            )
        except InputError:
            return False
        return True

    def with_notes(self, *notes: str) -> Self:
        """The same result, with more notes."""
        return replace(self, choice=replace(self.choice, notes=(*self.choice.notes, *notes)))

    def content(self) -> dict[str, Any]:
        goal: dict[str, Any] = {goal.verb: goal.measure for goal in self.goals}
        if len(goal) < len(self.goals):
            goal[self.goal.verb] = [goal.measure for goal in self.goals]
        goal["subject_to"] = [str(constraint) for constraint in self.goal.constraints]
        behind = self.choice.behind
        contenders = [
            point.to_dict() | ({"worse_by": behind[point].to_dict()} if behind else {})
            for point in self.contenders
        ]
        nearest = self.nearest if self.points else self.least_overloaded
        answer = {"best": self.best, "contenders": contenders, "nearest": nearest}
        procedure = {"selection": self.selection or None, "candidates": len(self.points)}
        limits = {"limited_by": self.limited_by} if self.limited_by else {}
        search = {"tried": self.tried, "size": self.space.size}
        searched = {"search": search} if self.is_partial else {}
        return answer | {"goal": goal} | limits | procedure | searched | self._about()

    def to_frame(self) -> "pd.DataFrame":
        """Every point, the best first.

        `status` is best, frontier, contender, feasible or infeasible.
        """
        listed = self.ranked()
        ranks = {point: rank for rank, point in enumerate(listed)}
        roles = dict.fromkeys(() if self.nearest else listed, "feasible")
        roles |= dict.fromkeys(self.frontier, "frontier")
        roles |= dict.fromkeys(self.contenders, "contender")
        statuses = [
            "best" if point is self.best else roles.get(point, "infeasible")
            for point in self.points
        ]
        order = sorted(range(len(statuses)), key=lambda row: ranks.get(self.points[row], math.inf))
        return self._frame({"status": statuses}).iloc[order].reset_index(drop=True)

    def _run_doubts(self) -> Iterator[str]:
        yield from super()._run_doubts()
        if self.best:
            yield from (f"At the best point: {doubt}" for doubt in self.best.doubts)
        elif not self.frontier:
            yield self._why_no_answer()
        yield from (*self.choice.doubts, *self.choice.failures)
        if self._excluded and self._excludes_a_rival:
            yield self._exclusion()
        if unknown := [point for point in self.skipped if not point.is_infeasible]:
            yield (
                f"A better point may have been missed: there is no answer at {some_of(unknown)}."
                f" {unknown[0].reason}"
            )

    def _notes(self) -> Iterator[str]:
        yield from super()._notes()
        if undefined := self._undefined:
            names = " or ".join(dict.fromkeys(self.goal.measures))
            yield f"Left out, because {names} is undefined: {some_of(undefined)}."
        ranges = [key for key in self.space.axes if key not in self.space.lists]
        for end in self.open_ends(self.best, ranges) if self.best else ():
            yield f"The answer lies at {end}. A wider range may hold a better one."
        yield from self.choice.notes
        if self._excluded and not self._excludes_a_rival:
            yield self._exclusion()

    def _why_no_answer(self) -> str:
        if self.points and len(self._undefined) == len(self.points):
            return "No point has an answer."
        if self.nearest and not self.goal.broken(self.nearest):
            return "No point could be shown to meet the constraints, though some may."
        return "No point meets the constraints."

    @property
    def _undefined(self) -> list[Point]:
        return [point for point in self.points if not self.goal.applies_to(point)]

    @cached_property
    def _excluded(self) -> list[Point]:
        return [point for point in self.points if point.doubts and point is not self.best]

    @property
    def _excludes_a_rival(self) -> bool:
        return bool(self.nearest or set(self._excluded) & set(self.contenders))

    def _exclusion(self) -> str:
        return (
            f"Excluded, because their estimates are unreliable: {some_of(self._excluded)}."
            f" {self._excluded[0].doubts[0]}"
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Capacity(Optimum):
    """An Optimum whose goal is a key: the most load, or the fewest servers."""

    @property
    def boundary(self) -> tuple[float, float | None] | None:
        if not self.best:
            return None
        key, beyond = self.goal.measure, self.choice.beyond
        return self.best.set[key], beyond.set[key] if beyond else None

    @property
    def limited_by(self) -> tuple[str, ...]:
        beyond = self.choice.beyond
        if isinstance(beyond, Skipped):
            return (beyond.kind,)
        if beyond:
            return tuple(map(str, self.goal.broken(beyond))) or ("doubted",)
        if self.best and self.is_at_end:
            return tuple(self.ends(self.best, [self.goal.measure]))
        return super().limited_by

    @property
    def is_at_end(self) -> bool:
        """Whether the answer is the best value of the key's range."""
        axis = self.space.axes[self.goal.measure]
        end = axis.value(axis.high if self.goal.sign > 0 else axis.low)
        return bool(self.best and self.best.set[self.goal.measure] == end)

    def content(self) -> dict[str, Any]:
        return super().content() | {"boundary": self.boundary}

    def _notes(self) -> Iterator[str]:
        yield from super()._notes()
        if self.best and self.selection and not self.selection["settled"]:
            yield (
                "The noise left the boundary less sharp than the margin of"
                f" {number(self.selection['margin'], 2)}, so the answer may be cautious. For more"
                f" effort, give a {option('margin')} or a longer {option('horizon')}."
            )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Frontier(Optimum):
    """An Optimum with two goals."""

    def ranked(self) -> list[Point]:
        if not self.frontier:
            return super().ranked()
        close = dict.fromkeys([*self.frontier, *self.contenders])
        rest = (
            point for point in self.points if self.goal.applies_to(point) and point not in close
        )
        return [*close, *(point for point in rest if not self.goal.miss(point))]

    def content(self) -> dict[str, Any]:
        unsure = self.choice.unsure
        front = [point.to_dict() | {"sure": point not in unsure} for point in self.frontier]
        return {"frontier": front} | super().content()
