"""A date that a system writes for no time is read as an empty cell is."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tandemq_core import logs
from tandemq_core.support.errors import InputError
from tests.logs.readers import read_arrivals, read_durations

ISO = "%Y-%m-%d %H:%M:%S"
LOST = np.arange(40) % 5 == 3
MARCH = dt.datetime(2024, 3, 13, 9, tzinfo=dt.UTC)


def calls(spelling, nothing, first=MARCH):
    """A call every 7 minutes. It waits for 1 and talks for 4, or hangs up after 2."""

    def column(after, happened):
        moments = (first + dt.timedelta(minutes=7 * call + after) for call in range(len(LOST)))
        cells = [spelling(one) if callable(spelling) else f"{one:{spelling}}" for one in moments]
        return [cell if yes else nothing for cell, yes in zip(cells, happened, strict=True)]

    return pd.DataFrame(
        {
            "arrived": column(0, LOST | ~LOST),
            "answered": column(1, ~LOST),
            "finished": column(5, ~LOST),
            "hung_up": column(2, LOST),
        }
    )


def assert_read_rightly(frame):
    times = logs.read_journeys(frame, logs.LogOptions(), {}).times
    for event, expected in (("started", 60), ("finished", 300)):
        np.testing.assert_allclose(
            times[event] - times["arrived"], np.where(LOST, np.nan, expected)
        )
    np.testing.assert_allclose(times["gave_up"] - times["arrived"], np.where(LOST, 120, np.nan))


@pytest.mark.parametrize(
    ("spelling", "nothing"),
    [
        (ISO, "1970-01-01 01:00:00"),
        (ISO, "1969-12-31 19:00:00"),
        (ISO, "9999-12-31"),
        (ISO, "9999-12-31 23:59:59.997"),
        (ISO, "0001-01-01 00:00:00"),
        (ISO, "0000-00-00 00:00:00"),
        (ISO, "1900-01-01 00:00:00"),
        (ISO, "1899-12-30 00:00:00"),
        (ISO, "1753-01-01"),
        (ISO, "2000-01-01 00:00:00"),
        (ISO, "2038-01-19 03:14:07"),
        (ISO, "2262-04-11 23:47:16.854775807"),
        (ISO, "0"),
        (ISO, "9999-09-09"),
        (ISO, "infinity"),
        ("%Y-%m-%dT%H:%M:%SZ", "0001-01-01T00:00:00Z"),
        ("%d.%m.%Y %H:%M", "00.01.1900 00:00"),
        ("%m/%d/%y %I:%M %p", "12/31/69 7:00 PM"),
        ("%Y%m%d%H%M%S", "99991231235959"),
        ("%Y%m%d%H%M%S", "19700101010000"),
        (lambda one: int(one.timestamp()), 0),
        (lambda one: int(one.timestamp()), 2**31 - 1),
        (lambda one: int(one.timestamp()) * 1000, -1),
        (lambda one: int(one.timestamp()) * 1000, 253402300799000),
        (lambda one: int(one.timestamp()) * 10**9, -(2**63)),
    ],
)
def test_a_placeholder_means_that_it_did_not_happen(spelling, nothing):
    assert_read_rightly(calls(spelling, nothing))


def test_a_placeholder_may_be_split_into_a_date_and_a_time():
    whole = calls(ISO, "1970-01-01 01:00:00")
    parts = {"date": slice(10), "time": slice(11, None)}
    assert_read_rightly(
        {f"{name}_{part}": whole[name].str[cut] for name in whole for part, cut in parts.items()}
    )


@pytest.mark.parametrize("first", ["1970-01-01 09:00Z", "1999-12-31 23:00Z", "2024-01-01 09:00Z"])
def test_a_log_may_truly_lie_at_the_turn_of_a_year(first):
    assert_read_rightly(calls(ISO, "", dt.datetime.fromisoformat(first)))


def test_a_mistyped_year_is_no_placeholder():
    frame = calls(ISO, "")
    frame.loc[0, "answered"] = "2014-03-13 09:01:00"
    with pytest.raises(InputError, match="is before the time"):
        assert_read_rightly(frame)


@pytest.mark.parametrize("nothing", ["1970-01-01 01:00:00", "2099-12-31"])
def test_no_duration_or_gap_reaches_to_a_placeholder(nothing):
    frame = calls(ISO, nothing)
    for read, options in ((read_durations, {"since": "arrived"}), (read_arrivals, {})):
        with pytest.raises(InputError, match=r"8 of 40 rows[^$]*stands for no time"):
            read(frame, column="answered", **options)
    waits = read_durations(frame, since="arrived", column="answered", skip_bad=True)
    assert waits.values.tolist() == [60] * 32
    assert read_arrivals(frame, column="answered", skip_bad=True).gaps.max() == 14 * 60


def test_a_workbook_shows_a_date_of_zero_as_a_time_of_day(tmp_path):
    book = openpyxl.Workbook()
    frame = calls(lambda moment: moment.replace(tzinfo=None), 0)
    book.active.append(list(frame))
    for row in frame.itertuples(index=False):
        book.active.append([cell and pd.Timestamp(cell).to_pydatetime() for cell in row])
        for cell in book.active[book.active.max_row]:
            cell.number_format = "yyyy-mm-dd hh:mm:ss"
    book.save(tmp_path / "calls.xlsx")
    assert_read_rightly(tmp_path / "calls.xlsx")
