"""After how long a series repeats, when that need not be a day or a week."""

import math

import numpy as np

from tandemq_core.support.arrays import Floats
from tandemq_core.support.units import SECONDS

_BINS = 2**15
_PADDING = 8  # frequencies tried for each that the log can resolve
_FEWEST_CYCLES = 3
_STANDS_OUT = 40  # a peak's power over the median nearby, which chance gives once in 2^40 tries


def day_in(unit: str | None) -> float | None:
    return SECONDS["day"] / SECONDS[unit] if unit else None


def period_of(times: Floats, values: Floats | None, unit: str | None) -> float | None:
    """The period of `values` at these times, or without them of the times' own rate.

    It is the strongest peak of the periodogram, or the fundamental of which that is a harmonic.
    """
    span = float(np.ptp(times)) if len(times) >= 100 else 0.0
    if not span or (values is not None and not np.ptp(values)):
        return None
    bins = min(_BINS, len(times))
    series = np.histogram(times, bins, weights=None if values is None else values - values.mean())[
        0
    ]
    power = np.abs(np.fft.rfft((series - series.mean()) * np.hanning(bins), _PADDING * bins)) ** 2
    lowest = _FEWEST_CYCLES * _PADDING
    peak = lowest + int(power[lowest : len(power) // 4].argmax())
    if not _stands_out(power, peak, _STANDS_OUT):
        return None
    harmonic = 1
    for candidate in range(2, min(7, peak // lowest) + 1):
        between = [k for k in range(1, 2 * candidate) if math.gcd(k, candidate) == 1]
        places = [round(peak * k / candidate) for k in between]
        if any(_stands_out(power, at, 20) and power[at] > power[peak] / 50 for at in places):
            harmonic = candidate
    return _roundest(harmonic * span * _PADDING / peak, 0.4 * _PADDING / peak, unit)


def _stands_out(power: Floats, at: int, ratio: float) -> bool:
    """Bursts raise all low frequencies alike, so a peak must pass its neighbours on each side."""
    sides = power[max(at - 40 * _PADDING, 1) : at], power[at : at + 40 * _PADDING]
    if at < 12 * _PADDING:  # too few below for a median
        sides = (power[1 : at + 12 * _PADDING],)  # type: ignore[assignment]
    return all(power[at] > ratio * np.median(side) for side in sides)


def _roundest(period: float, error: float, unit: str | None) -> float:
    """The length within this relative error that people are likeliest to have chosen."""
    days = [day] if (day := day_in(unit)) else [24.0, 1440.0, 86400.0]
    candidates = [day * count for day in days for count in (1, 7)]
    if day:
        candidates.append(round(period / day * 24) * day / 24)
    candidates += [float(f"{period:.{digits}g}") for digits in range(1, 8)]
    return next((one for one in candidates if abs(one / period - 1) <= error), period)
