"""The two stages: their servers, their queues, and where customers go from them."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    AfterValidator,
    Field,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from tandemq_core.scenario.arrivals import Arrivals
from tandemq_core.scenario.contents import Continuous
from tandemq_core.scenario.departures import Departures
from tandemq_core.scenario.group_service import GroupService
from tandemq_core.scenario.groups import GroupLaw, SameForAll
from tandemq_core.scenario.laws import Deterministic, Law, PatienceLaw, PositiveLaw, never_ends
from tandemq_core.scenario.tables import (
    MISSING,
    GroupSize,
    Name,
    NonNegative,
    Number,
    Positive,
    Probability,
    Table,
    distinctly_named,
    number,
    reader_of,
)
from tandemq_core.scenario.times import Time, TimeOrNever
from tandemq_core.scenario.timetable import Factors, Shifts
from tandemq_core.support import limits


def _count_or_shifts(least: int) -> WrapValidator:
    def read(value: Any, _handler: object, info: ValidationInfo) -> Any:
        if isinstance(value, Mapping | Shifts):
            return Shifts.model_validate(value, context=info.context)
        return number(least, limits.SERVERS, whole=True).func(value)  # type: ignore[call-arg]

    return WrapValidator(read)


Memory = Annotated[int, Field(ge=1), number(1, 1e15, whole=True)]


def _size_or_table(value: Any, _handler: object) -> Any:
    shape = _Thresholds if isinstance(value, list | tuple) else GroupSize
    return reader_of(shape).validate_python(value)


def as_table(min_group: int | tuple[int, ...]) -> tuple[int, ...]:
    """min_group while 1, 2, ... servers are free."""
    return min_group if isinstance(min_group, tuple) else (min_group,)


Servers = Annotated[Annotated[int, Field(ge=1)] | Shifts, _count_or_shifts(1)]
Patience = Annotated[PatienceLaw | None, AfterValidator(lambda x: None if never_ends(x) else x)]
Timer = Annotated[TimeOrNever | None, AfterValidator(lambda x: None if x == math.inf else x)]
_Thresholds = Annotated[tuple[GroupSize, ...], Field(min_length=1, max_length=limits.SERVERS)]
MinGroup = Annotated[GroupSize | _Thresholds, WrapValidator(_size_or_table)]
Balking = Annotated[tuple[Probability, ...], Field(min_length=1, max_length=limits.BUFFER)]


class Failures(Table):
    """Each server fails on its own clock, and works at `speed` while under repair."""

    uptime: PositiveLaw
    repair: Law
    speed: NonNegative = 0.0

    @property
    def down_share(self) -> float:
        return self.repair.expectation / (self.uptime.expectation + self.repair.expectation)


class Retrial(Table):
    """A customer refused at stage 1 tries again after `delay`, with chance `persistence`."""

    delay: PositiveLaw
    persistence: Probability = 1.0


class Pool(Table):
    """Servers who are alike: an entry of a fleet. `cost` takes the place of that in [profit]."""

    name: Name
    servers: Annotated[Annotated[int, Field(ge=0)] | Shifts, _count_or_shifts(0)]
    speed: Positive = 1.0
    cost: Number | None = None

    @property
    def shifts(self) -> Shifts | None:
        return self.servers if isinstance(self.servers, Shifts) else None

    @property
    def fewest(self) -> int:
        return self.servers if isinstance(self.servers, int) else int(self.servers.levels.min())

    @property
    def most(self) -> int:
        return self.servers if isinstance(self.servers, int) else int(self.servers.levels.max())

    @property
    def mean(self) -> float:
        return self.servers if isinstance(self.servers, int) else self.servers.average

    @property
    def constant(self) -> int:
        """The number on shift before any step of a shift plan."""
        return self.servers if isinstance(self.servers, int) else 0


class GroupPool(Pool):
    """An entry of the fleet of stage 2, whose servers may have limits of their own."""

    max_group: GroupSize | None = None
    max_size: Positive | None = None
    memory: Memory | None = None


@lru_cache(maxsize=256)
def _one_pool(servers: int) -> tuple[Pool, ...]:
    return (GroupPool.model_construct(name="", servers=servers),)


def _sound_fleet(fleet: tuple[Pool, ...]) -> tuple[Pool, ...]:
    total = sum(pool.most for pool in distinctly_named(fleet, "entries"))
    if fleet and not total:
        raise ValueError("has no server at all. Give some entry at least one.")
    if total > limits.SERVERS:
        raise ValueError(f"has {total:,} servers, above the limit of {limits.SERVERS:,}.")
    return fleet


_FLEET = Field(max_length=limits.FLEET), AfterValidator(_sound_fleet)


class Stage(Table):
    fleet: Annotated[tuple[Pool, ...], *_FLEET] = ()
    servers: Servers | None = Field(default=None, validate_default=True)
    patience: Patience = None
    failures: Failures | None = None

    @field_validator("servers")
    @classmethod
    def _or_a_fleet(cls, servers: Any, info: ValidationInfo) -> Any:
        fleet = info.data.get("fleet")  # None if it has a mistake of its own
        if fleet and servers is not None:
            raise ValueError("is set beside a fleet, which takes its place. Remove one of them.")
        if fleet == () and servers is None:
            raise ValueError(MISSING)
        return servers

    @property
    def pools(self) -> tuple[Pool, ...]:
        """The fleet's entries; or one nameless entry for all of the servers."""
        if isinstance(self.servers, Shifts):
            return (GroupPool.model_construct(name="", servers=self.servers),)
        return self.fleet or _one_pool(self.servers or 0)

    @property
    def shifts(self) -> Shifts | None:
        """Those of the whole stage. A fleet's entries have their own."""
        return self.servers if isinstance(self.servers, Shifts) else None

    @property
    def has_shifts(self) -> bool:
        return any(pool.shifts for pool in self.pools)

    @property
    def mean_servers(self) -> float:
        return sum(pool.mean for pool in self.pools)

    @property
    def constant_servers(self) -> int:
        """The number on shift before any step of a shift plan."""
        return sum(pool.constant for pool in self.pools)


class Stage1(Stage):
    """Customers are served one by one."""

    service: Law
    leave_probability: Probability = 0.0
    buffer: Annotated[int, Field(ge=0), number(0, limits.BUFFER, whole=True)] | None = None
    retrial: Retrial | None = None
    per_size: Time = 0.0
    balking: Balking | None = None
    service_factor: Factors | None = None

    @field_validator("retrial")
    @classmethod
    def _needs_a_buffer(cls, retrial: Retrial | None, info: ValidationInfo) -> Retrial | None:
        if retrial and info.data.get("buffer", 0) is None:
            raise ValueError("needs stage1.buffer: an unlimited queue refuses nobody.")
        return retrial


class Stage2(Stage):
    """Customers are served in groups of min_group to max_group."""

    fleet: Annotated[tuple[GroupPool, ...], *_FLEET] = ()
    # Each key is checked against those above it, so that a file's mistakes all show at once.
    buffer: Annotated[int, Field(ge=1), number(1, limits.BUFFER, whole=True)] | None = None
    max_group: GroupSize | None = None
    min_group: MinGroup = 1
    service: GroupService
    loss_probability: Probability = 1.0
    max_wait: Timer = None
    when_full: Literal["refuse", "block"] = "refuse"
    arrivals: Arrivals | None = None
    max_size: Positive | None = None
    delivery: Literal["together", "in_turn"] = "together"
    turnaround: Law | None = None
    group_by: Literal["class"] | None = None
    departures: Departures | None = None
    routing: Literal["shared", "random", "round_robin", "least"] = "shared"
    memory: Memory | None = None

    @field_validator("max_group", "min_group")
    @classmethod
    def _fits(cls, sizes: Any, info: ValidationInfo) -> Any:
        key = "max_group" if info.data.get("max_group") else "buffer"
        is_table = isinstance(sizes, tuple)
        size, most = max(sizes) if is_table else sizes, info.data.get(key)
        if size and most and size > most:
            raise ValueError(
                f"{'has the entry' if is_table else 'is'} {size}, above stage2.{key} ({most})."
                " Lower one or raise the other."
            )
        return sizes

    @field_validator("service")
    @classmethod
    def _covers_every_size(cls, law: Any, info: ValidationInfo) -> Any:
        # A key that is not in the data has a mistake of its own.
        largest = info.data.get("max_group", 1) or info.data.get("buffer", 1)
        if (fleet := info.data.get("fleet")) and all(pool.max_group for pool in fleet):
            largest = min(largest or math.inf, max(pool.max_group for pool in fleet))
        if not isinstance(law, GroupLaw) or law.largest >= (largest or math.inf):
            return law
        if not largest:
            raise ValueError(
                f"covers groups of up to {law.largest}, but a group takes all who wait. Set"
                f" stage2.max_group to {law.largest} or less."
            )
        raise ValueError(
            f"covers groups of up to {law.largest}, but stage2.max_group is {largest}."
            " Extend the law or lower max_group."
        )

    @model_validator(mode="after")
    def _max_group_defaults_to_the_buffer(self) -> Self:
        if not self.max_group:
            object.__setattr__(self, "max_group", self.buffer)
        return self

    @property
    def pools(self) -> tuple[GroupPool, ...]:
        return cast(tuple[GroupPool, ...], super().pools)

    def limited(self, *others: Table) -> Self:
        """The stage as it is for a class or a pool. Where two limits apply, the smaller holds."""
        changes = {}
        for key in "max_group", "max_size", "memory":
            own = [getattr(table, key, None) for table in (self, *others)]
            changes[key] = min(filter(None, own), default=None)
        return self.model_copy(update=changes)

    @property
    def is_routed(self) -> bool:
        """Whether each server has a queue of its own."""
        return self.routing != "shared"

    @property
    def is_continuous(self) -> bool:
        """Whether customers join and leave a server between its steps."""
        return isinstance(self.service, Continuous)

    @property
    def has_interchangeable_servers(self) -> bool:
        """Whether one in overtime stands in for one on shift, who then takes no new work."""
        return not (self.is_routed or self.is_continuous)

    @property
    def group_law(self) -> GroupLaw:
        law = self.service
        return law if isinstance(law, GroupLaw) else SameForAll.model_construct(law=law)

    @property
    def places(self) -> int:
        return self.buffer or limits.UNLIMITED

    @property
    def largest_group(self) -> int:
        return self.max_group or limits.UNLIMITED

    @property
    def thresholds(self) -> tuple[int, ...]:
        """min_group while 1, 2, ... servers are free. The last holds for more."""
        return as_table(self.min_group)

    @property
    def size_budget(self) -> float:
        """max_size, with room for rounding: sizes of 0.1 and 0.2 fit in 0.3."""
        return self.max_size * (1 + 1e-12) if self.max_size else math.inf

    @property
    def leaves_short(self) -> bool:
        """Whether a group may leave below min_group."""
        return (
            self.max_wait is not None
            or any(pool.max_size for pool in self.fleet)
            or bool(self.max_size)
        )

    @property
    def sizes(self) -> range:
        """The numbers of members that a group can have, by the stage's own keys."""
        return range(1 if self.leaves_short else min(self.thresholds), self.largest_group + 1)


class ContinuousStage(Stage2):
    """Stage 2 under continuous batching. Its seats fill one by one, whatever the buffer holds."""

    @field_validator("max_group", "min_group")
    @classmethod
    def _fits(cls, sizes: Any, info: ValidationInfo) -> Any:
        return sizes

    @model_validator(mode="after")
    def _max_group_defaults_to_the_buffer(self) -> Self:
        return self


def _by_discipline(value: Any, handler: Any, info: ValidationInfo) -> Any:
    service = value.get("service") if isinstance(value, Mapping) else None
    kind = service.get("kind") if isinstance(service, Mapping) else getattr(service, "kind", None)
    if kind == "continuous":
        return ContinuousStage.model_validate(value, context=info.context)
    return handler(value)


AnyStage2 = Annotated[Stage2, WrapValidator(_by_discipline)]

# Stand-ins for a stage that is left out. Nobody enters them.
_NO_TIME = Deterministic.model_construct(value=0.0)
NO_STAGE_1 = Stage1.model_construct(servers=1, service=_NO_TIME)
NO_STAGE_2 = Stage2.model_construct(servers=1, service=_NO_TIME, buffer=1, max_group=1)
