"""Intervals with the data's error, held against the M/M/1 queue's formulas."""

import numpy as np
import pytest
from scipy import stats

import tandemq as tq
from tandemq.studies.data_error.intervals import Resampled
from tandemq_core.support.estimate import Estimate

pytestmark = [
    pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning"),
    pytest.mark.usefixtures("quick_fits"),
]
SHORT = {"data_error": True, "horizon": 8000}


def loads(load, count=300):
    """The exact 95% interval: the logged load over the true one has the F distribution."""
    return load * stats.f.ppf([0.025, 0.975], 2 * count, 2 * count)


def waiting(load):
    return load**2 / (1 - load)


def test_the_interval_is_about_the_exact_one(fitted):
    result = tq.simulate(fitted, **SHORT)
    found = result["stage1_waiting"]
    assert [found.low, found.high] == pytest.approx(waiting(loads(0.7)), rel=0.15)
    assert found.value == tq.simulate(fitted, horizon=8000)["stage1_waiting"].value
    assert not any("left out" in note for note in result.notes)


@pytest.mark.thorough
def test_the_interval_is_near_the_exact_one_under_another_fitted_law_too(desk):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        fits = {
            "arrivals": tq.fit_arrivals(rng.exponential(1 / 0.7, 300), holds="gaps", phases=1),
            "stage1.service": tq.fit_duration(rng.exponential(1, 300), law="gamma"),
        }
        found = tq.simulate(desk.replace(fits), data_error=True, horizon=3000)["stage1_waiting"]
        exact = waiting(
            loads(fits["arrivals"].fitted["rate"] * fits["stage1.service"].fitted["mean"])
        )
        assert [found.low, found.high] == pytest.approx(exact, rel=0.3)


def test_a_long_log_leaves_the_interval_nearly_as_it_was(logged):
    scenario = logged(0.5, 40_000, 40_000)
    plain = tq.simulate(scenario, horizon=500)["stage1_waiting"]
    found = tq.simulate(scenario, horizon=500, data_error=True)["stage1_waiting"]
    of_data = np.ptp(waiting(loads(0.5, 40_000))) / 2
    assert found.half_width == pytest.approx(np.hypot(plain.half_width, of_data), rel=0.1)


def test_unstable_resamples_open_the_end_that_they_reach(logged):
    result = tq.simulate(logged(0.92), **SHORT)
    share = stats.f.sf(1 / 0.92, 600, 600)
    assert result.data_error.resamples == 128
    assert result.data_error.unstable / 128 == pytest.approx(share, abs=0.04)
    assert result.to_dict()["measures"]["stage1_waiting"]["high"] is None
    assert result["stage1_waiting"].low == pytest.approx(waiting(loads(0.92)[0]), rel=0.3)
    assert result["stage1_busy"].high <= 1


def test_the_shortest_log_contributes_most(logged):
    for counts, key in (((100, 5000), "arrivals"), ((5000, 100), "stage1.service")):
        found = tq.simulate(logged(0.5, *counts), data_error=True, horizon=2000).data_error
        assert found.largest == key
        assert found.shares["stage1_busy"][key] == pytest.approx(50 / 51, abs=0.02)


def test_bins_and_percentiles_are_widened_too(fitted):
    """A stay is exponential with the mean 1 / (1 - load), in service times."""
    options = {"bins": 4000, "distributions": True, "measures": ["time_in_system_p90"]}
    result = tq.simulate(fitted, **SHORT, **options)
    late, table = result["time_in_system_p90"], result.percentiles
    assert late.high / late.low > (1 - loads(0.7)[0]) / (1 - loads(0.7)[1])
    assert (table.high / table.low)[table.measure == "time_in_system"].min() > 2
    busy = result.bins[result.bins.measure == "stage1_busy"]
    assert (busy.high - busy.low).tolist() == pytest.approx([np.ptp(loads(0.7))] * 2, rel=0.15)


def test_the_result_is_the_same_on_any_number_of_workers(fitted):
    one, two = (tq.simulate(fitted, data_error=True, horizon=500, workers=n) for n in (1, 2))
    assert one.measures == two.measures


@pytest.mark.parametrize("by", ["simulation", "exact"])
def test_a_comparison_resamples_a_shared_fit_alike_on_both_sides(fitted, by):
    """A second server leaves the mean number of busy ones as it is, whatever the load."""
    options = {"data_error": True, "by": by} | ({"horizon": 4000} if by == "simulation" else {})
    result = tq.compare(fitted, fitted.replace({"stage1.servers": 2}), **options)
    assert result["stage1_busy"].half_width < 0.01
    own = result.points[result.baseline]["stage1_busy"]
    assert [own.low, own.high] == pytest.approx(loads(0.7), rel=0.04)
    least, most = (waiting(load) - load**3 / (4 - load**2) for load in loads(0.7))
    gap = result["stage1_waiting"]
    assert [gap.low, gap.high] == pytest.approx([-most, -least], rel=0.25)


def test_fits_to_different_logs_are_resampled_apart(logged):
    sides = {"now": logged(0.5), "then": logged(0.5, 301, 301)}
    result = tq.compare(sides, data_error=True, horizon=2000)
    assert result["stage1_busy"].half_width == pytest.approx(
        1.96 * 0.5 * (4 / 300) ** 0.5, rel=0.25
    )
    assert "arrivals (then)" in result.data_error.inputs


@pytest.mark.parametrize("by", ["simulation", "exact"])
def test_a_search_says_how_often_its_choice_stays_feasible(fitted, by):
    """One server keeps the share who wait under 0.75 just when the load is under 0.75."""
    goal = {"maximize": "p_wait", "subject_to": "p_wait<=0.75", "data_error": True, "by": by}
    options = {"horizon": 4000} if by == "simulation" else {}
    result = tq.optimize(fitted, {"stage1.servers": [1, 2]}, **goal, **options)
    share = stats.f.cdf(0.75 / 0.7, 600, 600)
    assert result.best.set == {"stage1.servers": 1}
    assert result.data_error.stays_feasible == pytest.approx(share, abs=0.07)
    assert result.data_error.stays_best == result.data_error.stays_feasible
    found = result.best["p_wait"]
    assert [found.low, found.high] == pytest.approx(loads(0.7), rel=0.05)
    assert "stays feasible in" in repr(result)


def test_a_choice_is_beaten_where_a_cheaper_one_becomes_feasible(fitted):
    goal = {"minimize": "stage1.servers", "subject_to": "p_wait<=0.66", "data_error": True}
    result = tq.optimize(fitted, {"stage1.servers": [1, 2, 3]}, **goal)
    assert result.best.set == {"stage1.servers": 2}
    assert result.data_error.stays_feasible == 1
    assert result.data_error.stays_best == pytest.approx(stats.f.sf(0.66 / 0.7, 600, 600), abs=0.07)


def test_a_checkpoint_serves_a_search_with_the_datas_error_or_without(fitted, tmp_path):
    goal = {"minimize": "time_in_system", "checkpoint": tmp_path / "kept.jsonl"}
    tq.optimize(fitted, {"stage1.servers": [1, 2]}, **goal)
    kept = (tmp_path / "kept.jsonl").read_bytes()
    result = tq.optimize(fitted, {"stage1.servers": [1, 2]}, data_error=True, **goal)
    assert (tmp_path / "kept.jsonl").read_bytes().startswith(kept)
    assert result.data_error.stays_best == 1


def test_questions_that_resamples_cannot_answer_are_refused(fitted):
    with pytest.raises(tq.InputError, match="does not apply"):
        tq.compare(fitted, markov=True, data_error=True)
    with pytest.raises(tq.InputError, match="tests one winner"):
        goals = ["stage1.servers", "p_wait"]
        tq.optimize(fitted, {"stage1.servers": [1, 2]}, minimize=goals, data_error=True)
    with pytest.raises(tq.InputError, match="at most"):
        tq.simulate(fitted, confidence=0.999, data_error=True)


def test_noise_that_hides_the_inputs_effect_does_not_leave_the_interval_as_it_was():
    noise = np.random.default_rng(0).normal(0, 0.1, 128)
    never = np.zeros(128, bool)
    opposed = Resampled(1 + np.column_stack([noise, -noise / 2]), never, never)
    found = opposed.widened(Estimate(1.0, 0.99, 1.01), 0.95)
    assert found.low < 0.985 and found.high > 1.015
