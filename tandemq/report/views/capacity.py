"""The view of a search whose goal is a key: the most load, or the fewest servers."""

from collections.abc import Iterator

from tandemq.evaluate.points import Point, Skipped
from tandemq.report.blocks import Block, Text, TextTable
from tandemq.report.views.optimum import OptimumView, goal_label
from tandemq.report.words.headlines import bounded, in_words, joined, key_label
from tandemq.results.optimum import Capacity
from tandemq.text.numbers import count, number, percent
from tandemq.text.values import spelt


class CapacityView(OptimumView[Capacity]):
    random_numbers = ""  # the tests at the boundary take fresh ones

    def lead(self) -> Iterator[Block]:
        result, goal = self.result, self.result.goal
        if not (best := result.best):
            yield from super().lead()
            return
        key, unit = goal.measure, result.scenario.time_unit
        clause = joined(
            f"To keep {self.bounds or 'a steady state'}, the {goal.superlative} {goal_label(goal)}",
            f"({key})" if key_label(key) else "",
            f"is {spelt(best.set[key])}",
            f"per {unit}" if unit and key.endswith(".rate") else "",
        )
        if result.is_at_end and result.open_ends(best, [key]):
            clause += ", the end of its range"
        if tuned := {name: value for name, value in best.set.items() if name != key}:
            clause += f", with {in_words(tuned)}"
        if goal.measures:
            clause += f". There, {self.values(best, goal.measures)}"
        yield self.answer(clause)
        yield Text(self._limit(best), needed=True)

    def guarantee(self) -> str:
        result = self.result
        if not (result.selection and result.best) or result.run_doubts:
            return joined(self.as_fitted, self.reach())
        opening = self.with_probability
        if not result.model_doubts:
            level = percent(result.confidence)
            opening = f"It errs on the safe side: with probability at least {level},"
        return joined(
            f"{opening} this point meets the constraints, with no tolerance. That rests on"
            f" {count(result.selection['rounds'], 'round')} of tests on fresh random numbers:"
            f" {result.selection['customers']:,} customers.",
            self.reach(),
        )

    def procedure(self) -> str:
        return ""

    def table(self) -> TextTable:
        best, beyond = self.result.best, self.result.choice.beyond
        if not best:
            return super().table()
        roles = {best: "best"} | ({beyond: "beyond"} if isinstance(beyond, Point) else {})
        headings, rows, align = self.columns(roles)
        rows = [[*row, role] for row, role in zip(rows, roles.values(), strict=True)]
        return TextTable([*headings, ""], rows, "At the boundary", align + "l")

    def _limit(self, best: Point) -> str:
        """What stops the key from going further."""
        result = self.result
        key, beyond = result.goal.measure, result.choice.beyond
        if result.is_at_end and not result.open_ends(best, [key]):
            return f"The scenario allows no {'higher' if result.goal.sign > 0 else 'lower'} value."
        if result.is_at_end:
            return "Only the range holds it back: the boundary lies further out."
        if not beyond:
            return "No value past it was shown to be infeasible, so the boundary may be far off."
        failure = self._failure(best, beyond)
        is_adjacent = not result.selection or result.selection["adjacent"]
        if result.space.axes[key].step and is_adjacent:
            return failure
        gap = abs(beyond.set[key] - best.set[key])
        share = f" ({percent(gap / abs(best.set[key]), 2)})" if best.set[key] else ""
        return f"The boundary is at most {number(gap, 2)}{share} further. {failure}"

    def _failure(self, best: Point, beyond: Point | Skipped) -> str:
        goal = self.result.goal
        at = f"At {spelt(beyond.set[goal.measure])}"
        if isinstance(beyond, Skipped):
            return f"{at}: {beyond.reason}"
        if not (broken := goal.broken(beyond)):
            return f"{at} the simulation is not to be trusted."
        names = [bound.measure for bound in broken]
        if (values := self.values(beyond, names)) != self.values(best, names):
            return f"{at} it fails the target: {values}."
        return f"{at} it only just fails the target: {bounded(broken, self.result.at(beyond))}."
