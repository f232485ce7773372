"""Labels that are wrapped or shortened to fit their room."""

import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import takewhile

from rich.cells import cell_len

BROAD = 0.35  # of a letter's width, which a capital, an m or a w takes beyond it
FEWEST_LETTERS = 4  # in a line


def breadth(text: str) -> float:
    """About how wide a text is in any font, counted in small letters."""
    return cell_len(text) + BROAD * sum(letter.isupper() or letter in "mw" for letter in text)


def clipped(text: str, letters: float) -> str:
    """The text, or its beginning and an ellipsis. A number is never cut."""
    if breadth(text) <= letters:
        return text
    parts = re.findall(r"\d[\d.,]*|.", text, re.DOTALL)
    while len(parts) > 1 and breadth("".join(parts)) > letters - 1:
        parts.pop()
    return "".join(parts).rstrip() + "…"


def abridged(text: str, letters: int) -> str:
    """The text without its middle: the end often holds a unit, or a value."""
    if len(text) <= letters:
        return text
    tail = letters // 2
    return f"{text[: letters - tail - 1].rstrip()}…{text[-tail:].lstrip()}"


def told_apart(labels: Sequence[str], letters: int) -> list[str]:
    """Labels of about that many letters at most, which differ wherever the whole ones do.

    First they lose what they all begin and end with, and then their middles. If that leaves two
    alike, they are numbered.
    """
    if all(len(label) <= letters for label in labels):
        return list(labels)
    different = list(dict.fromkeys(labels))
    telling = _without_shared_ends(different) if len(different) > 1 else different
    short = [abridged(label, letters) for label in telling]
    if len(set(short)) < len(different):
        short = [f"{place}: {abridged(part, letters - 3)}" for place, part in enumerate(telling, 1)]
    shortened = dict(zip(different, short, strict=True))
    return [shortened[label] for label in labels]


def wrapped(text: str, room: float, width: Callable[[str], float] = breadth) -> list[str]:
    """The text in lines whose `width` is at most `room`. Its own line breaks stay."""
    lines = []
    for paragraph in text.split("\n"):
        parts = [paragraph]
        letters = len(paragraph)
        while letters > FEWEST_LETTERS and (widest := max(map(width, parts))) > room:
            longest = max(map(len, parts))
            letters = max(min(longest - 1, round(longest * room / widest) + 1), FEWEST_LETTERS)
            parts = textwrap.wrap(paragraph, letters) or [""]
        lines += parts
    return lines


def _shared_start(texts: Sequence[str]) -> str:
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in columns)


def _without_shared_ends(labels: Sequence[str]) -> list[str]:
    """The cuts fall between words, so that a key or a number stays whole."""
    head = re.sub(r"([\w.]+( ?= ?| ))?[\w.-]*$", "", _shared_start(labels))
    rests = [label.removeprefix(head) for label in labels]
    tail = re.sub(r"^[\w.]*", "", _shared_start([rest[::-1] for rest in rests])[::-1])
    tail = tail if len(tail) > FEWEST_LETTERS else ""
    before, after = "…" if head else "", "…" if tail else ""
    return [before + rest.removesuffix(tail) + after for rest in rests]
