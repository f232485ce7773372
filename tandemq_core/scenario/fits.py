"""What a scenario remembers of the logs that its values were fitted to: their sampling error."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, get_args

from pydantic import Field, TypeAdapter, ValidationError

from tandemq_core.markov import gap_statistics
from tandemq_core.scenario.arrivals import (
    AnyArrivals,
    ArrivalProcess,
    Arrivals,
    Map,
    Poisson,
    Profile,
    Renewal,
)
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import BetaBySize, BySize, GroupService, Linear, Scaled
from tandemq_core.scenario.tables import GroupSize, NonNegative, Table, number
from tandemq_core.support import limits

MOST_ERROR = 3.0
_Count = Annotated[int, Field(ge=1), number(1, limits.LARGEST, whole=True)]
_Error = Annotated[float, Field(ge=0, le=MOST_ERROR), number(0, MOST_ERROR)]
_ARRIVALS = [table.model_fields["kind"].default for table in get_args(AnyArrivals)]


class FitRecord(Table):
    """The sampling error of one fit. Errors are standard errors, as shares of what they are of.

    `value` and `cv` are as fitted, so that a later change to either shows.
    """

    key: str = Field(description="Where the fitted table stands.")
    observations: _Count
    blocks: _Count = Field(description="About how many independent stretches the log holds.")
    value: NonNegative = Field(description="The rate of arrivals, the mean of a law, or a share.")
    error: _Error = Field(description="Of the value; for a share, of its odds.")
    cv: NonNegative | None = Field(None, description="Of the law, the gaps, or a profile's swing.")
    cv_error: _Error | None = Field(None, description="For a MAP, of the strength of its swings.")
    correlation: Annotated[float, Field(ge=-1, le=1), number(-1, 1)] | None = None
    shape_error: _Error | None = Field(
        None, description="Of a profile's steps, or a slope by size."
    )
    size: GroupSize | None = Field(None, description="The group whose mean time is the value.")

    def intact(self, table: object) -> "Intact":
        """Which of the fitted numbers still stand in this table."""
        value, cv = value_and_cv(table, self.size)
        return Intact(
            math.isclose(value, self.value, rel_tol=1e-4),
            bool(self.cv_error) and math.isclose(cv, self.cv or 0, rel_tol=1e-3),
        )


class Intact(NamedTuple):
    value: bool
    cv: bool


def record_of(key: str, fitted: Any, error: Mapping[str, float]) -> dict[str, Any] | None:
    """A FitRecord as a file holds it, from a fitted table and the rest of its keys."""
    if isinstance(fitted, Mapping):
        shape: Any = Arrivals if fitted["kind"] in _ARRIVALS else GroupService
        try:
            fitted = TypeAdapter(shape).validate_python(fitted)
        except ValidationError:  # the scenario will say what is wrong with it
            return None
    value, cv = value_and_cv(fitted, int(error.get("size", 1)))
    if not math.isfinite(value):
        return None
    numbers = {"value": float(f"{value:.7g}"), "cv": float(f"{cv:.5g}")}
    record = {"key": key, **error, **numbers}
    if not (error.get("cv_error") and cv):
        record |= dict.fromkeys(("cv", "cv_error", "correlation"))
    return {name: record[name] for name in FitRecord.model_fields if record.get(name) is not None}


def value_and_cv(table: object, size: int | None) -> tuple[float, float]:
    """The two numbers that a fit's errors are of. nan for a table that no fit gives."""
    size = size or 1
    match table:
        case float():
            return table, 0.0
        case Poisson():
            return table.rate, 1.0
        case Map():
            return table.batch_rate, math.sqrt(gap_statistics(*table.matrices())[1])
        case Renewal():
            return table.batch_rate, _cv(table.gaps)
        case Profile():
            return table.batch_rate, table.swing.cv if table.swing else 0.0
        case ArrivalProcess():
            return math.nan, math.nan
        case Duration():
            return table.expectation, _cv(table)
        case Scaled() | Linear():
            return table.mean_of(size), _cv(table.shape) if table.shape else 0.0
        case BySize() if size <= table.largest:
            return table.mean_of(size), _cv(table.laws[size - 1])
        case BetaBySize() if size <= table.largest:
            return table.mean_of(size), 0.0
    return math.nan, math.nan


def _cv(law: Duration) -> float:
    """One that is infinite counts as the largest that a scenario can hold."""
    return min(math.sqrt(max(law.scv, 0)), limits.LARGEST)


Fits = Annotated[tuple[FitRecord, ...], Field(max_length=1000)]
