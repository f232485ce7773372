"""Bytes to text, as any editor or spreadsheet saves them."""

import codecs
import re

from tandemq_core.logs.options import option
from tandemq_core.support.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 936, 949, 950)]
_SAMPLE = 20_000


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """The text of a file called `place`, with "\\n" for line ends and no byte-order mark."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _detect(data)
    try:
        if re.search("idna|punycode|escape", codecs.lookup(chosen).name):
            raise LookupError  # Python's codecs for host names and source code
        text = data.decode(chosen)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(chosen, "replace").count("\n") + 1
        raise InputError(
            f"{place}: line {line} is not valid {chosen} text. Save the file as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{place}: {chosen!r} is not a text encoding. "
            f"Give {option('encoding')} a name such as utf-8 or cp1252."
        ) from None
    text = text.rstrip("\x00\x1a")  # padding, and the end mark of DOS
    if "\x00" in text:
        raise InputError(f"{place} is not a text file. Save it as UTF-8 text.")
    for end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(end, "\n")
    return text.replace("\n\ufeff", "\n").lstrip("\ufeff")  # joined files have marks inside


def _detect(data: bytes) -> str:
    head = data[:_SAMPLE].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 16:  # digits and line ends have a zero byte in UTF-16
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """The likeliest Windows code page. All of them agree on digits and punctuation."""
    runs = re.findall(rb"[\x80-\xff]+", data[: 50 * _SAMPLE])
    # Western text has an accent here and there; other scripts have whole words of high bytes.
    if sum(map(len, runs)) <= 1.5 * len(runs) and _fits(data, "cp1252"):
        return "cp1252"

    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    guesses = from_bytes(sample.rpartition(b"\n")[0] or sample, cp_isolation=_CODE_PAGES)
    pages = [*(guess.encoding for guess in guesses), "cp1252"]
    return next((page for page in pages if _fits(data, page)), "latin-1")


def _fits(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
