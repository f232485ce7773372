"""The simulator against formulas, and against other tools' values (see tests/reference)."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import analytic
from sim import RunOptions, simulate
from tests.systems import (
    assert_simulates,
    exponential,
    fixed,
    poisson,
    stage1_alone,
    stage2_alone,
)


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def test_erlang_c_and_erlang_a_match_pyworkforce():
    centre = stage1_alone(10 / 3, servers=14, service=exponential(3))
    assert_simulates(centre, {"p_wait": 0.1741319336}, within=0.06)
    impatient = centre.replace({"stage1.patience.rate": 0.2})
    assert_simulates(impatient, {"p_wait": 0.14526, "p_abandon_1": 0.013984}, within=0.08)


def test_a_map_queue_matches_line():
    D0, D1 = [[-8, 1, 2], [0, -6, 4], [3, 0, -3]], [[4, 1, 0], [0, 2, 0], [0, 0, 0]]
    levels = {"service_levels": {"stage1_wait": 1}}
    scenario = stage1_alone({"kind": "map", "D0": D0, "D1": D1}, levels, servers=3)
    expected = {"stage1_customers": 3.7293689589, "p_wait": 0.5613030560}
    assert_simulates(scenario, expected | {"p_served_1_within": 1 - 0.2685395350})


def test_hyperexponential_servers_match_phph():
    law = {"kind": "hyperexponential", "means": [1 / 2, 1, 1 / 6]}
    law["probabilities"] = [1 / 3, 1 / 2, 1 / 6]
    scenario = stage2_alone(6, servers=5, max_group=1, service=law)
    expected = {"stage2_wait": 0.6227470750, "stage2_customers": 7.9031491164}
    assert_simulates(scenario, expected, within=0.1, customers=2e6)


def test_bulk_service_matches_most_queue():
    expected = {"stage2_customers": 4.2813024483, "stage2_busy": 0.7382126286}
    assert_simulates(stage2_alone(2, min_group=2, max_group=4), expected)


def test_retrials_match_line():
    scenario = stage1_alone(0.7, buffer=0, retrial={"delay": exponential(2)})
    # Poisson arrivals find the server free for the share 1 - load.
    expected = {"orbit_customers": 4.9, "p_start_at_once": 0.3, "time_in_system": 8, "p_wait": 0}
    assert_simulates(scenario, expected)


def test_a_failing_server_matches_most_queue():
    scenario = stage1_alone(0.5, failures={"uptime": exponential(10), "repair": exponential(2)})
    assert_simulates(scenario, {"time_in_system": 3.8333333333, "stage1_down": 1 / 6})


def test_each_server_fails_on_its_own_clock():
    failures = {"uptime": {"kind": "weibull", "mean": 30, "cv": 0.5}, "repair": fixed(10)}
    assert_simulates(stage2_alone(2, servers=8, failures=failures), {"stage2_down": 2}, 0.01)


def test_an_alternating_map_has_its_rate():
    arrivals = {"kind": "map", "D0": [[-1, 0], [0, -3]], "D1": [[0, 1], [3, 0]]}
    assert_simulates(stage1_alone(arrivals, servers=3), {"arrival_rate": 1.5}, within=0.01)


@pytest.mark.parametrize(
    ("law", "second_moment"),
    [
        (fixed(1), 1),
        ({"kind": "uniform", "low": 0.5, "high": 1.5}, 13 / 12),
        ({"kind": "gamma", "mean": 1, "cv": 1.5}, 3.25),
        ({"kind": "lognormal", "mean": 1, "cv": 0.7}, 1.49),
        (stats.halfnorm(scale=math.sqrt(math.pi / 2)), math.pi / 2),
        (lambda rng, n: 2 * rng.random(n), 4 / 3),
    ],
)
def test_pollaczek_khinchine(law, second_moment):
    assert_simulates(stage1_alone(0.5, service=law), {"stage1_wait": second_moment / 2})


def test_batches_wait_for_each_other():
    # M^X/M/1 with E X = 2 and E X² = 5: L = ρ (E X + E X²) / (2 E X (1 - ρ)).
    scenario = stage1_alone(poisson(0.25) | {"batch": [0.5, 0, 0.5]})
    assert_simulates(scenario, {"arrival_rate": 0.5, "stage1_customers": 1.75})


def test_m_d_c_follows_crommelin():
    rate, servers = 2.4, 3
    k = np.arange(1, 400)[:, None]
    extra = np.arange(1, 1000)
    wait = (stats.poisson.pmf(k * servers + extra, k * rate) * extra / k).sum() / rate
    assert_simulates(stage1_alone(rate, servers=servers, service=fixed(1)), {"stage1_wait": wait})


def test_fixed_patience_follows_barrer():
    rate, servers, patience = 3.5, 3, 0.8
    growth = math.exp((rate - servers) * patience)
    blocked = erlang_b(servers - 1, rate)
    total = 1 / blocked + rate * ((growth - 1) / (rate - servers) + growth / servers)
    scenario = stage1_alone(rate, servers=servers, patience=fixed(patience))
    assert_simulates(scenario, {"p_abandon_1": rate * growth / servers / total}, within=0.02)


def test_erlang_b_holds_for_any_law():
    law = {"kind": "pareto", "mean": 1, "shape": 3}
    scenario = stage1_alone(4, servers=5, buffer=0, service=law)
    loss = erlang_b(5, 4)
    assert_simulates(scenario, {"p_loss_full_1": loss, "p_loss_1": loss, "p_wait": 0}, within=0.02)


def test_priorities_follow_cobham_at_either_stage():
    def classes(stage, slow):
        gold = {"name": "gold", "share": 0.4, stage: {"priority": 1}}
        return {"classes": [{"name": "bulk", "share": 0.6, stage: {"priority": 2} | slow}, gold]}

    residual = (0.2 * 2 + 0.3 * 1.5**2) / 2
    scenario = stage1_alone(0.5, classes("stage1", {"service": fixed(1.5)}))
    waits = {"stage1_wait[gold]": residual / 0.8, "stage1_wait[bulk]": residual / 0.8 / 0.35}
    assert_simulates(scenario, waits | {"stage1_waiting[gold]": 0.2 * residual / 0.8})
    scenario = stage2_alone(0.5, classes("stage2", {}), max_group=1)
    assert_simulates(scenario, {"stage2_wait[gold]": 0.5 / 0.8, "stage2_wait[bulk]": 0.5 / 0.4})


def test_cross_traffic_shares_a_finite_queue():
    scenario = stage2_alone(0.3, buffer=2, max_group=1, arrivals=poisson(0.5))
    loss = 0.8**3 / sum(0.8**n for n in range(4))
    assert_simulates(scenario, {"arrival_rate": 0.8, "p_loss_full": loss, "p_start_at_once": 1})


DAY = {"kind": "profile", "period": 12, "steps": [[0, 1], [4, 6], [8, 0]]}


@pytest.mark.parametrize(
    ("options", "days_before"),
    [({"warmup": 0, "horizon": 12, "replications": 600}, 0), ({"horizon": 1200}, 5)],
    ids=["one day", "folded"],
)
def test_infinite_servers_follow_the_clock(options, days_before):
    def busy(time):
        starts = 12 * np.arange(-days_before, 1)[:, None] + [0, 4, 8]
        kept = np.exp(-np.maximum(time - starts, 0) / 2)
        return 2 * (np.diff(kept) * [1, 6]).sum()

    scenario = stage1_alone(DAY, servers=100, service=exponential(2))
    bins = simulate(scenario, RunOptions(bins=2, confidence=0.999, **options)).bins
    assert [(one.start, one.end) for one in bins] == [(t, t + 2) for t in range(0, 12, 2)]
    for start, end, found in bins:
        mean = integrate.quad(busy, start, end)[0] / 2
        assert found["stage1_busy"].low < mean < found["stage1_busy"].high
        assert found["stage1_busy"].half_width < 0.15 * mean


def test_an_environment_of_arrival_factors_is_an_mmpp():
    generator = [[-0.1, 0.1], [0.3, -0.3]]
    states = [{"arrival_factor": 0.5}, {"arrival_factor": 3}]
    environment = {"environment": {"generator": generator, "states": states}}
    mmpp = {"kind": "mmpp", "rates": [0.5, 3], "generator": generator}
    exact = analytic.solve(stage1_alone(mmpp, servers=2)).measures
    expected = {name: exact[name] for name in ("arrival_rate", "stage1_waiting", "p_wait")}
    assert_simulates(stage1_alone(1, environment, servers=2), expected, within=0.06)


def test_an_arrival_factor_leaves_a_profile_on_the_clock():
    states = [{"arrival_factor": 0}, {"arrival_factor": 3}]
    environment = {"environment": {"generator": [[-1, 1], [1, -1]], "states": states}}
    scenario = stage1_alone(DAY, environment, servers=100)
    bins = simulate(scenario, RunOptions(bins=4, horizon=3600)).bins
    rates = [one.estimates["arrival_rate"].value for one in bins]
    assert rates == pytest.approx([1.5, 9, 0], rel=0.03)


@pytest.mark.parametrize("stop", [{"stage1_speed": 0}, {"stage1_speed": 0, "stage1_servers": 0}])
def test_an_environment_that_stops_work_equals_a_failing_server(stop):
    environment = {"environment": {"generator": [[-0.1, 0.1], [0.5, -0.5]], "states": [{}, stop]}}
    assert_simulates(stage1_alone(0.5, environment), {"time_in_system": 3.8333333333})


def test_server_costs_are_paid_for_the_mean_number_on_shift():
    shifts = {"period": 10, "steps": [[0, 4], [2, 9]]}
    scenario = stage1_alone(1, {"profit": {"server1_cost": 2, "server2_cost": 1}}, servers=shifts)
    assert simulate(scenario, RunOptions(horizon=1000)).estimates["profit"].value == pytest.approx(
        -17
    )


def test_a_timer_on_idle_servers_gives_poisson_groups():
    # The first waits 2, and takes along whoever came meanwhile.
    scenario = stage2_alone(1.5, servers=50, min_group=40, max_wait=2)
    assert_simulates(scenario, {"group_size": 4, "stage2_wait": (2 + 3) / 4}, within=0.01)


def test_mean_waits_obey_littles_law_when_group_time_depends_on_size():
    law = {"kind": "setup_plus_each", "setup": fixed(1), "each": exponential(0.5)}
    found = simulate(stage2_alone(1, max_group=6, service=law), customers=320_000).estimates
    assert found["stage2_customers"].value == pytest.approx(
        found["arrival_rate"].value * found["time_in_system"].value, rel=2e-3
    )


def test_distributions_and_percentiles_of_m_m_1():
    options = RunOptions(distributions=True, confidence=0.999)
    result = simulate(stage1_alone(0.6), options, customers=320_000)
    for waiting, found in enumerate(result.distributions["stage1_waiting"][:6]):
        assert found.low < (0.4 * 0.6 ** (waiting + 1) if waiting else 0.64) < found.high
    for percent, found in result.percentiles["time_in_system"].items():
        assert found.low < -math.log(1 - percent / 100) / 0.4 < found.high
        assert found.half_width < 0.08 * found.value
    for percent, found in result.percentiles["stage1_wait"].items():
        assert found.low < -math.log((1 - percent / 100) / 0.6) / 0.4 < found.high


def test_a_percentile_of_a_fixed_time_is_that_time():
    options = RunOptions(distributions=True, horizon=2000)
    found = simulate(stage1_alone(1, servers=50, service=fixed(5)), options).percentiles
    assert found["time_in_system"][50].value == pytest.approx(5)
    assert found["time_in_system"][50].low <= 5 <= found["time_in_system"][50].high
