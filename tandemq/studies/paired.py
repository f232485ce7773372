"""Intervals for differences between runs with common random numbers."""

import math

from tandemq.studies.points import Value
from tandemq_core.support.arrays import Floats


def mean_of(values: Floats, confidence: float) -> Value:
    """Student's interval, x̄ ± t s / √n, for (n,) values. A single value is taken to be exact."""
    from scipy.special import stdtrit

    mean = float(values.mean())
    count = len(values)
    if count == 1:
        return Value(mean, error=0.0)
    reach = float(stdtrit(count - 1, (1 + confidence) / 2) * values.std(ddof=1) / math.sqrt(count))
    return Value(mean, mean - reach, mean + reach)


def unpaired_difference(other: Value, base: Value) -> Value:
    """From the two intervals, each side by itself, so that a skewed bound stays skewed."""
    if other.value is None or base.value is None:
        return Value(None)
    gap = other.value - base.value
    if other.error is not None and base.error is not None:
        error = other.error + base.error
        return Value.exact(gap, error) if abs(gap) > error else Value.exact(0.0, error)
    (other_down, other_up), (base_down, base_up) = _reaches(other), _reaches(base)
    low = gap - math.hypot(other_down, base_up)
    high = gap + math.hypot(other_up, base_down)
    return Value(gap, low if math.isfinite(low) else None, high if math.isfinite(high) else None)


def _reaches(one: Value) -> tuple[float, float]:
    if one.error is not None:
        return one.error, one.error
    assert one.value is not None
    down = math.inf if one.low is None else one.value - one.low
    return down, math.inf if one.high is None else one.high - one.value
