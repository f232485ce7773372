"""Writing files so that a failure never costs what was there before."""

import errno
import itertools
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location, located

_drafts: set[Path] = set()

IMAGES = ("png", "svg", "pdf")  # the suffixes under which a figure is saved


def require_writable(path: Location) -> None:
    """Refuse now a path that could not be written once the work is done."""
    with _explained(path := located(path)):
        if not _is_stream(path):
            with _draft_of(path):
                pass
        elif not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))


@contextmanager
def replacing(path: Location) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. A link stays a link."""
    with _explained(path := located(path)):
        if _is_stream(path):
            with open(path, "ab") as stream:
                yield stream
            return
        with _draft_of(path) as (draft, target):
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):  # it is new, or its disk keeps no permissions
                shutil.copymode(target, draft)
            draft.replace(target)


def write(path: Location, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def same_file(one: Location, other: Location) -> bool:
    """Whether writing one would destroy the other."""
    one, other = located(one), located(other)
    try:
        if _is_stream(one):
            return False
        return os.path.realpath(one) == os.path.realpath(other) or os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


def require_apart(path: Location, inputs: Iterable[Location]) -> None:
    """Refuse a path whose writing would destroy one of the inputs."""
    if any(same_file(path, source) for source in inputs):
        raise InputError(f"{path} is an input, and would be overwritten. Choose another path.")


def backed_up(path: Location, content: str) -> Path | None:
    """Copy a file that `content` is about to replace, unless nothing would be lost."""
    with _explained(path := located(path)):
        if _is_stream(path) or not path.is_file():
            return None
        if (old := path.read_bytes()) in (b"", content.encode()):
            return None
        names = (f"{path.name}.bak{number or ''}" for number in itertools.count())
        backup = next(one for one in map(path.with_name, names) if not os.path.lexists(one))
        write(backup, old)
        shutil.copymode(path, backup)
        return backup


def discard_drafts() -> None:
    """For a process that must end without unwinding."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


def _is_stream(path: Location) -> bool:
    """A device or a pipe. /dev/stdout is one even when the shell has pointed it at a file."""
    if os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/")):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextmanager
def _draft_of(path: Location) -> Iterator[tuple[Path, Path]]:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise OSError(errno.EISDIR, "it is a folder")
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    draft = target.with_name(f".tandemq-{secrets.token_hex(6)}.part")
    _drafts.add(draft)
    try:
        draft.touch(exist_ok=False)
        yield draft, target
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


@contextmanager
def _explained(path: Location) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot be written: {cause}. Choose another path.") from None
