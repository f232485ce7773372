"""What one cell says: a number, a length of time, a date, or none of these."""

import datetime as dt
import math
import re
import unicodedata
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from tandemq_core.support.units import SECONDS, TERM_SECONDS, length_terms

Cell = str | float
Kind = Literal["empty", "text", "number", "clock", "date", "stamp"]
VALUES = ("number", "clock", "date", "stamp")
LONGEST = 100  # characters in a cell that holds a value
NULLS = ("null", "none", "nil", "nan", "nat", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n", "-", "--")

_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)?(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TIME = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?: ?([ap])\.? ?m\b\.?)?"
    r"(?: ?(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?\b)?"
)
_USUAL = re.compile(r"(?a)(?:(\d{4}-\d\d-\d\d)[ T])?([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(\.\d+)?")
_OTHER_TIMES = (  # 20240304T101500, and 4.3.2024 10.15.00
    (re.compile(r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)(?!\d)"), r"\1-\2-\3 \4:\5:\6"),
    (re.compile(r"^(\d{4})(\d\d)(\d\d)[t _-](\d\d)(\d\d)(?!\d)"), r"\1-\2-\3 \4:\5"),
    (re.compile(r"^(\d{4}-\d\d-\d\d)[t ](\d\d)$"), r"\1 \2:00"),
    (re.compile(r"(?<![^ ])(\d\d?) ?(?=[ap]\.? ?m\b)"), r"\1:00 "),
    (re.compile(r" (\d\d?)[.-](\d\d)[.-](\d\d)(?!\d)"), r" \1:\2:\3"),
    (re.compile(r"(?<=\d{4}) (\d\d?)[.h](\d\d)$"), r" \1:\2"),
)
_HALVES = (  # other languages' marks for before and after noon
    (re.compile(r"(?:午前|上午|오전) ?([\d:.]+)|([\d:.]+) ?(?:vorm\b\.?|π\.?μ\.?)"), r"\1\2 am"),
    (re.compile(r"(?:午後|下午|오후) ?([\d:.]+)|([\d:.]+) ?(?:nachm\b\.?|μ\.?μ\.?)"), r"\1\2 pm"),
)
MONTHS = {  # English, German, French and Spanish
    name[:length]: month
    for month, names in enumerate(
        (
            "january januar janvier enero",
            "february februar février febrero",
            "march märz mrz mars marzo",
            "april avril abril",
            "may mai mayo",
            "june juni juin junio",
            "july juli juillet julio",
            "august août agosto",
            "september septembre septiembre",
            "october oktober octobre octubre",
            "november novembre noviembre",
            "december dezember décembre diciembre",
        ),
        start=1,
    )
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"t|at|of|de|um|uhr|st|nd|rd|th|[年月日년월일]|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
    r"|mo|di|mi|do|fr|sa|so|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|den"
    r"|(lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miércoles|jueves|viernes|sábado|domingo"
)
_ASIDE = re.compile(r"[\[(](?!.*\d[ ./-]\w+[ ./-]\d).*[\])]$")  # in brackets, and not a date
_ZONE = re.compile(
    r"(?<![^ \[])([a-z]+(?:/[a-z_-]+){1,2}|[a-z]{2,3}t)\]? *$"
)  # by name, or such as PKT
ZONES = {  # hours east of Greenwich
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "ist": 5.5, "jst": 9, "aest": 10, "aedt": 11,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "akst": -9, "akdt": -8, "hst": -10, "brt": -3, "sast": 2, "hkt": 8, "sgt": 8, "awst": 8,
    "kst": 9, "acst": 9.5, "acdt": 10.5, "nzst": 12, "nzdt": 13,
}  # fmt: skip


class Date(NamedTuple):
    """Three numbers as written, and the orders in which they could be meant."""

    parts: tuple[int, ...]
    orders: tuple[str, ...]
    zone: str  # its name or abbreviation, if the cell has one


class Stamp(NamedTuple):
    date: Date  # without parts, for a time of day alone
    second: int | None  # of the day
    fraction: float
    offset: float | None  # seconds east of Greenwich, if they are written as a number


NO_DATE = Date((), (), "")


def as_cell(value: Any) -> Cell:
    """A value from a workbook or a DataFrame as a number, or as the text that it would show."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, Decimal):
        return _from_decimal(value)
    if isinstance(value, bytes | bytearray | memoryview):
        return _from_bytes(bytes(value))
    if type(value) is int and abs(value) <= 2**53:  # a longer one, such as an id, keeps its digits
        return float(value)
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()!r} s"
    text = tidy(str(value))
    return "" if value is None or text in ("NaT", "<NA>") else text


def _from_decimal(value: Decimal) -> Cell:
    if value.is_nan():
        return ""
    is_whole = value.is_finite() and value.adjusted() < LONGEST and value == int(value)
    return as_cell(int(value)) if is_whole else float(value)


def _from_bytes(value: bytes) -> str:
    """The text that the bytes spell. Any others, such as a binary id, are given in hexadecimal."""
    try:
        text = value.decode()
    except UnicodeDecodeError:
        text = value.decode("latin-1")
    text = text.rstrip("\0")  # the padding of a fixed width
    return tidy(text) if not value or (text and text.isprintable()) else f"0x{value.hex()}"


def written(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.0f}" if cell.is_integer() else repr(cell)


def is_null(cell: Cell) -> bool:
    """Whether it is empty, or an export's word for that."""
    return isinstance(cell, str) and (not cell or cell.lower() in NULLS)


def tidy(text: str) -> str:
    """Without stray spaces, full-width digits, invisible marks and the typographic minus."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text)
    return text.strip()


def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return "number"
    if not cell:
        return "empty"
    if not math.isnan(number(cell, ".")) or not math.isnan(number(cell, ",")):
        return "number"
    if amount(cell, ".", "h:mm")[1] or amount(cell, ",", "h:mm")[1]:
        return "clock" if ":" in cell else "number"
    if (found := stamp(cell)) is None:
        return "text"
    return "date" if found.second is None else "stamp" if found.date.parts else "clock"


def number(text: str, mark: str) -> float:
    """The number written with this decimal mark, or nan."""
    if len(text) > LONGEST or not _NUMBERS[mark].fullmatch(text):
        return math.nan
    for separator in ("," if mark == "." else ".", " ", "'", "’"):
        text = text.replace(separator, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def amount(cell: Cell, mark: str, clock: str | None) -> tuple[float, str | None]:
    """A number (nan if there is none) and its unit: 12.5, 3 min, 1h 30m, 0:03:25 or PT3M25S."""
    if not isinstance(cell, str):
        return cell, None
    if not math.isnan(plain := number(cell, mark)) or len(cell) > LONGEST:
        return plain, None
    terms = [(number(digits, mark), unit) for digits, unit in length_terms(cell, mark, clock)]
    total = sum(value * TERM_SECONDS[unit] for value, unit in terms)
    if not terms or math.isnan(total):
        return math.nan, None
    return terms[0] if len(terms) == 1 and terms[0][1] in SECONDS else (total, "s")


def stamp(cell: Cell) -> Stamp | None:
    """A date, a time of day or both, in any common spelling."""
    if not isinstance(cell, str) or len(cell) > LONGEST or cell.startswith(("+", "-")):
        return None
    if "\0" in cell:  # it may stand where a digit was
        return None
    if found := _USUAL.fullmatch(cell):
        day, hours, minutes, seconds, fraction = found.groups("")
        of_day = 3600 * int(hours) + 60 * int(minutes) + int(seconds)
        return Stamp(_date(day) or NO_DATE, of_day, float(fraction or 0), None)
    text = cell.lower()
    if text.startswith("[") and text.endswith("]"):  # as web servers write them
        text = text[1:-1]
    if not text.isascii() or "orm" in text or "chm" in text:
        for pattern, spelling in _HALVES:
            text = pattern.sub(spelling, text)
    if ":" not in text[:15] and not _TIME.search(text.partition("+")[0]):
        for pattern, spelling in _OTHER_TIMES:
            text = pattern.sub(spelling, text)
    if not (found := _TIME.search(text)):
        date = _date(text)
        return (
            Stamp(date, None, 0.0, None)
            if date and date.parts and date.zone in ("", *ZONES)
            else None
        )
    hours, minutes, seconds, fraction, half, sign, east, east_minutes = found.groups()
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    date = _date(f"{text[: found.start()]} {text[found.end() :]}")
    of_day = 3600 * (hour % 12 + 12 * (half == "p") if half else hour) + 60 * minute + second
    if date and not date.parts and "/" not in date.zone and date.zone not in ("", *ZONES):
        return None  # "0:30 wait" is no time in a zone
    if date is None or minute > 59 or second > 60 or of_day > 86400 or (half and hour > 12):
        return None
    offset = None
    if sign:
        offset = int(sign + "1") * (3600 * int(east) + 60 * int(east_minutes or 0))
        if abs(offset) > 15 * 3600:
            return None
    return Stamp(date, of_day, float(f"0.{fraction or 0}"), offset)


@lru_cache(maxsize=4096)
def _date(text: str) -> Date | None:
    """What is left of a stamp without its time. It has no parts if it holds no date at all."""
    named = _ZONE.search(text)
    zone = named[1] if named and not (named[1] in MONTHS or _FILLER.fullmatch(named[1])) else ""
    rest = _ASIDE.sub("", text.replace(zone, " ") if zone else text)
    tokens = re.findall(r"\d+|[^\W\d]+", rest)
    words = [token for token in tokens if not token.isdecimal()]
    if not all(word in MONTHS or word in ZONES or _FILLER.fullmatch(word) for word in words):
        return None
    zone = zone or next((word for word in words if word in ZONES), "")
    parts = [token for token in tokens if token.isdecimal() or token in MONTHS]
    if len(parts) == 1 and re.fullmatch(r"(19|20)\d{6}", parts[0]):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if not parts:
        return Date((), (), zone)
    if len(parts) != 3 or any(len(part) > 4 for part in parts if part.isdecimal()):
        return None
    orders = tuple(
        order
        for order in ("dmy", "mdy", "ymd")
        if parts[order.index("y")].isdecimal()
        and len(parts[order.index("y")]) in (2, 4)
        and parts[order.index("d")].isdecimal()
        and len(parts[order.index("d")]) <= 2
        and not re.fullmatch(r"\d{3,}", parts[order.index("m")])
    )
    numbers = tuple(MONTHS.get(part) or int(part) for part in parts)
    return Date(numbers, orders, zone) if orders else None


def shown(cell: Cell) -> str:
    """A cell as a message quotes it: short, on one line, and without control characters."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return repr(text if len(text) <= 40 else text[:37] + "...")
