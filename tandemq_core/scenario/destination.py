"""Writing other values into a user's scenario, with all else left as it was."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from tandemq_core.logs.text import decode, encoded_like
from tandemq_core.scenario.edits import edited, fits_after, value_at
from tandemq_core.scenario.files import load, read_bytes, read_tables
from tandemq_core.scenario.fits import record_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.toml_edits import with_value
from tandemq_core.support import files
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location, located
from tandemq_core.support.spelling import option
from tandemq_core.support.units import SCENARIO_UNITS, clock_label, short_unit

DIGITS = 7  # they leave a matrix's rows well within what a scenario repairs


class Fitted(NamedTuple):
    """A computed value, with its key, the keys of its sampling error, and its doubts."""

    key: str
    value: Any
    error: Mapping[str, Any] | None = None
    doubts: Sequence[str] = ()


@dataclass(frozen=True)
class Destination:
    """A scenario file that is known to be writable. `tables` are what it held before the work."""

    path: Path
    tables: dict[str, Any]

    @classmethod
    def at(cls, path: Location | None, *, may_be_new: bool = False) -> Self | None:
        """The file that the user named, if any. It is checked now, before the work."""
        if path is None:
            return None
        path = located(path)
        if not (may_be_new or os.path.isfile(path)):
            raise InputError(
                f"{path} is not a file. {option('into')} changes a scenario that you "
                "have: start one with `tandemq example parcels > mine.toml`."
            )
        files.require_writable(path)
        destination = cls(path, {} if may_be_new and _is_empty(path) else read_tables(path))
        if destination.time_unit not in (None, *SCENARIO_UNITS):
            raise InputError(f"{path}: time_unit must be ms, s, min, h or day.")
        return destination

    @classmethod
    def for_results_of(cls, scenario: Scenario, path: Location | None) -> Self | None:
        """The same, for values that a study finds in this scenario's unit of time."""
        destination = cls.at(path)
        if destination and "format" in destination.tables:
            raise InputError(
                f"{destination.path} is a stored result. {option('into')} takes a scenario."
            )
        if destination and destination.time_unit != scenario.time_unit:
            raise InputError(
                f"{destination.path} has another time_unit than the scenario, so the values would"
                " mean something else there. Give both the same."
            )
        return destination

    @property
    def time_unit(self) -> Any:
        return short_unit(self.tables.get("time_unit"))

    @property
    def is_json(self) -> bool:
        return self.path.suffix.lower() == ".json" or self.text().lstrip().startswith("{")

    def text(self) -> str:
        """What the file holds now."""
        return decode(self._bytes(), str(self.path))

    def write(
        self,
        key: str,
        value: Any,
        error: Mapping[str, float] | None = None,
        doubts: Sequence[str] = (),
    ) -> list[str]:
        """Put a computed value at this key, and its sampling error and doubts among the `fits`.

        Returns a note of what else the scenario needs.
        """
        return self.write_all([Fitted(key, value, error, doubts)])

    def write_all(self, entries: Sequence[Fitted]) -> list[str]:
        """The same for several values: all of them, or none."""
        changes = {
            key: rounded(value if self.is_json else by_the_clock(value, self.time_unit))
            for key, value, _, _ in entries
        }
        before, after = self._mistakes({}), self._mistakes(changes)
        if after and not before:
            lines = [f"{entries[0].key} was not written, as it would spoil the scenario.", *after]
            raise InputError("\n".join(lines))
        tables = read_tables(self.path)
        for key, _, error, doubts in entries:
            value = changes[key]
            record = record_of(key, value, error, doubts, self.time_unit)
            tables = {"fits": fits_after(tables, key, record)}
            if isinstance(value, Mapping) and "file" in value:
                changes[key] = {**value, "file": self._from_here(value["file"])}
        self.save(changes | {"fits": tables["fits"] or None})
        return [" ".join(["The scenario cannot be run yet.", *after])] if after else []

    def save(self, changes: Mapping[str, Any], text: str | None = None) -> None:
        """Write the changes: all of them, or none. `text` is a TOML file's, with them made."""
        old = {} if _is_empty(self.path) else read_tables(self.path)
        changes = {key: value for key, value in changes.items() if value_at(old, key) != value}
        try:
            if self.is_json:
                text = json.dumps(edited(old, changes), indent=2, ensure_ascii=False) + "\n"
            elif text is None:
                text = with_changes(self.text(), old, changes, str(self.path))
        except TypeError:
            raise InputError("A file cannot hold a law from Python.") from None
        files.write(self.path, self._encoded(text))

    def _from_here(self, log: str) -> str:
        """A log's path from this file's folder, so that the two can move together."""
        path = located(log).resolve()
        try:
            return Path(os.path.relpath(path, self.path.parent.resolve())).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()

    def _bytes(self) -> bytes:
        return b"" if _is_empty(self.path) else read_bytes(self.path)

    def _encoded(self, text: str) -> bytes:
        """In the file's own encoding. What that cannot hold is escaped."""
        try:
            return encoded_like(text, self._bytes(), str(self.path))
        except InputError:
            known = set(self.text())
            escape = _json_escape if self.is_json else _toml_escape
            text = "".join(
                char if char.isascii() or char in known else escape(char) for char in text
            )
            return encoded_like(text, self._bytes(), str(self.path))

    def _mistakes(self, changes: dict[str, Any]) -> list[str]:
        try:
            load(self.path, changes)
        except InputError as error:
            return str(error).splitlines()
        return []


def with_changes(
    text: str,
    tables: Mapping[str, Any],
    changes: Mapping[str, Any],
    place: str,
    comments: Mapping[str, str] | None = None,
) -> str:
    """The TOML text of these tables, with the changes made and any comments above them."""
    tables = edited(tables, changes)
    for key, value in changes.items():
        json.dumps(value)  # a TypeError tells a value that no file can hold from an awkward layout
        if (changed := with_value(text, key, tables, (comments or {}).get(key))) is None:
            raise InputError(
                f"{place} is laid out in a way that leaves no safe place for {key}, and was not"
                " changed."
            )
        text = changed
    return text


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


def rounded(value: Any) -> Any:
    """The value with the digits that a file is given of a computed number."""
    if isinstance(value, Mapping):
        return {name: rounded(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [rounded(entry) for entry in value]
    return float(f"{value:.{DIGITS}g}") + 0.0 if isinstance(value, float) else value


def _is_empty(path: Path) -> bool:
    return not (os.path.isfile(path) and os.path.getsize(path))


def _json_escape(char: str) -> str:
    return json.dumps(char).strip('"')


def _toml_escape(char: str) -> str:
    return f"\\U{ord(char):08X}"
