"""Times without dates: whether they are times or gaps, and where they pass midnight."""

import numpy as np

from tandemq_core.logs.cells import stamp
from tandemq_core.logs.table import Column, Table
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY


def rises(column: Column) -> bool:
    """Whether cells such as 9:15 are times of day: they are in order, and none is past 24:00."""
    stamps = [stamp(cell) for cell in column.sample]
    seconds = np.array([each.second for each in stamps if each and each.second is not None])
    return len(seconds) > 0.9 * len(stamps) and _ordered(np.unwrap(seconds, period=DAY))


def _ordered(values: Floats) -> bool:
    """Whether the values run one way but for strays. Gaps rise about as often as they fall."""
    steps = np.diff(values)
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return up + down > 0 and (min(up, down) == 0 or min(up, down) <= 0.25 * (up + down - 6))


def guess_holds(table: Table, column: Column, values: Floats) -> str:
    holds = "times" if _ordered(values) else _if_unordered(column, values)
    if holds is None:
        raise InputError(
            f"{table.place}: {column.label} could hold times out of order, or the gaps between "
            f"arrivals. Settle it with {option('holds', 'times')} or {option('holds', 'gaps')}."
        )
    meaning = "the times of arrivals" if holds == "times" else "the gaps between arrivals"
    table.notes.append(
        f"The values in {column.label} were read as {meaning}; {option('holds')} overrides that."
    )
    return holds


def _if_unordered(column: Column, values: Floats) -> str | None:
    """Times out of order lie evenly over their range, or far from 0, or still mostly rise.
    Gaps seldom do any of these."""
    if np.ptp(values) <= 1e-6 * values.max() and values.max() < 1e6:
        return "gaps"
    count, ranks = len(values), values.argsort().argsort()
    spread = (np.sort(values) - values.min()) / (np.ptp(values) or 1)
    even = np.abs(spread - np.linspace(0, 1, count)).max() < 0.15
    far = values.min() > 0.3 * values.max()
    rising = count >= 6 and abs(np.corrcoef(ranks, np.arange(count))[0, 1]) > 0.85
    named = column.says("instant")
    of_day = column.kind == "clock" and values.min() >= 3600
    if (named and (even or rising)) or (of_day and (far or named)):
        return "times"
    return None if named or far or rising or (even and count >= 20) else "gaps"


def over_midnight(table: Table, column: Column, seconds: Floats) -> Floats:
    """Times of day: in a log that is in order, a long step back is a new day."""
    steps = np.diff(seconds)
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() + 2 else 1  # the newest may be first
    back, long = direction * steps < 0, direction * steps < -DAY / 6
    if not long.any() or seconds.max() > DAY:
        return seconds
    if back.mean() > 0.2 and (
        long.sum() > 1 or back.sum() > 1 or steps[long][0] * direction > -DAY / 2
    ):
        table.doubts.append(
            f"The times in {column.label} have no dates and no order, and were taken as one day. "
            "If they are from several, the rate is too high: add a column of dates."
        )
        return seconds
    table.notes.append(
        f"The times have no dates. Each of their {long.sum()} long steps back was taken as the "
        "next day."
    )
    days = direction * np.append(0, np.cumsum(long))
    return np.asarray(seconds + DAY * (days - days.min()))
