"""JSON with an object for each row: on a line of its own, or in one array."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from tandemq_core.logs.cells import Cell, as_cell, shown
from tandemq_core.logs.sources.sheet import LONGEST_PREFIX, Row, Sheet, check_width, lines_of
from tandemq_core.support.errors import InputError


def is_json(text: str) -> bool:
    """Whether it starts as JSON does. A line of a text log may start with a bracket too."""
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return True
    return bool(re.match(r"\s*[\[{]", text)) and _parsed(text) is not None


def sheet(text: str, place: str) -> Sheet:
    """A row for each object. A nested key is named `outer.inner`."""
    places: dict[str, int] = {}
    header: list[str] = []
    broken: dict[int, str] = {}
    notes: list[str] = []

    def fill(cells: list[Cell], record: dict[str, Any], prefix: str) -> None:
        for key, value in record.items():
            if type(value) is dict and len(prefix) < LONGEST_PREFIX:
                fill(cells, value, f"{prefix}{key}.")
                continue
            at = places.setdefault(prefix + key, len(places))
            if at == len(header):
                check_width(at + 1, place)
                header.append(prefix + key)
                cells.append("")
            cells[at] = as_cell(value)

    def rows() -> Iterator[Row]:
        for line, record in enumerate(_records(text, place, notes), start=1):
            cells: list[Cell] = [""] * len(header)
            if isinstance(record, dict):
                fill(cells, record, "")
            else:
                broken[line] = "is not a JSON object"
            yield line, cells
        if not header:
            raise _other_json(place)

    return Sheet(place, rows, ("encoding",), header=header, notes=notes, broken=broken)


def _records(text: str, place: str, notes: list[str]) -> Iterable[Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if re.match(r"\s*(\[|\{\s*\n)", text):
            raise _other_json(place, f"is not one valid JSON document: {error}") from None
        return (_parsed(line) if line.strip() else {} for line in lines_of(text))
    if isinstance(document, list):
        return document
    if not any(isinstance(value, list | dict) for value in document.values()):
        return [document]
    arrays = _outermost_arrays(document)
    if not arrays:
        raise _other_json(place)
    if len(arrays) > 1:
        names = ", ".join(map(shown, list(arrays)[:10]))
        raise _other_json(place, f"holds several arrays of objects: {names}")
    name, records = arrays.popitem()
    notes.append(f"The rows were taken from the array {shown(name)}.")
    return records


def _outermost_arrays(document: dict[str, Any]) -> dict[str, list[Any]]:
    """The arrays of objects that lie nearest to the top of the document, by their keys."""
    level = document
    while level:
        arrays = {
            key: value
            for key, value in level.items()
            if isinstance(value, list) and any(isinstance(item, dict) for item in value)
        }
        if arrays:
            return arrays
        level = {
            f"{outer}.{inner}": value
            for outer, nested in level.items()
            if isinstance(nested, dict) and len(outer) < LONGEST_PREFIX
            for inner, value in nested.items()
        }
    return {}


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _other_json(place: str, fault: str = "is JSON without an object for each row") -> InputError:
    return InputError(
        f"{place} {fault}. A JSON log has one object on each line (JSON Lines), or one array of "
        'objects, as in [{"wait": 1.5}, {"wait": 2}]. Save it so, or as CSV.'
    )
