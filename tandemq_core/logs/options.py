"""What a user may say about a log where the file leaves a doubt."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import short_unit

Name = str | int  # of a column or a sheet, or its place from 1
Condition = str | tuple[str, str]  # "wait>=5", or a column and the value that it equals
Conditions = str | Mapping[Any, Any] | Sequence[str | tuple[Any, Any]]  # as a user gives them


def as_conditions(given: Any) -> Any:
    """One condition, a list of them, or a mapping from columns to a value or several."""
    if isinstance(given, str):
        return (given,)
    if isinstance(given, Mapping):
        given = [
            (column, value)
            for column, values in given.items()
            for value in (values if isinstance(values, list | tuple | set) else [values])
        ]
    if isinstance(given, list | tuple):
        return tuple(
            tuple(map(str, measure)) if isinstance(measure, list | tuple) else measure
            for measure in given
        )
    return given


Unit = Annotated[Literal["ns", "us", "ms", "s", "min", "h", "day"], BeforeValidator(short_unit)]
Where = Annotated[
    tuple[Condition, ...],
    BeforeValidator(as_conditions),
    WithJsonSchema({"type": ["string", "array", "object"]}),
]


class LogOptions(BaseModel):
    """Each is worked out from the file where that is safe, and asked for where it is not."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    column: Name | None = Field(None, description="The column's name, or its place from 1.")
    since: Name | None = Field(
        None, description="A column of start times: each duration runs from it to `column`."
    )
    where: Where | None = Field(
        None, description='Keep the rows that meet these: ["wait>=5"], or {"shop": "Bonn"}.'
    )
    unit: Unit | None = Field(None, description="The unit of time of plain numbers.")
    sheet: Name | None = Field(None, description="A workbook's sheet: name, or place from 1.")
    encoding: str | None = Field(None, description="The text encoding, such as cp1250.")
    delimiter: str | None = Field(None, description="The character between columns.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in a date such as 03/04/2024."
    )
    time_zone: str | None = Field(
        None, description="The zone of the site's clocks, such as Europe/Berlin."
    )
    clock: Literal["h:mm", "m:ss"] | None = Field(
        None, description="What a duration such as 3:25 means."
    )
    skip_bad: bool | None = Field(
        None, description="Leave out the rows that cannot be read, and list them."
    )
    date_column: Name | tuple[Name, ...] | None = Field(
        None, description="The date of a time of day; or a start's and an end's; or \"none\"."
    )
    count_column: Name | None = Field(
        None, description='A column that says for how many each row stands, or "none".'
    )
    id_column: Name | None = Field(None, description="Rows with one id are one customer.")
    utc: bool | None = Field(
        None, description="Times without a zone are in UTC, and not in `time_zone`."
    )

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Those of a function's arguments that say how to read, checked."""
        given = {name: value for name, value in arguments.items() if name in cls.model_fields}
        try:
            return cls(**given)
        except ValidationError as error:
            faults = {str(fault["loc"][0]): fault["msg"] for fault in reversed(error.errors())}
            raise InputError(
                " ".join(
                    f"{option(name)} is {given[name]!r:.60}: {faults[name]}." for name in faults
                )
            ) from None
