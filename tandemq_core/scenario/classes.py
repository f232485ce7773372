"""Classes of customers, each with its own laws and its place in the queues."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.group_service import GroupService
from tandemq_core.scenario.laws import Law, PatienceLaw, SizeLaw, never_ends
from tandemq_core.scenario.matrices import normalised
from tandemq_core.scenario.stages import MinGroup, Stage1, Stage2
from tandemq_core.scenario.tables import (
    GroupSize,
    Name,
    Number,
    Probability,
    Table,
    distinctly_named,
)
from tandemq_core.support import limits


class ClassAtStage(Table):
    """What differs from the stage's own settings. A lower priority goes first."""

    patience: PatienceLaw | None = None
    priority: Number = 0.0

    def patience_or(self, usual: Duration | None) -> Duration | None:
        return None if never_ends(self.patience) else self.patience or usual


class ClassAtStage1(ClassAtStage):
    """What differs from the stage's own settings. A lower priority goes first."""

    service: Law | None = None
    leave_probability: Probability | None = None


class ClassAtStage2(ClassAtStage):
    """What differs from the stage's own settings. The last three keys need stage2.group_by."""

    service: GroupService | None = None
    max_group: GroupSize | None = None
    min_group: MinGroup | None = None


class CustomerClass(Table):
    """A share of the arrivals."""

    name: Name
    share: Probability | None = None  # a trace's class_column makes it optional
    size: SizeLaw | None = None
    stage1: ClassAtStage1 = Field(default_factory=ClassAtStage1)
    stage2: ClassAtStage2 = Field(default_factory=ClassAtStage2)
    output: SizeLaw | None = None


class ResolvedClass(NamedTuple):
    """A class with the stages' settings filled in. Ranks number the priorities from 0."""

    name: str
    share: float
    service: Duration
    patience1: Duration | None
    patience2: Duration | None
    leave_probability: float | None  # its own, which no environment changes
    rank1: int
    rank2: int
    size: Duration | None = None  # its own, in place of that of the arrivals
    at_stage2: ClassAtStage2 = ClassAtStage2.model_construct()  # its own law and limits of a group
    output: Duration | None = None  # its own, as the size is


def resolved_classes(
    classes: tuple[CustomerClass, ...], shares: Sequence[float], stage1: Stage1, stage2: Stage2
) -> list[ResolvedClass]:
    if not classes:
        return [
            ResolvedClass("", 1.0, stage1.service, stage1.patience, stage2.patience, None, 0, 0)
        ]
    order1 = sorted({kind.stage1.priority for kind in classes})
    order2 = sorted({kind.stage2.priority for kind in classes})
    return [
        ResolvedClass(
            kind.name,
            share,
            kind.stage1.service or stage1.service,
            kind.stage1.patience_or(stage1.patience),
            kind.stage2.patience_or(stage2.patience),
            kind.stage1.leave_probability,
            order1.index(kind.stage1.priority),
            order2.index(kind.stage2.priority),
            kind.size,
            kind.stage2,
            kind.output,
        )
        for kind, share in zip(classes, shares, strict=True)
    ]


def _divide_the_arrivals(classes: tuple[CustomerClass, ...]) -> tuple[CustomerClass, ...]:
    distinctly_named(classes, "classes")
    given = tuple(kind.share for kind in classes if kind.share is not None)
    if len(given) < len(classes):
        return classes
    shares = normalised(given, "the shares") if classes else ()
    return tuple(
        one.model_copy(update={"share": share}) for one, share in zip(classes, shares, strict=True)
    )


Classes = Annotated[
    tuple[CustomerClass, ...],
    Field(max_length=limits.CLASSES),
    AfterValidator(_divide_the_arrivals),
]


def logged_classes(classes: tuple[CustomerClass, ...], names: Sequence[str]) -> list[int | None]:
    """The class of each name in a log. Where there is no such class, its case is overlooked."""
    exact = {kind.name: number for number, kind in enumerate(classes)}
    folded = {name.strip().casefold(): number for name, number in exact.items()}
    return [exact.get(name, folded.get(name.casefold())) for name in names]
