"""A benchmark as a table, with a row for each request or for each load."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from tandemq_core.logs.benchmarks.runs import Benchmark, Load, Requests
from tandemq_core.logs.options import LogOptions
from tandemq_core.logs.reading import Reading, account_for_options
from tandemq_core.logs.roles import bare_name
from tandemq_core.logs.table import Column, Table, open_table
from tandemq_core.logs.table.names import words
from tandemq_core.logs.values.amounts import as_written, lengths
from tandemq_core.logs.values.conditions import keep_where
from tandemq_core.logs.values.timelines import timelines
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SECONDS, UNIT_NAMES, conversion

Columns = Mapping[str, Column]

_MEAN = r"(mean|avg|average)?"
_TOKENS = r"(toks?|tokens?|lens?|lengths?)"
# By each column's usual name, the others that it is found by: without a unit, or words like "at".
_NAMES = {
    "prompt_tokens": rf"{_MEAN}(num|n)?((prompt|input){_TOKENS}?|context{_TOKENS})|isl",
    "output_tokens": rf"{_MEAN}(num|n)?(output|generated|completion|decode){_TOKENS}?|osl",
    "requests_per_s": r"(requests?|reqs?|queries)per|(request|arrival)?rate(per)?|rps|qps",
    "arrived_s": r"arriv(e|ed|al)|sent|start(ed)?|submit(ted)?|created|",
    "first_token_s": r"first(token|output)",
    "done_s": r"done|end(ed)?|finish(ed)?|completed?|last(token|output)",
    "ttft_ms": rf"{_MEAN}(ttft|tofirsttoken){_MEAN}",
    "tpot_ms": rf"{_MEAN}(tpot|peroutputtoken){_MEAN}",
    "latency_ms": r"(e2e|request|total)?latency|e2el?",
}
_SHAPES = (
    "A row for each request has arrived_s, prompt_tokens, output_tokens, first_token_s and done_s."
    " A row for each load has requests_per_s, prompt_tokens, output_tokens, ttft_ms and tpot_ms."
)


def read(source: Any, options: LogOptions) -> Benchmark:
    table = open_table(source, options)
    keep_where(table)
    found = _columns(table)
    by_request = "arrived_s" in found and (
        "requests_per_s" not in found or "first_token_s" in found or "tpot_ms" not in found
    )
    runs, unit = _requests(table, found) if by_request else _loads(table, found)
    account_for_options(table, lenient=False)
    used = sum(1 if isinstance(run, Load) else len(run.arrived) for run in runs)
    reading = Reading.of(table, used, found.values(), unit)
    return Benchmark(runs, "s" if unit else None, reading, table.notes, table.doubts)


def _columns(table: Table) -> Columns:
    found = {}
    for usual, pattern in _NAMES.items():
        named = [one for one in table.columns if one.name and re.fullmatch(pattern, bare_name(one))]
        named = [one for one in named if words(one.name)[:-1] == words(usual)[:-1]] or named
        if len(named) > 1:
            raise InputError(
                f"{table.place}: {table.listing(named)} could each stand for {usual}. Keep one of"
                " them, or give it that name."
            )
        if named:
            found[usual] = named[0]
    return found


def _require(table: Table, found: Columns, what: str, *names: str) -> None:
    if not any(name in found for name in names):
        raise InputError(
            f"{table.place} has no column for {what}, such as {' or '.join(names)}. {_SHAPES}"
            f" Its columns: {table.listing()}."
        )


def _requests(table: Table, found: Columns) -> tuple[list[Requests | Load], str | None]:
    _require(table, found, "the times of the first tokens", "first_token_s", "ttft_ms")
    _require(table, found, "the times of the last tokens", "done_s", "latency_ms", "tpot_ms")
    prompts, outputs = _tokens(table, found)
    instants = [name for name in ("arrived_s", "first_token_s", "done_s") if name in found]
    read = timelines(table, {name: found[name] for name in instants})
    times = {name: read.times[name] * conversion(read.unit, "s") for name in instants}
    arrived = times["arrived_s"]
    if "first_token_s" in times:
        ttft = times["first_token_s"] - arrived
    else:
        ttft = _seconds(table, found["ttft_ms"], read.unit)
    gaps = np.where(outputs > 1, outputs - 1, np.nan)
    if "done_s" in times:
        tpot = (times["done_s"] - arrived - ttft) / gaps
    elif "latency_ms" in found:
        tpot = (_seconds(table, found["latency_ms"], read.unit) - ttft) / gaps
    else:
        tpot = np.where(outputs > 1, _seconds(table, found["tpot_ms"], read.unit), np.nan)
    is_negative = (arrived < 0) & (read.origin is None)
    faults = {"no arrival, or a negative one": np.isnan(arrived) | is_negative}
    used = _possible(table, faults | _token_faults(prompts, outputs))
    untimed = used & ((ttft <= 0) | (tpot <= 0))
    if untimed.any():
        table.notes.append(
            f"Impossible times were left out of the fit, in {table.where(untimed)}: a token comes"
            " no later than the event before it. Those requests still load the server."
        )
    ttft[untimed] = tpot[untimed] = np.nan
    if np.isfinite(ttft[used]).sum() < 2:
        raise InputError(
            f"{table.place} has fewer than two requests with possible times. {_SHAPES}"
        )
    rows = np.flatnonzero(used)[arrived[used].argsort(kind="stable")]
    columns = arrived - arrived[rows[0]], np.ceil(prompts), np.ceil(outputs), ttft, tpot
    return [Requests(*(column[rows] for column in columns))], read.unit


def _loads(table: Table, found: Columns) -> tuple[list[Requests | Load], str | None]:
    _require(table, found, "the times", "first_token_s", "ttft_ms")
    _require(table, found, "the arrivals", "arrived_s", "requests_per_s")
    _require(table, found, "the times between tokens", "tpot_ms")
    _require(table, found, "the rate", "requests_per_s")
    prompts, outputs = _tokens(table, found)
    column = found["requests_per_s"]
    per = UNIT_NAMES.get(words(column.name)[-1])
    if not per and bare_name(column) not in ("rps", "qps"):
        table.notes.append(f"The rates in {column.label} were taken to be per second.")
    rates = _numbers(table, column) / SECONDS[per or "s"]
    ttft, tpot = (_seconds(table, found[name], "s") for name in ("ttft_ms", "tpot_ms"))
    faults = {
        "a rate that is not above 0": ~(rates > 0),
        "a time that is missing, 0 or negative": ~(ttft > 0) | (~(tpot > 0) & (outputs > 1)),
    }
    used = _possible(table, faults | _token_faults(prompts, outputs))
    rows = np.column_stack([rates, prompts, outputs, ttft, np.where(outputs > 1, tpot, np.nan)])
    loads = [Load(table.at(row), *rows[row].tolist()) for row in np.flatnonzero(used).tolist()]
    return [*loads], table.options.unit or found["ttft_ms"].unit or "s"


def _tokens(table: Table, found: Columns) -> tuple[Floats, Floats]:
    _require(table, found, "the prompts' lengths", "prompt_tokens")
    _require(table, found, "the outputs' lengths", "output_tokens")
    return _numbers(table, found["prompt_tokens"]), _numbers(table, found["output_tokens"])


def _token_faults(prompts: Floats, outputs: Floats) -> dict[str, Flags]:
    return {
        "a negative prompt": prompts < 0,
        "an output below 1": outputs < 1,
        f"over {limits.TOKENS:,} tokens": np.maximum(prompts, outputs) > limits.TOKENS,
    }


def _numbers(table: Table, column: Column) -> Floats:
    values, units = as_written(table, column)
    table.refuse(np.isnan(values) | (units > 0), column, "is not a number")
    return values


def _seconds(table: Table, column: Column, others_unit: str | None) -> Floats:
    """A column of latencies, with nan where it is empty. It has a unit if the other times do."""
    rows, filled = table.rows, np.array([cell != "" for cell in table.cells(column)])
    if not filled.any():
        raise InputError(f"{table.place}: {column.label} holds no times.")
    values = np.full(len(rows), np.nan)
    table.keep(filled)
    values[filled], unit = lengths(table, column)
    table.rows = rows
    if bool(unit) != bool(others_unit):
        raise InputError(
            f"{table.place}: {column.label if others_unit else 'the column of arrivals'} tells no"
            f" unit of time. End its name with one, as in ttft_ms, or set {option('unit')}."
        )
    return np.asarray(values * conversion(unit, "s"))


def _possible(table: Table, faults: Mapping[str, Flags]) -> Flags:
    """The rows that could be read, less those with one of these faults, which a note names."""
    used = table.good_rows()
    readable = used.sum()
    for fault, rows in faults.items():
        if (rows := rows & used).any():
            table.notes.append(f"Rows with {fault} were left out: {table.where(rows)}.")
            used = used & ~rows
    if 2 * used.sum() < readable:
        table.doubts.append("Most rows were impossible. Are the rest like them?")
    return used
