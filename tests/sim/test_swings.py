"""A profile's swing and bursts, and a trace's rate."""

import numpy as np
import pytest

import tandemq as tq
from sim.planning.timescales import regime_cycles
from sim.streams.arrivals import arrival_times
from sim.streams.draws import Seed

PROFILE = {"kind": "profile", "period": 24, "steps": [[0, 0], [8, 10], [16, 2.5]]}  # 100 a day
BURSTS = {"kind": "mmpp", "rates": [6, 2], "generator": [[-1, 1], [1, -1]]}


def shop(arrivals, **tables):
    stage1 = {"servers": 4, "service": {"kind": "exponential", "mean": 0.2}}
    return tq.Scenario(time_unit="h", arrivals=arrivals, stage1=stage1, **tables)


def by_third_of_a_day(scenario, days=5000):
    counts = np.zeros(3 * days)
    for times in arrival_times(scenario, 1, Seed(0, 0)):
        counts += np.histogram(times, 3 * days, (0, 24 * days))[0]
        if times[-1] > 24 * days:
            break
    return counts.reshape(days, 3)


@pytest.mark.parametrize(
    ("keys", "variance"),
    [
        ({"swing": {"cv": 0.3}}, 100 + 0.09 * 100**2),
        ({"swing": {"cv": 0.3, "every": "8 h"}}, 100 + 0.09 * (80**2 + 20**2)),
        ({"swing": {"cv": 0}}, 100),
        ({"bursts": BURSTS}, 100 + 98),  # at rate 1, the rate's variance is 1/4 and decays at 1/2
    ],
)
def test_swings_and_bursts_keep_the_means_and_add_their_variance(keys, variance):
    counts = by_third_of_a_day(shop(PROFILE | keys))
    assert counts.mean(axis=0) == pytest.approx([0, 80, 20], rel=0.02)
    assert counts.sum(axis=1).var() == pytest.approx(variance, rel=0.07)


def test_a_swing_multiplies_the_environments_factor():
    states = [{"name": "dry", "arrival_factor": 1}, {"name": "wet", "arrival_factor": 3}]
    environment = {"states": states, "generator": [[-2, 2], [2, -2]]}
    totals = by_third_of_a_day(shop(PROFILE | {"swing": {"cv": 0.3}}, environment=environment))
    weather = (10**2 + 2.5**2) * 2 * (8 / 4 - 1 / 16)  # the variance that it alone gives a day
    assert totals.sum(axis=1).mean() == pytest.approx(200, rel=0.02)
    assert totals.sum(axis=1).var() == pytest.approx(200 + 3600 + 1.09 * weather, rel=0.07)


def test_both_engines_the_planner_describe_and_the_solver_know_the_keys():
    scenario = shop(PROFILE | {"swing": {"cv": 0.3}, "bursts": BURSTS})
    one, other = (
        tq.simulate(scenario, engine=engine, warmup=0, replications=2)["stage1_waiting"].value
        for engine in ("simpy", "compiled")
    )
    assert one == pytest.approx(other) and one > 0
    assert regime_cycles(scenario) == {"arrivals.swing": 24, "arrivals.bursts": pytest.approx(1.92)}
    row = tq.describe(scenario).arrivals["arrivals"]
    assert row["rate"] == pytest.approx(100 / 24) and row["swing_cv"] == 0.3 and row["scv"] > 1
    with pytest.raises(tq.UnsupportedError, match="cannot handle arrivals"):
        tq.solve(scenario)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bursts": BURSTS | {"rate": 2}}, "arrivals.bursts has a rate"),
        ({"bursts": {"kind": "trace"}}, "arrivals.bursts has the unknown kind"),
        ({"swing": 0.2}, "arrivals.swing is 0.2, and must be a table"),
        ({"swing": {"cv": -1}}, "arrivals.swing.cv is -1"),
    ],
)
def test_a_wrong_swing_or_burst_is_named(keys, words):
    with pytest.raises(tq.InputError, match=words):
        shop(PROFILE | keys)


def test_a_rate_rescales_a_trace_without_reading_it_again(tmp_path):
    (log := tmp_path / "log.csv").write_text("a,b\n1,1\n2,5\n8,6\n")
    logged = shop({"kind": "trace", "file": log, "column": "a", "holds": "gaps"})
    assert logged.replace({"arrivals.column": "b"}).arrivals.mean_rate == 3 / 12
    log.unlink()
    faster = logged.replace({"arrivals.rate": 3 / 5.5})
    assert next(arrival_times(faster, 1, Seed(0, 0))) == pytest.approx([0.5, 1.5, 5.5])
    assert faster.fingerprint() != logged.fingerprint()
    assert len(tq.sweep(logged, {"arrivals.rate": [1, 2]}, replications=2).to_frame()) == 2
