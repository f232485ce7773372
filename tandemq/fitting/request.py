"""What all kinds of fit share: checking options, and the unit of time of the answer."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from tandemq.fitting.destination import Destination
from tandemq_core.logs import DurationLog, LogOptions
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SCENARIO_UNITS, conversion, short_unit

F = TypeVar("F", bound=Callable[..., Any])

_SHARED = {
    "time_unit": "The unit of the answer. By default the log's own: seconds, for timestamps.",
    "into": "A scenario file to write the fit to, in that file's unit of time.",
    "seed": "For the search's random starts, and for spreading ties.",
    **{name: field.description for name, field in LogOptions.model_fields.items()},
}


def reads_a_log(function: F) -> F:
    """Add to a fit's docstring the arguments that all fits share, so that each is told once."""
    names = [name for name in inspect.signature(function).parameters if name in _SHARED]
    lines = textwrap.indent("".join(f"{name}: {_SHARED[name]}\n" for name in names), "    ")
    own = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = own.replace("\n\nExample:", f"\n{lines}\nExample:")
    return function


@dataclass(frozen=True)
class Units:
    own: str | None  # the log's
    wanted: str | None  # the answer's

    @staticmethod
    def settle(own: str | None, time_unit: str | None, target: Destination | None) -> "Units":
        """The answer is in the scenario's unit, or else the one asked for, or else the log's."""
        time_unit = short_unit(time_unit)
        if time_unit not in (None, *SCENARIO_UNITS):
            raise InputError(
                f"{option('time_unit')} is {time_unit!r}, and must be ms, s, min, h or day."
            )
        if target and target.time_unit and time_unit not in (None, target.time_unit):
            raise InputError(
                f"{target.path} counts in {target.time_unit}, so {option('time_unit')} cannot be "
                f"{time_unit}. To tell the unit of the log's numbers, set {option('unit')}."
            )
        wanted = time_unit or (target and target.time_unit)
        if target and own and not wanted:
            raise InputError(
                f"{target.path} has no time_unit, and the log counts in {own}. Add the scenario's "
                'unit at its top, such as time_unit = "min".'
            )
        return Units(own, wanted or own)

    @property
    def factor(self) -> float:
        return conversion(self.own, self.wanted)

    @property
    def warnings(self) -> list[str]:
        if self.own or not self.wanted:
            return []
        return [
            f"The log does not tell its unit of time, and was taken to count in {self.wanted}. "
            f"If it does not, set {option('unit')}."
        ]


def require_scale(place: str, values: Floats) -> None:
    """Refuse times that no scenario could hold, or that lie too far apart for floating point."""
    least, most = values[values > 0].min(), values.max()
    if (
        least < limits.SMALLEST**0.5
        or most > limits.LARGEST**0.5
        or most > 1e12 * np.median(values[values > 0])
    ):
        raise InputError(
            f"{place}: the times run from {least:.3g} to {most:.3g}, which is beyond any fit. "
            "Is one of them a code for a missing value?"
        )


def with_column(data: Any, column: Any, name: str) -> tuple[Any, Any]:
    """The data and a column's name, where the column may be an array given beside the data."""
    if column is None or isinstance(column, str | int):
        return data, column
    import pandas as pd

    try:
        by_index = isinstance(column, pd.Series) and isinstance(data, pd.Series | pd.DataFrame)
        return pd.DataFrame(data).assign(**{name: column if by_index else np.asarray(column)}), name
    except (ValueError, TypeError):
        raise InputError(
            f"{name} must be a column's name, an array as long as the data, or a Series with"
            " the data's index."
        ) from None


def ready_to_fit(
    log: DurationLog, time_unit: str | None, target: Destination | None, *, timeless: bool = False
) -> tuple[DurationLog, Units]:
    """The log in the answer's unit of time, once it is known to hold enough for a fit."""
    complete = log.values[~log.censored]
    if len(complete) < 2 or not complete.any():
        hint = " In the column of marks, 1 or true means censored." if log.censored.any() else ""
        raise InputError(
            f"{log.place}: a fit needs at least two complete durations, not all 0, and "
            f"{np.count_nonzero(complete):,} of the {len(log.values):,} rows qualify.{hint}"
        )
    require_scale(log.place, log.values)
    units = Units(None, None) if timeless else Units.settle(log.unit, time_unit, target)
    return replace(log, values=log.values * units.factor), units
