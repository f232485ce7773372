"""Blocks as lines of text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple, TextIO

from rich.cells import cell_len
from rich.console import Console
from rich.segment import Segment, Segments
from rich.style import Style

from tandemq.report.blocks import (
    Block,
    Code,
    Doubt,
    KeyFigures,
    Lead,
    Note,
    Text,
    TextTable,
    in_order,
)
from tandemq.text.characters import printable

WIDTH = 100
WIDEST = 140  # of a table, on a terminal that has the room
GAP = "  "
NARROWEST = 24  # of a column of words
STYLES = {"plain": "", "good": "blue", "doubtful": "yellow", "bad": "red"}


class Line(NamedTuple):
    """A line of the terminal, with its style and any dimmed text beside it."""

    text: str
    style: str = ""
    aside: str = ""  # follows, dimmed


def as_text(title: str, blocks: Iterable[Block], encoding: str = "utf-8") -> str:
    """The blocks as plain text, in characters that the encoding has."""
    lines = Layout(WIDTH, encoding).lines(title, blocks)
    return "".join((line.text + line.aside).rstrip() + "\n" for line in lines)


def show(title: str, blocks: Iterable[Block], stream: TextIO) -> None:
    """Write to a stream in its own encoding; in colour, and at its width, if it is a terminal."""
    console = Console(file=stream)
    if not stream.isatty():
        stream.write(as_text(title, blocks, console.encoding))
        return
    layout = Layout(min(max(console.width, NARROWEST), WIDEST), console.encoding)
    for line in layout.lines(title, blocks):
        text = Segment(line.text if line.aside else line.text.rstrip(), Style.parse(line.style))
        parts = [text, Segment(line.aside, Style(dim=True)), Segment.line()]
        console.print(Segments(parts), crop=False)


@dataclass(frozen=True)
class Layout:
    """Rich's own tables cut numbers short when they lack room. These run past the edge instead."""

    width: int
    encoding: str

    def lines(self, title: str, blocks: Iterable[Block]) -> Iterator[Line]:
        yield from self._paragraph(title, "bold")
        blocks = in_order(blocks)
        for block in blocks:
            if lines := list(self._block(block)):
                yield Line("")
                yield from lines
        if any(isinstance(block, Doubt) for block in blocks):  # it may have scrolled out of sight
            yield Line("")
            yield from self._paragraph("This result is in doubt: see the top.", "bold yellow")

    def _block(self, block: Block) -> Iterator[Line]:
        match block:
            case Lead(text, tone):
                yield from self._paragraph(text, f"bold {STYLES[tone]}")
            case Text(text):
                yield from self._paragraph(text)
            case Note(text):
                yield from self._paragraph(f"Note: {text}")
            case Doubt(text):
                yield from self._paragraph(f"DOUBT: {text}", "bold yellow")
            case KeyFigures(figures, title) if figures:
                yield from self._paragraph(title, "bold")
                yield from self._table(_as_table(block))
            case Code(text, title):
                yield from self._paragraph(title, "bold")
                yield from map(Line, printable(text.rstrip(), self.encoding).split("\n"))
            case TextTable():
                yield from self._paragraph(block.title, "bold")
                yield from self._table(block)

    def _paragraph(self, text: str, style: str = "") -> Iterator[Line]:
        for part in printable(text, self.encoding).split("\n"):
            yield from (Line(line, style) for line in _wrapped(part, min(self.width, WIDTH)))

    def _cell(self, text: str) -> str:
        return printable(text, self.encoding).replace("\n", " ")

    def _table(self, table: TextTable) -> Iterator[Line]:
        rows = [[*map(self._cell, row)] for row in (table.headings, *table.rows)]
        aligns = table.alignments
        widths = self._widths(rows, aligns)
        used = sum(widths) + len(GAP) * (len(widths) - 1)
        glosses = [*map(self._cell, table.glosses)]
        room = self.width - used - len(GAP)
        beside = bool(glosses) and room >= NARROWEST
        if any(table.headings):
            heading = _row(rows[0], widths, aligns)[0]
            yield Line(heading + GAP + table.gloss_heading if beside else heading, "bold")
            rule = min(self.width, used + len(GAP) + max(map(len, glosses))) if beside else used
            yield Line("", aside=self._cell("─") * rule)
        for cells, gloss, tone in zip_longest(rows[1:], glosses, table.tones):
            texts, style = _row(cells, widths, aligns), STYLES[tone or "plain"]
            asides = _wrapped(gloss, room, " ") if beside else []
            for text, aside in zip_longest(texts, asides, fillvalue=""):
                yield Line(text or " " * used, style, aside and GAP + aside)
        if glosses and not beside:
            legend = [[row[0], gloss] for row, gloss in zip(rows[1:], glosses, strict=True)]
            yield Line("")
            for line in self._table(
                TextTable([rows[0][0], table.gloss_heading], legend, align="lw")
            ):
                yield Line("", aside=line.text + line.aside)

    def _widths(self, rows: Sequence[Sequence[str]], aligns: str) -> list[int]:
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        fixed = sum(width for width, align in zip(widths, aligns, strict=True) if align != "w")
        spare = self.width - fixed - len(GAP) * (len(widths) - 1)
        share = max(NARROWEST, spare // max(aligns.count("w"), 1))
        words = [" ".join(column).split() for column in zip(*rows, strict=True)]
        unbroken = [max(map(cell_len, in_column), default=0) for in_column in words]
        return [
            min(width, max(share, longest)) if align == "w" else width
            for width, longest, align in zip(widths, unbroken, aligns, strict=True)
        ]


def _as_table(block: KeyFigures) -> TextTable:
    labels, values, intervals, _, besides = zip(*block.figures, strict=True)
    columns = [
        ("", labels, "w"),
        ("", values, "r"),
        (block.level, intervals, "l"),
        ("", besides, "w"),
    ]
    headings, cells, aligns = zip(*(column for column in columns if any(column[1])), strict=True)
    return TextTable(headings, list(zip(*cells, strict=True)), align="".join(aligns))


def _row(cells: Sequence[str], widths: Sequence[int], aligns: str) -> list[str]:
    columns = [
        _wrapped(cell, width) or [""] if align == "w" else [cell]
        for cell, width, align in zip(cells, widths, aligns, strict=True)
    ]
    return [
        GAP.join(map(_padded, parts, widths, aligns))
        for parts in zip_longest(*columns, fillvalue="")
    ]


def _padded(text: str, width: int, align: str) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if align == "r" else text + padding


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
