"""Times in a scenario: a plain number in its unit, or text such as "90 s" or "Mon 08:30"."""

import datetime
import math
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, WithJsonSchema, WrapValidator

from tandemq_core.scenario.tables import NonNegative, Positive, number, spelling_hint
from tandemq_core.support.units import Written, as_time

NOT_A_TIME = {"time_unit": None, "plain_numbers": True}  # the context in which sizes are read


def _or_text(*, clock: bool = False) -> WrapValidator:
    def read(value: Any, check: Callable[[Any], float], info: ValidationInfo) -> float:
        context = info.context or {}
        text = value.text if isinstance(value, Written) else value
        if isinstance(text, datetime.time):  # TOML's own 08:30:00, without quotes
            text = text.isoformat()
        if not isinstance(text, str) or spelling_hint(text) or context.get("plain_numbers"):
            return check(value)
        return Written.of(check(as_time(text, context.get("time_unit"), clock=clock)), text)

    return WrapValidator(read)


def _schema(**bound: float) -> WithJsonSchema:
    text = {"type": "string", "pattern": r"[0-9].*[^0-9.,% ]|[0-9]:[0-9]|^(hour|day|week)$"}
    return WithJsonSchema({"anyOf": [{"type": "number", **bound}, text]})


Time = Annotated[NonNegative, _or_text(), _schema(minimum=0)]
PositiveTime = Annotated[Positive, _or_text(), _schema(exclusiveMinimum=0)]
TimeOrNever = Annotated[float, Field(ge=0), number(0, math.inf), _or_text(), _schema(minimum=0)]
ClockTime = Annotated[NonNegative, _or_text(clock=True), _schema(minimum=0)]
