"""The one table of options that functions and commands share.

Each is an entry of a TypedDict, so a type checker sees it in `**options: Unpack[...]`. Its Option
gives the default and the meaning for `help()`, and the flag for the command line.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import (
    Annotated,
    Any,
    Literal,
    NamedTuple,
    ParamSpec,
    TypedDict,
    TypeVar,
    get_args,
    get_type_hints,
)

from sim import Observer, PickupRule, RunOptions
from tandemq_core.support.checks import checked_keywords
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option
from tandemq_core.support.units import as_rate, as_time, is_rate

P = ParamSpec("P")
T = TypeVar("T")

Engine = Literal["auto", "compiled", "simpy"]
Method = Literal["auto", "iterative", "direct"]  # of the solver
Time = float | str  # in the scenario's unit, or with its own, as in "90 s"
Warmup = Time | Literal["auto"]
Name = str | int  # of a column or a sheet, or its place from 1
Conditions = str | Mapping[Any, Any] | Sequence[str | tuple[Any, Any]]


class Flag(NamedTuple):
    """An option on the command line. `kind` is the type that its text is read as."""

    metavar: str | None
    help: str
    kind: Any = str


class Option(NamedTuple):
    """A keyword's meaning and default. Without a `flag`, only Python has it."""

    meaning: str
    flag: Flag | None = None
    default: Any = None


# fmt: off
class _Running(TypedDict, total=False):
    engine: Annotated[Engine, Option(
        "Both give the same events. auto is the compiled one wherever it can run.",
        Flag(None, "Default: auto, compiled wherever it can be.", Engine), "auto")]
    seed: Annotated[int, Option(
        "The same seed gives the same result, on any number of workers.",
        Flag("N", "Default: 1.", int), 1)]
    replications: Annotated[int | None, Option(
        "The number of independent runs. By default 32, or more for a precision.",
        Flag("N", "Independent runs. Default: 32 or more.", int))]
    horizon: Annotated[Time | None, Option(
        "The time observed in each replication, after the warm-up. By default it follows from a"
        ' number of customers. Any time may also be text with a unit, such as "2 h".',
        Flag("T", 'Time observed in each: 500, or "2 h".'))]
    time_limit: Annotated[Time | None, Option(
        "Stop after this many seconds, and report what there is.",
        Flag("SECONDS", "Stop then, with what there is."))]
    confidence: Annotated[float | None, Option(
        "Of each interval. By default 0.95.",
        Flag("SHARE", "Default: 0.95; 0.99 in validate."))]
    plain: Annotated[bool, Option(
        "Use no control variates: each measure is then a plain ratio of counts.",
        Flag(None, "Use no control variates.", bool), False)]
    workers: Annotated[int | None, Option(
        "How many cores to keep busy. By default all.",
        Flag("N", "Default: one a core.", int))]
    executor: Annotated[Executor | None, Option(
        "Any concurrent.futures.Executor, to do the work in place of our own workers.",
        Flag("ADDRESS", "Work on this Dask cluster."))]
    pickup_rule: Annotated[PickupRule | None, Option(
        "rule(time, waiting, free_servers) says how many customers a free server of stage 2 takes."
        " It runs on SimPy.")]


class _Warming(TypedDict, total=False):
    warmup: Annotated[Warmup, Option(
        "The time discarded first. auto takes it from a pilot run, and 0 asks for a transient run"
        " from an empty system.",
        Flag("T|auto", "Time discarded first; 0 starts empty. Default: auto."), "auto")]


class _Measuring(TypedDict, total=False):
    measures: Annotated[Sequence[str], Option(
        "Measures to lead with, and where a precision applies (by default p_loss, time_in_system"
        " and profit). A percentile, such as time_to_done_p99, is added by naming it.",
        Flag("NAME", "Lead with it, as in time_to_done_p99; --precision applies to it. Repeatable.",
             list[str]), ())]


class _Watching(TypedDict, total=False):
    precision: Annotated[float | None, Option(
        "Run until each half-width is this share of its value, such as 0.01.",
        Flag("SHARE", "Run until this relative half-width: 0.01 or 1%."))]
    observers: Annotated[Sequence[Observer], Option(
        "Functions that are called with each event. They run on SimPy.", None, ())]


class _Detailing(TypedDict, total=False):
    bins: Annotated[Time | None, Option(
        "Add the measures for each stretch of time of this width.")]
    distributions: Annotated[bool, Option(
        "Add those of the queues, busy servers and group size, and percentiles of the times.",
        None, False)]


class FitKeywords(TypedDict, total=False):
    """The options of every fit."""

    time_unit: Annotated[str | None, Option(
        "The unit of the answer. By default the log's own: seconds, for timestamps.",
        Flag("UNIT", "Of the answer. Default: the log's."))]
    into: Annotated[Location | None, Option(
        "A scenario file to write the fit to, in that file's unit of time.",
        Flag("SCENARIO.toml", "Write the fit there, in its time unit.", Path))]
    seed: Annotated[int, Option(
        "For the search's random starts, and for spreading ties.",
        Flag("N", "For the search's random starts.", int), 0)]
    where: Annotated[Conditions | None, Option(
        'Keep the rows that meet these: ["wait>=5"], or {"shop": "Bonn"}.',
        Flag("CONDITION", "Keep these rows, as in shop=Bonn or 'wait>=5'. Repeatable.", list[str]))]
    date_column: Annotated[Name | Sequence[Name] | None, Option(
        "The date of a time of day; or a start's and an end's; or \"none\".",
        Flag("NAME", "The date of a time of day. Twice: a start's, an end's.", list[str]))]
    id_column: Annotated[Name | None, Option(
        "Rows with one id are one customer.",
        Flag("NAME", "Rows with one id are one customer."))]


class ReadingKeywords(TypedDict, total=False):
    """The options that are needed only where a log leaves a doubt."""

    unit: Annotated[str | None, Option(
        "The unit of time of plain numbers.",
        Flag("UNIT", "Of plain numbers: ms, s, min, h, day."))]
    sheet: Annotated[Name | None, Option(
        "A workbook's sheet: name, or place from 1.",
        Flag("NAME", "A workbook's sheet."))]
    encoding: Annotated[str | None, Option(
        "The text encoding, such as cp1250.",
        Flag("NAME", "Such as cp1250."))]
    delimiter: Annotated[str | None, Option(
        "The character between columns.",
        Flag("CHAR", "Or tab, or space."))]
    decimal: Annotated[str | None, Option(
        "The decimal mark.",
        Flag(".|,", "The decimal mark."))]
    date_order: Annotated[str | None, Option(
        "The order of day, month and year in a date such as 03/04/2024.",
        Flag("dmy|mdy|ymd", "In 03/04/24."))]
    time_zone: Annotated[str | None, Option(
        "The zone of the site's clocks, such as Europe/Berlin.",
        Flag("ZONE", "Such as Europe/Berlin."))]
    utc: Annotated[bool | None, Option(
        "Times without a zone are in UTC, and not in `time_zone`.",
        Flag(None, "Times without a zone are in UTC.", bool))]
    clock: Annotated[str | None, Option(
        "What a duration such as 3:25 means.",
        Flag("h:mm|m:ss", "What 3:25 means."))]
    skip_bad: Annotated[bool | None, Option(
        "Leave out the rows that cannot be read, and list them.",
        Flag(None, "Leave out bad rows, and list them.", bool))]


class OneColumnKeywords(TypedDict, total=False):
    """The options of a fit to one column."""

    column: Annotated[Name | None, Option(
        "The column's name, or its place from 1.",
        Flag("NAME", "The column, by name or place from 1."))]
    count_column: Annotated[Name | None, Option(
        'A column that says for how many each row stands, or "none".',
        Flag("NAME", "A row stands for this many."))]


class SinceKeywords(TypedDict, total=False):
    """The option of a fit to durations that are given by their two ends."""

    since: Annotated[Name | None, Option(
        "A column of start times: each duration runs from it to `column`.",
        Flag("NAME", "A column of starts; --column then holds ends."))]
# fmt: on


class ExplainKeywords(_Running, _Warming, total=False):
    """The run options of `explain`."""


class StaffKeywords(_Running, _Warming, _Measuring, total=False):
    """The run options of `staff`."""


class StudyKeywords(_Running, _Warming, _Measuring, _Watching, total=False):
    """The run options of `sweep`, `optimize` and `compare`."""


class SimulateKeywords(StudyKeywords, _Detailing, total=False):
    """The run options of `simulate`."""


class ValidateKeywords(_Running, _Measuring, _Watching, _Detailing, total=False):
    """The run options of `validate`, whose warm-up has a default of its own."""


class ScenarioLogKeywords(FitKeywords, ReadingKeywords, total=False):
    """The shared options of `fit_scenario`."""


class ArrivalLogKeywords(ScenarioLogKeywords, OneColumnKeywords, total=False):
    """The shared options of `fit_arrivals`."""


class DurationLogKeywords(ArrivalLogKeywords, SinceKeywords, total=False):
    """The shared options of `fit_duration` and `fit_group_time`."""


def options_in(keywords: type) -> dict[str, tuple[Any, Option]]:
    """The type and the Option of each entry of one of these tables."""
    hints = get_type_hints(keywords, include_extras=True)
    return {name: get_args(hint) for name, hint in hints.items()}


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Spell out a function's `**options` in its signature and docstring, and check its keywords."""
    signature = inspect.signature(function)
    *parameters, shared = signature.parameters.values()
    (keywords,) = get_args(shared.annotation)
    arguments, heading, example = (inspect.getdoc(function) or "").partition("\nExample:")
    for name, (kind, entry) in options_in(keywords).items():
        parameters.append(
            inspect.Parameter(name, shared.KEYWORD_ONLY, default=entry.default, annotation=kind)
        )
        if f"    {name}:" not in arguments:
            line = f"    {name}: {entry.meaning}"
            arguments += textwrap.fill(line, 92, subsequent_indent=" " * 8) + "\n"
    function.__doc__ = arguments + heading + example
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return checked_keywords(function)


def run_options(given: Mapping[str, Any], time_unit: str | None) -> RunOptions:
    """A function's run options, checked, with each written time as a number."""
    given = dict(given)
    units = {"horizon": time_unit, "warmup": time_unit, "bins": time_unit, "time_limit": "s"}
    for name, unit in units.items():
        if isinstance(text := given.get(name), str) and (name, text) != ("warmup", "auto"):
            given[name] = read_time(option(name), text, unit)
    return RunOptions(**given)


def read_time(place: str, text: str, unit: str | None) -> float:
    """A number that is written as text, or a time such as "90 s" as a number of `unit`."""
    return _read(as_time, place, text, unit)


def read_rate(place: str, text: str, unit: str | None) -> float:
    """A number that is written as text, or a rate such as "60/s" as a number per `unit`."""
    return _read(as_rate, place, text, unit)


def read_time_or_rate(place: str, text: str, unit: str | None) -> float:
    """Whichever of the two the text is."""
    return _read(as_rate if is_rate(text) else as_time, place, text, unit)


def _read(
    parse: Callable[[str, str | None], float], place: str, text: str, unit: str | None
) -> float:
    with suppress(ValueError):
        return float(text)
    try:
        return parse(text, unit)
    except ValueError as error:
        raise InputError(f"{place} {error}") from None
