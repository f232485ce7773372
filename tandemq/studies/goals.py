"""What a search is for: a measure to make best, and bounds on others."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeGuard

from tandemq.keywords import read_time
from tandemq.studies.grid import NUMBER
from tandemq.studies.points import Point
from tandemq_core.scenario.measures import declaration
from tandemq_core.scenario.tables import shown
from tandemq_core.support.checks import above_one
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

ROUNDING = 1e-9  # a mean group size of 8 may be computed as 7.999999999999999

_AMOUNT = rf"{NUMBER}(?:\s*[^\W\d][\w. ]*?)?"  # perhaps with a unit
_BOUND = re.compile(rf"\s*({_AMOUNT})\s*(?:(?:\+-|\+/-|±)\s*({_AMOUNT})\s*)?")
_CONSTRAINT = re.compile(r"(.+)(?<![<>=])(<=|>=|<|>)([^<>=]*)", re.DOTALL)


def read_amount(place: str, text: str, measure: str, time_unit: str | None) -> float:
    """A value of a measure. Only that of a time may have a unit."""
    declared = declaration(measure)
    if declared and declared.unit != "time" and not re.fullmatch(NUMBER, text.strip()):
        raise InputError(
            f"{place} is {shown(text)}, and must be a plain number: {measure} is not a time."
        )
    return read_time(place, text, time_unit)


@dataclass(frozen=True)
class Constraint:
    """A simulated measure within `tolerance` of the bound may be judged either way."""

    measure: str
    relation: str
    bound: float
    tolerance: float | None = None

    @classmethod
    def parse(cls, text: str, time_unit: str | None = None) -> "Constraint":
        spelt = text.replace("≥", ">=").replace("≤", "<=") if isinstance(text, str) else ""
        parts = _CONSTRAINT.fullmatch(spelt[:1000])
        numbers = parts and _BOUND.fullmatch(parts[3])
        place = f"{option('subject_to')} {shown(text)}"
        if not (parts and numbers):
            raise InputError(
                f"{place} must be a measure, one of >= <= > <, and a plain"
                ' number, such as "p_loss<=0.05". In a shell, put it in quotes.'
            )
        measure = parts[1].strip()
        bound = read_amount(f"{place}: the bound", numbers[1], measure, time_unit)
        tolerance = None
        if numbers[2]:
            tolerance = read_amount(f"{place}: the tolerance", numbers[2], measure, time_unit)
        if tolerance is not None and tolerance <= 0:
            raise InputError(f"{place}: the tolerance must be above 0.")
        if measure.startswith("p_") and bound > 1:
            raise InputError(f"{place}: {above_one(bound)}")
        return cls(measure, parts[2], bound, tolerance)

    def __str__(self) -> str:
        return f"{self.measure} {self.relation} {self.bound:.10g}"

    @property
    def sign(self) -> int:
        return 1 if ">" in self.relation else -1

    @property
    def edge(self) -> float:
        """The bound, moved so that rounding cannot put a value on its wrong side."""
        outward = -self.sign if "=" in self.relation else self.sign
        return self.bound + outward * max(ROUNDING * abs(self.bound), 1e-300)

    def slack(self, value: float) -> float:
        """How far a value is on the right side; negative on the wrong one."""
        return self.sign * (value - self.edge)


@dataclass(frozen=True)
class Goal:
    measure: str
    sign: int  # 1 to maximise, -1 to minimise
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def parse(
        cls,
        maximize: str | None,
        minimize: str | None,
        subject_to: Iterable[str] | str,
        time_unit: str | None = None,
    ) -> "Goal":
        if (maximize is None) == (minimize is None):
            raise InputError(
                f"Name one measure, either to {option('maximize')} or to {option('minimize')}."
            )
        several = isinstance(subject_to, Iterable) and not isinstance(subject_to, str)
        texts = subject_to if several else [str(subject_to)]
        constraints = tuple(dict.fromkeys(Constraint.parse(text, time_unit) for text in texts))
        if maximize is None:
            return cls(str(minimize), -1, constraints)
        return cls(str(maximize), 1, constraints)

    @property
    def measures(self) -> list[str]:
        """The objective, and then the measure of each constraint."""
        return [self.measure, *(constraint.measure for constraint in self.constraints)]

    def applies_to(self, point: object) -> TypeGuard[Point]:
        """Whether this is a point at which all of the goal's measures are defined."""
        return isinstance(point, Point) and not any(
            math.isnan(point.value(x)) for x in self.measures
        )

    def miss(self, point: Point) -> float:
        """By how much a point breaks the constraints, each as a share of its bound; 0 if not."""
        slacks = [
            one.slack(point.value(one.measure)) / (abs(one.bound) or 1) for one in self.constraints
        ]
        return sum(math.inf if math.isnan(slack) else max(-slack, 0) for slack in slacks)

    @property
    def superlative(self) -> str:
        return "highest" if self.sign > 0 else "lowest"
