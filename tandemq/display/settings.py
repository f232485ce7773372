"""A scenario's tables as the TOML that a person would write."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def as_toml(tables: Mapping[str, Any]) -> str:
    """A section for each table at the top. Tables within them, such as laws, stay on one line."""
    head = {key: value for key, value in tables.items() if not isinstance(value, dict | list)}
    parts = [_lines(head)] if head else []
    for key, value in tables.items():
        if isinstance(value, dict):
            parts.append(f"[{key}]\n{_lines(value)}")
        elif isinstance(value, list):
            parts += [f"[[{key}]]\n{_lines(entry)}" for entry in value]
    return "\n".join(parts)


def inline(value: Any) -> str:
    """One TOML value, on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline, value)) + "]"
    return str(tomlkit.item(value).as_string())


def _pairs(table: Mapping[str, Any]) -> list[str]:
    keys = sorted(table, key=lambda key: key != "kind")
    return [f"{tomlkit.key(key).as_string()} = {inline(table[key])}" for key in keys]


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(pair + "\n" for pair in _pairs(table))
