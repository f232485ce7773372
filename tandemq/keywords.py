"""The run options as keywords. Each function lists those that it takes; they are explained here."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, Literal, ParamSpec, TypeVar

from sim import RunOptions
from tandemq_core.support.checks import checked_keywords
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import as_time

P = ParamSpec("P")
T = TypeVar("T")

Engine = Literal["auto", "compiled", "simpy"]
Time = float | str  # in the scenario's unit, or with its own, as in "90 s"
Warmup = Time | Literal["auto"]

_MEANINGS = {
    "engine": "Both give the same events. auto is the compiled one wherever it can run.",
    "seed": "The same seed gives the same result, on any number of workers.",
    "replications": "The number of independent runs. By default 32, or more for a precision.",
    "horizon": "The time observed in each replication, after the warm-up. By default it follows"
    ' from a number of customers. Any time may also be text with a unit, such as "2 h".',
    "warmup": "The time discarded first. auto takes it from a pilot run, and 0 asks for a"
    " transient run from an empty system.",
    "precision": "Run until each half-width is this share of its value, such as 0.01.",
    "measures": "Measures to lead with, and where a precision applies (by default p_loss,"
    " time_in_system and profit). A percentile, such as time_to_done_p99, is added by naming it.",
    "time_limit": "Stop after this many seconds, and report what there is.",
    "confidence": "Of each interval. By default 0.95.",
    "plain": "Use no control variates: each measure is then a plain ratio of counts.",
    "workers": "How many cores to keep busy. By default all.",
    "executor": "Any concurrent.futures.Executor, to do the work in place of our own workers.",
    "bins": "Add the measures for each stretch of time of this width.",
    "distributions": "Add those of the queues, busy servers and group size, and percentiles of"
    " the times.",
    "pickup_rule": "rule(time, waiting, free_servers) says how many customers a free server of"
    " stage 2 takes. It runs on SimPy.",
    "observers": "Functions that are called with each event. They run on SimPy.",
}


def with_run_options(function: Callable[P, T]) -> Callable[P, T]:
    """Check the keywords, and add to the docstring the run options that it leaves out."""
    arguments, heading, example = (inspect.getdoc(function) or "").partition("\nExample:")
    for name in inspect.signature(function).parameters:
        if name in _MEANINGS and f"    {name}:" not in arguments:
            entry = f"    {name}: {_MEANINGS[name]}"
            arguments += textwrap.fill(entry, 92, subsequent_indent=" " * 8) + "\n"
    function.__doc__ = arguments + heading + example
    return checked_keywords(function)


def run_options(arguments: Mapping[str, Any], time_unit: str | None) -> RunOptions:
    """The run options among a function's arguments, which `locals()` gives."""
    names = [field.name for field in fields(RunOptions) if field.name in arguments]
    given = {name: arguments[name] for name in names}
    units = {"horizon": time_unit, "warmup": time_unit, "bins": time_unit, "time_limit": "s"}
    for name, unit in units.items():
        if isinstance(text := given.get(name), str) and (name, text) != ("warmup", "auto"):
            given[name] = read_time(option(name), text, unit)
    if checkpoint := arguments.get("checkpoint"):
        from tandemq.studies.work.checkpoint import began_plain

        given["plain"] = given["plain"] or began_plain(checkpoint)
    return RunOptions(**given)


def read_time(place: str, text: str, unit: str | None) -> float:
    """A number that is written as text, or a time such as "90 s" as a number of `unit`."""
    with suppress(ValueError):
        return float(text)
    try:
        return as_time(text, unit)
    except ValueError as error:
        raise InputError(f"{place} {error}") from None
