"""After how long a series repeats, when that need not be a day or a week."""

import math

import numpy as np

from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.units import SECONDS

_BINS = 2**15
_PADDING = 8  # frequencies tried for each that the log can resolve
_LOWEST = 3 * _PADDING  # three cycles in the log
_STANDS_OUT = 40  # a peak's power over the median nearby, which chance gives once in 2^40 tries


def day_in(unit: str | None) -> float | None:
    """The length of a day in this unit; None without a unit."""
    return SECONDS["day"] / SECONDS[unit] if unit else None


def calendar_periods(unit: str | None) -> list[float]:
    """A day and a week. Plain numbers may be hours, minutes or seconds."""
    days = [day] if (day := day_in(unit)) else [24.0, 1440.0, 86400.0]
    return [day * count for count in (1, 7) for day in days]


def period_of(times: Floats, values: Indices | None, unit: str | None) -> float | None:
    """The period of `values` at these times, or without them of the times' own rate.

    It is the strongest peak of the periodogram, or the fundamental of which that is a harmonic.
    """
    power, peak = _periodogram(times, values)
    if not peak or not _stands_out(power, peak, _STANDS_OUT):
        return None
    harmonic = 1
    for candidate in _harmonics(peak):
        between = [k for k in range(1, 2 * candidate) if math.gcd(k, candidate) == 1]
        places = [round(peak * k / candidate) for k in between]
        if any(_stands_out(power, at, 20) and power[at] > power[peak] / 50 for at in places):
            harmonic = candidate
    return _round_periods(float(np.ptp(times)), peak, harmonic, unit)[0]


def possible_periods(times: Floats, values: Indices | None, unit: str | None) -> list[float]:
    """All that the strongest peak could stand for, however weak it is."""
    peak = _periodogram(times, values)[1]
    rounded = (
        _round_periods(float(np.ptp(times)), peak, harmonic, unit) for harmonic in _harmonics(peak)
    )
    return [period for periods in rounded for period in periods]


def _periodogram(times: Floats, values: Indices | None) -> tuple[Floats, int]:
    """The power at each frequency, and the place of its peak; 0 if the series can have none."""
    if len(times) < 100 or not np.ptp(times) or (values is not None and not np.ptp(values)):
        return np.empty(0), 0
    bins = min(_BINS, len(times))
    weights = None if values is None else values - values.mean()
    series = np.histogram(times, bins, weights=weights)[0]
    power = np.abs(np.fft.rfft((series - series.mean()) * np.hanning(bins), _PADDING * bins)) ** 2
    return power, _LOWEST + int(power[_LOWEST : len(power) // 4].argmax())


def _harmonics(peak: int) -> range:
    return range(1, min(7, peak // _LOWEST) + 1)


def _stands_out(power: Floats, at: int, ratio: float) -> bool:
    """Bursts raise all low frequencies alike, so a peak must pass its neighbours on each side."""
    sides = power[max(at - 40 * _PADDING, 1) : at], power[at : at + 40 * _PADDING]
    if at < 12 * _PADDING:  # too few below for a median
        sides = (power[1 : at + 12 * _PADDING],)  # type: ignore[assignment]
    return all(power[at] > ratio * np.median(side) for side in sides)


def _round_periods(span: float, peak: int, harmonic: int, unit: str | None) -> list[float]:
    """The lengths that the peak allows, from that which people are likeliest to have chosen."""
    period, error = harmonic * span * _PADDING / peak, 0.4 * _PADDING / peak
    candidates = calendar_periods(unit)
    if day := day_in(unit):
        candidates.append(round(period / day * 24) * day / 24)
    candidates += [float(f"{period:.{digits}g}") for digits in range(1, 6)]
    return [candidate for candidate in candidates if abs(candidate / period - 1) <= error] or [
        period
    ]
