"""Units of time, the one list of their spellings, and times written as text."""

import math
import re
from fractions import Fraction
from typing import Any, Self

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
SCENARIO_UNITS = ("ms", "s", "min", "h", "day")

_SPELT = {
    "ns": "nanosecond nanoseconds",
    "us": "microsecond microseconds µs μs",
    "ms": "millisecond milliseconds msec msecs milli millis",
    "s": "second seconds sec secs sek sekunden secondes segundos",
    "min": "minute minutes mins minuten minutos",
    "h": "hour hours hr hrs std stunden heures horas",
    "day": "days d",
}
UNIT_NAMES = {name: unit for unit, names in _SPELT.items() for name in (unit, *names.split())}

DAY = 86_400  # seconds
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

TERM_SECONDS = SECONDS | {"week": 7.0 * DAY}  # the units in which a length may be written
_TERM_NAMES = UNIT_NAMES | {"m": "min", "w": "week", "week": "week", "weeks": "week"}
_TERM = re.compile(r"\s*(\.?\d[\d.,]*(?: \d{3}[\d.,]*)*(?:e[+-]?\d+)?)\s*([^\W\d]+)\.?,?")
_STOPWATCH = re.compile(
    r"(?:(\d+)(?: ?d(?:ays?)?,? |\.(?=\d\d:\d\d:)))?(\d+):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d+))?"
)
_NUMBER = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[, ]\d{3})+)(?:\.\d*)?(?:e[+-]?0*\d{1,2})?")
_RATE = re.compile(r"([\d.][\d., e+-]{0,40}?)\s*(?:/|per\b)\s*(\w.*)")
_LONGEST = 190  # characters, within which no length overflows a float
_CLOCK = (
    r"(?:(?P<day>[a-z]{3,})\s+)?(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:\.\d{1,9})?))?"
)


class Written(float):
    """A time or a rate that keeps its text, so that it can be read again in another unit."""

    text: str

    @classmethod
    def of(cls, time: float, text: str) -> Self:
        written = cls(time)
        written.text = text
        return written


class ClockReading(Written):
    """A time that stands for its text, such as "Mon-Fri 07:00", wherever it is set or shown."""


def short_unit(name: Any) -> Any:
    """The short name of a unit in any of its spellings. Anything else comes back as it is."""
    return UNIT_NAMES.get(name.strip().lower(), name) if isinstance(name, str) else name


def as_time(text: str, unit: str | None, *, clock: bool = False) -> float:
    """A length of time, such as "90 s", "1h 30m", "1:30:00" or "week", as a number of `unit`.

    With `clock`, also the time since midnight of "08:30", or since Monday's of "Tue 08:30".
    A ValueError has words that follow the name of a key or an option: "is '25:00', and ...".
    """
    said = f"is {text[:40]!r}"
    words = text.strip().lower()
    if clock and ":" in words:
        seconds = _clock_seconds(words)
        wanted = 'a time of day from "00:00" to "23:59", or one of the week such as "Mon 08:30"'
    elif re.fullmatch(r"[\d.]+ ?M", text.strip()):
        raise ValueError(f'{said}, in which M could be millions or months. Write "min".')
    else:
        seconds = _length_in_seconds(words)
        wanted = 'a number, or a time such as "90 s" or "2 h"'
    if seconds is None:
        raise ValueError(f"{said}, and must be {wanted}.")
    if unit is None:
        raise ValueError(f'{said}, which needs the scenario\'s time_unit, such as "min".')
    return float(seconds / _exact_seconds(unit))


def days_of(text: str) -> tuple[list[int], str]:
    """The weekdays from 0 that lead "Mon-Fri 07:00" or "Sat 9:30", and the rest. None may lead."""
    found = re.fullmatch(r"\s*([a-z]{3,})(?:\s*[-–]\s*([a-z]{3,}))?\s+(\d.*)", text, re.IGNORECASE)
    ends = [_weekday(name.lower()) for name in found.groups(found[1])[:2]] if found else []
    if not found or None in ends:
        return [], text
    first, last = (day or 0 for day in ends)
    return [(first + step) % 7 for step in range((last - first) % 7 + 1)], found[3]


def each_day(text: str) -> list[str]:
    """A text for each day of one such as "Mon-Wed 07:00". Any other stays as it is."""
    days, time = days_of(text)
    return [f"{WEEKDAYS[day][:3].title()} {time}" for day in days] if len(days) > 1 else [text]


def _weekday(name: str) -> int | None:
    return next((day for day, whole in enumerate(WEEKDAYS) if whole.startswith(name)), None)


def is_rate(text: str) -> bool:
    """Whether the text has the form of a rate, such as "60/s" or "3 per h"."""
    return bool(_RATE.fullmatch(text.strip().lower()))


def as_rate(text: str, unit: str | None) -> float:
    """A rate such as "60/s", "3 per h" or "5 per 10 min", as a number per `unit`.

    Its ValueError is worded as that of `as_time`.
    """
    said = f"is {text[:40]!r}"
    parts = _RATE.fullmatch(text.strip().lower())
    seconds = None
    if parts and _NUMBER.fullmatch(parts[1]) and parts[1] != ".":
        seconds = _length_in_seconds(parts[2] if parts[2][0].isdigit() else f"1 {parts[2]}")
    if not (parts and seconds):
        raise ValueError(f'{said}, and must be a number, or a rate such as "60/s" or "3 per h".')
    if unit is None:
        raise ValueError(f'{said}, which needs the scenario\'s time_unit, such as "min".')
    return float(Fraction(re.sub("[, ]", "", parts[1])) * _exact_seconds(unit) / seconds)


def length_terms(text: str, mark: str = ".", clock: str | None = "h:mm") -> list[tuple[str, str]]:
    """The numbers and units that add up to a length of time; none if the text is no length.

    This is the one grammar of lengths: "90 s", "1h 30m", "2 weeks", "PT3M25S", "0:03:25" and
    "1 day, 2:00:00". The numbers stay text, with the decimal `mark`. `clock` is what 3:25 means.
    """
    text = text.lower()
    if found := _STOPWATCH.fullmatch(text):
        days, first, second, third, fraction = found.groups()
        whole = 60 * int(first) + int(second)
        if third or not (fraction or clock == "m:ss"):
            whole = 60 * whole + int(third or 0)
        return [(str(DAY * int(days or 0) + whole), "s"), (f"0{mark}{fraction or 0}", "s")]
    if re.match(r"pt\d|p\d+[dw]", text):  # ISO 8601
        text = re.sub(r"^pt?|(?<=\dd)t", "", text)
    terms, end = [], 0
    while (found := _TERM.match(text, end)) and found[2] in _TERM_NAMES:
        terms.append((found[1], _TERM_NAMES[found[2]]))
        end = found.end()
    return terms if end == len(text) else []


def clock_label(time: float, period: float | None, unit: str | None) -> str | None:
    """A time as "08:30" if the period is a day, or as "Mon 08:30" if it is a week. Else None."""
    days = period * SECONDS[unit] / DAY if period and unit else 0
    if not unit or not (math.isclose(days, 1) or math.isclose(days, 7)):
        return None
    day, rest = divmod(round(time * SECONDS[unit] * 1000), DAY * 1000)
    minutes, milliseconds = divmod(rest, 60_000)
    label = f"{minutes // 60:02}:{minutes % 60:02}"
    if milliseconds:
        label += f":{milliseconds / 1000:06.3f}".rstrip("0").rstrip(".")
    return label if math.isclose(days, 1) else f"{WEEKDAYS[day % 7][:3].title()} {label}"


def _exact_seconds(unit: str) -> Fraction:
    return Fraction(str(TERM_SECONDS[unit]))


def _length_in_seconds(words: str) -> Fraction | None:
    words = f"1 {words}" if words in ("hour", "day", "week") else words
    terms = length_terms(words) if len(words) <= _LONGEST else []
    if not terms or not all(_NUMBER.fullmatch(number) for number, _ in terms):
        return None
    seconds = Fraction(0)
    for number, unit in terms:
        seconds += Fraction(re.sub("[, ]", "", number)) * _exact_seconds(unit)
    return seconds


def _clock_seconds(words: str) -> Fraction | None:
    found = re.fullmatch(_CLOCK, words)
    if not found:
        return None
    if (day := _weekday(found["day"] or "mon")) is None:
        return None
    minutes = 60 * int(found["hour"]) + int(found["minute"])
    return day * DAY + 60 * minutes + Fraction(found["second"] or 0)


def conversion(unit: str | None, wanted: str | None) -> float:
    """The factor from one unit to another. An unknown unit is taken as the same."""
    return SECONDS[unit] / SECONDS[wanted] if unit and wanted else 1.0


def with_unit(time: float, unit: str | None, form: str = "g") -> str:
    """A time for a message: its number in this format, and the unit if there is one."""
    return f"{time:{form}} {unit}" if unit else f"{time:{form}}"


def about(time: float, unit: str | None) -> str:
    """A length of time for a message, to three digits, in the largest unit that it fills."""
    if unit is None:
        return f"{float(f'{time:.4g}'):g}"
    seconds = time * SECONDS[unit]
    name = next((name for name in reversed(SECONDS) if seconds > 0.999 * SECONDS[name]), "ns")
    count = (
        f"{seconds / SECONDS[name]:.3g}"
        if seconds < 1000 * SECONDS["day"]
        else f"{seconds / SECONDS[name]:,.0f}"
    )
    return f"{count} days" if name == "day" and count != "1" else f"{count} {name}"


def time_of_day(share: float) -> str:
    """The clock's reading at this share of a day."""
    minutes = round(share * 1440)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"
