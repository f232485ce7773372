"""The scenario's file: a new one, or the user's with all else in it left as it was."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tandemq.fitting.scenario.entry import Entry
from tandemq_core.scenario.destination import Destination, by_the_clock, rounded, with_changes
from tandemq_core.scenario.edits import edited, fits_after
from tandemq_core.scenario.files import load
from tandemq_core.scenario.fits import WHOLE_SCENARIO, record_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.toml import document
from tandemq_core.support import files
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.units import short_unit


@dataclass(frozen=True)
class ScenarioFile:
    """Turns fitted entries into a scenario and its text. Only a destination is saved to."""

    destination: Destination | None = None

    @staticmethod
    def at(path: Location | None, log: Any) -> "ScenarioFile":
        """The file that the user named, which need not exist and must not be the log."""
        if path is not None and isinstance(log, str | os.PathLike):
            files.require_apart(path, [log])
        return ScenarioFile(Destination.at(path, may_be_new=True))

    @property
    def existing(self) -> Destination | None:
        """The destination, if it already holds something."""
        return self.destination if self.tables else None

    @property
    def tables(self) -> Mapping[str, Any]:
        return self.destination.tables if self.destination else {}

    def scenario(self, entries: Sequence[Entry]) -> Scenario:
        """The scenario as it will be read from the file."""
        changes = self._changes(entries)
        if not self.existing:
            return Scenario.from_dict(edited({}, changes))
        try:
            return load(self.existing.path, changes)
        except InputError as error:
            raise InputError(
                f"The fit was not written, as it makes no scenario with the file's keys.\n{error}"
            ) from None

    def with_fits(
        self, entries: Sequence[Entry], doubts: Sequence[tuple[str, str]], effective: list[str]
    ) -> list[Entry]:
        """The entries, and one for their sampling errors and doubts. The file's others are kept.

        Each doubt comes with its key. One whose key is not written is of the whole scenario.
        `effective` are the keys of the counts that are to be called so.
        """
        values = self._changes(entries)
        by_key = defaultdict(list)
        for key, doubt in doubts:
            by_key[WHOLE_SCENARIO if values.get(key) is None else key].append(doubt)
        unit = self._time_unit(values)
        fits = fits_after(self.tables, "fits")
        for key, _, _, error in (*entries, Entry(WHOLE_SCENARIO, None, "")):
            record = record_of(key, values.get(key), error, by_key[key], unit)
            if key == WHOLE_SCENARIO and effective:
                record = (record or {"key": key}) | {"effective": effective}
            fits = fits_after({"fits": fits}, key, record)
        return [*entries, Entry("fits", fits, "the sampling error and the doubts of each fit")]

    def text(self, entries: Sequence[Entry]) -> str:
        """The file as TOML, with a comment above each value. One from an earlier fit gives way."""
        text, place = "", "The scenario"
        if self.destination:
            is_json = self.destination.is_json
            text = document(self.tables) if is_json else self.destination.text()
            place = str(self.destination.path)
        comments = {}
        entries = [
            entry for entry in entries if not entry.key.startswith("classes.")
        ]  # in the list
        for key, _, origin, _ in entries:
            opening = f"{key}, from the log: "
            text = re.sub(rf"(?m)^[ \t]*# {re.escape(opening)}.*\n", "", text)
            comments[key] = opening + origin
        return with_changes(text, self.tables, self._changes(entries), place, comments)

    def save(self, text: str, entries: Sequence[Entry]) -> None:
        """Write the entries, which are in that `text`."""
        if self.destination:
            self.destination.save(self._changes(entries), text)

    def _time_unit(self, values: Mapping[str, Any]) -> Any:
        return short_unit(values.get("time_unit", self.tables.get("time_unit")))

    def _changes(self, entries: Sequence[Entry]) -> dict[str, Any]:
        values = {entry.key: entry.value for entry in entries}
        unit = self._time_unit(values)
        return {key: rounded(by_the_clock(value, unit)) for key, value in values.items()}
