"""Writing a fitted table into a user's scenario, and leaving the rest of the file as it was."""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from tandemq.display import files
from tandemq_core.logs.text import decode, encoded_like
from tandemq_core.scenario.edits import edited, fits_after
from tandemq_core.scenario.files import load, read_bytes, read_tables
from tandemq_core.scenario.fits import record_of
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location, located
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SCENARIO_UNITS, clock_label, short_unit

_SIZES = r"(stage2\.)?arrivals\.size|classes\.[^.]+\.size"
_KEYS = {
    "arrivals": (r"(stage2\.)?arrivals", "arrivals or stage2.arrivals"),
    "duration": (
        r"(classes\.[^.]+\.)?stage[12]\.(service|patience)|stage[12]\.failures\.(uptime|repair)"
        r"|stage1\.retrial\.delay|(stage2\.)?arrivals\.gaps|stage2\.service\.(each|setup|shape)"
        rf"|stage2\.turnaround|{_SIZES}",
        "the key of a law, such as stage1.service, stage2.turnaround or arrivals.size",
    ),
}
_STRING_OR_COMMENT = re.compile(
    r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|(#.*)'
)
_MARK = "fitted value goes here: "


def require_key(subject: str, key: str) -> None:
    pattern, words = _KEYS[subject]
    if not re.fullmatch(pattern, str(key)):
        raise InputError(f"{option('key')} is {key!r}, and must be {words}.")


def holds_sizes(key: str) -> bool:
    return bool(re.fullmatch(_SIZES, key))


def as_toml(key: str, law: Any) -> str:
    """The table to paste into a scenario."""
    if not isinstance(law, Mapping):
        return f"{_dotted(key)} = {_spelt(law)}"
    return "\n".join([f"[{_dotted(key)}]", *_pairs(law)])


def by_the_clock(value: Any, unit: str | None) -> Any:
    """The value, with each daily or weekly timetable in it as people write one: "Mon 08:30"."""
    if not isinstance(value, Mapping):
        return value
    period = value.get("period")
    if "steps" not in value or isinstance(period, str) or not clock_label(0, period, unit):
        return {name: by_the_clock(entry, unit) for name, entry in value.items()}
    steps = [[clock_label(start, period, unit), level] for start, level in value["steps"]]
    is_daily = steps[0][0] == "00:00"
    return {**value, "period": "day" if is_daily else "week", "steps": steps}


def as_written(value: Any) -> Any:
    """The value as it will be read back from a file, with the digits that it has there."""
    return tomllib.loads(f"value = {_spelt(value)}")["value"]


def as_json(tables: Mapping[str, Any]) -> str:
    return json.dumps(tables, indent=2, ensure_ascii=False) + "\n"


def _spelt(value: Any) -> str:
    """A TOML value. Seven digits leave a matrix's rows well within what a scenario repairs."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        entries = [_spelt(entry) for entry in value]
        of_tables = bool(value) and isinstance(value[0], Mapping)
        if of_tables or (len(entries) > 2 and isinstance(value[0], list)):
            return "[\n" + "".join(f"  {entry},\n" for entry in entries) + "]"
        return f"[{', '.join(entries)}]"
    if isinstance(value, float):
        value = float(f"{value:.7g}") + 0.0
    return tomlkit.item(value).as_string()


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{tomlkit.key(name).as_string()} = {_spelt(value)}" for name, value in table.items()]


def _dotted(key: str) -> str:
    return tomlkit.key(key.split(".")).as_string()


@dataclass(frozen=True)
class Destination:
    path: Path
    tables: dict[str, Any]

    @staticmethod
    def at(path: Location | None) -> "Destination | None":
        if path is None:
            return None
        path = located(path)
        if not os.path.isfile(path):
            raise InputError(
                f"{path} is not a file. {option('into')} changes a scenario that you "
                "have: start one with `tandemq example parcels > mine.toml`."
            )
        files.require_writable(path)
        target = Destination(path, read_tables(path))
        if target.time_unit not in (None, *SCENARIO_UNITS):
            raise InputError(f"{path}: time_unit must be ms, s, min, h or day.")
        return target

    @property
    def time_unit(self) -> Any:
        return short_unit(self.tables.get("time_unit"))

    @property
    def largest_group(self) -> int:
        stage = self.tables.get("stage2")
        size = stage.get("max_group", stage.get("buffer")) if isinstance(stage, dict) else None
        return size if isinstance(size, int) else 1

    def write(
        self,
        key: str,
        law: Mapping[str, Any],
        error: Mapping[str, float] | None = None,
        doubts: Sequence[str] = (),
    ) -> list[str]:
        """Put the law at this key, and its sampling error and doubts among the `fits`.

        Returns a note of what else the scenario needs.
        """
        data = read_bytes(self.path)
        old = decode(data, str(self.path))
        is_json = old.lstrip().startswith("{")
        law = law if is_json else by_the_clock(law, self.time_unit)
        law = as_written(law)
        record = record_of(key, law, error, doubts, self.time_unit)
        before, after = self._mistakes({}), self._mistakes({key: law})
        if after and not before:
            lines = ["The fit was not written, as it would spoil the scenario.", *after]
            raise InputError("\n".join(lines))
        tables = edited(read_tables(self.path), {key: law})
        fits = fits_after(tables, key, record)
        text = rewritten(old, key, law) if not is_json else None
        if fits != tables.get("fits", []):
            tables = edited(tables, {"fits": fits or None})
            text = text and rewritten(text, "fits", fits or None)
        text = as_json(tables) if is_json else text
        if text is None:
            raise InputError(
                f"{self.path} is laid out in a way that leaves no safe place for {key}, and was "
                "not changed."
            )
        save_like(self.path, text, data)
        return [" ".join(["The scenario cannot be run yet.", *after])] if after else []

    def _mistakes(self, changes: dict[str, Any]) -> list[str]:
        try:
            load(self.path, changes)
        except InputError as error:
            return str(error).splitlines()
        return []


def save_like(path: Path, text: str, original: bytes) -> None:
    """Write an edit of a TOML or JSON file in its encoding. What that cannot hold is escaped."""
    try:
        data = encoded_like(text, original, str(path))
    except InputError:
        known = set(decode(original, str(path)))
        escape = _json_escape if text.lstrip().startswith("{") else _toml_escape
        text = "".join(char if char.isascii() or char in known else escape(char) for char in text)
        data = encoded_like(text, original, str(path))
    files.write(path, data)


def _json_escape(char: str) -> str:
    return json.dumps(char).strip('"')


def _toml_escape(char: str) -> str:
    return f"\\U{ord(char):08X}"


def rewritten(old: str, key: str, value: Any, comment: str | None = None) -> str | None:
    """The text with this value, once it is sure to say all else as before. None removes the key."""
    try:
        text = _rewritten(old, key.split("."), value, comment)
        tables = edited(tomllib.loads(old), {key: value})
        new, wanted = (
            json.dumps(x, sort_keys=True, default=str) for x in (tomllib.loads(text), tables)
        )
    except (TOMLKitError, ValueError, TypeError, LookupError):
        return None
    return text if new == wanted else None


def _rewritten(old: str, path: list[str], law: Any, comment: str | None) -> str:
    """tomlkit finds the places, and marks them. Our own spelling then replaces the marks."""
    document = tomlkit.parse(old)
    holder: Any = document
    for step in path[:-1]:
        if isinstance(holder, list):
            names = [entry.get("name") for entry in holder]
            holder = holder[names.index(step) if step in names else int(step) - 1]
        else:
            holder = holder[step] if step in holder else holder.setdefault(step, {})
    if law is None:
        del holder[path[-1]]
        text = tomlkit.dumps(document)
        return text + "".join(f"{lost}\n" for lost in (_comments(old) - _comments(text)).elements())
    if holder is document and path[-1] not in holder and isinstance(law, Mapping):
        holder[path[-1]] = {}
    table, fresh = holder.get(path[-1]), {}
    first = "kind"  # the key beside which new keys and orphaned comments go
    if isinstance(law, Mapping) and isinstance(table, Mapping) and type(table) is not InlineTable:
        first = "kind" if "kind" in law else next(iter(law))
        kept = [first, *(name for name in table if name in law and not _holds_tables(table[name]))]
        for name in [name for name in table if name not in kept]:
            del holder[path[-1]][name]
        for name in kept:
            holder[path[-1]][name] = _MARK + name
        fresh = {name: value for name, value in law.items() if name not in kept}
    else:
        holder[path[-1]] = _MARK + "kind"
        law = {"kind": law}
    text = tomlkit.dumps(document)
    lost = (_comments(old) - _comments(text)).elements()

    def filled(found: re.Match[str]) -> str:
        lead, name, rest = found.groups()
        lines = [lead + _spelt(law[name]) + rest]
        if name == first:  # a dotted key's first parts lead the new keys too
            prefix = re.sub(rf"""["']?{first}["']?\s*=\s*$""", "", lead)
            above = [*lost, *([f"# {comment}"] if comment else [])]
            lines = [*above, *lines, *(f"{prefix}{new} = {_spelt(fresh[new])}" for new in fresh)]
        return "\n".join(lines)

    return re.sub(rf'(?m)^(.*)"{_MARK}(\w+)"(.*)$', filled, text)


def _holds_tables(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, list) and value else value, Mapping)


def _comments(text: str) -> Counter[str]:
    return Counter(found[1].rstrip() for found in _STRING_OR_COMMENT.finditer(text) if found[1])
