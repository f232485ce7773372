"""The parts of a result. All text is plain: each view escapes it in its own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["plain", "good", "doubtful", "bad"]


@dataclass(frozen=True)
class Lead:
    """The answer, in a sentence or two."""

    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Note:
    """Something that a user should know, and that leaves the answer standing."""

    text: str


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust the answer. No view leaves it out."""

    text: str


@dataclass(frozen=True)
class Code:
    """Text to copy. It is never wrapped."""

    text: str
    title: str = ""


@dataclass(frozen=True)
class TextTable:
    """Rows of text. `align` has a letter a column: l, r, or w for words that may wrap.

    By default the first column is on the left and the others on the right. A row's gloss
    explains its first cell, and stands wherever there is room.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    align: str = ""
    glosses: Sequence[str] = ()
    gloss_heading: str = "meaning"
    tones: Sequence[Tone] = ()
    folded: bool = False  # a page shows only its title, until that is clicked

    @property
    def alignments(self) -> str:
        return self.align or "l".ljust(len(self.headings), "r")


@dataclass(frozen=True)
class Picture:
    """`draw` fills an empty figure. It runs only when needed, and again for a phone's width."""

    title: str
    draw: Callable[["Figure"], object]
    caption: str = ""
    height: float = 3.8  # inches


Block = Lead | Text | Note | Doubt | Code | TextTable | Picture
