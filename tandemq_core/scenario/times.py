"""Times and rates in a scenario: numbers in its unit, or text such as "90 s" and "3 per h"."""

import datetime
import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, WithJsonSchema, WrapValidator

from tandemq_core.scenario.tables import NonNegative, Positive, number, spelling_hint
from tandemq_core.support.units import Written, as_rate, as_time

NOT_A_TIME = {"time_unit": None, "plain_numbers": True}  # the context in which sizes are read


def _or_text(parse: Callable[[str, str | None], float] = as_time) -> WrapValidator:
    def read(value: Any, check: Callable[[Any], float], info: ValidationInfo) -> float:
        context = info.context or {}
        text = value.text if isinstance(value, Written) else value
        if isinstance(text, datetime.time):  # TOML's own 08:30:00, without quotes
            text = text.isoformat()
        if not isinstance(text, str) or spelling_hint(text) or context.get("plain_numbers"):
            return check(value)
        return Written.of(check(parse(text, context.get("time_unit"))), text)

    return WrapValidator(read)


def _schema(**bound: float) -> WithJsonSchema:
    text = {"type": "string", "pattern": r"[0-9].*[^0-9.,% ]|[0-9]:[0-9]|^(hour|day|week)$"}
    return WithJsonSchema({"anyOf": [{"type": "number", **bound}, text]})


Time = Annotated[NonNegative, _or_text(), _schema(minimum=0)]
PositiveTime = Annotated[Positive, _or_text(), _schema(exclusiveMinimum=0)]
TimeOrNever = Annotated[float, Field(ge=0), number(0, math.inf), _or_text(), _schema(minimum=0)]
ClockTime = Annotated[NonNegative, _or_text(partial(as_time, clock=True)), _schema(minimum=0)]
Rate = Annotated[NonNegative, _or_text(as_rate), _schema(minimum=0)]
PositiveRate = Annotated[Positive, _or_text(as_rate), _schema(exclusiveMinimum=0)]
