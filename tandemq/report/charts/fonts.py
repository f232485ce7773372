"""Installed fonts for the characters that Matplotlib's own font lacks."""

import unicodedata
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

USUAL = "DejaVu Sans"  # comes with Matplotlib


def families_for(text: str) -> list[str]:
    """The font families in which to look for the text's glyphs, in order."""
    covering = (_family_with(character) for character in _unusual(text))
    return [USUAL, *dict.fromkeys(filter(None, covering))]


def without_glyphs(text: str) -> str:
    """The characters of the text that no installed font has."""
    return "".join(character for character in _unusual(text) if not _family_with(character))


def _unusual(text: str) -> list[str]:
    if text.isascii():
        return []
    usual = font_manager.get_font(font_manager.findfont(USUAL))
    visible = (
        fromkey
        for fromkey in dict.fromkeys(text)
        if unicodedata.category(fromkey) not in ("Cc", "Cf")
    )
    return [character for character in visible if not usual.get_char_index(ord(character))]


@cache
def _family_with(character: str) -> str | None:
    for path in _installed():
        with suppress(OSError, RuntimeError):  # a damaged font, or one of bitmaps
            if FT2Font(path).get_char_index(ord(character)):
                return _family_of(path)
    return None


@cache
def _family_of(path: str) -> str:
    font_manager.fontManager.addfont(path)  # its list may be older than the font
    return str(FT2Font(path).family_name)


@cache
def _installed() -> list[str]:
    """Plain sans-serif fonts come first. Those that only draw placeholders are left out."""

    def preference(path: str) -> tuple[bool, bool, bool, str]:
        name = Path(path).stem.lower()
        is_styled = any(word in name for word in ("bold", "italic", "oblique", "light", "mono"))
        return is_styled, "sans" not in name, not path.lower().endswith(".ttf"), name

    paths = (path for path in font_manager.findSystemFonts() if "lastresort" not in path.lower())
    return sorted(paths, key=preference)
