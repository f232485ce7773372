"""The settings that a study may try: an axis of values for each varied key."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

from tandemq.options import read_time_or_rate
from tandemq.problem.values import ends_of, listed, long_steps, require_keys, takes_time, too_many
from tandemq.text.values import spelt, stored_settings
from tandemq_core.scenario.edits import value_at
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import is_rate

DIGITS = 7  # of a real value: as many as are written into a scenario
ALIKE = 0.01  # of a range
WIDE = 100  # a range whose ends differ by this factor is searched on a logarithmic scale

Position = tuple[float, ...]  # a coordinate on each axis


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
        """How far along the axis a coordinate lies: the inverse of `at`."""
        if self._is_wide:
            return math.log(coordinate / self.low) / math.log(self.high / self.low)
        return (coordinate - self.low) / (self.high - self.low or 1)

    def spread(self, most: float) -> list[float]:
        """All of the coordinates, or `most` that are evenly spaced."""
        if self.size <= most:
            steps = range(int(self.size))
            return [self.nearest(self.low + count * (self.step or 0)) for count in steps]
        return sorted({self.at(step / (most - 1)) for step in range(int(most))})

    def within(self, first: float, second: float) -> Self:
        """The part of the axis between two coordinates."""
        return replace(self, low=min(first, second), high=max(first, second))

    @property
    def _is_wide(self) -> bool:
        return 0 < WIDE * self.low <= self.high


class Space:
    """An Axis for each varied key. Without `ranges`, every key must have a list of values."""

    def __init__(
        self, vary: Mapping[str, Iterable[Any] | str], scenario: Scenario, ranges: bool = True
    ) -> None:
        require_keys(vary)
        self.lists: dict[str, list[Any]] = {}  # in the order given
        self.axes: dict[str, Axis] = {}
        for key, values in ((str(key), values) for key, values in vary.items()):
            if ranges and (ends := ends_of(values)):
                self.axes[key] = _range(key, ends, scenario)
            elif ranges and (steps := long_steps(values)):
                self.axes[key] = Axis(*steps)
            else:
                self.lists[key] = listed(key, values, scenario)
                self.axes[key] = Axis.of(self.lists[key])
            if not ranges and not self.is_grid:
                sizes = (f"{len(values):,} of {key}" for key, values in self.lists.items())
                raise too_many(f"The grid has {self.size:,} points ({' × '.join(sizes)})")
        for key, axis in self.axes.items():
            if not axis.step and self._counts(key, scenario):
                self.axes[key] = _whole(key, axis)

    @property
    def size(self) -> float:
        """The number of settings, which is infinite if a key is real."""
        return size_of(self.axes.values())

    @property
    def is_grid(self) -> bool:
        """Whether each key has a list of values, and their combinations can be listed."""
        return len(self.lists) == len(self.axes) and self.size <= limits.GRID_POINTS

    def values(self) -> dict[str, list[Any]]:
        """Every value of each key. The space must be small enough to list."""
        return {
            key: self.lists.get(key) or axis.spread(math.inf) for key, axis in self.axes.items()
        }

    def values_among(self, tried: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
        """The values of each key in these settings, in the order of its axis."""
        values = {}
        for key, axis in self.axes.items():
            if axis.values:
                used = {id(settings[key]) for settings in tried}
                values[key] = [value for value in axis.values if id(value) in used]
            else:
                values[key] = sorted({settings[key] for settings in tried})
        return values

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Every setting. The last key moves fastest."""
        values = self.values()
        return (dict(zip(values, row, strict=True)) for row in itertools.product(*values.values()))

    def stored(self, is_searched: bool) -> dict[str, Any]:
        """What is varied, as JSON holds it. A range that is searched keeps only its ends."""
        lists = self.lists if is_searched else self.values()
        return {
            key: [stored_settings(value) for value in lists[key]]
            if key in lists
            else {"low": axis.low, "high": axis.high, "step": axis.step}
            for key, axis in self.axes.items()
        }

    def settings(self, position: Position) -> dict[str, Any]:
        """Each key's value at these coordinates."""
        pairs = zip(self.axes.items(), position, strict=True)
        return {key: axis.value(coordinate) for (key, axis), coordinate in pairs}

    def position_of(self, scenario: Scenario) -> Position:
        """The position nearest the scenario's own values, which are often good; or the middle."""
        position = []
        for key, axis in self.axes.items():
            value = value_at(scenario.to_dict(), key)
            if axis.values:
                position.append(axis.values.index(value) if value in axis.values else axis.at(0.5))
            else:
                position.append(axis.nearest(value) if _is_number(value) else axis.at(0.5))
        return tuple(position)

    def diagonal(self) -> list[Position]:
        """The middle and two corners, of which some are likely to be possible."""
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

    def alike(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
        """Whether two settings differ only in real values, and hardly."""
        return all(
            spelt(first[key]) == spelt(second[key])
            if axis.step
            else abs(axis.share(first[key]) - axis.share(second[key])) < ALIKE
            for key, axis in self.axes.items()
        )

    def _counts(self, key: str, scenario: Scenario) -> bool:
        """Whether the scenario keeps this key as a whole number."""
        rounded = [
            {
                name: value if name in self.lists else math.ceil(value)
                for name, value in self.settings(position).items()
            }
            for position in self.diagonal()
        ]
        for changes in [{}, *({key: settings[key]} for settings in rounded), *rounded, {key: 1}]:
            with suppress(InputError):
                if _is_number(kept := value_at(scenario.replace(changes).to_dict(), key)):
                    return isinstance(kept, int)
        return False


def size_of(axes: Iterable[Axis]) -> float:
    """The number of positions on these axes."""
    return math.prod(axis.size for axis in axes)


def all_positions(axes: Sequence[Axis]) -> list[Position]:
    """Every combination of the axes' coordinates."""
    return list(itertools.product(*(axis.spread(math.inf) for axis in axes)))


def diagonal(axes: Sequence[Axis]) -> list[Position]:
    """The middle of the axes, their low ends, and their high ends."""
    return [tuple(axis.at(share) for axis in axes) for share in (0.5, 0, 1)]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _range(key: str, ends: tuple[str, str], scenario: Scenario) -> Axis:
    place = f"{option('vary')} {key}"
    low, high = (read_time_or_rate(f"{place}: an end", end, scenario.time_unit) for end in ends)
    for end, number in zip(ends, (low, high), strict=True):
        if end[-1].isalpha() and not takes_time(key, end, number, scenario):
            kind = "rate" if is_rate(end) else "time"
            raise InputError(f"{place}: {shown(end)} must be a plain number: the key is no {kind}.")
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
