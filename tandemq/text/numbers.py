"""Numbers as text, with only the digits that they have."""

import math
import re
from decimal import Decimal

UNDEFINED = "undefined"
LOPSIDED = 0.06  # of the half-width, by which an estimate is off its interval's centre
PLAIN_POWERS = range(-5, 9)  # beyond these, a number is written with an exponent


def number(value: float | None, digits: int = 6, error: float = 0.0) -> str:
    """At most `digits` significant digits, and none that an absolute `error` could change."""
    if value is None or math.isnan(value):
        return UNDEFINED
    if value == 0 or math.isinf(value):
        return f"{abs(value) if value == 0 else value:g}"
    if abs(value) <= error:
        return f"< {2 * error:.0e}"
    last = power(value) - digits + 1
    if error > 0:
        last = max(last, min(power(2 * error) + 1, power(value)))
    mantissa, e, exponent = down_to(value, last).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + e + exponent


def estimate(
    value: float | None, low: float | None, high: float | None, *, ends: bool = False
) -> tuple[str, str]:
    """An estimate and its interval, both down to the second digit of the half-width.

    An interval that is nearly symmetric is written as ± its longer side, unless `ends` are wanted.
    """
    if value is None or low is None or high is None or not _has_width(value, low, high):
        return _without_width(value, low, high)
    half = (high - low) / 2
    last = power(half) - 1
    if not ends and abs(value - low - half) < LOPSIDED * half:
        return down_to(value, last), "±" + down_to(max(value - low, high - value), last)
    middle = down_to(value, min(last, power(value)) if value else last)
    step = 10.0**last  # the ends are rounded outward, so that no bound is understated
    low, high = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
    return middle, f"{down_to(low, last)} to {down_to(high, last)}"


def with_interval(value: float | None, low: float | None, high: float | None) -> str:
    """An estimate and its interval in one cell or sentence."""
    middle, interval = estimate(value, low, high)
    if interval in ("", "constant"):
        return middle
    return f"{middle} {interval}" if interval.startswith("±") else f"{middle} ({interval})"


def percent(share: float, digits: int = 6) -> str:
    """A share in percent, to so many digits."""
    return number(100 * share, digits) + "%"


def count(number: int, noun: str) -> str:
    """A number with its noun, as in "1 replication" and "32,000 replications"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def grouped(text: str) -> str:
    """The text with the thousands apart in each number of five digits or more."""
    return re.sub(r"(?<![\w.])[1-9][0-9]{4,}(?!\w)", lambda match: f"{int(match[0]):,}", text)


def in_full(value: float) -> str:
    """A round number, such as a tick's, with the thousands apart and seldom an exponent."""
    digits = f"{value + 0:.12g}"
    return f"{Decimal(digits):,f}" if 1e-9 <= abs(value) < 1e15 else digits


def _without_width(value: float | None, low: float | None, high: float | None) -> tuple[str, str]:
    if value is None or (low is None and high is None):
        return number(value, 4), ""
    if number(low) == number(high):
        return number(value), "constant"
    ends = -math.inf if low is None else low, math.inf if high is None else high
    return number(value, 4), f"{number(ends[0], 4)} to {number(ends[1], 4)}"


def _has_width(value: float, low: float, high: float) -> bool:
    return math.isfinite(value) and 1e-9 * abs(value) < high - low < math.inf


def power(value: float) -> int:
    """The power of ten that the first digit counts."""
    return math.floor(math.log10(abs(value)))


def down_to(value: float, last: int) -> str:
    """The value, rounded so that its last digit counts 10 ** last."""
    rounded = round(float(value), -last)
    if rounded == 0:
        return "0"
    if power(rounded) in PLAIN_POWERS and (last > -8 or power(rounded) >= -4):
        return f"{rounded:.{max(-last, 0)}f}"
    return f"{rounded:.{max(power(rounded) - last, 0)}e}"
