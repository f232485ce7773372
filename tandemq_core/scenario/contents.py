"""Laws of stage 2 whose mean time follows from who is being served."""

import math
from abc import abstractmethod
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import model_validator

from tandemq_core.markov import PhaseType
from tandemq_core.scenario.groups import PER_SIZE, GroupLaw, Shape, count_phases, scaled_phases
from tandemq_core.scenario.tables import NonNegative
from tandemq_core.scenario.times import PositiveTime, Time
from tandemq_core.support.arrays import Floats


class ByContents(GroupLaw):
    """A mean time that follows from who is in the group, times a `shape` scaled to mean 1."""

    if TYPE_CHECKING:  # each law declares it, as the last of its keys
        shape: Shape | None = None

    @abstractmethod
    def mean_time(self, members: Any, total: Any, largest: Any) -> Any:
        """Of one group, or of arrays of them. The total and the largest are of the sizes."""

    @abstractmethod
    def endless_time(self, mean_size: float, largest: float) -> float:
        """The limit of the mean time for each member, as a group grows."""

    @abstractmethod
    def stretched(self, factor: float) -> dict[str, Any]:
        """The changes to its keys that multiply every time."""

    @property
    @abstractmethod
    def reads_sizes(self) -> bool: ...

    @property
    @abstractmethod
    def is_linear_in_sizes(self) -> bool:
        """Whether the mean size alone gives the mean time of so many members."""

    def factors(self, rng: Generator, n: int) -> Floats:
        """What multiplies the mean times of n groups."""
        return self.shape.sample(rng, n) / self.shape.expectation if self.shape else np.ones(n)

    # The rest is for members of size 1.
    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        return self.factors(rng, n) * self.mean_of(size)

    def mean_of(self, size: int) -> float:
        return float(self.mean_time(size, size, 1.0))


LINEAR_TERMS = ("base", "per_member", "per_size", "per_largest", "per_padded")


class Linear(ByContents):
    """base + per_member r + per_size total + per_largest largest + per_padded r largest.

    The total and the largest are of the members' sizes. A `shape`, scaled to mean 1, multiplies it.
    """

    kind: Literal["linear"] = "linear"
    base: Time = 0.0
    per_member: Time = 0.0
    per_size: Time = 0.0
    per_largest: Time = 0.0
    per_padded: Time = 0.0
    shape: Shape | None = None

    @property
    def is_linear_in_sizes(self) -> bool:
        return not (self.per_largest or self.per_padded)

    @property
    def reads_sizes(self) -> bool:
        return bool(self.per_size) or not self.is_linear_in_sizes

    def mean_time(self, members: Any, total: Any, largest: Any) -> Any:
        by_members = self.base + self.per_member * members
        unpadded = by_members + self.per_size * total + self.per_largest * largest
        return unpadded + self.per_padded * members * largest

    def endless_time(self, mean_size: float, largest: float) -> float:
        by_size = self.per_size * mean_size if self.per_size else 0.0
        return self.per_member + by_size + (self.per_padded * largest if self.per_padded else 0.0)

    def stretched(self, factor: float) -> dict[str, Any]:
        return {term: getattr(self, term) * factor for term in LINEAR_TERMS}


class Tabulated(ByContents):
    """Mean times at some numbers of members, or at some totals of their sizes.

    It is linear between the points, keeps the first time below them, and the last slope above.
    """

    kind: Literal["table"] = "table"
    by: Literal["members", "total"] = "members"
    points: Annotated[tuple[tuple[NonNegative, PositiveTime], ...], PER_SIZE]
    shape: Shape | None = None

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        for number, (before, point) in enumerate(pairwise(self.points), 2):
            if point[0] <= before[0]:
                raise ValueError(
                    f"has points out of order: point {number} is at {point[0]:g}, and the one"
                    f" before it at {before[0]:g}. Sort them, and give each once."
                )
        if self.by == "total" and self.curve[2, -1] < 0:
            raise ValueError(
                "has points that end on a falling slope, so a large total would take less than no"
                " time. Add a last point whose time is no lower."
            )
        return self

    @property
    def curve(self) -> Floats:
        """Three rows: each point's x, its time, and the slope from there on."""
        return _curve(self.points)

    @property
    def largest(self) -> float:
        """A falling slope cannot be followed."""
        return math.floor(self.points[-1][0]) if self.curve[2, -1] < 0 else math.inf

    @property
    def reads_sizes(self) -> bool:
        return self.by == "total"

    @property
    def is_linear_in_sizes(self) -> bool:
        return not self.reads_sizes

    def mean_time(self, members: Any, total: Any, largest: Any) -> Any:
        at = np.maximum(total if self.reads_sizes else members, self.points[0][0])
        xs, times, slopes = self.curve
        below = xs.searchsorted(at, "right") - 1
        return times[below] + slopes[below] * (at - xs[below])

    def endless_time(self, mean_size: float, largest: float) -> float:
        slope = float(self.curve[2, -1])
        return slope * mean_size if slope and self.reads_sizes else slope

    def stretched(self, factor: float) -> dict[str, Any]:
        return {"points": tuple((x, time * factor) for x, time in self.points)}

    def phase_count(self, sizes: range) -> int | None:
        count = count_phases(self.shape) if self.shape and not self.reads_sizes else None
        return count and count * len(sizes)

    def _phases(self, sizes: range) -> PhaseType:
        assert self.shape
        return scaled_phases(self.shape, [self.mean_of(size) for size in sizes])


STEP_TERMS = ("base", "per_token", "per_context")
TYPICAL_STEP = (1, 100, 100_000)  # what each of those is multiplied by in a step under load


class Continuous(ByContents):
    """Continuous batching. A step takes base + per_token computed + per_context held.

    Those are the tokens that it computes, and the tokens then held by the members who computed. A
    `shape`, scaled to mean 1, multiplies each step.
    """

    kind: Literal["continuous"] = "continuous"
    base: Time = 0.0
    per_token: Time = 0.0
    per_context: Time = 0.0
    shape: Shape | None = None

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if not self.typical_step:
            raise ValueError("has steps of no time. Give base, per_token or per_context.")
        return self

    @property
    def reads_sizes(self) -> bool:
        return True

    @property
    def is_linear_in_sizes(self) -> bool:
        return True

    @property
    def typical_step(self) -> float:
        return float(self.step_time(*TYPICAL_STEP[1:]))

    def step_time(self, computed: Any, held: Any) -> Any:
        return self.base + self.per_token * computed + self.per_context * held

    def mean_time(self, members: Any, total: Any, largest: Any) -> Any:
        """Of the step that computes their prompts."""
        return self.step_time(total, total)

    def endless_time(self, mean_size: float, largest: float) -> float:
        return (self.per_token + self.per_context) * mean_size

    def stretched(self, factor: float) -> dict[str, Any]:
        return {term: getattr(self, term) * factor for term in STEP_TERMS}


@lru_cache(maxsize=64)
def _curve(points: tuple[tuple[float, float], ...]) -> Floats:
    xs, times = np.array(points, float).T
    slopes = np.diff(times) / np.diff(xs)
    return np.array([xs, times, np.append(slopes, slopes[-1] if slopes.size else 0.0)])
