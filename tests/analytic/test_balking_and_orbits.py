"""Stability where balking, patience and retrials meet, by the loads, the solver and a run."""

import pytest

import analytic
import tandemq as tq
from analytic.transient.solution import solve_in_time
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import UnstableError
from tests.systems import exponential, fixed, log_of, poisson, stage1_alone

RETRIAL = {"delay": exponential(1)}
WALL = [0, 0.5, 1]
# With that wall, a rate of 1.5 and one server, 0 to 3 are inside in these proportions.
WEIGHTS = 1, 1.5, 1.5**2, 1.5**3 / 2
BALKED = (WEIGHTS[2] / 2 + WEIGHTS[3]) / sum(WEIGHTS)
TWO_CLASSES = [
    {"name": "quick", "share": 0.5, "stage1": {"service": exponential(0.5)}},
    {"name": "slow", "share": 0.5},
]


def verdict(scenario):
    return Workload.of(scenario).stability.stable


@pytest.mark.parametrize("buffer", [3, 5])
@pytest.mark.parametrize("balking", [WALL, [*WALL, 0]])
def test_nobody_retries_if_all_balk_before_the_buffer_is_full(buffer, balking):
    scenario = stage1_alone(1.5, buffer=buffer, balking=balking, retrial=RETRIAL)
    exact = analytic.solve(scenario).measures
    assert exact["p_loss"] == pytest.approx(BALKED, rel=1e-8)
    assert exact["orbit_customers"] == 0
    assert tq.describe(scenario).stable is True


def test_such_a_system_is_simulated_and_solved_over_a_period():
    scenario = stage1_alone(1.5, buffer=5, balking=WALL, retrial=RETRIAL)
    loss = tq.simulate(scenario, horizon=2000, confidence=0.999)["p_loss"]
    assert loss.low < BALKED < loss.high
    flat = {"kind": "profile", "period": 2, "steps": [[0, 1.5], [1, 1.5]]}
    periodic = solve_in_time(scenario.replace({"arrivals": flat}), measures=["p_loss"], only=True)
    assert periodic.measures["p_loss"] == pytest.approx(BALKED, rel=1e-7)


def test_a_full_queue_refuses_before_anyone_can_balk():
    scenario = stage1_alone(1.5, buffer=2, balking=WALL, retrial=RETRIAL)
    assert verdict(scenario) is False
    with pytest.raises(UnstableError):
        analytic.solve(scenario)


def returning(**environment_state):
    """All who find buffer 2 full come back, and the queue has a wall that is one place thick."""
    tables = {
        "environment": {
            "generator": [[-1, 1], [1, -1]],
            "states": [{"name": "usual"}, {"name": "other", **environment_state}],
        }
    }
    scenario = stage1_alone(poisson(4), tables, servers=2, balking=[0, 1, 0], leave_probability=0)
    return scenario.replace({"stage2.loss_probability": 0})


def most_waiting(scenario):
    log = log_of(scenario, horizon=200, replications=1)
    joins = ((log.event == "join") & (log.stage == 1)) | (log.event == "return")
    steps = joins.astype(int) - (log.event == "start").astype(int)
    return steps.cumsum().groupby(log.time).last().max()


def test_a_return_passes_a_wall_only_if_its_server_goes_off_duty():
    held, passed = returning(arrival_factor=2), returning(stage1_servers=1)
    assert most_waiting(held) == 1
    assert verdict(held) is True
    assert analytic.solve(held).measures["stage1_waiting"] < 1
    assert most_waiting(passed) > 100
    assert verdict(passed) is False
    thick = passed.replace({"stage1.balking": [0, 1, 1, 0]})
    assert most_waiting(thick) == 2
    assert verdict(thick) is True


def test_a_wall_settles_the_stability_of_classes_that_share_the_queue():
    scenario = stage1_alone(5, {"classes": TWO_CLASSES}, buffer=4, balking=WALL, retrial=RETRIAL)
    assert not analytic.solve(scenario).notes


@pytest.mark.parametrize(
    ("rate", "buffer", "patience", "stable"),
    [
        # A full queue frees places at the rate 1 + buffer / mean patience.
        (2.1, 2, exponential(2), False),
        (1.9, 2, exponential(2), None),
        (1.1, 0, fixed(1), False),
        (5.0, 2, fixed(1), None),
    ],
)
def test_patience_does_not_limit_the_orbit(rate, buffer, patience, stable):
    scenario = stage1_alone(rate, buffer=buffer, patience=patience, retrial=RETRIAL)
    assert verdict(scenario) is stable
    if stable is False:
        with pytest.raises(UnstableError, match="set the warm-up to 0"):
            tq.simulate(scenario)
