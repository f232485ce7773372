"""The view of a search for the best point."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from tandemq.evaluate.points import Point
from tandemq.problem.goals import Goal
from tandemq.report.blocks import Block, Lead, Picture, Text, TextTable, Tone
from tandemq.report.page.diagram import Diagram
from tandemq.report.page.flows import diagram
from tandemq.report.views.data_error import data_error_blocks
from tandemq.report.views.grid import GridView
from tandemq.report.words.headlines import (
    AS_FITTED,
    bounded,
    in_words,
    joined,
    key_label,
    label,
    plainly,
    stated,
    with_losses,
)
from tandemq.report.words.wording import Wording
from tandemq.results.grid import moving
from tandemq.results.optimum import Optimum
from tandemq.text.numbers import count, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tandemq.report.charts.landscape import Landscape

Searched = TypeVar("Searched", bound=Optimum)
MOST_ROWS = 12
FEWEST_ROWS = 5


class OptimumView(GridView[Searched]):
    @property
    def title(self) -> str:
        goal = self.result.goal
        return self.titled(f"the {goal.superlative} {goal_label(goal)}")

    def blocks(self) -> Iterator[Block]:
        result = self.result
        yield from self.lead()
        yield from self.key_figures()
        if result.best or result.nearest:
            if guarantee := self.guarantee():
                yield Text(guarantee, needed=True)
            yield Text(joined(self.method(), self.procedure()))
            yield from data_error_blocks(result.data_error)
            yield self.picture(self._drawn)
            yield self.table()
        if not result.is_searched:
            yield from self.skipped_table(with_impossible=False)

    def lead(self) -> Iterator[Block]:
        """The answer, or the nearest miss and what limits it."""
        result = self.result
        if best := result.best:
            opening = f"To keep {self.bounds}, the" if self.bounds else "The"
            values = self.values(best, result.goal.measures)
            yield self.answer(f"{opening} best is {in_words(best.set)}: {values}")
        elif nearest := result.nearest:
            yield from self._miss(nearest)
        elif not result.points:
            unstable = result.least_overloaded
            miss = f"The nearest miss is {in_words(unstable.set)}."
            yield Lead(f"No point is feasible: all that were tried are unstable. {miss}", "bad")
            yield Text(f"What limits it: {unstable.reason}", needed=True)

    def answer(self, clause: str) -> Lead:
        """The answer's sentence, with any loss that flatters it."""
        result = self.result
        sentence = with_losses(clause, result.hidden_losses, up_to=len(result.frontier) > 1)
        return Lead(sentence, "doubtful" if result.doubts else "good")

    def guarantee(self) -> str:
        """How far the answer holds. It is empty if there is no limit to tell."""
        result = self.result
        others = count(len(result.contenders), "other point")
        if not result.selection:
            ties = f"{others} can be called as good." if result.contenders else ""
            return joined(ties, self.reach(), self.as_fitted)
        ties = f"{others} could not be told apart from it." if result.contenders else ""
        return joined(self._promise(), ties, self.reach())

    def procedure(self) -> str:
        """A sentence on the work of a simulated search."""
        if not (facts := self.result.selection):
            return ""
        customers = f"{facts['customers']:,} customers"
        if not facts["most_replications"]:
            return f"The points had only screening runs: {customers}."
        counts = dict.fromkeys(f"{facts[name]:,}" for name in ("first_stage", "most_replications"))
        gave, runs = "Kim and Nelson's sequential procedure gave", " to ".join(counts)
        if not (screened := facts.get("screened")):
            return f"{gave} each {runs} replications: {customers}."
        return (
            f"Screening runs set aside {count(screened, 'point')}. {gave} the others {runs}"
            f" replications: {customers} in all."
        )

    def reach(self) -> str:
        """A sentence on the share of the points that were tried, unless all were."""
        if not self.result.is_partial:
            return ""
        tried, size = self.result.tried, self.result.space.size
        share = f" of {size:,} ({percent(tried / size, 2)})" if size < 1e18 else ""
        return f"The answer holds among the points tried: {tried:,}{share}."

    @property
    def with_probability(self) -> str:
        """How a guarantee opens."""
        opening = "For the model as fitted, and with" if self.result.is_fit_doubted else "With"
        return f"{opening} probability at least {percent(self.result.confidence)},"

    @property
    def as_fitted(self) -> str:
        return AS_FITTED if self.result.is_fit_doubted else ""

    @property
    def bounds(self) -> str:
        """The constraints in words. A service level's limit is named only if it is not varied."""
        scenario = self.result.scenario
        if any(key.startswith("service_levels") for key in self.keys):
            scenario = scenario.replace({"service_levels": None})
        return bounded(self.result.goal.constraints, scenario)

    def values(self, point: Point, names: Iterable[str]) -> str:
        return stated(names, point.get, self.result.at(point))

    def table(self) -> TextTable:
        result = self.result
        close = 1 + len(result.contenders)
        points = self._distinct(min(max(FEWEST_ROWS, close), MOST_ROWS))
        headings, rows, align = self.columns(points)
        if not result.best:
            return TextTable(headings, rows, "The nearest misses", align)
        for place, (row, point) in enumerate(zip(rows, points, strict=True)):
            role = "contender" if point in result.contenders else ""
            row.append(str(result.choice.behind[point]) if place else "")
            row.append("DOUBT" if point.doubts else role if place else "best")
        title = "The leading points"
        if close > len(points):
            title += f" (the JSON has all {close:,})"
        return TextTable([*headings, "worse by", ""], rows, title, align + "rl")

    def columns(self, points: Iterable[Point]) -> tuple[list[str], list[list[str]], str]:
        """The headings, rows and alignment of the varied keys and the goals' measures."""
        names = list(dict.fromkeys(name for goal in self.result.goals for name in goal.measures))
        rows = [[*self.cells(point), *(str(point.get(name)) for name in names)] for point in points]
        return [*self.keys, *names], rows, self.key_alignment() + "r" * len(names)

    def bounds_on(self, measure: str) -> list[float]:
        return [bound.bound for bound in self.result.goal.constraints if bound.measure == measure]

    def standing(self, point: Point) -> tuple[Tone, str]:
        result = self.result
        if point is result.best:
            return "good", "The best point."
        if point in self._on_the_frontier:
            return "good", "On the frontier."
        if broken := result.goal.broken(point):
            misses = "Misses" if point.method == "exact" else "By its estimates, it misses"
            return "bad", f"{misses} the target: {bounded(broken, result.at(point))}."
        return "plain", "Not told apart from the best." if point in result.contenders else ""

    def diagrams(self, say: Wording) -> Iterator[Diagram]:
        """Only asked for if no point has an answer: otherwise the sliders have the diagrams."""
        nearest = self.result.scenario.replace(self.result.least_overloaded.set)
        yield diagram(nearest, say)._replace(title="The nearest miss")

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        return self.figure(self.picture(measure or self._drawn, kind))

    def picture(self, measure: str, kind: str | None = None) -> Picture:
        """The points of a search are scattered, and would leave a heat map nearly empty."""
        result = self.result
        if not result.points:
            return Picture("No point is feasible", _say_unstable, "", 1.0)
        as_grid = super().picture(measure, kind)
        if not result.is_searched or (kind or result.kind) != "auto":
            return as_grid
        varied = moving(result.varied)
        keys = [result.goal.measure] if result.goal.is_key else varied

        def draw(figure: "Figure") -> None:
            from tandemq.report.charts.scatter import tried_points

            tried_points(figure, self.landscape(measure), keys, self.bounds_on(measure))

        return Picture(f"{measure} at the points tried", draw, "", 3.6, folded=len(varied) == 1)

    def landscape(self, measure: str) -> "Landscape":
        from tandemq.report.charts.landscape import Landscape

        result = self.result
        close = {result.best, *result.contenders}
        return Landscape(
            result.varied,
            result.points,
            measure,
            result.goal.sign,
            result.scenario.time_unit,
            best=result.best or result.nearest,
            best_word="best" if result.best else "nearest miss",
            contenders=result.contenders,
            allowed=lambda point: point in close or not result.goal.miss(point),
        )

    @cached_property
    def _on_the_frontier(self) -> set[Point]:
        return set(self.result.frontier)

    @property
    def _drawn(self) -> str:
        return next(iter(self.result.goal.measures), "time_in_system")

    def _miss(self, nearest: Point) -> Iterator[Block]:
        goal = self.result.goal
        values = self.values(nearest, (bound.measure for bound in goal.constraints))
        miss = f"The nearest miss is {in_words(nearest.set)}{values and f': {values}'}."
        if not (broken := goal.broken(nearest)):
            wanted = self.bounds or "a steady state"
            yield Lead(f"No point could be shown to have {wanted}. {miss}", "bad")
            return
        yield Lead(f"No point has {self.bounds}. {miss}", "bad")
        gaps = []
        for bound in broken:
            excess = -bound.slack(nearest.value(bound.measure))
            gaps.append(f"{bound}, by {plainly(excess, bound.measure, self.result.scenario, 3)}")
        ends = " and ".join(self.result.open_ends(nearest, self.keys))
        advice = f"It lies at {ends}. Widen a range, vary" if ends else "Vary"
        yield Text(
            f"What limits it: it misses {' and '.join(gaps)}."
            f" {advice} another key, or ease a bound.",
            needed=True,
        )

    def _promise(self) -> str:
        """The guarantee of ranking and selection."""
        result, opening = self.result, self.with_probability
        facts, goal = result.selection, result.goal
        tolerances = " and ".join(
            f"{bound.measure} to within {plainly(tolerance, bound.measure, self.result.scenario)}"
            for bound, tolerance in zip(goal.constraints, facts["tolerances"], strict=True)
        )
        margin = plainly(facts["margin"], goal.measure, result.scenario)
        better = f"better by more than {margin} in {goal.measure}"
        if not result.best:
            return f"{opening} no point clearly meets the constraints, judging {tolerances}."
        if result.run_doubts:
            return "No guarantee holds: see the doubt."
        if not tolerances:
            return f"{opening} no point is {better}."
        return (
            f"{opening} this point meets the constraints, judging {tolerances}, and no point that"
            f" clearly meets them is {better}."
        )

    def _distinct(self, most: int) -> list[Point]:
        """The first in rank. A search leaves many real values that hardly differ."""
        points: list[Point] = []
        alike = self.result.space.alike
        for point in self.result.ranked():
            if len(points) < most and not any(alike(point.set, other.set) for other in points):
                points.append(point)
        return points


def goal_label(goal: Goal) -> str:
    """What to call a goal's measure or key."""
    return (key_label(goal.measure) or goal.measure) if goal.is_key else label(goal.measure)


def _say_unstable(figure: "Figure") -> None:
    figure.text(0.5, 0.5, "All the points that were tried are unstable.", ha="center")
