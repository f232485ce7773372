"""What a result says must be true of its cause: stability, rounding, constants and options."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy import stats

import tandemq as tq
from tests.systems import exponential, fixed, parcels, stage1_alone, stage2_alone

SHORT = {"horizon": 200, "warmup": 20, "replications": 4, "workers": 1}
EVERY_MINUTE = {"kind": "renewal", "gaps": fixed(1)}
TWO_SPEEDS = [
    {"name": name, "share": 0.5, "stage1": {"service": fixed(time)}}
    for name, time in (("quick", 0.5), ("slow", 1.5))
]
BREAKS = {"uptime": exponential(9), "repair": exponential(9)}
PAIRS = {"buffer": 2, "min_group": 2, "when_full": "block"}


@pytest.mark.parametrize(
    "scenario",
    [
        stage1_alone(EVERY_MINUTE, service=fixed(1)),
        stage1_alone(EVERY_MINUTE, service=fixed(3), servers=3),
        stage1_alone(EVERY_MINUTE | {"batch": [0, 1]}, service=fixed(0.5)),
        stage2_alone(EVERY_MINUTE, service=fixed(2), **PAIRS),
    ],
)
def test_a_load_of_one_is_not_unstable_if_nothing_is_random(scenario):
    assert tq.describe(scenario).stable is not False
    assert not tq.simulate(scenario, **SHORT).doubts


@pytest.mark.parametrize(
    "scenario",
    [
        stage1_alone(1, service=fixed(1)),
        stage1_alone(1),
        stage1_alone(EVERY_MINUTE),
        stage1_alone(EVERY_MINUTE, service=fixed(1.001)),
        stage1_alone(EVERY_MINUTE | {"batch": [0.5, 0, 0.5]}, service=fixed(0.5)),
        stage1_alone(EVERY_MINUTE, {"classes": TWO_SPEEDS}),
        stage1_alone(EVERY_MINUTE, service=fixed(0.5), failures=BREAKS),
        stage2_alone(EVERY_MINUTE, service=exponential(2), **PAIRS),
    ],
)
def test_a_load_of_one_is_unstable_if_anything_is_random(scenario):
    """The work left is then a random walk with no drift, and so has no stationary law."""
    assert tq.describe(scenario).stable is False
    with pytest.raises(tq.UnstableError):
        tq.simulate(scenario, **SHORT)


def test_describe_finds_no_steady_state_where_a_service_has_no_mean():
    found = tq.describe(stage1_alone(0.1, service=stats.pareto(0.8), patience=exponential(1)))
    assert found.stable is False and "stage1.service has no mean" in found.stability


@pytest.mark.parametrize("warmup", ["auto", 0])
def test_a_clock_too_coarse_for_the_services_is_named_as_the_cause(warmup):
    with pytest.warns(tq.DoubtWarning):
        result = tq.simulate(parcels({"arrivals.rate": 1e-13}), replications=2, warmup=warmup)
    assert "clock's rounding" in result.doubts[0]
    assert "unstable" not in " ".join(result.doubts)


def test_rare_arrivals_are_timed_rightly_while_the_clock_is_fine_enough():
    result = tq.simulate(stage1_alone(1e-8, service=fixed(0.7)), horizon=1e11, replications=4)
    assert not result.doubts
    assert result["time_in_system"].value == pytest.approx(0.7, rel=1e-4)


@pytest.mark.parametrize(
    ("prices", "servers"),
    [
        ({"server1_cost": 1}, 3),
        ({"place_cost": 3}, 3),
        ({"server1_cost": 1, "stage1_loss_cost": 5, "stage2_revenue": 2}, 3),  # neither can happen
        ({"server1_cost": 1}, {"period": 10, "steps": [[0, 2], [5, 4]]}),
    ],
)
def test_a_fixed_cost_has_no_noise(prices, servers):
    profit = tq.simulate(stage1_alone(0.5, {"profit": prices}, servers=servers), **SHORT)["profit"]
    assert (profit.low, profit.high) == pytest.approx((-3, -3), abs=1e-10)


def test_a_wait_that_cannot_happen_has_the_percentile_zero():
    result = tq.simulate(stage1_alone(0.5, buffer=0), distributions=True, **SHORT)
    waits = result.percentiles.query("measure == 'stage1_wait'")
    assert waits[["value", "low", "high"]].to_numpy().tolist() == [[0, 0, 0]] * 4


def test_a_wait_that_a_short_run_never_saw_is_said_to_be_unseen():
    result = tq.simulate(stage1_alone(1, servers=30), distributions=True, warmup=0, horizon=5)
    percentiles = repr(result).partition("Percentiles of times")[2]
    assert "0 (none seen)" in percentiles and "inf" not in percentiles


def test_an_option_that_cannot_apply_is_refused():
    with pytest.raises(tq.InputError, match="against takes its place"):
        tq.validate(parcels(), {"p_loss": 0.2}, method="direct")
    with ThreadPoolExecutor(1) as pool, pytest.raises(tq.InputError, match="executor cannot apply"):
        tq.simulate(parcels(), observers=[print], executor=pool)


def test_solving_and_describing_load_no_kernel_of_the_simulator():
    script = (
        "import sys, tandemq as tq; s = tq.example('parcels').replace({'stage2.servers': 1});"
        "tq.solve(s); tq.describe(s); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert b"sim.options" in loaded
    assert not any(part in loaded for part in (b"sim.engines", b"sim.recording", b"sim.streams"))
