"""Bytes to text, as any editor or spreadsheet saves them."""

import codecs
import re

from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 936, 949, 950)]
_LATIN_PAGES = ("cp1252", "cp1250", "cp1257")
_SAMPLE = 20_000
_HOLE = 64  # NULs in a row, which are more than the padding of a cell
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1a]")
# What a word looks like in the wrong code page: a sign among its letters, or a late capital.
_MISREAD = re.compile(
    r"[£¥¯³¹¼¾][^\W\d_]|(?!m³)[^\W\d_][¥¯³¹¼¾¿]|[a-zß-öø-ÿ][ŠŒŽŸÀ-ÖØ-Þ]|[a-z]œ[æc]\b"
)


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """The text of a file called `place`, with "\\n" for line ends and no byte-order mark."""
    chosen = _marked(data)[1] or encoding or _detect(data)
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
        _check_zeros(text, place)
    for end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(end, "\n")
    return text.replace("\n\ufeff", "\n").lstrip("\ufeff")  # joined files have marks inside


def _check_zeros(text: str, place: str) -> None:
    """Allow stray NULs in text, but refuse a binary file, and a block that was lost in a crash."""
    head = text[:_SAMPLE]
    has_controls = len(_CONTROL.findall(head)) > len(head) / 100
    hole = text.find("\x00" * _HOLE)
    if not has_controls and "\n" in text[: max(hole, 0)]:
        line = text.count("\n", 0, hole) + 1
        raise InputError(
            f"{place}: line {line} has a block of zero bytes, where text may have been lost. "
            "Copy the file again, or take that line out."
        )
    if has_controls or hole >= 0 or head.count("\x00") > len(head) / 4:
        raise InputError(f"{place} is not a text file. Save it as UTF-8 text.")


def encoded_like(text: str, original: bytes, place: str) -> bytes:
    """An edit of `decode(original)`, in the encoding and with the line ends of the original.

    What was not edited keeps its bytes, even where the code page was guessed wrongly.
    """
    mark, encoding = _marked(original)
    encoding = encoding or _detect(original)
    if b"\r" in original and "\r" in original.decode(encoding):
        text = text.replace("\n", "\r\n")
    try:
        return mark + text.encode(encoding)
    except UnicodeEncodeError:
        raise InputError(f"{place}: {encoding} cannot hold the text. Save it as UTF-8.") from None


def _marked(data: bytes) -> tuple[bytes, str]:
    """The byte-order mark and its encoding, both empty if there is none."""
    return next(((mark, name) for mark, name in _MARKS if data.startswith(mark)), (b"", ""))


def _detect(data: bytes) -> str:
    head = data[:_SAMPLE].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 16:  # digits and line ends have a zero byte in UTF-16
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """The likeliest Windows code page. All of them agree on digits and punctuation."""
    head = data[: 50 * _SAMPLE]
    runs = re.findall(rb"[\x80-\xff]+", head)
    # Latin text has an accent here and there; other scripts have whole words of high bytes.
    if sum(map(len, runs)) <= 1.5 * len(runs):
        pages = [page for page in _LATIN_PAGES if _fits(data, page)]
        if pages:
            return min(pages, key=lambda page: len(_MISREAD.findall(head.decode(page))))

    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    guesses = from_bytes(sample.rpartition(b"\n")[0] or sample, cp_isolation=_CODE_PAGES)
    likely = [*(guess.encoding for guess in guesses), "cp1252"]
    return next((page for page in likely if _fits(data, page)), "latin-1")


def _fits(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
