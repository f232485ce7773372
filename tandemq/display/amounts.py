"""Estimates as people say them: 12.9%, 4 min 30 s. No digit is shown that is not known."""

import math
from collections.abc import Callable
from typing import NamedTuple

from tandemq.display.numbers import UNDEFINED, down_to, number, percent, power
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.units import SECONDS

DIGITS = 3
_NAMES = {"us": "µs", "day": "days"}
_LADDER = ("us", "ms", "s", "min", "h", "day")


class Amount(NamedTuple):
    """`interval` is empty where the value is exact. Its ends are rounded outward."""

    value: str
    interval: str = ""

    def __str__(self) -> str:
        return f"{self.value} ({self.interval})" if self.interval else self.value


def amount(found: Estimate, unit: str, time_unit: str | None, money: str | None = None) -> Amount:
    """`unit` is a measure's: probability, time, rate, money, or something that is counted."""
    if found.value is None or not math.isfinite(found.value):
        return Amount(UNDEFINED)
    if unit == "probability":
        # Near 100% the digits that count are those of the rest, so 99.97% is not called 100%.
        rest = 100 * (1 - found.value)
        finest = power(rest) if max(100 * (found.error or 0), 1e-9) < rest < 1 else math.inf
        return _rounded(found, 100, "{}%".format, finest)
    if unit == "time" and time_unit:
        return _duration(found, time_unit)
    if unit not in ("rate", "money"):
        return _rounded(found, 1, str)
    # A profit passes through 0, and would be misread if its unit changed on the way.
    per = time_unit and _period(found.value if unit == "rate" else 1, time_unit)
    factor = SECONDS[per] / SECONDS[time_unit] if per and time_unit else 1
    sign = money if unit == "money" else None
    value, interval = _rounded(found, factor, lambda digits: _priced(digits, sign))
    return Amount(f"{value} per {per or 'unit of time'}", interval)


def setting(value: float, unit: str, time_unit: str | None, money: str | None = None) -> str:
    """A number that the user gave, such as a bound. It keeps all its digits."""
    if unit == "probability":
        return percent(value, 10)
    digits = number(value, 10)
    if unit == "time" and time_unit:
        # "20 s" has become 0.333... min on its way here.
        for each in (time_unit, *reversed(_LADDER)):
            size = value * SECONDS[time_unit] / SECONDS[each]
            if number(size, 10) == number(size, 7) and (each == time_unit or size >= 1):
                return f"{number(size, 7)} {each if size == 1 else _NAMES.get(each, each)}"
        return f"{digits} {time_unit}"
    if unit in ("rate", "money"):
        priced = _priced(digits, money if unit == "money" else None)
        return f"{priced} per {time_unit or 'unit of time'}"
    return digits


def _period(rate: float, time_unit: str) -> str:
    """A second at least, and longer than the scenario's unit if that leaves the rate tiny."""
    units = [unit for unit in _LADDER if SECONDS[unit] >= max(SECONDS[time_unit], 1)]
    readable = (unit for unit in units if abs(rate) * SECONDS[unit] / SECONDS[time_unit] >= 0.01)
    return next(readable, units[0])


def _priced(digits: str, money: str | None) -> str:
    if not money:
        return digits
    if len(money) > 1 or money.isalpha():
        return f"{digits} {money}"
    return f"-{money}{digits[1:]}" if digits.startswith("-") else money + digits


def _duration(found: Estimate, time_unit: str) -> Amount:
    seconds = abs(found.value or found.high or 0) * SECONDS[time_unit]
    fitting = [unit for unit in _LADDER if SECONDS[unit] <= seconds]
    large = fitting[-1] if fitting else _LADDER[0] if seconds else time_unit
    small = _LADDER[_LADDER.index(large) - 1]
    factor = SECONDS[time_unit] / SECONDS[small]
    if SECONDS[large] <= 1 or not 0 < seconds < 100 * SECONDS["day"] or _half(found) * factor >= 10:
        name = _NAMES.get(large, large)
        return _rounded(found, SECONDS[time_unit] / SECONDS[large], lambda x: f"{x} {name}")

    def in_two_units(digits: str) -> str:
        whole, rest = divmod(abs(round(float(digits))), round(SECONDS[large] / SECONDS[small]))
        name = large if whole == 1 else _NAMES.get(large, large)
        parts = [f"{whole} {name}"] * bool(whole) + [f"{rest} {small}"] * bool(rest or not whole)
        return "-" * digits.startswith("-") + " ".join(parts)

    return _rounded(found, factor, in_two_units, last=0)


def _half(found: Estimate) -> float:
    """With an open end, the other side of the interval says how many digits are known."""
    if math.isfinite(found.half_width) or found.value is None:
        return found.half_width
    ends = [abs(found.value - end) for end in (found.low, found.high) if end is not None]
    return max(ends, default=abs(found.value) / 10)


def _rounded(
    found: Estimate,
    factor: float,
    spell: Callable[[str], str],
    finest: float = math.inf,
    last: int | None = None,
) -> Amount:
    """The last digit counts 10 ** `last`. By default that is the third, or the first unsure one."""
    value, half = factor * (found.value or 0), factor * _half(found)
    is_exact = found.error is not None or (found.low is not None and found.low == found.high)
    if is_exact and abs(value) <= half:
        return Amount(("about " if value else "") + spell("0"))
    if last is None:
        size = abs(value) or half or 1
        last = int(min(power(size) - DIGITS + 1, finest))
        if half:
            last = max(last, min(power(half) + is_exact, power(size)))
        if half < 1:
            last = min(last, 0)  # 12,345 is not called 12,300

    def text(size: float) -> str:
        digits = down_to(size, last)
        return spell(
            digits.rstrip("0").rstrip(".") if is_exact and _has_decimals(digits) else digits
        )

    if is_exact:
        return Amount(text(value))
    step = 10.0**last
    low, high = (
        None
        if end is None or math.isinf(end)
        else text(outward(factor * end / step + nudge) * step)
        for end, outward, nudge in ((found.low, math.floor, 1e-6), (found.high, math.ceil, -1e-6))
    )
    if low and high:
        return Amount(text(value), f"{low} to {high}")
    open_ended = f"at least {low}" if low else f"at most {high}" if high else "no bounds"
    return Amount(text(value), open_ended)


def _has_decimals(digits: str) -> bool:
    return "." in digits and "e" not in digits
