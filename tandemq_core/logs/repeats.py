"""Signs that a log of customers has several rows for one, as for each agent who was rung."""

import re
from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from tandemq_core.logs.cells import is_null
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.names import key
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

Times = Mapping[str, Floats]

_LOOKED_AT = 20_000  # rows, from the first arrival on
_FEWEST = 10  # repeats
_ID = r".*(id|ref|key)|call|order|session|case|job|request|contact|interaction|conversation"


def ask_about_repeats(table: Table, times: Times, rows: Indices, used: Collection[Column]) -> None:
    """Stop if the rows of one id are surely one customer's, and doubt if they may be.

    `rows` are in order of arrival, and the `used` columns have another role.
    """
    looked_at = np.zeros(len(table.rows), dtype=bool)
    looked_at[rows[:_LOOKED_AT]] = True
    times = {event: values[looked_at] for event, values in times.items()}
    served = np.isfinite(np.fmin(times["started"], times["picked"]))
    suspects = []
    for column in table.columns:
        if column in used or not _may_hold_ids(column):
            continue
        earlier, later = _repeats(_numbered(table, column, looked_at), times)
        if not len(later):
            continue
        sign = f"rows with one value in {column.label} come together, or one as the other ends"
        question = (
            f"{sign}, so they may be one customer's. If so, set "
            f"{option('id_column', column.name or str(column.at + 1))}. If each row is a "
            f"customer, set {option('id_column', 'none')}."
        )
        adds_losses = (served[earlier] != served[later]).any()
        if adds_losses and _is_called_id(column):
            raise InputError(f"{table.place}: {question}")
        suspects.append((not _is_called_id(column), column.at, question))
    if suspects:
        question = min(suspects)[-1]
        table.doubts.append(question[0].upper() + question[1:])
    elif count := _left_as_another_started(times):
        table.doubts.append(
            f"{count:,} of those who gave up came with another customer, and left just as that "
            "one's service began. If the log has a row for each server that was rung, its losses "
            f"are too high: give it a column of ids, and name that with {option('id_column')}."
        )


def _may_hold_ids(column: Column) -> bool:
    if _is_called_id(column):
        return True
    is_time = column.holds("stamp", "clock", "date") or column.unit
    return not (is_time or column.says("time") or column.says("date") or column.says("length"))


def _is_called_id(column: Column) -> bool:
    return column.says("id") or bool(re.fullmatch(_ID, key(column.name)))


def _numbered(table: Table, column: Column, kept: Flags) -> Indices:
    """A number for the value in each row that is kept, and -1 for none."""
    numbers: dict[object, int] = {}
    cells = compress(table.cells(column), kept.tolist())
    return np.array([-1 if is_null(x) else numbers.setdefault(x, len(numbers)) for x in cells])


def _repeats(ids: Indices, times: Times) -> tuple[Indices, Indices]:
    """Pairs of successive rows with one id; none, unless most such pairs look like one visit.

    The rows of a regular customer, or of a server, also share a value, but lie apart in time.
    """
    arrived = times["arrived"]
    left = np.fmax.reduce(list(times.values()))
    order = np.lexsort((left, arrived, ids))
    same = (np.diff(ids[order]) == 0) & (ids[order[1:]] >= 0)
    earlier, later = order[:-1][same], order[1:][same]
    slack = float(np.mean(left - arrived)) / 50
    comes_with = arrived[later] - arrived[earlier] <= slack
    takes_over = np.abs(arrived[later] - left[earlier]) <= slack
    one_visit = comes_with | takes_over
    has_many_values = (ids.max() + 1) ** 2 >= len(ids)
    if not has_many_values or one_visit.sum() < max(_FEWEST, 0.7 * len(later)):
        one_visit[:] = False
    return earlier[one_visit], later[one_visit]


def _left_as_another_started(times: Times) -> int:
    """How many gave up as one who came with them started; 0 unless that is the rule."""
    arrived, gave_up = times["arrived"], times["gave_up"]
    started = np.fmin(times["started"], times["picked"])
    gaps = np.diff(np.unique(arrived))
    if not gaps.size or np.median(gaps) < 5 * gaps.min():  # on so coarse a clock, chance does that
        return 0
    lost, served = np.isfinite(gave_up), np.isfinite(started)
    matches = np.isin(arrived[lost] + 1j * gave_up[lost], arrived[served] + 1j * started[served])
    return int(matches.sum()) if matches.sum() >= max(_FEWEST, lost.sum() / 3) else 0
