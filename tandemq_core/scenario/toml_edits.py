"""Changing values in the text of a TOML file, and leaving its comments and layout as they were."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from tandemq_core.scenario.edits import edited, steps, value_at
from tandemq_core.scenario.toml import pair, spread

_STRING_OR_COMMENT = re.compile(
    r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|(#.*)'
)
_MARK = "fitted value goes here: "


def with_value(text: str, key: str, tables: Mapping[str, Any], comment: str | None) -> str | None:
    """The text with the value that the tables have at this key. None if it has no safe place.

    It rewrites the key; or else the least that holds it, as a list holds its entry.
    """
    path = steps(key)
    for depth in range(len(path), 0, -1):
        if depth > 1 and isinstance(value_at(tables, ".".join(path[: depth - 1])), list):
            continue
        part = ".".join(path[:depth])
        if (changed := _checked(text, part, value_at(tables, part), comment)) is not None:
            return changed
    return None


def _checked(old: str, key: str, value: Any, comment: str | None) -> str | None:
    """The text with this value, once it is sure to say all else as before. None removes the key."""
    try:
        text = _rewritten(old, key.split("."), value, comment)
        tables = edited(tomllib.loads(old), {key: value})
        new, wanted = (
            json.dumps(both, sort_keys=True, default=str) for both in (tomllib.loads(text), tables)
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
        lines = [lead + spread(law[name]) + rest]
        if name == first:  # a dotted key's first parts lead the new keys too
            prefix = re.sub(rf"""["']?{first}["']?\s*=\s*$""", "", lead)
            above = [*lost, *([f"# {comment}"] if comment else [])]
            lines = [*above, *lines, *(prefix + pair(new, fresh[new]) for new in fresh)]
        return "\n".join(lines)

    return re.sub(rf'(?m)^(.*)"{_MARK}(\w+)"(.*)$', filled, text)


def _holds_tables(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, list) and value else value, Mapping)


def _comments(text: str) -> Counter[str]:
    return Counter(found[1].rstrip() for found in _STRING_OR_COMMENT.finditer(text) if found[1])
