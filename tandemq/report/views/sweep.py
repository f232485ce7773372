"""The view of a sweep."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from tandemq.report.blocks import Block, Lead, Text, TextTable, Tone
from tandemq.report.views.data_error import data_error_blocks
from tandemq.report.views.grid import GridView
from tandemq.report.words.headlines import human, in_words, key_label, label, with_losses
from tandemq.results.model_doubts import Aim, hidden_losses
from tandemq.results.sweep import Sweep
from tandemq_core.scenario.measures import declared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tandemq.report.charts.landscape import Landscape

MOST_ROWS = 1_000


class SweepView(GridView[Sweep]):
    @property
    def title(self) -> str:
        keys = (f"the {key_label(key)}" if key_label(key) else key for key in self.keys)
        joint = " and " if len(self.keys) == 2 else ", "
        return self.titled(f"sweep over {joint.join(keys)}")

    def blocks(self) -> Iterator[Block]:
        shown = self.result.shown
        yield from self._lead(self.result.asked[0])
        yield from self.key_figures()
        yield Text(self.method())
        yield from data_error_blocks(self.result.data_error)
        yield from (self.picture(name) for name in shown[:4])
        yield self._table(shown)
        yield from self.skipped_table()

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        return self.figure(self.picture(measure or self.result.shown[0], kind))

    def landscape(self, measure: str) -> "Landscape":
        from tandemq.report.charts.landscape import Landscape

        result, sign = self.result, declared(measure).sign
        best = next(iter(result.ranked(measure)), None)
        word = "highest" if sign > 0 else "lowest"
        if best and best.method == "simulation":
            word += " estimate"
        unit = result.scenario.time_unit
        return Landscape(result.varied, result.points, measure, sign, unit, best, word)

    def _lead(self, measure: str) -> Iterator[Block]:
        result, name, sign = self.result, label(measure), declared(measure).sign
        if not (ranked := result.ranked(measure)):
            yield Lead(f"No point has a value of the {name} that can be trusted.", "doubtful")
            return
        best, worst = ranked[0], ranked[-1]
        at_best, at_worst = (human(measure, end[measure], result.at(end)) for end in (best, worst))
        if str(best[measure]) == str(worst[measure]):
            where = f"with {in_words(best.set)}" if best is worst else "at every point"
            yield Lead(f"The {name} is {at_best} {where}.")
            return
        good, bad = ("highest", "lowest") if sign > 0 else ("lowest", "highest")
        losses = hidden_losses([Aim(measure, sign)], best, result.at(best))
        yield Lead(
            with_losses(f"The {name} is {good}, {at_best}, with {in_words(best.set)}", losses)
        )
        text = f"The {name} is {bad}, {at_worst}, with {in_words(worst.set)}."
        if result.simulated:
            text += (
                " Close estimates may be in the wrong order: `optimize` chooses with a guarantee."
            )
        yield Text(text, needed=True)

    def _table(self, shown: list[str]) -> TextTable:
        every, simulated = self.result.points, self.result.simulated
        points = every[:MOST_ROWS]
        rows = [[*self.cells(point), *(str(point.get(name)) for name in shown)] for point in points]
        headings, align = [*self.keys, *shown], self.key_alignment() + "r" * len(shown)
        if 0 < len(simulated) < len(every) or any(point.doubts for point in every):
            headings, align = [*headings, ""], align + "l"
            for row, point in zip(rows, points, strict=True):
                row.append("DOUBT" if point.doubts else point.method)
        tones: list[Tone] = ["doubtful" if point.doubts else "plain" for point in points]
        part = f"The first {len(points):,} points (CSV and JSON have all)"
        title = part if len(points) < len(every) else "Points"
        return TextTable(headings, rows, title, align, tones=tones, folded=len(rows) > 40)
