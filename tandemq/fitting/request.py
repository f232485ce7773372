"""What the three kinds of fit share: checking options, and the unit of time of the answer."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenario.logs.amounts import conversion
from scenario.logs.options import option
from scenario.model import UNITS, short_unit
from scenario.support import limits
from scenario.support.errors import InputError
from tandemq.fitting.destination import Destination
from tandemq.fitting.exponentials import Floats

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Units:
    own: str | None  # the log's
    wanted: str | None  # the answer's

    @staticmethod
    def settle(own: str | None, time_unit: str | None, target: Destination | None) -> "Units":
        """The answer is in the scenario's unit, or else the one asked for, or else the log's."""
        time_unit = short_unit(time_unit)
        if time_unit not in (None, *UNITS):
            raise InputError(f"--time-unit is {time_unit!r}, and must be ms, s, min, h or day.")
        if target and target.time_unit and time_unit not in (None, target.time_unit):
            raise InputError(
                f"{target.path} counts in {target.time_unit}, so --time-unit cannot be "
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


def require_whole(key: str, value: Any, least: int, most: int) -> None:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if value is not None and not (whole and least <= value <= most):
        raise InputError(
            f"--{key.replace('_', '-')} is {value!r}, and must be a whole number "
            f"from {least} to {most:,}."
        )


def require_choice(key: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in (None, *choices):
        raise InputError(
            f"--{key.replace('_', '-')} is {value!r}. Choose from {', '.join(choices)}."
        )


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
