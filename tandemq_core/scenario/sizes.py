"""What the customers' sizes make of a group: how many fit, and how long it takes on average."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from tandemq_core.scenario.arrivals import AnyArrivals
from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.contents import ByContents, Linear, Tabulated
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.laws import Deterministic
from tandemq_core.scenario.stages import Stage2
from tandemq_core.support.arrays import Floats

SAMPLE, SMALL_SAMPLE = 200_000, 5_000  # sizes, always the same ones
FEWEST_GROUPS = 100  # in that sample; larger groups vary so little that their means will do
_ONE = Deterministic.model_construct(value=1.0)
_sample_size = ContextVar("sample_size", default=SAMPLE)


@contextmanager
def small_samples() -> Iterator[None]:
    """Within this, a group's figures are quicker to find, and their errors are larger."""
    token = _sample_size.set(SMALL_SAMPLE)
    try:
        yield
    finally:
        _sample_size.reset(token)


class Logged(Duration):
    """The sizes in a trace, in no order."""

    model_config = Duration.model_config | {"arbitrary_types_allowed": True}
    values: Floats

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return rng.choice(self.values, n)

    def moments(self) -> tuple[float, float]:
        return float(self.values.mean()), float(self.values.var())


def size_law(source: AnyArrivals, kind: ResolvedClass) -> Duration:
    """Of one class's customers from one source."""
    logged = source.logged_sizes
    usual = source.size if logged is None else Logged.model_construct(values=logged)
    return kind.size or usual or _ONE


class Mix(NamedTuple):
    """The sizes of customers from several flows, each with its law and its rate."""

    laws: list[Duration]
    rates: list[float]

    @property
    def mean(self) -> float:
        return float(np.average([law.expectation for law in self.laws], weights=self.rates))

    @property
    def varies(self) -> bool:
        means = {law.expectation for law in self.laws}
        return len(means) > 1 or any(law.scv for law in self.laws)

    def sample(self) -> Floats:
        rng = np.random.default_rng(0)
        counts = rng.multinomial(_sample_size.get(), np.divide(self.rates, sum(self.rates)))
        drawn = [law.sample(rng, n) for law, n in zip(self.laws, counts, strict=True) if n]
        return rng.permutation(np.concatenate(drawn))

    def mean_largest(self, members: float) -> float:
        """E[max] of so many sizes: the integral of x over F(x)^members."""
        if members == 1 or not self.varies:
            return self.mean
        sizes = np.sort(self.sample())
        return float(np.diff(np.linspace(0, 1, len(sizes) + 1) ** members) @ sizes)


class FullGroup(NamedTuple):
    """A group taken from a backlog, on average. `error` bounds that of members / time, as a share.

    If nothing bounds a group, `members` is infinite and `time` is the limit for each member.
    """

    members: float
    time: float
    error: float


def group_time(stage: Stage2, members: int, mix: Mix) -> float:
    """The mean time of a group of so many, drawn at random from the mix."""
    law = stage.group_law
    if not isinstance(law, ByContents) or not law.reads_sizes:
        return law.mean_of(members)
    groups = _sample_size.get() // members
    if isinstance(law, Tabulated) and mix.varies and groups >= FEWEST_GROUPS:
        totals = mix.sample()[: groups * members].reshape(-1, members).sum(axis=1)
        return float(law.mean_time(members, totals, 0.0).mean())
    largest = 0.0 if law.is_linear_in_sizes else mix.mean_largest(members)
    return float(law.mean_time(members, members * mix.mean, largest))


def full_group(stage: Stage2, mix: Mix) -> FullGroup:
    law = stage.group_law
    fit = stage.size_budget / mix.mean if stage.max_size and mix.mean else math.inf
    members = min(fit, stage.max_group or math.inf)
    if math.isinf(members):
        return _boundless(stage, mix)
    by_chance = stage.max_size or (isinstance(law, ByContents) and not law.is_linear_in_sizes)
    is_random = by_chance and mix.varies
    if is_random and (packed := _packed(stage, mix.sample())):
        return packed
    whole = max(1, math.floor(members))
    return FullGroup(whole, group_time(stage, whole, mix), 0.05 if is_random else 0.0)


def _boundless(stage: Stage2, mix: Mix) -> FullGroup:
    law = stage.group_law
    if not isinstance(law, ByContents):
        return FullGroup(math.inf, law.time_per_member, 0.0)
    padded = isinstance(law, Linear) and law.per_padded
    time = law.endless_time(mix.mean, mix.mean_largest(math.inf) if padded else 0.0)
    # No sample shows how large the largest size can be.
    return FullGroup(math.inf, time, math.inf if padded and mix.varies else 0.0)


def _packed(stage: Stage2, sizes: Floats) -> FullGroup | None:
    """Cut a sample into groups, as the servers would. None if it holds too few."""
    before = np.append(0, sizes.cumsum())
    first = np.arange(len(sizes))
    rounding = 1e-14 * before[:-1]
    fitting = before.searchsorted(before[:-1] + stage.size_budget + rounding, "right") - 1 - first
    following = (first + fitting.clip(1, stage.largest_group)).tolist()
    starts = [0]
    while following[starts[-1]] < len(sizes):
        starts.append(following[starts[-1]])
    members = np.diff(starts)
    if len(members) < FEWEST_GROUPS:
        return None
    law = stage.group_law
    if isinstance(law, ByContents):
        largest = np.maximum.reduceat(sizes, starts)[:-1]
        times = law.mean_time(members, np.diff(before[starts]), largest)
    else:
        counts, which = np.unique(members, return_inverse=True)
        times = np.array([law.mean_of(int(count)) for count in counts])[which]
    # Four standard errors of each of the two means.
    spread = sum(one.std() / one.mean() for one in (members, times) if one.any())
    return FullGroup(members.mean(), times.mean(), 4 * spread / math.sqrt(len(members)))
