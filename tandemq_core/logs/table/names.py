"""What a column's name says of it, in English, German, French or Spanish."""

import re
from collections.abc import Sequence
from typing import Literal

from tandemq_core.logs.cells import tidy
from tandemq_core.support.units import UNIT_NAMES

BRACKETS = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]$")

Meaning = Literal[
    "date", "time", "instant", "gap", "length", "id", "count", "arrivals", "other event"
]

_DATE = r"\bdate|date\b|datum|fecha|day\b|\b(dt|tag|jour|d[ií]a|ymd|dow)\b"
_TIME = r"\btime\b|time\b|(uhr)?zeit|\b(hora|heure|hour|hr|stunde|clock|tod|tm|hhmm(ss)?)\b"
_PATTERNS: dict[Meaning, str] = {
    "date": _DATE,
    "time": _TIME,
    "instant": r"arriv|time|stamp|date|epoch|created|^(t|ts)$|\sat$",
    "gap": r"gap|inter.?arr|interval|between|delta|diff|\biat\b|headway",
    "length": r"dura|dauer|durée|length|elapsed|latency|\btook\b|\btaken\b"
    r"|^(wait(ing)?|talk|hold|handle|handling|service|queue|response|lead|cycle)( ?time)?$",
    "id": r"\b(id|no|nr|num|number|index|row|code|zip|phone|ticket)\b|^#$",
    "count": r"^(n|count|counts|freq|frequency|anzahl|häufigkeit|cnt|occurrences|volume)$",
    "arrivals": (
        r"^(n|num|cnt|total|volume|anzahl)\b|count|freq|(arrival|order|call|request|customer|"
        r"visit)s|offered"
    ),
    "other event": r"ship|deliver|birth|\bdob\b|\bdue\b|expir|promis|export|print|invoice|paid",
}


def words(name: str) -> list[str]:
    """Those of "Wait (min)", "wait_min" or "waitMin", in lower case."""
    return re.findall(r"[^\W_]+|^#$", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())


def says(name: str, meaning: Meaning) -> bool:
    return bool(re.search(_PATTERNS[meaning], " ".join(words(name))))


def stem(name: str) -> str:
    """What a date and its time of day have in common: "start", of start_date and StartTime."""
    bare = " ".join(words(BRACKETS.sub("", name[:200])))
    return re.sub(rf"{_DATE}|{_TIME}|\b(of|at|on|de|local|utc)\b|\s", "", bare)


def unit_in(name: str) -> str | None:
    """The unit in a name such as "Wait (min)", "wait_ms" or "waitSeconds"."""
    if bracketed := BRACKETS.search(name[:200]):
        return UNIT_NAMES.get(bracketed[1].lower().rstrip("."))
    parts = words(name)
    if parts[1:] in (["of", "day"], ["since", "midnight"]):
        parts = parts[:1]
    if not parts or {"of", "per"} & set(parts) or parts[-1] == "d" or parts in (["s"], ["h"]):
        return None
    return UNIT_NAMES.get(parts[-1])


def key(name: str) -> str:
    """A name as it is compared: without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold()) or name


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The places of a name: as written, or else in any case, or else without its unit."""
    for form in (str.strip, key, lambda name: key(BRACKETS.sub("", name[:200]))):
        if found := [at for at, name in enumerate(names) if name and form(name) == form(wanted)]:
            return found
    return []
