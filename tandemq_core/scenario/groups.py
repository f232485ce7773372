"""Laws of a group's service time, by the size of the group."""

import math
from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import AfterValidator, Field, model_validator

from tandemq_core.markov import PhaseType, direct_sum
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.laws import Law, PositiveLaw
from tandemq_core.scenario.matrices import Shares, Subgenerator
from tandemq_core.scenario.tables import GroupSize, Table
from tandemq_core.scenario.times import PositiveTime, Time
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats

PER_SIZE = Field(min_length=1, max_length=limits.GROUP_SIZE)


def _has_a_mean(shape: Duration) -> Duration:
    if math.isinf(shape.expectation):
        raise ValueError("has no mean, so it cannot be scaled to one.")
    return shape


Shape = Annotated[PositiveLaw, AfterValidator(_has_a_mean)]


class GroupLaw(Table):
    """What every group law offers."""

    @abstractmethod
    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        """The times of n groups of one size."""

    @abstractmethod
    def mean_of(self, size: int) -> float:
        """The mean time of a group of this size."""

    def phase_count(self, sizes: range) -> int | None:
        """How many phases `phases` would give, or None if the law is not phase-type."""
        return None

    def _phases(self, sizes: range) -> PhaseType:
        raise NotImplementedError

    def phases(self, sizes: range) -> PhaseType | None:
        """One S for all these sizes, and a row of beta for each."""
        return self._phases(sizes) if self.phase_count(sizes) else None

    @property
    def largest(self) -> float:
        """The largest size that the law covers."""
        return math.inf

    @property
    def time_per_member(self) -> float:
        """The limit of mean_of(r) / r as r grows, for a law that covers every size."""
        return 0.0


class SameForAll(GroupLaw):
    """A plain law, whatever the size."""

    law: Law

    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        return self.law.sample(rng, n)

    def mean_of(self, size: int) -> float:
        return self.law.expectation

    def phase_count(self, sizes: range) -> int | None:
        return count_phases(self.law)

    def _phases(self, sizes: range) -> PhaseType:
        beta, S = _phase_type(self.law)
        return PhaseType(np.tile(beta, (len(sizes), 1)), S)


class TwoPhase(GroupLaw):
    """The paper's mixture of two exponentials, with mean first + (size - 1) per_extra."""

    kind: Literal["two_phase"] = "two_phase"
    first: PositiveTime
    per_extra: Time
    up_to: GroupSize

    def _slow_share(self, size: int) -> float:
        return (size - 1) / max(self.up_to - 1, 1)

    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        slow = rng.random(n) < self._slow_share(size)
        return np.where(slow, self.mean_of(self.up_to), self.first) * rng.standard_exponential(n)

    def mean_of(self, size: int) -> float:
        return self.first + (size - 1) * self.per_extra

    def phase_count(self, sizes: range) -> int:
        return 2

    def _phases(self, sizes: range) -> PhaseType:
        slow = np.array([self._slow_share(size) for size in sizes])
        rates = [1 / self.first, 1 / self.mean_of(self.up_to)]
        return PhaseType(np.column_stack([1 - slow, slow]), -np.diag(rates))

    @property
    def largest(self) -> int:
        return self.up_to


class BetaBySize(GroupLaw):
    """One S for all sizes. Row r of beta_by_size says where a group of r starts."""

    kind: Literal["phase_type"] = "phase_type"
    S: Subgenerator
    beta_by_size: Annotated[tuple[Shares, ...], PER_SIZE]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        for size, beta in enumerate(self.beta_by_size, 1):
            if len(beta) != len(self.S):
                raise ValueError(
                    f"row {size} of beta_by_size has {len(beta)} entries, but S has"
                    f" {len(self.S)} rows."
                )
        return self

    def _law(self, size: int) -> PhaseType:
        return PhaseType(np.array(self.beta_by_size[size - 1]), np.array(self.S))

    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        return self._law(size).sample(rng, n)

    def mean_of(self, size: int) -> float:
        return float(self._law(size).moment(1))

    def phase_count(self, sizes: range) -> int:
        return len(self.S)

    def _phases(self, sizes: range) -> PhaseType:
        return PhaseType(np.array([self.beta_by_size[r - 1] for r in sizes]), np.array(self.S))

    @property
    def largest(self) -> int:
        return len(self.beta_by_size)


class BySize(GroupLaw):
    """The r-th law serves a group of r."""

    kind: Literal["by_size"] = "by_size"
    laws: Annotated[tuple[Law, ...], PER_SIZE]

    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        return self.laws[size - 1].sample(rng, n)

    def mean_of(self, size: int) -> float:
        return self.laws[size - 1].expectation

    def phase_count(self, sizes: range) -> int | None:
        counts = [count_phases(self.laws[size - 1]) or 0 for size in sizes]
        return sum(counts) if all(counts) else None

    def _phases(self, sizes: range) -> PhaseType:
        return direct_sum([_phase_type(self.laws[size - 1]) for size in sizes])

    @property
    def largest(self) -> int:
        return len(self.laws)


class Slowest(GroupLaw):
    """The largest of one draw for each member."""

    kind: Literal["slowest"] = "slowest"
    each: Law

    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        return np.asarray(self.each.sample(rng, n * size).reshape(size, n).max(axis=0))

    def mean_of(self, size: int) -> float:
        """Exact for an exponential law; otherwise from a fixed sample."""
        if rate := self.each.exponential_rate():
            return float((1 / np.arange(1, size + 1)).sum() / rate)
        draws = np.sort(self.each.sample(np.random.default_rng(0), 50_000))
        return float(np.diff(np.linspace(0, 1, len(draws) + 1) ** size) @ draws)

    def phase_count(self, sizes: range) -> int | None:
        return sizes[-1] if self.each.exponential_rate() else None

    def _phases(self, sizes: range) -> PhaseType:
        """The phase is the number of members who are not yet done."""
        rates = np.arange(1, sizes[-1] + 1) * -_phase_type(self.each).S[0, 0]
        starts = np.eye(sizes[-1])[np.array(sizes) - 1]
        return PhaseType(starts, np.diag(rates[1:], k=-1) - np.diag(rates))


class SetupPlusEach(GroupLaw):
    """One draw of setup, plus one draw of each for every member."""

    kind: Literal["setup_plus_each"] = "setup_plus_each"
    setup: Law
    each: Law

    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        members = self.each.sample(rng, n * size).reshape(size, n).sum(axis=0)
        return np.asarray(self.setup.sample(rng, n) + members)

    def mean_of(self, size: int) -> float:
        return self.setup.expectation + size * self.each.expectation

    @property
    def time_per_member(self) -> float:
        return self.each.expectation

    def phase_count(self, sizes: range) -> int | None:
        setup, each = count_phases(self.setup), count_phases(self.each)
        return setup + sizes[-1] * each if setup and each else None

    def _phases(self, sizes: range) -> PhaseType:
        """The setup is done last: the sum is the same, and all sizes share its phases."""
        steps = [_phase_type(self.setup), *[_phase_type(self.each)] * sizes[-1]]
        starts, S = direct_sum(steps)
        ends = direct_sum([PhaseType(step.exits, step.S) for step in steps]).beta
        return PhaseType(starts[np.array(sizes)], S + ends[1:].T @ starts[:-1])


class Scaled(GroupLaw):
    """The law `shape`, stretched to the mean first + (size - 1) per_extra."""

    kind: Literal["scaled"] = "scaled"
    first: PositiveTime
    per_extra: Time
    shape: Shape

    @property
    def time_per_member(self) -> float:
        return self.per_extra

    def sample(self, rng: Generator, n: int, size: int) -> Floats:
        return self.shape.sample(rng, n) / self.shape.expectation * self.mean_of(size)

    def mean_of(self, size: int) -> float:
        return self.first + (size - 1) * self.per_extra

    def phase_count(self, sizes: range) -> int | None:
        count = count_phases(self.shape)
        if count and self.per_extra:  # each size then needs phases of its own
            return count * len(sizes)
        return count

    def _phases(self, sizes: range) -> PhaseType:
        if self.per_extra:
            return scaled_phases(self.shape, [self.mean_of(size) for size in sizes])
        beta, S = _phase_type(self.shape)
        return PhaseType(np.tile(beta, (len(sizes), 1)), S * self.shape.expectation / self.first)


def scaled_phases(shape: Duration, means: list[float]) -> PhaseType:
    """Phases of its own for each mean."""
    beta, S = _phase_type(shape)
    return direct_sum([PhaseType(beta, S * shape.expectation / mean) for mean in means])


def _phase_type(law: Duration) -> PhaseType:
    phases = law.phase_type()
    assert phases
    return phases


def count_phases(law: Duration) -> int | None:
    phases = law.phase_type()
    return len(phases.S) if phases else None
