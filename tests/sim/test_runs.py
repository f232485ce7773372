"""Whole runs: repeatability, warm-up, precision, rare events, and what is refused or doubted."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from sim import RunOptions, simulate
from sim.engines.simpy.tandem import Tandem
from sim.planning.planner import make_plan
from sim.running.replication import replicate
from sim.statistics.controls import controlled
from sim.statistics.estimates import pseudo_values
from sim.statistics.series import mser
from sim.statistics.summary import summarise
from sim.statistics.sums import Accumulator
from sim.streams.draws import Seed
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError, UnstableError
from tests.systems import exponential, fixed, log_of, parcels, stage1_alone, stage2_alone


def run(scenario, **options):
    return simulate(scenario, RunOptions(**{"workers": 1} | options))


def test_a_seed_gives_the_same_result_on_any_workers_and_engine():
    options = {"horizon": 2000, "replications": 7}
    expected = run(parcels(), **options).estimates
    with ThreadPoolExecutor(3) as pool:
        for where in ({"workers": 2}, {"workers": 5}, {"executor": pool}):
            assert run(parcels(), **options, **where).estimates == expected
    assert run(parcels(), engine="simpy", workers=2, **options).estimates == expected
    assert run(parcels(), seed=2, **options).estimates != expected


@pytest.mark.parametrize("factor", [1e6 / 3, 1e-6])
def test_scaling_every_rate_changes_no_probability(factor):
    changes = {"arrivals.rate": 0.8 * factor}
    changes |= {
        f"stage1.{key}.rate": r * factor for key, r in (("service", 0.2), ("patience", 0.02))
    }
    changes |= {"stage2.patience.rate": 0.03 * factor}
    changes |= {"stage2.service.first": 25 / factor, "stage2.service.per_extra": 6 / factor}
    scaled = run(parcels(changes), horizon=4000 / factor, warmup=1000 / factor).estimates
    for name, found in run(parcels(), horizon=4000, warmup=1000).estimates.items():
        if name.startswith("p_"):
            assert scaled[name].value == pytest.approx(found.value, rel=1e-9)


def test_a_ratio_is_pooled_over_replications():
    scenario = stage1_alone(1, buffer=0)
    plan = make_plan(scenario, RunOptions(warmup=0, horizon=4, replications=40))
    each = [replicate(plan, index) for index in range(40)]

    def p_loss(replications):
        done = Accumulator(0)
        for one in replications:
            done.add(one)
        return summarise(plan, done, controlled(plan, done.groups), 0.95).estimates["p_loss"].value

    lost = [p_loss([one]) for one in each]
    counts = [one.customers for one in each]
    pooled = sum((share or 0) * n for share, n in zip(lost, counts, strict=True)) / sum(counts)
    assert p_loss(each) == pytest.approx(pooled)
    assert pseudo_values(plan, each)["p_loss"].mean() == pytest.approx(pooled)
    assert np.mean([share for share in lost if share is not None]) != pytest.approx(
        pooled, rel=0.05
    )


@pytest.mark.parametrize("plain", [True, False])
def test_folding_many_replications_keeps_the_estimates(monkeypatch, plain):
    """A group of replications learns its controls' slopes as one, so those differ a little."""
    options = {"horizon": 500, "warmup": 50, "replications": 100, "plain": plain}

    def stay(**more):
        return run(stage1_alone(0.5), **options, **more).estimates["time_in_system"]

    apart = stay()
    monkeypatch.setattr("sim.statistics.sums.KEPT", 40)
    folded = stay()
    assert stay(workers=2) == folded
    assert folded.value == pytest.approx(apart.value, abs=1e-9 if plain else apart.half_width / 2)
    assert folded.half_width == pytest.approx(apart.half_width, rel=0.3)
    assert folded.low < 2 < folded.high


def test_a_loss_that_nobody_saw_has_a_bound_and_never_converges():
    result = run(stage1_alone(0.5, buffer=60), precision=0.1, time_limit=0.5)
    loss = result.estimates["p_loss"]
    assert (loss.value, loss.low, loss.basis, loss.unseen) == (0, 0, "rare", True)
    assert 3.7 / result.run.customers < loss.high < 0.01
    assert "p_loss (seen too rarely)" in result.doubts[0]
    assert result.run.cut_short


@pytest.mark.parametrize("warmup", ["auto", 2000, 0])
def test_a_bound_on_losses_in_long_bursts_holds_whoever_chose_the_warm_up(warmup):
    """M/M/1 with 90 places at load 0.95 loses about twenty at a time. A run sees 0 to 3 bursts."""
    scenario, exact = stage1_alone(0.95, buffer=89), 0.05 * 0.95**90 / (1 - 0.95**91)
    options = {"warmup": warmup, "horizon": 8000, "replications": 4}
    found = [run(scenario, seed=seed, **options).estimates["p_loss"] for seed in range(8)]
    assert any(one.unseen for one in found) and all(one.high > exact for one in found)


def test_a_probability_near_one_is_bounded_like_one_near_zero():
    found = run(stage1_alone(1, servers=30), horizon=1000).estimates
    assert found["p_start_at_once"].high == 1
    assert found["p_start_at_once"].low == pytest.approx(1 - found["p_wait"].high)
    assert found["p_wait"].high > 0


def test_constants_and_undefined_measures_are_not_rare():
    found = run(stage2_alone(1, min_group=3, max_group=3), horizon=500).estimates
    assert found["group_size"][:4] == (3, 3, 3, "constant")
    assert found["p_abandon_2"][:4] == (0, 0, 0, "constant")
    assert run(stage1_alone(0.5), horizon=500).estimates["group_size"].basis == "undefined"


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.rv_histogram(([1, 3], [0, 1, 2.0])), 1.25),
        (stats.rv_discrete(values=([1, 2], [0.5, 0.5])), 1.5),
    ],
)
def test_a_scipy_law_that_needs_no_freezing_is_simulated(law, mean):
    busy = run(stage1_alone(0.1, service=law), horizon=5000, confidence=0.999).estimates
    assert busy["stage1_busy"].low < 0.1 * mean < busy["stage1_busy"].high


@pytest.mark.parametrize("warmup", ["auto", 10])
def test_an_endless_period_is_refused_or_stopped_at_the_time_limit(warmup):
    scenario = stage1_alone({"kind": "profile", "period": 1e13, "steps": [[0, 0.1], [9, 0.5]]})
    with pytest.raises(TooLargeError, match="customers"):
        run(scenario, warmup=warmup)
    with pytest.raises(NoAnswerError, match="time limit"):
        run(scenario, warmup=warmup, time_limit=0.2)


def test_one_replication_gives_a_value_and_no_interval():
    assert run(parcels(), horizon=5000, replications=1).estimates["p_loss"][1:3] == (None, None)


def test_precision_is_reached_for_the_chosen_measures():
    result = run(parcels(), precision=0.002, measures=["stage2_wait"])
    found = result.estimates["stage2_wait"]
    assert 0.0006 < found.half_width / found.value <= 0.002
    assert not result.doubts
    with pytest.raises(InputError, match="Did you mean p_loss"):
        run(parcels(), precision=0.01, measures=["p_los"])


def test_precision_passes_over_a_loss_that_is_zero_by_construction():
    assert not run(stage1_alone(0.5), precision=0.02).doubts


def test_a_time_limit_cuts_a_long_run_and_records_how_far_it_got():
    result = run(parcels(), horizon=1e13, time_limit=1.5)
    assert result.run.cut_short
    assert result.run.customers == pytest.approx(
        0.8 * result.run.horizon * result.run.replications, rel=0.05
    )


def test_mser_cuts_where_a_ramp_ends():
    noise = np.random.default_rng(1).normal(size=200)
    assert 36 <= mser(np.minimum(np.arange(200), 40) * 5 + noise) <= 44
    assert mser(np.arange(200.0)) == 100


def test_the_warm_up_outlasts_a_slow_fill():
    # Overloaded: the queue fills towards (λ - μ) / α = 1000, at the rate α.
    result = run(stage1_alone(2, patience=exponential(1000)), replications=8)
    assert result.run.warmup > 7000
    assert result.estimates["stage1_waiting"].value == pytest.approx(1000, rel=0.02)
    assert not result.doubts


def test_a_short_warm_up_before_a_slow_fill_is_reported():
    result = run(stage1_alone(2, patience=exponential(1000)), warmup=10, horizon=1000)
    assert "keeps growing" in result.doubts[0]


def test_a_horizon_short_of_the_autocorrelation_time_is_reported():
    result = run(stage1_alone(0.95), horizon=100, warmup=5000)
    assert "too short for the system's autocorrelation time" in result.doubts[0]


def test_phases_that_hardly_switch_are_reported():
    mmpp = {"kind": "mmpp", "rates": [0.2, 0.6], "generator": [[-1e-9, 1e-9], [1e-9, -1e-9]]}
    doubts = run(stage1_alone(mmpp), horizon=2000, warmup=100).doubts
    assert "too short for arrivals" in doubts[0]


def test_growth_that_no_formula_foresees_is_reported():
    # Half the load, but stage 2 sends everyone back who finds it full, and it is too slow.
    scenario = stage2_alone(1, buffer=2, service=fixed(2.5), loss_probability=0)
    scenario = scenario.replace({"stage1.service": fixed(0.5)})
    assert "keeps growing" in run(scenario, horizon=2000, warmup=500, replications=4).doubts[0]


@pytest.mark.parametrize("rate", [2, 3])
def test_an_unstable_system_is_refused_unless_the_run_is_transient(rate):
    with pytest.raises(UnstableError, match=rf"{rate} customers .* clear 2\."):
        run(stage1_alone(rate, servers=2))
    assert not run(stage1_alone(rate, servers=2), warmup=0, horizon=100).doubts


def test_clockwork_at_full_load_is_stable():
    result = run(stage1_alone({"kind": "renewal", "gaps": fixed(1)}, service=fixed(1)), horizon=999)
    assert not result.doubts
    assert result.estimates["time_in_system"].value == 1


def test_a_law_with_no_mean_has_no_steady_state():
    with pytest.raises(InputError, match=r"stage1\.service has no mean"):
        run(stage1_alone(0.1, service=stats.pareto(0.8)))


@pytest.mark.parametrize(
    "options", [{"horizon": 1e15}, {"warmup": 0, "horizon": 1e6, "bins": 1}], ids=str
)
def test_work_past_a_limit_is_refused(options):
    with pytest.raises(TooLargeError, match="limit"):
        run(parcels(), **options)


@pytest.mark.parametrize(
    "options",
    [{"horizon": 0}, {"horizon": np.nan}, {"warmup": -1}, {"seed": 1.5}, {"confidence": 95}],
    ids=str,
)
def test_senseless_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        RunOptions(**options)


def test_memory_stays_flat_with_nearly_endless_patience():
    def peak(horizon):
        scenario = parcels({"stage1.patience.rate": 1e-9, "stage2.patience.rate": 1e-9})
        plan = make_plan(scenario, RunOptions(warmup=1, horizon=horizon))
        tracemalloc.start()
        replicate(plan, 0)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(10)
    assert peak(2e6)[0] < 1.2 * peak(2e5)[0]


def test_cancelled_timers_do_not_pile_up_in_simpy():
    model = Tandem(
        parcels({"stage1.patience.rate": 1e-9, "stage2.patience.rate": 1e-9}), Seed(1, 0)
    )
    list(model.run(10_000))
    assert len(model.clock._queue) < 400


def test_a_long_queue_keeps_its_order():
    log = log_of(stage1_alone(20, patience=exponential(1e4)), horizon=500)
    assert (log.event == "inside").sum() > 9000
    assert log[log.event == "start"].customer.is_monotonic_increasing


def test_a_stay_that_equals_its_service_level_meets_it_at_any_time():
    levels = {"service_levels": {"time_in_system": 0.3}}
    scenario = stage2_alone(0.5, levels, servers=50, service=fixed(0.2))
    scenario = scenario.replace({"stage1.service": fixed(0.1), "stage1.servers": 50})
    found = run(scenario, warmup=0, horizon=2e6, replications=2).estimates["p_done_within"]
    assert found.value == 1


def test_a_replay_keeps_its_time_of_day_beside_shifts(tmp_path):
    (tmp_path / "log.csv").write_text("at\n2024-06-04 08:30\n2024-06-04 09:00\n2024-06-05 08:10\n")
    trace, minutes = {"kind": "trace", "file": str(tmp_path / "log.csv")}, {"time_unit": "min"}
    shifts = {"period": 1440, "steps": [[0, 0], [480, 1]]}
    for servers, times in (1, [0, 30, 1420]), (shifts, [510, 540, 1930]):
        log = log_of(stage1_alone(trace, minutes, servers=servers))
        assert log.query("event == 'arrive'")["time"].tolist() == times


def test_a_rescaled_replay_beside_shifts_says_that_its_pattern_has_moved(tmp_path):
    (tmp_path / "log.csv").write_text("at\n1\n2\n3\n4\n")
    shifts = {"period": 2, "steps": [[0, 1], [1, 2]]}
    for servers, rate, noted in (shifts, 2, True), (shifts, None, False), (1, 2, False):
        trace = {"kind": "trace", "file": str(tmp_path / "log.csv"), "rate": rate}
        notes = run(stage1_alone(trace, servers=servers), replications=2).notes
        assert any("no longer lines up" in note for note in notes) == noted


def test_a_finished_replication_frees_its_memory_at_once():
    plan = make_plan(parcels(), RunOptions(warmup=0, horizon=100))
    replicate(plan, 0)
    gc.disable()
    tracemalloc.start()
    try:
        for index in range(20):
            replicate(plan, index)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 1_000_000  # one engine's journal is larger
