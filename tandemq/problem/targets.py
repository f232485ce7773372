"""The constraints of a staffing question, and how far a plan is from each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from tandemq.evaluate.points import Point
from tandemq.problem.goals import Constraint, parse_constraints
from tandemq_core.scenario.measures import declared, split_class
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

TOLERANCE = 0.03  # of the bound, or of what a probability's bound lacks to 1 if that is less
MANY_INTERVALS = 48  # beyond them, a share's tolerance is wider:
WIDE_TOLERANCE, WIDEST_TOLERANCE = 0.1, 0.02  # of the same, and at most
# The half-widths by which the search stays inside, so that a fresh run agrees in every interval.
CAUTION, CAUTION_IF_MANY = 1.4, 1.9
LOG_FLOOR = 0.05  # of the bound: smaller values are all much the same
WORST = 20.0  # the excess of a plan with no steady state

Verdict = Literal["met", "unsure", "missed"]


class Performance(NamedTuple):
    """How a plan fares: the measures of the whole period, and those of each interval."""

    whole: Point
    intervals: tuple[Point, ...]


@dataclass(frozen=True)
class Targets:
    """The constraints, each with its tolerance. Arrays are by constraint and by interval.

    With `overall`, the whole period is the only interval. `stated` are the constraints with the
    tolerances that a checkpoint knows them by.
    """

    constraints: tuple[Constraint, ...]
    overall: bool
    stated: tuple[Constraint, ...] = ()

    @classmethod
    def parse(
        cls, texts: Iterable[str] | str, overall: bool, time_unit: str | None, intervals: int = 1
    ) -> Self:
        """Read the user's bounds. One without a tolerance gets the default."""
        if not (given := parse_constraints(texts, time_unit)):
            raise InputError(
                f"Say what the servers must achieve, as in {option('subject_to', 'p_wait<=0.2')}."
            )
        stated = tuple(dict.fromkeys(map(_with_tolerance, given)))
        if intervals > MANY_INTERVALS and not overall:
            given = tuple(map(_widened, given))
        return cls(tuple(dict.fromkeys(map(_with_tolerance, given))), bool(overall), stated)

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(constraint.measure for constraint in self.constraints))

    def percentile_bounds(self) -> dict[str, float]:
        """The bound on each percentile that has just one, as an exact value is held to it."""
        named = [constraint.measure for constraint in self.constraints]
        bounds = {
            constraint.measure: constraint.bound - constraint.sign * exact_tolerance(constraint)
            for constraint in self.constraints
        }
        return {
            name: bound
            for name, bound in bounds.items()
            if percentile_named(name) and named.count(name) == 1 and bound > 0
        }

    def judged(self, performance: Performance) -> Sequence[Point]:
        """The points at which the constraints must hold."""
        return (performance.whole,) if self.overall else performance.intervals

    def verdicts(self, point: Point) -> list[Verdict]:
        """For each constraint: whether its whole confidence interval is within the tolerance."""
        return [_verdict(constraint, point) for constraint in self.constraints]

    def verdict(self, points: Iterable[Point]) -> Verdict:
        """The worst of them all."""
        verdicts = {verdict for point in points for verdict in self.verdicts(point)}
        if "missed" in verdicts:
            return "missed"
        return "unsure" if "unsure" in verdicts else "met"

    def excess(self, points: Sequence[Point], cautious: bool = False) -> Floats:
        """How far each value is beyond its bound, as a share of it: 0 or less where it holds.

        In an interval, the share is on a log scale, where each server has about the same effect.
        A `cautious` value is one that a fresh run would very likely confirm.
        """
        caution = CAUTION_IF_MANY if len(points) > MANY_INTERVALS else CAUTION
        return np.array(
            [
                [self._excess(constraint, point, caution if cautious else 0) for point in points]
                for constraint in self.constraints
            ]
        )

    def imprecision(self, performance: Performance) -> Floats:
        """The half-widths, in tolerances. Where a value is surely far inside, less is needed."""
        points = self.judged(performance)
        widths = [
            [_imprecision(constraint, point) for point in points] for constraint in self.constraints
        ]
        return np.nan_to_num(widths, posinf=0)

    def _excess(self, constraint: Constraint, point: Point, caution: float) -> float:
        worst, slack, best = _slacks(constraint, point)
        if caution and math.isfinite(slack) and point.method != "exact":
            slack = min(best, slack - caution * (slack - worst) + (constraint.tolerance or 0))
        share = -slack / (_scale(constraint) or constraint.tolerance or 1)
        if not self.overall and constraint.measure != "profit":
            # Away from 0, or for a probability near 1 away from 1.
            outward = constraint.sign if _is_near_one(constraint) else -constraint.sign
            share = outward * math.log1p(max(outward * share, -1) / (1 + LOG_FLOOR))
        return min(max(share, -WORST), WORST)


def _imprecision(constraint: Constraint, point: Point) -> float:
    sure_slack = max(_slacks(constraint, point)[0], 0)
    return point[constraint.measure].half_width / ((constraint.tolerance or 1) + sure_slack)


def _widened(constraint: Constraint) -> Constraint:
    if constraint.tolerance or declared(constraint.measure).unit != "probability":
        return constraint
    tolerance = min(WIDE_TOLERANCE * _scale(constraint), WIDEST_TOLERANCE)
    return replace(constraint, tolerance=float(f"{tolerance:.12g}"))


def _with_tolerance(constraint: Constraint) -> Constraint:
    usual = TOLERANCE * _scale(constraint)
    usual = min(usual, WIDEST_TOLERANCE) if declared(constraint.measure).per_server else usual
    tolerance = constraint.tolerance or float(f"{usual:.12g}")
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


def exact_tolerance(constraint: Constraint) -> float:
    """An exact value gets no tolerance, unless the bound is an ideal such as no loss at all."""
    return 0.0 if _scale(constraint) else constraint.tolerance or 0.0


def tolerance_at(point: Point, constraint: Constraint) -> float:
    """By how much the point may miss the bound."""
    return exact_tolerance(constraint) if point.method == "exact" else constraint.tolerance or 0.0


def _slacks(constraint: Constraint, point: Point) -> tuple[float, float, float]:
    """The slack at the worse end of the interval, at the estimate, and at the better end."""
    estimate = point[constraint.measure]
    if estimate.value is None:
        slack = math.inf if _is_moot(constraint, point) else -math.inf
        return slack, slack, slack
    worst, best = constraint.slacks(estimate)
    allowed = 0.0 if estimate.error is None else exact_tolerance(constraint)
    return worst + allowed, constraint.slack(estimate.value) + allowed, best + allowed


def _is_moot(constraint: Constraint, point: Point) -> bool:
    """Whether an undefined measure meets its bound: not if customers came, and none was served."""
    came = point.value(f"arrival_rate{split_class(constraint.measure).suffix}") > 0
    measure = declared(constraint.measure)
    return not (came and (measure.by_class or measure.per_server))


def _verdict(constraint: Constraint, point: Point) -> Verdict:
    estimate = point[constraint.measure]
    if estimate.value is None and _is_moot(constraint, point):
        return "met"
    verdicts: dict[bool | None, Verdict] = {True: "met", None: "unsure", False: "missed"}
    return verdicts[constraint.verdict(estimate, tolerance_at(point, constraint))]
