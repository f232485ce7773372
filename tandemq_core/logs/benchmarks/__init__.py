"""Benchmarks of an LLM server: a table of requests or of loads, or `vllm bench serve`'s results."""

import os
from dataclasses import replace
from typing import Any

from tandemq_core.logs.benchmarks import tables, vllm
from tandemq_core.logs.benchmarks.runs import Benchmark, Load, Requests
from tandemq_core.logs.options import LogOptions
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

__all__ = ["Benchmark", "Load", "Requests", "read_benchmark"]


def read_benchmark(source: Any, options: LogOptions) -> Benchmark:
    """A table, or one or more files. Its times are in seconds, if anything tells their unit."""
    is_list = isinstance(source, list | tuple)
    are_files = is_list and all(isinstance(one, str | os.PathLike) for one in source)
    parts = [
        vllm.results_in(one, options) or tables.read(one, options)
        for one in (source if are_files and source else [source])
    ]
    for part in parts if parts[1:] else ():
        if not part.unit:
            raise InputError(f"{part.reading.file} tells no unit of time. Set {option('unit')}.")
    first, *others = (part.reading for part in parts)
    reading = replace(
        first,
        file=first.file + (f" and {len(others)} more" if others else ""),
        rows_used=sum(part.reading.rows_used for part in parts),
        rows_in_file=sum(part.reading.rows_in_file for part in parts),
    )
    whole = Benchmark(
        [run for part in parts for run in part.runs],
        parts[0].unit,
        reading,
        list(dict.fromkeys(note for part in parts for note in part.notes)),
        list(dict.fromkeys(doubt for part in parts for doubt in part.doubts)),
    )
    if not whole.runs:
        raise InputError(" ".join([f"{reading.file} holds no run that can be used.", *whole.notes]))
    return whole
