"""Habits of those who keep logs, each of which once gave another number."""

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tests.logs.readers import read_arrivals, read_durations


@pytest.mark.parametrize(
    ("cells", "condition", "kept"),
    [
        ("$5;$20;$100", ">$10", [2, 3]),
        ("$5;$20;$1,200.50", ">10", [2, 3]),
        ("5%;20%;100%", "<=20%", [1, 2]),
        ("5 kg;20 kg;100 kg", ">10kg", [2, 3]),
        ("P1;P2;P10", "<P3", [1, 2]),
        ("Mon;Fri;Sat", "<=Friday", [1, 2]),
        ("Jan;Feb;Apr", ">=Feb", [2, 3]),
        ("Ann;Bob;Zoe", "<M", [1, 2]),
        ("NULL;10;3", ">2", [2, 3]),
        ("2024-03-04;2024-03-05;2024-03-06", ">=20240305", [2, 3]),
    ],
)
def test_text_is_compared_in_the_order_that_it_has(saved, cells, condition, kept):
    log = saved(["x;wait", *(f"{cell};{at}" for at, cell in enumerate(cells.split(";"), 1))])
    assert read_durations(log, column="wait", where="x" + condition).values.tolist() == kept


def test_amounts_in_different_units_have_no_order(saved):
    with pytest.raises(tq.InputError, match="have no order"):
        read_durations(saved(["x,wait", "500 g,1", "2 kg,2"]), column="wait", where="x>1 kg")


@pytest.mark.parametrize("label", ["Σ", "Summa", "Yhteensä", "I alt"])
def test_a_sum_is_left_out_under_other_labels_too(saved, label):
    log = saved(["shop,wait", "a,1", "a,2", f"{label},3", "b,5", "b,6", f"{label},11"])
    assert read_durations(log).values.tolist() == [1, 2, 5, 6]


@pytest.mark.parametrize("label", ["p95", "90th percentile", "Ø"])
def test_statistics_below_a_total_are_left_out(saved, label):
    log = saved(["shop,wait", "a,1", "a,2", "a,6", "Total,9", f"{label},5.2"])
    assert read_durations(log).values.tolist() == [1, 2, 6]


@pytest.mark.parametrize(
    "rows",
    [
        ["at", "[04/Mar/2024:09:00:00 +0000]", "[05/Mar/2024:10:00:00 +0000]"],
        ["at", "09:00 (2024-03-04)", "10:00 (2024-03-05)"],
        ["x,at", "Mo 04.03.2024,9:00", "Di 05.03.2024,10:00"],
        ["hour", "2024-03-04 09", "2024-03-05 10"],
        ["hour", "2024030409", "2024030510"],
        ["date,hour", "2024-03-04,9-10", "2024-03-05,10-11"],
    ],
)
def test_a_date_counts_however_it_is_dressed(saved, rows):
    assert read_arrivals(saved(rows)).gaps.tolist() == [25 * 3600]


@pytest.mark.parametrize("day", ["{} maart 2024", "2024-W10-{}", "Day {}"])
def test_a_date_that_is_not_read_is_asked_about(saved, day):
    log = saved(["x,entry", f"{day.format(1)},9:00:00", f"{day.format(2)},10:00:00"])
    with pytest.raises(tq.InputError, match="seems to tell the day"):
        read_arrivals(log, column="entry")


def test_a_date_that_is_written_once_holds_for_the_rows_below_it(saved):
    log = saved(["date,time", "2024-03-04,09:00", ",10:00", "2024-03-05,09:00", ",11:00"])
    assert read_arrivals(log, time_unit="h").gaps.tolist() == [1, 23, 2]


@pytest.mark.parametrize(
    "times", ["0950,1010,1130,1215", "950,1010,1130,1215", "9.50,10.10,11.30,12.15"]
)
def test_times_of_day_without_a_colon_are_not_subtracted_as_numbers(saved, times):
    log = saved("date,start,end\n2024-03-04,{},{}\n2024-03-04,{},{}\n".format(*times.split(",")))
    with pytest.raises(tq.InputError, match="could be times of day"):
        read_durations(log, since="start", column="end")
    read = read_durations(log, since="start", column="end", clock="h:mm", time_unit="min")
    assert read.values.tolist() == [20, 45]


def test_midnight_in_the_place_of_no_time_is_doubted(saved):
    calls = [f"990101,9:0{at}:00,9:0{at}:30" for at in range(5)]
    log = saved(["date,start,end", *calls, *["990101,0:00:00,0:00:00"] * 4])
    assert 'where="start!=0:00:00"' in read_durations(log, since="start", column="end").doubts[0]
    read = read_durations(log, since="start", column="end", where="start!=0:00:00")
    assert (read.values.tolist(), read.doubts) == ([30] * 5, ())


def test_an_afternoon_without_its_pm_is_doubted(saved):
    log = saved(["at", *(f"2024-03-14 {time}" for time in ("11:30", "12:15", "01:05"))])
    assert "lost its PM" in read_arrivals(log).doubts[0]


def test_a_column_of_units_counts_for_each_row(saved):
    log = saved(["value,unit", "90,s", "2,min", "1,h"])
    assert read_durations(log, time_unit="min").values == pytest.approx([1.5, 2, 60])


def test_a_duration_may_have_its_days_before_a_dot(saved):
    assert read_durations(saved(["took", "1.02:00:00", "00:00:30"])).values.tolist() == [93600, 30]


def test_counts_are_suspected_whatever_their_column_is_called(saved):
    hours = ["hour,Bonn", *(f"2024-03-04 {hour}:00,{20 + hour % 3}" for hour in range(8, 20))]
    assert "count_column: 'Bonn'" in read_arrivals(saved(hours)).doubts[0]
    stays = ["minutes,trucks", *(f"{minutes},{50 // minutes}" for minutes in range(1, 9))]
    assert "count_column: 'trucks'" in read_durations(saved(stays), column="minutes").doubts[0]


def test_value_counts_are_a_frequency_table():
    tally = pd.Series([4, 4, 4, 7, 7, 9], name="wait").value_counts()
    with pytest.raises(tq.InputError):
        read_durations(tally)
    assert np.mean(read_durations(tally, count_column="count").values) == pytest.approx(35 / 6)


def test_rows_without_an_id_are_not_one_customer(saved):
    log = saved(["id,at", "1,2024-03-04 09:00", "NULL,2024-03-04 09:10", "NULL,2024-03-04 09:20"])
    with pytest.raises(tq.InputError, match="'NULL' in column 'id' is no id"):
        read_arrivals(log, id_column="id")


def test_seconds_of_the_day_to_a_tenth_are_not_a_spreadsheets_dates(saved):
    log = saved(["time", *(f"{40000 + 7.3 * at:.1f}" for at in range(10))])
    assert read_arrivals(log, unit="s").gaps == pytest.approx([7.3] * 9)


def test_times_that_run_on_through_numbered_days_do_not_restart(saved):
    log = saved(["day,time", *(f"{1 + time // 480},{time}" for time in range(10, 1440, 50))])
    assert set(read_arrivals(log, column="time", unit="min").gaps) == {50}


@pytest.mark.parametrize("name", ["All", "Total", "Sum", "Max"])
def test_a_frequent_namesake_of_a_total_stays_beside_columns_that_hardly_vary(saved, name):
    rng = np.random.default_rng(3)
    agents, waits = rng.choice([name, "Min", "Bo"], 300), rng.integers(1, 500, 300)
    rows = [f"{agents[at]},2,0,9:{at // 60:02}:{at % 60:02},{waits[at]}" for at in range(300)]
    log = saved(["agent,priority,transfers,entry,wait", *rows])
    assert read_durations(log, column="wait").values.tolist() == waits.tolist()


def test_the_subtotal_of_one_row_is_left_out(saved):
    log = saved(["shop,wait", "a,3", "a Total,3", "b,5", "b Total,5", "c,1", "c,7", "c Total,8"])
    assert read_durations(log).values.tolist() == [3, 5, 1, 7]


def test_the_total_of_equal_values_is_left_out(saved):
    log = saved(["shop,wait", "a,5", "a,5", "a Total,10", "b,5", "b,5", "b Total,10"])
    assert read_durations(log).values.tolist() == [5] * 4


def test_times_of_day_around_the_clock_are_doubted_as_durations(saved):
    log = saved(["exit", *(f"{hour}:10:00" for hour in range(24))])
    assert "look like times of day" in read_durations(log).doubts[0]


def test_a_zone_that_does_not_exist_is_refused_where_it_would_change_nothing(saved):
    with pytest.raises(tq.InputError, match="Mars/X"):
        read_durations(saved(["date,wait", "2024-03-04,5"]), column="wait", time_zone="Mars/X")


def test_a_namesake_of_a_total_stays_where_one_of_its_cells_is_a_sum_by_chance(saved):
    rows = ["Bo,1,30", "Ann,1,70", "All,2,45", "Bo,1,20"]
    stamped = [f"2024-03-04 09:0{at},{row}" for at, row in enumerate(rows)]
    log = saved(["at,agent,priority,wait", *stamped])
    assert read_durations(log, column="wait").values.tolist() == [30, 70, 45, 20]


def test_a_column_of_shifts_is_no_part_of_the_times(saved):
    log = saved(["at,shift", "2024-03-04 11:30,PM", "2024-03-04 12:30,AM", "2024-03-04 14:00,PM"])
    assert read_arrivals(log, time_unit="min").gaps.tolist() == [60, 90]


@pytest.mark.parametrize(("label", "cells"), [("a Average", "1.3,24"), ("", "4,71")])
def test_a_summary_may_be_rounded_and_may_repeat_its_date_and_year(saved, label, cells):
    rows = [("a", "1,10"), ("a", "1,20"), ("a", "2,41"), (label, cells)]
    log = saved(["shop,date,year,items,wait", *(f"{a},2024-03-04,2024,{b}" for a, b in rows)])
    assert read_durations(log, column="wait").values.tolist() == [10, 20, 41]
