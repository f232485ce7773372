"""Intervals for the differences between answers, paired where they share random numbers."""

import math

import numpy as np

from tandemq.evaluate.points import Value
from tandemq.evaluate.requests import Answer
from tandemq_core.support.arrays import Floats


def mean_of(values: Floats, confidence: float) -> Value:
    """Student's interval, x̄ ± t s / √n, for (n,) values. A single value is taken to be exact."""
    from scipy.special import stdtrit

    mean = float(values.mean())
    count = len(values)
    if count == 1:
        return Value(mean, error=0.0)
    half_width = float(
        stdtrit(count - 1, (1 + confidence) / 2) * values.std(ddof=1) / math.sqrt(count)
    )
    return Value(mean, mean - half_width, mean + half_width)


def estimated(samples: Floats, error: float, confidence: float) -> Value:
    """The estimate from pseudo-values, or from one exact value with its error."""
    if not np.isfinite(samples).all():
        return Value(None)
    if len(samples) == 1:
        return Value.exact(float(samples[0]), error)
    return mean_of(samples, confidence)


def differences(other: Answer, base: Answer, confidence: float) -> dict[str, Value]:
    """Each measure that both answers have: the other's value less the base's.

    Student's paired interval needs samples of events that are seen often. Elsewhere, the two
    sides' own intervals are combined.
    """
    gaps = {}
    for name in (name for name in other.point if name in base.point.names):
        gaps[name] = unpaired_difference(other.point[name], base.point[name])
        can_pair = all(name in side.samples and name not in side.bases for side in (other, base))
        if can_pair and gaps[name].low is not None:
            gaps[name] = mean_of(other.samples[name] - base.samples[name], confidence)
    return gaps


def unpaired_difference(other: Value, base: Value) -> Value:
    """The difference of two estimates. Each side is combined by itself, so a skew is kept."""
    if other.value is None or base.value is None:
        return Value(None)
    gap = other.value - base.value
    if other.error is not None and base.error is not None:
        error = other.error + base.error
        return Value.exact(gap, error) if abs(gap) > error else Value.exact(0.0, error)
    (other_down, other_up), (base_down, base_up) = _distances(other), _distances(base)
    low = gap - math.hypot(other_down, base_up)
    high = gap + math.hypot(other_up, base_down)
    return Value(gap, low if math.isfinite(low) else None, high if math.isfinite(high) else None)


def _distances(estimate: Value) -> tuple[float, float]:
    """From the value down to the low end of its interval, and up to the high end."""
    if estimate.error is not None:
        return estimate.error, estimate.error
    assert estimate.value is not None
    down = math.inf if estimate.low is None else estimate.value - estimate.low
    return down, math.inf if estimate.high is None else estimate.high - estimate.value
