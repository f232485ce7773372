"""A date or a time that is spread over columns: year, month and day; or 9:15, PM and a zone."""

import re
from itertools import accumulate

from tandemq_core.logs.cells import Cell, shown, stamp, written
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.names import key
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

MONTH = r"month|mon|mnth|monat|mois|mes"
_DATE_PARTS = (r"year|yr|jahr|année|año", MONTH, r"day|tag|jour|día")
_TIME_PARTS = (r"hour|hr|stunde|heure|hora", r"minute|min|minuto", r"second|sec|sekunde|segundo")
_SUFFIX = re.compile(
    r"(?i)[ap]\.? ?m\.?|z|utc|gmt|[a-z]{1,3}[sde]t|[a-z]+(/[a-z_-]+){1,2}|(utc|gmt)?[+-]\d\d:?\d\d"
)


def joined_date(table: Table) -> Column | None:
    parts = _parts(table, _DATE_PARTS, 3)
    return whole(table, parts[0]) if parts else None


def whole(table: Table, column: Column) -> Column:
    """The column together with those that belong to it."""
    if column in (parts := _parts(table, _DATE_PARTS, 3)):
        joint, spelt = "-", written
    elif column in (parts := _parts(table, _TIME_PARTS, 2)):
        joint, spelt = ":", _two_digits
    elif len(parts := [column, *_suffixes(table, column)]) > 1:
        joint, spelt = " ", written
    else:
        return column
    return table.joined(parts, (joint.join(map(spelt, row)) for row in zip(*parts, strict=True)))


def filled_down(table: Table, date: Column) -> Column:
    """A diary or a pivot table gives each date only in the first of its rows."""
    if date[0] == "" or len(set(date.sample)) < len(date.sample):
        return date
    filled = [cell for cell in date if cell != ""]
    if len(filled) > 0.6 * len(table.lines) or len(set(filled)) < len(filled):
        return date
    table.notes.append(f"An empty cell in {date.label} was taken as the date above it.")
    return table.joined([date], accumulate(date, lambda above, cell: cell or above))


def _two_digits(cell: Cell) -> str:
    return "?" if cell == "" else written(cell).zfill(2)


def _parts(table: Table, patterns: tuple[str, ...], least: int) -> list[Column]:
    found = []
    for pattern in patterns:
        named = [column for column in table.columns if re.fullmatch(pattern, key(column.name))]
        if len(named) != 1 or named[0].kind not in ("number", "text"):
            break
        found += named
    return found if len(found) >= least else []


def _suffixes(table: Table, column: Column) -> list[Column]:
    """The columns of AM and PM, or of zones, right after a column of times."""
    found: list[Column] = []
    if column.kind not in ("clock", "stamp") or column not in table.columns:
        return found
    for beside in table.columns[column.at + 1 : column.at + 3]:
        texts = {written(cell) for cell in beside.sample}
        if not texts or not all(
            _SUFFIX.fullmatch(text) and stamp(f"1:00 {text}") for text in texts
        ):
            _ask_about_suffix(table, column, beside, texts)
            break
        if _names_shifts(column, beside, texts):
            break
        found.append(beside)
    return found


def _names_shifts(column: Column, beside: Column, texts: set[str]) -> bool:
    """AM and PM are no part of times on a 24-hour clock."""
    if not all(re.fullmatch(r"(?i)[ap]\.? ?m\.?", text) for text in texts):
        return False
    afternoon = any(one and (one.second or 0) >= 13 * 3600 for one in map(stamp, column.sample))
    return afternoon or key(beside.name) in ("shift", "session", "slot")


def _ask_about_suffix(table: Table, column: Column, beside: Column, texts: set[str]) -> None:
    """Blanks may have split "du." or "NPT" from its time."""
    split = table.sheet.delimiter == " " and not table.options.delimiter and not beside.name
    last = beside is table.columns[-1]
    if split and last and beside.kind == "text" and len(texts) == 2 and max(map(len, texts)) <= 5:
        raise InputError(
            f"{table.place}: the times in {column.label} are followed by "
            f"{' or '.join(map(shown, sorted(texts)))}, which may be a part of them. If so, write "
            f"them with AM and PM or an offset; if not, set {option('delimiter', 'space')}."
        )
