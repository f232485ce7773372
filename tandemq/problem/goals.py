"""What a search is for: a measure or a key to make best, and bounds on measures."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeGuard

from tandemq.evaluate.points import Point, Skipped, Value
from tandemq.options import read_rate, read_time
from tandemq.problem.values import NUMBER
from tandemq_core.scenario.edits import steps
from tandemq_core.scenario.measures import declaration
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.checks import above_one
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option
from tandemq_core.support.units import is_rate

ROUNDING = 1e-9  # a mean group size of 8 may be computed as 7.999999999999999

_AMOUNT = rf"{NUMBER}(?:\s*%|\s*(?:/|[^\W\d])[\w. ]*?)?"  # perhaps with a unit
_BOUND = re.compile(rf"\s*({_AMOUNT})\s*(?:(?:\+-|\+/-|±)\s*({_AMOUNT})\s*)?")
_CONSTRAINT = re.compile(r"(.+)(?<![<>=])(<=|>=|<|>)([^<>=]*)", re.DOTALL)


def read_amount(place: str, text: str, measure: str, time_unit: str | None) -> float:
    """Read a value of a measure. A time or a rate may have a unit, and a share a percent sign."""
    declared = declaration(measure)
    share = re.fullmatch(rf"\s*({NUMBER})\s*%\s*", text)
    if share and declared and declared.unit == "probability":
        return float(Decimal(share[1]) / 100)
    if share:
        raise InputError(f"{place} is {shown(text)}, but {measure} is not a probability.")
    if declared and declared.unit in ("rate", "money") and is_rate(text):
        return read_rate(place, text, time_unit)
    if declared and declared.unit != "time" and not re.fullmatch(NUMBER, text.strip()):
        raise InputError(
            f"{place} is {shown(text)}, and must be a plain number: {measure} is not a time."
        )
    return read_time(place, text, time_unit)


@dataclass(frozen=True)
class Constraint:
    """A bound on a measure. A simulated value within `tolerance` of it may be judged either way."""

    measure: str
    relation: str
    bound: float
    tolerance: float | None = None

    @classmethod
    def parse(cls, text: str, time_unit: str | None = None) -> "Constraint":
        """Read a bound such as "p_loss<=5%" or "group_size>=8 +- 0.1"."""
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

    def relative_slack(self, value: float) -> float:
        """As a share of the bound. An undefined value misses it by far."""
        return -math.inf if math.isnan(value) else self.slack(value) / (abs(self.bound) or 1)

    def slacks(self, estimate: Estimate) -> tuple[float, float]:
        """The slack at the worse end of the estimate's interval, and at the better end."""
        low, high = map(self.slack, _ends(estimate))
        return min(low, high), max(low, high)

    def verdict(self, estimate: Estimate | None, tolerance: float = 0.0) -> bool | None:
        """The one test of feasibility.

        True if the whole interval meets the bound, to within the tolerance. False if all of it
        fails the bound, or the measure is undefined. None if the interval leaves it open.
        """
        if estimate is None or estimate.value is None:
            return False
        worst, best = self.slacks(estimate)
        if worst >= -tolerance:
            return True
        return False if best < 0 else None


@dataclass(frozen=True)
class Goal:
    """A measure or a varied key to make best, under constraints."""

    measure: str  # or a varied key
    sign: int  # 1 to maximise, -1 to minimise
    constraints: tuple[Constraint, ...] = ()
    is_key: bool = False

    @property
    def measures(self) -> list[str]:
        """The objective, unless it is a key, and then the measure of each constraint."""
        bounded = [constraint.measure for constraint in self.constraints]
        return bounded if self.is_key else [self.measure, *bounded]

    def applies_to(self, point: object) -> TypeGuard[Point]:
        """Whether this is a point at which all of the goal's measures are defined."""
        return isinstance(point, Point) and not any(
            math.isnan(point.value(name)) for name in self.measures
        )

    def estimate(self, point: Point) -> Value:
        return Value(point.set[self.measure], error=0.0) if self.is_key else point[self.measure]

    def score(self, point: Point) -> float:
        """The objective, with its sign turned so that higher is better."""
        value = point.set[self.measure] if self.is_key else point.value(self.measure)
        return self.sign * float(value)

    def scores(self, point: Point) -> list[float]:
        """The worst and the best score within the point's interval."""
        return sorted(self.sign * end for end in _ends(self.estimate(point)))

    def miss(self, point: Point) -> float:
        """By how much a point breaks the constraints, each as a share of its bound; 0 if not."""
        return sum(max(-slack, 0) for slack in self._slacks(point))

    def broken(self, point: Point) -> list[Constraint]:
        """The constraints that the point's values fail."""
        pairs = zip(self.constraints, self._slacks(point), strict=True)
        return [constraint for constraint, slack in pairs if slack < 0]

    def slack(self, outcome: Point | Skipped) -> float:
        """The least slack, as a share of its bound: 0 or more if feasible. No doubted point is."""
        if isinstance(outcome, Skipped):
            return -math.inf
        return min([*self._slacks(outcome), -limits.SMALLEST if outcome.doubts else limits.LARGEST])

    def _slacks(self, point: Point) -> list[float]:
        return [bound.relative_slack(point.value(bound.measure)) for bound in self.constraints]

    @property
    def superlative(self) -> str:
        return "highest" if self.sign > 0 else "lowest"

    @property
    def verb(self) -> str:
        return "maximize" if self.sign > 0 else "minimize"


def parse_goals(
    maximize: Iterable[str] | str | None,
    minimize: Iterable[str] | str | None,
    subject_to: Iterable[str] | str,
    time_unit: str | None = None,
    keys: Iterable[str] = (),
) -> tuple[Goal, ...]:
    """Read one goal or two, each with all the constraints. A goal may be a varied key."""
    signed = ((1, maximize), (-1, minimize))
    named = list(dict.fromkeys((name, sign) for sign, given in signed for name in texts_of(given)))
    if not 1 <= len(named) <= 2:
        raise InputError(
            f"Name one measure or varied key, to {option('maximize')} or to {option('minimize')};"
            " or two, for the trade-off between them."
        )
    constraints = parse_constraints(subject_to, time_unit)
    varied = {tuple(steps(key)): key for key in keys}
    goals = []
    for name, sign in named:
        key = None if declaration(name) else varied.get(tuple(steps(name)))
        if not key and re.match(rf"({'|'.join(Scenario.model_fields)})[.[]", name):
            raise InputError(
                f"{shown(name)} is a key, and to be a goal it must be varied. Give"
                f" {option('vary')} its range, such as 1..20."
            )
        goals.append(Goal(key or name, sign, constraints, is_key=bool(key)))
    if len({goal.measure for goal in goals}) < len(goals):
        raise InputError(f"{goals[0].measure} is named as both goals. Keep one.")
    return tuple(goals)


def parse_constraints(
    texts: Iterable[str] | str | None, time_unit: str | None
) -> tuple[Constraint, ...]:
    """Read one bound or several."""
    return tuple(dict.fromkeys(Constraint.parse(text, time_unit) for text in texts_of(texts)))


def texts_of(given: Iterable[str] | str | None) -> list[str]:
    """One text, several or none, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [*map(str, given)]
    return [] if given is None else [str(given)]


def _ends(estimate: Estimate) -> tuple[float, float]:
    """The ends of an interval. An exact value's has no width. A missing end is infinite."""
    if estimate.error is not None and estimate.value is not None:
        return estimate.value, estimate.value
    low = -math.inf if estimate.low is None else estimate.low
    return low, math.inf if estimate.high is None else estimate.high
