"""The condition of a switch between modes: comparisons of counts. It is parsed, and never run."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from tandemq_core.scenario.tables import nearest, shown, suggestion
from tandemq_core.support import limits

COUNTS = (
    "stage1_waiting",
    "stage1_busy",
    "stage1_free",
    "stage1_customers",
    "stage2_waiting",
    "stage2_busy",
    "stage2_free",
)
_COMPARISON = re.compile(r"\s*([^\s<>=!]+)\s*(<=|>=|==|!=|<|>|=)\s*([^\s<>=!]+)\s*")
_SYMBOLS = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!="})
_MIRRORED = str.maketrans("<>", "><")
_FORM = 'Compare counts with whole numbers, as in "stage1_waiting >= 3 and stage2_free > 0".'

Ranges = Mapping[str, tuple[float, float]]  # by count, the least and the most that it can be


class Comparison(NamedTuple):
    """It holds if the count lies from `low` to `high`; or, unless `inside`, if it does not."""

    counted: str
    low: int
    high: int
    inside: bool = True

    @property
    def stage(self) -> int:
        return 1 if self.counted.startswith("stage1") else 2

    @property
    def largest(self) -> int:
        """Above this number, it is the same for every value of the count."""
        return self.low if self.high == limits.UNLIMITED else self.high

    def holds(self, count: Any) -> Any:
        """For a number, or for each of an array."""
        return ((self.low <= count) & (count <= self.high)) == self.inside

    def may_hold(self, ranges: Ranges) -> bool:
        """Whether it holds for some value in its count's range."""
        return self._overlaps(ranges) if self.inside else not self._covers(ranges)

    def must_hold(self, ranges: Ranges) -> bool:
        """Whether it holds for every value in its count's range."""
        return self._covers(ranges) if self.inside else not self._overlaps(ranges)

    def _overlaps(self, ranges: Ranges) -> bool:
        least, most = ranges[self.counted]
        return max(least, self.low) <= min(most, self.high)

    def _covers(self, ranges: Ranges) -> bool:
        least, most = ranges[self.counted]
        return self.low <= least and most <= self.high


Condition = tuple[Comparison, ...]  # all must hold, so an empty one always does


def parsed(text: str, thresholds: Mapping[str, int]) -> Condition:
    """The comparisons in a text. A ValueError has words that follow the key."""
    if re.search(r"\bor\b|\|", text, re.IGNORECASE):
        raise ValueError('has an "or". Give each alternative a switch of its own in next.')
    return tuple(_comparison(*sides, thresholds) for sides in _split(text))


def _split(text: str) -> Iterator[tuple[str, str, str]]:
    for part in re.split(r"\band\b", text.translate(_SYMBOLS), flags=re.IGNORECASE):
        if not (match := _COMPARISON.fullmatch(part)):
            raise ValueError(f"has {shown(part.strip())}, which is no comparison. {_FORM}")
        left, operator, right = match.groups()
        if right in COUNTS and left not in COUNTS:
            yield right, operator.translate(_MIRRORED), left
        else:
            yield left, operator, right


def _comparison(count: str, operator: str, bound: str, thresholds: Mapping[str, int]) -> Comparison:
    if count not in COUNTS:
        raise ValueError(
            f"has the unknown count {shown(count)}. The counts are {', '.join(COUNTS)}."
        )
    number = _number(bound, thresholds)
    low, high = {
        "<": (0, number - 1),
        "<=": (0, number),
        ">=": (number, limits.UNLIMITED),
        ">": (number + 1, limits.UNLIMITED),
    }.get(operator, (number, number))
    return Comparison(count, low, high, inside=operator != "!=")


def _number(word: str, thresholds: Mapping[str, int]) -> int:
    name = word.removeprefix("thresholds.")
    if name in thresholds:
        return thresholds[name]
    if word in COUNTS:
        raise ValueError(f"compares two counts. {_FORM}")
    if re.fullmatch("[0-9]{1,10}", word) and int(word) <= limits.THRESHOLD:
        return int(word)
    if not name.isidentifier():
        raise ValueError(
            f"has {shown(word)}, which is no whole number from 0 to {limits.THRESHOLD:,}."
        )
    hint = suggestion(name, thresholds) if nearest(name, thresholds) else f"Add {name} = NUMBER."
    raise ValueError(f"has {shown(name)}, which is not in [thresholds]. {hint}")
