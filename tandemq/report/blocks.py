"""The parts of a result. All text is plain: each view escapes it in its own way."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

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
    """A page folds it away, unless it is `needed` to read the answer."""

    text: str
    needed: bool = False


@dataclass(frozen=True)
class Note:
    """Something that a user should know, and that leaves the answer standing."""

    text: str


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust the answer. No view leaves it out."""

    text: str


class KeyFigure(NamedTuple):
    """One headline number. `name` is its measure, and `beside` a value to compare it with."""

    label: str
    value: str
    interval: str = ""
    name: str = ""
    beside: str = ""


@dataclass(frozen=True)
class KeyFigures:
    """The few figures that follow the answer. `level` names their intervals."""

    figures: Sequence[KeyFigure]
    title: str = ""
    level: str = "interval"


@dataclass(frozen=True)
class Code:
    """Text to copy. It is never wrapped."""

    text: str
    title: str = ""
    needed: bool = False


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
    folded: bool = False  # even in a notebook, only its title shows until that is clicked

    @property
    def alignments(self) -> str:
        return self.align or "l".ljust(len(self.headings), "r")


@dataclass(frozen=True)
class Picture:
    """A chart. `draw` fills an empty figure: only when needed, and again for a phone's width."""

    title: str
    draw: Callable[["Figure"], object]
    caption: str = ""
    height: float = 3.8  # inches
    folded: bool = False  # on a page
    opens: bool = False  # a page has it right after the answer, and any doubts


Block = Lead | Text | Note | Doubt | KeyFigures | Code | TextTable | Picture


def in_order(blocks: Iterable[Block]) -> list[Block]:
    """Every view opens with the answer, any doubts, and the key figures."""
    first = {Lead: 0, Doubt: 1, KeyFigures: 2}
    return sorted(blocks, key=lambda block: first.get(type(block), len(first)))
