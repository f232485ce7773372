"""Tables that take their numbers from a user's log."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, ValidationInfo

from tandemq_core.logs.options import LogOptions
from tandemq_core.scenario.tables import Table
from tandemq_core.support.arrays import Floats


class Recording:
    """Numbers read from a log. They travel with the scenario, so a worker needs no file."""

    def __init__(self, values: Floats, notes: tuple[str, ...] = (), start: float = 0.0) -> None:
        """For timestamps, `start` is the first one's time since a Monday's midnight."""
        values.setflags(write=False)
        self.values, self.notes, self.start = values, notes, start
        self.digest = hashlib.sha256(values.tobytes() + f"{start or ''}".encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recording) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class Recorded(Table, LogOptions):
    """A table with a `file`, and the options that say how to read it."""

    file: str | None = None
    _recording: Recording = PrivateAttr()

    @property
    def recording(self) -> Recording:
        return self._recording

    def reading_options(self, info: ValidationInfo) -> dict[str, Any]:
        options = {key: getattr(self, key) for key in LogOptions.model_fields}
        time_unit = (info.context or {}).get("time_unit")
        return {"path": Path(str(self.file)), "time_unit": time_unit, **options}
