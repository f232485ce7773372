"""Estimates as people say them: 12.9%, 4 min 30 s. No digit is shown that is not known."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from tandemq.text.numbers import UNDEFINED, down_to, grouped, number, percent, power
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.units import SECONDS

DIGITS = 3
EXTRA_DIGITS = 2  # at most, that an amount takes on to be rounded like others
_NAMES = {"us": "µs", "day": "days"}
_TIME_UNITS = ("us", "ms", "s", "min", "h", "day")


class Amount(NamedTuple):
    """An estimate in words. The interval's ends are rounded outward; an exact value has none."""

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


def amount(
    estimate: Estimate, unit: str, time_unit: str | None, money: str | None = None
) -> Amount:
    """An estimate as people say it.

    `unit` is a measure's: probability, time, rate, money, or something that is counted.
    """
    if not _is_defined(estimate):
        return Amount(UNDEFINED)
    return _written(estimate, _notation(estimate, unit, time_unit, money))


def alike(
    estimates: Sequence[Estimate], unit: str, time_unit: str | None, money: str | None = None
) -> list[Amount]:
    """Amounts that are read together, in the unit of the largest and all to the same digit.

    One that is too small to show in that way is written on its own.
    """
    amounts = [amount(estimate, unit, time_unit, money) for estimate in estimates]
    sizes = {
        at: abs(estimate.value or 0)
        for at, estimate in enumerate(estimates)
        if _is_defined(estimate)
    }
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


def _digit_needed(estimate: Estimate, factor: float) -> int:
    """An exact value must not vanish, and an interval must not be rounded far outward."""
    if _is_exact(estimate):
        return power(factor * (estimate.value or 1))
    return _last_digit(estimate, factor)


def _notation(estimate: Estimate, unit: str, time_unit: str | None, money: str | None) -> _Notation:
    value = estimate.value or 0
    if unit == "probability":
        # Near 100% the digits that count are those of the rest, so 99.97% is not called 100%.
        rest = 100 * (1 - value)
        finest = power(rest) if max(100 * (estimate.error or 0), 1e-9) < rest < 1 else math.inf
        return _Notation(100, _last_digit(estimate, 100, finest), "{}%".format)
    if unit == "time" and time_unit:
        return _duration(estimate, time_unit)
    if unit not in ("rate", "money"):
        return _Notation(1, _last_digit(estimate, 1), grouped)
    # A profit passes through 0, and would be misread if its unit changed on the way.
    per = time_unit and _period(value if unit == "rate" else 1, time_unit)
    factor = SECONDS[per] / SECONDS[time_unit] if per and time_unit else 1
    spell = partial(_priced, money=money if unit == "money" else None)
    return _Notation(factor, _last_digit(estimate, factor), spell, f" per {per or 'unit of time'}")


def setting(value: float, unit: str, time_unit: str | None, money: str | None = None) -> str:
    """A number that the user gave, such as a bound. It keeps all its digits."""
    if unit == "probability":
        return percent(value, 10)
    digits = grouped(number(value, 10))
    if unit == "time" and time_unit:
        # "20 s" has become 0.333... min on its way here.
        for each in (time_unit, *reversed(_TIME_UNITS)):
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
    units = [unit for unit in _TIME_UNITS if SECONDS[unit] >= max(SECONDS[time_unit], 1)]
    readable = (unit for unit in units if abs(rate) * SECONDS[unit] / SECONDS[time_unit] >= 0.01)
    return next(readable, units[0])


def _priced(digits: str, money: str | None) -> str:
    digits = grouped(digits)
    if not money:
        return digits
    if len(money) > 1 or money.isalpha():
        return f"{digits} {money}"
    return f"-{money}{digits[1:]}" if digits.startswith("-") else money + digits


def _duration(estimate: Estimate, time_unit: str) -> _Notation:
    seconds = abs(estimate.value or estimate.high or 0) * SECONDS[time_unit]
    fitting = [unit for unit in _TIME_UNITS if SECONDS[unit] <= seconds]
    large = fitting[-1] if fitting else _TIME_UNITS[0] if seconds else time_unit
    small = _TIME_UNITS[_TIME_UNITS.index(large) - 1]
    factor = SECONDS[time_unit] / SECONDS[small]
    if (
        SECONDS[large] <= 1
        or not 0 < seconds < 100 * SECONDS["day"]
        or _half(estimate) * factor >= 10
    ):
        name = _NAMES.get(large, large)
        factor = SECONDS[time_unit] / SECONDS[large]
        return _Notation(factor, _last_digit(estimate, factor), lambda x: f"{grouped(x)} {name}")

    def in_two_units(digits: str) -> str:
        whole, rest = divmod(abs(round(float(digits))), round(SECONDS[large] / SECONDS[small]))
        name = large if whole == 1 else _NAMES.get(large, large)
        parts = [f"{whole} {name}"] if whole else []
        if rest or not whole:
            parts.append(f"{rest} {small}")
        return ("-" if digits.startswith("-") else "") + " ".join(parts)

    return _Notation(factor, 0, in_two_units, takes_decimals=False)


def _half(estimate: Estimate) -> float:
    """With an open end, the other side of the interval says how many digits are known."""
    if math.isfinite(estimate.half_width) or estimate.value is None:
        return estimate.half_width
    ends = [abs(estimate.value - end) for end in (estimate.low, estimate.high) if end is not None]
    return max(ends, default=abs(estimate.value) / 10)


def _is_defined(estimate: Estimate) -> bool:
    return estimate.value is not None and math.isfinite(estimate.value)


def _is_exact(estimate: Estimate) -> bool:
    return estimate.error is not None or (
        estimate.low is not None and estimate.low == estimate.high
    )


def _last_digit(estimate: Estimate, factor: float, finest: float = math.inf) -> int:
    """The power of ten that the last digit counts: the third digit, or the first unsure one."""
    value, half = factor * (estimate.value or 0), factor * _half(estimate)
    size = abs(value) or half or 1
    last = int(min(power(size) - DIGITS + 1, finest))
    if half:
        last = max(last, min(power(half) + _is_exact(estimate), power(size)))
    if half < 1:
        last = min(last, 0)  # 12,345 is not called 12,300
    return last


def _written(estimate: Estimate, notation: _Notation, keep_zeros: bool = False) -> Amount:
    value, interval = _rounded(estimate, notation, keep_zeros)
    return Amount(value + notation.suffix, interval)


def _rounded(estimate: Estimate, notation: _Notation, keep_zeros: bool) -> Amount:
    factor, last, spell = notation.factor, notation.last, notation.spell
    value, half = factor * (estimate.value or 0), factor * _half(estimate)
    is_exact = _is_exact(estimate)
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
        for end, outward, nudge in (
            (estimate.low, math.floor, 1e-6),
            (estimate.high, math.ceil, -1e-6),
        )
    )
    if low and high:
        return Amount(text(value), f"{low} to {high}")
    open_ended = f"at least {low}" if low else f"at most {high}" if high else "no bounds"
    return Amount(text(value), open_ended)


def _has_decimals(digits: str) -> bool:
    return "." in digits and "e" not in digits
