"""The names of percentile measures, such as time_to_done_p99 and stage1_wait_p99.9[gold]."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from tandemq_core.scenario.tables import shown
from tandemq_core.support.errors import InputError


class MeasuredTime(NamedTuple):
    """A time that has percentiles: what it is, and what a sentence calls it."""

    meaning: str
    label: str


TIMES = {
    "stage1_wait": MeasuredTime("time in queue 1, per entry", "wait for stage 1"),
    "stage2_wait": MeasuredTime("time in buffer 2", "wait for stage 2"),
    "time_in_system": MeasuredTime("time from arrival to any exit", "stay"),
    "time_to_done": MeasuredTime("time to a satisfied exit", "time until served"),
    "ttft": MeasuredTime("time from arrival to the first output", "time to first token"),
    "tpot": MeasuredTime("a request's time between its outputs", "time per output token"),
}
_NAME = re.compile(r"(\w+)_p([-+]?[0-9]{1,12}(?:\.[0-9]{1,12})?)(\[.*\])?", re.DOTALL)


class Percentile(NamedTuple):
    """The least `time` that at least `percent` in 100 do not exceed. `name` has no class."""

    name: str
    time: str
    percent: float


def percentile_named(name: object) -> Percentile | None:
    """The percentile that a measure's name asks for, if it has the form of one."""
    parts = _NAME.fullmatch(name) if isinstance(name, str) else None
    if not parts or parts[1] not in TIMES:
        return None
    time, digits = parts[1], parts[2]
    if not 0 < float(digits) < 100:
        meant = f"99.{digits[2:]}" if re.fullmatch(r"99\d+", digits) else "99"
        raise InputError(
            f"{shown(name)} is no percentile: the number after _p must be above 0 and below 100,"
            f" as in {time}_p{meant}."
        )
    return Percentile(f"{time}_p{digits}", time, float(digits))


def percentiles_among(names: Iterable[str]) -> list[Percentile]:
    """Each once, in the order in which they are first named."""
    return list(dict.fromkeys(filter(None, map(percentile_named, names))))
