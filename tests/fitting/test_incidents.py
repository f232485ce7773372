"""One incident is no weekly peak, and a weekly peak is no incident."""

import numpy as np
import pandas as pd
import pytest

import tandemq as tq


def counts(rates):
    hours = pd.Timestamp("2024-06-03") + pd.to_timedelta(np.arange(len(rates)), "h")
    return pd.DataFrame({"hour": hours, "calls": np.random.default_rng(1).poisson(rates)})


def rates(weeks, changes):
    usual = np.tile(np.where(np.arange(24) >= 8, 60.0, 10.0), 7 * weeks)
    for day, factor in changes.items():
        usual[24 * day + 20 : 24 * day + 22] *= factor
    return usual


def wednesday_night(log, **options):
    fit = tq.fit_arrivals(log, period="week", time_unit="h", **options)
    profile = tq.Scenario(
        time_unit="h",
        arrivals=fit,
        stage1=tq.example("parcels").stage1.given() | {"leave_probability": 0},
    )
    return profile.arrivals.at(np.array([2 * 24 + 21.0]))[0], [
        n for n in fit.notes if "incident" in n
    ]


@pytest.mark.parametrize(("weeks", "factor"), [(2, 4), (5, 4), (2, 0)])
def test_a_surge_or_an_outage_is_named_and_left_out_unless_it_is_kept(weeks, factor):
    log = counts(rates(weeks, {9: factor}))
    rate, (note,) = wednesday_night(log, count_column="calls")
    assert rate == pytest.approx(60, rel=0.2)
    assert "2 h from Wednesday 2024-06-12 20:00" in note
    kept = wednesday_night(log, count_column="calls", keep_incidents=True)
    assert kept == (pytest.approx(60 * (1 + (factor - 1) / weeks), rel=0.25), [])


def test_a_peak_that_comes_every_week_stays():
    found = wednesday_night(counts(rates(2, {2: 4, 9: 4})), count_column="calls")
    assert found == (pytest.approx(240, rel=0.1), [])


def test_timestamps_are_treated_as_counts_are(quick_fits):
    rows = counts(rates(2, {9: 5}) / 2)
    starts = rows["hour"].repeat(rows["calls"])
    seconds = np.random.default_rng(2).uniform(0, 3600, len(starts)).round(3)
    rate, notes = wednesday_night((starts + pd.to_timedelta(seconds, "s")).sort_values())
    assert (rate, len(notes)) == (pytest.approx(30, rel=0.15), 1)
