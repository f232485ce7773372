"""Sets of states, held as a column for each component."""

from collections.abc import Iterable, Mapping
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from analytic.linalg.kronecker import Columns
from analytic.linalg.room import require_side
from tandemq_core.support.arrays import Flags, Indices


class Window(NamedTuple):
    """The values to which a count is truncated, both ends included."""

    low: int
    top: int


Windows = Mapping[str, Window]


class Component(Protocol):
    def size(self, windows: Windows) -> int:
        """About how many states it has, known before any is listed."""

    def states(self, windows: Windows) -> Columns: ...


class Phases(NamedTuple):
    """A component that is one of a few phases."""

    name: str
    phases: int

    def size(self, windows: Windows) -> int:
        return self.phases

    def states(self, windows: Windows) -> Columns:
        return {self.name: np.arange(self.phases)}


def combinations(components: Iterable[Component], windows: Windows) -> Columns:
    """Every state of each component with every state of the others."""
    parts = [component.states(windows) for component in components]
    sizes = [len(next(iter(part.values()))) for part in parts]
    require_side(prod(sizes))
    chosen = np.indices(sizes).reshape(len(sizes), prod(sizes))
    return {
        name: column[index]
        for part, index in zip(parts, chosen, strict=True)
        for name, column in part.items()
    }


def rows(columns: Columns, chosen: Flags | Indices) -> Columns:
    return {name: column[chosen] for name, column in columns.items()}


class Directory:
    """Finds a state's number from its components."""

    def __init__(self, columns: Columns) -> None:
        self.ranges = {
            name: (int(column.min()), int(column.max())) for name, column in columns.items()
        }
        keys = self._keys(columns)
        self.order = np.argsort(keys)
        self.keys = keys[self.order]

    def find(self, columns: Columns) -> Indices:
        """The number of each of these states, or -1 if it is not in the set."""
        keys = self._keys(columns)
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        found = self.keys[at] == keys
        for name, (low, top) in self.ranges.items():
            found &= (columns[name] >= low) & (columns[name] <= top)
        return np.where(found, self.order[at], -1)

    def _keys(self, columns: Columns) -> Indices:
        keys = np.zeros(1, np.int64)
        for name, (low, top) in self.ranges.items():
            keys = keys * (top - low + 1) + (columns[name] - low)
        return keys
