"""Logs that invite a misread, with the right values worked out from their rows."""

import datetime as dt
import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app
from tandemq.report.views import view_of
from tandemq_core.support import limits
from tests.logs.readers import read_arrivals, read_durations
from tests.logs.writers import WORKBOOKS

CASES = Path(__file__).parent / "cases"


def fit(line):
    kind, name, *words = line.split()
    result = CliRunner().invoke(app, ["fit", kind, str(CASES / name), *words, "--format", "json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("line", "mean"),
    [
        ("where_operator.csv --column seconds --where outcome!=hangup", 250),
        ("where_operator.csv --column seconds --where items>=2 --where seconds<400", 250),
        ("where_operator.csv --column seconds --censored outcome!=hangup", 1012 / 2),
        (
            "censored_twice.csv --column wait_s --censored outcome=served --censored "
            "outcome=transferred",
            75,
        ),
        ("two_date_columns.csv --column end_time --since start_time --time-unit h", 26),
        (
            "since_zones.csv --since start --column end --time-unit min --time-zone Europe/Berlin",
            20,
        ),
        ("merged.xlsx --where shop=Bonn", 18.6),
        ("subtotals.csv", 4.5),
        ("total_then_max.csv", 4.5),
        ("past_midnight.csv --column stop --since start --time-unit min", 6),
        ("since_ampm.csv --since start --column end --time-unit min", 70 / 3),
    ],
)
def test_durations_have_their_mean(line, mean):
    assert fit(f"duration {line}")["fitted"]["mean"] == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize(
    ("line", "gaps", "seconds"),
    [
        ("two_dates.csv --column order_time", 3, 73 * 3600),
        ("yymmdd.csv --column entry", 3, 73 * 3600),
        ("date_time_3rows.xlsx", 2, 1800),
        ("spanish_pm.csv", 7, 27030),
        ("packed_minutes.csv", 7, 27060),
        ("irish_time.csv --time-zone Europe/Dublin", 3, 3600),
    ],
)
def test_arrivals_have_their_rate(line, gaps, seconds):
    result = fit(f"arrivals {line}")
    assert result["observations"] == gaps
    assert result["comparison"]["rate"]["log"] == pytest.approx(gaps / seconds)


def test_a_result_says_what_was_read():
    assert fit("arrivals two_dates.csv --where order_date>2024-03-04")["read"] == {
        "file": str(CASES / "two_dates.csv"),
        "rows_used": 3,
        "rows_in_file": 4,
        "columns": ["order_date", "order_time"],
        "unit": "s",
        "first": "2024-03-05 09:10:00",
        "last": "2024-03-07 10:00:00",
        "shortest": None,
        "longest": None,
    }
    lead, read = list(view_of(tq.fit_duration(CASES / "subtotals.csv")).blocks())[:2]
    assert "Fitted" in lead.text
    assert "4 of 7 rows" in read.text and "'minutes', in min, with values from 3 to 6" in read.text


@pytest.mark.parametrize(
    ("lines", "options", "hours"),
    [
        ("date,entry 20240304,09:00 20240306,10:00", {}, [0, 49]),
        ("datum,zeit 04032024,09:00 13032024,10:00", {}, [0, 217]),
        ("day,time 45355,09:00 45357,10:00", {}, [0, 49]),
        ("date,time 45355,0.375 45357,0.5", {}, [0, 51]),
        ("date,time 2024-03-04,0900 2024-03-06,1030", {}, [0, 49.5]),
        ("date,time 2024-03-04,900 2024-03-06,1030", {"clock": "h:mm"}, [0, 49.5]),
        ("date,time 2024-03-04,9.00 2024-03-06,10.30", {"clock": "h:mm"}, [0, 49.5]),
        ("date,time 2024-03-04,09.00.00 2024-03-06,10.30.00", {}, [0, 49.5]),
        ("date,time 2024-03-04,9h00 2024-03-06,10h30", {}, [0, 49.5]),
        ("date,time,half 2024-03-04,9:00,AM 2024-03-04,1:30,PM", {}, [0, 4.5]),
        ("date,time,zone 2024-03-04,9:00,+01:00 2024-03-04,9:30,-01:00", {}, [0, 2.5]),
        ("date,time,duration 2024-03-04,09:00:00,0:03:00 2024-03-05,10:00:00,0:04:00", {}, [0, 25]),
        ("date,timestamp 2024-03-09,1710000000 2024-03-09,1710003600", {}, [0, 1]),
        ("year,month,day,hour,minute 2024,2,29,23,0 2024,3,1,1,30", {"column": "hour"}, [0, 2.5]),
        ("day,time 1,09:00 3,10:00", {}, [0, 49]),
        ("weekday,time Fri,09:00 Sat,10:00 Mon,10:00", {}, [0, 25, 73]),
        (
            "a,b,time 2024-03-04,2024-03-09,09:00 2024-03-05,2024-03-09,10:00",
            {"date_column": "a"},
            [0, 25],
        ),
        ("date,time 2024-03-04,09:00 2024-03-05,10:00", {"date_column": "none"}, [0, 1]),
        (
            "date,start,stop 2024-03-04,22:00,22:30 2024-03-04,23:50,00:30",
            {"column": "stop"},
            [0, 2],
        ),
        ("t 110320240900 130320241000", {}, [0, 49]),
        ("t 20240311T0900 20240312T1000", {}, [0, 25]),
        ("hour 9am 1pm 2pm", {}, [0, 4, 5]),
        ("t,tz 2024-03-13T09:00,Europe/Berlin 2024-03-13T09:00,America/New_York", {}, [0, 5]),
        ("t 240311090000 240312100000", {}, [0, 25]),
        ("t 2403110900 2403121000", {}, [0, 25]),
        ("t 20240311090000000 20240311103000000", {}, [0, 1.5]),
        (
            "order,at 7,2024-03-04T10:00 8,2024-03-04T11:00 7,2024-03-04T09:00",
            {"id_column": "order"},
            [0, 2],
        ),
    ],
)
def test_a_time_of_day_finds_its_date(saved, lines, options, hours):
    assert read_arrivals(
        saved(lines.split()), time_unit="h", **options
    ).times.tolist() == pytest.approx(hours)


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        (
            "a,b,time 2024-03-04,2024-03-09,09:00 2024-03-05,2024-03-09,10:00",
            {},
            "date_column: 'a', 'b'",
        ),
        ("ship_date,order_time 2024-03-04,09:00 2024-03-09,10:00", {}, "date_column"),
        ("x,time 240304,09:00 240305,10:00", {}, "date_column: 'x'"),
        ("date,time 04/03,09:00 05/03,10:00", {}, "no whole dates"),
        ("date,time 040324,09:00 050324,10:00", {}, "date_order"),
        ("date,time 2024-03-04,900 2024-03-06,1030", {}, "clock"),
        (
            "closed,time 2024-03-04T12:00,09:00 2024-03-05T13:00,10:00",
            {"column": "time"},
            "date_column",
        ),
        ("t 45362.375 45362.5", {"unit": "min"}, "spreadsheet's dates"),
        ("t 45362.375 45362.5", {"unit": "s"}, "spreadsheet's dates"),
        ("t 1710000000 1710000060", {"unit": "min"}, "epoch times"),
        ("t 2024-03-31T00:30GMT 2024-03-31T02:10IST", {}, "called IST"),
        (
            "at,orders 2024-03-04T09:00,5 2024-03-04T10:00,9 2024-03-04T11:00,7 2024-03-04T12:00,7",
            {},
            "count_column",
        ),
        ("d,time 4-Mar,09:00 5-Mar,10:00", {}, "no whole dates"),
        ("month,day,time 3,1,09:00 4,2,10:00", {}, "no whole dates"),
        ("t 2.02403E+11 2.02404E+11", {}, "lost their last digits"),
        ("t 1 2 3", {"sheet": "March"}, "sheet cannot apply"),
        ("t 1 2 3", {"time_zone": "UTC"}, "time_zone cannot apply"),
        ("t 1 2 3", {"date_order": "dmy"}, "date_order cannot apply"),
        ("t 2024-03-04T09:00 2024-03-04T10:00", {"unit": "min"}, "unit cannot apply"),
        (
            "t,d 2024-03-04T09:00,2024-03-04 2024-03-04T10:00,2024-03-04",
            {"date_column": "d"},
            "date_column cannot",
        ),
        ("t,n 1,1 2,2", {"count_column": "n", "id_column": "n"}, "Give one of them"),
        ("t,n 1,1 n,t 2,2", {"column": "t"}, "another order"),
    ],
)
def test_evidence_that_was_not_used_is_a_reason_to_ask(saved, lines, options, words):
    with pytest.raises(tq.InputError, match=words):
        read_arrivals(saved(lines.split()), **options)


@pytest.mark.parametrize(
    ("lines", "options", "minutes"),
    [
        ("start,end 23:50,00:10 9:00,9:05", {}, [20, 5]),
        ("start,end 2024-03-04T23:50,00:10 2024-03-05T09:00,09:05", {}, [20, 5]),
        ("start,end 23:50,2024-03-05T00:10 09:00,2024-03-05T09:05", {}, [20, 5]),
        ("date,start,end 03/04/24,23:50,00:10 03/04/24,09:00,09:05", {}, [20, 5]),
        ("date,start,end 2024-03-04,2350,0010 2024-03-05,0900,0905", {"clock": "h:mm"}, [20, 5]),
        (
            "date,start,end 2024-03-30,23:00,04:00 2024-03-29,23:00,04:00",
            {"time_zone": "Europe/Berlin"},
            [240, 300],
        ),
        ("date,start,end_date,end 2024-03-04,09:00,2024-03-06,09:05", {}, [2885]),
        ("a,start,b,end 2024-03-04,09:00,2024-03-06,09:05", {"date_column": ["a", "b"]}, [2885]),
        ("start,end 01/03/2024T09:00,13/03/2024T09:00", {}, [12 * 1440]),
        ("start,end 202403040950,202403041010", {}, [20]),
        ("id,start,end 1,9:00,9:10 2,9:00,9:01 1,8:50,9:05", {"id_column": "id"}, [20, 1]),
    ],
)
def test_an_end_finds_its_day(saved, lines, options, minutes):
    log = read_durations(
        saved(lines.split()), since="start", column="end", time_unit="min", **options
    )
    assert log.values.tolist() == pytest.approx(minutes)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("start,end 2024-06-01T10:00+02:00,2024-06-01T10:20", "time_zone"),
        ("start,end 1710000000,2024-03-09T17:00", "time_zone"),
        ("a,start,b,end 2024-03-04,09:00,2024-03-06,09:05", "date_column"),
        (
            "start_date,start,end_date,end 2024-03-04,9:00,6-Mar,9:05 2024-03-04,9:00,7-Mar,9:05",
            "no whole",
        ),
        ("date,start,end 2024-03-04,09:05,09:00 2024-03-04,10:05,10:00", "wrong way round"),
        ("start,end 9:00,9:05 9:10,9:09 9:20,9:30", "line 3: '9:09' in column 'end' is before"),
    ],
)
def test_an_unclear_end_is_asked_about(saved, lines, words):
    with pytest.raises(tq.InputError, match=words):
        read_durations(saved(lines.split()), since="start", column="end")


def test_the_sites_zone_explains_abbreviations_that_we_do_not_know(saved):
    path = saved(["t", "2024-03-10 01:30:00 AST", "2024-03-10 03:10:00 ADT"])
    with pytest.raises(tq.InputError, match="time_zone"):
        read_arrivals(path)
    assert read_arrivals(path, time_zone="America/Halifax").gaps.tolist() == [2400]


def test_a_system_logs_days_without_a_year_are_not_dropped(saved):
    with pytest.raises(tq.InputError, match="date_column"):
        read_arrivals(saved(["Mar 4 09:00:00 host a", "Mar 5 09:10:00 host b"]), column=3)


def test_a_stray_end_that_makes_a_whole_day_is_doubted(saved):
    lines = "date,start,end 2024-03-04,9:00,9:05 2024-03-04,9:10,9:09 2024-03-04,9:20,9:30"
    assert "line 3" in read_durations(saved(lines.split()), since="start", column="end").doubts[0]


CALLS = [
    "wait,outcome,at,talk,note",
    "1,served,2024-03-04 08:00,0:01:00,a",
    "2,hangup,2024-03-04 17:30,0:00:00,",
    "3,Served,2024-03-05 09:00,0:10:00,>5",
    "4,transferred,2024-03-06 23:59,0:02:30,c",
]


@pytest.mark.parametrize(
    ("where", "waits"),
    [
        (["outcome != hangup", "outcome<>transferred"], [1, 3]),
        (["outcome=hangup", "outcome==transferred", "wait>2"], [4]),
        (["wait>=2", "wait<=3"], [2, 3]),
        ("outcome<served", [2]),
        ("at<=2024-03-05", [1, 2, 3]),
        ("at>2024-03-04", [3, 4]),
        ("at=2024-03-04", [1, 2]),
        ("at>=2024-03-04 17:30", [2, 3, 4]),
        (["at>=9:00", "at<5:30 PM"], [3]),
        ("talk>2 min", [3, 4]),
        ("talk>0", [1, 3, 4]),
        ("note=", [2]),
        ("note=>5", [3]),
        ({"wait": ">=3"}, [3, 4]),
        ({"outcome!": "served"}, [2, 4]),
        ({"outcome": ["hangup", "transferred"]}, [2, 4]),
    ],
)
def test_conditions_compare_numbers_dates_and_text(saved, where, waits):
    assert read_durations(saved(CALLS), column="wait", where=where).values.tolist() == waits


@pytest.mark.parametrize(
    "where",
    [
        "wait=>2",
        "outcome~=hangup",
        "wait",
        "wait>soon",
        "at>March",
        "talk>5",
        "at<2024-02-30",
        "wait>9",
    ],
)
def test_a_condition_that_makes_no_sense_is_refused(saved, where):
    with pytest.raises(tq.InputError):
        read_durations(saved(CALLS), column="wait", where=where)


def test_a_condition_that_changes_nothing_gets_a_note(saved):
    log = read_durations(saved(CALLS), ["wait>9"], column="wait", where="outcome!=hangups")
    assert len(log.values) == 4 and "No row has 'hangups'" in log.notes[0]


def test_labels_that_stand_only_where_they_change_are_asked_about(saved):
    path = saved(["shop,wait", "Bonn,1", ",2", "Leeds,3", ",4"])
    with pytest.raises(tq.InputError, match="as merged cells are"):
        read_durations(path, where="shop=Bonn")
    assert read_durations(path, where=["shop=Bonn", "shop!="]).values.tolist() == [1]


@pytest.mark.parametrize(
    ("lines", "waits"),
    [
        ("Bonn,3|Bonn,4|Subtotal,7|Ulm,5|Ulm,9|Subtotal,14", [3, 4, 5, 9]),
        ("Total Bonn,7|Bonn,3|Bonn,4|Total Ulm,14|Ulm,5|Ulm,9", [3, 4, 5, 9]),
        (
            "Bonn,3|Bonn,4|Bonn Average,3.5|Ulm,5|Ulm,9|Ulm Average,7|Grand Average,5.25",
            [3, 4, 5, 9],
        ),
        ("a,3|b,4|c,9|Summe:,16|Min,3|Max,9|Count,3", [3, 4, 9]),
        ("a,3|b,4|c,9|,16", [3, 4, 9]),
        ("a,3|a,4|,7|c,9|c,1|,10|All shops,17", [3, 4, 9, 1]),
        ("1,3|2,4|3,9|Total,16|Range,6|90th percentile,8", [3, 4, 9]),
        ("Max,3|Ann,4|Max,9|Ann,2|Bo,1|Max,5", [3, 4, 9, 2, 1, 5]),
        ("Ann,4|Bo,1|Max,3", [4, 1, 3]),
        ("Shell,3|Total,4|Aral,9|Total,2|Esso,8", [3, 4, 9, 2, 8]),
    ],
)
def test_totals_are_left_out_and_their_namesakes_stay(saved, lines, waits):
    assert (
        read_durations(saved(["who,wait", *lines.split("|")]), column="wait").values.tolist()
        == waits
    )


def test_a_frequency_table_counts_each_row_so_many_times(saved):
    path = saved(["minutes,count", "1,3", "2,0", '5,"1,001"'])
    assert np.bincount(read_durations(path, count_column="count").values.astype(int)).tolist() == [
        0,
        3,
        0,
        0,
        0,
        1001,
    ]
    with pytest.raises(tq.InputError, match="count_column"):
        read_durations(path, column="minutes")
    law = {"kind": "empirical", "file": path, "count_column": "count"}
    assert (
        tq.example("parcels").replace({"stage1.service": law}).stage1.service.expectation
        == 5008 / 1004
    )


def test_the_items_of_an_order_must_agree_on_its_duration(saved):
    lines = ["order,minutes", "7,3", "7,3", "8,5"]
    assert read_durations(saved(lines), id_column="order").values.tolist() == [3, 5]
    with pytest.raises(tq.InputError, match="line 4 and line 5 have one id"):
        read_durations(saved([*lines, "8,6"]), id_column="order")


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_workbook_is_read_as_it_is_seen(tmp_path, suffix):
    """Two rows of header, merged cells, a duration over a day, and a hidden sheet."""
    rows = [
        ["shop", "Times", None],
        [None, "wait", "trip"],
        ["Bonn", 1.5, dt.timedelta(hours=26, seconds=1)],
        [None, 2.5, dt.timedelta(minutes=3, seconds=25)],
        ["Ulm", 3.5, dt.timedelta(seconds=9)],
    ]
    path = tmp_path / f"log.{suffix}"
    WORKBOOKS[suffix](path, rows, merges=[(0, 1, 0), (2, 3, 0)], hidden=[["wait", "trip"], [9, 9]])
    assert read_durations(path, column="trip", where="shop=Bonn").values.tolist() == [93601, 205]
    assert read_durations(path, column="Times wait").values.tolist() == [1.5, 2.5, 3.5]
    assert read_durations(path, column="wait", sheet=2).values.tolist() == [9]


def test_a_header_of_two_rows_tells_like_names_apart(saved):
    lines = ["Start,,End,", "Date,Time,Date,Time", "2024-03-04,09:00,2024-03-05,11:00"]
    assert read_durations(
        saved(lines), since="Start Time", column="End Time", time_unit="h"
    ).values.tolist() == [26]


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_workbook_counts_days_from_its_own_epoch(tmp_path, from_1904):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    book.epoch = CALENDAR_MAC_1904 if from_1904 else book.epoch
    for row in (
        ["date", "took"],
        [45362.375 - 1462 * from_1904, 1.25],
        [45363.5 - 1462 * from_1904, 0.5],
    ):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "h:mm:ss"
    book.save(path)
    assert read_arrivals(path, column="date").reading.first == "2024-03-11 09:00:00"
    assert read_durations(path, column="took", time_unit="h").values.tolist() == [30, 12]


def test_the_limit_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LOG_BYTES", 100_000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n" * 10**6))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "1\n" * 10**6)
    pd.DataFrame({"wait": 1.0, "note": ["x" * 1000] * 2000}).to_parquet(tmp_path / "a.parquet")
    for name in ("a.gz", "a.zip", "a.parquet"):
        assert (tmp_path / name).stat().st_size < limits.LOG_BYTES
        with pytest.raises(tq.TooLargeError, match="100,000 bytes"):
            read_durations(tmp_path / name)


def test_a_zip_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        for name in ("logs/a.csv", "__MACOSX/logs/._a.csv", "README.txt"):
            archive.writestr(name, "wait\n1\n2\n")
    assert read_durations(path).values.tolist() == [1, 2]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "wait\n3\n")
    with pytest.raises(tq.InputError, match=r"2 files \('a.csv', 'b.csv'\)"):
        read_durations(path)


def test_json_lines_may_nest_and_lack_keys_and_a_broken_line_is_named(saved):
    lines = ['{"took": {"ms": 5}}', "", '{"ok": true, "took": {"ms": 7}}', '{"took": {"m']
    with pytest.raises(tq.InputError, match="line 4: is not a JSON object"):
        read_durations(saved(lines))
    log = read_durations(saved(lines), skip_bad=True)
    assert (log.values.tolist(), log.unit, log.reading.columns) == ([5, 7], "ms", ("took.ms",))
