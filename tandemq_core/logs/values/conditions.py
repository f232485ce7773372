"""Conditions on rows, such as shop=Bonn, wait>=5 or arrived<2024-03-05."""

import operator
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np

from tandemq_core.logs.cells import Cell, is_null, shown
from tandemq_core.logs.options import Condition, Name
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.values.amounts import truths
from tandemq_core.logs.values.comparisons import Comparison, equal, excess, meanings
from tandemq_core.support.arrays import Flags
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

_SPELT = {"==": "=", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_SIGN = re.compile(r"[<>!=]=|<>|[=<>≠≤≥]")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def keep_where(table: Table) -> None:
    """Several values that one column may equal are alternatives. All else must hold together."""
    alternatives = defaultdict(list)
    for at, condition in enumerate(table.options.where or ()):
        one = _comparison(table, condition, "where")
        alternatives[one.column if one.sign == "=" else at].append(one)
    _ask_about_blanks(table, [one for group in alternatives.values() for one in group])
    total = len(table.rows)
    # Plain comparisons go first, so that the others read only the rows that are left.
    for group in sorted(alternatives.values(), key=lambda group: group[0].sign in _ORDERS):
        met = np.any([_met(table, one, empty_is_bad=False) for one in group], axis=0)
        if not met.any():
            column = group[0].column
            rest = " In the rows that meet the other conditions," * (len(table.rows) < total)
            raise InputError(
                f"{table.place}: no row meets {option('where')}, that "
                f"{' or '.join(map(str, group))}."
                f"{rest or ' In all rows,'} {column.label} {_holds(table, column)}."
            )
        table.keep(met)
    if alternatives:
        table.notes.append(f"{len(table.rows):,} of {total:,} rows meet the conditions.")


def censored_rows(
    table: Table, conditions: Sequence[Condition | int]
) -> tuple[Flags, list[Column]]:
    """The rows that meet any, and the columns that tell. A bare column holds yes and no."""
    met, columns, described = [], [], []
    for condition in conditions:
        bare = isinstance(condition, str) and (
            not _SIGN.search(condition) or _is_named(table, condition)
        )
        if bare or isinstance(condition, int):
            one = Comparison(table.find(cast(Name, condition)), "=", "true")
            met.append(truths(table, one.column))
        else:
            one = _comparison(table, condition, "censored")
            met.append(_met(table, one, empty_is_bad=True))
            if one.sign in ("=", "!=") and len(conditions) == 1 and _is_unknown(one):
                raise InputError(
                    f"{table.place}: no row has {shown(one.value)} in {one.column.label}. "
                    f"It {_holds(table, one.column)}."
                )
        columns.append(one.column)
        described.append(str(one))
    cut = np.any(met, axis=0)
    table.notes.append(
        f"The {cut.sum():,} of {len(cut):,} rows where {' or '.join(described)} were taken as cut "
        "short: for patience, as served before they gave up. If it is the others, turn the "
        f"condition round, as in {option('censored', 'COLUMN=no')}."
    )
    return cut, columns


def _is_named(table: Table, text: str) -> bool:
    return text.strip().casefold() in {column.name.casefold() for column in table.columns}


def _is_unknown(one: Comparison) -> bool:
    """Whether a word is nowhere in its column, and so is likely misspelt."""
    held = set().union(*map(meanings, set(one.column))) if one.column.kind == "text" else None
    return (
        held is not None and bool(one.value) and held.isdisjoint(meanings(one.value.strip("\"'")))
    )


def _comparison(table: Table, condition: Condition, name: str) -> Comparison:
    """A name may hold a sign itself, as "wait>5" does, so a column's own name splits first."""
    if not isinstance(condition, str):
        return _paired(table, *condition, name)
    signs = list(_SIGN.finditer(condition))
    exact = [sign for sign in signs if _is_named(table, condition[: sign.start()])]
    for sign in (exact or signs)[:1]:
        left, value = condition[: sign.start()].strip(), condition[sign.end() :].strip()
        if left and (exact or left[-1] not in "~^*$!|&+"):  # ~= and its kin are not ours
            column = table.find(left)
            if not _SIGN.match(value) or value in column:
                return Comparison(column, _SPELT.get(sign[0], sign[0]), value)
    raise InputError(
        f"{option(name, condition)} needs a column, one of = != < <= > >=, and a value, as in "
        "shop=Bonn. On a command line, put it in quotes."
    )


def _paired(table: Table, left: str, value: str, name: str) -> Comparison:
    """From a mapping, whose key may end with a sign, or whose value may start with one."""
    if not _is_named(table, left) and (ending := re.search(r"[<>!=≠≤≥]$", left.strip())):
        joint = "=" if ending[0] == "!" else ""
        return _comparison(table, left.strip() + joint + value, name)
    column, sign = table.find(left), _SIGN.match(value)
    if sign and value not in column:
        return Comparison(column, _SPELT.get(sign[0], sign[0]), value[sign.end() :].strip())
    return Comparison(column, "=", value)


def _met(table: Table, one: Comparison, *, empty_is_bad: bool) -> Flags:
    column = one.column
    if one.sign not in _ORDERS:
        alike = equal(table, one)
        if one.value and not alike.any():
            table.notes.append(
                f"No row has {shown(one.value)} in {column.label}. It {_holds(table, column)}."
            )
        return alike if one.sign == "=" else ~alike
    above = excess(table, one)
    empty = np.fromiter(map(is_null, table.cells(column)), bool) & np.isnan(above)
    empty &= not empty_is_bad
    table.refuse(np.isnan(above) & ~empty, column, f"cannot be compared with {shown(one.value)}")
    if empty.any():
        table.notes.append(
            f"Rows in which {column.label} is empty do not meet its condition: "
            f"{table.where(empty)}."
        )
    return np.asarray(_ORDERS[one.sign](above, 0))


def _holds(table: Table, column: Column) -> str:
    seen: dict[Cell, None] = {}
    for cell in table.cells(column):
        seen[cell] = None
        if len(seen) > 10:
            break
    return f"holds {', '.join(map(shown, list(seen)[:10]))}{', ...' * (len(seen) > 10)}"


def _ask_about_blanks(table: Table, comparisons: Sequence[Comparison]) -> None:
    """An export of merged cells, or of a pivot table, names a group only in its first row."""
    settled = {comparison.column for comparison in comparisons if not comparison.value}
    for column in {comparison.column for comparison in comparisons} - settled:
        if column.kind not in ("text", "date") or column[int(table.rows[0])] == "":
            continue
        filled = [cell for cell in table.cells(column) if cell != ""]
        repeats = any(one == other for one, other in pairwise(filled))
        if 2 <= len(filled) <= 0.6 * len(table.rows) and not repeats:
            raise InputError(
                f"{table.place}: {column.label} is filled only where its value changes, as merged "
                "cells are. If an empty cell stands for the one above it, fill it in; if not, add "
                f"{option('where', f'{column.name or column.at + 1}!=')}."
            )
