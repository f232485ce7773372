"""Modes: settings between which the system switches by what it sees."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from tandemq_core.scenario.conditions import COUNTS, Condition, parsed
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.environment import State
from tandemq_core.scenario.laws import Deterministic, Law
from tandemq_core.scenario.stages import MinGroup, Stage2, as_table
from tandemq_core.scenario.tables import (
    Name,
    NonNegative,
    Number,
    Probability,
    ServerCount,
    Table,
    distinctly_named,
    number,
    reader_of,
    shown,
)
from tandemq_core.scenario.times import Time
from tandemq_core.support import limits

_OVERRIDING = ("stage1_servers", "stage2_servers", "leave_probability", "loss_probability")


def _time_or_law(value: Any, _handler: object, info: ValidationInfo) -> Any:
    is_law = isinstance(value, Mapping | Table) or callable(value) or hasattr(value, "support")
    return reader_of(Law if is_law else Time).validate_python(value, context=info.context)


class Switch(Table):
    """A way to another mode: as soon as `when` holds, or once it has held for the time `after`."""

    to: str
    when: Annotated[str, Field(max_length=1_000)] | None = None
    after: Annotated[Law | Time, WrapValidator(_time_or_law)] | None = None

    @property
    def delay(self) -> Duration | None:
        """`after` as a law."""
        if isinstance(self.after, float):
            return Deterministic.model_construct(value=float(self.after))
        return self.after


class Mode(Table):
    """What differs while the system is in this mode, and the switches that lead out of it."""

    name: Name
    stage1_servers: ServerCount | None = None
    stage2_servers: ServerCount | None = None
    stage1_speed: NonNegative = 1.0
    stage2_speed: NonNegative = 1.0
    leave_probability: Probability | None = None
    loss_probability: Probability | None = None
    min_group: MinGroup | None = None
    admit: Probability = 1.0
    cost: Number = 0.0
    entry_cost: Number = 0.0
    next: Annotated[tuple[Switch, ...], Field(max_length=limits.MODES)] = ()

    def applied_to(self, state: State) -> State:
        """A state of the environment, as it is in this mode."""
        changes = {key: value for key, value in self if key in _OVERRIDING and value is not None}
        changes["stage1_speed"] = state.stage1_speed * self.stage1_speed
        changes["stage2_speed"] = state.stage2_speed * self.stage2_speed
        return state.model_copy(update=changes)

    def min_groups(self, stage: Stage2) -> tuple[int, ...]:
        """min_group in this mode, while 1, 2, ... servers are free."""
        return as_table(self.min_group) if self.min_group else stage.thresholds


NO_MODE = Mode.model_construct(name="")  # stands in where a scenario has none
Modes = Annotated[
    tuple[Mode, ...],
    Field(max_length=limits.MODES),
    AfterValidator(lambda modes: distinctly_named(modes, "modes")),
]


class Thresholds(Table):
    """Whole numbers by name, for the conditions of the modes."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[int, number(0, limits.THRESHOLD, whole=True)]]

    @model_validator(mode="after")
    def _can_be_named(self) -> Self:
        for name in self.to_dict():
            if not name.isidentifier() or name in COUNTS or name.lower() in ("and", "or"):
                raise ValueError(
                    f"has the name {shown(name)}, which a condition could not use. Give it a word"
                    " of its own, of letters, digits and underscores."
                )
        return self

    def to_dict(self) -> dict[str, Any]:
        return dict(self.__pydantic_extra__)


class ResolvedSwitch(NamedTuple):
    """A switch with its mode's number in place of the name, and its condition parsed."""

    to: int
    condition: Condition
    delay: Duration | None


Switches = list[list[ResolvedSwitch]]  # by mode, in the order listed


def resolved_switches(modes: tuple[Mode, ...], thresholds: Thresholds | None) -> Switches:
    """The switches of modes that have no `mistakes`."""
    numbers = {mode.name: number for number, mode in enumerate(modes)}
    return [
        [
            ResolvedSwitch(numbers[switch.to], _condition(switch, thresholds), switch.delay)
            for switch in mode.next
        ]
        for mode in modes
    ]


def _condition(switch: Switch, thresholds: Thresholds | None) -> Condition:
    if switch.when is None:
        return ()
    return parsed(switch.when, thresholds.to_dict() if thresholds else {})


def mistakes(
    modes: tuple[Mode, ...], thresholds: Thresholds | None, stages: Collection[int], second: Stage2
) -> Iterator[str]:
    """A sentence for each key that names what the scenario lacks."""
    names = [mode.name for mode in modes]
    for index, mode in enumerate(modes, 1):
        whose = f"of the mode {mode.name!r}"
        if 2 in stages and (most := max(mode.min_groups(second))) > second.largest_group:
            yield (
                f"modes[{index}].min_group, {whose}, is {most}, above stage2.max_group"
                f" ({second.largest_group}). Lower one or raise the other."
            )
        for place, switch in enumerate(mode.next, 1):
            key = f"modes[{index}].next[{place}]"
            if switch.to not in names:
                yield (
                    f"{key}.to, {whose}, is the unknown mode {shown(switch.to)}. The modes are"
                    f" {', '.join(names)}."
                )
            try:
                condition = _condition(switch, thresholds)
            except ValueError as mistake:
                yield f"{key}.when, {whose}, {mistake}"
                continue
            for comparison in condition:
                if comparison.stage not in stages:
                    yield (
                        f"{key}.when, {whose}, counts {comparison.counted}, but there is no"
                        f" [stage{comparison.stage}]."
                    )
