"""A cell's value decides, and what a workbook hides or lacks is said.

The files `time_formats` and `zeros_saved_again` were saved by LibreOffice.
"""

import datetime as dt
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

from tandemq_core.support.errors import InputError
from tests.logs.readers import read_arrivals, read_durations
from tests.logs.writers import WORKBOOKS

CASES = Path(__file__).parent / "cases"


def edited(path, part, pattern, replacement):
    """The workbook, with a change to one part of its XML."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    text, count = re.subn(pattern, replacement, parts[part].decode())
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (parts | {part: text}).items():
            archive.writestr(name, content)
    return path


def with_cell(tmp_path, cell):
    """An ods file with the waits 1 and 2, and then this cell."""
    WORKBOOKS["ods"](path := tmp_path / "log.ods", [["wait"], [1], [2], ["here"]])
    return edited(path, "content.xml", r"<table:table-cell +><text:p>here</text:p>", cell)


def formatted(tmp_path, rows):
    """An xlsx file from rows of a label, a length of time and its number format."""
    book = openpyxl.Workbook()
    book.active.append(["shop", "talk (mm:ss)"])
    for label, length, number_format in rows:
        book.active.append([label, length / dt.timedelta(days=1)])
        book.active.cell(book.active.max_row, 2).number_format = number_format
    book.save(path := tmp_path / "log.xlsx")
    return path


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_length_is_the_same_in_every_number_format(suffix):
    """The formats are mm:ss, [mm]:ss, h:mm, [h]:mm, d hh:mm:ss, [ss], [m], dd:hh:mm and more."""
    for column in (*range(1, 13), 14):
        log = read_durations(CASES / f"time_formats.{suffix}", column=column, time_unit="s")
        assert log.values.tolist() == [180, 205, 0, 3600, 95, 93600, 86400, 600]


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_timestamp_keeps_the_date_that_its_format_hides(suffix):
    reading = read_arrivals(CASES / f"time_formats.{suffix}", column="when").reading
    assert (reading.first, reading.last) == ("2024-03-11 09:00:00", "2024-03-13 11:24:00")


def test_whole_minutes_stay_minutes_and_days_stay_days():
    assert read_durations(CASES / "mmss_named.ods").values.sum() == 2995
    days = read_durations(CASES / "long_dhms.ods", time_unit="day").values
    assert days[:4] == pytest.approx([1.8, 2.05, 2.4, 3])


def test_a_negative_length_is_a_bad_row_whatever_it_shows():
    with pytest.raises(InputError, match=r"row 14: '-300.0 s'"):
        read_durations(CASES / "negative.ods")
    for suffix in WORKBOOKS:
        log = read_durations(CASES / f"time_formats.{suffix}", column="neg", skip_bad=True)
        assert log.values.tolist() == [0]


def test_typed_minutes_and_seconds_are_read_as_they_were_meant(tmp_path):
    typed = [("Bonn", dt.timedelta(hours=hours, minutes=25), "h:mm") for hours in (1, 2, 4)]
    average = ("Average", dt.timedelta(hours=2, minutes=45, seconds=1), "h:mm")
    assert read_durations(formatted(tmp_path, [*typed, average])).values.tolist() == [85, 145, 265]
    long = ("Bonn", dt.timedelta(hours=25, minutes=30), "[h]:mm:ss")
    with pytest.raises(InputError, match=r"row 5: '25:30:00' .* may be minutes and seconds"):
        read_durations(formatted(tmp_path, [*typed, long]))


@pytest.mark.parametrize("blank", ["<text:line-break/>", "<text:tab/>", "<text:s/>"])
def test_a_blank_within_a_cell_keeps_two_numbers_apart(tmp_path, blank):
    path = with_cell(
        tmp_path, f"<table:table-cell><text:p><text:span>12{blank}15</text:span></text:p>"
    )
    with pytest.raises(InputError, match="row 4: '12"):
        read_durations(path)


def test_a_number_counts_in_a_narrow_column_but_not_behind_an_error(tmp_path):
    cell = '<table:table-cell office:value="7"><text:p>{}</text:p>'
    assert read_durations(with_cell(tmp_path, cell.format("###"))).values.tolist() == [1, 2, 7]
    with pytest.raises(InputError, match="row 4: '#DIV/0!'"):
        read_durations(with_cell(tmp_path, cell.format("#DIV/0!")))


@pytest.mark.parametrize("options", [{}, {"skip_bad": True}])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, options):
    WORKBOOKS["xlsx"](some := tmp_path / "some.xlsx", [["wait"], [1], ["=A2+1"], [3]])
    WORKBOOKS["xlsx"](only := tmp_path / "only.xlsx", [["wait"], ["=1+1"], ["=1+2"]])
    ods = with_cell(tmp_path, '<table:table-cell table:formula="of:=1+2">')
    for path in (some, only, ods):
        with pytest.raises(InputError, match=r"never calculated.*recalculate it"):
            read_durations(path, **options)
    for use in ({"column": "handle_s"}, {"column": "talk_s", "where": "handle_s>0"}):
        with pytest.raises(InputError, match="'handle_s' has formulas that were never calculated"):
            read_durations(CASES / "zero_cached_part.xlsx", **use, **options)


def test_uncalculated_formulas_do_no_harm_where_they_are_not_read(tmp_path):
    rows = [["shop", "wait", "twice"], ["a", 1, "=2*B2"], ["b", 2, 4], ["Total", "=SUM(B2:B3)"]]
    WORKBOOKS["xlsx"](path := tmp_path / "log.xlsx", rows)
    log = read_durations(path, column="wait")
    assert log.values.tolist() == [1, 2]
    assert "never calculated were not used: 'twice'." in log.notes[-1]


def test_a_formula_may_give_zero_beside_others_that_were_calculated(tmp_path):
    WORKBOOKS["xlsx"](path := tmp_path / "log.xlsx", [["wait"], ["=0"], ["=5"]])
    edited(path, "xl/worksheets/sheet1.xml", r"<f>(\d)</f><v( ?/>|></v>)", r"<f>\1</f><v>\1</v>")
    log = read_durations(path)
    assert log.values.tolist() == [0, 5]
    assert not any("formulas" in doubt for doubt in log.doubts)


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_formulas_that_all_give_zero_are_doubted(suffix):
    path = CASES / f"zeros_saved_again.{suffix}"
    assert "All formulas in column 'handle_s' give 0" in read_durations(path, column=3).doubts[0]
    assert not read_durations(path, column="talk_s").doubts


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_hidden_rows_and_columns_are_read_with_a_note(suffix):
    notes = " ".join(read_durations(CASES / f"time_formats.{suffix}", column=1).notes)
    assert "hides or filters out 1 of its 8 rows, which were read like the others: row 3." in notes
    assert "Hidden columns count like the others: 'talkb (mm:ss)'." in notes


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_hidden_sheet_never_takes_the_place_of_visible_data(tmp_path, suffix):
    path = tmp_path / f"log.{suffix}"
    WORKBOOKS[suffix](path, [["Wait time"], [1], [2]], hidden=[["wait"], [9]])
    assert read_durations(path).values.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"Its columns: 'Wait time'\. A hidden .*old"):
        read_durations(path, column="wait")
    assert read_durations(path, column="wait", sheet="old").notes == ()
    WORKBOOKS[suffix](path, [["Read me"]], hidden=[["wait"], [9]])
    assert "the hidden sheet 'old' was read" in read_durations(path).notes[0]
