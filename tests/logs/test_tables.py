"""However a table is saved, it reads as the clean file does, and no row is lost in silence."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError
from tests.logs.readers import read_durations

WAITS = [1.5, 20.25, 1234.5, 4.0]
CLEAN = "shop,wait\nKöln,1.5\nBonn,20.25\nKöln,1234.5\nBonn,4\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (SEMICOLONS, "cp1252"),
        (SEMICOLONS.replace("1234,5", "1.234,5"), "utf-8"),
        (SEMICOLONS.replace("1234,5", "1\u00a0234,5"), "utf-8"),
        (CLEAN.replace("1234.5", '"1,234.5"'), "utf-8"),
        (CLEAN.replace(",", "|"), "utf-8"),
        (CLEAN.replace(",", " , "), "utf-8"),
        (CLEAN.replace("\n", "\n\n") + ",\n,\n", "utf-8"),
        (CLEAN.replace("\n", ",\n"), "utf-8"),
        (CLEAN.replace("wait", " WAIT "), "utf-8"),
        (CLEAN.replace("wait", "Wait (min)"), "utf-8"),
        (CLEAN.replace("wait\n", "wait\n,min\n"), "utf-8"),
        (CLEAN.replace("1.5", "１.５").replace("20.25", "2.025E+01"), "utf-8"),
        (CLEAN.replace("Bonn", '"Bonn,\nthe ""old"" shop"'), "utf-8"),
        ("Waits, March\nRows,4\n\n" + CLEAN, "utf-8"),
        ("sep=;\n" + SEMICOLONS, "utf-8"),
        (CLEAN + "Total,1260.25\n", "utf-8"),
        (CLEAN.replace("Köln,1234", "# day two\nshop,wait\nKöln,1234"), "utf-8"),
        ("wait\n1,5\n20,25\n1234,5\n4\n", "utf-8"),
    ],
)
@pytest.mark.parametrize("column", ["wait", None])
def test_every_way_of_saving_gives_the_same_values(saved, text, encoding, column):
    assert read_durations(saved(text, encoding), column=column).values.tolist() == WAITS


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1.5\n20.25\n1234.5\n4", None),
        ("   1.5e0\n   2.025e1\n   1234.5\n   4\n", None),
        ("1,5\n20,25\n1234,5\n4\n", None),
        ("1  1.5\n2  20.25\n3  1234.5\n4  4\n", 2),
        ("a,1.5\nb,20.25\nc,1234.5\nd,4\n", None),
    ],
)
def test_a_table_without_a_header_keeps_its_first_row(saved, text, column):
    assert read_durations(saved(text), column=column).values.tolist() == WAITS


@pytest.mark.parametrize(
    "cell", ["0:03:25", "00:03:25.0", "205 s", "3 min 25 s", "3m25s", "PT3M25S", "0 days 00:03:25"]
)
def test_durations_come_in_the_scenarios_unit(saved, cell):
    log = read_durations(saved(["wait", cell, cell]), time_unit="min")
    assert log.values == pytest.approx([205 / 60] * 2)


@pytest.mark.parametrize(
    ("name", "options", "minutes"),
    [
        ("wait_s", {}, 2),
        ("Wait [hours]", {}, 7200),
        ("waitMs", {}, 0.002),
        ("wait_s", {"unit": "h"}, 7200),
        ("wait", {}, 120),
        ("time of day", {}, 120),
    ],
)
def test_the_unit_of_plain_numbers_is_the_option_or_else_the_name(saved, name, options, minutes):
    log = read_durations(saved([name, "120"]), time_unit="min", **options)
    assert log.values == pytest.approx([minutes])


def test_a_duration_may_run_from_one_column_to_another(saved):
    path = saved(
        ["in,out", "2024-03-04 23:59,2024-03-05 00:02", "2024-03-05 08:00,2024-03-05 08:00:30"]
    )
    assert read_durations(path, since="in", time_unit="min").values.tolist() == [3, 0.5]


@pytest.mark.parametrize(
    ("lines", "option", "value", "expected"),
    [
        (["wait", "3:25", "1:00"], "clock", "m:ss", [205, 60]),
        (["wait", "3:25", "1:00"], "clock", "h:mm", [12300, 3600]),
        (["a;wait", "x;1.234", "y;12.345"], "decimal", ",", [1234, 12345]),
        (["a;wait", "x;1.234", "y;987"], "decimal", ",", [1234, 987]),
        (["a,wait", 'x,"1,234"', 'y,"2,500"'], "decimal", ".", [1234, 2500]),
        (["1,5", "2,7"], "decimal", ",", [1.5, 2.7]),
        (["a,b", "1,2", "3,4"], "column", "B", [2, 4]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(saved, lines, option, value, expected):
    with pytest.raises(InputError, match=option):
        read_durations(saved(lines), time_unit="s")
    assert (
        read_durations(saved(lines), time_unit="s", **{option: value}).values.tolist() == expected
    )


@pytest.mark.parametrize(
    "bad", ["n/a", "", "nan", "inf", "#DIV/0!", "-3", "about 3.5", "1e999", "1,5"]
)
@pytest.mark.parametrize("line", [2, 4])
def test_a_bad_cell_is_reported_by_its_line(saved, bad, line):
    lines = ["shop,wait", "a,1.5", "b,2.5", "c,3.5", "d,4.5"]
    lines.insert(line - 1, f"x,{bad}")
    with pytest.raises(InputError, match=rf"(?s)line {line}:.*skip_bad"):
        read_durations(saved(lines), column="wait")
    log = read_durations(saved(lines), column="wait", skip_bad=True)
    assert log.values.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert f"line {line}:" in log.notes[-1]


@pytest.mark.parametrize("bad", ["n/a", "#DIV/0!", "about 3.5", "1.2.3"])
def test_a_bad_first_cell_is_not_taken_for_a_header(saved, bad):
    with pytest.raises(InputError, match="line 1:"):
        read_durations(saved([bad, "1", "2", "3"]))


def test_an_open_quotation_mark_cannot_swallow_rows(saved):
    with pytest.raises(InputError, match="line 3 opens a quotation mark"):
        read_durations(saved(["wait,remark", "1,a", '2,"b', "3,c", '4,d"', "5,e"]))


def test_rows_that_are_left_out_are_accounted_for(saved):
    notes = read_durations(saved("A title\n" + CLEAN + "Total,9\n")).notes
    assert "Line 1 was taken as a title" in notes[0]
    assert "line 7" in notes[1]
    assert "line 3" in read_durations(saved("wait\n1\n\n2\n")).notes[0]


def test_where_compares_numbers_as_numbers_and_text_in_any_case(saved):
    path = saved(
        ["shop,size,wait", "KÖLN,2.0,1", "Köln,3,2", "Bonn,2,3", " köln ,2,4", "Ulm,2,n/a"]
    )
    assert read_durations(
        path, where={"shop": "Köln", "size": 2}, column="wait"
    ).values.tolist() == [1, 4]
    either = [("shop", "Bonn"), ("shop", "Köln")]
    assert len(read_durations(path, where=either, column="wait").values) == 4
    with pytest.raises(InputError, match="'shop' holds 'KÖLN'"):
        read_durations(path, where={"shop": "Paris"}, column="wait")


def test_marks_and_sizes_stay_with_their_rows(saved):
    path = saved(["wait,served,load", "1,TRUE,2", "2,maybe,1", "3,0,4.0", "4,yes,0"])
    log = read_durations(path, skip_bad=True, censored=["served"], size_column="load")
    assert (log.values.tolist(), log.censored.tolist(), log.sizes.tolist()) == (
        [1, 3],
        [True, False],
        [2, 4],
    )


def test_a_misspelt_column_gets_the_nearest_name(saved):
    with pytest.raises(InputError, match="Did you mean 'wait'"):
        read_durations(saved(CLEAN), column="wiat")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_has_data(tmp_path):
    rows = [
        ["Waits"],
        [],
        [None, "Wait"],
        [None, dt.time(0, 3, 25)],
        [None, dt.timedelta(hours=25)],
    ]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], Data=rows)
    assert read_durations(path, time_unit="s").values.tolist() == [205, 90000]


def test_two_sheets_of_data_are_a_doubt(tmp_path):
    path = workbook(tmp_path / "a.xlsx", March=[["wait"], [1.234]], April=[["wait"], [2]])
    with pytest.raises(InputError, match="sheet"):
        read_durations(path)
    assert read_durations(path, sheet="march").values.tolist() == [1.234]
    assert read_durations(path, sheet=2).values.tolist() == [2]


@pytest.mark.parametrize(
    "source",
    [
        WAITS,
        np.array(WAITS),
        pd.Series(WAITS, name="wait"),
        pd.DataFrame({"shop": list("abcd"), "wait": WAITS}),
        pd.to_timedelta(WAITS, unit="s"),
        pd.Series(WAITS, dtype="Float32"),
    ],
)
def test_arrays_and_frames_read_as_files_do(source):
    assert read_durations(source, time_unit="s").values.tolist() == WAITS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no rows"),
        (b"wait\n", "no rows"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"\xd0\xcf\x11\xe0", "not a whole workbook, or is locked"),
        (b"\x1f\x8b\x08", "compressed"),
    ],
)
def test_a_file_without_a_table_says_what_it_is(saved, content, words):
    with pytest.raises(InputError, match=words):
        read_durations(saved(content))


def test_each_limit_is_named(saved, tmp_path, monkeypatch):
    with pytest.raises(TooLargeError, match="columns"):
        read_durations(saved(["a,b", "1," * 30_000, "1,2"]))
    monkeypatch.setattr(limits, "LOG_ROWS", 10)
    with pytest.raises(TooLargeError, match="10 rows"):
        read_durations(saved("1\n" * 50_001))
    with pytest.raises(TooLargeError, match="10 rows"):
        read_durations(np.ones(50_001))
    monkeypatch.setattr(limits, "LOG_BYTES", 10_000)
    with pytest.raises(TooLargeError, match="10,000 bytes"):
        read_durations(saved("1\n" * 50_001))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/workbook.xml", " " * 100_000)
    with pytest.raises(TooLargeError, match="10,000 bytes"):
        read_durations(tmp_path / "a.xlsx")
