"""What a scenario remembers of the fits behind its values: their sampling errors and doubts."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import Field, TypeAdapter, ValidationError, WrapValidator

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
from tandemq_core.scenario.contents import ByContents, Continuous
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.group_service import GroupService
from tandemq_core.scenario.groups import BetaBySize, BySize, Scaled
from tandemq_core.scenario.tables import GroupSize, NonNegative, Number, Table, number
from tandemq_core.support import limits

MOST_ERROR = 3.0
WHOLE_SCENARIO = "scenario"  # the key of a backtest's doubts
PICKUP_RULE = "pickup_rule"  # the key of the doubt about a rule that a stored result had
_NOT_FITTED = ("rate", "size", "output")  # of arrivals: a change to these leaves the fit standing
_Count = Annotated[int, Field(ge=1), number(1, limits.LARGEST, whole=True)]
_Error = Annotated[float, Field(ge=0, le=MOST_ERROR), number(0, MOST_ERROR)]
_Terms = tuple[Number, Number, Number]
_ARRIVALS = [table.model_fields["kind"].default for table in get_args(AnyArrivals)]


class DoubtRecord(Table):
    """The doubts of one fit. Later results repeat them for as long as the fitted value stands."""

    key: str = Field(description='Where the fitted table stands, or "scenario" for all of it.')
    doubts: tuple[str, ...] = Field((), description="Reasons not to trust the fit.")
    digest: str | None = Field(None, description="Of the value as fitted, so that an edit shows.")
    effective: tuple[Literal["stage1.servers", "stage2.servers"], ...] = Field(
        (), description="Counts of the servers available in effect, and not of those on a roster."
    )

    def applies_to(self, value: object) -> bool:
        """Whether the doubts hold for the value that now stands at the key."""
        if self.key in (WHOLE_SCENARIO, PICKUP_RULE):
            return True
        return value is not None and self.digest in (None, _digest(value))


class FitRecord(DoubtRecord):
    """The sampling error of one fit. Errors are standard errors, as shares of what they are of.

    `value` and `cv` are as fitted, so that a later change to either shows.
    """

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
    term_errors: tuple[_Terms, _Terms, _Terms] | None = Field(
        None,
        description="Of a continuous law: L for which L·Lᵀ is the covariance of its three terms'"
        " shares of a typical step.",
    )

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


def record_of(
    key: str,
    fitted: Any,
    error: Mapping[str, float] | None,
    doubts: Sequence[str] = (),
    time_unit: str | None = None,
) -> dict[str, Any] | None:
    """The entry of `fits` for a fitted value, as a file holds it. None if there is nothing to keep.

    `error` has the keys of a FitRecord that the value itself does not tell.
    """
    if not (error or doubts):
        return None
    checked = _checked(fitted, time_unit)
    record = _sampling_error(checked, error) if error else {}
    if doubts:
        record["doubts"] = list(dict.fromkeys(doubts))
    if doubts and checked is not None:
        record["digest"] = _digest(checked)
    return {"key": key, **record} if record else None


def _checked(fitted: Any, time_unit: str | None) -> object:
    """A fitted value as a scenario will hold it. None if it is one that the scenario refuses."""
    if not isinstance(fitted, Mapping):
        return fitted
    shape: Any = Arrivals if fitted.get("kind") in _ARRIVALS else GroupService
    try:
        return TypeAdapter(shape).validate_python(fitted, context={"time_unit": time_unit})
    except ValidationError:
        return None


def _sampling_error(table: object, error: Mapping[str, float]) -> dict[str, Any]:
    value, cv = value_and_cv(table, int(error.get("size", 1)))
    if not math.isfinite(value):
        return {}
    record = {**error, "value": float(f"{value:.7g}"), "cv": float(f"{cv:.5g}")}
    if not (error.get("cv_error") and cv):
        for name in ("cv", "cv_error", "correlation"):
            record.pop(name, None)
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
        case Continuous():
            return table.typical_step, 0.0
        case Scaled() | ByContents():
            return table.mean_of(size), _cv(table.shape) if table.shape else 0.0
        case BySize() if size <= table.largest:
            return table.mean_of(size), _cv(table.laws[size - 1])
        case BetaBySize() if size <= table.largest:
            return table.mean_of(size), 0.0
    return math.nan, math.nan


def _cv(law: Duration) -> float:
    """One that is infinite counts as the largest that a scenario can hold."""
    return min(math.sqrt(max(law.scv, 0)), limits.LARGEST)


def _digest(value: object) -> str:
    """A hash of a checked value, which the rounding of a stored result does not change."""
    plain = value.identity() if isinstance(value, Table) else value
    if isinstance(value, ArrivalProcess):
        plain = {key: entry for key, entry in value.identity().items() if key not in _NOT_FITTED}
    rounded = json.loads(json.dumps(plain, default=str), parse_float=lambda x: f"{float(x):.10g}")
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:12]


def _read_record(value: Any, _handler: object) -> DoubtRecord:
    if isinstance(value, DoubtRecord):
        return value
    only_doubts = isinstance(value, Mapping) and value.keys() <= DoubtRecord.model_fields.keys()
    is_doubt = only_doubts and ("doubts" in value or "effective" in value)
    return (DoubtRecord if is_doubt else FitRecord).model_validate(value)


_Record = Annotated[FitRecord | DoubtRecord, WrapValidator(_read_record)]
Fits = Annotated[tuple[_Record, ...], Field(max_length=1000)]
