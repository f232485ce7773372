"""The JSON that `vllm bench serve --save-result` writes: one run, or with --append-result many.

With --save-detailed it also lists each request. Its lists are in seconds, and its means in ms.
"""

import json
import math
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from tandemq_core.logs.benchmarks.runs import Benchmark, Load, Requests
from tandemq_core.logs.options import LogOptions
from tandemq_core.logs.reading import Reading
from tandemq_core.logs.sources.unpacking import unpacked
from tandemq_core.logs.text import decode
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

Run = dict[str, Any]

_MARK = "total_input_tokens"
_MEANS = ("request_rate", _MARK, "total_output_tokens", "mean_ttft_ms", "mean_tpot_ms")
_LISTS = ("start_times", "input_lens", "output_lens", "ttfts", "itls")


def results_in(source: Any, options: LogOptions) -> Benchmark | None:
    """None if the source is no such file."""
    if not isinstance(source, str | os.PathLike):
        return None
    place = os.fspath(source)
    data = unpacked(place)
    if f'"{_MARK}"'.encode() not in data.replace(b"\0", b""):
        return None
    text = decode(data, place, options.encoding).strip()
    if not text.startswith(("{", "[")):
        return None
    for name in options.model_dump(exclude_none=True).keys() - {"encoding"}:
        raise InputError(f"{place}: {option(name)} cannot apply to vLLM's results. Leave it out.")
    records = list(_records(text, place))
    runs: list[Requests | Load] = []
    notes: list[str] = []
    doubts = []
    for number, record in enumerate(records, 1):
        label = f"run {number} of {place}" if records[1:] else place
        if reason := _why_unusable(record, label):
            notes.append(f"{label} was left out: {reason}.")
            continue
        runs.append(_requests(record, label) if _is_detailed(record) else _load(record, label))
        failed = _number(record, "num_prompts", label, 0) > record["completed"]
        if failed:
            notes.append(f"In {label}, the requests that failed were left out.")
        if failed and record["completed"] < 0.9 * record["num_prompts"]:
            doubts.append(f"Over a tenth of the requests in {label} failed, so its load is unsure.")
    if len(models := {str(record.get("model_id")) for record in records}) > 1:
        doubts.append(f"{place} holds runs of several models: {', '.join(sorted(models))}.")
    keys = _LISTS if all(map(_is_detailed, records)) else _MEANS
    reading = Reading(place, len(runs), len(records), keys, "s", path=place)
    return Benchmark(runs, "s", reading, notes, doubts)


def _records(text: str, place: str) -> Iterator[Run]:
    decoder, gap, at = json.JSONDecoder(), re.compile(r"\s*"), 0
    while at < len(text):
        try:
            found, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place} is not valid JSON: {error}. Is it cut short?") from None
        for record in found if isinstance(found, list) else [found]:
            if not isinstance(record, dict):
                raise InputError(f"{place} holds something other than the results of runs.")
            yield record
        at += len(gap.findall(text[at : at + 1000])[0])


def _is_detailed(record: Run) -> bool:
    return all(record.get(key) for key in _LISTS)


def _why_unusable(record: Run, label: str) -> str | None:
    completed = _number(record, "completed", label)
    if not 1 <= completed <= limits.LOG_ROWS:
        return f"it completed {completed:g} requests"
    if _is_detailed(record):
        return None
    if record.get("ramp_up_strategy"):
        return "its rate was ramped up, and it was saved without --save-detailed"
    rate, prompts, outputs, ttft, tpot = (_number(record, key, label) for key in _MEANS)
    if not (
        0 <= prompts / completed <= limits.TOKENS and 1 <= outputs / completed <= limits.TOKENS
    ):
        return "its counts of tokens are impossible"
    is_timed = 0 < ttft < math.inf and (0 < tpot < math.inf or outputs == completed)
    is_sent = rate > 0 and _number(record, "burstiness", label, 1) > 0
    return None if is_timed and is_sent else "a time or its rate is not above 0"


def _load(record: Run, label: str) -> Load:
    rate, prompts, outputs, ttft, tpot = (_number(record, key, label) for key in _MEANS)
    count, lengths = int(record["completed"]), None
    if record.get("input_lens") and record.get("output_lens"):
        asked, made = _lists(record, label, "input_lens", "output_lens")
        lengths = (asked[made >= 1], made[made >= 1]) if (made >= 1).any() else None
    return Load(
        label,
        rate,
        prompts / count,
        outputs / count,
        ttft / 1000,
        tpot / 1000 if outputs > count else math.nan,
        len(lengths[0]) if lengths else count,
        _number(record, "burstiness", label, 1),
        max(_number(record, "max_concurrency", label, math.inf) or math.inf, 1),
        lengths,
    )


def _requests(record: Run, label: str) -> Requests:
    try:
        record = record | {"itls": [math.fsum(gaps) for gaps in record["itls"]]}
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{label}: itls must hold a list of times for each request.") from None
    arrived, prompts, outputs, ttft, decoding = _lists(record, label, *_LISTS)
    rows = np.flatnonzero((outputs >= 1) & (ttft > 0))
    if not len(rows):
        raise InputError(f"{label} has no request with a time to its first token.")
    rows = rows[arrived[rows].argsort(kind="stable")]
    tpot = decoding / np.where((outputs > 1) & (decoding > 0), outputs - 1, np.nan)
    columns = arrived - arrived[rows[0]], prompts, outputs, ttft, tpot
    return Requests(*(column[rows] for column in columns))


def _number(record: Run, key: str, label: str, default: float | None = None) -> float:
    value: Any = record.get(key)
    if value is None and default is not None:
        return default
    if value == "inf" or (type(value) in (int, float) and value == value):
        return float(value) if value == "inf" or abs(value) < limits.LARGEST else math.inf
    hint = " Run it with ttft and tpot among its --percentile-metrics." if "mean" in key else ""
    raise InputError(f"{label} has no number for {key}, as `vllm bench serve` writes.{hint}")


def _lists(record: Run, label: str, *keys: str) -> Floats:
    try:
        lists = np.array([record[key] for key in keys], float)
    except (TypeError, ValueError, OverflowError):
        lists = np.empty(0)
    tokens = [at for at, key in enumerate(keys) if key.endswith("lens")]
    if lists.ndim != 2 or not np.isfinite(lists).all() or lists[tokens].min() < 0:
        raise InputError(f"{label}: {', '.join(keys)} must be lists of numbers, equally long.")
    return lists
