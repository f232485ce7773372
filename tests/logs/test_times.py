"""However times are spelt, the same instants give the same arrivals."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tandemq_core.support.errors import InputError
from tests.logs.readers import read_arrivals

MINUTES = [0, 0.5, 14, 200, 1500]
MOMENTS = [dt.datetime(2024, 3, 12, 21, 5) + dt.timedelta(minutes=each) for each in MINUTES]
BERLIN = ZoneInfo("Europe/Berlin")


def minutes(path, **options):
    return read_arrivals(path, time_unit="min", **options).times.tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%dT%H:%M:%S+05:30",
        "%Y-%m-%dT%H:%M:%S+01:00[Europe/Berlin]",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%Y %H.%M.%S",
        "%d-%b-%y %H:%M:%S",
        "%d. März %Y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a %b %d %H:%M:%S UTC %Y",
        "%a, %d %b %Y %H:%M:%S -0500",
        "%d/%b/%Y:%H:%M:%S +0100",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
def test_every_spelling_of_a_date_gives_the_same_times(saved, spelling):
    cells = [moment.strftime(spelling) for moment in MOMENTS]
    assert minutes(saved(["arrived", *cells])) == MINUTES
    assert minutes(saved(["id;arrived", *(f"7;{cell}" for cell in cells)])) == MINUTES


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_epoch_times_count_from_the_first_in_any_unit(saved, per_second):
    cells = [str((1_710_000_000 + int(60 * each)) * per_second) for each in MINUTES]
    assert minutes(saved(cells)) == MINUTES


def test_a_spreadsheets_days_are_dates_if_the_name_or_the_unit_says_so(saved):
    cells = [f"{45363.25 + each / 1440:.10f}" for each in MINUTES]
    assert minutes(saved(["Date", *cells])) == MINUTES
    with pytest.raises(InputError, match='unit="day"'):
        minutes(saved(cells))
    assert minutes(saved(cells), unit="day") == MINUTES


@pytest.mark.parametrize("column", [None, "date", "time"])
def test_a_date_and_a_time_in_two_columns_are_joined(saved, column):
    lines = ["Date,Time,Price", *(f"{each:%Y-%m-%d,%I:%M:%S %p},3.5" for each in MOMENTS)]
    assert minutes(saved(lines), column=column) == MINUTES


def test_frames_and_workbooks_give_the_same_times(tmp_path):
    frame = pd.DataFrame({"n": range(5), "at": MOMENTS})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    zoned = frame["at"].dt.tz_localize("Asia/Tokyo")
    for source in (
        tmp_path / "a.xlsx",
        frame,
        frame.set_index("at"),
        zoned,
        frame["at"].to_numpy(),
    ):
        assert minutes(source) == MINUTES


def test_nanoseconds_survive(saved):
    path = saved(["2024-03-12 21:05:00.000000001", "2024-03-12 21:05:00.000000004"])
    assert read_arrivals(path, time_unit="s").gaps.tolist() == [3e-9]


def test_rows_out_of_order_are_sorted(saved):
    log = read_arrivals(saved([str(MOMENTS[at]) for at in (3, 0, 4, 1, 2)]), time_unit="min")
    assert log.times.tolist() == MINUTES
    assert "sorted" in log.notes[-1]


def test_times_of_day_pass_midnight(saved):
    lines = ["arrival", "23:10", "23:20", "23:30", "23:40", "23:55", "0:05", "0:30"]
    assert minutes(saved(lines), holds="times") == [0, 10, 20, 30, 45, 55, 80]


def test_day_and_month_that_could_be_swapped_are_a_doubt(saved):
    path = saved(["at", "03/04/2024 10:00", "04/04/2024 10:00"])
    with pytest.raises(InputError, match=r"line 2: the date '03/04/2024 10:00'.*date_order"):
        minutes(path)
    assert minutes(path, date_order="dmy") == [0, 1440]
    assert minutes(path, date_order="mdy") == [0, 31 * 1440]


def test_a_short_year_that_may_come_first_is_a_doubt(saved):
    path = saved(["24-03-13 10:00", "24-03-14 10:00"])
    with pytest.raises(InputError, match="date_order"):
        minutes(path)
    assert minutes(path, date_order="ymd") == [0, 1440]


@pytest.mark.parametrize("bad", ["2024-02-30 10:00", "2024-03-12 25:00", "soon", ""])
def test_a_bad_date_is_reported_by_its_line(saved, bad):
    lines = ["id,at", *(f"1,{each}" for each in MOMENTS), f"1,{bad}"]
    with pytest.raises(InputError, match="line 7:"):
        minutes(saved(lines))


@pytest.mark.parametrize("start", ["2024-03-30 23:03Z", "2024-10-26 23:03Z"])
def test_a_clock_change_neither_adds_nor_removes_an_hour(saved, start):
    expected = list(range(0, 300, 5))
    first = dt.datetime.fromisoformat(start)
    local = [(first + dt.timedelta(minutes=each)).astimezone(BERLIN) for each in expected]
    assert minutes(saved([each.isoformat() for each in local])) == expected
    assert minutes(saved([f"{each:%Y-%m-%d %H:%M %Z}" for each in local])) == expected
    for order in (1, -1):
        path = saved([f"{each:%Y-%m-%d %H:%M}" for each in local[::order]])
        with pytest.raises(InputError, match=r"clocks seem to change.*time_zone"):
            minutes(path)
        assert minutes(path, time_zone="Europe/Berlin") == expected


def test_a_time_that_the_clocks_skipped_is_a_bad_cell(saved):
    with pytest.raises(InputError, match=r"line 2:.*skipped"):
        minutes(saved(["2024-03-31 01:30", "2024-03-31 02:30"]), time_zone="Europe/Berlin")


def test_the_clock_of_a_log_is_the_sites_own_from_a_monday(saved):
    path = saved(["2024-03-12T08:00Z", "2024-07-02T08:00Z"])  # Tuesdays
    clock = read_arrivals(path, time_unit="h", time_zone="Europe/Berlin").clock
    assert clock % (7 * 24) == pytest.approx([24 + 9, 24 + 10])


def test_rows_with_and_without_a_zone_are_a_doubt(saved):
    path = saved(["2024-03-12T08:00Z", "2024-03-12 10:00"])
    with pytest.raises(InputError, match="line 2 has no time zone"):
        minutes(path)
    assert minutes(path, time_zone="Europe/Berlin") == [0, 60]


def test_timestamps_need_a_unit_of_time(saved):
    with pytest.raises(InputError, match="time_unit"):
        trace = {"kind": "trace", "file": saved([str(each) for each in MOMENTS])}
        tq.example("parcels").replace({"time_unit": None, "arrivals": trace})


@pytest.mark.parametrize(
    ("lines", "holds", "times"),
    [
        (["2", "3", "7"], None, [2, 3, 7]),
        (["2", "3", "7"], "gaps", [2, 5, 12]),
        (["gap", "2", "3", "7"], None, [2, 5, 12]),
        (["arrival_time,service_time", "2,9", "3,1"], None, [2, 3]),
        (["2", "2", "2"], None, [2, 4, 6]),
        (["2", "9", "1", "1"], None, [2, 11, 12, 13]),
        (["2", "9", "1", "1"], "times", [1, 1, 2, 9]),
        (["gap", "0:01:00", "0:00:30"], None, [1, 1.5]),
    ],
)
def test_plain_times_stay_as_they_are_and_gaps_add_up(saved, lines, holds, times):
    assert minutes(saved(lines), holds=holds) == times


def test_shuffled_plain_times_are_never_taken_for_gaps(saved):
    times = np.random.default_rng(1).uniform(0, 500, 200).round(2)
    assert minutes(saved(["arrival", *map(str, times)])) == sorted(times)
    for bare in (times, [1, 2, 4, 3, 5, 6, 7], [1000, 1002, 1001, 1004]):
        with pytest.raises(InputError, match="holds"):
            minutes(saved([*map(str, bare)]))
    assert minutes(saved(["09:00:00", "09:02:00", "09:01:00"])) == [0, 1, 2]
