"""What all kinds of fit share: their options, the unit of the answer, and writing it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tandemq.results.fit import Fit, Units
from tandemq_core.logs import DurationLog, LogOptions
from tandemq_core.scenario.destination import Destination
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import require_whole
from tandemq_core.support.errors import InputError, NotWrittenError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SCENARIO_UNITS, short_unit


@dataclass(frozen=True)
class FitOptions:
    """How to read the log, and where the fit goes."""

    reading: LogOptions
    time_unit: str | None = None
    into: Location | None = None
    seed: int = 0

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """A function's shared keywords, checked."""
        reading, seed = LogOptions.among(given), given.get("seed", 0)
        require_whole(option("seed"), seed, 0, 2**63)
        return cls(reading, given.get("time_unit"), given.get("into"), seed)


def units_for(log_unit: str | None, time_unit: str | None, target: Destination | None) -> Units:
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
    if target and log_unit and not wanted:
        raise InputError(
            f"{target.path} has no time_unit, and the log counts in {log_unit}. Add the scenario's "
            'unit at its top, such as time_unit = "min".'
        )
    return Units(log_unit, wanted or log_unit)


def written(fit: Fit, target: Destination | None) -> Fit:
    """The fit, once it is in the user's file, if there is one."""
    if target is None:
        return fit
    try:
        lacking = target.write(fit.key, fit.chosen.law, fit.sampling_error, fit.warnings)
    except InputError as error:
        message = f"{error}\nPaste this in yourself:\n{fit.to_toml().rstrip()}"
        raise NotWrittenError(message, fit) from None
    return replace(fit, written_to=target.path, remarks=(*fit.remarks, *lacking))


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
    units = Units(None, None) if timeless else units_for(log.unit, time_unit, target)
    return replace(log, values=log.values * units.factor), units
