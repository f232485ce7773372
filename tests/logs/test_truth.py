"""A log is made from a known truth, and saved in a random mix of layouts, spellings and formats.

The reader gives that truth back, or a refusal that names the option which settles the doubt. With
that option it must then give the truth. It never gives another number.
"""

import csv
import datetime as dt
import gzip
import io
import json
import os
import random
import zipfile
from collections import Counter
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from tandemq import InputError
from tests.logs.readers import read_arrivals, read_durations
from tests.logs.writers import WORKBOOKS

ROUNDS = int(os.environ.get("TANDEMQ_FUZZ_ROUNDS", 100))
ZONE = "Europe/Dublin"
DAY_0 = dt.datetime(1899, 12, 30)


def serial(moment):
    return (moment.replace(tzinfo=None) - DAY_0) / dt.timedelta(days=1)


def spanish(moment):
    return f"{moment:%I:%M:%S} {'a' if moment.hour < 12 else 'p'}. m."


# A spelling is a format or a function, with the options that a user would give if asked.
DATES = [
    ("%Y-%m-%d", {}),
    ("%Y-%m-%d 00:00:00", {}),
    ("%d/%m/%Y", {"date_order": "dmy"}),
    ("%m/%d/%y", {"date_order": "mdy"}),
    ("%d.%m.%Y", {}),
    ("%d %b %Y", {}),
    ("%Y%m%d", {}),
    ("%y%m%d", {"date_order": "ymd"}),
    (lambda moment: int(f"{moment:%d%m%Y}"), {"date_order": "dmy"}),
    (lambda moment: int(serial(moment)), {}),
    (lambda moment: moment.date(), {}),
]
TIMES = [
    ("%H:%M:%S", {}),
    ("%I:%M:%S %p", {}),
    (spanish, {}),
    (lambda moment: moment.time(), {}),
    (lambda moment: int(f"{moment:%H%M%S}"), {"clock": "h:mm"}),
]
STAMPS = [
    ("%Y-%m-%d %H:%M:%S", {}),
    ("%Y-%m-%d %H:%M:%S %Z", {"time_zone": ZONE}),
    ("%Y-%m-%dT%H:%M:%S%z", {}),
    ("%m/%d/%Y %I:%M:%S %p", {"date_order": "mdy"}),
    ("%Y%m%d%H%M%S", {}),
    (lambda moment: f"{moment:%d/%m/%Y} {spanish(moment)}", {"date_order": "dmy"}),
    (lambda moment: int(moment.timestamp()), {}),
    (lambda moment: int(moment.timestamp() * 1000), {}),
    (lambda moment: round(serial(moment), 9), {"unit": "day"}),
    (lambda moment: moment.replace(tzinfo=None), {}),
]
NAMES = [
    ("start_date", "start_time", "end_date", "end_time"),
    ("Date In", "Time In", "Date Out", "Time Out"),
    ("OrderDate", "OrderTime", "DoneDate", "DoneTime"),
]


class Log:
    def __init__(self, rng):
        self.rng = rng
        first = dt.datetime(2024, rng.choice([1, 6]), rng.randint(1, 28), tzinfo=ZoneInfo(ZONE))
        scale = rng.choice([300, 20_000])
        self.calls, moment = [], first + dt.timedelta(seconds=rng.randrange(86400))
        for number in range(rng.choice([4, 12, 60])):
            moment += dt.timedelta(seconds=1 + round(rng.expovariate(1 / scale)))
            shop = "Bonn" if number < 3 else rng.choice(["Bonn", "Köln", "Max"])
            self.calls.append(
                {"id": 500 + number, "shop": shop, "start": moment, "took": rng.randint(5, 3000)}
            )
        self.options, self.answers = {}, {}
        self.lay_out_columns()
        self.choose_rows()

    def spelt(self, spellings):
        how, answers = self.rng.choice(spellings)
        self.answers |= answers
        return lambda moment: moment.strftime(how) if isinstance(how, str) else how(moment)

    def lay_out_columns(self):
        rng = self.rng
        start_date, self.start, end_date, self.end = rng.choice(NAMES)
        layout = rng.choice(["stamps", "two dates", "one date"])
        time = self.spelt(STAMPS if layout == "stamps" else TIMES)

        def end(call):
            return call["start"] + dt.timedelta(seconds=call["took"])

        columns = {"shop": lambda call: call["shop"], "order_id": lambda call: call["id"]}
        columns |= {
            self.start: lambda call: time(call["start"]),
            self.end: lambda call: time(end(call)),
        }
        if layout != "stamps":
            date = self.spelt(DATES)
            columns[start_date if layout == "two dates" else "date"] = lambda call: date(
                call["start"]
            )
            if layout == "two dates":
                columns[end_date] = lambda call: date(end(call))
        self.took, took = rng.choice(
            [
                ("wait_s", lambda call: call["took"]),
                ("Wait (min)", lambda call: round(call["took"] / 60, 7)),
                ("duration", lambda call: dt.timedelta(seconds=call["took"])),
                ("duration", lambda call: f"{call['took'] // 60} min {call['took'] % 60} s"),
            ]
        )
        columns[self.took] = took
        self.names = ["shop", *rng.sample(list(columns)[1:], len(columns) - 1)]
        self.row = lambda call: [columns[name](call) for name in self.names]

    def choose_rows(self):
        rng, rows = self.rng, list(self.calls)
        if rng.random() < 0.3:
            rows = [call for call in rows for _ in range(rng.randint(1, 3))]
            self.options["id_column"] = "order_id"
        if rng.random() < 0.5:
            last = self.calls[-1]["id"]
            self.options["where"], kept = rng.choice(
                [
                    ("shop!=Köln", lambda call: call["shop"] != "Köln"),
                    (["shop=Bonn", "shop=Max"], lambda call: call["shop"] != "Köln"),
                    (f"order_id<{last}", lambda call: call["id"] < last),
                ]
            )
            self.calls = list(filter(kept, self.calls))
        order = rng.choice(["by time", "newest first", "shuffled", "by shop"])
        rows = rows[::-1] if order == "newest first" else rows
        rows = rng.sample(rows, len(rows)) if order == "shuffled" else rows
        self.rows = []
        for shop in ["Bonn", "Köln", "Max"] if order == "by shop" else [None]:
            own = [call for call in rows if shop in (None, call["shop"])]
            self.rows += map(self.row, own)
            if own and (shop or rng.random() < 0.3):
                total = dict(
                    zip(
                        self.names,
                        self.row(own[0] | {"took": sum(call["took"] for call in own)}),
                        strict=True,
                    )
                )
                total = {self.took: total[self.took], "shop": f"{shop or 'Grand'} Total"}
                self.rows.append([total.get(name) for name in self.names])

    def save(self, path):
        rng = self.rng
        kind = rng.choice(["text"] * 6 + [*WORKBOOKS, "jsonl", "parquet"])
        above = rng.choice([[], [], [["Calls, as exported"], []]])
        if kind in WORKBOOKS:
            WORKBOOKS[kind](path, [*above, self.names, *self.rows])
        elif kind == "parquet":
            frame = pd.DataFrame(self.rows, columns=self.names, dtype=object)
            frame.to_parquet(path)
        elif kind == "jsonl":
            records = (dict(zip(self.names, row, strict=True)) for row in self.rows)
            path.write_text("".join(json.dumps(record, default=str) + "\n" for record in records))
        else:
            delimiter, text = rng.choice(",;\t|"), io.StringIO()
            self.answers["decimal"] = mark = "," if delimiter == ";" else "."
            rows = [
                [str(x).replace(".", mark) if isinstance(x, float) else x for x in row]
                for row in self.rows
            ]
            csv.writer(text, delimiter=delimiter).writerows([*above, self.names, *rows])
            path.write_bytes(
                text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
            )
        data, packing = path.read_bytes(), rng.random()
        if packing < 0.15:
            path.write_bytes(gzip.compress(data))
        elif packing < 0.3:
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("export/log", data)

    def read(self, reader, path, tally, **options):
        """As a user would: each refusal is answered with the option that it names."""
        options |= self.options
        while True:
            try:
                return reader(path, time_unit="s", **options)
            except InputError as refusal:
                asked = [name for name in self.answers.keys() - options if name in str(refusal)]
                assert asked, f"{refusal}\n{self.names}\n{self.rows[:3]}"
                options |= {name: self.answers[name] for name in asked}
                tally["asked"] += 1


def test_a_log_gives_its_truth_back_or_a_question(tmp_path):
    tally, path = Counter(), tmp_path / "log"
    for seed in range(ROUNDS):
        log = Log(random.Random(seed))
        log.save(path)
        about = f"seed {seed}: {log.names} {log.rows[:3]}"
        times = [(call["start"] - log.calls[0]["start"]).total_seconds() for call in log.calls]
        arrivals = log.read(read_arrivals, path, tally, column=log.start)
        assert arrivals.times.tolist() == pytest.approx(times, abs=2e-3), about
        took = pytest.approx(sorted(call["took"] for call in log.calls), abs=2e-3)
        for columns in ({"column": log.took}, {"since": log.start, "column": log.end}):
            assert sorted(log.read(read_durations, path, tally, **columns).values) == took, about
    assert 0 < tally["asked"] < ROUNDS
