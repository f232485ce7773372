"""Where solvers go quietly wrong, against closed forms and high-precision arithmetic."""

import mpmath
import numpy as np
import pytest

import analytic
from tandemq_core.support.errors import NoAnswerError, UnstableError
from tests.analytic.paper_model import System
from tests.analytic.plain_chains import with_80_digits
from tests.systems import (
    PARCELS,
    SMALL,
    assert_agrees,
    at_rate,
    first_stage,
    mmpp,
    poisson,
    second_stage,
)

every_method = pytest.mark.parametrize("method", analytic.METHODS)
TIMES = ("stage1_wait", "stage2_wait", "time_in_system")


@pytest.fixture(autouse=True)
def _sixty_digits():
    with mpmath.workdps(60):
        yield


def birth_and_death(rate, servers, service, patience, top):
    """Stage 1 with Poisson arrivals and no returns."""
    weights = [mpmath.mpf(1)]
    for level in range(1, top):
        leaving = min(level, servers) * mpmath.mpf(service) + max(level - servers, 0) * patience
        weights.append(weights[-1] * rate / leaving)
    total = sum(weights)
    waiting = sum(k * weight for k, weight in enumerate(weights[servers:])) / total
    return {
        "stage1_waiting": waiting,
        "p_wait": sum(weights[servers:]) / total,
        "p_start_at_once": sum(weights[:servers]) / total,
        "p_abandon_1": waiting * patience / rate,
    }


def single_server(load, places):
    """Stage 2 as M/M/1 with `places` in the buffer."""
    weights = [mpmath.mpf(load) ** k for k in range(places + 2)]
    customers = sum(k * weight for k, weight in enumerate(weights)) / sum(weights)
    return {"p_loss_full": weights[-1] / sum(weights), "stage2_customers": customers}


def without_returns(rate, servers, patience):
    changes = {"arrivals": poisson(rate), "stage1.servers": servers, "stage2.loss_probability": 1}
    return SMALL.replace(changes | {"stage1.patience": at_rate(patience)})


@pytest.mark.parametrize("load", [0.5, 0.9999, 1 - 2**-22])
def test_one_patient_server_holds_load_over_one_minus_load(load):
    solution = analytic.solve(first_stage(poisson(load), 1, 1))
    assert_agrees(solution, {"stage1_customers": load / (1 - load)})
    assert solution.method == "matrix-geometric"


def test_a_load_too_near_to_one_loses_digits_aloud_and_then_gives_no_answer():
    solution = analytic.solve(first_stage(poisson(1 - 2**-30), 1, 1))
    assert "digits" in solution.notes[0]
    error = abs(solution.measures["stage1_customers"] - (2**30 - 1))
    assert error <= solution.estimates["stage1_customers"].error
    with pytest.raises(NoAnswerError, match="too near to unstable"):
        analytic.solve(first_stage(poisson(1 - 1e-12), 1, 1))


def test_a_long_patient_queue_has_a_geometric_length_and_an_exponential_wait():
    scenario = first_stage(poisson(0.9999), 1, 1).replace({"service_levels.stage1_wait": 5000})
    solution = analytic.solve(scenario, distributions=True, extras=False)
    assert_agrees(solution, {"p_served_1_within": 1 - 0.9999 * np.exp(-0.5)})
    chances = solution.distributions["stage1_waiting"]
    assert chances[[1, 77, 100_000]] == pytest.approx(1e-4 * 0.9999 ** np.array([2, 78, 100_001]))


@pytest.mark.parametrize("rate", [2, 3])
@every_method
def test_no_patience_and_no_spare_capacity_is_refused_with_load_and_capacity(rate, method):
    with pytest.raises(
        UnstableError, match=rf"{rate} customers .* clear 2 \(a load of {rate / 2:g}"
    ):
        analytic.solve(first_stage(poisson(rate), 2, 1), method)


def test_returns_move_the_edge_of_stability():
    # Fed at rate 0.8 * 2, stage 2 is M/M/1 with 3 places, and 0.8 * 0.75 of a full one's come back.
    capacity = 2 * (1 - 0.8 * 0.75 * float(single_server(1.6, 3)["p_loss_full"]))
    changes = {"stage1.leave_probability": 0.2, "stage2.loss_probability": 0.25}
    changes |= {"stage2.buffer": 3, "stage2.max_group": 1}
    inside = first_stage(poisson(0.998 * capacity), 2, 1).replace(changes)
    assert analytic.stability(inside).capacity == pytest.approx(capacity, rel=1e-13)
    truncated = analytic.solve(inside, "iterative")
    assert_agrees(analytic.solve(inside), truncated.measures)
    assert truncated.measures["stage1_waiting"] > 300
    outside = inside.replace({"arrivals.rate": 1.002 * capacity})
    assert analytic.stability(outside).load == pytest.approx(1.002)
    for refusing in analytic.solve, analytic.require_stable:
        with pytest.raises(UnstableError, match="with the returns"):
            refusing(outside)


@pytest.mark.parametrize("first", [{}, {"stage1.patience": at_rate(1e-30)}], ids=["α=0", "α>0"])
def test_the_direct_method_gives_a_loss_of_1e_minus_25_in_full(first):
    scenario = second_stage(1, buffer=24, max_group=1, service=at_rate(10)).replace(first)
    expected = single_server(mpmath.mpf(1) / 10, 24)
    assert 1e-26 < expected["p_loss_full"] < 1e-24
    assert_agrees(analytic.solve(scenario, "direct"), expected, rel=1e-10, abs=0)


def test_the_direct_method_keeps_tiny_probabilities_with_bursts_groups_and_returns():
    system = System(
        *([[-3e-5, 1e-5], [1e-5, -2e-5]], [[2e-5, 0], [0, 1e-5]], [[-1]], [[1], [1]]),
        alpha=0.5,
        places=2,
        buffer=5,
        low=2,
        high=2,
        p=0.5,
    )
    expected = system.measures(system.solved(with_80_digits))
    assert expected["p_loss_full"] < 1e-20
    assert_agrees(analytic.solve(system.scenario(), "direct"), expected, rel=1e-10, abs=0)


def test_the_direct_method_truncates_deep_enough_for_a_loss_that_only_long_queues_cause():
    changes = {"arrivals": mmpp([0.01, 30], 1e-3, 60), "stage2.min_group": 1, "stage2.buffer": 30}
    changes |= {"stage1.servers": 1, "stage2.servers": 1, "stage2.service": at_rate(1e-2)}
    changes |= {"stage1.patience": at_rate(1e-3), "stage2.patience": at_rate(0.05)}
    scenario = SMALL.replace(changes)
    chain = analytic.chain(scenario, levels=300, method="direct")
    states = chain.states
    feeding = 0.9 * 0.2 * ((states.stage2_waiting == 30) & (states.stage1_customers > 0))
    solution = analytic.solve(scenario, "direct")
    assert solution.measures["return_rate"] < 1e-20
    assert_agrees(solution, {"return_rate": 0.1 * chain.probabilities @ feeding}, abs=0)


@pytest.mark.parametrize("patience", [0, 0.02])
@every_method
def test_phases_that_almost_never_switch_give_the_weighted_mean_of_two_regimes(method, patience):
    base = SMALL.replace({"stage1.patience": at_rate(patience)})
    slow = analytic.solve(base.replace({"arrivals": mmpp([1.2, 0.1], 2e-13, 1e-13)}), method)
    busy, calm = (analytic.solve(base.replace({"arrivals": poisson(x)})) for x in (1.2, 0.1))
    averages = "stage1_waiting", "stage1_busy", "stage2_waiting", "stage2_busy", "return_rate"
    assert_agrees(slow, {k: (busy.measures[k] + 2 * calm.measures[k]) / 3 for k in averages})


@every_method
def test_phases_a_billion_times_slower_than_service_match_high_precision(method):
    system = System(
        *([[-2 - 1e-9, 1e-9], [3e-9, -0.1 - 3e-9]], [[2, 0], [0, 0.1]], [[-0.7]], [[1], [1]]),
        alpha=0.1,
        places=2,
        buffer=3,
        low=2,
        high=2,
        p=0.5,
        gamma=0.1,
    )
    solution = analytic.solve(system.scenario(), method)
    assert_agrees(solution, system.measures(system.solved(with_80_digits)))
    if method == "auto":
        assert solution.method == "direct"
        assert "times slower" in solution.notes[0]


def test_a_slow_overloaded_regime_builds_a_patient_queue_of_a_billion():
    up, one = mpmath.diag([1.5, 0.125]), mpmath.eye(2)
    switching = mpmath.matrix([[-1, 1], [1, -1]]) * 1e-9
    rise, fall = ((up + one - switching) ** -1 * block for block in (up, one))
    G, unfinished = fall, rise
    for _ in range(50):  # logarithmic reduction
        stay = (one - rise * fall - fall * rise) ** -1
        rise, fall = stay * rise * rise, stay * fall * fall
        G, unfinished = G + unfinished * fall, unfinished * rise
    R = up * (up + one - switching - up * G) ** -1
    mean = sum(mpmath.matrix([[0.5, 0.5]]) * R * (one - R) ** -1)
    assert mean > 1e8
    solution = analytic.solve(first_stage(mmpp([1.5, 0.125], 1e-9, 1e-9), 1, 1))
    assert_agrees(solution, {"stage1_customers": mean}, rel=1e-11)


@every_method
def test_thousands_wait_at_an_overloaded_first_stage(method):
    solution = analytic.solve(without_returns(6, 10, 1e-3), method)
    assert_agrees(solution, birth_and_death(6, 10, 0.2, 1e-3, 5500))
    assert solution.measures["stage1_waiting"] > 3000


@pytest.mark.parametrize("patience", [0, 0.02])
@every_method
def test_a_thousand_servers_at_stage1(method, patience):
    solution = analytic.solve(without_returns(190, 1000, patience), method)
    assert_agrees(solution, birth_and_death(190, 1000, 0.2, patience, 2200))


@every_method
def test_nearly_patient_customers_differ_from_patient_ones_by_the_right_amount(method):
    solution = analytic.solve(without_returns(1.9, 10, 1e-9), method)
    assert_agrees(solution, birth_and_death(1.9, 10, 0.2, 1e-9, 1500), abs=0)


def test_nearly_patient_customers_under_overload_wait_in_millions():
    solution = analytic.solve(first_stage(poisson(1.5), 1, 1, 1e-7))
    assert_agrees(solution, {"stage1_waiting": 5e6, "p_abandon_1": 1 / 3})


@pytest.mark.parametrize("load", [0.5, 0.999, 2])
@every_method
def test_a_buffer_of_5000(method, load):
    scenario = second_stage(load, buffer=5000, max_group=1, service=at_rate(1))
    assert_agrees(analytic.solve(scenario, method), single_server(load, 5000))


def test_a_buffer_of_5000_that_each_pickup_empties():
    scenario = second_stage(2, buffer=5000, service=at_rate(0.1))
    busy = (1 + 20) * 20 / (1 + 20 + 20**2)  # whoever waits, waits for one exponential service
    expected = {"stage2_busy": busy, "stage2_wait": 10 * busy}
    expected["p_picked_within"] = 1 - busy * np.exp(-0.7)
    assert_agrees(analytic.solve(scenario.replace({"service_levels.stage2_wait": 7})), expected)


@pytest.mark.parametrize("pace", [1e6, 1e6 / 3, 1e-6, 1e60, 1e-60])
@pytest.mark.parametrize("patience", [0, 0.02])
@every_method
def test_the_unit_of_time_changes_no_probability(method, patience, pace):
    def solved(pace):
        changes = {
            "arrivals.rate": 0.8 * pace,
            "stage1.service": at_rate(0.2 * pace),
            "stage1.patience": at_rate(patience * pace),
            "stage2.patience": at_rate(0.03 * pace),
            "stage2.service.first": 25 / pace,
            "stage2.service.per_extra": 6 / pace,
            "service_levels": {"stage1_wait": 1 / pace, "stage2_wait": 2 / pace},
            "profit": None,
        }
        return analytic.solve(SMALL.replace(changes), method)

    def power(name):
        return name.endswith(("_rate", "_throughput")) - (name in TIMES)

    expected = {name: value * pace ** power(name) for name, value in solved(1).measures.items()}
    assert_agrees(solved(pace), expected, abs=0)


@every_method
def test_a_customer_may_return_a_billion_times_before_it_finds_room(method):
    system = System([[-1e-3]], [[1e-3]], [[-1e-5]], [[1]], 2, 1e5, 0.7, places=3, p=0)
    expected = system.measures(system.solved(with_80_digits))
    assert_agrees(analytic.solve(system.scenario(), method), expected)


def test_a_patient_stage1_is_untouched_by_a_stage2_that_almost_never_moves():
    scenario = second_stage(1, buffer=1, service=at_rate(1e-90))
    assert_agrees(analytic.solve(scenario), {"stage1_customers": 1 / 19}, rel=1e-12, abs=0)


def test_ratios_keep_their_digits_when_almost_nobody_reaches_stage2():
    scenario = PARCELS.replace({"stage1.leave_probability": 1 - 1e-5, "stage2.servers": 2})
    expected = analytic.solve(scenario, "direct").measures
    assert expected["group_size"] == pytest.approx(4)
    assert_agrees(analytic.solve(scenario, "iterative"), expected)
