"""What a user may say about a log where the file leaves a doubt."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, WithJsonSchema

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}

_SPELT = {
    "ns": "nanosecond",
    "us": "microsecond µs μs",
    "ms": "millisecond msec milli",
    "s": "second sec sek",
    "min": "minute",
    "h": "hour hr",
    "day": "day d",
}
UNIT_NAMES = {unit: unit for unit in SECONDS} | {
    name + plural: unit
    for unit, names in _SPELT.items()
    for name in names.split()
    for plural in ("", "s")
}
UNIT_NAMES["mins"] = "min"


def option(key: str, value: str = "") -> str:
    """An option as a message names it: for the command line, and for a scenario or Python."""
    flag = "--" + key.replace("_", "-")
    if value == "true":
        return f"{flag} (in a scenario: {key} = true)"
    if value:
        return f'{flag} {value} (in a scenario: {key} = "{value}")'
    return f"{flag} (in a scenario: {key})"


def _short_unit(name: Any) -> Any:
    return UNIT_NAMES.get(name.strip().lower(), name) if isinstance(name, str) else name


def _pairs(where: Any) -> Any:
    if isinstance(where, Mapping):
        return tuple((str(column), str(value)) for column, value in where.items())
    return where


Unit = Annotated[Literal["ns", "us", "ms", "s", "min", "h", "day"], BeforeValidator(_short_unit)]
Where = Annotated[
    tuple[tuple[str, str], ...],
    BeforeValidator(_pairs),
    PlainSerializer(dict, return_type=dict[str, str]),
    WithJsonSchema({"type": "object"}),
]


class LogOptions(BaseModel):
    """Each is worked out from the file where that is safe, and asked for where it is not."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    column: str | int | None = Field(None, description="The column's name, or its place from 1.")
    since: str | int | None = Field(
        None, description="A column of start times: each duration runs from it to `column`."
    )
    where: Where | None = Field(None, description="Keep the rows with these values, by column.")
    unit: Unit | None = Field(None, description="The unit of time of plain numbers.")
    sheet: str | int | None = Field(None, description="A workbook's sheet: name, or place from 1.")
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
