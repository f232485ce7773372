"""The two stages: their servers, their queues, and where customers go from them."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from tandemq_core.scenario.arrivals import Arrivals
from tandemq_core.scenario.groups import GroupLaw, GroupService, SameForAll
from tandemq_core.scenario.laws import Law, PatienceLaw, PositiveLaw, never_ends
from tandemq_core.scenario.tables import GroupSize, NonNegative, Probability, Table, number
from tandemq_core.scenario.timetable import Shifts
from tandemq_core.support import limits


def _count_or_shifts(value: Any, _handler: object) -> Any:
    if isinstance(value, Mapping | Shifts):
        return Shifts.model_validate(value)
    return number(1, limits.SERVERS, whole=True).func(value)  # type: ignore[call-arg]


def _without_default(schema: dict[str, Any]) -> None:
    del schema["default"]


Servers = Annotated[Annotated[int, Field(ge=1)] | Shifts, WrapValidator(_count_or_shifts)]
Patience = Annotated[PatienceLaw | None, AfterValidator(lambda x: None if never_ends(x) else x)]
Timer = Annotated[float, Field(ge=0), number(0, math.inf)]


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


class Stage(Table):
    servers: Servers
    patience: Patience = None
    failures: Failures | None = None

    @property
    def shifts(self) -> Shifts | None:
        return self.servers if isinstance(self.servers, Shifts) else None

    @property
    def mean_servers(self) -> float:
        return self.servers.average if isinstance(self.servers, Shifts) else self.servers


class Stage1(Stage):
    """Customers are served one by one."""

    service: Law
    leave_probability: Probability = 0.0
    buffer: Annotated[int, Field(ge=0), number(0, limits.BUFFER, whole=True)] | None = None
    retrial: Retrial | None = None

    @field_validator("retrial")
    @classmethod
    def _needs_a_buffer(cls, retrial: Retrial | None, info: ValidationInfo) -> Retrial | None:
        if retrial and info.data.get("buffer", 0) is None:
            raise ValueError("needs stage1.buffer: an unlimited queue refuses nobody.")
        return retrial


class Stage2(Stage):
    """Customers are served in groups of min_group to max_group."""

    # Each key is checked against those above it, so that a file's mistakes all show at once.
    buffer: Annotated[int, Field(ge=1), number(1, limits.BUFFER, whole=True)]
    max_group: GroupSize = Field(default=0, json_schema_extra=_without_default)
    min_group: GroupSize = 1
    service: GroupService
    loss_probability: Probability = 1.0
    max_wait: Annotated[Timer | None, AfterValidator(lambda x: None if x == math.inf else x)] = None
    when_full: Literal["refuse", "block"] = "refuse"
    arrivals: Arrivals | None = None

    @field_validator("max_group", "min_group")
    @classmethod
    def _fits(cls, size: int, info: ValidationInfo) -> int:
        key = "max_group" if info.data.get("max_group") else "buffer"
        if size > info.data.get(key, size):
            raise ValueError(
                f"is {size}, above stage2.{key} ({info.data[key]}). Lower one or raise the other."
            )
        return size

    @field_validator("service")
    @classmethod
    def _covers_every_size(cls, law: Any, info: ValidationInfo) -> Any:
        largest = info.data.get("max_group", 1) or info.data.get("buffer", 1)
        if isinstance(law, GroupLaw) and law.largest < largest:
            raise ValueError(
                f"covers groups of up to {law.largest}, but stage2.max_group is {largest}."
                " Extend the law or lower max_group."
            )
        return law

    @model_validator(mode="after")
    def _max_group_defaults_to_the_buffer(self) -> Self:
        if not self.max_group:
            object.__setattr__(self, "max_group", self.buffer)
        return self

    @property
    def group_law(self) -> GroupLaw:
        law = self.service
        return law if isinstance(law, GroupLaw) else SameForAll(law=law)

    @property
    def sizes(self) -> range:
        """The sizes that a group can have."""
        return range(self.min_group if self.max_wait is None else 1, self.max_group + 1)
