import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tandemq import InputError, TandemqError, example, fit_arrivals, fit_duration, fit_group_time

WEIBULL_CV = math.sqrt(4 / math.pi - 1)  # at shape 2


def near(table, rel):
    numbers = {key: pytest.approx(value, rel) for key, value in table.items() if key != "kind"}
    return table | numbers


def as_law(table):
    return example("parcels").replace({"stage1.service": table}).stage1.service


def as_group_law(table, largest):
    changes = {
        "stage2.service": table,
        "stage2.min_group": 1,
        "stage2.max_group": largest,
        "stage2.buffer": 99,
    }
    return example("parcels").replace(changes).stage2.group_law


@pytest.mark.parametrize(
    ("law", "table"),
    [
        (stats.expon(scale=3), {"kind": "exponential", "mean": 3}),
        (stats.gamma(4, scale=0.5), {"kind": "erlang", "phases": 4, "mean": 2}),
        (stats.gamma(1.5625, scale=2), {"kind": "gamma", "mean": 3.125, "cv": 0.8}),
        (stats.lognorm(0.5), {"kind": "lognormal", "mean": math.exp(0.125), "cv": 0.53294}),
        (stats.weibull_min(2), {"kind": "weibull", "mean": math.gamma(1.5), "cv": WEIBULL_CV}),
        (stats.pareto(3, scale=2), {"kind": "pareto", "mean": 3, "shape": 3}),
        (stats.uniform(1, 3), {"kind": "uniform", "low": 1, "high": 4}),
        (stats.triang(0.2, 1, 5), {"kind": "triangular", "low": 1, "mode": 2, "high": 6}),
    ],
)
def test_each_named_law_is_recovered_from_its_own_sample(law, table, rng, monkeypatch):
    monkeypatch.setattr("tandemq.fitting.duration.fit.MOST_TRIED", 2)
    values = law.rvs(60_000, random_state=rng)
    fit = fit_duration(values)
    assert fit.fitted == near(table, rel=0.015)
    assert as_law(fit.fitted).expectation == pytest.approx(law.mean(), rel=0.01)
    assert -0.1 < fit.log_likelihood - law.logpdf(values).sum() < 10
    assert not fit.doubts


def test_a_mixture_is_recovered_with_the_right_number_of_phases(rng):
    fitted = fit_duration(rng.exponential(rng.choice([1, 10], 20_000, p=[0.8, 0.2]))).fitted
    assert fitted["kind"] == "hyperexponential"
    assert fitted["probabilities"] == pytest.approx([0.8, 0.2], abs=0.02)
    assert fitted["means"] == pytest.approx([1, 10], rel=0.06)


def test_a_phase_type_fit_has_the_phases_asked_for_and_the_logs_mean(rng):
    values = rng.exponential(1, 3000) + rng.exponential(3, 3000)
    law = as_law(fit_duration(values, phases=2).fitted)
    assert sorted(-1 / np.diag(law.S)) == pytest.approx([1, 3], rel=0.2)
    assert law.expectation == pytest.approx(values.mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("patience", "wait", "table"),
    [
        (stats.expon(scale=10), 2.5, {"kind": "exponential", "mean": 10}),
        (
            stats.weibull_min(2, scale=10),
            3.95,
            {"kind": "weibull", "mean": 8.862, "cv": WEIBULL_CV},
        ),
    ],
)
def test_patience_is_right_with_four_in_five_censored(patience, wait, table, rng):
    limits, waits = patience.rvs(100_000, random_state=rng), rng.exponential(wait, 100_000)
    log = pd.DataFrame({"wait": np.minimum(limits, waits), "served": waits < limits})
    assert log.served.mean() > 0.795
    fit = fit_duration(log, censored="served")
    assert fit.fitted == near(table, rel=0.02)
    assert fit.key == "stage1.patience"
    for name, row in fit.to_frame().iloc[2:].iterrows():
        truth = patience.sf(float(name.rpartition("_")[2]))
        assert row["log"] == pytest.approx(truth, abs=4 * row["standard_error"])


def test_a_censored_exponential_is_total_time_over_events():
    fit = fit_duration([1, 2, 3, 0, 6], censored=[0, 1, 0, 1, 1])
    assert fit.fitted == near({"kind": "exponential", "mean": 6}, rel=1e-6)
    assert fit.log_likelihood == pytest.approx(-2 * math.log(6) - 2)


def test_values_rounded_to_whole_minutes_give_the_unrounded_law(rng):
    fit = fit_duration(rng.exponential(1.5, 40_000).round())
    assert fit.fitted == near({"kind": "exponential", "mean": 1.5}, rel=0.015)
    assert "steps of 1" in fit.notes[0] and not fit.doubts


def test_a_law_that_misses_the_log_says_so(rng):
    values = rng.normal(rng.choice([10, 30], 500), 1)
    assert "fits badly" in fit_duration(values, law="gamma").doubts[0]


def test_equal_values_are_deterministic_and_three_are_exponential():
    assert fit_duration([4, 4, 4]).fitted == {"kind": "deterministic", "value": 4}
    few = fit_duration([1, 2, 6])
    assert few.fitted == near({"kind": "exponential", "mean": 3}, rel=1e-6)
    assert "too few" in few.doubts[0]
    with pytest.raises(InputError, match="1 or true means censored"):
        fit_duration([1, 2, 6], censored=[1, 1, 1])


def test_a_scaled_law_is_recovered_and_the_phase_type_one_has_its_means(rng):
    sizes = rng.integers(2, 13, 30_000)
    values = (25 + 6 * (sizes - 1)) * rng.lognormal(-0.045, 0.3, len(sizes))
    fit = fit_group_time(values, size_column=sizes, up_to=20, phases=3)
    assert (fit.fitted["first"], fit.fitted["per_extra"]) == pytest.approx((25, 6), rel=0.02)
    assert fit.fitted["shape"] == near({"kind": "lognormal", "mean": 1, "cv": 0.3069}, rel=0.02)
    scaled, in_phases = (as_group_law(fit.to_dict()[kind], 20) for kind in ("scaled", "phase_type"))
    for size in range(1, 21):
        assert in_phases.mean_of(size) == pytest.approx(scaled.mean_of(size), rel=1e-6)


def test_the_papers_two_phase_law_is_recovered(rng):
    sizes = rng.integers(1, 31, 20_000)
    values = rng.exponential(np.where(rng.random(len(sizes)) < (30 - sizes) / 29, 25, 199))
    fit = fit_group_time(values, size_column=sizes, law="phase_type")
    assert -1 / np.diag(fit.fitted["S"]) == pytest.approx([199, 25], rel=0.08)
    law = as_group_law(fit.fitted, 30)
    assert [law.mean_of(size) for size in (1, 15, 30)] == pytest.approx([25, 109, 199], rel=0.07)


def test_means_off_a_line_are_noticed_and_followed_by_size(rng):
    sizes = rng.choice([1, 4, 16], 300)
    log = pd.DataFrame({"n": sizes, "t": np.sqrt(sizes) * rng.gamma(400, 1 / 400, 300)})
    fit = fit_group_time(log, size_column="n", phases=2, law="scaled")
    assert "straight line" in fit.doubts[0]
    law = as_group_law(fit.to_dict()["candidates"][0]["law"], 16)
    assert law.kind == "by_size"
    assert [law.mean_of(size) for size in (1, 4, 10, 16)] == pytest.approx([1, 2, 3, 4], rel=0.02)


def test_the_splitwise_law_has_the_published_means(real_logs):
    where = {"model": "llama2-70b", "hardware": "a100-80gb", "tensor_parallel": 8}
    where |= {"prompt_size": 512, "token_size": 128}
    path = real_logs / "splitwise_batches.csv"
    fit = fit_group_time(
        path, size_column="batch_size", column="e2e_time", where=where, law="phase_type"
    )
    law = as_group_law(fit.fitted, 64)
    assert (law.mean_of(1), law.mean_of(64)) == pytest.approx((5803, 16732), abs=1)


def test_odd_logs_give_a_valid_law_or_our_own_error(rng):
    fitted = 0
    for turn in range(18):
        n = rng.choice([2, 3, 5, 12])
        values = rng.choice([1e-6, 1, 1e7]) * rng.choice(
            [
                np.ones(n),
                rng.integers(0, 3, n),
                rng.pareto(0.5, n),
                1 + 1e-7 * rng.random(n),
                np.eye(n)[0],
            ]
        )
        try:
            if turn % 3 == 0:
                fit = fit_arrivals(
                    values, holds="gaps", period=rng.choice([None, values.sum() / 2])
                )
            elif turn % 3 == 1:
                fit = fit_duration(values, censored=rng.random(n) < rng.choice([0, 0.5]))
            else:
                fit = fit_group_time(values, size_column=rng.integers(1, 4, n), up_to=18, phases=2)
        except TandemqError:
            continue
        fitted += 1
        assert "nan" not in repr(fit)
        for candidate in json.loads(fit.to_json())["candidates"]:
            example("parcels").replace({fit.key: candidate["law"]})
    assert fitted > 9


def test_a_series_beside_the_data_is_matched_by_its_index(rng):
    waits, served = pd.Series(rng.exponential(1, 300)), pd.Series(rng.random(300) < 0.5)
    sizes = pd.Series(1 + (waits > 1))
    in_order = fit_group_time(waits, size_column=sizes).fitted
    assert fit_group_time(waits, size_column=sizes.sort_values()).fitted == in_order
    with pytest.raises(InputError, match="cannot be read"):
        fit_duration(waits, censored=served.set_axis(range(100, 400)))


def test_censored_rows_can_be_named_by_a_value(rng):
    log = pd.DataFrame({"wait": rng.exponential(1, 400), "status": ["Delivered", "gone"] * 200})
    fit = fit_duration(log, censored="status=delivered", law="exponential")
    assert fit.fitted["mean"] == pytest.approx(log["wait"].sum() / 200, rel=1e-5)
    with pytest.raises(InputError, match="It holds 'Delivered', 'gone'"):
        fit_duration(log, censored="status=served")


def test_a_placeholder_and_times_of_day_are_doubted(rng):
    values = np.append(rng.exponential(4, 399), 9999)
    assert "One value, in row 400" in " ".join(fit_duration(values, law="exponential").doubts)
    back = [f"{hour}:{minute:02}:00" for hour in range(9, 18) for minute in range(0, 60, 7)]
    assert "times of day" in " ".join(fit_duration(back, law="exponential").doubts)


def test_a_workbooks_3_25_is_as_ambiguous_as_a_text_files(tmp_path):
    import datetime

    from openpyxl import Workbook

    book, path = Workbook(), tmp_path / "typed.xlsx"
    book.active.append(["took"])
    for row, minute in enumerate((25, 5, 45), 2):
        book.active.cell(row, 1, datetime.time(3, minute)).number_format = "h:mm"
    book.save(path)
    with pytest.raises(InputError, match="could be hours and minutes"):
        fit_duration(path)
    assert fit_duration(path, clock="m:ss").fitted["mean"] == pytest.approx(205, rel=0.02)


@pytest.mark.parametrize(("mean", "step"), [(15, 1), (60, 5), (12, 1 / 60)])
def test_fine_rounding_is_no_reason_to_doubt_a_law(rng, mean, step):
    assert not fit_duration(
        (rng.exponential(mean, 5000) / step).round() * step, law="exponential"
    ).doubts


def test_differences_of_timestamps_are_fitted_as_the_whole_seconds_that_they_are():
    rng = np.random.default_rng(1)
    seconds = rng.exponential(60, 8000).round()
    started = rng.integers(500_000, 900_000, 8000)
    minutes = (started + seconds) / 60 - started / 60
    assert fit_duration(minutes).fitted == {
        "kind": "exponential",
        "mean": pytest.approx(seconds.mean() / 60, rel=1e-3),
    }
