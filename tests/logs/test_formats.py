"""Parquet, frames, JSON and archives give the values that were written, or are refused."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tandemq_core.logs.sources import unpacking
from tandemq_core.support.errors import InputError
from tests.logs.readers import read_arrivals, read_durations

WAITS = [1.5, 2.5, 3.5, 4.5]
TIMES = [dt.datetime(2024, 7, 1, 7, minute) for minute in range(4)]
RECORDS = [{"wait": wait} for wait in WAITS]


@pytest.fixture
def parquet(tmp_path):
    def save(columns, **options):
        pq.write_table(pa.table(columns), tmp_path / "log.parquet", **options)
        return tmp_path / "log.parquet"

    return save


@pytest.fixture(params=["file", "table", "frame", "arrow frame"])
def typed(request, parquet):
    """Arrow's columns in each form in which they reach the reader."""
    return {
        "file": parquet,
        "table": pa.table,
        "frame": lambda columns: pa.table(columns).to_pandas(),
        "arrow frame": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    }[request.param]


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([Decimal(10**18 + step) for step in range(4)], pa.decimal128(38, 0)),
        pa.array([Decimal(-(10**18) - step) for step in range(4)], pa.decimal256(50, 2)),
        pa.array([2**63 + step for step in range(4)], pa.uint64()),
        pa.array([step.to_bytes(4) for step in (0, 9, 10, 13)], pa.binary(4)),
    ],
)
def test_ids_that_differ_stay_apart(typed, ids):
    log = read_durations(typed({"order": ids, "wait": WAITS}), column="wait", id_column="order")
    assert log.values.tolist() == WAITS


def test_a_condition_tells_long_negative_ids_apart(saved):
    path = saved(["order,wait", "-1234567890123456001,1", "-1234567890123456002,2"])
    log = read_durations(path, column="wait", where="order=-1234567890123456002")
    assert log.values.tolist() == [2]


@pytest.mark.parametrize("kind", [pa.float16(), pa.float32(), pa.decimal128(3, 1)])
def test_a_short_float_is_compared_by_the_digits_that_it_shows(typed, kind):
    source = typed({"load": pa.array([0.1, 0.2, 0.3, None]).cast(kind), "wait": WAITS})
    for where, waits in {
        "load<=0.2": [1.5, 2.5],
        "load=0.3": [3.5],
        "load>0.1": [2.5, 3.5],
    }.items():
        assert read_durations(source, column="wait", where=where).values.tolist() == waits


@pytest.mark.parametrize("kind", ["Float32", "category", "Sparse[float32]"])
def test_so_is_one_in_the_other_types_of_pandas(kind):
    loads = pd.Series([0.1, 0.2, 0.3, None], dtype="float32").astype(kind)
    frame = pd.DataFrame({"load": loads, "wait": WAITS})
    assert read_durations(frame, column="wait", where="load<=0.2").values.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "shops",
    [
        pa.array(["Köln".encode(), b"Bonn"] * 2),
        pa.array(["Köln".encode("latin-1"), b"Bonn"] * 2, pa.large_binary()),
        pa.array(["Köln\0".encode(), b"Bonn\0\0"] * 2, pa.binary(6)),
        pa.array(["Köln".encode(), b"Bonn"] * 2).dictionary_encode(),
    ],
)
def test_bytes_are_compared_as_their_text(typed, shops):
    log = read_durations(typed({"shop": shops, "wait": WAITS}), where="shop!=Köln")
    assert log.values.tolist() == [2.5, 4.5]


def test_the_fields_of_a_struct_are_columns(typed):
    timing = [*({"queue": {"wait": wait}, "talk": 2} for wait in WAITS), None]
    source = typed({"timing": timing, "shop": list("abcde")})
    log = read_durations(source, column="timing.queue.wait", where="shop!=e")
    assert log.values.tolist() == WAITS


@pytest.mark.parametrize(
    "endless",
    [
        *(pa.array([2**63 - 1, 1 - 2**63] * 2, pa.timestamp(unit)) for unit in ("ms", "us", "ns")),
        pa.array([dt.datetime.max] * 4, pa.timestamp("us", "Asia/Tokyo")),
        pa.array([2**31 - 1] * 4, pa.date32()),
        pa.array([2**62] * 4, pa.duration("s")),
    ],
)
def test_a_time_beyond_the_calendar_leaves_the_other_columns_readable(parquet, endless):
    path = parquet({"wait": WAITS, "valid_to": endless})
    assert read_durations(path, column="wait").values.tolist() == WAITS


def test_a_far_int96_time_keeps_its_century(parquet):
    columns = {"arrived": [*TIMES, dt.datetime(9999, 12, 31)]}
    with pytest.raises(InputError, match="row 5: '9999-12-31"):
        read_arrivals(parquet(columns, use_deprecated_int96_timestamps=True, store_schema=False))


def test_an_int96_time_keeps_the_zone_that_its_writer_stored(parquet):
    columns = {"arrived": pa.array(TIMES, pa.timestamp("ns", "Europe/Berlin"))}
    path = parquet(columns, use_deprecated_int96_timestamps=True)
    assert read_arrivals(path).reading.first == "2024-07-01 09:00:00"


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"count": 4, "tags": ["a"], "data": RECORDS},
        {"result": {"rows": RECORDS}},
        {"schema": {"fields": [{"name": "wait"}]}, "data": RECORDS},
    ],
)
def test_one_array_of_objects_is_read_wherever_it_lies(saved, document, indent):
    assert read_durations(saved(json.dumps(document, indent=indent))).values.tolist() == WAITS


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "document",
    [
        WAITS,
        [[1, 2, 3], [4, 5, 6]],
        {"wait": WAITS},
        {"wait": {"0": 1.5, "1": 2.5}},
        {"march": RECORDS, "april": RECORDS},
        {"data": []},
        {},
    ],
)
def test_other_json_is_refused_with_the_forms_that_are_read(saved, document, indent):
    with pytest.raises(InputError, match="one object on each line"):
        read_durations(saved(json.dumps(document, indent=indent)))


def test_so_is_json_that_was_cut_short(saved):
    for indent in (None, 1):
        with pytest.raises(InputError, match="one object on each line"):
            read_durations(saved(json.dumps({"data": RECORDS}, indent=indent)[:-9]))


@pytest.mark.parametrize("block", [7, 1 << 20])
@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_every_stream_is_read_or_the_file_is_refused(saved, monkeypatch, module, block):
    monkeypatch.setattr(unpacking, "_BLOCK", block)
    first, second = module.compress(b"wait\n1.5\n2.5\n"), module.compress(b"3.5\n4.5\n")
    for padding in (b"", bytes(20)):
        whole = module.compress(b"") + first + padding + second + padding
        assert read_durations(saved(whole)).values.tolist() == WAITS
    flipped = second[:12] + bytes([second[12] ^ 255]) + second[13:]
    for damaged in (b"?" + second[1:], flipped, second[:-3], second[:2], b"3.5\n"):
        with pytest.raises(InputError, match="damaged or cut short"):
            read_durations(saved(first + damaged))


def test_a_cell_may_hold_any_length_that_a_scenario_may(saved):
    log = read_durations(saved(["stay", "90m", "2 weeks", "P1W", "1w 1d"]), time_unit="h")
    assert log.values == pytest.approx([1.5, 336, 168, 192])


def zipped(*names):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "" if name.endswith(("/", "\\")) else "wait\n1\n2\n")
    return data.getvalue()


@pytest.mark.parametrize(
    "names",
    [
        ["./", "./a.csv", "./.DS_Store", "./README"],
        ["../logs/a.csv", "../logs/desktop.ini"],
        ["logs\\", "logs\\a.csv", "logs\\Thumbs.db"],
        [".cache/a.csv"],
    ],
)
def test_a_zipped_table_is_found_under_any_path(saved, names):
    assert read_durations(saved(zipped(*names))).values.tolist() == [1, 2]


def test_no_table_in_an_archive_is_passed_over(saved):
    with pytest.raises(InputError, match="2 files"):
        read_durations(saved(zipped("desktop.csv", "mobile.csv")))
    with pytest.raises(InputError, match="damaged"):
        read_durations(saved(zipped("march.csv") + zipped("april.csv")))
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    with pytest.raises(InputError, match="tar archive"):
        read_durations(saved(data.getvalue()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_nul_in_text_does_no_harm(saved, encoding):
    lines = ["wait,shop", "1.5,Bonn ", "2.5,Bonn\0", "3.5,U\0lm", "4.5,Ulm"]
    assert read_durations(saved(lines, encoding)).values.tolist() == WAITS
    assert read_durations(saved(lines, encoding), where="shop=Bonn").values.tolist() == [1.5, 2.5]


def test_a_nul_in_a_value_or_a_block_of_them_is_refused_by_its_line(saved):
    rows = [f"2024-03-{day} 09:00:00,{day},Bonn" for day in range(10, 30)]
    for row, read in (
        ("2024-03-04 09:00:00,1\x005,Bonn", read_durations),
        ("2024-03-1\0 09:00:00,15,Bonn", read_arrivals),
        ("2024-03-04 09:00:00,15,Bo" + "\0" * 4096 + "lm", read_durations),
    ):
        with pytest.raises(InputError, match="line 3"):
            read(saved(["arrived,wait,shop", rows[0], row, *rows[1:]]))


def test_ids_that_a_float_has_rounded_are_refused():
    orders = pd.DataFrame({"time": np.arange(9.0), "id": 1e18 + np.arange(9)})
    with pytest.raises(InputError, match="lost its last digits"):
        read_arrivals(orders, column="time", id_column="id")
