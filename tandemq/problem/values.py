"""Reading the values of a varied key: lists, ranges with a step, and ranges with no grid."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from tandemq.options import read_rate, read_time, read_time_or_rate
from tandemq.problem.departures import clock_readings, is_by_the_clock, is_departure
from tandemq_core.scenario.edits import plain, undoes
from tandemq_core.scenario.files import parse_value
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import ClockReading, Written, as_time, is_rate

NUMBER = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
_RANGE = re.compile(rf"({NUMBER})\s*:\s*({NUMBER})(?:\s*:\s*({NUMBER}))?")
_TIME = rf"(?!{NUMBER}\s*(?::|$)){NUMBER}\s*(?:/|[^\W\d])[\w. ]*"  # or a rate
_TIMES = re.compile(rf"(?:0\s*:\s*)?{_TIME}(?::\s*{_TIME}){{0,2}}")  # one time, or a range of them
_END = rf"(?:(?!\d+\.(?:\.|\s*$)){NUMBER}|[-+]?\d{{1,30}})(?:\s*(?:/|[^\W\d])[\w ]{{0,30}}?)?"
_ENDS = re.compile(rf"\s*({_END})\s*\.\.(?!\.)\s*({_END})\s*")
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*+"|'[^']*+'|.""", re.DOTALL)
_STEP_START = re.compile(r"steps[.[]\d+]?[.[]1]?$")
_FORMS = (
    "Write KEY=1:30, KEY=0.5:1.5:0.1 (from, to, step) or KEY=a,b,c; or, to optimize over a range"
    " with no grid, KEY=1..30 alone."
)


def require_keys(vary: object) -> None:
    """Refuse anything but a mapping of keys, of which none would undo an earlier one."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            f"A study needs a key to vary. Give {option('vary')} one with its values, such as"
            " stage2.servers with 3:8."
        )
    for earlier, later in itertools.combinations(map(str, vary), 2):
        if undoes(later, earlier):
            raise InputError(f"{option('vary')} {later} would undo {earlier}. Give {later} first.")


def ends_of(values: object) -> tuple[str, str] | None:
    """The ends of a range with no grid, LOW..HIGH; None for any other values."""
    match = _ENDS.fullmatch(values) if isinstance(values, str) else None
    return (match[1], match[2]) if match else None


def long_steps(values: object) -> tuple[float, float, float] | None:
    """The low end, the high end and the step of evenly spaced values, if too many to list."""
    if isinstance(values, range):
        first, last, step = map(Decimal, (values.start, values[-1] if values else 0, values.step))
    elif isinstance(values, str) and (match := _RANGE.fullmatch(values.strip())):
        first, last, step = (Decimal(number) for number in match.groups("1"))
    else:
        return None
    if not step or not limits.GRID_POINTS <= (last - first) / step < 2**53:
        return None
    last = first + int((last - first) / step) * step
    kind = int if first == int(first) and step == int(step) else float
    return kind(min(first, last)), kind(max(first, last)), kind(abs(step))


def parse_vary(settings: Iterable[str]) -> dict[str, str]:
    """Read the KEY=VALUES pairs of a command line."""
    vary, flag = {}, option("vary")
    for setting in settings:
        key, equals, values = (part.strip() for part in setting.partition("="))
        if not (equals and key):
            raise InputError(f"{flag} {shown(setting)} needs a key and its values. {_FORMS}")
        if key in vary:
            raise InputError(f"{flag} {shown(key)} is given twice. Join its values with commas.")
        vary[key] = values
    return vary


def listed(key: str, values: Iterable[Any] | str, scenario: Scenario | None) -> list[Any]:
    """A key's distinct values. Times such as "90 s" become numbers in the scenario's unit."""
    if isinstance(values, Mapping | bytes) or not isinstance(values, Iterable):
        raise InputError(f"{key} is varied over {shown(values)}, and needs a list of values.")
    if ends := ends_of(values):
        raise InputError(
            f"{option('vary')} {key}: {'..'.join(ends)} is a range with no grid, which only"
            f" optimize can search. Give a step, as in {':'.join(ends)}:STEP, or a list."
        )
    try:
        clock = _time_of_day(key, scenario)
        stream = (
            _parsed(values, clock, is_departure(key)) if isinstance(values, str) else iter(values)
        )
        if scenario and is_departure(key):
            stream = clock_readings(key, _in_numbers(stream, key, scenario), scenario)
        elif scenario:
            stream = (
                _from_clock(value, key, scenario) for value in _in_numbers(stream, key, scenario)
            )
        axis = [plain(value, key) for value in itertools.islice(stream, limits.GRID_POINTS + 1)]
    except (InputError, TooLargeError) as error:
        raise type(error)(f"{option('vary')} {key}: {error}") from None
    if len(axis) > limits.GRID_POINTS:
        raise too_many(f"{key} has over {limits.GRID_POINTS:,} values")
    if not axis:
        raise InputError(f"{key} has no values to vary over. Give at least one.")
    distinct = {_identity(value): value for value in axis}
    return list(distinct.values())


def _identity(value: Any) -> object:
    """What makes a value a repeat of another, which would be the same point twice."""
    if isinstance(value, ClockReading):
        return value.text
    simple = value is None or isinstance(value, int | float | str)
    return (isinstance(value, bool), value) if simple else id(value)


def _time_of_day(key: str, scenario: Scenario | None) -> str:
    """The pattern of the start of a step. 10:30 is a range, unless the steps are on the clock."""
    if not _STEP_START.search(key):
        return "(?!)"
    tables = scenario.timetables if scenario else []
    times = [(table.period, *(start for start, _ in table.steps)) for table in tables]
    on_clock = not scenario or any(isinstance(time, Written) for time in itertools.chain(*times))
    return r"\d\d?:\d\d" if on_clock else r"0\d:\d\d"


def _from_clock(value: Any, key: str, scenario: Scenario) -> Any:
    """The start of a step as a number. One that the scenario refuses stays, for it to say why."""
    if isinstance(value, str) and _STEP_START.search(key):
        with suppress(ValueError, InputError):
            scenario.replace({key: value})
            return as_time(value, scenario.time_unit, clock=True)
    return value


def _parsed(text: str, clock: str, of_departure: bool) -> Iterator[Any]:
    for item in split(text, ","):
        if not item:
            raise InputError(f"a value is missing. {_FORMS}")
        is_clock = is_by_the_clock(item) if of_departure else re.fullmatch(clock, item)
        if _TIMES.fullmatch(item) or is_clock:
            yield item
        elif match := _RANGE.fullmatch(item):
            yield from _steps(*(Decimal(number) for number in match.groups("1")))
        elif re.match(r"[-+]?[\d.]*\s*(:|\.\.)(?![\\/])|\d+\s*-\s*\d+$", item):
            raise InputError(f"{shown(item)} is not a range. {_FORMS}")
        else:
            yield parse_value(item)


def _in_numbers(values: Iterable[Any], key: str, scenario: Scenario) -> Iterator[Any]:
    """The values, with each time or rate, and each range of them, as plain numbers."""
    for value in values:
        if not (isinstance(value, str) and _TIMES.fullmatch(value)):
            yield value
            continue
        times = [
            read_time_or_rate("a value", text, scenario.time_unit) for text in value.split(":")
        ]
        if not takes_time(key, value.rpartition(":")[2], times[-1], scenario):
            yield value  # for the scenario to judge
        elif len(times) == 1:
            yield from times
        elif len(times) == 2:
            raise InputError(f"a range with units needs a step, as in {shown('1 min:5 min:30 s')}.")
        elif is_rate(value.rpartition(":")[2]):  # per day, for the same reason as below
            ends = (Decimal(str(read_rate("a value", text, "day"))) for text in value.split(":"))
            yield from (
                read_rate("a value", f"{at}/day", scenario.time_unit) for at in _steps(*ends)
            )
        else:  # in milliseconds the steps are exact, where a third of an hour is not
            ends = (Decimal(str(read_time("a value", text, "ms"))) for text in value.split(":"))
            yield from (
                read_time("a value", f"{at} ms", scenario.time_unit) for at in _steps(*ends)
            )


def takes_time(key: str, text: str, time: float, scenario: Scenario) -> bool:
    """Whether the key reads the text as that number. A count or a name does not."""

    def changed(value: object) -> object:
        try:
            return scenario.replace({key: value}).fingerprint()
        except InputError as error:
            return str(error)

    return changed(text.strip()) == changed(time)


def split(text: str, separator: str) -> Iterator[str]:
    """Split at the separators that stand outside brackets and quotes."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == separator and not depth:
            yield text[start : token.start()].strip()
            start = token.end()
    yield text[start:].strip()


def _steps(first: Decimal, last: Decimal, step: Decimal) -> Iterator[float]:
    """In decimals, so that 0.1:0.3:0.1 ends at 0.3 and not beside it."""
    if not step or (last - first) * step < 0:
        raise InputError(f"a step of {step} never leads from {first} to {last}. {_FORMS}")
    if (last - first) / step >= limits.GRID_POINTS:
        raise too_many(f"{first} to {last} in steps of {step} is too long")
    count = int((last - first) / step) + 1
    if count == 1 and first != last:
        raise InputError(f"a step of {step} leaves only {first}. Give a smaller step. {_FORMS}")
    kind = int if first == int(first) and step == int(step) and abs(last) < 2**53 else float
    return (kind(first + step * place) for place in range(count))


def too_many(cause: str) -> TooLargeError:
    """The refusal of a grid that is too large."""
    return TooLargeError(
        f"{cause}, and the limit is {limits.GRID_POINTS:,} points. Take longer steps, and then"
        " a finer grid around the best."
    )
