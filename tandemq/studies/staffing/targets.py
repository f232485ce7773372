"""The constraints of a staffing question, and how far a plan is from each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from tandemq.results.measures import declared
from tandemq.studies.goals import Constraint
from tandemq.studies.points import Point
from tandemq.studies.staffing.evaluation import Evaluation
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

TOLERANCE = 0.03  # of the bound, or of what a probability's bound lacks to 1 if that is less
CAUTION = 1.4  # half-widths by which the search stays inside, so that a fresh run agrees
LOG_FLOOR = 0.05  # of the bound: smaller values are all much the same
WORST = 20.0  # the excess of a plan with no steady state

Verdict = Literal["met", "unsure", "missed"]


@dataclass(frozen=True)
class Targets:
    """Each constraint has its tolerance. Arrays are by constraint and by interval.

    With `overall`, the whole period is the only interval.
    """

    constraints: tuple[Constraint, ...]
    overall: bool

    @classmethod
    def parse(cls, texts: Iterable[str] | str, overall: bool, time_unit: str | None) -> Self:
        several = isinstance(texts, Iterable) and not isinstance(texts, str)
        given = [Constraint.parse(text, time_unit) for text in (texts if several else [str(texts)])]
        if not given:
            raise InputError(
                f"Say what the servers must achieve, as in {option('subject_to', 'p_wait<=0.2')}."
            )
        return cls(tuple(dict.fromkeys(map(_with_tolerance, given))), bool(overall))

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(one.measure for one in self.constraints))

    def percentile_bounds(self) -> dict[str, float]:
        """The bound on each percentile that has just one, as an exact value is held to it."""
        named = [one.measure for one in self.constraints]
        bounds = {one.measure: one.bound - one.sign * leeway(one) for one in self.constraints}
        return {
            name: bound
            for name, bound in bounds.items()
            if percentile_named(name) and named.count(name) == 1 and bound > 0
        }

    def judged(self, found: Evaluation) -> Sequence[Point]:
        return (found.whole,) if self.overall else found.intervals

    def verdicts(self, point: Point) -> list[Verdict]:
        """For each constraint: whether its whole confidence interval is within the tolerance."""
        return [_verdict(one, point) for one in self.constraints]

    def verdict(self, points: Iterable[Point]) -> Verdict:
        """The worst of them all."""
        found = {verdict for point in points for verdict in self.verdicts(point)}
        return "missed" if "missed" in found else "unsure" if "unsure" in found else "met"

    def excess(self, points: Sequence[Point], cautious: bool = False) -> Floats:
        """How far each value is beyond its bound, as a share of it: 0 or less where it holds.

        In an interval, the share is on a log scale, where each server has about the same effect.
        A `cautious` value is one that a fresh run would very likely confirm.
        """
        return np.array(
            [[self._excess(one, point, cautious) for point in points] for one in self.constraints]
        )

    def imprecision(self, found: Evaluation) -> Floats:
        """The half-widths, in tolerances."""
        points = self.judged(found)
        widths = [
            [point[one.measure].half_width / (one.tolerance or 1) for point in points]
            for one in self.constraints
        ]
        return np.nan_to_num(widths, posinf=0)

    def _excess(self, constraint: Constraint, point: Point, cautious: bool) -> float:
        best, slack, worst = _slacks(constraint, point)
        if cautious and math.isfinite(slack) and point.method != "exact":
            slack = min(best, slack - CAUTION * (slack - worst) + (constraint.tolerance or 0))
        share = -slack / (_scale(constraint) or constraint.tolerance or 1)
        if not self.overall and constraint.measure != "profit":
            # Away from 0, or for a probability near 1 away from 1.
            outward = constraint.sign if _is_near_one(constraint) else -constraint.sign
            share = outward * math.log1p(max(outward * share, -1) / (1 + LOG_FLOOR))
        return min(max(share, -WORST), WORST)


def _with_tolerance(constraint: Constraint) -> Constraint:
    tolerance = constraint.tolerance or float(f"{TOLERANCE * _scale(constraint):.12g}")
    if not tolerance:
        raise InputError(
            f"{option('subject_to')} {constraint} needs a tolerance, since a share of its bound"
            f' would leave no room. Write it as in "{constraint} +- 0.001".'
        )
    return replace(constraint, tolerance=tolerance)


def _is_near_one(constraint: Constraint) -> bool:
    return constraint.measure.startswith("p_") and constraint.bound > 0.5


def _scale(constraint: Constraint) -> float:
    return 1 - constraint.bound if _is_near_one(constraint) else abs(constraint.bound)


def leeway(constraint: Constraint) -> float:
    """An exact value gets no tolerance, unless the bound is an ideal such as no loss at all."""
    return 0.0 if _scale(constraint) else constraint.tolerance or 0.0


def _slacks(constraint: Constraint, point: Point) -> tuple[float, float, float]:
    """The slack at the better end of the interval, at the estimate, and at the worse end."""
    value = point[constraint.measure]
    if value.value is None:
        # With no customers it holds. But it does not if they came, and none was served.
        _, bracket, kind = constraint.measure.partition("[")
        came = point.value(f"arrival_rate{bracket}{kind}") > 0
        slack = -math.inf if came and declared(constraint.measure).by_class else math.inf
        return slack, slack, slack
    slack = constraint.slack(value.value)
    if value.error is not None:
        slack += leeway(constraint)
        return slack, slack, slack
    low = constraint.slack(-math.inf if value.low is None else value.low)
    high = constraint.slack(math.inf if value.high is None else value.high)
    return max(low, high), slack, min(low, high)


def _verdict(constraint: Constraint, point: Point) -> Verdict:
    best, _, worst = _slacks(constraint, point)
    tolerance = 0 if point.method == "exact" else constraint.tolerance or 0
    if worst >= -tolerance:
        return "met"
    return "missed" if best < 0 else "unsure"
