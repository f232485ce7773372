"""A file's bytes, out of any compression, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, Any

from tandemq_core.logs.sources.sheet import check_size
from tandemq_core.support.errors import InputError, TandemqError
from tandemq_core.support.paths import located

_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_BESIDE_A_TABLE = re.compile(r"(?i)(^|/)(__MACOSX/|\.|(readme|licen[cs]e|thumbs|desktop)(\.|$))")
_MOST_LAYERS = 3


def unpacked(place: str) -> bytes:
    """The table in the file. A workbook is a zip too, and comes back as it is."""
    try:
        with located(place).open("rb") as file:
            data = b"".join(_blocks(file, place))
    except TandemqError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{place} cannot be read: {reason}. Check the path.") from None
    for _ in range(_MOST_LAYERS + 1):
        try:
            inner = _inside(data, place)
        except TandemqError:
            raise
        except (*_DAMAGE, RuntimeError):
            raise InputError(
                f"{place} is compressed, and is damaged or cut short. Copy or save it again."
            ) from None
        if inner is None:
            return data
        data = inner
    raise InputError(f"{place} is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _blocks(file: IO[bytes], place: str, size: int = 0) -> Iterator[bytes]:
    """Counted as they come, since a pipe tells no size and an archive may tell a false one."""
    while block := file.read(1 << 20):
        size += len(block)
        check_size(size, place)
        yield block


def _inside(data: bytes, place: str) -> bytes | None:
    for signature, module in _COMPRESSED.items():
        if re.match(signature, data):
            return b"".join(_blocks(module.open(io.BytesIO(data)), place))
    if not data.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = [part for part in archive.infolist() if not part.filename.endswith("/")]
    check_size(sum(part.file_size for part in parts), place)
    for part in parts:
        # Python unpacks the other methods in one piece, past any limit.
        if part.flag_bits & 1 or part.compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise InputError(f"{place} has a password, or an unusual compression. Unpack it first.")
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        size = 0
        for part in parts:
            size += sum(map(len, _blocks(archive.open(part), place, size)))
        return None
    tables = [part for part in parts if not _BESIDE_A_TABLE.search(part.filename)]
    if len(tables) != 1:
        names = ", ".join(repr(PurePosixPath(part.filename).name) for part in tables[:10])
        raise InputError(
            f"{place} holds {len(tables)} files{f' ({names})' if names else ''}, and a zipped log "
            "must hold one. Unpack the one that you mean."
        )
    return b"".join(_blocks(archive.open(tables[0]), place))
