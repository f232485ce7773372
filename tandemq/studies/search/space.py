"""The values that a search may try, and the points that it has tried."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

from tandemq.keywords import read_time
from tandemq.studies.grid import Grid, ends_of, listed, long_steps, require_keys, takes_time
from tandemq.studies.points import spelt, stored_settings
from tandemq_core.scenario.edits import value_at
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

DIGITS = 7  # of a real value: as many as are written into a scenario
ALIKE = 0.01  # of a range
WIDE = 100  # a range whose ends differ by this factor is searched on a logarithmic scale

Place = tuple[float, ...]  # a coordinate on each axis


@dataclass(frozen=True)
class Axis:
    """Coordinates from `low` to `high`: real, or in steps. With `values`, they number those."""

    low: float
    high: float
    step: float | None = None
    values: Sequence[Any] = ()

    @classmethod
    def of(cls, values: Sequence[Any]) -> Self:
        ordered = sorted(values) if all(map(_is_number, values)) else values
        return cls(0, len(values) - 1, 1, ordered)

    @property
    def size(self) -> float:
        if self.low == self.high:
            return 1
        return round((self.high - self.low) / self.step) + 1 if self.step else math.inf

    @property
    def numeric(self) -> bool:
        return all(map(_is_number, self.values))

    def value(self, coordinate: float) -> Any:
        return self.values[int(coordinate)] if self.values else coordinate

    def nearest(self, coordinate: float, digits: int = DIGITS) -> float:
        """The closest coordinate that the axis has."""
        if self.step:
            steps = round((coordinate - self.low) / self.step)
            exact = Decimal(str(self.low)) + steps * Decimal(str(self.step))
            coordinate = type(self.step)(exact)
        else:
            coordinate = float(f"{coordinate:.{digits}g}")
        return min(max(coordinate, self.low), self.high)

    def at(self, share: float) -> float:
        """The coordinate that lies this share of the way from `low` to `high`."""
        if not 0 < share < 1:
            return self.low if share <= 0 else self.high
        if self._is_wide:
            return self.nearest(self.low * (self.high / self.low) ** share)
        return self.nearest(self.low + share * (self.high - self.low))

    def share(self, coordinate: float) -> float:
        if self._is_wide:
            return math.log(coordinate / self.low) / math.log(self.high / self.low)
        return (coordinate - self.low) / (self.high - self.low or 1)

    def spread(self, most: float) -> list[float]:
        """All of the coordinates, or `most` that are evenly spaced."""
        if self.size <= most:
            steps = range(int(self.size))
            return [self.nearest(self.low + count * (self.step or 0)) for count in steps]
        return sorted({self.at(place / (most - 1)) for place in range(int(most))})

    def within(self, one: float, other: float) -> Self:
        return replace(self, low=min(one, other), high=max(one, other))

    @property
    def _is_wide(self) -> bool:
        return 0 < WIDE * self.low <= self.high


class Space:
    """An Axis for each varied key."""

    def __init__(self, vary: Mapping[str, Iterable[Any] | str], scenario: Scenario) -> None:
        require_keys(vary)
        self.lists: dict[str, list[Any]] = {}  # as they were given
        self.axes: dict[str, Axis] = {}
        for key, values in ((str(key), values) for key, values in vary.items()):
            if ends := ends_of(values):
                self.axes[key] = _range(key, ends, scenario)
            elif steps := long_steps(values):
                self.axes[key] = Axis(*steps)
            else:
                self.lists[key] = listed(key, values, scenario)
                self.axes[key] = Axis.of(self.lists[key])
        for key, axis in self.axes.items():
            if not axis.step and self._counts(key, scenario):
                self.axes[key] = _whole(key, axis)

    @property
    def size(self) -> float:
        return size_of(self.axes.values())

    @property
    def is_grid(self) -> bool:
        """Whether each key has a list of values, and their combinations can be listed."""
        return len(self.lists) == len(self.axes) and self.size <= limits.GRID_POINTS

    def grid(self) -> dict[str, list[Any]]:
        return {
            key: self.lists.get(key) or axis.spread(math.inf) for key, axis in self.axes.items()
        }

    def settings(self, place: Place) -> dict[str, Any]:
        pairs = zip(self.axes.items(), place, strict=True)
        return {key: axis.value(coordinate) for (key, axis), coordinate in pairs}

    def place_of(self, scenario: Scenario) -> Place:
        """Near the scenario's own values, which are often good; or else in the middle."""
        place = []
        for key, axis in self.axes.items():
            own = value_at(scenario.to_dict(), key)
            if axis.values:
                place.append(axis.values.index(own) if own in axis.values else axis.at(0.5))
            else:
                place.append(axis.nearest(own) if _is_number(own) else axis.at(0.5))
        return tuple(place)

    def landmarks(self) -> list[Place]:
        """A few points, of which some are likely to be possible."""
        return diagonal(list(self.axes.values()))

    def ends(self, settings: Mapping[str, Any], keys: Iterable[str]) -> dict[str, str]:
        """Those of the keys that stand at an end of their numbers: "low" or "high"."""
        return {
            key: word
            for key in keys
            if (axis := self.axes[key]).numeric and axis.size > 1
            for word, end in (("low", axis.low), ("high", axis.high))
            if settings[key] == axis.value(end)
        }

    def alike(self, one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
        """Whether two settings differ only in real values, and hardly."""
        return all(
            spelt(one[key]) == spelt(other[key])
            if axis.step
            else abs(axis.share(one[key]) - axis.share(other[key])) < ALIKE
            for key, axis in self.axes.items()
        )

    def _counts(self, key: str, scenario: Scenario) -> bool:
        """Whether the scenario keeps this key as a whole number."""
        together = [self.settings(place) for place in self.landmarks()]
        whole = [
            {name: math.ceil(one) if name not in self.lists else one for name, one in own.items()}
            for own in together
        ]
        for changes in [{}, *({key: own[key]} for own in whole), *whole, {key: 1}]:
            with suppress(InputError):
                if _is_number(kept := value_at(scenario.replace(changes).to_dict(), key)):
                    return isinstance(kept, int)
        return False


class Tried(Grid):
    """The points of a search in the order of their trial, where a study expects its grid."""

    def __init__(self, space: Space, places: Iterable[Place] = ()) -> None:
        self.space = space
        self.visited: list[Place] = list(places)

    @property
    def axes(self) -> dict[str, list[Any]]:  # type: ignore[override]
        return {
            key: [axis.value(at) for at in sorted({place[column] for place in self.visited})]
            for column, (key, axis) in enumerate(self.space.axes.items())
        }

    @property
    def keys(self) -> list[str]:
        return list(self.space.axes)

    def stored(self) -> dict[str, Any]:
        return {
            key: [*map(stored_settings, self.space.lists[key])]
            if axis.values
            else {"low": axis.low, "high": axis.high, "step": axis.step}
            for key, axis in self.space.axes.items()
        }

    def __len__(self) -> int:
        return len(self.visited)

    def __getitem__(self, index: int) -> dict[str, Any]:
        return self.space.settings(self.visited[index])


def size_of(axes: Iterable[Axis]) -> float:
    return math.prod(axis.size for axis in axes)


def everywhere(axes: Sequence[Axis]) -> list[Place]:
    return list(itertools.product(*(axis.spread(math.inf) for axis in axes)))


def diagonal(axes: Sequence[Axis]) -> list[Place]:
    return [tuple(axis.at(share) for axis in axes) for share in (0.5, 0, 1)]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _range(key: str, ends: tuple[str, str], scenario: Scenario) -> Axis:
    place = f"{option('vary')} {key}"
    low, high = (read_time(f"{place}: an end", end, scenario.time_unit) for end in ends)
    for end, number in zip(ends, (low, high), strict=True):
        if end[-1].isalpha() and not takes_time(key, end, number, scenario):
            raise InputError(f"{place}: {shown(end)} must be a plain number: the key is no time.")
    if low > high:
        raise InputError(
            f"{place}: the range {ends[0]}..{ends[1]} is the wrong way round. Write the low end"
            f" first: {ends[1]}..{ends[0]}."
        )
    return Axis(low, high)


def _whole(key: str, axis: Axis) -> Axis:
    low, high = math.ceil(axis.low), math.floor(axis.high)
    if low > high:
        raise InputError(
            f"{option('vary')} {key}: the key counts, and no whole number lies from"
            f" {spelt(axis.low)} to {spelt(axis.high)}."
        )
    return Axis(low, high, 1)
