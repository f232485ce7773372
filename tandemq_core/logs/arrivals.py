"""A log of arrivals: timestamps, plain times, gaps, or a count for each interval."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tandemq_core.logs import customers
from tandemq_core.logs.options import LogOptions, Name
from tandemq_core.logs.reading import Reading, account_for_options, by_the_clock
from tandemq_core.logs.table import Column, Table, open_table
from tandemq_core.logs.table.names import stem
from tandemq_core.logs.values import undated
from tandemq_core.logs.values.amounts import lengths
from tandemq_core.logs.values.conditions import keep_where
from tandemq_core.logs.values.epochs import ask_about_epochs
from tandemq_core.logs.values.instants import MONDAY, checked_moment, on_calendar
from tandemq_core.logs.values.moments import Moment, dates, times_of_day
from tandemq_core.logs.values.placeholders import required_moment
from tandemq_core.logs.values.readings import HOUR, readings
from tandemq_core.logs.values.zones import placed
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.checks import require_choice
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import DAY, conversion


@dataclass(frozen=True)
class ArrivalLog:
    """With `counts`, each time starts an interval of `width`, in which so many came."""

    times: Floats  # sorted, from the start of a replay
    gaps: Floats
    clock: Floats  # by the site's clock, from a Monday's midnight if `dated`; else the times
    unit: str | None
    dated: bool  # the cells were dates or clock times, with no unit of their own
    reading: Reading
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    counts: Floats | None = None
    width: float = 0.0
    sizes: Floats | None = None
    outputs: Floats | None = None
    classes: customers.Labels | None = None
    origin: float | None = None  # the clock's 0 in seconds since 1970, if the log has dates

    @property
    def place(self) -> str:
        return self.reading.file

    def counted_in(self, unit: str | None) -> "ArrivalLog":
        factor = conversion(self.unit, unit)
        return replace(
            self,
            times=self.times * factor,
            gaps=self.gaps * factor,
            clock=self.clock * factor,
            width=self.width * factor,
            unit=unit or self.unit,
        )

    def one_by_one(self) -> Floats:
        """The time of each customer. Given their count, Poisson arrivals lie evenly at random."""
        if self.counts is None:
            return self.times
        starts = self.times[customers.each_row_repeated(self.place, self.counts)]
        return np.sort(starts + self.width * np.random.default_rng(0).random(len(starts)))


class _Times(NamedTuple):
    """A time for each row, in the file's order. `fraction` is apart, as it would be blurred."""

    whole: Floats
    fraction: Floats
    wall: Floats | None  # whole seconds by the site's clock, if they are no plain numbers
    unit: str | None
    good: Flags
    gaps: Floats | None = None  # as they were written


def read_arrivals(
    source: Any,
    options: LogOptions,
    holds: str | None = None,
    size_column: Name | None = None,
    class_column: Name | None = None,
    output_column: Name | None = None,
    *,
    lenient: bool = False,
) -> ArrivalLog:
    """Arrivals in the log's own unit of time: seconds, for timestamps."""
    require_choice(option("holds"), holds, ("times", "gaps"))
    if options.since is not None:
        raise InputError(f"{option('since')} is for durations. Leave it out for arrivals.")
    table = open_table(source, options)
    keep_where(table)
    counting, naming = customers.counting_columns(table)
    sizing, classing, making = (
        None if name is None else table.find(name)
        for name in (size_column, class_column, output_column)
    )
    if counting and holds == "gaps":
        raise InputError(f"Counts go with times, and not with {option('holds', 'gaps')}.")
    if counting and (sizing or classing or making):
        what = "size" if sizing else "class" if classing else "output"
        raise InputError(
            f"A row of counts has no one {what}. Leave out {option(f'{what}_column')}."
        )
    others = [one for one in (counting, naming, sizing, classing, making) if one]
    moment = _choose(table, holds, others)
    if moment.code:
        ask_about_epochs(table, [moment.column], lenient=lenient)
    amounts: dict[str, Any] = {"sizes": customers.sizes_in(table, sizing)} if sizing else {}
    amounts |= {"outputs": customers.outputs_in(table, making)} if making else {}
    classes = customers.labels_in(table, classing) if classing else None
    counts = customers.counts_in(table, counting) if counting else None
    ids = customers.ids_in(table, naming) if naming else None
    holds = "times" if counting else holds
    times = _dated(table, moment) if moment.has_date else _undated(table, moment, holds)
    account_for_options(table, lenient)
    order = np.lexsort((times.fraction, times.whole))
    if (np.diff(order) < 0).any():
        table.notes.append("The rows were not in order of time, and were sorted.")
    amounts = {name: values[times.good] for name, values in amounts.items()}
    if ids is not None:
        ids = ids[times.good]
        order = _first_of_each(table, times, order, ids)
        # A customer's is that of all its items.
        amounts = {
            name: np.bincount(ids, each).astype(float)[ids] for name, each in amounts.items()
        }
    log = _log(table, moment, times, order, [*moment.columns, *others])
    if classes:
        log = replace(log, classes=classes.of_rows(np.flatnonzero(times.good)[order]))
    if amounts:
        return replace(log, **{name: values[order] for name, values in amounts.items()})
    if counts is not None:
        return _by_interval(log, counts[times.good][order], moment)
    customers.ask_about_intervals(table, [*moment.columns, *others], log.gaps, log.dated)
    return replace(log, doubts=tuple(table.doubts))


def _choose(table: Table, holds: str | None, others: list[Column]) -> Moment:
    columns = [column for column in table.columns if column not in others]
    column = table.choose("the arrivals", *_candidates(table, columns, holds))
    if column in others:
        raise InputError(f"{table.place}: {column.label} is named for two purposes.")
    if holds != "gaps":
        are_gaps = holds is None and column.says("gap") and not column.holds("date", "stamp")
        return Moment(column) if are_gaps else required_moment(table, column)
    by_size_alone = column.code and column.code.unit  # long gaps in ns may look like epoch times
    if column.holds("date", "stamp") and not by_size_alone:
        raise InputError(
            f"{table.place}: {column.label} holds dates, which cannot be gaps. "
            f"Set {option('holds', 'times')}."
        )
    return Moment(column)


def _candidates(table: Table, columns: list[Column], holds: str | None) -> Iterator[list[Column]]:
    """The columns that could hold the arrivals, from the likeliest to the least."""
    numbers = [column for column in columns if column.kind in ("number", "clock")]
    gaps = [number for number in numbers if number.says("gap")]
    if holds != "gaps":
        days, clocks = dates(table), times_of_day(table)
        sure_days = [day for day in days if day.holds("date")]
        if stamps := [column for column in columns if column.kind == "stamp"]:
            # A date with its time competes, and so does the time for a stamp that is always noon.
            partners = sure_days + [
                stamp for stamp in stamps if len({str(cell)[-8:] for cell in stamp.sample}) == 1
            ]
            stems = {stem(partner.name) for partner in partners}
            yield stamps + [clock for clock in clocks if stem(clock.name) in stems]
        if days:
            yield clocks
            yield [number for number in numbers if number.holds("stamp")]
            yield sure_days
        named = [number for number in numbers if number.says("instant") and number not in days]
        yield [one for one in named if "arriv" in one.name.lower() and one not in gaps]
        yield [
            number for number in numbers if number in named or (holds is None and number in gaps)
        ]
    yield gaps
    yield [
        number
        for number in numbers
        if number.says("time") and not stem(number.name) and holds != "gaps"
    ]
    yield numbers


def _dated(table: Table, moment: Moment) -> _Times:
    read = checked_moment(table, moment)
    if moment.date and (earlier := _earlier_time(table, moment)):
        next_day = read.second < readings(table, earlier).second - DAY / 2
        read.day[next_day] += 1
        if next_day.any():
            table.notes.append(
                f"Times before those in {earlier.label} were taken as on the next day: "
                f"{table.where(next_day)}."
            )
    (instants,) = placed(table, [(moment.column, read)])
    good = table.good_rows()
    return _Times(instants.utc[good], instants.fraction[good], instants.wall[good], "s", good)


def _earlier_time(table: Table, moment: Moment) -> Column | None:
    """The time of day that the date belongs to, if this one only follows it, as an end does."""
    assert moment.date
    own, clocks = stem(moment.date.name), times_of_day(table)
    first = next(
        (clock for clock in clocks if stem(clock.name) == own), clocks[0] if clocks else None
    )
    follows = first and first.at < moment.column.at and own != stem(moment.column.name)
    return first if follows else None


def _undated(table: Table, moment: Moment, holds: str | None) -> _Times:
    column = moment.column
    unit: str | None
    holds = holds or ("gaps" if column.says("gap") else None)
    of_day = moment.kind == "clock" and holds != "gaps"
    if of_day and (moment.code or column.only_of_day):
        read = checked_moment(table, moment)
        values, unit, holds = read.second + read.fraction, "s", "times"
    else:
        timely = of_day and (holds == "times" or undated.rises(column))
        values, unit = lengths(table, column, "h:mm" if timely else None)
        table.refuse(values < 0, column, "is negative")
    good = table.good_rows()
    values, zeros = values[good], np.zeros(good.sum())
    if (holds or undated.guess_holds(table, column, values)) == "gaps":
        return _Times(np.cumsum(values), zeros, None, unit, good, values)
    if not of_day:
        return _Times(values, zeros, None, unit, good)
    seconds = undated.over_midnight(table, column, values * conversion(unit, "s"))
    return _Times(seconds, zeros, seconds, "s", good)


def _first_of_each(table: Table, times: _Times, order: Indices, ids: Indices) -> Indices:
    """A customer arrives with the earliest of its rows."""
    _, firsts, which = np.unique(ids[order], return_index=True, return_inverse=True)
    table.notes.append(
        f"The {len(ids):,} rows are {len(firsts):,} customers, each at its first time."
    )
    delays = (times.whole[order] - times.whole[order[firsts]][which]) * conversion(times.unit, "s")
    if times.unit and (late := len(np.unique(which[delays > 12 * HOUR]))):
        table.doubts.append(
            f"The rows of {late:,} of the ids lie over 12 h apart. If an id comes again for a new "
            "visit, as a ticket number does, those visits are missing."
        )
    return order[np.sort(firsts)]


def _log(
    table: Table, moment: Moment, rows: _Times, order: Indices, columns: list[Column]
) -> ArrivalLog:
    whole, fraction = rows.whole[order], rows.fraction[order]
    ends: dict[str, Any]
    monday = None
    if rows.wall is None:
        times = clock = whole
        gaps = np.diff(whole) if rows.gaps is None else np.diff(whole, prepend=0)
        ends = {"first": float(times[0]), "last": float(times[-1])}
        if rows.gaps is not None:
            gaps = rows.gaps if len(order) == len(rows.gaps) else gaps
            ends |= {"shortest": float(gaps.min()), "longest": float(gaps.max())}
    else:
        wall = rows.wall[order]
        times, gaps, clock = whole - whole[0], np.diff(whole), wall
        if moment.has_date:
            times = np.round(times + (fraction - fraction[0]), 9)
            gaps = np.maximum(np.round(gaps + np.diff(fraction), 9), 0)
            monday = wall[0] - (wall[0] - MONDAY * DAY) % (7 * DAY)
            clock = wall - monday + fraction
        origin = None if on_calendar(moment) else wall[0]
        first, last = (by_the_clock(wall[at] + fraction[at], origin) for at in (0, -1))
        ends = {"first": first, "last": last}
    reading = Reading.of(table, len(rows.whole), columns, rows.unit, **ends)
    dated = moment.kind != "number" or moment.has_date
    notes = tuple(dict.fromkeys(table.notes))
    log = ArrivalLog(times, gaps, clock, rows.unit, dated, reading, notes, tuple(table.doubts))
    return replace(log, origin=monday if monday is not None and on_calendar(moment) else None)


def _by_interval(log: ArrivalLog, counts: Floats, moment: Moment) -> ArrivalLog:
    """Rows at equal steps count the arrivals of an interval each. At odd times they are batches."""
    apart = np.append(True, log.gaps > 0)
    steps = log.gaps[log.gaps > 0]
    if not steps.size:
        raise InputError(f"{log.place}: the counts have only one time, which tells no interval.")
    width = float(steps.min())
    regular = np.abs(steps / width - np.round(steps / width)).max() < 1e-3
    if not regular or np.isclose(steps, width).mean() < 0.3:
        if log.dated and width >= 900 and not (log.clock % 900).any():
            raise InputError(
                f"{log.place}: the counts are for intervals of different lengths, or too many are "
                "missing to tell the length. Give a row for each of some equal intervals."
            )
        rows = customers.each_row_repeated(log.place, counts)
        note = "The rows come at odd times, so each count was taken as so many at that instant."
        times, clock = log.times[rows], log.clock[rows]
        return replace(log, times=times, gaps=np.diff(times), clock=clock, notes=(*log.notes, note))
    notes = ["Each time was taken as the start of its interval."]
    if not apart.all():
        if not moment.has_date:
            raise InputError(
                f"{log.place}: several counts have the same time, and no date tells them apart. "
                f"Name the dates with {option('date_column')}, or keep some with {option('where')}."
            )
        notes.append("Counts with the same time were added up.")
    return replace(
        log,
        times=log.times[apart],
        gaps=steps,
        clock=log.clock[apart],
        counts=np.add.reduceat(counts, np.flatnonzero(apart)),
        width=width,
        notes=(*log.notes, *notes),
    )
