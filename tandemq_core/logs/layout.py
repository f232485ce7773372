"""Where the table lies in a sheet, and what its columns are called."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import mode

from tandemq_core.logs.cells import Cell, Kind, as_cell, key, kind_of, shown
from tandemq_core.logs.options import UNIT_NAMES, LogOptions, option
from tandemq_core.logs.sheets import SAMPLE, Row, Sheet
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError

VALUES = ("number", "clock", "date", "stamp")
_BRACKETS = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]$")
_SPOILT_VALUE = re.compile(
    r"#[\w/]+[!?]|#?n/?a[nt]?|null|none|-?inf(inity)?|\D*\b\d+[.,]\d+\D*|\d[\d:/ -]{5}.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    names: tuple[str, ...]  # empty where a column has none
    kinds: tuple[Kind, ...]
    first_line: int
    notes: tuple[str, ...] = ()

    def label(self, column: int) -> str:
        return f"column {shown(self.names[column]) if self.names[column] else column + 1}"

    def listing(self, columns: Sequence[int] | None = None) -> str:
        filled = [at for at, kind in enumerate(self.kinds) if kind != "empty" or self.names[at]]
        labels = [self.label(at).removeprefix("column ") for at in columns or filled]
        return ", ".join(labels[:20]) + (", ..." if len(labels) > 20 else "")

    def of_kind(self, *kinds: str) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]

    def find(self, wanted: str | int) -> int:
        """The column with this name, or at this place."""
        found = matching(self.names, str(wanted)) if isinstance(wanted, str) else []
        if len(found) > 1:
            raise InputError(
                f"{self.sheet.place}: {len(found)} columns are called {wanted!r}. Give the place "
                f"of one instead: {' or '.join(str(at + 1) for at in found[:10])}."
            )
        if found:
            return found[0]
        if re.fullmatch(r"[1-9]\d{0,5}", str(wanted)) and int(wanted) <= len(self.names):
            return int(wanted) - 1
        near = difflib.get_close_matches(str(wanted), self.names, n=1)
        hint = f"Did you mean {shown(near[0])}? " if near else ""
        if not near and not all(name.isascii() for name in self.names):
            hint = f"If the names look garbled, set {option('encoding')}. "
        raise InputError(
            f"{self.sheet.place} has no column {wanted!r}. {hint}Its columns: {self.listing()}."
        )

    def choose(self, wanted: str | int | None, what: str, *tiers: list[int]) -> int:
        """The column asked for, or else the only one in the first tier that has any."""
        if wanted is not None:
            return self.find(wanted)
        for tier in tiers:
            real = [at for at in tier if key(self.names[at]) not in ("id", "index", "row", "no")]
            if len(real or tier) == 1:
                return (real or tier)[0]
            if tier:
                raise InputError(
                    f"{self.sheet.place}: which column holds {what}? "
                    f"Name one with {option('column')}: {self.listing(real)}."
                )
        raise InputError(
            f"{self.sheet.place}: no column holds {what}. Its columns: {self.listing()}. "
            f"If they are split wrongly, set {option('delimiter')}."
        )

    def unit(self, column: int) -> str | None:
        """The unit in a name such as "Wait (min)", "wait_ms" or "waitSeconds"."""
        name = self.names[column]
        if bracketed := _BRACKETS.search(name):
            return UNIT_NAMES.get(bracketed[1].lower().rstrip("."))
        words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
        if not words or {"of", "per"} & set(words) or words[-1] == "d" or words in (["s"], ["h"]):
            return None
        return UNIT_NAMES.get(words[-1])


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The places of a name: as written, or else in any case, or else without its unit."""
    for form in (str.strip, key, lambda name: key(_BRACKETS.sub("", name[:200]))):
        if found := [at for at, name in enumerate(names) if name and form(name) == form(wanted)]:
            return found
    return []


def lay_out(sheets: list[Sheet], options: LogOptions) -> Layout:
    """The layout of the sheet that was asked for, or of the only one that could be meant."""
    place = sheets[0].place.partition(", sheet ")[0] if sheets else "The workbook"
    titles = [sheet.name for sheet in sheets]
    if options.sheet is not None and any(titles):
        numbered = [at for at in range(len(titles)) if str(at + 1) == str(options.sheet)]
        if not (found := matching(titles, str(options.sheet)) or numbered):
            raise InputError(f"{place} has no sheet {options.sheet!r}. Its sheets: {titles}.")
        sheets = [sheets[found[0]]]
    wanted = options.column if isinstance(options.column, str) else None
    layouts = [layout for sheet in sheets if (layout := _layout(sheet, wanted))]
    if not layouts:
        raise InputError(f"{place} has no rows with numbers or times. Is it the right file?")
    layouts = [each for each in layouts if wanted and matching(each.names, wanted)] or layouts
    if len(layouts) > 1:
        raise InputError(
            f"{place}: several sheets hold data. Name one with {option('sheet')}: "
            f"{', '.join(shown(each.sheet.name) for each in layouts)}."
        )
    return layouts[0]


def _layout(sheet: Sheet, wanted: str | None) -> Layout | None:
    tidied = ((line, [*map(_short, cells)]) for line, cells in islice(sheet.rows(), 10_000))
    rows = list(islice((row for row in tidied if any(cell != "" for cell in row[1])), SAMPLE))
    widths = [len(cells) for _, cells in rows]
    width = min(max(widths, default=1), limits.LOG_COLUMNS)
    rows = [(line, (cells + [""] * width)[:width]) for line, cells in rows[: 30 + 30_000 // width]]
    kinds = [[kind_of(cell) for cell in cells] for _, cells in rows]
    body = tuple(_usual(column) for column in zip(*kinds[len(kinds) // 2 :], strict=True))
    if not set(body) & set(VALUES):
        body = tuple(_usual(column, 0) for column in zip(*kinds, strict=True))
    if not set(body) & set(VALUES):
        return None
    if sheet.header is not None:
        return Layout(sheet, sheet.header, body, 1)
    at = _header(rows, kinds, body, wanted)
    if at is None:
        start = next((at for at, row in enumerate(rows) if not _is_title(row[1], kinds[at])), 0)
        names, first, notes = [""] * mode(widths[start:]), rows[start][0], _title_note(rows[:start])
    else:
        names, first, notes = _names(rows[at:], body)
        names = names[: widths[at]] if sheet.delimiter else names
        notes = _title_note(rows[:at]) + notes
    return Layout(sheet, tuple(names[:width]), body[: len(names)], first, notes)


def _short(cell: Cell) -> Cell:
    return as_cell(cell[:200] if isinstance(cell, str) else cell)


def _names(rows: Sequence[Row], body: Sequence[Kind]) -> tuple[list[str], int, tuple[str, ...]]:
    """The names in the first row, with any units from the second, and the line after them."""
    texts = (cell if isinstance(cell, str) else f"{cell:g}" for cell in rows[0][1])
    names = [text.lstrip("# ") or text[:1] for text in texts]
    if len(rows) < 2 or not _holds_units(rows[1][1], body):
        return names, rows[0][0] + 1, ()
    line, units = rows[1][0], [str(unit).strip("()[]") for unit in rows[1][1]]
    names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    return names, line + 1, (f"Line {line} was taken as the units of the columns.",)


def _usual(column: Sequence[Kind], share: float = 0.3) -> Kind:
    """The kind of a column: that of most of its values, if they are not mere strays."""
    counts = Counter(column)
    values = Counter({kind: counts[kind] for kind in counts if kind in VALUES})
    if values.total() <= share * (values.total() + counts["text"]):
        return "text" if counts["text"] else "empty"
    usual = values.most_common(1)[0][0]
    midnights = usual == "stamp" or (usual == "date" and counts["stamp"])
    return "stamp" if midnights else usual


def _header(
    rows: Sequence[Row], kinds: list[list[Kind]], body: Sequence[Kind], wanted: str | None
) -> int | None:
    """The row of names: the one that has the wanted name, or the fullest above the data."""
    columns = [at for at, kind in enumerate(body) if kind in VALUES]
    filled = sum(kind != "empty" for kind in body)
    scores: dict[int, tuple[bool, bool, int, int]] = {}
    data_rows = 0
    for at, (line, cells) in enumerate(rows[:60]):
        named = [column for column, cell in enumerate(cells) if _is_name(cell, kinds[at][column])]
        values = sum(kinds[at][column] in VALUES for column in columns)
        asked = bool(wanted and matching([str(cells[column]) for column in named], wanted))
        # "Rows exported, 120" above a header looks like data, but a blank line sets it apart.
        apart = line > rows[at - 1][0] + 1 and len(named) > 1 and data_rows < 10 and not values
        if values > len(columns) / 2 and not asked:
            data_rows += 1
        elif (
            (asked or apart or not data_rows)
            and set(named) & set(columns)
            and (len(named) > filled / 2 or not (values or (len(named) == 1 and filled > 2)))
            and not (scores and _holds_units(cells, body))
            and all(cells != rows[earlier][1] for earlier in scores)
        ):
            scores[at] = (asked and not values, not values, len(named), at)
    return max(scores, key=lambda at: scores[at], default=None)


def _is_name(cell: Cell, kind: Kind) -> bool:
    text = str(cell)
    return kind == "text" and any(map(str.isalpha, text)) and not _SPOILT_VALUE.fullmatch(text)


def _is_title(cells: Sequence[Cell], kinds: list[Kind]) -> bool:
    return not set(kinds) & set(VALUES) and any(map(_is_name, cells, kinds))


def _holds_units(cells: Sequence[Cell], body: Sequence[Kind]) -> bool:
    """Whether a row is like "min", "[kg]" or "$" over the columns of values."""
    filled = [str(cell).lower() for cell in cells if cell != ""]
    if not all(_is_name(cell, kind_of(cell)) or cell in "-%€$£°" for cell in filled):
        return False
    over = [str(cell).lower() for cell, kind in zip(cells, body, strict=True) if kind in VALUES]
    timely = any(cell.strip("()[]") in UNIT_NAMES or _BRACKETS.match(cell) for cell in over)
    return timely or (any(over) and "" in cells and all(len(cell) <= 5 for cell in filled))


def _title_note(rows: Sequence[Row]) -> tuple[str, ...]:
    rows = [row for row in rows if not str(row[1][0]).startswith("sep=")]
    if not rows:
        return ()
    lines = (
        f"Line {rows[0][0]} was" if len(rows) == 1 else f"Lines {rows[0][0]} to {rows[-1][0]} were"
    )
    return (f"{lines} taken as a title above the table.",)
