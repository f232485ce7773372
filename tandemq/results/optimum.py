"""The result of `optimize`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tandemq.display.blocks import Block, Doubt, Lead, Note, Picture, Text, TextTable, Tone
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import count, number, percent
from tandemq.display.wording import Wording
from tandemq.results.data_error import InputUncertainty
from tandemq.results.flows import diagram
from tandemq.results.grid import GridResult, some_of
from tandemq.results.headlines import bounded, in_words, key_label, label, stated
from tandemq.results.model_doubts import AS_FITTED, Aim, HiddenLoss, hidden_losses, with_losses
from tandemq.results.result import titled
from tandemq.studies.goals import Goal
from tandemq.studies.points import Point, Skipped, Value, least_overloaded
from tandemq.studies.search.space import Space, Tried
from tandemq_core.scenario.edits import value_at
from tandemq_core.support.errors import InputError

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
    notes: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()  # to write the answer into a file
    beyond: Point | Skipped | None = None  # the nearest infeasible point past a key's best value
    frontier: tuple[Point, ...] = ()


def _say_unstable(figure: "Figure") -> None:
    figure.text(0.5, 0.5, "All the points that were tried are unstable.", ha="center")


@dataclass(frozen=True, repr=False, eq=False)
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
    space: Space
    choice: Choice
    data_error: InputUncertainty | None = None

    @property
    def goal(self) -> Goal:
        return self.goals[0]

    @property
    def frontier(self) -> tuple[Point, ...]:
        return self.choice.frontier

    @property
    def boundary(self) -> tuple[float, float | None] | None:
        return None

    @property
    def limited_by(self) -> tuple[str, ...]:
        if near := self.nearest:
            return (*map(str, self.goal.broken(near)), *self._ends(near, self.grid.keys))
        return () if self.points else ("unstable",)

    @property
    def model_doubts(self) -> tuple[str, ...]:
        return (*super().model_doubts, *(loss.doubt for loss in self._hidden_losses))

    @cached_property
    def _hidden_losses(self) -> list[HiddenLoss]:
        """At the answer; or on a frontier, the greatest of each kind."""
        aims = [Aim(goal.measure, goal.sign) for goal in self.goals if not goal.is_key]
        aims += [Aim(one.measure, one.sign, one.bound) for one in self.goal.constraints]
        points = [self.best] if self.best else self.frontier
        losses = [loss for point in points for loss in hidden_losses(aims, point, self.at(point))]
        losses.sort(key=lambda loss: loss.share)
        return list({loss.loss: loss for loss in losses}.values())

    def _answer(self, sentence: str) -> Lead:
        """The answer's sentence, with any loss that flatters it."""
        sentence = with_losses(sentence, self._hidden_losses, up_to=len(self.frontier) > 1)
        return Lead(sentence, "doubtful" if self.doubts else "good")

    @property
    def _chance(self) -> str:
        """How a guarantee opens."""
        chance = f"probability at least {percent(self.confidence)},"
        return (
            f"For the model as fitted, and with {chance}"
            if self._is_fit_doubted
            else f"With {chance}"
        )

    @property
    def _as_fitted(self) -> str:
        return f" {AS_FITTED}" if self._is_fit_doubted else ""

    @property
    def _is_searched(self) -> bool:
        """Whether only some of the points were tried."""
        return len(self.grid) < self.space.size

    @property
    def _bounds(self) -> str:
        """A service level's limit is named only if all points have the same."""
        is_varied = any(key.startswith("service_levels") for key in self.grid.keys)
        scenario = self.scenario.replace({"service_levels": None}) if is_varied else self.scenario
        return bounded(self.goal.constraints, scenario)

    @property
    def asked(self) -> list[str]:
        return [name for goal in self.goals for name in goal.measures] or [self._drawn]

    @cached_property
    def featured(self) -> Point | None:
        return self.best or next(iter(self.frontier), None) or self.nearest

    def bounds_on(self, measure: str) -> list[float]:
        return [one.bound for one in self.goal.constraints if one.measure == measure]

    def standing(self, point: Point) -> tuple[Tone, str]:
        if point is self.best:
            return "good", "The best point."
        if point in self._on_the_frontier:
            return "good", "On the frontier."
        if broken := self.goal.broken(point):
            misses = "Misses" if point.method == "exact" else "By its estimates, it misses"
            return "bad", f"{misses} the target: {bounded(broken, self.at(point))}."
        return "plain", "Not told apart from the best." * (point in self.contenders)

    @cached_property
    def _on_the_frontier(self) -> set[Point]:
        return set(self.frontier)

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        """Only asked for if no point has an answer."""
        nearest = least_overloaded(self.scenario, self.skipped)
        yield diagram(self.scenario.replace(nearest.set), say)._replace(title="The nearest miss")

    def _ends(self, point: Point, keys: Iterable[str]) -> list[str]:
        ends = self.space.ends(point.set, keys)
        return [f"the {end} end of {key}" for key, end in ends.items()]

    def _open_ends(self, point: Point, keys: Iterable[str]) -> list[str]:
        """The ends at which the range could be wider."""
        ends = self.space.ends(point.set, keys).items()
        return self._ends(point, [key for key, end in ends if self._can_pass(point, key, end)])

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

    def _values(self, point: Point, names: Iterable[str]) -> str:
        return stated(names, point.get, self.at(point))

    def _named(self, goal: Goal) -> str:
        return (key_label(goal.measure) or goal.measure) if goal.is_key else label(goal.measure)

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
        return None if self.best or self.frontier else next(iter(self._listed()), None)

    @property
    def title(self) -> str:
        return titled(self.scenario, f"the {self.goal.superlative} {self._named(self.goal)}")

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """A Matplotlib figure, with the best point marked. `kind` is lines, heatmap or surface."""
        return self._plotted(measure or self._drawn, kind)

    @property
    def _drawn(self) -> str:
        return next(iter(self.goal.measures), "time_in_system")

    def picture(self, measure: str, kind: str | None = None) -> Picture:
        """The points of a search are scattered, and would leave a heat map nearly empty."""
        if not self.points:
            return Picture("No point is feasible", _say_unstable, "", 1.0)
        whole = super().picture(measure, kind)
        if not isinstance(self.grid, Tried) or (kind or self.kind) != "auto":
            return whole
        keys = [self.goal.measure] if self.goal.is_key else self.grid.moving

        def draw(figure: "Figure") -> None:
            from tandemq.results.scatter import tried_points

            tried_points(figure, self.landscape(measure), keys, self.bounds_on(measure))

        return Picture(f"{measure} at the points tried", draw, "", 3.6, len(self.grid.moving) == 1)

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
            eligible = filter(self.goal.applies_to, self.points)
            return sorted(eligible, key=lambda one: (self.goal.miss(one), -self.goal.score(one)))
        behind, close = self.choice.behind, [self.best, *self.contenders]
        rest = sorted(behind.keys() - set(close), key=lambda one: (behind[one].value, repr(one)))
        return close + [point for point in rest if not self.goal.miss(point)]

    def blocks(self) -> Iterator[Block]:
        yield from self._lead()
        yield from self.key_figures()
        if self.best or self.nearest:
            promise, _, method = self._guarantee().partition("\n")
            yield from [Text(promise.strip(), needed=True)] * bool(promise)
            yield Text(method)
            yield from self.data_error.blocks() if self.data_error else ()
            yield self.picture(self._drawn)
            yield self._table()
        if not isinstance(self.grid, Tried):
            yield from self.skipped_table(impossible=False)
        yield from self.warnings()

    def _lead(self) -> Iterator[Block]:
        if best := self.best:
            opening = f"To keep {self._bounds}, the" if self._bounds else "The"
            values = self._values(best, self.goal.measures)
            yield self._answer(f"{opening} best is {in_words(best.set)}: {values}.")
        elif near := self.nearest:
            yield from self._miss(near)
        elif not self.points:
            one = least_overloaded(self.scenario, self.skipped)
            miss = f"The nearest miss is {in_words(one.set)}."
            yield Lead(f"No point is feasible: all that were tried are unstable. {miss}", "bad")
            yield Text(f"What limits it: {one.reason}", needed=True)

    def _miss(self, near: Point) -> Iterator[Block]:
        values = self._values(near, (one.measure for one in self.goal.constraints))
        miss = f"The nearest miss is {in_words(near.set)}{': ' * bool(values)}{values}."
        if not (broken := self.goal.broken(near)):
            yield Lead(
                f"No point could be shown to have {self._bounds or 'a steady state'}. {miss}", "bad"
            )
            return
        yield Lead(f"No point has {self._bounds}. {miss}", "bad")
        gaps = (f"{one}, by {number(-one.slack(near.value(one.measure)), 3)}" for one in broken)
        ends = " and ".join(self._open_ends(near, self.grid.keys))
        advice = f"It lies at {ends}. Widen a range, vary" if ends else "Vary"
        yield Text(
            f"What limits it: it misses {' and '.join(gaps)}."
            f" {advice} another key, or ease a bound.",
            needed=True,
        )

    def _guarantee(self) -> str:
        """A line on how far the answer holds, which may be empty, and one on the method."""
        facts, goal = self.selection, self.goal
        if not facts:
            ties = f" {count(len(self.contenders), 'other point')} can be called as good."
            limits = f"{ties * bool(self.contenders)}{self._reach()}{self._as_fitted}"
            return f"{limits}\n{self.method_words()}"
        slack = " and ".join(
            f"{one.measure} to within {number(tolerance)}"
            for one, tolerance in zip(goal.constraints, facts["tolerances"], strict=True)
        )
        chance = self._chance
        within = f"better by more than {number(facts['margin'])} in {goal.measure}"
        if not self.best:
            promise = f"{chance} no point clearly meets the constraints, judging {slack}."
        elif self.run_doubts:
            promise = "No guarantee holds: see the doubt."
        elif slack:
            promise = (
                f"{chance} this point meets the constraints, judging {slack}, and no point that"
                f" clearly meets them is {within}."
            )
        else:
            promise = f"{chance} no point is {within}."
        ties = f" {count(len(self.contenders), 'other point')} could not be told apart from it."
        return (
            f"{promise}{ties * bool(self.contenders)}{self._reach()}\n{self.method_words()}"
            f" {self._procedure()}"
        )

    def _procedure(self) -> str:
        facts = self.selection
        customers = f"{facts['customers']:,} customers"
        if not facts["most_replications"]:
            return f"The points had only short runs: {customers}."
        counts = dict.fromkeys(f"{facts[name]:,}" for name in ("first_stage", "most_replications"))
        opening, whom = "", "each"
        if screened := facts.get("screened"):
            opening, whom = f"Short runs set aside {count(screened, 'point')}. ", "the others"
        return (
            f"{opening}Kim and Nelson's sequential procedure gave {whom} {' to '.join(counts)}"
            f" replications: {customers}{' in all' * bool(screened)}."
        )

    def _reach(self) -> str:
        if not self._is_searched:
            return ""
        tried, size = len(self.grid), self.space.size
        part = (
            f"{tried:,} of {size:,} ({percent(tried / size, 2)})" if size < 1e18 else f"{tried:,}"
        )
        return f" The answer holds among the points tried: {part}."

    def _table(self) -> TextTable:
        close = 1 + len(self.contenders)
        points = self._distinct(min(max(FEWEST_ROWS, close), MOST_ROWS))
        headings, rows, align = self._columns(points)
        if not self.best:
            return TextTable(headings, rows, "The nearest misses", align)
        for place, (row, point) in enumerate(zip(rows, points, strict=True)):
            role = "best" if not place else "contender" if point in self.contenders else ""
            row += [
                str(self.choice.behind[point]) if place else "",
                "DOUBT" if point.doubts else role,
            ]
        title = "The leading points" + f" (the JSON has all {close:,})" * (close > len(points))
        return TextTable([*headings, "worse by", ""], rows, title, align + "rl")

    def _distinct(self, most: int) -> list[Point]:
        """The first of those listed. A search leaves many real values that hardly differ."""
        points: list[Point] = []
        for point in self._listed():
            if len(points) < most and not any(self.space.alike(point.set, x.set) for x in points):
                points.append(point)
        return points

    def _columns(self, points: Iterable[Point]) -> tuple[list[str], list[list[str]], str]:
        """The headings, rows and alignment of the varied keys and the goals' measures."""
        names = list(dict.fromkeys(name for goal in self.goals for name in goal.measures))
        rows = [[*self.cells(one), *(str(one.get(name)) for name in names)] for one in points]
        return [*self.grid.keys, *names], rows, self.key_alignment() + "r" * len(names)

    def warnings(self) -> Iterator[Doubt | Note]:
        yield from self.common_warnings()
        yield from self.data_error.warnings() if self.data_error else ()
        names = " or ".join(dict.fromkeys(self.goal.measures))
        if undefined := [point for point in self.points if not self.goal.applies_to(point)]:
            yield Note(f"Left out, because {names} is undefined: {some_of(undefined)}.")
        if best := self.best:
            yield from (Doubt(f"At the best point: {doubt}") for doubt in best.doubts)
            ranges = [key for key in self.grid.keys if key not in self.space.lists]
            for end in self._open_ends(best, ranges):
                yield Note(f"The answer lies at {end}. A wider range may hold a better one.")
        elif not self.frontier:
            if self.points and len(undefined) == len(self.points):
                yield Doubt("No point has an answer.")
            elif self.nearest and not self.goal.broken(self.nearest):
                yield Doubt("No point could be shown to meet the constraints, though some may.")
            else:
                yield Doubt("No point meets the constraints.")
        yield from map(Note, self.choice.notes)
        yield from map(Doubt, (*self.choice.doubts, *self.choice.failures))
        if doubtful := [one for one in self.points if one.doubts and one is not self.best]:
            words = f"Passed over, on estimates not to be trusted: {some_of(doubtful)}."
            close = self.nearest or set(doubtful) & set(self.contenders)
            yield (Doubt if close else Note)(f"{words} {doubtful[0].doubts[0]}")
        if unknown := [one for one in self.skipped if one.kind not in ("impossible", "unstable")]:
            words = (
                f"A better point may have been missed: there is no answer at {some_of(unknown)}."
            )
            yield Doubt(f"{words} {unknown[0].reason}")

    def content(self) -> dict[str, Any]:
        goal: dict[str, Any] = {one.verb: one.measure for one in self.goals}
        if len(goal) < len(self.goals):
            goal[self.goal.verb] = [one.measure for one in self.goals]
        goal["subject_to"] = [str(constraint) for constraint in self.goal.constraints]
        behind = self.choice.behind
        contenders = [
            point.to_dict() | ({"worse_by": behind[point].to_dict()} if behind else {})
            for point in self.contenders
        ]
        nearest = self.nearest if self.points else least_overloaded(self.scenario, self.skipped)
        answer = {"best": self.best, "contenders": contenders, "nearest": nearest}
        procedure = {"selection": self.selection or None, "candidates": len(self.points)}
        limits = {"limited_by": self.limited_by} if self.limited_by else {}
        search = {"tried": len(self.grid), "size": self.space.size}
        searched = {"search": search} if self._is_searched else {}
        return answer | {"goal": goal} | limits | procedure | searched | self.about()

    def to_frame(self) -> "pd.DataFrame":
        """Every point, the best first.

        `status` is best, frontier, contender, feasible or infeasible.
        """
        listed = self._listed()
        ranks = {point: rank for rank, point in enumerate(listed)}
        roles = dict.fromkeys(() if self.nearest else listed, "feasible")
        roles |= dict.fromkeys(self.frontier, "frontier")
        roles |= dict.fromkeys(self.contenders, "contender")
        statuses = [
            "best" if one is self.best else roles.get(one, "infeasible") for one in self.points
        ]
        order = sorted(range(len(statuses)), key=lambda row: ranks.get(self.points[row], math.inf))
        return super().to_frame().assign(status=statuses).iloc[order].reset_index(drop=True)
