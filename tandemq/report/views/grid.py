"""What the views of a sweep and of a search show in the same way."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from tandemq.evaluate.points import Point, Skipped
from tandemq.report.blocks import Block, Picture, TextTable, Tone
from tandemq.report.page.html import Exhibits
from tandemq.report.views.view import View
from tandemq.report.words.headlines import chosen, in_units, in_words, joined, key_figures
from tandemq.report.words.wording import Wording
from tandemq.results.grid import GridResult, moving, require_kind
from tandemq.text.numbers import count, percent
from tandemq.text.values import spelt
from tandemq_core.scenario.measures import require_measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tandemq.report.charts.landscape import Landscape

G = TypeVar("G", bound=GridResult)
MOST_SKIPPED = 20
LONGEST_VALUE = 26  # letters, beyond which a key's column may wrap


class GridView(View[G]):
    """The view of points over varied keys."""

    random_numbers = " on the same random numbers"

    @abstractmethod
    def landscape(self, measure: str) -> "Landscape":
        """A measure at every point, ready to draw."""

    def bounds_on(self, measure: str) -> list[float]:
        return []

    def standing(self, point: Point) -> tuple[Tone, str]:
        """What a page says of a point that its sliders have reached."""
        return "plain", ""

    @property
    def keys(self) -> list[str]:
        return list(self.result.space.axes)

    @property
    def key_measures(self) -> list[str]:
        point = self.result.featured or self.result.points[0]
        return chosen({name: point.get(name) for name in self.result.names}, self.result.asked)

    def key_figures(self) -> Iterator[Block]:
        result = self.result
        if result.points:
            point = result.featured or result.points[0]
            estimates = {name: point.get(name) for name in self.key_measures}
            title = f"With {in_words(point.set)}"
            yield key_figures(result.at(point), estimates, estimates, result.confidence, title)

    def users_texts(self) -> Iterable[Any]:
        return self.result.varied.values()

    def exhibits(self, say: Wording) -> Exhibits:
        if not self.result.points:
            return super().exhibits(say)
        from tandemq.report.page.what_if import what_if  # it loads Matplotlib

        bounds = {name: self.bounds_on(name) for name in self.key_measures}
        return what_if(self.result, say, bounds, self.standing)

    def picture(self, measure: str, kind: str | None = None) -> Picture:
        """A measure over the first two keys that move."""
        result = self.result
        kind, keys = kind or result.kind, moving(result.varied)
        require_measure(measure, result.names)
        require_kind(kind, result.varied)
        if kind == "auto":
            kind = "lines" if len(keys) == 1 else "heatmap"

        def draw(figure: "Figure") -> None:
            from tandemq.report.charts.landscape import heat_map, lines, surface

            charts = {"lines": lines, "heatmap": heat_map, "surface": surface}
            charts[kind](figure, self.landscape(measure))
            if hidden := ", ".join(keys[2:]):
                figure.suptitle(f"Each place shows its best over {hidden}", size=10, wrap=True)

        has_bands = (result.simulated or result.data_error) and kind == "lines"
        caption = joined(
            f"Bands are {percent(result.confidence)} intervals." if has_bands else "",
            "A blank has no answer." if result.skipped and len(keys) > 1 else "",
        )
        title = f"{measure} by {' and '.join(keys[:2])}"
        # With one key, a page's sliders have the same chart.
        folded = len(keys) == 1 or measure != result.asked[0]
        return Picture(title, draw, caption, 3.6 if len(keys) == 1 else 5.0, folded)

    def method(self) -> str:
        """A sentence on how the points were evaluated."""
        result = self.result
        simulated = len(result.simulated)
        parts = []
        if exact := len(result.points) - simulated:
            parts.append(f"{count(exact, 'point')} solved exactly")
        if simulated:
            parts.append(
                f"{count(simulated, 'point')} simulated{self.random_numbers} (seed"
                f" {result.options.seed}), with {percent(result.confidence)} intervals"
            )
        return joined(f"{'; '.join(parts)}.", in_units(result.scenario))

    def cells(self, point: Point | Skipped) -> list[str]:
        return [spelt(point.set[key]) for key in self.keys]

    def key_alignment(self) -> str:
        longest = (max(map(len, map(spelt, values))) for values in self.result.varied.values())
        return "".join("w" if letters > LONGEST_VALUE else "r" for letters in longest)

    def skipped_table(self, with_impossible: bool = True) -> Iterator[Block]:
        """Impossible points are often many and alike, so only a few are listed, and last."""
        skipped = self.result.skipped
        listed = [point for point in skipped if point.kind != "impossible"][: 10 * MOST_SKIPPED]
        if with_impossible:
            impossible = [point for point in skipped if point.kind == "impossible"]
            listed += impossible if len(impossible) <= MOST_SKIPPED else impossible[:3]
        if not listed:
            return
        title = "Skipped"
        if len(listed) < len(skipped):
            title += f": {len(listed)} of {len(skipped):,} (the JSON has all)"
        rows = [[*self.cells(point), point.reason] for point in listed]
        align = self.key_alignment() + "w"
        yield TextTable([*self.keys, "reason"], rows, title, align, folded=len(rows) > 5)
