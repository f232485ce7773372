"""The result of `optimize` where the goal is a varied key: the most load, the fewest servers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tandemq.display.blocks import Block, Doubt, Note, Text, TextTable
from tandemq.display.numbers import count, number, percent
from tandemq.results.headlines import bounded, in_words, key_label
from tandemq.results.optimum import Optimum
from tandemq.studies.points import Point, Skipped, spelt
from tandemq_core.support.spelling import option


@dataclass(frozen=True, repr=False, eq=False)
class Capacity(Optimum):
    """An Optimum whose goal is a key. It has the same attributes."""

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
        if self.best and self._is_at_end:
            return tuple(self._ends(self.best, [self.goal.measure]))
        return super().limited_by

    @property
    def _is_at_end(self) -> bool:
        axis = self.space.axes[self.goal.measure]
        end = axis.value(axis.high if self.goal.sign > 0 else axis.low)
        return bool(self.best and self.best.set[self.goal.measure] == end)

    def _lead(self) -> Iterator[Block]:
        if not (best := self.best):
            yield from super()._lead()
            return
        key, goal = self.goal.measure, self.goal
        tuned = in_words({name: value for name, value in best.set.items() if name != key})
        value, unit = best.set[key], self.scenario.time_unit
        parts = [
            f"To keep {self._bounds or 'a steady state'},",
            f" the {goal.superlative} {self._named(goal)}",
            f" ({key})" * bool(key_label(key)),
            f" is {spelt(value)}",
            f" per {unit}" * bool(unit and key.endswith(".rate")),
            ", the end of its range" if self._is_at_end and self._open_ends(best, [key]) else "",
            f", with {tuned}" * bool(tuned),
            f". There, {self._values(best, goal.measures)}" * bool(goal.measures),
        ]
        yield self._answer("".join(parts) + ".")
        yield Text(self._limit(best), needed=True)

    def _limit(self, best: Point) -> str:
        key, beyond = self.goal.measure, self.choice.beyond
        if self._is_at_end and not self._open_ends(best, [key]):
            return f"The scenario allows no {'higher' if self.goal.sign > 0 else 'lower'} value."
        if self._is_at_end:
            return "Only the range holds it back: the boundary lies further out."
        if not beyond:
            return "No value past it was shown to be infeasible, so the boundary may be far off."
        at = f"At {spelt(beyond.set[key])}"
        if isinstance(beyond, Skipped):
            words = f"{at}: {beyond.reason}"
        elif broken := self.goal.broken(beyond):
            values = self._values(beyond, (one.measure for one in broken))
            shows = values != self._values(best, (one.measure for one in broken))
            missed = values if shows else bounded(broken, self.at(beyond))
            words = f"{at} it {'only just ' * (not shows)}fails the target: {missed}."
        else:
            words = f"{at} the simulation is not to be trusted."
        gap, step = abs(beyond.set[key] - best.set[key]), self.space.axes[key].step
        if step and not (self.selection and not self.selection["adjacent"]):
            return words
        share = f" ({percent(gap / abs(best.set[key]), 2)})" if best.set[key] else ""
        return f"The boundary is at most {number(gap, 2)}{share} further. {words}"

    def _guarantee(self) -> str:
        words = f"{self._reach()}\n{self.method_words()}"
        if not (self.selection and self.best) or self.run_doubts:
            return self._as_fitted + words
        opening = self._chance
        if not self.model_doubts:
            opening = (
                f"It errs on the safe side: with probability at least {percent(self.confidence)},"
            )
        return (
            f"{opening} this point meets the constraints, with no tolerance. That rests on"
            f" {count(self.selection['rounds'], 'round')} of tests on fresh random numbers:"
            f" {self.selection['customers']:,} customers.{words}"
        )

    def method_words(self) -> str:
        return super().method_words().replace(" on the same random numbers", "")

    def _table(self) -> TextTable:
        if not self.best:
            return super()._table()
        beyond = self.choice.beyond
        roles = {self.best: "best"} | ({beyond: "beyond"} if isinstance(beyond, Point) else {})
        headings, rows, align = self._columns(roles)
        rows = [[*row, role] for row, role in zip(rows, roles.values(), strict=True)]
        return TextTable([*headings, ""], rows, "At the boundary", align + "l")

    def warnings(self) -> Iterator[Doubt | Note]:
        yield from super().warnings()
        if self.best and self.selection and not self.selection["settled"]:
            yield Note(
                "The noise left the boundary less sharp than the margin of"
                f" {number(self.selection['margin'], 2)}, so the answer may be cautious. For more"
                f" effort, give a {option('margin')} or a longer {option('horizon')}."
            )

    def content(self) -> dict[str, Any]:
        return super().content() | {"boundary": self.boundary}
