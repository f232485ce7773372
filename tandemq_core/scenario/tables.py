"""The tables of a scenario: their base class, their kinds of number, and how mistakes are told."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from operator import methodcaller
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from tandemq_core.support import limits
from tandemq_core.support.checks import above_one
from tandemq_core.support.checks import nearest as nearest
from tandemq_core.support.checks import suggestion as suggestion
from tandemq_core.support.errors import InputError, WrongKeyError

MOST_MISTAKES = 40
REMOVED = object()  # stands for a key that is removed and was never given: it may be misspelt
# Stored checkpoints count these keys even at their defaults. The list never grows.
_FORMAT_1_DEFAULTS = (
    "arrival_factor", "kind", "leave_probability", "loss_probability", "max_group", "min_group",
    "persistence", "place_cost", "priority", "server1_cost", "server2_cost", "speed", "stage1",
    "stage1_loss_cost", "stage1_revenue", "stage1_speed", "stage2", "stage2_loss_cost",
    "stage2_revenue", "stage2_speed", "when_full",
)  # fmt: skip


MISSING = "is missing."


class Table(BaseModel):
    """An immutable table of a scenario.

    A validator refuses by raising ValueError with words that follow the key: "is 0, and must ...".
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _explain(cls, data: Any, handler: Callable[[Any], Self]) -> Self:
        if not isinstance(data, Mapping | cls):
            raise ValueError(f"is {shown(data)}, and must be a table.")
        if isinstance(data, Mapping):
            known = cls.model_fields
            data = {key: one for key, one in data.items() if one is not REMOVED or key not in known}
        try:
            return handler(data)
        except ValidationError as failure:
            mistakes = _reworded(failure.errors(), list(cls.model_fields))
            raise ValidationError.from_exception_data(cls.__name__, mistakes) from None

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise InputError(
                f"{name} cannot be set, since a scenario never changes. Make a copy with"
                ' scenario.replace({"stage2.servers": 6}), by dotted keys.'
            )
        super().__setattr__(name, value)

    def to_dict(self) -> dict[str, Any]:
        """The table as a file would hold it, with defaults filled in and rounding repaired."""
        entries = {
            key: _stored(getattr(self, key), methodcaller("to_dict"))
            for key in type(self).model_fields
        }
        return {key: value for key, value in entries.items() if value not in (None, [])}

    def identity(self) -> dict[str, Any]:
        """`to_dict` without the keys that are newer than format 1 and stand at their defaults."""
        entries = self.to_dict()
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            if key not in _FORMAT_1_DEFAULTS and value == field.default:
                entries.pop(key, None)
            elif key in entries:
                entries[key] = _stored(value, Table.identity)
        return entries

    def given(self) -> dict[str, Any]:
        """The entries that were given, without the defaults."""
        return {key: value for key, value in self if key in self.model_fields_set}

    def changed(self) -> dict[str, Any]:
        """The entries that are required, or that differ from their defaults."""
        fields = type(self).model_fields
        return {
            key: getattr(self, key) for key in fields if getattr(self, key) != fields[key].default
        }


def _stored(value: Any, view: Callable[[Table], Any]) -> Any:
    if isinstance(value, float):
        return float(value)  # without the text of a written time
    if isinstance(value, Table):
        return view(value)
    return [_stored(item, view) for item in value] if isinstance(value, tuple) else value


def shown(value: Any) -> str:
    """A value as the user wrote it, cut short."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping | list | tuple):
        return "a table" if isinstance(value, Mapping) else "a list"
    if isinstance(value, int) and abs(value) > limits.LARGEST:
        return "a number of over 100 digits"
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _reworded(errors: list[ErrorDetails], keys: list[str]) -> list[InitErrorDetails]:
    unknown = [error["loc"][0] for error in errors if error["type"] == "extra_forbidden"]
    misspelt = {nearest(key, keys) for key in unknown}
    spoilt = {error["loc"][:-1] for error in errors}  # a list that lost a bad entry is not empty
    return [
        InitErrorDetails(
            type=PydanticCustomError(
                "unknown_key" if _is_unknown_key(error) else "mistake",
                "{words}",
                {"words": _words(error, keys)},
            ),
            loc=error["loc"],
            input=None,
        )
        for error in errors
        if not (_is_missing(error) and error["loc"][0] in misspelt)
        and not (error["type"] == "too_short" and error["loc"] in spoilt)
    ]


def _is_missing(error: ErrorDetails) -> bool:
    """A key that another may stand in for is found missing by a validator."""
    is_own = len(error["loc"]) == 1 and error["msg"].endswith(MISSING)
    return error["type"] == "missing" or is_own


def _is_unknown_key(error: ErrorDetails) -> bool:
    return error["type"] in ("extra_forbidden", "unknown_key")


def _words(error: ErrorDetails, keys: list[str]) -> str:
    value, context = shown(error["input"]), error.get("ctx", {})
    match error["type"]:
        case "mistake" | "unknown_key":
            return str(context["words"])
        case "value_error":
            return str(context["error"])
        case "extra_forbidden":
            return f"is not a known key. {suggestion(error['loc'][-1], keys)}"
        case "missing":
            return "is missing."
        case "tuple_type":
            return f"is {value}, and must be a list in square brackets."
        case "string_type":
            return f"is {value}, and must be text in quotes."
        case "too_short":
            return "is empty, and needs at least one entry."
        case "too_long":
            return f"has more than the {context['max_length']:,} entries that it may have."
        case "literal_error":
            return f"is {value}, and must be {context['expected']}."
    return f"is {value}: {error['msg']}."


def sentences(failure: ValidationError) -> list[str]:
    """One sentence for each mistake, led by its dotted key. Lists count from 1."""
    lines = []
    for error in failure.errors():
        parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
        key, words = "".join(parts).removeprefix("."), _words(error, [])
        joint = " " if re.match(r"(is|has|needs|covers|never|must|sum) ", words) else ": "
        lines.append(key + joint + words if key else words)
    return lines


def refusal(failure: ValidationError) -> InputError:
    """Pydantic's error as ours, with a line for each mistake."""
    lines = sentences(failure)
    if len(lines) > MOST_MISTAKES:
        lines[MOST_MISTAKES:] = [f"... and {len(lines) - MOST_MISTAKES:,} more."]
    kind = WrongKeyError if any(map(_is_unknown_key, failure.errors())) else InputError
    return kind("\n".join(lines))


def one_of(
    tables: Any, choose: Callable[[Any], Any] | None = None, context: Any = None
) -> WrapValidator:
    """Read a table by its `kind`. `choose` may first turn other input into a table.

    A `context` takes the place of the scenario's.
    """
    kinds = {table.model_fields["kind"].default: table for table in get_args(tables)}

    def read(value: Any, _handler: object, info: ValidationInfo) -> Any:
        value = choose(value) if choose else value
        if isinstance(value, Table):
            if isinstance(value, tables):
                return value
            value = value.given()
        if not isinstance(value, Mapping):
            raise ValueError(f"is {shown(value)}, and must be a table with a kind.")
        kind, offered = value.get("kind"), [name for name in kinds if name != "python"]
        if kind is None:
            raise ValueError(f"needs a kind. Choose from {', '.join(offered)}.")
        if not isinstance(kind, str) or kind not in kinds:
            raise ValueError(f"has the unknown kind {shown(kind)}. {suggestion(kind, offered)}")
        return kinds[kind].model_validate(value, context=context or info.context)

    return WrapValidator(read)


def number(low: float, high: float, *, zero: bool = True, whole: bool = False) -> BeforeValidator:
    """Accept a number from `low` to `high`."""

    def read(value: Any) -> float:
        said = f"is {shown(value)}"
        if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
            raise ValueError(f"{said}, and must be a number.{spelling_hint(value)}")
        if abs(value) == math.inf and value != high:
            raise ValueError(f"{said}, and must be a finite number.")
        if not zero and value <= 0:
            raise ValueError(f"{said}, and must be above 0.")
        if value < low:
            raise ValueError(f"{said}, and must be at least {low:g}.")
        if high == 1 < value:
            raise ValueError(f"{said}, and {above_one(value)}")
        if value > high or limits.LARGEST < value < math.inf:
            raise ValueError(f"{said}, above the limit of {min(high, limits.LARGEST):,.10g}.")
        if whole and value != int(value):
            raise ValueError(f"{said}, and must be a whole number.")
        return int(value) if whole else float(value)

    return BeforeValidator(read)


@cache
def reader_of(shape: Any) -> TypeAdapter[Any]:
    """Checks one value against a type, for a key that takes values of several shapes."""
    return TypeAdapter(shape)


def _fits_in_a_measure(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= 100):
        raise ValueError("must be 1 to 100 printable characters, since measures carry it.")
    return name


T = TypeVar("T", bound=Table)


def distinctly_named(entries: tuple[T, ...], plural: str) -> tuple[T, ...]:
    """The entries of a list, unless two have one name."""
    names = [dict(entry)["name"] for entry in entries]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"has two {plural} named {name!r}. Rename one.")
    return entries


def spelling_hint(value: Any) -> str:
    found = re.fullmatch(r"\s*(-?\d{1,20}(?:[.,]\d+)?)\s*(%?)\s*", str(value)[:40])
    if not found:
        return ""
    meant = float(found[1].replace(",", ".")) / (100 if found[2] else 1)
    point = " with a decimal point and" if "," in found[1] else ""
    return f" Write {meant:g},{point} without quotes."


Name = Annotated[str, AfterValidator(_fits_in_a_measure)]
Number = Annotated[float, number(-limits.LARGEST, limits.LARGEST)]
NonNegative = Annotated[float, Field(ge=0), number(0, limits.LARGEST)]
Positive = Annotated[float, Field(gt=0), number(limits.SMALLEST, limits.LARGEST, zero=False)]
Probability = Annotated[float, Field(ge=0, le=1), number(0, 1)]
ServerCount = Annotated[int, Field(ge=0), number(0, limits.SERVERS, whole=True)]
GroupSize = Annotated[int, Field(ge=1), number(1, limits.GROUP_SIZE, whole=True)]
