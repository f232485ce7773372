"""A column: its cells, held compactly, and what it is, decided once from the whole of it."""

import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from tandemq_core.logs.cells import VALUES, Cell, Kind, amount, kind_of, shown, stamp, tidy
from tandemq_core.logs.table import names
from tandemq_core.logs.table.codes import Code, code_of
from tandemq_core.support.arrays import Floats

BLOCK = 10_000  # rows
_JOINT = "\0"

# Text is joined and compressed, so that every column of a long log can be kept.
Block = bytes | Floats | Sequence[Cell]


def packed(cells: Sequence[Cell]) -> Block:
    kinds = set(map(type, cells))
    if kinds == {float}:
        return np.array(cells)
    if kinds == {str}:
        text = _JOINT.join(map(str.strip, cells))  # type: ignore[arg-type]
        if text.count(_JOINT) == len(cells) - 1:
            text = text if text.isascii() else _JOINT.join(map(tidy, text.split(_JOINT)))
            return zlib.compress(text.encode(errors="replace"), 1)
        return [tidy(str(cell)) for cell in cells]  # one of them holds the joint itself
    return cells


def _unpacked(block: Block) -> Sequence[Cell]:
    if isinstance(block, bytes):
        return zlib.decompress(block).decode().split(_JOINT)
    return block.tolist() if isinstance(block, np.ndarray) else block


def _wordless(block: Block) -> bool:
    if isinstance(block, bytes):
        return not zlib.decompress(block).translate(None, b"0123456789+-.,:/ TZ\0")
    return isinstance(block, np.ndarray)


class Column:
    """`titles` are the names that it answers to: more than one under a header of several rows."""

    def __init__(self, at: int, titles: Sequence[str], blocks: list[Block], sampled: int) -> None:
        self.at = at
        self.titles = titles
        self.name = titles[0] if titles else ""
        self.blocks = blocks
        self.sample = self._sample(sampled)
        self.unit = next(filter(None, map(names.unit_in, titles)), None)
        self.kind = usual_kind([kind_of(cell) for cell in self.sample])
        self.code: Code | None = code_of(self.name, self.kind, self.sample, self.unit)
        if self.code and self.kind != "number":
            self.kind = self.code.kind
        elif self.kind == "stamp" and self._at_midnight():
            self.kind = "date"

    def __iter__(self) -> Iterator[Cell]:
        return chain.from_iterable(map(_unpacked, self.blocks))

    def __getitem__(self, row: int) -> Cell:
        return _unpacked(self.blocks[row // BLOCK])[row % BLOCK]

    def _sample(self, count: int) -> list[Cell]:
        """Filled cells from all over the column."""
        found: list[Cell] = []
        for block in self.blocks:
            cells = _unpacked(block)
            filled = [cell for cell in cells if cell != ""] if "" in cells else cells
            found += filled[:: len(filled) * len(self.blocks) // count + 1]
        return found

    def _at_midnight(self) -> bool:
        return not any(one.second or one.fraction for one in map(stamp, self.sample) if one)

    def rows_with(self, pattern: re.Pattern[str]) -> Iterator[tuple[int, str]]:
        """The cells in whose lower case a pattern of letters is found."""
        for number, block in enumerate(self.blocks):
            if _wordless(block):
                continue
            cells = _unpacked(block)
            texts = (cell for cell in set(cells) if isinstance(cell, str))
            if found := {text for text in texts if pattern.search(text.lower())}:
                rows = enumerate(cells, start=number * BLOCK)
                yield from ((row, str(cell)) for row, cell in rows if cell in found)

    @property
    def label(self) -> str:
        return f"column {shown(self.name) if self.name else self.at + 1}"

    def says(self, meaning: names.Meaning) -> bool:
        return names.says(self.name, meaning)

    def holds(self, *kinds: Kind, surely: bool = True) -> bool:
        """Whether it holds one of these kinds, written out or in a code."""
        coded = self.code and self.code.kind in kinds and (self.code.sure or not surely)
        return self.kind in kinds or bool(coded)

    @cached_property
    def only_of_day(self) -> bool:
        """Whether its cells can be times of day, and cannot be lengths: 9:15 PM, or 09:15Z."""
        if self.kind != "clock":
            return False
        marked = sum(bool(stamp(cell)) and not amount(cell, ".", "h:mm")[1] for cell in self.sample)
        return bool(self.code) or marked > 0.3 * len(self.sample)


def usual_kind(kinds: Sequence[Kind], share: float = 0.3) -> Kind:
    """The kind of most of a column's values, if they are more than this share of its cells."""
    counts = Counter(kinds)
    values = Counter({kind: counts[kind] for kind in counts if kind in VALUES})
    if values.total() <= share * (values.total() + counts["text"]):
        return "text" if counts["text"] else "empty"
    usual = values.most_common(1)[0][0]
    return "stamp" if usual == "date" and counts["stamp"] else usual  # midnights may be bare dates
