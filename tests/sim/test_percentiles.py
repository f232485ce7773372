"""Percentiles of the customers' times, against formulas and against the event log."""

import math

import numpy as np
import pytest
from scipy import stats

from sim import Experiment, RunOptions, simulate
from sim.planning.planner import make_plan
from sim.running.event_log import event_frames
from tandemq_core.support.errors import InputError
from tests.systems import assert_simulates, fixed, parcels, stage1_alone, stage2_alone


def run(scenario, *measures, **options):
    return simulate(scenario, RunOptions(measures=measures, workers=1, **options))


def test_the_stay_in_m_m_1_is_exponential():
    stays = {f"time_to_done_p{at}": -2 * math.log(1 - at / 100) for at in (0.5, 50, 99, 99.9)}
    assert_simulates(stage1_alone(0.5), stays, within=0.1, measures=list(stays))


def test_time_to_done_leaves_out_those_who_are_lost():
    """Erlang's loss system at a load of 1 loses half, and they stay for no time."""
    expected = {"time_to_done": 1, "time_in_system": 0.5, "time_in_system_p40": 0}
    expected |= {"time_to_done_p75": math.log(4), "time_in_system_p75": math.log(2)}
    assert_simulates(stage1_alone(1, buffer=0), expected, measures=list(expected))


def test_percentiles_by_bin_and_class_are_those_of_the_event_log():
    classes = [{"name": "gold", "share": 0.3}, {"name": "plain", "share": 0.7}]
    scenario = parcels({"classes": classes})
    options = {"warmup": 0, "horizon": 600, "replications": 3}
    result = run(scenario, "time_to_done_p90", bins=200, **options)
    plan = make_plan(scenario, RunOptions(**options | {"horizon": 6000}))
    rows = []
    for replication in range(3):
        for _, own in next(event_frames(plan, replication)).groupby("customer"):
            arrived = own["time"].iloc[0]
            if arrived >= 600:
                break
            if own["event"].iloc[-1] in ("leave", "done"):
                rows.append((arrived, own["class"].iloc[0] == "gold", own["time"].max() - arrived))
    arrived, gold, stays = np.array(rows).T
    assert result.estimates["time_to_done"].value == pytest.approx(stays.mean())
    for estimates, start, end in [
        (result.estimates, 0, 600),
        *((one.estimates, one.start, one.end) for one in result.bins),
    ]:
        inside = (start <= arrived) & (arrived < end)
        for suffix, chosen in (("", inside), ("[gold]", inside & (gold == 1))):
            expected = np.quantile(stays[chosen], 0.9, method="inverted_cdf")
            assert estimates["time_to_done_p90" + suffix].value == pytest.approx(expected, rel=2e-3)


def test_a_percentile_within_an_atom_is_that_time_exactly():
    """In M/D/1 at a load of 0.5, half wait for no time, and so stay for just their service."""
    scenario = stage1_alone(5, service=fixed(0.1))
    found = run(scenario, "stage1_wait_p25", "time_to_done_p25", horizon=2000).estimates
    assert found["stage1_wait_p25"][:4] == (0, 0, 0, "constant")
    assert found["time_to_done_p25"][:4] == (0.1, 0.1, 0.1, "constant")


def test_no_percentile_of_a_wait_exceeds_the_timer_that_ends_it():
    scenario = stage2_alone(1, servers=50, min_group=3, max_wait=0.7)
    result = run(scenario, "stage2_wait_p99", horizon=2000)
    assert result.estimates["stage2_wait_p99"].value == 0.7
    assert result.estimates["stage2_wait_p99"].high == 0.7
    assert not result.doubts


def test_an_atom_with_waits_on_both_sides_of_it_is_found_exactly():
    """About half wait for the timer, and a few go on to wait for a server."""
    scenario = stage2_alone(1, servers=2, min_group=3, max_wait=0.7)
    found = run(scenario, "stage2_wait_p75", "stage2_wait_p99", horizon=2000).estimates
    assert found["stage2_wait_p75"][:3] == (0.7, 0.7, 0.7)
    assert found["stage2_wait_p99"].low > 0.7


def test_an_interval_covers_a_law_that_is_narrower_than_a_cell():
    law = {"kind": "uniform", "low": 1000, "high": 1000.1}
    scenario = stage1_alone(0.001, servers=50, service=law)
    found = run(scenario, "time_to_done_p90", horizon=1e6).estimates["time_to_done_p90"]
    assert found.low <= 1000.09 <= found.high <= 1000.1
    assert found.value == pytest.approx(1000.09, abs=0.003)


def test_a_percentile_with_too_few_customers_beyond_it_is_doubted():
    result = run(stage1_alone(0.5), "time_to_done_p50", "time_to_done_p99.99", horizon=2000)
    (doubt,) = result.doubts
    assert "beyond time_to_done_p99.99." in doubt


def test_many_customers_beyond_a_percentile_are_too_few_if_they_come_in_few_bursts():
    result = run(stage1_alone(0.9), "time_to_done_p99", horizon=2000)
    assert result.run.customers * 0.01 > 500
    assert any("beyond time_to_done_p99." in doubt for doubt in result.doubts)


def test_both_engines_and_the_distributions_give_the_same_percentiles():
    options = {"horizon": 500, "warmup": 100, "replications": 4}
    by_simpy = run(parcels(), "stage2_wait_p90", engine="simpy", **options)
    usual = run(parcels(), distributions=True, **options).percentiles
    assert by_simpy.estimates["stage2_wait_p90"] == usual["stage2_wait"][90]


def test_a_precision_is_reached_for_a_percentile():
    result = run(stage1_alone(0.5), "time_to_done_p95", "stage1_wait_p10", precision=0.01)
    found = result.estimates["time_to_done_p95"]
    assert not result.doubts
    assert found.half_width <= 0.01 * found.value
    assert found.value == pytest.approx(2 * math.log(20), rel=0.02)


def test_pseudo_values_spread_as_order_statistics_do():
    """With a server for each, stays are independent: the error is √(p (1 - p) / n) / density."""
    options = RunOptions(measures=["time_to_done_p90"], horizon=1000, warmup=10, workers=1)
    experiment = Experiment(stage1_alone(1, servers=50), options, apart=200)
    list(experiment.run(range(200)))
    values = experiment.pseudo_values()["time_to_done_p90"]
    assert len(values) == 200
    assert values.mean() == pytest.approx(experiment.estimates(0.95)["time_to_done_p90"].value)
    assert values.std() == pytest.approx(math.sqrt(0.9 * 0.1 / 1000) / 0.1, rel=0.25)


def test_intervals_of_a_percentile_cover_as_often_as_they_claim():
    options = {"horizon": 2000, "warmup": 50, "replications": 8, "confidence": 0.8}
    runs = [run(stage1_alone(0.5), "time_to_done_p90", seed=seed, **options) for seed in range(100)]
    found = [one.estimates["time_to_done_p90"] for one in runs]
    low, high = stats.binom.interval(0.999, 100, 0.8)
    assert low <= sum(one.low <= 2 * math.log(10) <= one.high for one in found) <= high


def test_what_is_kept_for_percentiles_hardly_grows_with_the_run():
    def cells_kept(horizon, replications):
        options = RunOptions(
            measures=["time_to_done_p99"], warmup=0, horizon=horizon, bins=horizon / 4, workers=1
        )
        experiment = Experiment(stage1_alone(0.5), options)
        list(experiment.run(range(replications)))
        return sum(len(one.durations.keys) for one in experiment._done.histograms)

    assert cells_kept(2e6, 1) < 1.6 * cells_kept(2e5, 1)
    assert cells_kept(2e4, 320) < 3.5 * cells_kept(2e4, 32)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("time_to_done_p0", "above 0 and below 100"),
        ("time_to_done_p100", "above 0 and below 100"),
        ("stage1_wait_p999", "stage1_wait_p99.9"),
        ("stage1_wait_p-5", "above 0 and below 100"),
        ("p_loss_p99", "are those of stage1_wait, stage2_wait"),
        ("time_to_don_p99", "Did you mean time_to_done_p99"),
        ("time_to_done_p99[gold]", "not a measure of this scenario"),
    ],
)
def test_a_senseless_percentile_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        run(parcels(), name)
