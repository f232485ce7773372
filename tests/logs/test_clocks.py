"""Zones, changes of the clocks and epochs. Each log is written from instants that are known."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tandemq_core import logs
from tandemq_core.support.errors import InputError
from tests.logs.readers import read_arrivals, read_durations

BERLIN = "Europe/Berlin"
AUTUMN = [  # a zone, and the UTC time at which its clocks went back
    (BERLIN, "2024-10-27 01:00"),
    ("America/New_York", "2024-11-03 06:00"),
    ("Africa/Cairo", "2024-10-31 21:00"),  # at the end of a Thursday
    ("America/Santiago", "2024-04-07 03:00"),
    ("Australia/Lord_Howe", "2024-04-06 15:00"),  # by half an hour
]
SPRING = [
    ("Asia/Jerusalem", "2024-03-29 00:00"),  # a Friday
    ("Africa/Cairo", "2024-04-25 22:00"),  # at midnight
    ("Asia/Tehran", "2021-03-21 20:30"),  # a Monday
    ("America/Sao_Paulo", "2017-10-15 03:00"),
    ("Australia/Lord_Howe", "2024-10-05 15:30"),
]
RNG = np.random.default_rng(1)
STARTS = np.cumsum(RNG.integers(1, 120, 300))
WAITS, TALKS = RNG.integers(0, 300, 300), RNG.integers(1, 900, 300)


def shown(seconds, zone, change, spelling="%Y-%m-%d %H:%M:%S"):
    """What the zone's clocks showed, so many seconds after 2.5 hours before the change."""
    first = dt.datetime.fromisoformat(change + "Z") - dt.timedelta(hours=2.5)
    moments = (first + dt.timedelta(seconds=int(one)) for one in seconds)
    return [one.astimezone(ZoneInfo(zone)).strftime(spelling) for one in moments]


def calls(zone, change, spelling="%Y-%m-%d %H:%M:%S"):
    times = {"start": STARTS, "end": STARTS + TALKS}
    return pd.DataFrame({name: shown(one, zone, change, spelling) for name, one in times.items()})


def talks(frame, **options):
    return read_durations(frame, since="start", column="end", **options)


@pytest.mark.parametrize(("zone", "change"), AUTUMN + SPRING)
def test_any_zones_change_is_asked_about_and_then_leaves_durations_whole(zone, change):
    with pytest.raises(InputError, match=r"clocks seem to change.*time_zone"):
        talks(calls(zone, change))
    log = talks(calls(zone, change), time_zone=zone)
    assert log.values.tolist() == TALKS.tolist()
    assert not log.doubts


def test_an_idle_hour_on_a_night_without_a_change_is_no_question():
    frame = calls(*SPRING[0]).replace({"03-28": "06-08", "03-29": "06-09"}, regex=True)
    assert len(talks(frame).values) == len(TALKS)


@pytest.mark.parametrize(
    "order",
    [np.arange(300)[::-1], np.argsort(STARTS + TALKS), np.random.default_rng(2).permutation(300)],
    ids=["newest first", "by the end", "shuffled"],
)
def test_durations_in_the_repeated_hour_need_no_order_of_rows(order):
    log = talks(calls(*AUTUMN[0]).iloc[order], time_zone=BERLIN)
    assert log.values.tolist() == TALKS[order].tolist()


def test_an_end_in_the_second_pass_is_not_on_the_next_day():
    frame = calls(*AUTUMN[0], "%H:%M:%S").assign(date=shown(STARTS, *AUTUMN[0], "%Y-%m-%d"))
    assert talks(frame, time_zone=BERLIN).values.tolist() == TALKS.tolist()


@pytest.mark.parametrize("site", [None, BERLIN, "Asia/Tokyo"])
def test_a_zones_name_in_the_cells_does_not_fold_the_repeated_hour(site):
    frame = calls(*AUTUMN[0], f"%Y-%m-%d %H:%M:%S {BERLIN}")
    log = read_arrivals(frame, column="start", time_zone=site)
    assert log.gaps.tolist() == np.diff(STARTS).tolist()
    assert talks(frame, time_zone=site).values.tolist() == TALKS.tolist()


def test_arrivals_sorted_by_the_clock_leave_the_repeated_hour_in_doubt():
    log = read_arrivals({"at": sorted(shown(STARTS, *AUTUMN[0]))}, time_zone=BERLIN)
    assert "came twice" in log.doubts[0]


def test_a_customers_times_keep_their_order_through_the_repeated_hour():
    times = {"arrived": STARTS, "started": STARTS + WAITS, "finished": STARTS + WAITS + TALKS}
    frame = {name: shown(one, *AUTUMN[0]) for name, one in times.items()}
    read = logs.read_journeys(frame, logs.LogOptions(time_zone=BERLIN), {}).times
    assert sorted(read["started"] - read["arrived"]) == sorted(WAITS)
    assert sorted(read["finished"] - read["started"]) == sorted(TALKS)


def test_bare_times_are_local_with_a_note_unless_they_are_said_to_be_utc():
    frame = {"at": ["2024-01-09 08:00:00", "2024-07-02 08:00:00"]}
    local = read_arrivals(frame, time_unit="h", time_zone=BERLIN)
    assert (local.clock % 24).tolist() == [8, 8]
    assert "utc=True" in local.notes[0]
    utc = read_arrivals(frame, time_unit="h", time_zone=BERLIN, utc=True)
    assert (utc.clock % 24).tolist() == [9, 10]
    assert not utc.notes
    assert "utc=True" in read_arrivals({"at_utc": frame["at"]}, time_zone=BERLIN).doubts[0]


def test_a_condition_on_times_in_utc_follows_the_sites_clock():
    frame = {"at": [f"2024-07-02 0{hour}:30:00" for hour in range(5, 10)]}
    assert len(read_arrivals(frame, time_zone=BERLIN, utc=True, where="at>=9:00").times) == 3


def test_a_trace_in_utc_replays_its_true_gaps(saved):
    path = saved(["at", "2024-03-31 01:30:00", "2024-03-31 02:30:00", "2024-03-31 03:30:00"])
    trace = {"kind": "trace", "file": path, "time_zone": BERLIN, "utc": True}
    scenario = tq.example("parcels").replace({"arrivals": trace})
    assert scenario.arrivals.recording.values.tolist() == [0, 60, 120]


@pytest.mark.parametrize(
    ("zone", "month", "noted"),
    [
        ("EST", 7, True),
        ("EST", 1, False),
        ("MST", 7, True),
        ("GMT", 7, True),
        ("Etc/GMT+5", 7, True),
        ("America/Phoenix", 7, False),
        ("CET", 7, False),
        ("UTC", 7, False),
    ],
)
def test_a_zone_that_may_lack_the_sites_summer_time_gets_a_note(zone, month, noted):
    log = read_arrivals([f"2024-0{month}-02T08:00Z", f"2024-0{month}-02T09:00Z"], time_zone=zone)
    assert any("no summer time" in note for note in log.notes) == noted


@pytest.mark.parametrize(
    ("days_up", "unit", "per_second"), [(10, "ns", 10**9), (40, "ns", 10**9), (12, "us", 10**6)]
)
def test_ticks_since_a_machines_start_are_asked_about(days_up, unit, per_second):
    starts = (days_up * 86400 + STARTS) * per_second
    frame = {"start": starts, "end": starts + TALKS * per_second}
    with pytest.raises(InputError, match=f'unit="{unit}"'):
        talks(frame)
    with pytest.raises(InputError, match=f'unit="{unit}"'):
        read_arrivals(frame, column="start")
    assert talks(frame, unit=unit, time_unit="s").values == pytest.approx(TALKS)


def test_old_epoch_times_are_read_with_a_doubt_that_their_unit_ends():
    seconds = {"at": 804_571_200 + STARTS}  # July 1995
    assert "1995" in read_arrivals(seconds).doubts[0]
    assert not read_arrivals(seconds, unit="s").doubts
    stored = logs.read_arrivals({"at": seconds["at"] * 1000}, logs.LogOptions(), lenient=True)
    assert stored.gaps.tolist() == np.diff(STARTS).tolist()
    assert "1995" in stored.doubts[0]
