"""Users' text, made harmless to a terminal and spelt in the characters that it has."""

import re
import unicodedata

SPELLINGS = {
    "λ": "lambda", "μ": "mu", "α": "alpha", "β": "beta", "γ": "gamma", "±": "+/-", "×": "x",
    "≥": ">=", "≤": "<=", "−": "-", "–": "-", "—": "-", "─": "-", "…": "...", "→": "->",
    "²": "^2", "’": "'", "“": '"', "”": '"', "·": "-",
}  # fmt: skip
REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
# Hebrew, Arabic and the other scripts that run from right to left.
_LEFTWARD = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff"
_LEFTWARD_PHRASE = re.compile(f"[{_LEFTWARD}](?:[-/ 0-9\u200c\u200d]*[{_LEFTWARD}])*")


class MissingGlyphWarning(UserWarning):
    """A picture holds characters that no installed font has."""


def isolated(text: str) -> str:
    """Isolate each right-to-left phrase, so that it cannot reorder its neighbours."""
    return _LEFTWARD_PHRASE.sub("\u2068\\g<0>\u2069", text)


def printable(text: str, encoding: str = "utf-8") -> str:
    """Write out control characters, and replace whatever the encoding lacks."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(_character(character, encoding) for character in text)


def _character(character: str, encoding: str) -> str:
    escaped = character.encode("unicode_escape").decode()
    if character != "\n" and (
        unicodedata.category(character) in ("Cc", "Zl", "Zp") or character in REORDERING
    ):
        return escaped
    try:
        character.encode(encoding)
    except UnicodeError:
        return SPELLINGS.get(character, escaped)
    return character
