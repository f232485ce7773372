"""The scenario's file: a new one, or the user's with all else in it left as it was."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tandemq.display import files
from tandemq.display.settings import as_toml
from tandemq.fitting.destination import (
    Destination,
    as_json,
    as_written,
    by_the_clock,
    rewritten,
    save_like,
)
from tandemq.fitting.scenario.entry import Entry
from tandemq_core.logs.text import decode
from tandemq_core.scenario.edits import edited, fits_after
from tandemq_core.scenario.files import load, read_bytes
from tandemq_core.scenario.fits import WHOLE_SCENARIO, record_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location, located
from tandemq_core.support.units import short_unit


@dataclass(frozen=True)
class ScenarioFile:
    path: Path | None
    existing: Destination | None = None

    @staticmethod
    def at(path: Location | None, log: Any) -> "ScenarioFile":
        if path is None:
            return ScenarioFile(None)
        path = located(path)
        files.require_apart(path, [log] if isinstance(log, str | os.PathLike) else [])
        files.require_writable(path)
        if not os.path.isfile(path) or not os.path.getsize(path):
            return ScenarioFile(path)
        return ScenarioFile(path, Destination.at(path))

    @property
    def tables(self) -> Mapping[str, Any]:
        return self.existing.tables if self.existing else {}

    def scenario(self, entries: Sequence[Entry]) -> Scenario:
        """As it will be read from the file."""
        changes = self._changes(entries)
        if not self.existing:
            return Scenario.from_dict(edited({}, changes))
        try:
            return load(self.existing.path, changes)
        except InputError as error:
            raise InputError(
                f"The fit was not written, as it makes no scenario with the file's keys.\n{error}"
            ) from None

    def with_fits(self, entries: Sequence[Entry], doubts: Sequence[tuple[str, str]]) -> list[Entry]:
        """The entries, and one for their sampling errors and doubts. The file's others are kept.

        Each doubt comes with its key. One whose key is not written is of the whole scenario.
        """
        values = self._changes(entries)
        by_key = defaultdict(list)
        for key, doubt in doubts:
            by_key[WHOLE_SCENARIO if values.get(key) is None else key].append(doubt)
        unit = short_unit(values.get("time_unit", self.tables.get("time_unit")))
        fits = fits_after(self.tables, "fits")
        for key, _, _, error in (*entries, Entry(WHOLE_SCENARIO, None, "")):
            record = record_of(key, values.get(key), error, by_key[key], unit)
            fits = fits_after({"fits": fits}, key, record)
        return [*entries, Entry("fits", fits, "the sampling error and the doubts of each fit")]

    def text(self, entries: Sequence[Entry]) -> str:
        """As TOML, with a comment above each value. One from an earlier fit gives way."""
        text: str | None = "" if self._is_json else self._old
        if self._is_json and self.tables:
            text = as_toml(self.tables)
        changes = self._changes(entries)
        for key, _, origin, _ in entries:
            lead = f"{key}, from the log: "
            text = re.sub(rf"(?m)^[ \t]*# {re.escape(lead)}.*\n", "", text or "")
            text = rewritten(text, key, changes[key], lead + origin)
            if text is None:
                raise InputError(
                    f"{self.path} is laid out in a way that leaves no safe place for {key}, and "
                    "was not changed. Write the fit to a new file."
                )
        return text or ""

    def save(self, text: str, entries: Sequence[Entry]) -> Path | None:
        if self.path is None:
            return None
        if self._is_json:
            text = as_json(edited(self.tables, self._changes(entries)))
        old = read_bytes(self.path) if self.existing else b""
        save_like(self.path, text, old)
        return self.path

    @property
    def _old(self) -> str:
        return decode(read_bytes(self.existing.path), str(self.path)) if self.existing else ""

    @property
    def _is_json(self) -> bool:
        named = self.path is not None and self.path.suffix.lower() == ".json"
        return named or self._old.lstrip().startswith("{")

    def _changes(self, entries: Sequence[Entry]) -> dict[str, Any]:
        values = {entry.key: entry.value for entry in entries}
        unit = short_unit(values.get("time_unit", self.tables.get("time_unit")))
        return {
            key: value if value is None else as_written(by_the_clock(value, unit))
            for key, value in values.items()
        }
