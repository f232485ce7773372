"""Tables that take their numbers from a user's log."""

import hashlib
from typing import Any

from pydantic import PrivateAttr, ValidationInfo

from tandemq_core.logs import ArrivalLog, DurationLog, LogOptions, Reading
from tandemq_core.scenario.tables import Table
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError

IN_MEMORY = "<data from Python>"  # in place of a file's name


class Recording:
    """Numbers read from a log. They travel with the scenario, so a worker needs no file.

    For timestamps, `start` is the first one's time since a Monday's midnight. A `frame` is the
    log itself, if it came from Python.
    """

    def __init__(
        self,
        values: Floats,
        log: ArrivalLog | DurationLog | None = None,
        start: float = 0.0,
        sizes: Floats | None = None,
        outputs: Floats | None = None,
        frame: Any = None,
    ) -> None:
        values.setflags(write=False)
        self.values = values
        self.start = start
        self.sizes = sizes
        self.outputs = outputs
        self.frame = frame
        self.classes = log.classes if isinstance(log, ArrivalLog) else None
        self.notes = (*log.notes, *log.doubts) if log else ()
        self.reading: Reading | None = log.reading if log else None
        content = values.tobytes() + f"{start or ''}".encode()
        content += b"" if sizes is None else sizes.tobytes()
        content += b"" if outputs is None else b"outputs" + outputs.tobytes()
        if self.classes:
            content += self.classes.numbers.tobytes() + repr(self.classes.names).encode()
        self.digest = hashlib.sha256(content).hexdigest()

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


def scenario_unit(log: ArrivalLog | DurationLog, info: ValidationInfo) -> Any:
    """The unit of time in which the scenario counts this log."""
    unit = (info.context or {}).get("time_unit")
    if log.dated and unit is None:
        raise InputError(
            f"{log.place} holds dates or clock times, and the scenario has no unit to count them "
            'in. Add one at its top, such as time_unit = "min".'
        )
    return unit


def is_frame(value: object) -> bool:
    """Whether it is a DataFrame, of pandas or of a library that converts to one."""
    return hasattr(value, "columns") and hasattr(value, "shape")


def named(table: dict[str, Any]) -> dict[str, Any]:
    """The table as a file can hold it: a DataFrame in it is only named."""
    return table | {"file": IN_MEMORY} if is_frame(table.get("file")) else table
