"""Whatever a log holds, the reader gives sound numbers or one of our own errors."""

import io
import os
import random

import numpy as np
import pandas as pd
import pytest

from tandemq_core.support.errors import TandemqError
from tests.logs.readers import read_arrivals, read_durations

ROUNDS = int(os.environ.get("TANDEMQ_FUZZ_ROUNDS", 600))
SAMPLES = [
    "id,at,wait\n1,2024-03-31 01:59:00,1.5\n2,2024-03-31T03:00:01,0.25\n3,2024-10-27 02:30,7\n",
    "Title\n\nDate;Time;Wait (min)\n13.03.2024;10:15;1,5\n14.03.2024;11:00:30;1.234,5\n",
    "at\twait\n03/14/24 1:05 PM +0100\t0:03:25\n03/15/24 2:05 AM -0500\t1h 5m\n",
    "1710000000.5\n1710000001.5\n1710000009\n",
    "date\n45363.25\n45363.5\n",
    "0.5\n1e-3\n2\n0\n",
]
PIECES = [
    *"\n\r\t,;|\"' -+.:/#eETZ09\x00\ufeff−²٣ßİ",
    *("nan", "inf", "1e308", "1e-320", "9" * 30, "9" * 5000, "sep=", "Total", "24:00", "PM"),
    *("0000", "9999", "+99:99", "days", "PT", "Feb", "[", "(s)", "\n\n", "2024-02-29", "20240312"),
]
OPTIONS = {
    "column": ["at", "wait", "Time", 1, 2, 99, 0, "", "²"],
    "since": ["at", "wait", 1],
    "where": [
        {"id": "1"},
        {"wait": "1,5"},
        {"": ""},
        3,
        "wait>1",
        "at<=2024-04-01",
        "1>=9:30",
        "2!=3 min",
        "=",
    ],
    "unit": ["s", "day", "ns", "furlong"],
    "sheet": [1, 0, "x"],
    "encoding": ["utf-16", "cp1252", "idna", "unicode_escape", "", "\x00"],
    "delimiter": [",", ";", "tab", "space", "", "\n", "e", "\\"],
    "decimal": [",", "."],
    "date_order": ["dmy", "mdy", "ymd"],
    "time_zone": ["Europe/Berlin", "UTC", "Europe", "../x", "", "a" * 300],
    "clock": ["h:mm", "m:ss"],
    "skip_bad": [True] * 3,
    "date_column": ["Date", "none", 1, ["at", "wait"]],
    "count_column": ["id", "wait", "none", 2],
    "id_column": ["id", 1],
}


def spoilt(text, rng, pieces):
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 3, 12]) :]
    return text


def read_both_ways(path, rng):
    """How many of the two readers gave numbers."""
    options = {key: rng.choice(values) for key, values in OPTIONS.items() if rng.random() < 0.08}
    holds = rng.choice([None, None, "times", "gaps"])
    read = 0
    for reader in (
        lambda: np.diff(
            read_arrivals(path, holds=holds, time_unit="s", **options).times, prepend=0
        ),
        lambda: read_durations(path, time_unit="s", **options).values,
    ):
        try:
            lengths = reader()
        except TandemqError:
            continue
        assert len(lengths) and np.isfinite(lengths).all() and (lengths >= 0).all()
        read += 1
    return read


@pytest.mark.filterwarnings("error")
def test_spoilt_text_gives_numbers_or_our_own_errors(saved):
    rng, read = random.Random(1), 0
    for _ in range(ROUNDS):
        text = spoilt(rng.choice(SAMPLES), rng, PIECES)
        data = text.encode(rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "replace")
        read += read_both_ways(saved(data), rng)
    assert ROUNDS / 4 < read < 2 * ROUNDS


def test_spoilt_workbooks_give_numbers_or_our_own_errors(saved):
    rng, book, read = random.Random(2), io.BytesIO(), 0
    pd.read_csv(io.StringIO(SAMPLES[0]))[:2].to_excel(book, index=False)
    for _ in range(ROUNDS // 15):
        read += read_both_ways(saved(spoilt(book.getvalue(), rng, [b"", b"\0", b"\xff"])), rng)
    assert read
