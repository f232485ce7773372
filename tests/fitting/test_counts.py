"""A count for each interval gives a profile whose rates are the mean counts over the interval."""

import numpy as np
import pandas as pd
import pytest

import tandemq as tq


def hourly(counts, start="2024-06-03"):
    return pd.DataFrame({"hour": pd.date_range(start, periods=len(counts), freq="h"), "n": counts})


def rate_at(fit, time):
    return [rate for start, rate in fit.fitted["steps"] if start <= time][-1]


def test_orders_by_the_hour_give_each_hours_mean(rng):
    counts = rng.poisson(np.tile(np.arange(24) + 5, 14))
    fit = tq.fit_arrivals(hourly(counts), count_column="n", time_unit="min")
    assert fit.fitted["period"] == 1440 and fit.observations == counts.sum()
    means = counts.reshape(14, 24).mean(axis=0)
    assert np.array(fit.fitted["steps"]) == pytest.approx(np.c_[np.arange(24) * 60, means / 60])
    assert not fit.doubts and fit.plot()
    six = tq.fit_arrivals(hourly(counts), count_column="n", time_unit="h", steps=6)
    assert [rate for _, rate in six.fitted["steps"]] == pytest.approx(means.reshape(6, 4).mean(1))


@pytest.mark.parametrize(
    "table",
    [
        {"date": ["2024-06-03"] * 2 + ["2024-06-04"] * 2, "hour": [9, 10, 9, 10]},
        {
            "date": ["2024-06-03"] * 2 + ["2024-06-04"] * 2,
            "slot": ["9:00-10:00", "10:00-11:00"] * 2,
        },
        {"day": [1, 1, 2, 2], "hour": [9, 10, 9, 10]},
        {"weekday": ["Mon", "Mon", "Tue", "Tue"], "time": ["9:00", "10:00"] * 2},
    ],
)
def test_the_hour_may_stand_beside_its_day(table):
    fit = tq.fit_arrivals(
        table | {"orders": [10, 40, 20, 60]}, count_column="orders", time_unit="h"
    )
    assert [rate_at(fit, hour) for hour in (8, 9, 10, 11)] == pytest.approx([0, 15, 50, 0])


def test_an_hour_without_a_row_had_nobody_and_a_day_without_one_was_closed():
    table = hourly([30] * 96)
    table = table[(table.hour.dt.day != 5) & (table.index != 33)]
    fit = tq.fit_arrivals(table, count_column="n", time_unit="h")
    assert [rate_at(fit, hour) for hour in (8, 9)] == pytest.approx([30, 20])
    kept = tq.fit_arrivals(table, count_column="n", time_unit="h", keep_closed=True)
    assert rate_at(kept, 8) == pytest.approx(22.5)


def test_intervals_may_start_at_half_past_and_days_make_a_week():
    fit = tq.fit_arrivals(hourly(range(24), "2024-06-03 00:30"), count_column="n", time_unit="h")
    assert [rate_at(fit, hour) for hour in (0.25, 0.75, 5.25)] == pytest.approx([23, 0, 4])
    days = {"date": pd.date_range("2024-06-05", periods=14), "n": [*range(1, 8)] * 2}
    fit = tq.fit_arrivals(days, count_column="n", time_unit="day")
    assert [rate for _, rate in fit.fitted["steps"]] == pytest.approx([6, 7, 1, 2, 3, 4, 5])


def test_counts_that_follow_the_week_are_doubted(rng):
    weekend = np.repeat(np.tile([1, 1, 1, 1, 1, 3, 3], 4), 24)
    doubts = " ".join(tq.fit_arrivals(hourly(rng.poisson(40 * weekend)), count_column="n").doubts)
    assert 'period="week"' in doubts


def test_counts_at_odd_times_are_batches(rng):
    table = {"time": rng.exponential(2, 400).cumsum(), "n": [1, 3] * 200}
    assert tq.fit_arrivals(table, count_column="n").fitted["batch"] == [0.5, 0, 0.5]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"phases": 2}, "Leave out phases"),
        ({"steps": 5}, "whole number"),
        ({"holds": "gaps"}, "gaps"),
    ],
)
def test_what_counts_cannot_give_is_refused(options, words):
    with pytest.raises(tq.InputError, match=words):
        tq.fit_arrivals(hourly([5] * 48), count_column="n", **options)


def test_a_replay_spreads_each_count_over_its_interval(tmp_path):
    hourly([3, 0, 50]).to_csv(tmp_path / "n.csv", index=False)
    trace = {"kind": "trace", "file": tmp_path / "n.csv", "count_column": "n"}
    times = tq.example("parcels").replace({"arrivals": trace}).arrivals.recording.values
    assert np.histogram(times, [0, 60, 120, 180])[0].tolist() == [3, 0, 50]


def test_days_that_swing_give_the_swing_and_no_bursts(rng):
    factors = rng.gamma(25, 1 / 25, 200)
    counts = rng.poisson(np.outer(factors, np.arange(24) + 20).ravel())
    fit = tq.fit_arrivals(hourly(counts), count_column="n", time_unit="h")
    assert fit.fitted["swing"] == {"cv": pytest.approx(factors.std(), rel=0.05)}
    assert "bursts" not in fit.fitted and not fit.doubts
    assert fit.queues[3].model == pytest.approx(fit.queues[3].log, rel=0.2)
    weekly = tq.fit_arrivals(hourly(counts), count_column="n", time_unit="h", period="week")
    assert weekly.fitted["swing"] == {"cv": pytest.approx(factors.std(), rel=0.1), "every": 24}


def test_hours_that_vary_give_bursts_whose_counts_vary_as_much(rng):
    counts = rng.poisson(50 * rng.gamma(10, 0.1, 2400))  # a dispersion of 1 + 50 / 10
    fit = tq.fit_arrivals(hourly(counts), count_column="n", time_unit="h")
    assert fit.to_frame()["model"]["dispersion"] == pytest.approx(6, rel=0.12)
    assert "bursts" in fit.fitted and "swing" not in fit.fitted
