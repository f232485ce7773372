"""Estimates as people say them: 12.9%, 4 min 30 s. No digit is shown that is not known."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from tandemq.display.numbers import UNDEFINED, down_to, grouped, number, percent, power
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.units import SECONDS

DIGITS = 3
EXTRA_DIGITS = 2  # at most, that an amount takes on to be rounded like others
_NAMES = {"us": "µs", "day": "days"}
_LADDER = ("us", "ms", "s", "min", "h", "day")


class Amount(NamedTuple):
    """`interval` is empty where the value is exact. Its ends are rounded outward."""

    value: str
    interval: str = ""

    def __str__(self) -> str:
        return f"{self.value} ({self.interval})" if self.interval else self.value


class _Notation(NamedTuple):
    """How to write a value: times `factor`, and down to the digit that counts 10 ** `last`."""

    factor: float
    last: int
    spell: Callable[[str], str]
    suffix: str = ""
    takes_decimals: bool = True


def amount(found: Estimate, unit: str, time_unit: str | None, money: str | None = None) -> Amount:
    """`unit` is a measure's: probability, time, rate, money, or something that is counted."""
    if not _is_defined(found):
        return Amount(UNDEFINED)
    return _written(found, _notation(found, unit, time_unit, money))


def alike(
    estimates: Sequence[Estimate], unit: str, time_unit: str | None, money: str | None = None
) -> list[Amount]:
    """Amounts that are read together, in the unit of the largest and all to the same digit.

    One that is too small to show in that way is written on its own.
    """
    amounts = [amount(one, unit, time_unit, money) for one in estimates]
    sizes = {at: abs(one.value or 0) for at, one in enumerate(estimates) if _is_defined(one)}
    if not any(sizes.values()):
        return amounts
    shared = _notation(estimates[max(sizes, key=sizes.__getitem__)], unit, time_unit, money)
    finest = shared.last - EXTRA_DIGITS if shared.takes_decimals else shared.last
    visible = [at for at, size in sizes.items() if size * shared.factor >= 10.0**finest]
    needs = (_digit_needed(estimates[at], shared.factor) for at in visible)
    shared = shared._replace(last=max(min([shared.last, *needs]), finest))
    for at in visible:
        amounts[at] = _written(estimates[at], shared, keep_zeros=True)
    return amounts


def _digit_needed(found: Estimate, factor: float) -> int:
    """An exact value must not vanish, and an interval must not be rounded far outward."""
    if _is_exact(found):
        return power(factor * (found.value or 1))
    return _last_digit(found, factor)


def _notation(found: Estimate, unit: str, time_unit: str | None, money: str | None) -> _Notation:
    value = found.value or 0
    if unit == "probability":
        # Near 100% the digits that count are those of the rest, so 99.97% is not called 100%.
        rest = 100 * (1 - value)
        finest = power(rest) if max(100 * (found.error or 0), 1e-9) < rest < 1 else math.inf
        return _Notation(100, _last_digit(found, 100, finest), "{}%".format)
    if unit == "time" and time_unit:
        return _duration(found, time_unit)
    if unit not in ("rate", "money"):
        return _Notation(1, _last_digit(found, 1), grouped)
    # A profit passes through 0, and would be misread if its unit changed on the way.
    per = time_unit and _period(value if unit == "rate" else 1, time_unit)
    factor = SECONDS[per] / SECONDS[time_unit] if per and time_unit else 1
    spell = partial(_priced, money=money if unit == "money" else None)
    return _Notation(factor, _last_digit(found, factor), spell, f" per {per or 'unit of time'}")


def setting(value: float, unit: str, time_unit: str | None, money: str | None = None) -> str:
    """A number that the user gave, such as a bound. It keeps all its digits."""
    if unit == "probability":
        return percent(value, 10)
    digits = grouped(number(value, 10))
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
    digits = grouped(digits)
    if not money:
        return digits
    if len(money) > 1 or money.isalpha():
        return f"{digits} {money}"
    return f"-{money}{digits[1:]}" if digits.startswith("-") else money + digits


def _duration(found: Estimate, time_unit: str) -> _Notation:
    seconds = abs(found.value or found.high or 0) * SECONDS[time_unit]
    fitting = [unit for unit in _LADDER if SECONDS[unit] <= seconds]
    large = fitting[-1] if fitting else _LADDER[0] if seconds else time_unit
    small = _LADDER[_LADDER.index(large) - 1]
    factor = SECONDS[time_unit] / SECONDS[small]
    if SECONDS[large] <= 1 or not 0 < seconds < 100 * SECONDS["day"] or _half(found) * factor >= 10:
        name = _NAMES.get(large, large)
        factor = SECONDS[time_unit] / SECONDS[large]
        return _Notation(factor, _last_digit(found, factor), lambda x: f"{grouped(x)} {name}")

    def in_two_units(digits: str) -> str:
        whole, rest = divmod(abs(round(float(digits))), round(SECONDS[large] / SECONDS[small]))
        name = large if whole == 1 else _NAMES.get(large, large)
        parts = [f"{whole} {name}"] * bool(whole) + [f"{rest} {small}"] * bool(rest or not whole)
        return "-" * digits.startswith("-") + " ".join(parts)

    return _Notation(factor, 0, in_two_units, takes_decimals=False)


def _half(found: Estimate) -> float:
    """With an open end, the other side of the interval says how many digits are known."""
    if math.isfinite(found.half_width) or found.value is None:
        return found.half_width
    ends = [abs(found.value - end) for end in (found.low, found.high) if end is not None]
    return max(ends, default=abs(found.value) / 10)


def _is_defined(found: Estimate) -> bool:
    return found.value is not None and math.isfinite(found.value)


def _is_exact(found: Estimate) -> bool:
    return found.error is not None or (found.low is not None and found.low == found.high)


def _last_digit(found: Estimate, factor: float, finest: float = math.inf) -> int:
    """The power of ten that the last digit counts: the third digit, or the first unsure one."""
    value, half = factor * (found.value or 0), factor * _half(found)
    size = abs(value) or half or 1
    last = int(min(power(size) - DIGITS + 1, finest))
    if half:
        last = max(last, min(power(half) + _is_exact(found), power(size)))
    if half < 1:
        last = min(last, 0)  # 12,345 is not called 12,300
    return last


def _written(found: Estimate, notation: _Notation, keep_zeros: bool = False) -> Amount:
    value, interval = _rounded(found, notation, keep_zeros)
    return Amount(value + notation.suffix, interval)


def _rounded(found: Estimate, notation: _Notation, keep_zeros: bool) -> Amount:
    factor, last, spell = notation.factor, notation.last, notation.spell
    value, half = factor * (found.value or 0), factor * _half(found)
    is_exact = _is_exact(found)
    if is_exact and abs(value) <= half:
        return Amount(("about " if value else "") + spell("0"))

    def text(size: float) -> str:
        digits = down_to(size, last)
        if 1e9 <= abs(float(digits)) < 1e15:  # people say billions, and not 2.5e+09
            digits = f"{float(digits):.0f}"
        if is_exact and not keep_zeros and _has_decimals(digits):
            digits = digits.rstrip("0").rstrip(".")
        return spell(digits)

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
