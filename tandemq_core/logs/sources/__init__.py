"""Any file or frame as sheets: rows of cells, each with its line number."""

import os
import re
from typing import Any

from tandemq_core.logs.options import LogOptions
from tandemq_core.logs.sources import delimited, frames, json_records, parquet, workbooks
from tandemq_core.logs.sources.sheet import (
    RECALCULATE,
    SAMPLE,
    UNCALCULATED,
    Row,
    Sheet,
    check_length,
    uncalculated_error,
)
from tandemq_core.logs.sources.unpacking import unpacked
from tandemq_core.logs.text import decode

__all__ = [
    "RECALCULATE",
    "SAMPLE",
    "UNCALCULATED",
    "Row",
    "Sheet",
    "check_length",
    "open_sheets",
    "uncalculated_error",
]


def open_sheets(source: Any, options: LogOptions) -> list[Sheet]:
    """The sheets of a workbook, or the only one of anything else. The content tells the format."""
    if not isinstance(source, str | os.PathLike):
        return [frames.sheet(source)]
    place = os.fspath(source)
    data = unpacked(place)
    if data.startswith(workbooks.SIGNATURES):
        return workbooks.sheets(data, place)
    if data.startswith(b"PAR1") and b"\0" in data[:1000]:
        return [parquet.sheet(data, place)]
    text = decode(data, place, options.encoding)
    if "```" in text[:100]:  # pasted from a chat
        text = re.sub(r"(?m)^```\w*$", "", text)
    check_length(text.count("\n") - 1, place)
    if json_records.is_json(text):
        return [json_records.sheet(text, place)]
    return [delimited.sheet(text, place, options)]
