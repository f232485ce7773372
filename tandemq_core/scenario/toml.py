"""A scenario's tables as the TOML that a person would write. tomlkit spells each key and value."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def document(tables: Mapping[str, Any]) -> str:
    """A section for each table at the top. Tables within them, such as laws, stay on one line."""
    head = {key: value for key, value in tables.items() if not isinstance(value, dict | list)}
    parts = [_lines(head)] if head else []
    for key, value in tables.items():
        if isinstance(value, dict):
            parts.append(f"[{key}]\n{_lines(value)}")
        elif isinstance(value, list):
            parts += [f"[[{key}]]\n{_lines(entry)}" for entry in value]
    return "\n".join(parts)


def table_for(key: str, value: Any) -> str:
    """The value at a dotted key, to paste into a scenario."""
    dotted = tomlkit.key(key.split(".")).as_string()
    if not isinstance(value, Mapping):
        return f"{dotted} = {spread(value)}"
    return "\n".join([f"[{dotted}]", *(pair(name, entry) for name, entry in value.items())])


def inline(value: Any) -> str:
    """One value, on one line. A table's kind comes first."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_inline_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline, value)) + "]"
    return str(tomlkit.item(value).as_string())


def spread(value: Any) -> str:
    """One value, with a line for each table of a list, and for each row of a longer matrix."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(pair(name, entry) for name, entry in value.items()) + " }"
    if not (value and isinstance(value, list)):
        return inline(value)
    entries = [spread(entry) for entry in value]
    if isinstance(value[0], Mapping) or (len(value) > 2 and isinstance(value[0], list)):
        return "[\n" + "".join(f"  {entry},\n" for entry in entries) + "]"
    return f"[{', '.join(entries)}]"


def pair(key: str, value: Any) -> str:
    """A key with its value, which may take several lines."""
    return f"{tomlkit.key(key).as_string()} = {spread(value)}"


def _inline_pairs(table: Mapping[str, Any]) -> list[str]:
    keys = sorted(table, key=lambda key: key != "kind")
    return [f"{tomlkit.key(key).as_string()} = {inline(table[key])}" for key in keys]


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _inline_pairs(table))
