"""A file's bytes, out of any compression, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from tandemq_core.logs.sources.sheet import check_size
from tandemq_core.support.errors import InputError, TandemqError
from tandemq_core.support.paths import located

_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    rb"BZh\d(1AY|\x17rE)": bz2.BZ2Decompressor,
    rb"\xfd7zXZ": partial(lzma.LZMADecompressor, lzma.FORMAT_XZ),
}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_BESIDE_A_TABLE = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.[^./]|(thumbs\.db|desktop\.ini)$"
    r"|(readme|licen[cs]e)(\.(?!csv|tsv|json|xls|ods|parquet)|$))"
)
_BLOCK = 1 << 20  # bytes
_MOST_LAYERS = 3


def unpacked(place: str) -> bytes:
    """The table in the file. A workbook is a zip too, and comes back as it is."""
    try:
        with located(place).open("rb") as file:
            data = b"".join(_limited(_blocks(file), place))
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


def _blocks(file: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    return iter(partial(file.read, _BLOCK), b"")


def _limited(blocks: Iterable[bytes], place: str, size: int = 0) -> Iterator[bytes]:
    """Count the blocks as they come: a pipe tells no size, and an archive may tell a false one."""
    for block in blocks:
        size += len(block)
        check_size(size, place)
        yield block


def _streams(data: bytes, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """Unpack every stream in the data. Zeros may pad them, and anything else is damage.

    `bz2.open` and `lzma.open` stop in silence at padding, or at a later stream that is damaged.
    """
    decompressor = None
    for block in _blocks(io.BytesIO(data)):
        pending = block
        while pending := (pending if decompressor else pending.lstrip(b"\0")):
            decompressor = decompressor or new_decompressor()
            yield decompressor.decompress(pending, _BLOCK)
            while not (decompressor.eof or decompressor.needs_input):
                yield decompressor.decompress(b"", _BLOCK)
            pending = decompressor.unused_data
            if decompressor.eof:
                decompressor = None
    if decompressor:
        raise EOFError


def _inside(data: bytes, place: str) -> bytes | None:
    """What the outermost layer of packing holds, or None if there is no such layer."""
    if data.startswith(b"\x1f\x8b"):
        return b"".join(_limited(_blocks(gzip.GzipFile(fileobj=io.BytesIO(data))), place))
    for signature, new_decompressor in _DECOMPRESSORS.items():
        if re.match(signature, data):
            return b"".join(_limited(_streams(data, new_decompressor), place))
    if data.startswith((b"ustar\0", b"ustar  \0"), 257):
        raise InputError(f"{place} is a tar archive. Unpack it first.")
    return _inside_zip(data, place) if data.startswith(b"PK\x03\x04") else None


def _inside_zip(data: bytes, place: str) -> bytes | None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if all(part.header_offset for part in archive.infolist()):
        raise zipfile.BadZipFile  # archives were joined, and only the last one would be read
    parts = [part for part in archive.infolist() if not _path(part).endswith("/")]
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
            size += sum(map(len, _limited(_blocks(archive.open(part)), place, size)))
        return None
    tables = [part for part in parts if not _BESIDE_A_TABLE.search(_path(part))] or parts
    if len(tables) != 1:
        names = ", ".join(repr(PurePosixPath(_path(part)).name) for part in tables[:10])
        raise InputError(
            f"{place} holds {len(tables)} files{f' ({names})' if names else ''}, and a zipped log "
            "must hold one. Unpack the one that you mean."
        )
    return b"".join(_limited(_blocks(archive.open(tables[0])), place))


def _path(part: zipfile.ZipInfo) -> str:
    return part.filename.replace("\\", "/")  # as some tools on Windows write it
