"""What the results of a sweep and of a search have in common: points over varied keys."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sim import CONFIDENCE, RunOptions
from tandemq.evaluate.points import Point, Skipped
from tandemq.problem.space import Space
from tandemq.results.data_error import InputUncertainty
from tandemq.results.result import Result, readings_of
from tandemq.text.numbers import count
from tandemq.text.values import described, spelt
from tandemq_core.logs import LogOptions, Reading
from tandemq_core.scenario.files import logs_named
from tandemq_core.scenario.measures import declared, needs_tagging
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

KINDS = ("auto", "lines", "heatmap", "surface")
HEADLINES = ("profit", "p_loss", "time_in_system", "group_size")
ENDS_CHECKED = 50  # points at each end of a grid, for extensions that a varied key brings
MOST_NOTES = 5
_SIMULATING = (
    "engine", "seed", "replications", "horizon", "warmup", "precision", "confidence", "plain",
)  # fmt: skip


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GridResult(Result):
    """Points of a space: all of them, or if it `is_searched`, those that a search chose."""

    scenario: Scenario
    space: Space
    options: RunOptions
    points: tuple[Point, ...]
    skipped: tuple[Skipped, ...]
    kind: str  # of picture
    is_searched: bool = False
    data_error: InputUncertainty | None = None

    @property
    @abstractmethod
    def featured(self) -> Point | None:
        """The point that the answer names. The key figures are its, and the sliders start there."""

    @property
    @abstractmethod
    def asked(self) -> list[str]:
        """The measures that the study is about."""

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """A Matplotlib figure of a measure. `kind` is lines, heatmap or surface."""
        return self._view().plot(measure, kind)

    def at(self, point: Point) -> Scenario:
        """The scenario with the point's values."""
        return self.scenario.replace(point.set)

    @cached_property
    def varied(self) -> dict[str, list[Any]]:
        """The values that each key was given."""
        if not self.is_searched:
            return self.space.values()
        tried: list[Point | Skipped] = [*self.points, *self.skipped]
        return self.space.values_among([point.set for point in tried])

    @property
    def tried(self) -> int:
        """The number of points, with an answer or without."""
        return len(self.points) + len(self.skipped)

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

    @cached_property
    def readings(self) -> Mapping[str, Reading]:
        """Where a varied key changes a log or its reading, each of its first values has a line."""
        readings = readings_of(self.scenario)
        keys = [
            key
            for key, values in self.varied.items()
            if key.rpartition(".")[2] in ("file", *LogOptions.model_fields)
            or any(logs_named(values))
        ]
        points = {described({key: point.set[key] for key in keys}): point for point in self.points}
        for label, point in list(points.items())[:10] if keys else ():
            changed = {
                table: read
                for table, read in readings_of(self.at(point)).items()
                if any(key.startswith(table) or table.startswith(key) for key in keys)
            }
            readings = {table: read for table, read in readings.items() if table not in changed}
            readings |= {f"{table} ({label})": read for table, read in changed.items()}
        return readings

    def to_frame(self) -> "pd.DataFrame":
        """A row a point: the keys, the measures, and intervals if simulated or extended."""
        return self._frame({})

    def _frame(self, further: Mapping[str, Any]) -> "pd.DataFrame":
        import pandas as pd

        names, points = self.names, self.points
        numbers = np.full((3, len(points), len(names)), np.nan)
        for row, point in enumerate(points):
            columns = [names.index(name) for name in point.names]
            numbers[:, row, columns] = _intervals(point).T
        table: dict[str, Any] = {
            key: [_cell(point.set[key]) for point in points] for key in self.space.axes
        }
        table |= dict(zip(names, numbers[0].T, strict=True))
        if self.simulated or self.data_error or self._has_extensions():
            for column, name in enumerate(names):
                table[f"{name}_low"], table[f"{name}_high"] = numbers[1:, :, column]
            table["method"] = [point.method for point in points]
            table["doubts"] = [" ".join(point.doubts) for point in points]
        table |= further
        # These come last, where a program that counts the columns does not meet them.
        for name in (name for name in names if declared(name).rescales):
            table |= {
                key: table.pop(key) for key in (name, f"{name}_low", f"{name}_high") if key in table
            }
        return pd.DataFrame(table)

    def _has_extensions(self) -> bool:
        """Such a study may be solved or simulated, and has the same columns either way."""
        if any(map(needs_tagging, self.asked)):
            return True
        ends = (*self.points[:ENDS_CHECKED], *self.points[ENDS_CHECKED:][-ENDS_CHECKED:])
        return not all(self.at(point).is_paper_model for point in ends)

    def _about(self) -> dict[str, Any]:
        """The JSON that says what was asked, and what had no answer."""
        about = {"vary": self.space.stored(self.is_searched), "skipped": self.skipped}
        run = {"seed": self.options.seed, "confidence": self.confidence}
        return about | {"run": run} if self.simulated else about

    def _logs(self) -> Iterable[Location]:
        return logs_named([self.scenario, self.varied])

    def _run_doubts(self) -> Iterator[str]:
        yield from self.data_error.doubts if self.data_error else ()

    def _notes(self) -> Iterator[str]:
        if kinds := Counter(point.kind for point in self.skipped):
            counted = ", ".join(f"{number:,} {kind}" for kind, number in kinds.items())
            yield f"{count(len(self.skipped), 'point')} skipped: {counted}."
        if not self.simulated:
            yield from idle_options(self.options)
        notes = Counter(note for point in self.points for note in point.notes)
        for note, times in notes.most_common(MOST_NOTES):
            yield note if times == len(self.points) else f"At {count(times, 'point')}: {note}"
        yield from self.data_error.notes if self.data_error else ()


def _intervals(point: Point) -> Floats:
    """A row for each measure: its value, low and high."""
    if point.numbers.shape[1] == 3:  # simulated, or widened by the data's error
        return point.numbers
    values, errors = point.numbers.T
    return np.column_stack([values, values - errors, values + errors])


def idle_options(options: RunOptions) -> Iterator[str]:
    """A note on the run options that were given to a study in which nothing was simulated."""
    usual = RunOptions()
    idle = [name for name in _SIMULATING if getattr(options, name) != getattr(usual, name)]
    if idle:
        yield f"Nothing was simulated, so {', '.join(map(option, idle))} changed nothing."


def some_of(points: Sequence[Point] | Sequence[Skipped]) -> str:
    """Some points in words, as in "3 points, such as stage2.servers = 4"."""
    first = described(points[0].set)
    return first if len(points) == 1 else f"{len(points):,} points, such as {first}"


def headlines(names: Iterable[str], first: Iterable[str] = ()) -> list[str]:
    """The measures to show: those that come `first`, and the usual ones among the names."""
    return list(dict.fromkeys([*first, *(name for name in HEADLINES if name in names)]))


def moving(varied: Mapping[str, Sequence[Any]]) -> list[str]:
    """The keys with more than one value, or else the first."""
    return [key for key, values in varied.items() if len(values) > 1] or list(varied)[:1]


def require_kind(kind: str, varied: Mapping[str, Sequence[Any]]) -> None:
    """Refuse a kind of picture that these values cannot give."""
    require_choice("The kind of plot", str(kind), KINDS)
    if kind in ("heatmap", "surface") and len(moving(varied)) < 2:
        raise InputError(f"A {kind} needs two keys that vary. Vary another, or draw lines.")


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else spelt(value)
