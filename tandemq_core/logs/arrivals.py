"""A log of arrivals: timestamps, plain times or gaps."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tandemq_core.logs.amounts import amounts, conversion, needs_time_unit
from tandemq_core.logs.cells import stamp
from tandemq_core.logs.layout import Layout
from tandemq_core.logs.options import LogOptions, option
from tandemq_core.logs.stamps import DAY, Instants, counted_instants, written_instants
from tandemq_core.logs.table import Table, open_log
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError

_GAP_NAME = re.compile(r"gap|inter.?arr|interval|between|delta|diff|\biat\b|headway", re.IGNORECASE)
_TIME_NAME = re.compile(r"arriv|time|stamp|date|epoch|created|^t$|[ _]at$", re.IGNORECASE)
_MONDAY = 4 * DAY  # the first one of 1970


@dataclass(frozen=True)
class ArrivalLog:
    place: str
    times: Floats  # sorted, from the start of a replay
    gaps: Floats
    clock: Floats  # by the site's clock, from a Monday's midnight if `dated`; else the times
    unit: str | None
    dated: bool  # the cells were dates or clock times, with no unit of their own
    notes: tuple[str, ...]

    def counted_in(self, unit: str | None) -> "ArrivalLog":
        factor = conversion(self.unit, unit)
        times, gaps, clock = (each * factor for each in (self.times, self.gaps, self.clock))
        return replace(self, times=times, gaps=gaps, clock=clock, unit=unit or self.unit)


def read_arrivals(
    path: Any, *, holds: str | None = None, time_unit: str | None = None, **options: Any
) -> ArrivalLog:
    """Arrivals in a scenario's unit of time. `options` are the fields of `LogOptions`."""
    log = arrivals_as_logged(path, holds, options)
    if log.dated and time_unit is None:
        raise needs_time_unit(log.place)
    return log.counted_in(time_unit)


def arrivals_as_logged(source: Any, holds: str | None, given: dict[str, Any]) -> ArrivalLog:
    """Arrivals in the log's own unit of time: seconds, for timestamps."""
    if holds not in (None, "times", "gaps"):
        raise InputError(f'{option("holds")} is {holds!r}, and must be "times" or "gaps".')
    layout, options = open_log(source, given)
    if options.since is not None:
        raise InputError(f"{option('since')} is for durations. Leave it out for arrivals.")
    columns = _columns(layout, options, holds)
    table, column = Table(layout, options, columns), columns[0]
    if options.column is None and layout.names != ("",):
        table.notes.append(
            f"The arrivals were read from {' and '.join(map(layout.label, columns))}."
        )
    if layout.kinds[column] in ("date", "stamp") or _packed(table, column):
        if holds == "gaps":
            raise InputError(
                f"{table.place}: {layout.label(column)} holds dates, which cannot be gaps. "
                f"Set {option('holds', 'times')}."
            )
        return _from_instants(table, written_instants(table, *columns))
    holds = holds or ("gaps" if _GAP_NAME.search(layout.names[column]) else None)
    of_day = layout.kinds[column] == "clock" and holds != "gaps"
    if of_day:
        table.cells[column] = [_on_24_hours(cell) for cell in table.cells[column]]
    values, unit = amounts(table, column, "h:mm" if of_day and _rises(table, column) else None)
    if holds != "gaps" and (instants := counted_instants(table, column, values, unit)):
        return _from_instants(table, instants)
    table.refuse(values < 0, column, "is negative")
    values = values[table.good_rows()]
    dated = layout.kinds[column] == "clock"
    if (holds or _guess_holds(table, column, values)) == "gaps":
        times = np.cumsum(values)
        return ArrivalLog(table.place, times, values, times, unit, dated, tuple(table.notes))
    clock = _over_midnight(table, values * conversion(unit, "s")) if dated else values
    clock = clock[_in_order(table, clock)]
    times, unit = (clock - clock[0], "s") if dated else (clock, unit)
    return ArrivalLog(table.place, times, np.diff(clock), clock, unit, dated, tuple(table.notes))


def _columns(layout: Layout, options: LogOptions, holds: str | None) -> list[int]:
    """The column of arrivals, or the two if dates and times of day stand apart."""
    numbers = layout.of_kind("number", "clock")
    named = [
        at
        for at in numbers
        if (_GAP_NAME if holds == "gaps" else _TIME_NAME).search(layout.names[at])
    ]
    gaps = [at for at in numbers if _GAP_NAME.search(layout.names[at])]
    dated = [] if holds == "gaps" else [layout.of_kind("stamp"), layout.of_kind("date")]
    clocks = [at for at in layout.of_kind("clock") if at not in gaps]
    dates = layout.of_kind("date")
    if len(dates) == 1 and clocks and holds != "gaps":
        dated[1] = clocks
    plain = [at for at in named if "arriv" in layout.names[at].lower() and at not in gaps]
    tiers = (*dated, plain, *([named, gaps] if holds else [sorted({*named, *gaps})]), numbers)
    column = layout.choose(options.column, "the arrivals", *tiers)
    if holds != "gaps" and len(dates) == 1:
        if column in clocks:
            return [dates[0], column]
        if column in dates and len(clocks) == 1:
            return [column, clocks[0]]
    return [column]


def _packed(table: Table, column: int) -> bool:
    """Whether the numbers are dates and times without separators, as 20240304101500."""
    texts = [cell if isinstance(cell, str) else f"{cell:.0f}" for cell in table.cells[column][:20]]
    if not all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?", text) for text in texts):
        return False
    table.cells[column] = [c if isinstance(c, str) else f"{c:.0f}" for c in table.cells[column]]
    return True


def _on_24_hours(cell: str | float) -> str | float:
    found = stamp(cell) if str(cell).lower().rstrip(".").endswith("m") else None
    if found is None or found.second is None or found.date:
        return cell
    return f"{found.second + found.fraction!r} s"


def _rises(table: Table, column: int) -> bool:
    """Whether cells such as 9:15 are times of day: they are in order, and none is past 24:00."""
    stamps = [stamp(cell) for cell in table.cells[column][:1000]]
    seconds = np.array([each.second for each in stamps if each and each.second is not None])
    return len(seconds) > 0.9 * len(stamps) and _ordered(np.unwrap(seconds, period=DAY))


def _ordered(values: Floats) -> bool:
    """Whether the values run one way but for strays. Gaps rise about as often as they fall."""
    steps = np.diff(values)
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return up + down > 0 and (min(up, down) == 0 or min(up, down) <= 0.25 * (up + down - 6))


def _guess_holds(table: Table, column: int, values: Floats) -> str:
    label = table.layout.label(column)
    holds = "times" if _ordered(values) else _if_unordered(table, column, values)
    if holds is None:
        raise InputError(
            f"{table.place}: {label} could hold times out of order, or the gaps between "
            f"arrivals. Settle it with {option('holds', 'times')} or --holds gaps."
        )
    meaning = "the times of arrivals" if holds == "times" else "the gaps between arrivals"
    table.notes.append(
        f"The values in {label} were read as {meaning}; {option('holds')} overrides that."
    )
    return holds


def _if_unordered(table: Table, column: int, values: Floats) -> str | None:
    """Times out of order lie evenly over their range, or far from 0, or still mostly rise.
    Gaps seldom do any of these."""
    if np.ptp(values) <= 1e-6 * values.max() and values.max() < 1e6:
        return "gaps"
    count, ranks = len(values), values.argsort().argsort()
    spread = (np.sort(values) - values.min()) / (np.ptp(values) or 1)
    even = np.abs(spread - np.linspace(0, 1, count)).max() < 0.15
    far = values.min() > 0.3 * values.max()
    rising = count >= 6 and abs(np.corrcoef(ranks, np.arange(count))[0, 1]) > 0.85
    named = _TIME_NAME.search(table.layout.names[column])
    of_day = table.layout.kinds[column] == "clock" and values.min() >= 3600
    if (named and (even or rising)) or (of_day and (far or named)):
        return "times"
    return None if named or far or rising or (even and count >= 20) else "gaps"


def _over_midnight(table: Table, seconds: Floats) -> Floats:
    """Times of day without dates: in a log that is in order, a long step back is a new day."""
    back = np.diff(seconds) < 0
    long = np.diff(seconds) < -DAY / 6
    if not long.any() or long.sum() < back.sum() or back.mean() > 0.2 or seconds.max() > DAY:
        return seconds
    table.notes.append(
        f"The times have no dates. Each of their {long.sum()} steps back was taken as the next day."
    )
    return np.asarray(seconds + DAY * np.append(0, np.cumsum(long)))


def _in_order(table: Table, times: Floats) -> np.ndarray:
    if (np.diff(times) < 0).any():
        table.notes.append("The rows were not in order of time, and were sorted.")
    return np.argsort(times, kind="stable")


def _from_instants(table: Table, instants: Instants) -> ArrivalLog:
    table.refuse(np.isnan(instants.utc), next(iter(table.cells)), "is not a date and time")
    good = table.good_rows()
    utc, wall, fraction = instants.utc[good], instants.wall[good], instants.fraction[good]
    order = _in_order(table, utc - utc.min() + fraction)
    utc, wall, fraction = utc[order], wall[order], fraction[order]
    times = np.round(utc - utc[0] + (fraction - fraction[0]), 9)
    gaps = np.maximum(np.round(np.diff(utc) + np.diff(fraction), 9), 0)
    monday = wall[0] - (wall[0] - _MONDAY) % (7 * DAY)
    return ArrivalLog(
        table.place, times, gaps, wall - monday + fraction, "s", True, tuple(table.notes)
    )
