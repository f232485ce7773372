"""Values from another solver, from other tools, and from textbook formulas."""

import json
import math

import pytest

import analytic
from tandemq_core.scenario.files import load
from tests.analytic.paper_model import System
from tests.systems import (
    PARCELS,
    REFERENCE,
    assert_agrees,
    at_rate,
    first_stage,
    poisson,
    second_stage,
)

CASES = [
    case
    for case in json.loads((REFERENCE / "expected.json").read_text())
    if case["scenario"] != "large.toml"
]


@pytest.mark.parametrize("method", analytic.METHODS)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["scenario"])
def test_the_reference_scenarios_give_the_reference_values(case, method):
    solution = analytic.solve(load(REFERENCE / case["scenario"], case["set"]), method, threads=1)
    assert solution.measures.keys() >= case["measures"].keys()  # later measures have no entry
    assert_agrees(solution, case["measures"])
    assert solution.residual < 1e-10
    assert solution.truncated_mass < 1e-12


def test_stage1_alone_is_erlang_c_and_with_patience_erlang_a():
    patient = analytic.solve(first_stage(poisson(10 / 3), 14, 1 / 3))
    assert_agrees(patient, {"p_wait": 0.1741319336, "group_size": None, "stage2_wait": None})
    impatient = analytic.solve(first_stage(poisson(10 / 3), 14, 1 / 3, 0.2))
    assert_agrees(impatient, {"p_abandon_1": 0.013984, "p_wait": 0.14526}, rel=5e-5)


@pytest.mark.parametrize("method", analytic.METHODS)
def test_stage1_alone_with_bursts_matches_line(method):
    arrivals = {
        "kind": "map",
        "D0": [[-8, 1, 2], [0, -6, 4], [3, 0, -3]],
        "D1": [[4, 1, 0], [0, 2, 0], [0, 0, 0]],
    }
    scenario = first_stage(arrivals, 3, 1).replace({"service_levels.stage1_wait": 1})
    expected = {
        "stage1_customers": 3.7293689589,
        "p_wait": 0.5613030560,
        "p_served_1_within": 1 - 0.2685395350,
    }
    assert_agrees(analytic.solve(scenario, method), expected)


def test_stage2_alone_with_single_service_matches_phph():
    law = {"kind": "hyperexponential", "probabilities": [1 / 3, 1 / 2, 1 / 6]}
    law["means"] = [1 / 2, 1, 1 / 6]
    scenario = second_stage(6, servers=5, buffer=250, max_group=1, service=law)
    expected = {"stage2_wait": 0.6227470750, "stage2_customers": 7.9031491164}
    assert_agrees(analytic.solve(scenario), expected)


def test_stage2_alone_with_groups_matches_most_queue():
    scenario = second_stage(2, buffer=150, min_group=2, max_group=4, service=at_rate(1))
    expected = {"stage2_customers": 4.2813024483, "stage2_busy": 0.7382126286}
    assert_agrees(analytic.solve(scenario), expected)


def test_no_waiting_room_at_stage1_is_erlang_b():
    loss = 7**9 / math.factorial(9) / sum(7**k / math.factorial(k) for k in range(10))
    solution = analytic.solve(first_stage(poisson(7), 9, 1, buffer=0))
    assert_agrees(solution, {"p_loss_full_1": loss, "p_loss": loss, "p_wait": 0})
    assert solution.truncated_mass == 0


def test_a_finite_first_queue_is_stable_under_any_load():
    solution = analytic.solve(first_stage(poisson(2), 1, 1, buffer=100_000))
    assert_agrees(solution, {"p_loss_full_1": 0.5, "stage1_customers": 100_000})


def test_cross_traffic_alone_meets_a_single_server_queue():
    cross = {"stage2.arrivals": poisson(0.5), "stage2.buffer": 3, "stage2.max_group": 1}
    scenario = first_stage(poisson(1.5), 2, 1).replace(cross | {"stage2.loss_probability": 0})
    full = 0.5**4 / sum(0.5**k for k in range(5))
    expected = {"arrival_rate": 2, "p_loss_full": full / 4, "p_reach_stage2": (1 - full) / 4}
    assert_agrees(analytic.solve(scenario), expected | {"return_rate": 0, "p_wait": 9 / 14})


ERLANG = {"kind": "erlang", "phases": 2, "mean": 0.4}


@pytest.mark.parametrize(
    ("law", "S", "beta"),
    [
        ({"kind": "slowest", "each": at_rate(4)}, [[-8, 8], [0, -4]], [[0, 1], [1, 0]]),
        (
            {"kind": "setup_plus_each", "setup": at_rate(3), "each": at_rate(5)},
            [[-5, 5, 0], [0, -5, 5], [0, 0, -3]],
            [[0, 1, 0], [1, 0, 0]],
        ),
        (
            {"kind": "scaled", "first": 0.5, "per_extra": 1.5, "shape": ERLANG},
            [[-4, 4, 0, 0], [0, -4, 0, 0], [0, 0, -1, 1], [0, 0, 0, -1]],
            [[1, 0, 0, 0], [0, 0, 1, 0]],
        ),
        (
            {"kind": "by_size", "laws": [at_rate(1), ERLANG]},
            [[-1, 0, 0], [0, -5, 5], [0, 0, -5]],
            [[1, 0, 0], [0, 1, 0]],
        ),
    ],
    ids=["slowest", "setup_plus_each", "scaled", "by_size"],
)
def test_each_group_law_acts_as_its_phases_written_out_by_hand(law, S, beta):
    system = System([[-2]], [[2]], S, beta, mu=3, places=4, servers2=2, buffer=3, high=2)
    solution = analytic.solve(system.scenario().replace({"stage2.service": law}))
    assert_agrees(solution, system.measures(system.solved()))


def test_the_papers_profit_peaks_at_groups_of_4_to_18():
    def profit(low, high):
        limits = {"stage2.min_group": low, "stage2.max_group": high}
        return analytic.solve(PARCELS.replace(limits)).measures["profit"]

    assert profit(4, 18) > max(profit(3, 18), profit(5, 18), profit(4, 17), profit(4, 19))
    assert profit(6, 22) == pytest.approx(0.3147, abs=5e-5)


def test_server_costs_come_off_the_profit():
    paid = PARCELS.replace({"profit.server1_cost": 0.01, "profit.server2_cost": 0.03})
    assert_agrees(analytic.solve(paid), {"profit": 0.34083660499 - 10 * 0.01 - 5 * 0.03})
