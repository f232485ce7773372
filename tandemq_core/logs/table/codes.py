"""Dates and times that do not look like them: 20240304, 0930, 1710000000, 45362.375, 9h30."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tandemq_core.logs.cells import Cell, Kind, amount, stamp, written
from tandemq_core.logs.table.names import says, words
from tandemq_core.support.units import SECONDS

_MONTH, _DAY, _HOUR, _SIXTY = (
    r"(0[1-9]|1[0-2])",
    r"(0[1-9]|[12]\d|3[01])",
    r"([01]\d|2[0-3])",
    r"([0-5]\d)",
)
_YEAR = r"((?:19|20)\d\d)"
_ENOUGH = 30  # different values, past which chance cannot make them all valid times


class Code(NamedTuple):
    """How a column's cells stand for a `kind`. If that is not `sure`, it is a reason to ask.

    They either count a `unit` from an epoch, or are respelt: padded with zeros to `width`, matched
    by `pattern`, and written by `spelling`.
    """

    kind: Kind
    sure: bool
    pattern: str = ""
    spelling: str = ""
    width: int = 0
    unit: str | None = None

    def respelt(self, cell: Cell) -> str:
        text = written(cell)
        found = text and re.fullmatch(self.pattern, text.removesuffix(".0").zfill(self.width))
        return self.spelling.format(*found.groups("")) if found else text


_ISO = "{}-{}-{} {}:{}"
PACKED_DATE = Code("date", True, _YEAR + _MONTH + _DAY, "{}-{}-{}")
SHORT_DATE = Code("date", True, r"([0-3]\d|[6-9]\d)([0-3]\d)(\d\d)", "{}/{}/{}", 6)
PACKED_TIMES = (
    Code("clock", True, _HOUR + _SIXTY, "{}:{}", 4),
    Code("clock", True, _HOUR + _SIXTY + _SIXTY, "{}:{}:{}", 6),
    Code("clock", True, r"(\d\d?)[.,]([0-5]\d?)", "{}:{:0<2}"),
)
_TO_THE_MINUTE = _MONTH + _DAY + _HOUR + _SIXTY
_STAMPS = (
    Code("stamp", True, _YEAR + _TO_THE_MINUTE + _SIXTY + r"\.?(\d*)", _ISO + ":{}.{}0"),
    Code("stamp", True, _YEAR + _TO_THE_MINUTE, _ISO),
    Code("stamp", True, r"([0-3]\d)" + _TO_THE_MINUTE + _SIXTY, "20" + _ISO + ":{}"),
    Code(
        "stamp",
        True,
        _DAY + _DAY + _YEAR + _HOUR + _SIXTY + _SIXTY + "?",
        "{}/{}/{} {}:{}:{:0<2}",
        12,
    ),
    Code("stamp", True, _YEAR + _MONTH + _DAY + _HOUR, "{}-{}-{} {}:00"),
    Code("stamp", True, r"([0-3]\d)" + _TO_THE_MINUTE, "20" + _ISO),
)
_WRITTEN = (  # an interval by its start; a time after a spreadsheet's day 0; 9h30
    Code("clock", True, r"(\d\d?:\d\d) ?(?:-|–|to) ?\d\d?:\d\d", "{}"),
    Code("stamp", True, r"(\S+ \d\d?:\d\d) ?(?:-|–|to) ?\d\d?:\d\d", "{}"),
    Code("clock", True, r"(?:1899-12-3[01]|1900-01-01|1904-01-01)[ T](.*)", "{}"),
    Code("clock", True, r"(\d\d?)h(\d\d)", "{}:{}"),
)
_IF_NAMED = (  # only where the name says that they are times: 09.30.15; 8-9
    Code("clock", True, r"(\d\d?)[.-]([0-5]\d)[.-]([0-5]\d)", "{}:{}:{}"),
    Code("clock", True, r"([01]?\d|2[0-3]) ?[-–] ?(?:[01]?\d|2[0-4]) ?(?:h|Uhr)?", "{}:00"),
)


def code_of(name: str, kind: Kind, sample: Sequence[Cell], unit: str | None) -> Code | None:
    """The code that nearly all of a column's cells follow. `unit` is the one in its name."""
    if not sample:
        return None
    if kind != "number":
        return next(_written_codes(name, sample), None)
    hourly = unit == "h" and fits(_STAMPS[4], sample)  # 2024030408, under the name "hour"
    if (unit is None or hourly) and (packed := next(_packed_codes(name, sample), None)):
        return packed
    return _counted_code(name, sample, unit)


def fits(code: Code, sample: Sequence[Cell]) -> bool:
    good = 0
    for tried, cell in enumerate(sample, start=1):
        good += bool(re.fullmatch(code.pattern, written(cell).removesuffix(".0").zfill(code.width)))
        if tried - good > len(sample) / 10:
            return False
    return True


def _written_codes(name: str, sample: Sequence[Cell]) -> Iterator[Code]:
    # 09:00-05:00 is a time with its zone, and keeps its ending while the start moves on.
    endings = {str(cell)[-5:] for cell in sample}
    intervals = len(endings) > 2 or len(endings) == len(set(sample))
    named = says(name, "time") and not says(name, "date")
    codes = (*_WRITTEN[0 if intervals else 2 :], *(_IF_NAMED if named else ()))
    return (code for code in codes if fits(code, sample))


def _packed_codes(name: str, sample: Sequence[Cell]) -> Iterator[Code]:
    texts = [written(cell) for cell in sample]
    many = len(set(texts)) >= _ENOUGH and len({text[:-2] for text in texts}) > 2
    # Ten digits that start with 1 are likelier to be an epoch time, from 2001 to 2033.
    epoch = len(texts[0]) == 10 and texts[0].startswith("1") and not many
    yield from (code for code in (*_STAMPS[: 4 if epoch else 6], PACKED_DATE) if fits(code, sample))
    dated, timed = says(name, "date"), says(name, "time")
    if says(name, "id") and not dated:
        return
    if dated or len(texts[0]) >= 6:
        late_year = Code("date", dated, r"([0-3]\d)([0-3]\d)" + _YEAR, "{}/{}/{}", 8)
        for code in (late_year, SHORT_DATE._replace(sure=dated)):
            if not timed and fits(code, sample) and _are_dates(code, texts):
                yield code
    padded = any(re.fullmatch(r"0\d{3}(\d\d)?", text) for text in texts)
    if not says(name, "length") and (timed or (says(name, "instant") and not dated)):
        hinted = padded or many or "hhmm" in name.lower()
        yield from (code._replace(sure=hinted) for code in PACKED_TIMES[:2] if fits(code, sample))


def _are_dates(code: Code, texts: Sequence[str]) -> bool:
    # 43101 is a spreadsheet's day, unless the column shares a year, as 40124 and 41524 do.
    if all(re.fullmatch(r"[345]\d{4}", text) for text in texts) and not (
        len({text[-2:] for text in texts}) == 1 < len(set(texts))
    ):
        return False
    found = [stamp(code.respelt(text)) for text in texts if len(text) >= code.width - 1]
    months = [one.date.parts[:2] for one in found if one and one.date.parts]
    return sum(any(1 <= part <= 12 for part in pair) for pair in months) >= 0.9 * len(texts)


def _counted_code(name: str, sample: Sequence[Cell], unit: str | None) -> Code | None:
    """Epoch times, or a spreadsheet's days, where their size says so."""
    read = (amount(cell, "," if "," in str(cell) else ".", None) for cell in sample)
    values = np.array([value for value, own in read if own is None and np.isfinite(value)])
    if not values.size or (says(name, "id") and not says(name, "date")):
        return None
    low, usual = np.quantile(values, [0.1, 0.5])
    for epoch_unit in ("s", "ms", "us", "ns"):
        scale = SECONDS[epoch_unit]
        if unit in (None, epoch_unit) and 6e8 <= low * scale <= usual * scale < 4.2e9:
            midnights = not (np.round(values * scale) % 86400).any()
            return Code("date" if midnights else "stamp", says(name, "instant"), unit=epoch_unit)
    if unit in (None, "day") and 36526 <= low <= usual < 55000 and np.ptp(values) < 4000:
        named = (
            says(name, "date")
            or bool({"at", "created"} & set(words(name)))
            or "stamp" in name.lower()
        )
        return Code("stamp" if (values % 1).any() else "date", named, unit="day")
    return None
