"""Finished work, appended to a file as it comes, so that a study can resume.

The file is JSON lines: a heading that identifies the study, and then one record for each piece
of work. Each record carries a checksum. A torn or damaged one is ignored, and its work done again.
So is one that was worked out with other functions of the user's, or with other values in them.
"""

import json
import os
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from tandemq.evaluate.checkpoint import older
from tandemq.evaluate.checkpoint.function_digest import function_digest
from tandemq.evaluate.checkpoint.identity import Identity
from tandemq_core.scenario.files import FORMAT
from tandemq_core.scenario.tables import shown
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location, located

LONGEST_LINE = 50_000_000
SYNC_SECONDS = 1.0  # a kill loses no record; a power cut, those of this long


class Checkpoint:
    """Records by key. Only their offsets are held in memory. With no path, nothing is kept.

    A key is the name of a job, and then a digest of all that the job depends on.
    """

    def __init__(self, path: Location | None = None, identity: Identity | None = None) -> None:
        self.path = None if path is None else located(path)
        self._file: BinaryIO | None = None
        self._offsets: dict[str, int] = {}
        self._jobs: set[str] = set()
        self._synced = time.monotonic()
        if self.path is None or identity is None:
            return
        self._functions = function_digest(identity.functions) if identity.functions else None
        try:
            if self.path.exists() and not self.path.is_file():
                raise ValueError("it is not a plain file")
            self._file = self.path.open("a+b", buffering=0)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be written: {_cause(error)}.") from None
        heading = {"checkpoint": "tandemq", "format": FORMAT, "study": identity.settings}
        try:
            self._resume(self.path, heading)
        except BaseException:
            self._file.close()
            raise

    def close(self) -> None:
        if self._file:
            self._file.close()

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def has_job(self, name: str) -> bool:
        """Whether a record has this job's name. That is quicker to find than its digest."""
        return name in self._jobs

    @property
    def kinds(self) -> set[str]:
        """The first words of the jobs that the file held when it was opened."""
        return {name.partition(" ")[0] for name in self._jobs}

    def __getitem__(self, key: str) -> Any:
        assert self.path
        with self.path.open("rb") as file:
            file.seek(self._offsets[key])
            return json.loads(file.readline())["value"]

    def save(self, key: str, value: Any) -> None:
        """Append a record, unless the file already had it."""
        if self._file and key not in self._offsets:
            record = {"key": key, "value": value, "crc": _checksum(key, value)}
            if self._functions:
                record["functions"] = self._functions
            self._append(_line(record))

    def _resume(self, path: Path, heading: dict[str, Any]) -> None:
        expected = _line(heading)
        with path.open("rb") as file:
            line = file.readline(LONGEST_LINE)
            if expected.startswith(line) and line != expected:  # new, or torn in its first line
                return self._append(expected[len(line) :])
            study = json.loads(expected)["study"]
            self._require_same(_parsed(line), study)
            while record := file.readline(LONGEST_LINE):
                line = record
                match _parsed(record):
                    case {"key": str(key), "value": value, "crc": crc, **rest}:
                        same_functions = rest.get("functions") == self._functions
                        if same_functions and crc == _checksum(key, value):
                            key = older.renamed(key, value, study)
                            self._offsets[key] = file.tell() - len(record)
                            self._jobs.add(key.rpartition(" ")[0])
        return None if line.endswith(b"\n") else self._append(b"\n")

    def _require_same(self, heading: Any, study: dict[str, Any]) -> None:
        match heading:
            case {"checkpoint": "tandemq", "format": found} if found != FORMAT:
                cause = f"has format {shown(found)}, which needs a later tandemq"
            case {"checkpoint": "tandemq", "study": dict(theirs)}:
                theirs = older.heading(theirs)
                others = [key for key in study | theirs if theirs.get(key) != study.get(key)]
                if not others:
                    return
                cause = f"is the checkpoint of another study, which differs in {', '.join(others)}"
            case _:
                cause = "is not a tandemq checkpoint"
        raise InputError(f"{self.path}: {cause}. It was left as it is. Name another file.")

    def _append(self, data: bytes) -> None:
        assert self._file
        try:
            while data:
                data = data[self._file.write(data) :]
            if time.monotonic() - self._synced > SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written: {_cause(error)}. The work in it is safe."
                " Make room, and run the same command to resume."
            ) from None


def heading_of(path: Location) -> dict[str, Any]:
    """The identity of the study in a checkpoint; empty if there is none."""
    file = located(path)
    with suppress(OSError, ValueError):  # opening it as a checkpoint will say what is wrong
        if file.is_file():
            with file.open("rb") as lines:
                match _parsed(lines.readline(LONGEST_LINE)):
                    case {"checkpoint": "tandemq", "study": dict(study)}:
                        return study
    return {}


def _line(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _checksum(key: str, value: Any) -> int:
    return zlib.crc32(json.dumps([key, value]).encode())


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _cause(error: Exception) -> object:
    return getattr(error, "strerror", None) or error
