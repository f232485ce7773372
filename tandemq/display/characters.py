"""Users' text, made harmless to a terminal and spelt in the characters that it has."""

import unicodedata

SPELLINGS = {
    "λ": "lambda", "μ": "mu", "α": "alpha", "β": "beta", "γ": "gamma", "±": "+/-", "×": "x",
    "≥": ">=", "≤": "<=", "−": "-", "–": "-", "—": "-", "─": "-", "…": "...", "→": "->",
    "²": "^2", "’": "'", "“": '"', "”": '"', "·": "-",
}  # fmt: skip
REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def printable(text: str, encoding: str = "utf-8") -> str:
    """`text` with its control characters written out, and nothing that `encoding` lacks."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(_character(one, encoding) for one in text)


def _character(one: str, encoding: str) -> str:
    escaped = one.encode("unicode_escape").decode()
    if one != "\n" and (unicodedata.category(one) in ("Cc", "Zl", "Zp") or one in REORDERING):
        return escaped
    try:
        one.encode(encoding)
    except UnicodeError:
        return SPELLINGS.get(one, escaped)
    return one
