import json
import math

import numpy as np
import pandas as pd
import pytest

from tandemq import InputError, example, fit_arrivals
from tandemq_core.markov import gap_statistics

PAPER = [[-1.8, 0.0], [0.0, -0.6]], [[1.74, 0.06], [0.012, 0.588]]
CYCLE = -np.diag([20.0, 2.0, 0.2]), [[16, 4, 0], [0, 1.6, 0.4], [0.04, 0, 0.16]]


def said(fit):
    return " ".join([*fit.notes, *fit.doubts])


def stamps(minutes):
    return pd.Timestamp("2024-06-03") + pd.to_timedelta(minutes, unit="min")  # from a Monday


def following(rng, rate_at, days, top):
    """Minutes of Poisson arrivals whose rate follows the hour and the weekday, by thinning."""
    times = np.sort(rng.uniform(0, days * 1440, rng.poisson(top * days * 1440)))
    return times[rng.random(len(times)) * top < rate_at(times % 1440 / 60, times // 1440 % 7)]


@pytest.mark.thorough
def test_the_papers_map_is_recovered_from_its_own_sample(map_gaps):
    fit = fit_arrivals(map_gaps(*PAPER, 200_000))
    rate, scv, (correlation,) = gap_statistics(
        np.array(fit.fitted["D0"]), np.array(fit.fitted["D1"])
    )
    errors = fit.to_frame()["standard_error"]
    assert len(fit.fitted["D0"]) == 2
    assert rate == pytest.approx(0.8, rel=0.01)
    assert scv == pytest.approx(1.37037, abs=3 * errors["scv"])
    assert correlation == pytest.approx(0.127928, abs=3 * errors["correlation_1"])
    assert errors["scv"] < 0.02 and errors["correlation_1"] < 0.005
    assert not fit.doubts


@pytest.mark.parametrize(
    ("D0", "D1"),
    [
        pytest.param(*CYCLE, marks=pytest.mark.thorough),
        ([[-1, 0], [0, -9]], [[0, 1], [9, 0]]),  # long and short gaps by turns
        ([[-3, 3, 0], [0, -3, 3], [0, 0, -3]], [[0, 0, 0], [0, 0, 0], [3, 0, 0]]),
    ],
)
def test_the_right_order_is_chosen_and_the_truth_is_no_likelier(map_gaps, D0, D1):
    from tandemq.fitting.arrivals.markovian import Process

    gaps = map_gaps(D0, D1, 3000)
    fit = fit_arrivals(gaps)
    assert len(fit.fitted["D0"]) == len(D0)
    truth = Process(np.array(D0, dtype=float), np.array(D1, dtype=float)).log_likelihood(gaps)
    assert truth - 1 < fit.log_likelihood < truth + 15
    assert example("parcels").replace({"arrivals": fit.fitted}).arrivals.mean_rate == pytest.approx(
        1 / gaps.mean()
    )


def test_poisson_is_preferred_for_poisson_and_its_likelihood_is_in_the_logs_unit(rng):
    seconds = rng.exponential(30, 2000)
    fit = fit_arrivals(seconds, unit="s", time_unit="min")
    assert fit.fitted == {"kind": "poisson", "rate": pytest.approx(60 / seconds.mean())}
    assert fit.log_likelihood == pytest.approx(-2000 * (math.log(seconds.mean()) + 1))
    assert not fit.doubts


def test_a_regime_that_came_once_keeps_its_share_of_the_time(rng):
    gaps = np.append(rng.exponential(1, 1000), rng.exponential(4, 1000))
    fit = fit_arrivals(gaps, phases=2)
    assert np.sum(fit.fitted["D1"], axis=1) == pytest.approx([1, 0.25], rel=0.1)
    assert "drifts" in said(fit)


def test_equal_gaps_are_deterministic_and_three_rows_are_poisson():
    equal = fit_arrivals(np.arange(50) * 0.1)
    assert equal.fitted["gaps"] == {"kind": "deterministic", "value": pytest.approx(0.1)}
    assert json.loads(equal.to_json())["log_likelihood"] is None
    few = fit_arrivals([1, 2, 5], holds="gaps")
    assert few.fitted == {"kind": "poisson", "rate": 3 / 8}
    assert "few" in few.doubts[0]


def test_very_regular_gaps_are_erlang(rng):
    gaps = fit_arrivals(rng.gamma(40, 1 / 40, 150), holds="gaps").fitted["gaps"]
    assert gaps["kind"] == "erlang" and 28 <= gaps["phases"] <= 56


def test_rounded_times_are_spread_and_stay_poisson(rng):
    fit = fit_arrivals(stamps(np.floor(rng.exponential(0.2, 5000).cumsum())), time_unit="min")
    assert fit.fitted == {"kind": "poisson", "rate": pytest.approx(5, rel=0.05)}
    assert "steps of 1 min" in said(fit)


def test_ties_on_a_fine_clock_are_batches(rng):
    times = rng.exponential(2, 2000).cumsum().repeat(rng.choice([1, 3], 2000, p=[0.75, 0.25]))
    fitted = fit_arrivals(times).fitted
    assert fitted["batch"] == pytest.approx([0.75, 0, 0.25], abs=0.03)
    assert fitted["rate"] == pytest.approx(0.5, rel=0.07)


def test_a_pair_in_a_timetable_does_not_blur_it():
    fitted = fit_arrivals([0, *range(0, 500, 5)]).fitted
    assert fitted["gaps"] == {"kind": "deterministic", "value": 5}
    assert fitted["batch"] == [0.99, 0.01]


def test_closed_hours_are_cut_out_and_named(rng):
    def opening(hour, weekday):
        return 0.5 * ((hour >= 9) & (hour < np.where(weekday == 5, 13, 17.5)) & (weekday < 6))

    times = stamps(following(rng, opening, 28, 0.5))
    fit = fit_arrivals(times, time_unit="min")
    assert fit.fitted == {"kind": "poisson", "rate": pytest.approx(0.5, rel=0.04)}
    assert "from 17:30 to 09:00, nor on 3 whole days, nor in some further hours" in said(fit)
    assert fit_arrivals(times, time_unit="min", phases=1, keep_closed=True).fitted["rate"] < 0.15


def test_a_daily_pattern_is_noticed_and_its_profile_recovered(rng):
    minutes = following(rng, lambda hour, _: np.where((hour >= 11.5) & (hour < 14), 2, 0.5), 14, 2)
    assert "a daily pattern" in said(fit_arrivals(stamps(minutes), phases=1))
    assert "every 1440" in said(fit_arrivals(minutes, phases=1))
    for fit in (
        fit_arrivals(stamps(minutes), period="day", time_unit="min"),
        fit_arrivals(minutes, period=1440),
    ):
        starts, rates = np.transpose(fit.fitted["steps"])
        assert starts.tolist() == [0, 690, 840]
        assert rates == pytest.approx([0.5, 2, 0.5], rel=0.05)
        assert not fit.doubts


def test_a_weekly_pattern_is_noticed(rng):
    times = stamps(following(rng, lambda _, weekday: np.where(weekday < 5, 0.1, 0.3), 42, 0.3))
    assert 'period="week"' in said(fit_arrivals(times, phases=1))
    assert "repeat every 7 days" in said(fit_arrivals(times, period="day"))
    steps = fit_arrivals(times, period="week", steps=7, time_unit="h").fitted["steps"]
    assert [rate for _, rate in steps] == pytest.approx([6] * 5 + [18] * 2, rel=0.12)


def test_bursts_do_not_pass_for_a_pattern_or_for_closed_hours(map_gaps):
    for switching in (1 / 30, 1 / 300, 1 / 3000):
        hidden = [[-1 - switching, switching], [switching, -0.1 - switching]]
        fit = fit_arrivals(map_gaps(hidden, np.diag([1, 0.1]), 8000), unit="min", phases=1)
        assert "pattern" not in said(fit) and "closed" not in said(fit)


def test_a_model_that_misses_the_bursts_says_so(map_gaps):
    doubt = said(fit_arrivals(map_gaps(*PAPER, 5000), phases=1))
    assert "misses the dispersion" in doubt and "shorter than the real ones" in doubt


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ([1.0], {}, "at least three"),
        ([0, 0, 0], {}, "one instant"),
        ([3, 1, 2, 5], {"phases": 3}, "too few"),
        ([3, 1, 2, 5], {"phases": 21}, "from 1 to 20"),
        ([3, 1, 2, 5], {"phases": 2, "period": 3}, "one of them"),
        ([3, 1, 2, 5], {"period": "day"}, "Set unit"),
        ([3, 1, 2, 5], {"period": -1}, "period is -1"),
        ([3, 1, 2, 5], {"period": 1000}, "does not suit"),
        ([3, 1, 2, 5], {"time_unit": "week"}, "time_unit"),
        ([3, 1, 2, 5], {"colum": "a"}, "Did you mean column"),
        ([3, 1, 2, 1e60], {"holds": "gaps"}, "missing value"),
    ],
)
def test_what_cannot_be_fitted_gets_a_message(data, options, words):
    with pytest.raises(InputError, match=words):
        fit_arrivals(data, **options)


@pytest.mark.thorough
def test_five_phases_beat_the_published_fit_of_the_bellcore_trace(real_logs):
    fit = fit_arrivals(np.loadtxt(real_logs / "bellcore_gaps.txt")[:10_000], phases=5)
    per_gap = [each["log_likelihood"] / 10_000 for each in fit.to_dict()["candidates"]]
    assert per_gap[0] == pytest.approx(4.9637, abs=1e-4)
    assert per_gap[-1] > 5.1240


def test_the_azure_log_has_its_published_features(real_logs):
    logged = fit_arrivals(real_logs / "azure_conversations.csv", phases=1).to_frame()["log"]
    assert 1 / logged["rate"] == pytest.approx(0.180827, abs=1e-6)
    assert (logged["scv"], logged["correlation_1"]) == pytest.approx((1.197, 0.062), abs=1e-3)


@pytest.mark.parametrize(("saturday_closes", "doubted"), [(13, True), (18, False)])
def test_a_daily_profile_is_doubted_if_the_open_days_differ(rng, saturday_closes, doubted):
    def opening(hour, weekday):
        closes = np.where(weekday == 5, saturday_closes, 18)
        return 0.5 * ((hour >= 8) & (hour < closes) & (weekday < 6))

    fit = fit_arrivals(stamps(following(rng, opening, 28, 0.5)), period="day")
    assert ("repeat every 7 days" in said(fit)) == doubted


def test_a_table_of_hourly_counts_is_doubted(rng):
    hours = pd.date_range("2024-06-03", periods=200, freq="h")
    counts = pd.Series(rng.poisson(40, 200), hours)
    assert "holds a count" in said(fit_arrivals(counts.reset_index()))
    assert "holds a count" in said(fit_arrivals(counts, holds="gaps", phases=1))


def test_a_fit_in_another_unit_than_the_scenario_is_refused(rng):
    times, parcels = stamps(rng.exponential(2, 2000).cumsum()), example("parcels")
    with pytest.raises(InputError, match='Fit again with time_unit="min"'):
        parcels.replace({"arrivals": fit_arrivals(times, phases=1)})
    fitted = parcels.replace({"arrivals": fit_arrivals(times, phases=1, time_unit="min")})
    assert fitted.arrivals.rate == pytest.approx(0.5, rel=0.1)
