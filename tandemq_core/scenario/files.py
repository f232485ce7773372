"""Reading scenarios, and other TOML or JSON, as editors save them."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from tandemq_core.logs.text import decode
from tandemq_core.scenario.edits import fits_after, plain, replaced, undoes
from tandemq_core.scenario.fits import PICKUP_RULE
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.recorded import IN_MEMORY
from tandemq_core.scenario.tables import Table, shown
from tandemq_core.support import limits
from tandemq_core.support.checks import checked_keywords
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location, located
from tandemq_core.support.spelling import option

FORMAT = 1  # of stored results and checkpoints

# A TOML string or comment. One that is never closed runs to the end, which keeps the search linear.
_TEXT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\.)*+"?|'''
    r"""'''(?:[^']|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_TOML_LINE = re.compile(r"(?m)^[ \t]*+(?:[\w.-]++[ \t]*+=|\[++[\w.]++\]++[ \t]*+$)")
_TELLING_KEYS = {"arrivals", "stage1", "stage2", "format"}  # of a scenario, or a stored result


@checked_keywords
def load(path: Location, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a file.

    Args:
        path: A TOML or JSON file, or a stored JSON result. Its logs are named from its folder.
        changes: Other values by dotted key, put in before the scenario is checked.

    Example:
        >>> tq.solve(tq.example("parcels")).save("exact.json")
        >>> tq.load("exact.json", {"stage2.servers": 6}).stage2.servers
        6
    """
    path = located(path)
    tables = found = read_tables(path)
    try:
        if "format" in tables and "scenario" in tables:
            if tables["format"] != FORMAT:
                raise InputError(f"format {shown(tables['format'])} needs a later tandemq.")
            tables = _stored_scenario(tables)
        tables = _anchored(plain(tables), path.parent)
        changes = {key: _anchored(value, Path(), key) for key, value in (changes or {}).items()}
        return Scenario.from_dict(replaced(tables, changes))
    except InputError as error:
        lines = [f"{path}: {line}" for line in str(error).splitlines()]
        if path.suffix.lower() != ".toml" and _TELLING_KEYS.isdisjoint(found):
            lines.append(_advice_for_a_log(path))
        raise InputError("\n".join(lines)) from None


def _stored_scenario(result: Mapping[str, Any]) -> Any:
    """The scenario of a stored result, with a doubt if that had a rule which no file can hold."""
    match result:
        case {"scenario": dict(tables), "run": {"pickup_rule": str(rule)}}:
            doubt = (
                f"The stored result was simulated with the pickup rule {shown(rule)}, which a file"
                " cannot hold. This result is without it. In Python, give it again as pickup_rule."
            )
            record = {"key": PICKUP_RULE, "doubts": [doubt]}
            return tables | {"fits": fits_after(tables, PICKUP_RULE, record)}
    return result["scenario"]


def read_tables(path: Location) -> dict[str, Any]:
    """The tables of a TOML or JSON file."""
    path = located(path)
    data = read_bytes(path)
    advice = _advice_for_a_log(path)
    try:
        text = decode(data, str(path))
    except InputError as error:  # as for a workbook, an archive or Parquet
        raise InputError(f"{error} {advice}") from None
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        tables = json.loads(text, object_pairs_hook=_unique) if is_json else _toml(text)
    except RecursionError as error:  # a long row of decimals also passes for a dotted key
        hint = f" {advice}" if _is_like_a_log(error, text, is_json) else ""
        raise InputError(f"{path}: is nested deeper than {limits.NESTING} levels.{hint}") from None
    except ValueError as error:
        language = "JSON" if is_json else "TOML"
        hint = f" {advice}" if _is_like_a_log(error, text, is_json) else _hint(error, text)
        raise InputError(f"{path}: is not valid {language}: {error}.{hint}") from None
    if not isinstance(tables, dict):
        raise InputError(f"{path}: holds {shown(tables)}, and must hold a table of keys. {advice}")
    return tables


def read_bytes(path: Path) -> bytes:
    """The content of a file that is small enough to be a scenario."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.SCENARIO_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}.") from None
    if len(data) > limits.SCENARIO_BYTES:
        raise InputError(
            f"{path}: is larger than the limit of {limits.SCENARIO_BYTES:,} bytes."
            f" {_advice_for_a_log(path)}"
        )
    return data


def parse_value(text: str) -> Any:
    """A TOML value from a command line. A bare word is text, and `none` removes the key."""
    text = text.strip()
    if text.lower() in ("none", "null"):
        return None
    try:
        (value,) = _toml(f"value = {text}").values()
    except (ValueError, RecursionError) as error:
        if text.startswith(("[", "{", '"', "'")) or not text:
            raise InputError(f"{shown(text)} is not a TOML value: {error}.") from None
        return float(text) if re.fullmatch(r"-?(\.[0-9]+|[0-9]+\.)", text) else text
    return value


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs from a command line."""
    changes: dict[str, Any] = {}
    flag = option("set")
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"{flag} {shown(setting)} needs KEY=VALUE, as in stage2.servers=6.")
        try:
            value = parse_value(text)
        except InputError as error:
            raise InputError(f"{flag} {key}: {error}") from None
        for earlier in changes:
            if undoes(key, earlier) and (key, value) != (earlier, changes[earlier]):
                raise InputError(
                    f"{flag} {key} would undo the {flag} {earlier} before it. Keep one."
                )
        changes[key] = value
    return changes


def logs_named(value: Any, folder: Path = Path(), key: str = "") -> Iterator[str]:
    """The path of every log in these tables, whether or not they make a scenario."""
    if isinstance(value, Table):
        value = value.given()
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from logs_named(entry, folder, str(name))
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from logs_named(entry, folder, key)
    elif _is_log(key, value):
        yield _anchored(value, folder, key)


def _toml(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a dotted key's length.
    if re.search(rf"(?m)^[^=\n#]*?(?:\.[^.,=\n#]*+){{{4 * limits.NESTING}}}", _TEXT.sub("_", text)):
        raise RecursionError("a key is nested too deeply")
    return tomllib.loads(text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def _is_like_a_log(error: Exception, text: str, is_json: bool) -> bool:
    """Whether text that failed to parse has a JSON record on each line, or no line of TOML."""
    if is_json:
        return isinstance(error, json.JSONDecodeError) and text.startswith("{", error.pos)
    return not _TOML_LINE.search(text)


def _advice_for_a_log(path: Path) -> str:
    return f"If it is a log, `tandemq fit scenario {path}` makes a scenario of it."


def _hint(error: ValueError, text: str) -> str:
    """Name the likely cause of a syntax error, from the line that it points to."""
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1 if found else -1][:500]
    for pattern, hint in (
        (r"[=:]\s*-?\d+,\d", "Write a decimal point, not a comma."),
        (r"\d\s*%", "Write a percentage as a probability: 0.1 for 10%."),
        (r"[“”‘’„]", 'Write straight quotes (").'),
        (r"\\", "Write a path with forward slashes."),
        (r"[=:\[,]\s*-?\.\d", "Write a 0 before the decimal point."),
        (r"=\s*[A-Za-z]", "Put text in quotes."),
    ):
        if re.search(pattern, line):
            return f" {hint}"
    return ""


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    """Make the paths of logs absolute, so that the scenario reads the same from anywhere."""
    if isinstance(value, dict):
        return {name: _anchored(entry, folder, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_anchored(entry, folder) for entry in value]
    return os.path.abspath(folder / located(value)) if _is_log(key, value) else value


def _is_log(key: str, value: Any) -> bool:
    return key.rpartition(".")[2] == "file" and isinstance(value, str) and value != IN_MEMORY
