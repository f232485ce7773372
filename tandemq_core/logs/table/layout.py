"""Where the table lies in a sheet, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from statistics import mode

from tandemq_core.logs.cells import VALUES, Cell, Kind, as_cell, kind_of, shown, written
from tandemq_core.logs.options import LogOptions
from tandemq_core.logs.sources import SAMPLE, Row, Sheet, uncalculated_error
from tandemq_core.logs.table.columns import usual_kind
from tandemq_core.logs.table.names import BRACKETS, matching
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import UNIT_NAMES

_SPOILT_VALUE = re.compile(
    r"#[\w/]+[!?]|#?n/?a[nt]?|null|none|-?inf(inity)?|\D*\b\d+[.,]\d+\D*|\d[\d:/ -]{5}.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    first_line: int = 1
    titles: Sequence[Sequence[str]] = ()  # of each column; none if the sheet has its own header
    header: Sequence[Sequence[Cell]] = ()  # its rows, as they would be repeated further down
    notes: tuple[str, ...] = ()

    def has(self, name: str) -> bool:
        return bool(matching([title for titles in self.titles for title in titles], name))


def lay_out(sheets: list[Sheet], options: LogOptions) -> Layout:
    """The layout of the sheet that was asked for, or of the only one that could be meant."""
    if sheets and sheets[0].header is not None:
        return Layout(sheets[0])
    place = sheets[0].file if sheets else "The workbook"
    titles = [sheet.name for sheet in sheets]
    if options.sheet is not None and any(titles):
        numbered = [at for at in range(len(titles)) if str(at + 1) == str(options.sheet)]
        if not (found := matching(titles, str(options.sheet)) or numbered):
            raise InputError(f"{place} has no sheet {options.sheet!r}. Its sheets: {titles}.")
        sheets = [replace(sheets[found[0]], hidden=False)]
    wanted = options.column if isinstance(options.column, str) else None
    layouts = [layout for sheet in sheets if (layout := _layout(sheet, wanted))]
    visible = [each for each in layouts if not each.sheet.hidden]
    for sheet in sheets:
        if sheet.markup.uncalculated and not sheet.hidden and not visible:
            raise uncalculated_error(place, f"sheet {sheet.name!r}")
    if not layouts:
        raise InputError(f"{place} has no rows with numbers or times. Is it the right file?")
    having = [each for each in layouts if wanted and each.has(wanted)]
    if visible and having and all(each.sheet.hidden for each in having):
        raise InputError(
            f"{visible[0].sheet.place} has no column {wanted!r}. Its columns: "
            f"{', '.join(shown(titles[0]) for titles in visible[0].titles[:20] if titles)}. "
            f"A hidden sheet has one: to read that, set {option('sheet', having[0].sheet.name)}."
        )
    layouts = [each for each in having if not each.sheet.hidden] or having or visible or layouts
    if len(layouts) > 1:
        raise InputError(
            f"{place}: several sheets hold data. Name one with {option('sheet')}: "
            f"{', '.join(shown(each.sheet.name) for each in layouts)}."
        )
    (layout,) = layouts
    if layout.sheet.hidden:
        note = f"No visible sheet holds data, so the hidden sheet {layout.sheet.name!r} was read."
        return replace(layout, notes=(note, *layout.notes))
    return layout


def _layout(sheet: Sheet, wanted: str | None) -> Layout | None:
    tidied = ((line, [*map(_short, cells)]) for line, cells in islice(sheet.rows(), 10_000))
    rows = list(islice((row for row in tidied if any(cell != "" for cell in row[1])), SAMPLE))
    widths = [len(cells) for _, cells in rows]
    width = min(max(widths, default=1), limits.LOG_COLUMNS)
    rows = [(line, (cells + [""] * width)[:width]) for line, cells in rows[: 30 + 30_000 // width]]
    kinds = [[kind_of(cell) for cell in cells] for _, cells in rows]
    body = [usual_kind(column) for column in zip(*kinds[len(kinds) // 2 :], strict=True)]
    if not set(body) & set(VALUES):
        body = [usual_kind(column, 0) for column in zip(*kinds, strict=True)]
    if not set(body) & set(VALUES):
        return None
    at = _header(rows, kinds, body, wanted)
    if at is None:
        start = next((at for at, row in enumerate(rows) if not _is_title(row[1], kinds[at])), 0)
        unnamed = [()] * min(mode(widths[start:]), width)
        return Layout(sheet, rows[start][0], unnamed, notes=_title_note(rows[:start]))
    top, bottom = _header_rows(rows, kinds, body, at)
    header = [cells for _, cells in rows[top : bottom + 1]]
    notes, last_line = _title_note(rows[:top]), rows[bottom][0]
    if bottom + 1 < len(rows) and _holds_units(rows[bottom + 1][1], body):
        last_line, units = rows[bottom + 1]
        titles = _titles(header, units)
        header.append(units)
    else:
        titles = _titles(header, [""] * width)
    if len(header) > 1:
        notes += (f"Lines {rows[top][0]} to {last_line} were taken as the header.",)
    named = max(widths[at : bottom + 1]) if sheet.delimiter else width
    return Layout(sheet, last_line + 1, titles[:named], header, notes)


def _short(cell: Cell) -> Cell:
    return as_cell(cell[:200] if isinstance(cell, str) else cell)


def _header_rows(
    rows: Sequence[Row], kinds: list[list[Kind]], body: Sequence[Kind], at: int
) -> tuple[int, int]:
    """The first and the last row of a header. An upper row groups the names of a lower one."""

    def only_names(row: int) -> bool:
        pairs = zip(rows[row][1], kinds[row], strict=True)
        return all(cell == "" or _is_name(cell, kind) for cell, kind in pairs)

    def groups(upper: int) -> bool:
        (line, above), (next_line, below) = rows[upper : upper + 2]
        if next_line > line + 1 or not (only_names(upper) and only_names(upper + 1)):
            return False
        names = [cell for cell in below if cell != ""]
        over_values = any(
            cell != "" and kind in VALUES for cell, kind in zip(below, body, strict=True)
        )
        spans = any(cell != "" for cell in above[1:]) or len(set(names)) < len(names)
        return spans and over_values and above != below and not _holds_units(below, body)

    if at + 2 < len(rows) and groups(at):
        return at, at + 1
    return at - 1 if at and groups(at - 1) else at, at


def _titles(header: Sequence[Sequence[Cell]], units: Sequence[Cell]) -> list[tuple[str, ...]]:
    """Each column's name, and then the other names that it answers to."""
    *upper, lower = (
        [written(cell).lstrip("# ") or written(cell)[:1] for cell in row] for row in header
    )
    repeated = {name for name, count in Counter(lower).items() if count > 1}
    titles, group = [], ""
    for at, (name, unit) in enumerate(zip(lower, units, strict=True)):
        above = upper[0][at] if upper else ""
        group = above or (group if name else "")
        whole = f"{group} {name}".strip() if group != name else name
        own = whole if name in repeated or not name else name
        if unit != "":
            own = f"{own} ({str(unit).strip('()[]')})"
        titles.append(tuple(filter(None, dict.fromkeys((own, name, whole, group)))))
    return titles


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
            and all(set(cells) != set(rows[earlier][1]) for earlier in scores)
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
    timely = [cell.strip("()[]") in UNIT_NAMES or bool(BRACKETS.match(cell)) for cell in over]
    if any(timely):  # "minutes" may also be one name among others
        return "" in cells or all(
            unit or len(cell) <= 5 or ":" in cell for unit, cell in zip(timely, over, strict=True)
        )
    return any(over) and "" in cells and all(len(cell) <= 5 for cell in filled)


def _title_note(rows: Sequence[Row]) -> tuple[str, ...]:
    rows = [row for row in rows if not str(row[1][0]).startswith("sep=")]
    if not rows:
        return ()
    lines = (
        f"Line {rows[0][0]} was" if len(rows) == 1 else f"Lines {rows[0][0]} to {rows[-1][0]} were"
    )
    return (f"{lines} taken as a title above the table.",)
