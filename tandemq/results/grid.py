"""What the results of a sweep and of a search show in the same way."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sim import CONFIDENCE, RunOptions
from tandemq.display.blocks import Block, Doubt, Note, Picture, TextTable, Tone
from tandemq.display.numbers import count, percent
from tandemq.display.wording import Wording
from tandemq.results.headlines import chosen, in_words, key_figures
from tandemq.results.measures import in_units
from tandemq.results.result import Result, readings_of
from tandemq.studies.grid import Grid
from tandemq.studies.points import Point, Skipped, described, spelt
from tandemq_core.logs import LogOptions, Reading
from tandemq_core.scenario.files import logs_named
from tandemq_core.scenario.measures import needs_tagging, require_measure
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tandemq.display.page import Exhibits
    from tandemq.results.pictures import Landscape

KINDS = ("auto", "lines", "heatmap", "surface")
HEADLINES = ("profit", "p_loss", "time_in_system", "group_size")
MOST_SKIPPED = 20
ENDS_CHECKED = 50  # points at each end of a grid, for extensions that a varied key brings
MOST_NOTES = 5
_SIMULATING = (
    "engine",
    "seed",
    "replications",
    "horizon",
    "warmup",
    "precision",
    "confidence",
    "plain",
)


@dataclass(frozen=True, repr=False, eq=False)
class GridResult(Result):
    scenario: Scenario
    grid: Grid
    options: RunOptions
    points: tuple[Point, ...]
    skipped: tuple[Skipped, ...]
    kind: str  # of picture

    @abstractmethod
    def landscape(self, measure: str) -> "Landscape": ...

    @abstractmethod
    def warnings(self) -> Iterator[Doubt | Note]:
        """Apart from the other blocks, so that no table is laid out just to find them."""

    @property
    @abstractmethod
    def featured(self) -> Point | None:
        """The point that the answer names. The key figures are its, and the sliders start there."""

    @property
    @abstractmethod
    def asked(self) -> list[str]:
        """The measures that the study is about."""

    def bounds_on(self, measure: str) -> list[float]:
        return []

    def standing(self, point: Point) -> tuple[Tone, str]:
        """What a page says of a point that its sliders have reached."""
        return "plain", ""

    def at(self, point: Point) -> Scenario:
        return self.scenario.replace(point.set)

    @property
    def key_measures(self) -> list[str]:
        point = self.featured or self.points[0]
        return chosen({name: point.get(name) for name in self.names}, self.asked)

    def key_figures(self) -> Iterator[Block]:
        if self.points:
            point = self.featured or self.points[0]
            estimates = {name: point.get(name) for name in self.key_measures}
            title = f"With {in_words(point.set)}"
            yield key_figures(self.at(point), estimates, estimates, self.confidence, title)

    def _own_texts(self) -> Iterable[Any]:
        return self.grid.axes.values()

    def _exhibits(self, say: Wording) -> "Exhibits":
        from tandemq.results.what_if import what_if

        return what_if(self, say) if self.points else super()._exhibits(say)

    @property
    def run_doubts(self) -> tuple[str, ...]:
        return tuple(one.text for one in self.warnings() if isinstance(one, Doubt))

    @property
    def notes(self) -> tuple[str, ...]:
        warnings = [*self.warnings(), *self._error_left_out()]
        return tuple(one.text for one in warnings if isinstance(one, Note))

    @property
    def names(self) -> list[str]:
        """The measures that any point has."""
        kinds = dict.fromkeys(point.names for point in self.points)
        return list(dict.fromkeys(name for names in kinds for name in names))

    @property
    def simulated(self) -> list[Point]:
        return [point for point in self.points if point.method == "simulation"]

    @property
    def confidence(self) -> float:
        return self.options.confidence or CONFIDENCE

    def _readings(self) -> Mapping[str, Reading]:
        return self._readings_by_point

    @cached_property
    def _readings_by_point(self) -> dict[str, Reading]:
        """Where a varied key changes a log or its reading, each of its first values has a line."""
        found = readings_of(self.scenario)
        varied = [
            key
            for key in self.grid.axes
            if key.rpartition(".")[2] in ("file", *LogOptions.model_fields)
            or any(logs_named(self.grid.axes[key]))
        ]
        points = {
            described({key: point.set[key] for key in varied}): point for point in self.points
        }
        for label, point in list(points.items())[:10] if varied else ():
            own = readings_of(self.scenario.replace(point.set))
            changed = {
                key: read
                for key, read in own.items()
                if any(one.startswith(key) or key.startswith(one) for one in varied)
            }
            found = {key: read for key, read in found.items() if key not in changed}
            found |= {f"{key} ({label})": read for key, read in changed.items()}
        return found

    def _logs(self) -> Iterable[Location]:
        return logs_named([self.scenario, self.grid.axes])

    def picture(self, measure: str, kind: str | None = None) -> Picture:
        kind, keys = kind or self.kind, self.grid.moving
        require_measure(measure, self.names)
        require_kind(kind, self.grid)
        plain = "lines" if len(keys) == 1 else "heatmap"

        def draw(figure: "Figure") -> None:
            from tandemq.results import pictures

            drawers = {"lines": pictures.lines, "heatmap": pictures.heat_map}
            draw = drawers.get(plain if kind == "auto" else kind, pictures.surface)
            draw(figure, self.landscape(measure))
            if hidden := ", ".join(keys[2:]):
                figure.suptitle(f"Each place shows its best over {hidden}", size=10, wrap=True)

        captions = {
            f"Bands are {percent(self.confidence)} intervals.": self.simulated
            and (kind == "lines" or len(keys) == 1),
            "A blank has no answer.": self.skipped and len(keys) > 1,
        }
        caption = " ".join(words for words, applies in captions.items() if applies)
        title = f"{measure} by {' and '.join(keys[:2])}"
        # With one key, a page's sliders have the same chart.
        folded = len(keys) == 1 or measure != self.asked[0]
        return Picture(title, draw, caption, 3.6 if len(keys) == 1 else 5.0, folded)

    def _plotted(self, measure: str, kind: str | None) -> "Figure":
        return self._figure(self.picture(measure, kind))

    def to_frame(self) -> "pd.DataFrame":
        """A row a point: the keys, the measures, and intervals if simulated or extended."""
        import numpy as np
        import pandas as pd

        names, points = self.names, self.points
        numbers = np.full((3, len(points), len(names)), np.nan)
        for row, point in enumerate(points):
            columns = [names.index(name) for name in point.names]
            numbers[:, row, columns] = _intervals(point).T
        table: dict[str, Any] = {
            key: [_cell(point.set[key]) for point in points] for key in self.grid.keys
        }
        table |= dict(zip(names, numbers[0].T, strict=True))
        if self.simulated or self._has_extensions():
            for column, name in enumerate(names):
                table[f"{name}_low"], table[f"{name}_high"] = numbers[1:, :, column]
            table["method"] = [point.method for point in points]
            table["doubts"] = [" ".join(point.doubts) for point in points]
        return pd.DataFrame(table)

    def _has_extensions(self) -> bool:
        """Such a study may be solved or simulated, and has the same columns either way."""
        from tandemq.studies.exactness import is_plain

        if any(map(needs_tagging, self.asked)):
            return True
        ends = (*self.points[:ENDS_CHECKED], *self.points[ENDS_CHECKED:][-ENDS_CHECKED:])
        return not all(is_plain(self.scenario.replace(point.set)) for point in ends)

    def about(self) -> dict[str, Any]:
        """The JSON that says what was asked, and what had no answer."""
        run = {"seed": self.options.seed, "confidence": self.confidence}
        whole = {"vary": self.grid.stored(), "skipped": self.skipped}
        return whole | ({"run": run} if self.simulated else {})

    def method_words(self) -> str:
        simulated = len(self.simulated)
        exact = len(self.points) - simulated
        ways = [f"{count(exact, 'point')} solved exactly"] * bool(exact)
        if simulated:
            ways.append(
                f"{count(simulated, 'point')} simulated on the same random numbers (seed"
                f" {self.options.seed}), with {percent(self.confidence)} intervals"
            )
        return f"{'; '.join(ways)}. {in_units(self.scenario)}".strip()

    def cells(self, point: Point | Skipped) -> list[str]:
        return [spelt(point.set[key]) for key in self.grid.keys]

    def key_alignment(self) -> str:
        wordy = (any(len(spelt(one)) > 26 for one in axis) for axis in self.grid.axes.values())
        return "".join("w" if long else "r" for long in wordy)

    def skipped_table(self, impossible: bool = True) -> Iterator[Block]:
        """Impossible points are often many and alike, so only a few are listed, and last."""
        many = [one for one in self.skipped if one.kind == "impossible" and impossible]
        listed = [one for one in self.skipped if one.kind != "impossible"][: 10 * MOST_SKIPPED]
        listed += many if len(many) <= MOST_SKIPPED else many[:3]
        if listed:
            rows = [[*self.cells(one), one.reason] for one in listed]
            part = f": {len(listed)} of {len(self.skipped):,} (the JSON has all)"
            title = "Skipped" + part * (len(listed) < len(self.skipped))
            align = self.key_alignment() + "w"
            yield TextTable([*self.grid.keys, "reason"], rows, title, align, folded=len(rows) > 5)

    def common_warnings(self) -> Iterator[Doubt | Note]:
        if kinds := Counter(one.kind for one in self.skipped):
            counted = ", ".join(f"{number:,} {kind}" for kind, number in kinds.items())
            yield Note(f"{count(len(self.skipped), 'point')} skipped: {counted}.")
        if not self.simulated:
            yield from idle_options(self.options)
        notes = Counter(note for point in self.points for note in point.notes)
        for note, times in notes.most_common(MOST_NOTES):
            yield Note(note if times == len(self.points) else f"At {count(times, 'point')}: {note}")


def _intervals(point: Point) -> Floats:
    """A row for each measure: its value, low and high."""
    import numpy as np

    if point.numbers.shape[1] == 3:  # simulated, or widened by the data's error
        return point.numbers
    values, errors = point.numbers.T
    return np.column_stack([values, values - errors, values + errors])


def idle_options(options: RunOptions) -> Iterator[Note]:
    """For a study in which nothing was simulated."""
    usual = RunOptions()
    idle = [name for name in _SIMULATING if getattr(options, name) != getattr(usual, name)]
    if idle:
        yield Note(f"Nothing was simulated, so {', '.join(map(option, idle))} changed nothing.")


def some_of(points: Sequence[Point] | Sequence[Skipped]) -> str:
    """As in "3 points, such as stage2.servers = 4"."""
    first = described(points[0].set)
    return first if len(points) == 1 else f"{len(points):,} points, such as {first}"


def headlines(names: Iterable[str], first: Iterable[str] = ()) -> list[str]:
    return list(dict.fromkeys([*first, *(name for name in HEADLINES if name in names)]))


def require_kind(kind: str, grid: Grid) -> None:
    require_choice("The kind of plot", str(kind), KINDS)
    if kind in ("heatmap", "surface") and len(grid.moving) < 2:
        raise InputError(f"A {kind} needs two keys that vary. Vary another, or draw lines.")


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else spelt(value)
