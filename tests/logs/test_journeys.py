"""A row for each customer: its times come out the same, however they are written."""

import numpy as np
import pandas as pd
import pytest

from tandemq_core.logs import LogOptions, read_journeys
from tandemq_core.support.errors import InputError

EVENTS = ("arrived", "started", "finished", "gave_up")
MONDAY = pd.Timestamp("2024-03-18")


@pytest.fixture
def read(tmp_path):
    def read(text, options=None, **named):
        (path := tmp_path / "log.csv").write_text(text)
        return read_journeys(path, LogOptions(**(options or {})), named)

    return read


def truth():
    """Three days in seconds, with calls that pass midnight."""
    rng = np.random.default_rng(1)
    arrived = np.sort(np.append(rng.integers(1, 3 * 86400, 300), [86390, 86399, 172795]))
    left = arrived + rng.integers(12, 90, len(arrived))
    served = rng.random(len(arrived)) < 0.85
    times = (arrived, left, left + rng.integers(1, 600, len(left)), left)
    happened = (arrived > 0, served, served, ~served)
    return pd.DataFrame(dict(zip(EVENTS, np.where(happened, times, np.nan), strict=True)))


def stamps(seconds, spelling):
    return (MONDAY + pd.to_timedelta(seconds, "s")).dt.strftime(spelling)


SPELLINGS = {
    "iso": lambda seconds: stamps(seconds, "%Y-%m-%dT%H:%M:%S+01:00"),
    "american": lambda seconds: stamps(seconds, "%m/%d/%Y %I:%M:%S %p"),
    "epoch": lambda seconds: seconds + MONDAY.timestamp(),
    "one date": lambda seconds: stamps(seconds, "%H:%M:%S"),
    "no date": lambda seconds: stamps(seconds, "%H:%M:%S"),
    "plain": lambda seconds: seconds,
}


@pytest.mark.parametrize("blank", ["", "NULL", "NaT", "-", "n/a", "0", "-1"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_are_the_same_in_any_spelling_and_with_any_blank(read, spelling, blank):
    log = truth().apply(SPELLINGS[spelling])
    if spelling == "one date":
        log.insert(0, "date", stamps(truth().arrived, "%y%m%d"))
    found = read(log.to_csv(index=False, na_rep=blank))
    for event in EVENTS:
        np.testing.assert_array_equal(found.times[event], truth()[event])
    assert not found.doubts


def test_midnight_that_stands_for_nothing_is_no_time(read):
    log = truth().apply(SPELLINGS["one date"]).assign(date=stamps(truth().arrived, "%F"))
    found = read(log.to_csv(index=False, na_rep="0:00:00"))
    for event in EVENTS:
        np.testing.assert_array_equal(found.times[event], truth()[event])


def test_a_true_midnight_is_a_time(read):
    found = read(
        "arrived,started,finished\n23:50,23:51,23:55\n23:56,23:57,00:00\n23:58,00:00,00:04"
    )
    assert (found.times["finished"] - found.times["started"]).tolist() == [240, 180, 240]


@pytest.mark.parametrize(
    ("header", "roles"),
    [
        ("Arrival Time,Answered at,call_end", "arrived started finished"),
        ("created_at,serviceStart,done", "arrived started finished"),
        ("ordered,picked_up (min),delivered_min", "arrived picked done"),
        ("t_arrive,batch_start,end_time", "arrived picked done"),
    ],
)
def test_usual_synonyms_are_found(read, header, roles):
    found = read(f"{header}\n1,2,3\n4,5,7\n")
    assert found.columns == dict(zip(roles.split(), header.split(","), strict=True))


def test_a_column_of_yes_and_no_is_not_taken_for_times(read):
    assert "gave_up" not in read("arrived,start,end,abandoned\n1,2,3,0\n4,5,7,0\n8,,,1\n").columns


def test_one_column_may_tell_the_end_of_the_served_and_of_the_others(read):
    log = truth().assign(end=lambda log: log.finished.fillna(log.gave_up))
    for named in ({}, {"finished": "end", "gave_up": "end"}):
        found = read(log[["arrived", "started", "end"]].to_csv(index=False), **named)
        for event in EVENTS:
            np.testing.assert_array_equal(found.times[event], truth()[event])


def test_rows_with_one_id_run_from_the_first_start_to_the_last_end(read):
    text = "order,shop,arrived,started,finished\nA,x,1,2,3\nA,x,1,3,6\nB,x,4,6,8\nC,y,5,8,9\n"
    found = read(text, {"id_column": "order", "where": "shop=x"})
    assert [found.times[event].tolist() for event in EVENTS[:3]] == [[1, 4], [2, 6], [6, 8]]
    assert (found.reading.rows_used, found.reading.rows_in_file) == (3, 4)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,8,12,", "'8' in column 'started' is before the time in column 'arrived'"),
        ("9,,,7", "'7' in column 'gave_up' is before"),
        ("9,,12,", "has no start"),
        ("9,10,12,13", "was served"),
        (",10,12,", "column 'arrived' is empty"),
        ("9,soon,12,", "'soon' in column 'started'"),
    ],
)
def test_a_row_that_contradicts_itself_is_named_or_skipped(read, row, message):
    text = f"arrived,started,finished,gave_up\n1,2,3,\n4,5,7,\n{row}\n"
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        read(text)
    assert read(text, {"skip_bad": True}).times["arrived"].tolist() == [1, 4]


def test_a_time_of_day_shortly_before_its_arrival_is_not_put_on_the_next_day(read):
    with pytest.raises(InputError, match=r"line 3: .*is before"):
        read("arrived,started,finished\n9:00,9:01,9:05\n9:10,9:09,9:15\n9:20,9:21,9:25\n")


def test_one_column_cannot_be_two_events(read):
    with pytest.raises(InputError, match="named by both"):
        read("a,b\n1,2\n3,4\n", arrived="a", started="a", finished="b")
